"""Scores by their full names, such as `error.ekf.rmse`."""

from simrun.blocks.general.sinks import METRICS, Score
from simrun.diagrams.diagram import FlatDiagram
from simrun.solver.results import Outcome


def score_labels(diagram: FlatDiagram) -> dict[str, list[str]]:
    """The labels of the estimates, for each score block."""
    scores = (placed for placed in diagram.blocks.values() if isinstance(placed.block, Score))
    return {placed.path: [label for label in placed.inputs if label != "reference"] for placed in scores}


def score_names(diagram: FlatDiagram) -> list[str]:
    scores = score_labels(diagram).items()
    return [f"{path}.{label}.{metric}" for path, labels in scores for label in labels for metric in METRICS]


def flat_scores(outcome: Outcome) -> dict[str, float | None]:
    return {
        f"{path}.{label}.{metric}": value
        for path, labels in outcome.scores.items()
        for label, figures in labels.items()
        for metric, value in figures.items()
    }
