"""The fits that involve electrodes: a new cell's, and the diagnosis of an aged one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from simrun.battery.cell.files import cell_mapping, load_cell
from simrun.battery.cell.model import Cell
from simrun.battery.fitting import electrodes
from simrun.battery.fitting.measurements import Test
from simrun.battery.fitting.ocv_tests import OcvCurve
from simrun.battery.fitting.replay import replay
from simrun.battery.fitting.smoothness import CAPACITY_STD, significant
from simrun.battery.fitting.starts import find_start
from simrun.common.errors import InputError
from simrun.common.trees import typical, updated
from simrun.common.yaml_files import plain
from simrun.studies.fitting.comparison import Comparison, compare

# V. The library's curves of the right chemistry come closer than the first, and any others are off by the second.
_POOR_MATCH, _NO_MATCH = 0.015, 0.06
_LOST = {"lithium": "the lithium", "negative": "the negative electrode", "positive": "the positive electrode"}
_NO_SHARE = (
    "The terminal voltage cannot tell how the electrodes share the overpotential, so `share` is assumed to be 0.5, and "
    "`anode_potential` under load is a guess. A log with a reference electrode would give it."
)


def check_names(positive: str, negative: str) -> None:
    balance = electrodes.unfitted(positive, negative).new_balance()
    if not np.median(balance.negative.voltage) < 2 < np.median(balance.positive.voltage):
        raise InputError("--electrodes takes the positive electrode and then the negative, as in nmc811,graphite")


def _doubts(found: electrodes.Balanced, curve: OcvCurve, advice: str) -> list[str]:
    message = f"the electrodes miss {curve.name} by {1e3 * found.error:,.0f} mV"
    if found.error > _NO_MATCH:
        raise InputError(f"{message}; {advice}")
    return [f"{message}, so their capacities mean little; {advice}"] * bool(found.error > _POOR_MATCH)


def split(
    mapping: dict[str, Any],
    comparisons: Sequence[Comparison],
    curves: Sequence[OcvCurve],
    names: Sequence[str],
    warnings: list[str],
) -> tuple[dict[str, Any], list[Comparison], list[str]]:
    """The fitted cell with electrodes, its logs run again, and more lines for the verdict."""
    before, soc = load_cell(mapping), np.linspace(0, 1, 201)
    fitted_ocv = OcvCurve("the fitted OCV", "table", 0, soc, before.ocv.at(soc))
    curve = curves[0] if curves and curves[0].kind == "slow" else fitted_ocv
    balance, found = electrodes.balance_of(before, curve, *names)
    warnings += _doubts(found, curve, "check that they are this cell's materials, and that it is one cell")
    mapping = electrodes.with_electrodes(mapping, balance, found.values[2], float(curve.voltage.min()), names)
    cell, negative = load_cell(mapping), mapping["electrodes"]["negative"]
    starts = [1 - (1 - x.soc0) * before.capacity / cell.capacity for x in comparisons]
    lines = [
        f"The negative electrode holds {negative['capacity']:.4g} Ah (+- {100 * found.stds[0]:.0f} %), the positive "
        f"{cell.electrodes.positive.capacity:.4g} Ah (+- {100 * found.stds[1]:.0f} %), and the lithium is "
        f"{cell.electrodes.lithium:.4g} Ah. The library's curves follow {curve.name} to {1e3 * found.error:.1f} mV, "
        "before their correction.",
        _NO_SHARE,
    ]
    if logs := [(x.test, soc0) for x, soc0 in zip(comparisons, starts) if x.test.anode_potential is not None]:
        negative["share"], error = electrodes.anode_share(cell, logs)
        if error > _NO_MATCH:
            raise InputError(
                f"the anode's potential in {', '.join(test.name for test, _ in logs)} is {1e3 * error:.0f} mV from any "
                f"that {names[1]} can have; check its sign and unit, and that it is measured against lithium"
            )
        lines[1] = f"The reference electrode gave `share`, and the anode potential follows it to {1e3 * error:.1f} mV."
    return mapping, [compare(cell, x.test, soc0, x.start, False) for x, soc0 in zip(comparisons, starts)], lines


def _best_scale(cell: Cell, logs: Sequence[tuple[Test, float]]) -> float:
    from scipy.optimize import least_squares

    def errors(logarithm: np.ndarray) -> np.ndarray:
        trial = updated(cell, resistance_scale=float(np.exp(logarithm[0])))
        return np.concatenate([(replay(trial, x, soc0).voltage[:, 0] - x.voltage)[x.measured] for x, soc0 in logs])

    found = least_squares(errors, [np.log(cell.resistance_scale)], loss="soft_l1", f_scale=_POOR_MATCH, ftol=1e-4)
    return float(np.exp(found.x[0]))


def diagnosed(
    name: Any, curves: Sequence[OcvCurve], tests: Sequence[tuple[Test, float | None]], warnings: list[str]
) -> tuple[dict[str, Any], list[str]]:
    """The base cell with its losses and its resistance fitted, and the verdict. A test comes with its stated start."""
    base, mapping = typical(load_cell(name)), plain(cell_mapping(name))
    if base.electrodes is None:
        raise InputError("--base needs a cell with electrodes; fit the new cell with --electrodes first")
    if not curves or not curves[0].capacity:
        raise InputError("--base needs a slow test of the aged cell, from full to empty; give it with --ocv")
    curve = curves[0]
    if not 0.3 < curve.capacity / base.capacity < 1.2 or not 0.8 < np.median(curve.voltage) / base.ocv.at(0.5) < 1.2:
        raise InputError(
            f"{curve.name} moves {curve.capacity:.4g} Ah at about {np.median(curve.voltage):.3g} V, but the base cell "
            f"has {base.capacity:.4g} Ah at {base.ocv.at(0.5):.3g} V; check that it is of that type, and the units"
        )
    stated = next((soc0 for test, soc0 in tests if test.name == curve.name), None)
    logs = [pair for pair in tests if not any(x.kind == "slow" and x.name == pair[0].name for x in curves)]
    found = electrodes.losses(base, curve, stated)
    if found.fullest < 1 - CAPACITY_STD / 2 and stated is None:
        warnings.append(f"{curve.name} reaches only SOC {found.fullest:.2f}; a test from a full cell is more certain")
    warnings += _doubts(found, curve, "check that the base is this cell when new, and that the test starts full")
    mapping.pop("description", None)
    mapping["electrodes"]["lost"] = dict(zip(_LOST, found.values.round(4).tolist()))
    mapping["resistance_scale"] = significant(base.resistance_scale * found.resistance_ratio, 3)
    for _ in range(2 * bool(logs)):  # a start is found better once the resistance is known
        cell = load_cell(mapping)
        starts = [(test, find_start(cell, test).soc if soc0 is None else soc0) for test, soc0 in logs]
        mapping["resistance_scale"] = significant(_best_scale(cell, starts), 3)
    cell = load_cell(mapping)
    shares = (f"{100 * x:.1f} +- {100 * std:.1f} % of {what}" for what, x, std in zip(_LOST.values(), *found[:2]))
    rough = (
        f"the slow test alone, within a factor of {np.exp(2 * found.resistance_std):.1f}; add a pulse test or a drive"
    )
    source = "the logs" if logs else rough
    return mapping, [
        f"The cell has lost {', '.join(shares)}.",
        f"It holds {cell.capacity:.4g} Ah, which is {100 * cell.capacity / base.capacity:.1f} % of the base cell's.",
        f"Its resistance is {cell.resistance_scale / base.resistance_scale:.2f} times the base cell's, from {source}.",
        f"The electrodes follow {curve.name} to {1e3 * found.error:.1f} mV. All else is as in the base cell.",
    ]
