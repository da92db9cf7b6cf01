"""Observers: the cell model, pulled towards the measured voltage by gains that need no covariance."""

from abc import abstractmethod
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import GetPydanticSchema
from pydantic_core import core_schema

from simrun.battery.cell.model import Cell
from simrun.battery.design import gains, lmi
from simrun.blocks.batteries.cell_states import Circuit
from simrun.blocks.core.sim import Sim
from simrun.blocks.estimators.base import Estimate, Estimator, Gains
from simrun.common.errors import ParameterError
from simrun.common.parameters import Measure
from simrun.common.timing import Timing
from simrun.common.trees import typical, updated
from simrun.expr import Signal, maximum, sign, where
from simrun.expr.functions import as_vector

Designed = dict[str, tuple[float, ...]]


class Observer(Estimator):
    """x += dt (proportional e + integral w) and w += dt e, where e is measured minus predicted voltage."""

    _is_limited: bool = False

    @abstractmethod
    def designed(self, dt: float) -> Designed:
        """The gains by name, with defaults for those not given."""

    @abstractmethod
    def proportional(self, slope: Signal) -> np.ndarray: ...

    def integral(self) -> np.ndarray | None:
        return None

    def prepared(self, timing: Timing) -> Self:
        designed = self.designed(timing.dt)
        given = [name for name in designed if getattr(self, name) is not None]
        ready = updated(self, **designed)
        mean = typical(ready)

        def linear_gains(slope: float) -> tuple[np.ndarray, np.ndarray]:
            integral = mean.integral()
            return mean.proportional(slope), np.zeros(self.cell.size) if integral is None else integral

        if given and (advice := timing.step_advice(lambda dt: gains.is_stable(mean.cell, linear_gains, dt))):
            raise ParameterError(given[0], f"the observer is {advice}. Or lower the gains")
        steepest = float(gains.slopes_of(self.cell.ocv).local.max())
        return updated(
            ready, _is_limited=not given and bool(timing.dt * mean.proportional(steepest)[-1] * steepest > 1)
        )

    def correction(self, sim: Sim, error: Signal, slope: Signal, remembers: Signal = 1.0) -> np.ndarray:
        proportional = self.proportional(slope) * sim.dt
        # Default gains suit the flattest part of the curve. On a knee they must not correct by more than the error.
        if self._is_limited:
            error = error / maximum(1.0, proportional[-1] * slope)
        correction = proportional * error
        if (integral := self.integral()) is not None:
            stored = sim.state("error_integral")
            area = where(remembers, stored, 0.0)
            sim.next(stored, area + sim.dt * error)
            correction = correction + integral * sim.dt * area
        return correction

    def estimate(self, sim: Sim, circuit: Circuit, voltage: Signal) -> Estimate:
        prior = sim.state("x", circuit.at_rest(self.soc0))
        error = voltage - circuit.voltage(prior)
        state = prior + self.correction(sim, error, circuit.ocv_slope(prior))
        sim.next(prior, circuit.step(state, sim.dt))
        return state, {}


class Luenberger(Observer):
    """Estimates SOC with a Luenberger observer, which corrects a cell model by its voltage error.

        x' = model + gain e      e = measured - predicted voltage

    The state x holds the voltages of the RC branches and then the SOC. "model" is the rate of x that the cell's own
    equations give. The form is that of Zou et al. (2014).

    Parameters:
        gain: A gain for each RC voltage and then one for SOC, or one number for SOC alone. By default an error fades
            with a time constant of 250 s where the OCV curve is flattest.
    """

    gain: Gains | None = None

    def designed(self, dt: float) -> Designed:
        return {"gain": self.per_state("gain", (gains.soc_gain(typical(self.cell), dt),), single_is_soc=True)}

    def proportional(self, slope: Signal) -> np.ndarray:
        return as_vector(self.gain)


class SlidingMode(Luenberger):
    """Estimates SOC with a sliding-mode observer, which also corrects by the sign of the voltage error.

        x' = model + gain e + rho sign(e)

    The symbols are those of `luenberger`. The form is that of Zou et al. (2014).

    Parameters:
        rho: The switching gains, in the order of `gain`. By default SOC moves by up to 0.01 point a second.
    """

    rho: Gains | None = None

    def prepared(self, timing: Timing) -> Self:
        rho = self.per_state("rho", (min(1e-4, 1e-3 / timing.dt),), single_is_soc=True)
        return updated(super().prepared(timing), rho=rho)

    def correction(self, sim: Sim, error: Signal, slope: Signal, remembers: Signal = 1.0) -> np.ndarray:
        return super().correction(sim, error, slope) + as_vector(self.rho) * sim.dt * sign(error)


class PiObserver(Observer):
    """Estimates SOC with the proportional-integral observer of Zou et al. (2014).

        x' = model + kp e + ki w      w' = e      e = measured - predicted voltage

    The symbols are those of `luenberger`. The integral w compensates for an offset of the current sensor.

    Parameters:
        kp: Proportional gains for the RC voltages and then SOC, or one number for SOC alone.
        ki: Integral gains, in the same order. The defaults are critically damped where the OCV curve is flattest.
    """

    kp: Gains | None = None
    ki: Gains | None = None

    def designed(self, dt: float) -> Designed:
        kp, ki = gains.pi_gains(typical(self.cell), dt)
        return {
            "kp": self.per_state("kp", (kp,), single_is_soc=True),
            "ki": self.per_state("ki", (ki,), single_is_soc=True),
        }

    def proportional(self, slope: Signal) -> np.ndarray:
        return as_vector(self.kp)

    def integral(self) -> np.ndarray:
        return as_vector(self.ki)


def _word_or_gains(value: Any, as_gains: Any) -> Any:
    return "lmi" if value == "lmi" else as_gains(value)


_OR_LMI = GetPydanticSchema(
    lambda _, handler: core_schema.no_info_wrap_validator_function(_word_or_gains, handler(Gains))
)


class HinfObserver(Observer):
    """Estimates SOC with the nonlinear H-infinity observer of Zhu et al. (2017).

        x' = model + gain ocv'(soc) e

    The symbols are those of `luenberger`, and ocv'(soc) is the slope of the OCV curve.

    Parameters:
        gain: A gain for each RC voltage and then one for SOC, or the word `lmi`. With `lmi`, simrun minimises the
            H-infinity bound by solving a linear matrix inequality (LMI) at the least and the greatest OCV slope. That
            needs the extra `lmi`. The default acts on SOC alone, which satisfies the LMI in closed form with a looser
            bound. The paper's own gain is `[-2.56e-5, -0.0023, 0.536]`.
        max_gain: For `lmi`, the largest gain on SOC. It is lowered further if the step needs it.
    """

    gain: Annotated[Any, _OR_LMI] | None = None
    max_gain: Annotated[float, Measure("", above=0)] = 0.1

    def designed(self, dt: float) -> Designed:
        if self.gain == "lmi":
            return {"gain": lmi.design(typical(self.cell), dt, self.max_gain).gain}
        default = gains.soc_gain(typical(self.cell), dt, times_slope=True)
        return {"gain": self.per_state("gain", (default,), single_is_soc=True)}

    def proportional(self, slope: Signal) -> np.ndarray:
        return as_vector(self.gain) * slope


def _with_impedance(cell: Cell, r0: Signal, r1: Signal, tau: Signal) -> Cell:
    """With the series resistance and the first branch given by signals. None keeps the cell's own value."""
    rc = list(cell.rc)
    if r1 is not None:
        rc[0] = updated(rc[0], r=r1 / cell.resistance_scale)
    if tau is not None:
        rc[0] = updated(rc[0], c=None, tau=tau)
    series = {} if r0 is None else {"r0": r0 / cell.resistance_scale, "charge_transfer": None}
    return updated(cell, **series, rc=tuple(rc))


class NonlinearObserver(Observer):
    """Estimates SOC with the nonlinear state observer of Tran et al. (2018).

        v' = model + k1 e      soc' = model + k2 ocv'(soc) e

    Here v is the voltage of an RC branch, and ocv'(soc) is the slope of the OCV curve. The other symbols are those of
    `luenberger`.

    The optional inputs `r0`, `r1` and `tau` replace the cell's series resistance and its first RC branch. Wire them
    from an `rls` block.

    Parameters:
        k1: The gain on the RC voltages: one for each, or one for all. By default 0, so they run open loop.
        k2: The gain on SOC.
        weighting: `none` leaves out ocv'(soc), which gives the paper's linear baseline.
    """

    k1: Gains | None = None
    k2: Gains | None = None
    weighting: Literal["slope", "none"] = "slope"

    def designed(self, dt: float) -> Designed:
        k1, branches = self.k1 or (0.0,), self.cell.size - 1
        for name, found, allowed in (("k1", k1, (1, branches)), ("k2", self.k2 or (0.0,), (1,))):
            if len(found) not in allowed:
                raise ParameterError(name, f"needs {' or '.join(map(str, sorted(set(allowed))))} value(s)")
        k2 = self.k2 or (gains.soc_gain(typical(self.cell), dt, times_slope=self.weighting == "slope"),)
        return {"k2": k2, "k1": k1 * branches if len(k1) == 1 else k1}

    def proportional(self, slope: Signal) -> np.ndarray:
        return as_vector([*(self.k1 or ()), as_vector(self.k2)[0] * (slope if self.weighting == "slope" else 1.0)])

    def equations(
        self,
        sim: Sim,
        current: Signal,
        voltage: Signal,
        temperature: Signal = None,
        r0: Signal = None,
        r1: Signal = None,
        tau: Signal = None,
    ) -> dict[str, Signal]:
        if r0 is r1 is tau is None:
            return super().equations(sim, current, voltage, temperature)
        if not self.cell.rc and not (r1 is tau is None):
            raise ParameterError("cell", "has no RC branch for the inputs r1 and tau to replace")
        return Estimator.equations(
            updated(self, cell=_with_impedance(self.cell, r0, r1, tau)), sim, current, voltage, temperature
        )
