"""Searching a diagram's parameters for the least score."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field

from simrun.common.errors import InputError, Problem, did_you_mean
from simrun.common.parameters import Coefficient, Measure, Parameters, validated
from simrun.common.search import evolve
from simrun.diagrams.diagram import FlatDiagram
from simrun.diagrams.loader import Loader
from simrun.diagrams.saving import reaches_into_subsystem
from simrun.diagrams.variants import Column, Loaded, load_variants
from simrun.solver.program import runs_natively
from simrun.solver.scoring import forget_programs
from simrun.studies.runs.batches import Batch, simulate
from simrun.studies.runs.ranges import Range
from simrun.studies.runs.scores import score_names


class TuneSection(Parameters):
    """What `simrun tune` searches.

    Parameters:
        minimize: A score as `block.label.metric`, such as `error.pi.rmse`; or a mapping of several to their weights.
        parameters: For each name, as in `--set`, its range: `[min, max]`, or `[min, max, log]`.
        population: Candidates in a generation.
        generations: How many generations.
        runs: Each candidate's score is the mean over this many sets of noise, the same for all.
    """

    minimize: Annotated[
        dict[str, Coefficient],
        BeforeValidator(lambda x: {x: 1.0} if isinstance(x, str) else x, json_schema_input_type=str | dict[str, float]),
        Field(min_length=1),
    ]
    parameters: dict[str, Range] = Field(min_length=1, max_length=200)
    population: Annotated[int, Measure("", least=5, most=100_000, whole=True)] = 40
    generations: Annotated[int, Measure("", least=1, most=1_000_000, whole=True)] = 50
    runs: Annotated[int, Measure("", least=1, most=1000, whole=True)] = 1


@dataclass(frozen=True)
class Tuned:
    """`values` is empty if nothing beat the diagram as it was."""

    values: dict[str, float]
    before: float
    after: float
    candidates: int
    failed: int
    warnings: list[str]


def read_section(diagram: FlatDiagram) -> TuneSection:
    place = diagram.document.place("tune")
    if not diagram.document["tune"]:
        example = "tune: {minimize: error.pi.rmse, parameters: {pi.kp: [1e-4, 0.1, log]}}"
        raise InputError(Problem(f"the diagram has no 'tune' section; add one, such as {example}", place))
    section, known = (
        validated(TuneSection, diagram.loader.study("tune", diagram.overrides), place, within="tune"),
        score_names(diagram),
    )
    problems = [
        Problem(f"unknown score '{name}'{did_you_mean(name, known)}", diagram.document.place("tune", "minimize"))
        for name in section.minimize
        if name not in known
    ]
    for name, span in section.parameters.items():
        here, errors = diagram.document.place("tune", "parameters", name), []
        if reaches_into_subsystem(name):
            problems.append(Problem(f"'{name}' is inside a subsystem's file; make it one of that file's params", here))
        for share in (0.5, 0.0, 1.0):
            try:
                diagram.varied({name: span.at(share)})
                break
            except InputError as error:
                errors.append(error.problems[0].message)
        else:
            problems.append(Problem(f"cannot tune '{name}': {errors[0]}", here))
    if problems:
        raise InputError(*problems)
    return section


def tune(diagram: FlatDiagram, engine: str, progress: Callable[[float, str], None]) -> Tuned:
    section = read_section(diagram)
    total = section.population * section.generations
    costs_seen: list[float] = []
    reasons: list[str] = []

    names, seeds = score_names(diagram), [diagram.solver.seed + n for n in range(section.runs)]
    assert isinstance(diagram.loader, Loader)
    loader, loads_together = diagram.loader, runs_natively(engine)

    def costs_of(candidates: list[dict[str, float]]) -> np.ndarray:
        nonlocal loads_together
        places = np.arange(len(candidates) * section.runs)
        columns = {name: Column(np.repeat([x[name] for x in candidates], section.runs)) for name in candidates[0]}
        loaded = Loaded(left=places.tolist())
        if loads_together:
            loaded = load_variants(loader, diagram.overrides, columns, places)
            loads_together = not columns or len(loaded.left) < len(places) / 2
        batch, varied = (
            Batch(places, seeds * len(candidates), names, engine),
            cache(lambda n: diagram.varied(candidates[n])),
        )
        batch.add(loaded, lambda place: varied(place // section.runs).with_seed(batch.seeds[place]))
        rows = simulate(batch)
        end_times, costs = rows.figures[:, 0], np.zeros(len(places))
        reasons.extend(rows.messages[place] for place in np.flatnonzero(np.isnan(end_times))[-1:].tolist())
        for name, weight in section.minimize.items():
            scores = rows.figures[:, 1 + names.index(name)]
            # A time that is never reached counts as twice the run, so that the search still has a slope to follow.
            costs += weight * (np.where(np.isnan(scores), 2 * end_times, scores) if name.endswith("_time") else scores)
        return np.where(np.isfinite(costs), costs, math.inf).reshape(-1, section.runs).mean(axis=1)

    def values_at(point: np.ndarray) -> dict[str, float]:
        return {name: float(f"{span.at(share):.6g}") for (name, span), share in zip(section.parameters.items(), point)}

    def generation(points: np.ndarray) -> np.ndarray:
        found = costs_of([values_at(point) for point in points])
        costs_seen.extend(found)
        progress(len(costs_seen) / total, f"best {min(costs_seen):.4g}")
        return found

    [before] = costs_of([{}])
    progress(0.0, f"from {before:.4g}")
    best = evolve(
        generation, [(0, 1)] * len(section.parameters), section.population, section.generations, diagram.solver.seed
    )
    forget_programs()
    after, failed = min(costs_seen), int(np.isinf(costs_seen).sum())
    if after == math.inf:
        reason = reasons[-1] if reasons else "the score has no value; check its 'after'"
        raise InputError(Problem(f"every candidate failed, the last because: {reason}", diagram.document.place("tune")))
    if before <= after:
        return Tuned({}, before, before, len(costs_seen), failed, ["no candidate beat the diagram's own values"])
    edges = [name for name, share in zip(section.parameters, best) if not 0.005 < share < 0.995]
    warnings = [f"'{name}' ended at the edge of its range; a wider one may do better" for name in edges]
    return Tuned(values_at(best), before, after, len(costs_seen), failed, warnings)
