"""The most probable cell, and how sure it is.

It minimises |weighted voltage errors|^2 + |z|^2, where z is the unknowns in standard deviations of their priors. So
the data decides where it can, and a typical cell fills in the rest. SciPy's trust-region method takes a few steps,
then the weights are renewed from the errors, and so on.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from simrun.battery.fitting.misfit import LEAST_DOUBT, Doubt, Sample, Weighting
from simrun.battery.fitting.sensitivity import FitModel
from simrun.battery.fitting.unknowns import Point, Unknowns

USUAL_STEPS = 30  # of a whole fit
_SETTLED = 10.0  # a fall of the cost that is not worth another step, in the first search; later ones go further


@dataclass(frozen=True)
class Solution:
    point: Point
    free: np.ndarray
    error: np.ndarray  # at every step
    soc: np.ndarray
    slopes: np.ndarray  # d voltage / d z at the sample's rows, also of the unknowns that are not free
    steepness: np.ndarray  # d voltage / d SOC there
    weighting: Weighting

    @cached_property
    def weighted(self) -> np.ndarray:
        return self.weighting(self.slopes)

    @cached_property
    def gram(self) -> np.ndarray:
        return self.weighted.T @ self.weighted

    @cached_property
    def hessian(self) -> np.ndarray:
        return self.gram * np.outer(self.free, self.free) + np.eye(len(self.free))

    @cached_property
    def covariance(self) -> np.ndarray:
        return np.linalg.inv(self.hessian) * np.outer(self.free, self.free)


class Posterior:
    def __init__(self, unknowns: Unknowns, sample: Sample, on_step: Callable[[], None]) -> None:
        self.unknowns, self.sample, self._on_step = unknowns, sample, on_step
        self.model = FitModel(unknowns, USUAL_STEPS * len(sample.voltage))
        self._steps, self._order = np.unique(sample.rows, return_inverse=True)

    def respond(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """The voltage's error and the SOC, at every step."""
        self.model.move_to(point)
        tests = enumerate(self.sample.tests)
        voltage, soc = np.hstack([self.model.voltage_and_soc(test, self.unknowns.start(n, point)) for n, test in tests])
        return voltage - self.sample.voltage, soc

    def slopes(self, point: Point) -> np.ndarray:
        """[row, unknown] of the voltage's derivatives, and in one more column that by the SOC."""
        self._on_step()
        self.model.move_to(point)
        unknowns, found = self.unknowns, np.zeros((len(self._steps), self.unknowns.size + 1))
        for n, (test, span) in enumerate(zip(self.sample.tests, self.sample.spans)):
            own, start = slice(*np.searchsorted(self._steps, [span.start, span.stop])), unknowns.starts[n]
            by_cell, by_start = self.model.slopes(test, unknowns.start(n, point), self._steps[own] - span.start)
            found[own, : unknowns.cell_size], found[own, start.places] = by_cell, by_start @ start.loadings
            found[own, -1] = by_start[:, 0]
        return found[self._order]

    def _quadratic(
        self, z: np.ndarray, free: np.ndarray, errors: np.ndarray, weighted: np.ndarray, gram: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Half the cost's gradient and Hessian, in the free unknowns."""
        return (errors @ weighted + z)[free], gram[np.ix_(free, free)] + np.eye(free.sum())

    def _cost(self, z: np.ndarray, free: np.ndarray, errors: np.ndarray) -> float:
        return float(errors @ errors + z[free] @ z[free])

    def surprise(self, near: Solution, point: Point) -> float:
        """-2 log of the data's probability, given what `point` fixes.

        This is Laplace's method, with the derivatives of a solution that is near.
        """
        free = self.unknowns.free(point)
        error = near.error if point is near.point else self.respond(point)[0]
        errors = near.weighting(error[self.sample.rows])
        gradient, hessian = self._quadratic(point.z, free, errors, near.weighted, near.gram)
        volume = np.linalg.slogdet(hessian)[1] + near.weighting.log_determinant
        return self._cost(point.z, free, errors) - gradient @ np.linalg.solve(hessian, gradient) + volume

    def reweighted(self, solution: Solution, doubt: Doubt) -> Solution:
        return replace(
            solution, weighting=self.sample.weighting(solution.error, solution.soc, solution.steepness, doubt)
        )

    def least_errors(self, solution: Solution) -> np.ndarray:
        """What one Newton step would leave at the sample's rows, with every start free and the data trusted fully."""
        near, errors = self.reweighted(solution, Doubt(LEAST_DOUBT**2)), solution.error[self.sample.rows]
        z, fixed = near.point
        free = self.unknowns.free(Point(z, fixed - set(range(len(self.sample.logs)))))
        gradient, hessian = self._quadratic(z, free, near.weighting(errors), near.weighted, near.gram)
        return errors - near.slopes[:, free] @ np.linalg.solve(hessian, gradient)

    def freed(self, solution: Solution, place: int) -> tuple[float, float]:
        """How far a fixed unknown would move if it were free, and its variance then."""
        free = solution.free | (is_it := np.arange(len(solution.free)) == place)
        errors = solution.weighting(solution.error[self.sample.rows])
        gradient, hessian = self._quadratic(solution.point.z * ~is_it, free, errors, solution.weighted, solution.gram)
        column = np.linalg.solve(hessian, is_it[free])
        return -column @ gradient, column[is_it[free]].item()

    def solve(self, start: Point, doubt: Doubt) -> Solution:
        """SciPy gets the errors rotated into n + 1 rows, of which only the first is not 0.

        The Cholesky factor of [f J]' [f J] is that rotation of [f J]. It changes neither the cost nor the steps, and
        spares SciPy the SVD of thousands of rows.
        """
        from scipy.optimize import least_squares

        free, rows = self.unknowns.free(start), self.sample.rows

        @lru_cache(maxsize=2)
        def response(key: bytes) -> tuple[np.ndarray, np.ndarray]:
            return self.respond(start._replace(z=np.frombuffer(key)))

        @lru_cache(maxsize=1)
        def slopes(key: bytes) -> np.ndarray:
            return self.slopes(start._replace(z=np.frombuffer(key)))

        def moved(step: np.ndarray) -> np.ndarray:
            found = z.copy()
            found[free] += step
            return found

        def residuals(step: np.ndarray) -> np.ndarray:
            errors = weighting(response(moved(step).tobytes())[0][rows])
            return np.append(np.sqrt(self._cost(moved(step), free, errors)), np.zeros(len(step)))

        def jacobian(step: np.ndarray) -> np.ndarray:
            key, size = moved(step).tobytes(), residuals(step)[0]
            weighted = weighting(slopes(key)[:, :-1])
            errors = weighting(response(key)[0][rows])
            gradient, hessian = self._quadratic(moved(step), free, errors, weighted, weighted.T @ weighted)
            square = np.block([[size**2 * (1 + 1e-9), gradient], [gradient[:, np.newaxis], hessian]])
            return np.linalg.cholesky(square).T[:, 1:]

        z, reach, settled = start.z, np.sqrt(free.sum()) / 2, _SETTLED * doubt.soc
        for _ in range(USUAL_STEPS // 3):
            weighting = self.sample.weighting(*response(z.tobytes()), slopes(z.tobytes())[:, -1], doubt)
            before = residuals(origin := np.zeros(free.sum()))[0] ** 2
            found = least_squares(residuals, origin, jacobian, ftol=settled / before, x_scale=reach, max_nfev=4)
            z = moved(found.x)
            if before - 2 * found.cost < settled and (found.success or reach < 0.1):
                break
            reach = max(np.linalg.norm(found.x), reach / 10)
        return Solution(
            start._replace(z=z),
            free,
            *response(z.tobytes()),
            slopes(z.tobytes())[:, :-1],
            slopes(z.tobytes())[:, -1],
            weighting,
        )
