"""Which direction of the file's current is charging."""

import re
from typing import NamedTuple

import numpy as np

from simrun.logs.notation.words import words_of
from simrun.logs.notes import Notes
from simrun.logs.roles.columns import Columns
from simrun.logs.signals.counters import Counters
from simrun.logs.signals.reading import Measured
from simrun.logs.signals.sign_evidence import evidence_of_sign
from simrun.logs.time.clock import Clock

_DISCHARGING = re.compile(r"d|.*(d ?ch|dis(?!ab|con)|dsg|entlad).*")


class Signed(NamedTuple):
    current: np.ndarray  # positive when charging
    in_file: str
    notes: Notes = ()


def _direction(columns: Columns, rows: np.ndarray, current: np.ndarray, counters: Counters) -> tuple[np.ndarray, str]:
    """For a current that is only a magnitude: the rows that discharge, and the column that says so."""
    if current.min() >= 0 and "state" in columns.of_role:
        states = columns.sheet.array(columns.of_role["state"][0]).astype(object, copy=False)[rows]
        words = [w for w in set(states) if isinstance(w, str) and _DISCHARGING.fullmatch(" ".join(words_of(w)))]
        if np.any((discharging := np.isin(states, words)) & (current > 0)):
            return discharging, columns.header("state")
    if current.min() >= 0 and len(counters.one_way) == 2:
        steps = counters.one_way_steps() * (np.minimum(current[1:], current[:-1]) > 0)
        if min(np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)) >= 3:
            steps = counters.one_way_steps()
            # A row in which neither counter moves goes with the next in which one does.
            moving = np.flatnonzero(steps)
            following = moving[np.minimum(np.searchsorted(moving, np.arange(-1, len(steps))), len(moving) - 1)]
            return steps[following] < 0, counters.one_way["discharged"].source
    return np.zeros(0, dtype=bool), ""


def charge_positive(
    columns: Columns, clock: Clock, current: np.ndarray, measured: Measured, counters: Counters
) -> Signed:
    stated = columns.options.sign
    discharging, source = _direction(columns, clock.rows, current, counters)
    if source and not stated:
        return Signed(np.where(discharging, 0.0 - current, current), f"a magnitude, with the direction in '{source}'")
    notes, sign = [], stated or "charge-positive"
    if source and np.any(current[discharging if stated == "charge-positive" else ~discharging] > 0):
        notes.append(
            f"the stated sign was used, but the current looks like a magnitude, with its direction in '{source}'"
        )
    evidence = evidence_of_sign(columns, clock, current, measured.response, counters)
    if evidence is None:
        # Testers count a charge as positive. Vehicles differ.
        if (measured.is_vehicle or "soc" in columns.of_role) and not stated and current.any():
            notes.append(
                "nothing shows the current's sign, so a charge was taken as positive; "
                "if a discharge is, state sign: discharge-positive"
            )
    elif not evidence.against:
        if evidence.is_strong and stated == "discharge-positive":
            notes.append(f"{evidence.witness} rises with the file's current, so the stated sign looks reversed")
    elif evidence.is_strong and stated != "discharge-positive":
        done = "it was left as stated" if stated else "it was negated; state sign: charge-positive to keep it"
        notes.append(f"the current's sign is reversed, as {evidence.against}; {done}")
        sign = stated or "discharge-positive"
    elif not stated:
        notes.append(f"{evidence.against}, so the sign may be reversed; if so, state sign: discharge-positive")
    return Signed(0.0 - current if sign == "discharge-positive" else current, sign, tuple(notes))
