"""The body of a C function that gives some places their values."""

import textwrap
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from simrun.engine.schedule import Schedule, Segment, Target
from simrun.export.c.c_text import Precision, comment_text
from simrun.expr.evaluate import evaluate, table_values
from simrun.expr.graph import Expr, Signal, walk
from simrun.expr.iteration import Iteration


class Constants:
    """The file's `const` arrays: look-up tables, and parameters that differ between cells."""

    def __init__(self, precision: Precision, leaf: Callable[[Expr], Any]) -> None:
        self.precision, self.leaf = precision, leaf
        self.uses_search = False
        self._arrays: dict[bytes, tuple[str, np.ndarray, str]] = {}

    def array(self, values: np.ndarray, owner: str) -> str:
        return self._arrays.setdefault(values.tobytes(), (f"table{len(self._arrays)}", values.ravel(), owner))[0]

    def definitions(self) -> Iterable[str]:
        for name, values, owner in self._arrays.values():
            numbers = textwrap.fill(
                ", ".join(map(self.precision.number, values)), 116, initial_indent="    ", subsequent_indent="    "
            )
            declaration = f"static const {self.precision.type} {name}[{len(values)}]"
            yield f"/* {comment_text(owner)} */\n{declaration} = {{\n{numbers}\n}};"


class FunctionBody:
    """`place` gives the C for a leaf or a target, in a loop over `i` if it is a vector; None for a constant leaf."""

    def __init__(
        self,
        writes: Mapping[Target, Signal],
        place: Callable[[Target], str | None],
        constants: Constants,
        owners: Mapping[Expr, str],
        owner: str,
        prefix: str = "t",
    ) -> None:
        self._place, self._constants, self._owners, self._owner = place, constants, owners, owner
        self._precision, self._announced = constants.precision, ""
        nodes = []
        self._varying: set[Expr] = set()
        self._local: set[Expr] = set()
        for node in walk(writes.values()):
            if any(arg in self._varying for arg in node.args if isinstance(arg, Expr)):
                nodes.append(node)
                self._varying.add(node)
            elif not node.args and place(node) is not None:
                self._varying.add(node)
        self._schedule = Schedule(nodes, writes)
        ordered = [node for segment in self._schedule.segments for node in segment.nodes]
        self._names = {node: f"{prefix}{index}" for index, node in enumerate(ordered)}
        self.lines = [
            f"{self._precision.type} {self._array(n)}[{n.width}];" for n in self._schedule.kept if n.width > 1
        ]
        for segment in self._schedule.segments:
            self._segment(segment)

    def text(self) -> str:
        return textwrap.indent("\n".join(self.lines), "    ")

    def _array(self, node: Expr) -> str:
        return f"{self._names[node]}s"

    def _value(self, signal: Signal) -> str:
        if not isinstance(signal, Expr):
            return self._precision.number(signal)
        if signal in self._names:
            return self._names[signal] if signal.width == 1 or signal in self._local else f"{self._array(signal)}[i]"
        if signal in self._varying:
            return str(self._place(signal))
        values = np.ravel(evaluate([signal], self._constants.leaf)[0])
        if np.all(values == values[0]):
            return self._precision.number(values[0])
        return f"{self._constants.array(values, self._owner)}[i]"

    def _expression(self, node: Expr) -> str:
        operands = [self._value(arg) for arg in node.args]
        if node.op not in ("search", "fetch"):
            return self._precision.operation(node.op, *operands)
        table = self._constants.array(table_values(node.detail, self._constants.leaf), self._owner)
        if node.op == "fetch":
            return f"{table}[(uint32_t){operands[0]}]"
        self._constants.uses_search = True
        return f"interval({table}, {len(node.detail) - 1}u, {operands[0]})"

    def _announce(self, node: Expr) -> list[str]:
        self._owner = self._owners.get(node, self._owner)
        changed, self._announced = self._owner != self._announced, self._owner
        return [f"/* {comment_text(self._owner)} */"] * changed

    def _segment(self, segment: Segment) -> None:
        self._local = set(segment.nodes)
        if segment.stands_alone:
            node, *results = segment.nodes
            self.lines += self._announce(node)
            return self._iterate(node, results) if node.op == "iterate" else self._across_cells(node)
        lines = []
        for node in segment.nodes:
            lines += [
                *self._announce(node),
                f"const {self._precision.type} {self._names[node]} = {self._expression(node)};",
            ]
        for target, value in segment.stores:
            if target is not value:
                lines.append(f"{self._place(target)} = {self._value(value)};")
            elif segment.width > 1:
                lines.append(f"{self._array(value)}[i] = {self._names[value]};")
        self.lines += _for_each_cell(segment.width, lines)
        return None

    def _across_cells(self, node: Expr) -> None:
        operand, *_ = operands = self._schedule.operands[node]
        if node.op == "stack":
            self.lines += [f"{self._array(node)}[{index}] = {self._names[x]};" for index, x in enumerate(operands)]
            return
        source, result = self._array(operand), self._names[node] if node.width == 1 else f"{self._array(node)}[i]"
        group = "0" if node.width == 1 else "i"
        if node.op == "take":
            lines = [f"{result} = {source}[{node.detail[0]} + {group} / {node.detail[1]}];"]
        else:
            size = operand.width // node.width
            fold = self._precision.operation(node.detail, f"{source}[{group} * {size} + j]", result)
            lines = [f"{result} = {source}[{group} * {size}];", *_loop("j", 1, size, [f"{result} = {fold};"])]
        self.lines += (
            [f"{self._precision.type} {result};", *lines] if node.width == 1 else _loop("i", 0, node.width, lines)
        )

    def _iterate(self, node: Expr, results: list[Expr]) -> None:
        iteration: Iteration = node.detail
        name, real = self._names[node], self._precision.type
        self._local = set()
        first = dict(zip(iteration.leaves, map(self._value, self._schedule.operands[node])))
        places = dict(first)
        for index, leaf in enumerate(iteration.carried):
            variable = f"{name}_carried{index}"
            places[leaf] = variable + "[i]" * (leaf.width > 1)
            self.lines.append(f"{real} {variable}{f'[{leaf.width}]' * (leaf.width > 1)};")
            self.lines += _for_each_cell(leaf.width, [f"{places[leaf]} = {first[leaf]};"])
        writes: dict[Target, Signal] = dict(zip(iteration.carried, iteration.following))
        body = FunctionBody(writes, places.get, self._constants, {}, self._owner, f"{name}_")  # type: ignore[arg-type]
        is_done = f"if ({places[iteration.carried[-1]]} == {self._precision.number(0)}) {{ break; }}"
        self.lines += _loop(f"{name}_pass", 0, iteration.most_passes, [*body.lines, is_done])
        for found in results:
            declared = f"const {real} " * (found.width == 1)
            final = places[iteration.carried[found.detail]]
            self.lines += _for_each_cell(found.width, [f"{declared}{self._value(found)} = {final};"])


def _for_each_cell(width: int, lines: list[str]) -> list[str]:
    return lines if width == 1 else _loop("i", 0, width, lines)


def _loop(index: str, start: int, end: int, body: list[str]) -> list[str]:
    return [f"for (uint32_t {index} = {start}; {index} < {end}u; {index}++) {{", *(f"    {line}" for line in body), "}"]
