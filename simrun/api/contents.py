"""What the public objects hold, for the command line and the live page. Users' programs do not see it."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from simrun.api.assessing import Assessment
    from simrun.api.diagrams import Diagram
    from simrun.api.fitting import Fit
    from simrun.api.linearizing import LinearModel
    from simrun.api.results import Result
    from simrun.api.sweeps import Sweep
    from simrun.diagrams.diagram import FlatDiagram
    from simrun.diagrams.tracing import Traced
    from simrun.report.plots.windows import Windows
    from simrun.solver.results import Outcome
    from simrun.studies.assessment.study import Assessed
    from simrun.studies.fitting.study import Fitted
    from simrun.studies.linear.study import Linearized
    from simrun.studies.sweep.sweeps import Swept


def flat(diagram: "Diagram") -> "FlatDiagram":
    return diagram._flat


def traced(diagram: "Diagram") -> "Traced":
    return diagram._traced


def outcome(result: "Result") -> "Outcome":
    return result._outcome


def windows(result: "Result") -> "Windows | None":
    return result._windows


def swept(sweep: "Sweep") -> "Swept":
    return sweep._swept


def fitted(fit: "Fit") -> "Fitted":
    return fit._fitted


def assessed(assessment: "Assessment") -> "Assessed":
    return assessment._assessed


def linearized(model: "LinearModel") -> "Linearized":
    return model._found
