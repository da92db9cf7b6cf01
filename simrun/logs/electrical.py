"""Checking current, voltage and the charge counter against physics and against each other."""

import re

import numpy as np

from simrun.logs.clock import gaps_in
from simrun.logs.columns import Columns

_DISCHARGING = re.compile(r"d|.*(dch|dis|dsg|entlad).*", re.I)
_FEWEST_ROWS_TO_JUDGE = 20


def in_volts(columns: Columns, role: str, voltage: np.ndarray) -> np.ndarray:
    if (
        "voltage" in columns.options.units
        or (typical := float(np.median(np.abs(voltage[:: len(voltage) // 999 + 1])))) < 1600
    ):
        return voltage
    columns.warnings.append(
        f"'{columns.header(role)}' is about {typical:.0f}, which is implausible in V, so it was read as mV; "
        "state the unit of voltage if that is wrong"
    )
    return voltage / 1000


def check_current(columns: Columns, current: np.ndarray, voltage: np.ndarray | None) -> None:
    """Milliamperes cannot be told from amperes with certainty, so a doubt is never settled by guessing."""
    peak = float(np.abs(current).max())
    if "current" in columns.options.units or voltage is None or peak < 500 or voltage.max() > 6:
        return
    message = f"'{columns.header('current')}' reaches {peak:.0f} A in a single cell, which is implausible"
    if columns.unit("current") is None or peak > 3000:
        raise columns.error(f"{message}; state its unit, as in units: {{current: mA}}", int(np.abs(current).argmax()))
    columns.warnings.append(f"{message}; state its unit if it is mA")


def _correlation(a: np.ndarray, b: np.ndarray) -> float:
    sizes = np.abs(a).max(), np.abs(b).max()
    a, b = a - a.mean(), b - b.mean()
    spreads = np.sqrt(np.einsum("i,i", a, a)), np.sqrt(np.einsum("i,i", b, b))
    if any(spread <= 1e-6 * size for spread, size in zip(spreads, sizes)):
        return 0.0
    return float(np.einsum("i,i", a, b) / (spreads[0] * spreads[1]))


def charge_positive(
    columns: Columns, rows: np.ndarray, time: np.ndarray, current: np.ndarray, voltage: np.ndarray | None
) -> np.ndarray:
    if "state" in columns.of_role and current.min() >= 0 and not columns.options.sign:
        states = np.array(columns.sheet.cells(columns.of_role["state"][0]), dtype=object)[rows]
        words = [word for word in set(states) if isinstance(word, str) and _DISCHARGING.fullmatch(word.strip())]
        if np.any((discharging := np.isin(states, words)) & (current > 0)):
            columns.sheet.found["sign"] = f"a magnitude, with the direction in '{columns.header('state')}'"
            return np.where(discharging, 0.0 - current, current)
    sign = columns.options.sign
    if voltage is not None and len(time) >= _FEWEST_ROWS_TO_JUDGE:
        # Voltage steps with current, and rises with charge. Two rows apart, in case one channel lags the other.
        jumps = current[2:] - current[:-2]
        has_steps = np.abs(jumps).max() > 0.02 * np.abs(current).max()
        stepping = _correlation(jumps, voltage[2:] - voltage[:-2]) if has_steps else 0.0
        trend = _correlation(np.cumsum(current[:-1] * np.diff(time)), voltage[1:]) if -0.5 < stepping < 0.2 else 0.0
        evidence = max(0.5, 3 / np.sqrt(len(time)))
        if stepping < -evidence or (stepping < -0.02 and trend < -0.6):
            if sign != "discharge-positive":
                done = "it was left as stated" if sign else "it was negated; state sign: charge-positive to keep it"
                columns.warnings.append(f"the current's sign is reversed, as voltage falls when it rises; {done}")
            sign = sign or "discharge-positive"
        elif sign is None and not has_steps and trend < -0.8:
            columns.warnings.append(
                "voltage falls as charge goes in, so the sign may be reversed; if so, state sign: discharge-positive"
            )
        elif sign == "discharge-positive" and stepping > evidence:
            columns.warnings.append("voltage rises with the file's current, so the stated sign looks reversed")
    columns.sheet.found["sign"] = sign or "charge-positive"
    return 0.0 - current if sign == "discharge-positive" else current


def net_charge(
    columns: Columns, counters: list[np.ndarray], time: np.ndarray, current: np.ndarray
) -> np.ndarray | None:
    """One signed count in Ah that never resets, from a net counter, a step counter, or a pair for each direction."""
    seconds = np.diff(time)
    expected = (current[:-1] + current[1:]) * seconds / 7200
    if len(counters) == 2:
        charged, discharged = (_increments(np.abs(counter), np.diff(np.abs(counter)) < 0) for counter in counters)
        change, start = charged - discharged, 0.0
    else:
        [counter] = counters
        reach = np.maximum(np.abs(current[:-1]), np.abs(current[1:])) * seconds / 3600
        size = np.abs(counter)
        resets = (
            (size[1:] <= 1.5 * reach + 0.02 * size[:-1])
            & (np.abs(np.diff(counter)) > 3 * reach)
            & (size[1:] < size[:-1])
        )
        change, start = _increments(counter, resets), counter[0]
        if counter.min() >= 0 and change[expected < 0].sum() > 0 and change[expected > 0].sum() >= 0:
            change, start = _increments(counter, np.diff(counter) < 0), 0.0  # a magnitude
            change = change * np.sign(np.where(current[1:] != 0, current[1:], current[:-1]))
    steady = current[:-1] * current[1:] > 0
    steady[gaps_in(time)] = False
    moved = np.abs(expected[steady]).sum()
    ratio = float((change * np.sign(expected))[steady].sum() / moved) if moved else 1.0
    if abs(abs(ratio) - 1) > 0.15:
        return _mismatched(columns, ratio, change)
    charge = np.sign(ratio) * (start + np.concatenate([[0.0], np.cumsum(change)]))
    if len(counters) == 1 and ratio > 0 and np.allclose(charge[-1], counters[0][-1]) and not resets.any():
        charge = counters[0]
    counted, integral = charge[-1] - charge[0], float((current[:-1] * seconds).sum() / 3600)
    if abs(counted - integral) > 0.03 * max(np.abs(change).sum(), np.abs(expected).sum()) and len(gaps_in(time)):
        message = f"the current sums to {integral:.4g} Ah, but the counter says {counted:.4g} Ah"
        columns.warnings.append(f"{message}: some of the test is not in the file, so take SOC from 'charge'")
    return charge


def _increments(counter: np.ndarray, resets: np.ndarray) -> np.ndarray:
    return np.where(resets, counter[1:], np.diff(counter))


def _mismatched(columns: Columns, ratio: float, change: np.ndarray) -> np.ndarray | None:
    role = "charge" if "charge" in columns.of_role else "charged"
    name = columns.header(role)
    if abs(abs(ratio) / 1000 - 1) < 0.15 and columns.unit(role) is None and columns.unit("current"):
        columns.warnings.append(f"'{name}' counts 1000 times the current, so it was read as mAh")
        return np.sign(ratio) * np.concatenate([[0.0], np.cumsum(change)]) / 1000
    is_unit_error = any(abs(abs(ratio) / factor - 1) < 0.15 for factor in (1e-3, 1e3, 60, 3600))
    if is_unit_error and columns.unit(role) and not columns.options.units:
        raise columns.error(
            f"'{name}' counts {abs(ratio):.3g} times what current and time give, so a unit is implausible; "
            "state them, as in units: {time: s, current: mA, charge: Ah}"
        )
    if np.any(change):
        columns.warnings.append(f"'{name}' does not follow the current, so it was not used as a charge counter")
    return None
