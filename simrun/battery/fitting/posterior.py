"""The most probable cell, by Levenberg-Marquardt, and how sure it is.

It minimises |weighted voltage errors|^2 + |z|^2, where z is the unknowns in standard deviations of their priors. So
the data decides where it can, and a typical cell fills in the rest. The weights follow the errors between steps.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simrun.battery.fitting.misfit import Sample, Weighting
from simrun.battery.fitting.response import Response, Timeline, respond
from simrun.battery.fitting.sensitivity import jacobian
from simrun.battery.fitting.unknowns import Structure, Unknowns

LEAST_OCV_SLOPE = 0.005  # V over the whole range
_LEAST_SLOPE_PAST_FULL = 1.5  # so that the voltage of a full cell points to full, and not beyond it
_FALL_TOLERATED = 1e-4  # V
_TAU_TOLERATED = 0.02  # of its logarithm, beyond the longest that the tests can show
_SETTLED = 0.2  # a fall in the cost that is not worth another step
_LONGEST_STEP = 2.5  # standard deviations of a prior


@dataclass(frozen=True)
class Solution:
    structure: Structure
    z: np.ndarray
    response: Response
    weighting: Weighting
    is_exact: bool
    cost: float
    slopes: np.ndarray  # d voltage / d z at the sample's rows
    hessian: np.ndarray

    @cached_property
    def covariance(self) -> np.ndarray:
        return np.linalg.inv(self.hessian)

    @property
    def surprise(self) -> float:
        """-2 log of the probability of the data under this structure, by Laplace's method."""
        return self.cost + float(np.linalg.slogdet(self.hessian)[1])


class Posterior:
    def __init__(
        self, unknowns: Unknowns, line: Timeline, sample: Sample, longest_tau: float, before_step: Callable[[], None]
    ) -> None:
        self.unknowns, self.line, self.sample, self._longest_tau = unknowns, line, sample, longest_tau
        self.before_step = before_step

    def respond(self, structure: Structure, z: np.ndarray) -> Response:
        return respond(self.unknowns.cell(structure, z), self.line, self.unknowns.starts(structure, z))

    def _bounds(self, z: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Errors and their slopes for the bounds that z breaks: the OCV rises, and no lag is slower than the tests."""
        quantities, knots = self.unknowns.quantities, self.unknowns.setting.ocv_knots
        ocv = quantities["ocv"]
        rows = np.zeros((len(knots) - 1, len(z)))
        rows[:, ocv.places] = -np.diff(ocv.loadings, axis=0) / _FALL_TOLERATED
        least = np.where(knots[1:] > 1, _LEAST_SLOPE_PAST_FULL * self.unknowns.setting.volts, LEAST_OCV_SLOPE)
        excess = (least * np.diff(knots) - np.diff(ocv.at(z))) / _FALL_TOLERATED
        for tau in (quantity for name, quantity in quantities.items() if "tau" in name and free[quantity.places].all()):
            rows = np.vstack([rows, np.zeros(len(z))])
            rows[-1, tau.places] = tau.loadings[0] / _TAU_TOLERATED
            excess = np.append(excess, (tau.at(z) - np.log(0.9 * self._longest_tau)) / _TAU_TOLERATED)
        return excess, rows

    def _cost(self, z: np.ndarray, free: np.ndarray, response: Response, weighting: Weighting) -> float:
        errors = weighting(response.error[self.sample.rows])
        return float(errors @ errors + z @ z + np.sum(self._bounds(z, free)[0].clip(0) ** 2))

    def _step(self, z: np.ndarray, hessian: np.ndarray, gradient: np.ndarray, free: np.ndarray) -> np.ndarray:
        """The Newton step, with those bounds held that it would otherwise break."""
        excess, rows = self._bounds(z, free)
        rows, held, step = rows * free, excess > 0, np.zeros(len(z))
        for _ in range(8):
            step = -np.linalg.solve(hessian + rows[held].T @ rows[held], gradient + rows[held].T @ excess[held])
            if np.array_equal(held, held := excess + rows @ step > 0):
                break
        return step * min(1.0, _LONGEST_STEP / max(np.abs(step).max(), 1e-12))

    def solve(
        self,
        structure: Structure,
        z: np.ndarray,
        steps: int,
        is_exact: bool = False,
        fixed_weighting: Weighting | None = None,
    ) -> Solution:
        free = self.unknowns.free(structure)
        z, damping = z * free, 1e-4
        response = self.respond(structure, z)
        for _ in range(steps):
            self.before_step()
            weighting = fixed_weighting or self.sample.weighting(response.error, response.soc, is_exact)
            slopes = jacobian(self.unknowns, structure, z, response, self.sample.rows) * free
            weighted = weighting(slopes)
            hessian = weighted.T @ weighted + np.eye(len(z))
            gradient = weighted.T @ weighting(response.error[self.sample.rows]) + z
            cost = before = self._cost(z, free, response, weighting)
            while cost >= before and damping < 1e3:
                trial = z + self._step(z, hessian + damping * np.diag(np.diag(hessian)), gradient, free)
                tried = self.respond(structure, trial)
                if (reached := self._cost(trial, free, tried, weighting)) < before:
                    z, response, cost = trial, tried, reached
                damping *= 0.1 if reached < before else 10
            if before - cost < _SETTLED:
                break
        return Solution(structure, z, response, weighting, is_exact, cost, slopes, hessian)
