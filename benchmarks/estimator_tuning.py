"""Chooses the constants of `soc_estimator`: python -m benchmarks.estimator_tuning [ROUNDS]

It starts from the present ones, and prints better ones for tuning.py. Each round is a damped Gauss-Newton step on the
misses of the rows in CHOSEN, of Tu's aged cell, and of some simulated cases. The estimator runs as exported C with its
constants as inputs, so that it is built only once for each cell.
"""

import ctypes
import dataclasses
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np

import simrun
from benchmarks import estimator_cells as cells
from simrun.battery.cell.files import load_cell
from simrun.blocks.estimators.soc_estimator.block import SocEstimator
from simrun.blocks.estimators.soc_estimator.tuning import Tuning
from simrun.common.trees import updated
from simrun.studies.assessment.scenarios import trials
from tests.soc_estimator.bench import LFP, NICKEL, capacity_of, cut, drive, plant, steps

NAMES = [field.name for field in dataclasses.fields(Tuning)]
# Set by hand. Left free, they drift to values that suit these cells, and spoil `resistance` or the test for outliers.
HELD = {"series_share", "series_growth", "drop", "jump", "flat_slope", "std_scale"}
STAY = 0.25  # the cost of a factor of e in a constant
PROBE, DAMPINGS = 0.15, (0.1, 0.3, 0.6, 1.5, 4, 10)
WEIGHTS = {"Tu's cell, new": 0.2, "Charges": 0.5}
CHARGES = (2.5, 3, 1, 2.5, 5), cells.drives(NICKEL, "25degC_Charge") + cells.drives(LFP, "A002_CCCV_1C")
SIGMAS, LARGEST_JUMP, GLITCH = 0.7, 0.015, 0.0005
SOC, STD, CAPACITY, RESISTANCE, STATUS = map(
    list(SocEstimator.outputs).index, ("soc", "soc_std", "capacity", "resistance", "status")
)

LOOP = """
#include <string.h>
#include "y.c"
void run(int rows, const double *restrict in, const double *restrict rest, double soc, double std,
         y_outputs *restrict out)
{
    y_state state;
    y_inputs inputs;
    y_init_stored(&state, soc, std);
    memcpy(&inputs.health, rest, sizeof inputs - 3 * sizeof(double));
    for (int row = 0; row < rows; row++) {
        memcpy(&inputs, in + 3 * row, 3 * sizeof(double));
        y_step(&state, &inputs, out + row);
    }
}
"""


class Tunable(SocEstimator):
    def equations(self, sim, current, voltage, temperature, health, **constants):
        tuning, cell = Tuning(**constants), updated(self.cell, capacity=self.cell.capacity / health)
        block = updated(self, cell=cell, capacity_std=tuning.capacity, _tuning=tuning)
        return block.estimate(sim, current, voltage, temperature)


@cache
def built(cell, step):
    inputs = dict.fromkeys(["current", "voltage", "temperature", "health", *NAMES], "one")
    blocks = {"one": {"type": "constant", "value": 1}, "y": {"type": "tunable", "cell": cell, "inputs": inputs}}
    with tempfile.TemporaryDirectory() as folder:
        simrun.export_c({"solver": {"step": step, "stop": step}, "blocks": blocks}, "y", out=folder, plugins=[Tunable])
        Path(folder, "loop.c").write_text(LOOP)
        flags = "-O2 -march=native -fno-math-errno -fno-trapping-math -fno-semantic-interposition -fPIC -shared"
        subprocess.run(["cc", *flags.split(), "loop.c", "-lm", "-o", "y.so"], cwd=folder, check=True)
        return ctypes.CDLL(str(Path(folder, "y.so")))


def runner(cell, readings, soc0, soc0_std=None, health=1.0, step=1):
    """A function from the constants to the outputs, as [row, port]."""
    library, rows = built(cell, step), np.column_stack(list(readings))
    start = ctypes.c_double(soc0), ctypes.c_double(soc0_std or 0.3)

    def run(constants):
        out, rest = np.empty((len(rows), len(SocEstimator.outputs))), np.append(health, constants)
        library.run(len(rows), rows.ctypes, rest.ctypes, *start, out.ctypes)
        return out

    return run


def row_misses(goals, own_drives, weight, is_scored):
    runs = []
    for own in own_drives:
        cell, recording = cells.cell_of(own.cell), cells.recording_of(own)
        for trial in (
            x for x in trials(recording, load_cell(cell).capacity) if x.scenario in (*cells.SCORED, "glitch")
        ):
            run = runner(cell, trial.readings(recording).values(), trial.soc0, trial.soc0_std, trial.health)
            runs.append((trial.scenario, run, recording.soc[trial.first_row :]))
    scenarios = np.array([scenario for scenario, *_ in runs])

    def misses(constants):
        figures = []
        for _, run, truth in runs:
            out = run(constants)
            error = np.abs(out[:, SOC] - truth)
            sigmas, flagged = error / out[:, STD], np.mean(out[:, STATUS] > 0)
            figures.append([np.mean(error**2), error[:300].max(), np.mean(sigmas**2), np.mean(sigmas > 3), flagged])
        squares, jumps, *others = np.array(figures).T
        sigmas, outside, flagged = map(np.mean, others)
        found = [30 * flagged, (30 if is_scored else 8) * outside, is_scored * 3 * np.log(sigmas**0.5 / SIGMAS)]
        glitched, clean = (np.mean(np.sqrt(squares[scenarios == name])) for name in ("glitch", "wrong start"))
        found.append(max(glitched - clean, 0) / GLITCH)
        for scenario, goal in zip(cells.SCORED, goals):
            ratios = 100 * np.sqrt(squares[scenarios == scenario]) / goal
            found += list(np.sqrt(ratios / len(ratios)) * ratios.mean())  # their squares add up to the mean, cubed
        return [*(weight * np.array(found)), *(40 * np.maximum(jumps[scenarios == "restart"] - LARGEST_JUMP, 0))]

    return misses


def aged_misses(own):
    recording = cells.recording_of(own)
    run = runner(cells.cell_of(own.cell), [recording.current, recording.voltage, recording.temperature], 0.6)

    def misses(constants):
        marks = cells.aged_marks(own, *run(constants)[:, [SOC, STD, CAPACITY]].T)
        most = 0.03 if marks.health > 0.89 else 0.06
        found = np.array([marks.charge_left / 0.02, marks.capacity / most])
        return [*(0.35 * found * np.abs(found) ** 0.5), 0.3 * np.log(marks.sigmas) * (marks.health < 0.97)]

    return misses


def simulated_misses():
    """Each `judge` gives errors over their limits. They cost nothing up to 0.6."""

    def case(cell, truth, judge, soc0, soc0_std=None, step=1, gain=1):
        run = runner(cell, [gain * truth.current, truth.voltage, 0 * truth.soc + 25], soc0, soc0_std, step=step)
        return lambda constants: 1.5 * np.maximum(np.abs(np.ravel(judge(run(constants), truth.soc))) - 0.6, 0)

    def worst(first=0, limit=0.02):
        return lambda out, soc: np.abs(out[first:, SOC] - soc[first:]).max() / limit

    yield case(LFP, plant(LFP, steps((-0.0232, 108_000), step=10), 0.9, 10), worst(), 0.9, step=10)
    yield case(LFP, plant(LFP, steps((0, 60), (-0.2586, 16_200)), 1), worst(), 1)
    aged = plant({"base": LFP, "capacity": 2.062}, steps((0, 60), (-1.2854, 4620)), 1)
    yield case(
        LFP, aged, lambda out, soc: [worst(-1, 0.03)(out, soc), max(abs(out[:, SOC] - soc) / out[:, STD]) / 4], 1
    )
    for hysteresis in (-1, 1):
        yield case(
            LFP, plant(LFP, steps((0, 80_000), step=10), 0.55, 10, hysteresis0=hysteresis), worst(), 0.55, step=10
        )
    c = capacity_of(NICKEL)
    starts = [(drive(900, 2 * c), 0.6), (steps((-c, 900)), 0.7), (steps((c / 2, 900)), 0.4), (steps((c, 2100)), 0.1)]
    for current, soc0 in starts:
        truth = cut(plant(NICKEL, current, soc0), len(current) - 900)
        yield case(NICKEL, truth, worst(), truth.soc[0], 0.02)
        yield from (case(NICKEL, truth, worst(600, 0.025), truth.soc[0] + wrong, 0.02) for wrong in (-0.3, 0.3))
    for cell in (NICKEL, LFP):
        c = capacity_of(cell)
        deep = np.tile(steps((0, 600), (-0.4 * c, 6480), (0, 1800), (0.4 * c, 6480), (0, 1200), step=10), 3)
        aged = {"base": cell, "capacity": 0.8 * c, "resistance_scale": 1.5}

        def learned(out, soc, c=c):
            return [(out[-1, CAPACITY] / (0.8 * c) - 1) / 0.02, (out[-1, RESISTANCE] / 1.5 - 1) / 0.1]

        yield from (case(cell, plant(aged, deep, soc0, 10), learned, soc0, step=10) for soc0 in (1, 0.95))
        shallow = plant(cell, np.tile(steps((-c / 2, 1440), (0, 600), (c / 2, 1440), (0, 600), step=10), 30), 0.65, 10)
        yield case(
            cell, shallow, lambda out, soc, c=c: abs(out[:, CAPACITY] / c - 1).max() / 0.03, 0.65, None, 10, 1.01
        )


def all_misses():
    rows = cells.CHOSEN | {"Charges": CHARGES}
    parts = [row_misses(*row, WEIGHTS.get(name, 1.0), name in cells.CHOSEN) for name, row in rows.items()]
    aged = [(age, name) for age in cells.AGES[1:] for name in cells.AGEING_DRIVES[:-1]]
    parts += [aged_misses(cells.aged_drive(cell, *own)) for cell in ("tu", "tu-all") for own in aged]
    return [*parts, *simulated_misses()]


def main(rounds=8):
    parts, first = all_misses(), np.array(dataclasses.astuple(Tuning()))
    free = np.eye(len(NAMES))[[name not in HELD for name in NAMES]]

    def misses(x):
        return np.concatenate([*(part(first * np.exp(x @ free)) for part in parts), STAY * x])

    x, rng, jacobian = np.zeros(len(free)), np.random.default_rng(0), None
    now = misses(x)
    with ThreadPoolExecutor() as pool:
        for number in range(rounds):
            # The misses are rough, so the probes are wide, change sides, and are averaged over the rounds.
            probes = PROBE * rng.choice([-1, 1], len(x))
            slopes = (np.array(list(pool.map(misses, x + np.diag(probes)))) - now).T / probes
            jacobian = slopes if jacobian is None else 0.6 * slopes + 0.4 * jacobian
            moves = (np.linalg.solve(jacobian.T @ jacobian + mu * np.eye(len(x)), -jacobian.T @ now) for mu in DAMPINGS)
            points = [x + move.clip(-1, 1) for move in moves]
            x, now = min([(x, now), *zip(points, pool.map(misses, points))], key=lambda pair: pair[1] @ pair[1])
            print(f"# round {number + 1}: {now @ now:.2f}", flush=True)
    for name, value in zip(NAMES, first * np.exp(x @ free)):
        print(f"{name}: float = {float(f'{value:.2g}')}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
