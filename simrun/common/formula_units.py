"""The kind of quantity that a formula gives, as far as it can be known.

A bare number may stand for any unit, as a resistance does in `0.01 * i > 50 mV`. So a product's unit is not known.
"""

from collections.abc import Mapping
from typing import NamedTuple

from simrun.common.formulas import Tree
from simrun.common.units import KINDS, UNITS, unit_of

_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_KEEP_THE_UNIT = ("+", "-", "negate", "abs", "min", "max", "clip", "where")


class _Term(NamedTuple):
    unit: str
    signal: str = ""  # empty for a number

    def __str__(self) -> str:
        kind = KINDS.get(self.unit, f"a bare number in {self.unit}")
        return f"'{self.signal}', which is {kind}" if self.signal else f"{kind} ({self.unit})"


def _term(tree: Tree, units: Mapping[str, str]) -> _Term | None:
    if isinstance(tree, str):
        return _Term(units[tree], tree) if units.get(tree) in UNITS else None
    if not isinstance(tree, tuple):
        return _Term(unit) if (unit := unit_of(tree)) else None
    operation, terms = tree[0], [_term(operand, units) for operand in tree[1:]]
    if operation not in _COMPARISONS + _KEEP_THE_UNIT:
        return None
    known = sorted(filter(None, terms[operation == "where" :]), key=lambda term: not term.signal)
    for number in (term for term in known if not term.signal):
        if known[0].signal and all(term.unit != number.unit for term in known if term.signal):
            verb = "compares" if operation in _COMPARISONS else "combines"
            raise ValueError(f"the unit is of the wrong kind: the formula {verb} {known[0]}, with {number}")
    return known[0] if operation in _KEEP_THE_UNIT and len({term.unit for term in known}) == 1 else None


def checked_unit(tree: Tree, units: Mapping[str, str]) -> str | None:
    """`units` are those of the names. It refuses a number whose unit does not suit the signal that it meets."""
    return term.unit if (term := _term(tree, units)) else None
