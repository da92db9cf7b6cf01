"""Three hypotheses about the cell's age, for the price of one filter.

The filter allows for an aged cell, so on a new one it would mistake model error for lost capacity. The estimate that
a narrower prior would have given follows from its own: measure that part as 0, with the narrow variance. So do the
odds of that prior, by the Savage-Dickey ratio (Dickey, Annals of Mathematical Statistics 42, 1971):

    evidence = N(estimate; 0, variance + narrow) / N(0; 0, prior variance + narrow)
"""

from typing import NamedTuple

import numpy as np

from simrun.blocks.estimators.soc_estimator.model import Model
from simrun.blocks.estimators.soc_estimator.state import LASTING, Estimate, State, at
from simrun.blocks.general.covariance import symmetric
from simrun.expr import Signal, exp, maximum, sqrt

_YOUNG_GROWTH, _NEW_FADE = 0.02, 0.005  # standard deviations


class Hypothesis(NamedTuple):
    weight: Signal
    mean: np.ndarray
    covariance: np.ndarray


def _narrowed(wide: Hypothesis, part: int, prior_variance: Signal, std: float, odds: Signal) -> Hypothesis:
    weight, x, p = wide
    inverse = 1 / (maximum(p[part, part], 0.0) + std**2)
    evidence = sqrt((prior_variance + std**2) * inverse) * exp(-0.5 * x[part] ** 2 * inverse)
    gain = p[:, part] * inverse
    return Hypothesis(weight * odds * evidence, x - gain * x[part], symmetric(p - np.outer(gain, p[:, part])))


def blended(model: Model, estimate: Estimate) -> tuple[State, State]:
    """The mean and the variance of each lasting part, over the hypotheses."""
    tuning, prior = model.tuning, model.variances()
    aged = Hypothesis(1.0, estimate.mean.vector()[LASTING], estimate.covariance[LASTING, LASTING])
    young = _narrowed(aged, at.polarisation_growth, prior.polarisation_growth, _YOUNG_GROWTH, tuning.young_odds)
    new = _narrowed(young, at.fade, prior.fade, _NEW_FADE, tuning.new_odds)
    scale = 1 / (aged.weight + young.weight + new.weight)
    shares = [(hypothesis, hypothesis.weight * scale) for hypothesis in (aged, young, new)]
    mean = np.sum([x.mean * share for x, share in shares], axis=0)
    variance = np.sum([(x.covariance.diagonal() + (x.mean - mean) ** 2) * share for x, share in shares], axis=0)
    return State(*mean), State(*(maximum(x, 0.0) for x in variance))
