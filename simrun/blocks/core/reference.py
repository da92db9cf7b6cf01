"""What the block classes say about themselves: for `simrun blocks`, the reference page and the JSON Schema."""

import inspect
import re
from typing import Any, Literal, NamedTuple, get_args, get_origin

from pydantic import BaseModel

from simrun.blocks.core.protocol import Block, inputs_of
from simrun.blocks.core.registry import FAMILIES, family
from simrun.common.parameters import Parameters

_ENTRY = re.compile(r"^    (\w+): (.*(?:\n        .*)*)", re.MULTILINE)


class ParameterHelp(NamedTuple):
    name: str
    default: str
    unit: str
    text: str


def overview(model: type[BaseModel]) -> str:
    return inspect.cleandoc(model.__doc__ or "").split("\nParameters:\n")[0].strip()


def summary(model: type[BaseModel]) -> str:
    """The whole first paragraph. It is never cut at a full stop, which may belong to "et al." or "Fig. 2"."""
    return " ".join(overview(model).split("\n\n")[0].split())


def parameter_texts(model: type[BaseModel]) -> dict[str, str]:
    """From the `Parameters:` sections of the class and its bases."""
    sections = (inspect.cleandoc(base.__doc__ or "").partition("\nParameters:\n")[2] for base in model.__mro__[::-1])
    return {name: " ".join(text.split()) for section in sections for name, text in _ENTRY.findall(section)}


def _default(value: Any) -> str:
    while isinstance(value, tuple) and len(value) == 1:
        value = value[0]
    if value is None or value in ("", {}, ()):
        return ""
    return f"{value:g}" if isinstance(value, float) else str(value).lower() if isinstance(value, bool) else str(value)


def _choices(annotation: Any) -> list[Any]:
    """The words that a parameter may be, also if it is optional. A blank one, such as a tab, is left out."""
    if get_args(annotation)[1:] == (type(None),) and get_origin(annotation) is not Literal:
        annotation = get_args(annotation)[0]
    return [word for word in get_args(annotation) if str(word).strip()] if get_origin(annotation) is Literal else []


def parameters(model: type[Parameters]) -> list[ParameterHelp]:
    texts, found = parameter_texts(model), []
    for name, field in sorted(
        model.model_fields.items(), key=lambda item: (not item[1].is_required(), item[0] == "period")
    ):
        text, measure = texts.get(name, field.description or ""), model.measure(name)
        if choices := _choices(field.annotation):
            text += " One of " + ", ".join(f"`{choice}`" for choice in choices) + "."
        unit = {"%": "fraction"}.get(unit, unit) if measure and (unit := measure.unit) else ""
        found.append(ParameterHelp(name, "required" if field.is_required() else _default(field.default), unit, text))
    return found


def ports(block: type[Block]) -> tuple[str, str]:
    """The inputs and the outputs, in words."""
    required, optional, more, _ = inputs_of(block)
    others = {"list": ["a list of signals"], "labels": ["signals under labels of your choice"], None: []}[more]
    inputs = [*(f"`{port}`" for port in required), *(f"`{port}` (optional)" for port in optional), *others]
    return ", ".join(inputs) or "none", ", ".join(f"`{port}`" for port in block.outputs) or "none"


def markdown() -> str:
    lines = [
        "# Block reference",
        "",
        "This page lists every block type. `simrun blocks TYPE` prints the same text for one type, and",
        "`simrun blocks --markdown` generates the page from the block classes.",
        "",
        "Most numeric parameters also take a list with one value for each cell. In equations, u is the input, y is the",
        "output, and x' is the rate of change of x. SOC is the state of charge, and OCV is the open-circuit voltage.",
        "Subsystems are described in [the diagram format](diagrams.md#subsystems).",
        "",
        "| Family | Blocks |",
        "|---|---|",
        *(f"| {title} | {', '.join(f'[`{n}`](#{n})' for n in family(title))} |" for title in FAMILIES),
    ]
    for title in FAMILIES:
        lines += ["", f"## {title}"]
        for name, block in family(title).items():
            lines += ["", f"### {name}", "", overview(block), "", "Inputs: {}. Outputs: {}.".format(*ports(block))]
            if rows := parameters(block):
                lines += ["", "| Parameter | Default | Unit | Meaning |", "|---|---|---|---|"]
                lines += ["| `{}` | {} | {} | {} |".format(*(cell.replace("|", "\\|") for cell in row)) for row in rows]
    return "\n".join(lines) + "\n"
