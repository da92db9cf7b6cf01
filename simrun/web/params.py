"""The page's sliders and fields: one for each param, and for each number within a short list or mapping."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from simrun.common.errors import InputError
from simrun.common.files import version_of
from simrun.common.formulas import PARAM, to_number
from simrun.common.units import COLDEST_KELVIN, FRACTION, NUMBER_PATTERN, UNITS, unit_of
from simrun.common.yaml_files import folder_of, inline_yaml, with_values
from simrun.diagrams.diagram import FlatDiagram
from simrun.diagrams.document import Document, from_python
from simrun.diagrams.params import Budget, Params, parse_assignments

_MOST_PARTS = 24
_STOPS = 100  # a slider has from one to ten times as many
_NUMBER_AND_UNIT = re.compile(rf"\s*([-+]?{NUMBER_PATTERN})\s*(\S*)\s*")


class Amount(NamedTuple):
    """A number in the unit in which it was written."""

    number: float
    unit: str


def _amount(value: Any) -> Amount | None:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        return None
    if isinstance(value, str) and (found := _NUMBER_AND_UNIT.fullmatch(value)) and found[2] in ("", *UNITS):
        return Amount(float(found[1]), found[2]) if math.isfinite(float(found[1])) else None
    with suppress(ValueError, InputError):
        if math.isfinite(number := to_number(value)):
            unit = unit_of(number) or ""
            return Amount(float(number), "" if unit == FRACTION else unit)
    return None


def _parts(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if not isinstance(value, dict | list):
        yield name, value
        return
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        yield from _parts(f"{name}.{key}", item)


def param_values(document: Document, overrides: Mapping[str, Any] = {}) -> dict[str, Any]:
    """By the names that --set takes. A list or a mapping that was set as a whole stays whole."""
    written = document["params"]
    params = Params(with_values(written, written | {k: x for k, x in overrides.items() if k in written}), Budget())
    found: dict[str, Any] = {}
    for name, value in written.items():
        with suppress(InputError):  # loading the diagram reports it
            value = params.value(name, None)
        parts = {name: value} if name in overrides else dict(_parts(name, value))
        numbers = {key: x for key, x in parts.items() if _amount(x) and len(parts) <= _MOST_PARTS}
        found |= parts if name in parts else numbers
    return found | {name: value for name, value in overrides.items() if name in found and name not in written}


def whole_params(diagram: FlatDiagram, within: str = "") -> set[str]:
    """The params that go into a count, a seed or the like, so that a fraction would be refused."""
    document, prefix = diagram.level(within)
    texts = [document["solver"].get("seed")]
    for name, raw in document["blocks"].items():
        if not isinstance(raw, dict):
            continue
        if placed := diagram.blocks.get(prefix + name):
            measures = {key: placed.block.measure(key) for key in raw if key in type(placed.block).model_fields}
            texts += [raw[key] for key, measure in measures.items() if measure and measure.whole]
        elif isinstance(given := raw.get("params"), dict):
            texts += [given.get(key) for key in whole_params(diagram, prefix + name)]
    return {name for text in texts for name in PARAM.findall(str(text))}


def _slider(centre: Amount, is_whole: bool) -> dict[str, float]:
    """From 0 to twice the value. A bare number below 1 is most often an SOC, and so stops at 1."""
    number, unit = centre
    low, high = sorted((0, 2 * number)) if number else (-1.0, 1.0)
    if unit in ("degC", "\u00b0C") or (unit == "K" and number >= COLDEST_KELVIN):
        low, high = math.floor(number) - 40, math.floor(number) + 40
    elif not number and unit in UNITS and UNITS[unit][0] == "s":
        low, high = 0, 100
    elif 0 < number < (full := {"": 1, FRACTION: 100}.get(unit, 0)):
        high = min(high, full)
    if is_whole:
        return {"min": min(1, number), "max": max(10, math.ceil(high)), "step": 1}
    step = float(f"1e{math.floor(math.log10((high - low) / _STOPS))}")
    return {"min": float(f"{math.floor(round(low / step, 6)) * step:.12g}"), "max": high, "step": step}


def controls(document: Document, overrides: Mapping[str, Any], whole: set[str]) -> list[dict[str, Any]]:
    """An override of anything else, such as a block's parameter, has one too, so that it can be seen and removed."""
    in_file, values, found = param_values(document), param_values(document, from_python(overrides)), []
    for name, value in (values | {name: x for name, x in overrides.items() if name not in values}).items():
        control: dict[str, Any] = {"name": name, "is_set": name in overrides, "unit": "", "slider": None}
        amount, written = _amount(value), _amount(in_file.get(name))
        if amount:
            centre = written if written and written.unit == amount.unit else amount
            if not _is_within(amount.number, slider := _slider(centre, name in whole)):
                slider = _slider(amount, name in whole)
            control |= {"text": f"{amount.number:.12g}", "unit": amount.unit, "slider": slider}
        else:
            control["text"] = _as_typed(value)
            control |= {"unit": written.unit, "slider": _slider(written, name in whole)} if written else {}
        found.append(control)
    return found


def _as_typed(value: Any) -> str:
    """A typed path starts in the working folder, as with --set, and so a path from the file is shown that way too."""
    if not isinstance(value, str):
        return "" if value is None else inline_yaml(value)
    path = folder_of(value) / value
    return path.as_posix() if version_of(path) else str(value)


def _is_within(number: float, slider: Mapping[str, float]) -> bool:
    return slider["min"] <= number <= slider["max"]


def typed_value(name: str, text: str, unit: str) -> Any:
    """As --set would read it. A number or arithmetic with no unit is in the unit that stands beside its field."""
    with suppress(ValueError, InputError):
        if unit and "$" not in text and unit_of(number := to_number(text)) is None:
            text = f"{number:.15g} {unit}"
    [value] = parse_assignments([f"{name}={text.strip()}"]).values()
    return value
