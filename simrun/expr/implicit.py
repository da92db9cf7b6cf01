"""Solving z = g(z) within a graph: for algebraic loops, and for the stages of an implicit method.

The unknowns are split into the smallest groups that depend on each other, and each group is solved after those that it
reads. A group that is linear is solved exactly, with no iteration. Any other goes to Newton's method.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import networkx as nx

from simrun.common import limits
from simrun.expr.derivatives import tangents
from simrun.expr.elimination import difference, solve_linear
from simrun.expr.functions import is_finite, where
from simrun.expr.graph import Expr, Rewriter, Signal, cell_of, dependence, set_bits, stack, substituted, walk
from simrun.expr.newton import newton
from simrun.expr.operations import ACROSS_CELLS, DISCONTINUOUS, SWITCHES

_PASSES_WITH_SWITCHES = 40


class TooLarge(ValueError):
    def __init__(self, unknowns: Sequence[Expr], count: int, limit: int) -> None:
        kind = "" if limit == limits.LINEAR_UNKNOWNS else " where the equations are not linear with constant gains"
        super().__init__(f"{count:,} unknowns depend on each other, which is over the limit of {limit}{kind}")
        self.unknowns = unknowns


class Solution(NamedTuple):
    values: dict[Expr, Signal]
    iterated: list[list[Expr]]  # the groups that Newton's method solves, in order; they are NaN where it fails


def solve(images: Mapping[Expr, Signal], guesses: Mapping[Expr, Signal], may_hold_switches: bool = False) -> Solution:
    """`images` gives g for each unknown, which is a leaf.

    A comparison can leave no solution, as dry friction does at rest. With `may_hold_switches`, the comparisons are
    then made at the guess.
    """
    unknowns = list(images)
    felt = dependence(images.values(), unknowns)
    solution, solved = Solution({}, []), 0

    def known(node: Expr) -> Signal:
        return solution.values.get(node) if felt[node] & solved else node

    for places in _groups([felt[image] if isinstance(image, Expr) else 0 for image in images.values()]):
        with_known = Rewriter(known)
        group = {unknowns[place]: with_known(images[unknowns[place]]) for place in places}
        found = _solve_group(group, guesses, may_hold_switches)
        solution.values.update(found.values)
        solution.iterated.extend(found.iterated)
        solved |= sum(1 << place for place in places)
    return solution


def _groups(reads: Sequence[int]) -> Iterator[list[int]]:
    graph: nx.DiGraph = nx.DiGraph()
    graph.add_nodes_from(range(len(reads)))
    graph.add_edges_from((source, reader) for reader, bits in enumerate(reads) for source in set_bits(bits))
    groups = nx.condensation(graph)
    for group in nx.lexicographical_topological_sort(groups, key=lambda group: min(groups.nodes[group]["members"])):
        yield sorted(groups.nodes[group]["members"])


def _mixes_cells(node: Expr) -> bool:
    if node.op == "iterate":
        return any(map(_mixes_cells, walk(node.detail.residuals)))
    return node.op in ACROSS_CELLS


def _solve_group(images: Mapping[Expr, Signal], guesses: Mapping[Expr, Signal], may_hold_switches: bool) -> Solution:
    unknowns = list(images)
    moving = dict.fromkeys(node for node, bits in dependence(images.values(), unknowns).items() if bits)
    if not moving:
        return Solution(dict(images), [])
    if any(z.width > 1 for z in unknowns) and any(map(_mixes_cells, moving)):
        return _solve_cell_by_cell(images, guesses, may_hold_switches)
    if len(unknowns) > limits.LINEAR_UNKNOWNS:
        raise TooLarge(unknowns, len(unknowns), limits.LINEAR_UNKNOWNS)

    columns = [tangents(list(images.values()), {z: 1.0}, moving) for z in unknowns]
    matrix = [[difference(float(i == j), x[i]) for j, x in enumerate(columns)] for i in range(len(unknowns))]
    read_by_matrix = {node for node in walk(entry for row in matrix for entry in row) if not node.args}
    conditions = (node.args[0] for node in moving if node.op == "where" and node.args[0] in moving)
    switches = {*conditions, *(node for node in moving if node.op in SWITCHES)}
    has_jumps = bool(switches) or any(node.op in DISCONTINUOUS or node.op == "iterate" for node in moving)
    if len(unknowns) > limits.UNKNOWNS and (has_jumps or any(n.op not in ("data", "draw") for n in read_by_matrix)):
        raise TooLarge(unknowns, len(unknowns), limits.UNKNOWNS)
    if not has_jumps and read_by_matrix.isdisjoint(unknowns):
        at_zero = substituted(list(images.values()), dict.fromkeys(unknowns, 0.0))
        return Solution(dict(zip(unknowns, solve_linear(matrix, at_zero))), [])

    start = [guesses[z] for z in unknowns]
    if not (may_hold_switches and switches):
        values = newton(unknowns, list(images.values()), matrix, start, limits.NEWTON_PASSES, has_jumps)
        return Solution(dict(zip(unknowns, values)), [unknowns])
    values = newton(unknowns, list(images.values()), matrix, start, _PASSES_WITH_SWITCHES, has_jumps)
    held = _with_switches_held(images, dict(zip(unknowns, start)), moving)
    otherwise = solve(held, guesses).values
    values = [where(is_finite(value), value, otherwise[z]) for z, value in zip(unknowns, values)]
    return Solution(dict(zip(unknowns, values)), [unknowns])


def _with_switches_held(
    images: Mapping[Expr, Signal], guesses: Mapping[Expr, Signal], moving: Mapping[Expr, None]
) -> dict[Expr, Signal]:
    at_guess = Rewriter(lambda node: guesses.get(node) if node in moving else node)

    def rule(node: Expr) -> Signal:
        return at_guess(node) if node.op in SWITCHES or node not in moving else None

    def operands(old: Expr, new: list[Signal]) -> list[Signal]:
        return [at_guess(old.args[0]), *new[1:]] if old.op == "where" else new

    hold = Rewriter(rule, operands)
    return {z: hold(image) for z, image in images.items()}


def _solve_cell_by_cell(images: Mapping[Expr, Signal], guesses: Mapping[Expr, Signal], may_hold: bool) -> Solution:
    """The cells of a vector act on each other, so each is an unknown of its own."""
    if (count := sum(z.width for z in images)) > limits.LINEAR_UNKNOWNS:
        raise TooLarge(list(images), count, limits.LINEAR_UNKNOWNS)
    cells = {z: [Expr("unknown") for _ in range(z.width)] for z in images}
    owners = {cell: (z, index) for z in images for index, cell in enumerate(cells[z])}
    opened = dict(zip(images, substituted(list(images.values()), {z: stack(cells[z]) for z in images})))
    try:
        found = solve(
            {cell: cell_of(opened[z], index) for cell, (z, index) in owners.items()},
            {cell: cell_of(guesses[z], index) for cell, (z, index) in owners.items()},
            may_hold,
        )
    except TooLarge as error:
        error.unknowns = list(images)
        raise
    values = {z: stack([found.values[cell] for cell in cells[z]]) for z in images}
    return Solution(values, [list(images)] if found.iterated else [])
