"""The Kalman family."""

from collections.abc import Callable
from typing import Annotated, Self

import numpy as np

from simrun.blocks.batteries.cell_states import Circuit
from simrun.blocks.core.sim import Sim
from simrun.blocks.estimators.base import Estimate, Estimator, Variances
from simrun.blocks.general.covariance import Covariance, diagonal, measurement_update, propagated, symmetric
from simrun.common.parameters import Measure, NonNegative, Positive
from simrun.common.timing import Timing
from simrun.common.trees import updated
from simrun.expr import Signal, jacobian, maximum, sqrt, where
from simrun.expr.functions import as_vector, divide


class KalmanFamily(Estimator):
    """A filter with a covariance. `soc_std` is its own standard deviation for `soc`.

    Parameters:
        q: The process noise, as variance per second, for the RC voltages and then SOC. One number is for all.
        r: The variance of the voltage measurement, model error included.
        p0: The variances of the first guess, before the first correction, in the order of `q`. Without it,
            the first five samples each start again from a wide SOC variance, so that a guess on a steep part of
            the OCV curve cannot make the filter sure of a wrong answer.
    """

    outputs = {"soc": "%", "voltage": "V", "soc_std": "%"}

    q: Variances | None = None
    r: Positive | None = None
    p0: Variances | None = None
    _restarts: int = 0

    def prepared(self, timing: Timing) -> Self:
        # The voltage defaults suit one lithium cell, and grow with the voltage of a model that stands for a string.
        volts_squared = max(1.0, self.cell.ocv.at(0.5) / 4) ** 2
        branches = self.cell.size - 1
        return updated(
            self,
            q=self.per_state("q", (1e-7 * volts_squared,) * branches + (1e-9,)),
            r=self.r or 1e-3 * volts_squared,
            p0=self.per_state("p0", (1e-4 * volts_squared,) * branches + (0.1,)),
            _restarts=5 if self.p0 is None else 0,
        )

    def process_noise(self, sim: Sim) -> np.ndarray:
        noise = diagonal(self.q) * sim.dt
        if self._restarts and self.p0:
            noise[-1, -1] += where(sim.has_run(self._restarts), 0.0, self.p0[-1])
        return noise


def _with_std(state: np.ndarray, p: np.ndarray) -> Estimate:
    return state, {"soc_std": sqrt(maximum(0.0, p[-1, -1]))}


class Ekf(KalmanFamily):
    """Estimates SOC with an extended Kalman filter (EKF).

    Its Jacobians are exact derivatives of the cell model.
    """

    def output_matrix(self, circuit: Circuit, state: np.ndarray) -> np.ndarray:
        return jacobian(circuit.voltage, state)

    def transition_matrix(self, circuit: Circuit, state: np.ndarray, dt: float) -> np.ndarray:
        return jacobian(lambda x: circuit.step(x, dt), state)

    def estimate(self, sim: Sim, circuit: Circuit, voltage: Signal) -> Estimate:
        prior, covariance = sim.state("x", circuit.at_rest(self.soc0)), Covariance(sim, self.p0)
        h = self.output_matrix(circuit, prior)
        gain, p = measurement_update(covariance.value, h, self.r)
        state = prior + gain * (voltage - circuit.voltage(prior))
        a = self.transition_matrix(circuit, state, sim.dt)
        sim.next(prior, circuit.step(state, sim.dt))
        covariance.next(propagated(a, p) + self.process_noise(sim))
        return _with_std(state, p)


class Kalman(Ekf):
    """Estimates SOC with the linear Kalman filter of Zou et al. (2014).

    The OCV curve is made of straight pieces, and the filter is linear within each piece. Unlike `ekf`, it takes the
    resistances as known, and not as functions of its own SOC.

    Parameters:
        pieces: For a cell with a polynomial OCV, the number of equal pieces to cut it into.
    """

    pieces: Annotated[int, Measure("", least=1, most=1000, whole=True)] = 50

    def prepared(self, timing: Timing) -> Self:
        ocv, knots = self.cell.ocv, tuple(np.linspace(0, 1, self.pieces + 1).tolist())
        if ocv.polynomial:
            ocv = updated(ocv, soc=knots, voltage=tuple(map(ocv.at, knots)), polynomial=None)
        return updated(super().prepared(timing), cell=updated(self.cell, ocv=ocv))

    def output_matrix(self, circuit: Circuit, state: np.ndarray) -> np.ndarray:
        return as_vector([1.0] * (len(state) - 1) + [circuit.ocv_slope(state)])

    def transition_matrix(self, circuit: Circuit, state: np.ndarray, dt: float) -> np.ndarray:
        return diagonal(super().transition_matrix(circuit, state, dt).diagonal())


def cholesky(matrix: np.ndarray) -> np.ndarray:
    """The lower factor. A direction with no variance gives a column of zeros, not NaN."""
    factor = np.full(matrix.shape, 0.0, dtype=object)
    for j in range(len(matrix)):
        rest = matrix[j:, j] - factor[j:, :j] @ factor[j, :j]
        factor[j, j] = sqrt(maximum(0.0, rest[0]))
        factor[j + 1 :, j] = rest[1:] * where(factor[j, j] > 0, divide(1.0, factor[j, j]), 0.0)
    return factor


class Ukf(KalmanFamily):
    """Estimates SOC with an unscented Kalman filter (UKF).

    It uses van der Merwe's scaled sigma points. They are computed once for the correction, and again for the
    prediction.

    Parameters:
        alpha: The spread of the sigma points.
        beta: Weights the centre point in the covariance; 2 is right for a Gaussian.
        kappa: Adds to the number of states in the spread.
    """

    alpha: Annotated[float, Measure("", least=1e-4, per_cell=True)] = 1.0
    beta: NonNegative = 2.0
    kappa: NonNegative = 0.0

    def _transform(
        self, function: Callable[[np.ndarray], Signal], mean: np.ndarray, p: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean and covariance of function(x), and its cross-covariance with x."""
        spread = self.alpha * self.alpha * (len(mean) + self.kappa)
        offsets = cholesky(p).T * sqrt(spread)
        offsets = np.concatenate([offsets, -offsets])
        centre = as_vector(function(mean))
        # Taken from the centre point, so that large weights multiply small numbers.
        images = np.array([as_vector(function(mean + offset)) - centre for offset in offsets])
        weight = 1 / (2 * spread)
        shift = images.sum(axis=0) * weight
        covariance = images.T @ images * weight + np.outer(shift, shift) * (self.beta - self.alpha * self.alpha)
        return centre + shift, symmetric(covariance), offsets.T @ images * weight

    def estimate(self, sim: Sim, circuit: Circuit, voltage: Signal) -> Estimate:
        prior, covariance = sim.state("x", circuit.at_rest(self.soc0)), Covariance(sim, self.p0)
        predicted, variance, cross = self._transform(lambda x: [circuit.voltage(x)], prior, covariance.value)
        gain = cross[:, 0] * (1 / (variance[0, 0] + self.r))
        state = prior + gain * (voltage - predicted[0])
        p = symmetric(covariance.value - np.outer(gain, cross[:, 0]))
        following, spread, _ = self._transform(lambda x: circuit.step(x, sim.dt), state, p)
        sim.next(prior, following)
        covariance.next(spread + self.process_noise(sim))
        return _with_std(state, p)
