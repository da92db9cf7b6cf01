"""In plain words: what the data fixed, what was assumed, and which test would help most."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from simrun.battery.fitting.expectation import LOWEST_USUAL_SOC, Expectation, standard_charge, standard_drive
from simrun.battery.fitting.measurements import FEWEST_STEPS, Test, has_only_constant_currents
from simrun.battery.fitting.ocv_tests import OcvCurve
from simrun.battery.fitting.unknowns import Quantity

_FIXED = 0.4  # a quantity's standard deviation after the fit, as a share of that before it


def _listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def coverage(tests: Sequence[Test], socs: Sequence[np.ndarray], has_curves: bool) -> list[str]:
    """Where the tables rest on no data."""
    soc = np.concatenate([values[test.measured] for test, values in zip(tests, socs)])
    seconds = np.concatenate([np.gradient(test.time[test.measured]) / test.dt for test in tests])
    counts = np.histogram(soc.clip(0, 1), np.linspace(0, 1, 11), weights=seconds)[0]
    edges = np.flatnonzero(np.diff(counts < FEWEST_STEPS, prepend=False, append=False)) / 10
    spans = " and ".join(f"{low:g} to {high:g}" for low, high in edges.reshape(-1, 2))
    what = "resistances" if has_curves else "resistances and OCV"
    notes = [f"The data does not cover: SOC {spans}. The {what} there follow their neighbours."] if spans else []
    if not any(test.has_temperature for test in tests):
        return [*notes, "The logs have no temperature, so the cell does not depend on it."]
    degrees = np.concatenate([test.temperature[test.measured] for test in tests])
    span = " to ".join(dict.fromkeys(f"{value:.0f}" for value in np.percentile(degrees, [0.5, 99.5])))
    return [*notes, f"The logs cover {span} degC. Outside that, resistances follow Arrhenius' law."]


def _parts(expectation: Expectation) -> dict[str, bool]:
    """Each named part of the cell, and whether the data fixed its size."""
    unknowns, solution = expectation.posterior.unknowns, expectation.solution
    grid, gone = unknowns.setting.grid, unknowns.gone(solution.point)
    parts = defaultdict(list)
    for key, quantity in unknowns.quantities.items():
        if quantity.prior and quantity.prior.part and key not in gone:
            parts[quantity.prior.part].append(quantity)

    def is_fixed(quantities: Sequence[Quantity], *degrees: float) -> bool:
        """Of the logarithm of their sum at one temperature, or of its change between two."""
        direction = np.zeros(unknowns.size)
        weights = grid.weights(np.full(len(degrees), 0.5), np.array(degrees))
        for quantity in quantities:
            rows = weights @ quantity.loadings if quantity.axes else quantity.loadings
            size = np.median(quantity.values(solution.point))
            direction[quantity.places] = size * (rows[0] - rows[1:].sum(axis=0))
        direction *= solution.free
        return bool(direction @ solution.covariance @ direction < _FIXED**2 * direction @ direction)

    usual = expectation.temperature
    found = {name: any(is_fixed(some, usual) for some in (own, *zip(own))) for name, own in parts.items()}
    if len(grid.temperature) > 1:
        found["the effect of cold"] = any(is_fixed(own, usual, min(0, usual - 10)) for own in parts.values())
    return found


def verdict(expectation: Expectation, curves: Sequence[OcvCurve], on_like_logs: float) -> list[str]:
    """`on_like_logs` is the cross-validated error."""
    setting = expectation.posterior.unknowns.setting
    tests, degrees = [test for test, _ in expectation.posterior.sample.logs], expectation.temperature
    drive, charge = (
        expectation.beyond_the_logs(load(setting.scales.capacity, degrees))
        for load in (standard_drive, standard_charge)
    )
    has_charge = any(
        np.max(test.charge - np.minimum.accumulate(test.charge)) > 0.3 * setting.scales.capacity for test in tests
    )
    parts = _parts(expectation)
    sources = _listed(list(dict.fromkeys(curve.label for curve in curves)))
    fixed = [f"the OCV (from the {sources})" if curves else "the OCV (from the logs alone)"]
    fixed += [name for name, is_fixed in parts.items() if is_fixed]
    assumed = [name for name, is_fixed in parts.items() if not is_fixed]
    assumed += ["the voltage on a long charge"] * (not has_charge)

    def millivolts(left_open: float) -> str:
        error = 1e3 * np.hypot(on_like_logs, left_open)
        return f"{error:.{int(error < 10)}f} mV"

    lines = [
        f"Above {100 * LOWEST_USUAL_SOC:g} % SOC, expect a voltage error of about {millivolts(drive)} "
        f"on another drive, and {millivolts(charge)} on a 1 C charge.",
        f"The data fixed {_listed(fixed)}.",
        f"Assumed, as in a typical cell: {_listed(assumed)}." if assumed else "Nothing that matters was assumed.",
    ]
    if is_constant := has_only_constant_currents(tests):
        edge = (
            "r0 comes from the first edge"
            if any(len(test.jumps()) for test in tests)
            else "there is no edge to show r0"
        )
        lines.append(
            f"Constant currents cannot split r0 from the RC branches: {edge}, and the rest is a typical split."
        )
    helps = {
        "a pulse test or a drive": is_constant or not any(parts.values()),
        "a slow discharge and charge near C/20": not curves,
        "a drive from full to empty, with peaks of 3 C or more": drive > 1.5 * on_like_logs,
        "a charge from empty at the usual rate": not has_charge,
        "a drive in the cold, with the cell's temperature logged": not parts.get("the effect of cold"),
        "another drive, given as --holdout, to confirm these figures": True,
    }
    return [*lines, f"The test that would help most is {next(test for test, is_needed in helps.items() if is_needed)}."]
