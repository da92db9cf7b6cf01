"""Scores by their full names, such as `error.ekf.rmse`."""

from simrun.blocks.sinks import METRICS, Score
from simrun.diagrams.diagram import FlatDiagram
from simrun.solver.results import Outcome


def score_names(diagram: FlatDiagram) -> list[str]:
    scores = (placed for placed in diagram.blocks.values() if isinstance(placed.block, Score))
    return [
        f"{p.path}.{label}.{metric}" for p in scores for label in p.inputs if label != "reference" for metric in METRICS
    ]


def flat_scores(outcome: Outcome) -> dict[str, float | None]:
    return {
        f"{path}.{label}.{metric}": value
        for path, labels in outcome.scores.items()
        for label, figures in labels.items()
        for metric, value in figures.items()
    }
