"""Holding a cell's voltage, by a current that is set from the voltage of the last sample.

A change of current moves the voltage at once by R0 per ampere, and by a further S in each period that follows:

    v[k] - v[k-1] = R0 (I[k] - I[k-1]) + drift[k]        drift[k] - drift[k-1] = S (I[k-1] - I[k-2])

With R = R0 + S, the law for a target V is

    I[k+1] = I[k] + (a (V - v[k]) - b drift[k+1]) / R

In a usual cell S is small, and a = 1, b = 0 settle in one sample. That law rings once S nears R0: in a cell with hardly
any r0, or where an LFP cell's OCV turns steep. So a and b follow the late share, S / R.

R0 and S are measured at each jump of the current. If there has been none yet, the loop makes one. S then grows a
hundredfold within an LFP cell's charge, so it is also fitted all along, by least squares on the second equation.
"""

from simrun.blocks.core.sim import Sim
from simrun.expr import Signal, clip, interpolate, maximum, sign, where
from simrun.expr.functions import both, either, negation

# From a late share of 0.3 up, these keep the poles within 0.9 if S is 0.5 to 1.6 times its estimate.
_LATE_SHARES = (0.0, 0.2, 0.3, 0.5, 0.7, 1.0)
_ERROR_GAINS = (1.0, 1.0, 0.7, 0.45, 0.21, 0.13)
_DRIFT_GAINS = (0.0, 0.0, 1.1, 1.2, 1.3, 0.9)
_LEAST_RESISTANCE = 1e-6
_FORGETTING = 0.8  # what is left of a peak, or of a sum in the fit, after each sample
_RELEASE = 0.9  # the same for S, while the loop lags
_TELLING_CHANGE = 0.1  # of the probe: a smaller change of current says little about S
_PROBED_SHARE = 0.25  # of the current
_STEEP = 0.003  # of the target, in one sample
_RELAXING = 0.01  # of the error, in one sample
_SETTLING_SAMPLES, _RECOVERY_SAMPLES = 5, 12
_LAGGING, _OFF_AT_END, _MISSED, _LOST = 0.0005, 0.001, 0.01, 0.5  # errors, as shares of the target
_UNSTEADY = 0.02  # of the current at which the hold ends
_ADVICE = "the step may be too long; use a shorter one, and wire the cell's own voltage, with no delay"


class VoltageLoop:
    """`current` flows in this sample, and gives `voltage`. `probe` is a current that is small for the cell.

    `samples_held` counts the samples of a hold at `target` from 1, and is 0 outside one. `is_fed_back` says that this
    sample's current was worked out with the loop's own resistance.
    """

    def __init__(
        self,
        sim: Sim,
        current: Signal,
        voltage: Signal,
        probe: Signal,
        target: Signal,
        samples_held: Signal,
        is_fed_back: Signal,
    ) -> None:
        self._sim, self._current, self._voltage, self._probe = sim, current, voltage, probe
        self._target, self._samples_held = target, samples_held
        self._last_current, last_voltage, self._peak = (sim.state(x) for x in ("last_current", "last_voltage", "peak"))
        peak = maximum(abs(current), where(samples_held > 1, _FORGETTING * self._peak, 0.0))
        sim.next([self._last_current, last_voltage, self._peak], [current, voltage, peak])
        self._jump = where(sim.first, 0.0, current - self._last_current)
        self._rise = where(sim.first, 0.0, voltage - last_voltage)
        self._last_change = sim.state("last_change")
        sim.next(self._last_change, self._jump)

        self.resistance, self._immediate, self.is_probing = self._measured_at_jumps(is_fed_back)
        self._with_drift = maximum(self.resistance, self._immediate + self._fitted_drift())
        self._side = sim.state("side")

    def _measured_at_jumps(self, is_fed_back: Signal) -> tuple[Signal, Signal, Signal]:
        """R and R0: the responses after two samples and after one, less the drift that the voltage had before."""
        names = ("drift", "measured_jump", "resistance", "late_share", "last_rise")
        drift, measured_jump, known, late, last_rise = (self._sim.state(name) for name in names)
        jump, rise, last_jump = self._jump, self._rise, self._last_change
        has_jumped, stays = abs(jump) >= self._probe / 2, both(measured_jump, jump == 0)
        # A drift that grows during the loop's probe can hide R0, which is then taken to be no less than S.
        hidden = where(both(self._samples_held, jump == -self._last_current), drift / self._last_current, 0.0)
        first_response = maximum((rise - drift) / jump, maximum(hidden, _LEAST_RESISTANCE))
        second_response = known + maximum((rise - drift) / measured_jump, 0.0)
        # The loop's own jumps follow each other too closely to be measured so. But too small an R0 reverses them at
        # each sample, and a reversal shows R0 whatever the drift is.
        is_measured = both(has_jumped, either(known == 0, negation(is_fed_back)))
        reverses = both(has_jumped, jump * last_jump < 0, abs(last_jump) >= self._probe / 2)
        kept = where(either(reverses, self._rings()), maximum(known, (rise - last_rise) / (jump - last_jump)), known)
        resistance = where(is_measured, first_response, where(stays, second_response, kept))
        late_share = where(stays, 1 - known / second_response, late)
        self._sim.next([known, late, last_rise], [resistance, late_share, rise])
        self._sim.next([measured_jump, drift], [is_measured * jump, where(either(has_jumped, stays), drift, rise)])
        return resistance, resistance * (1 - late_share), either(resistance == 0, both(known == 0, has_jumped))

    def _rings(self) -> Signal:
        """Swings that reverse and grow, time after time. Noise does not do that, so even small ones show R0.

        They come where the resistance rises as the current tapers, as that of charge transfer does.
        """
        last_swing, streak = self._sim.state("last_swing"), self._sim.state("growing_swings")
        swing = self._jump - self._last_change
        count = where(both(swing * last_swing < 0, abs(swing) > abs(last_swing)), streak + 1, 0.0)
        self._sim.next([last_swing, streak], [swing, count])
        return count >= _RECOVERY_SAMPLES

    def _fitted_drift(self) -> Signal:
        """S. A loop at rest shows nothing of it, so a hold keeps the largest value unless that makes it lag."""
        names = ("last_drift", "products", "squares", "drift_per_ampere")
        states = last_drift, products, squares, kept = [self._sim.state(name) for name in names]
        drift, change = self._rise - self._immediate * self._jump, self._last_change
        products = where(self._samples_held, _FORGETTING * products + (drift - last_drift) * change, 0.0)
        squares = where(self._samples_held, _FORGETTING * squares + change * change, 0.0)
        fitted = products / (squares + (_TELLING_CHANGE * self._probe) ** 2)
        kept = where(self._samples_held, where(self._misses_by(_LAGGING), _RELEASE * kept, kept), 0.0)
        is_constant = both(self._jump == 0, change == 0, abs(self._current) >= self._probe)
        found = maximum(kept, where(is_constant, drift / self._current, fitted))
        self._sim.next(states, [drift, products, squares, found])
        return found

    def _side_to_keep(self, target: Signal) -> Signal:
        """Early in a hold that takes over from a charge or a discharge at its limit, the sign of that current."""
        own = sign(self._current)
        excess = own * (self._voltage - target)
        takes_over = both(excess > -_MISSED * abs(target), excess <= 2 * own * self._rise)
        return where(
            self._samples_held, where(self._samples_held < _RECOVERY_SAMPLES, self._side, 0.0), own * takes_over
        )

    def _misses_by(self, share: float) -> Signal:
        return abs(self._voltage - self._target) > share * abs(self._target)

    def next_current(self, target: Signal) -> Signal:
        error = target - self._voltage
        # A probe must stand out from the drift. Where that is steep, it cuts the whole current.
        steepness = where(error * self._current < 0, abs(self._rise) / (_STEEP * abs(target)), 0.0)
        size = maximum(self._probe, abs(self._current) * clip(steepness, _PROBED_SHARE, 1.0))
        probing = self._current + where(self.resistance, 0.0, where(error > 0, size, -size))
        late_share = 1 - self._immediate / maximum(self._with_drift, _LEAST_RESISTANCE)
        a, b = (interpolate(_LATE_SHARES, gains, late_share) for gains in (_ERROR_GAINS, _DRIFT_GAINS))
        coming_drift = self._rise + (self._with_drift - 2 * self._immediate) * self._jump
        regulated = self._current + (a * error - b * coming_drift) / self._with_drift
        # An overshoot of a sample or two relaxes by itself, while a reversed current would set the loop ringing.
        regulated = where(self._side_to_keep(target) * regulated < 0, 0.0, regulated)
        return where(self.is_probing, probing, regulated)

    def follow(self, target: Signal) -> None:
        """Takes note of the target for the next sample."""
        self._sim.next(self._side, self._side_to_keep(target))

    def has_tapered(self, following: Signal, taper: Signal) -> Signal:
        """A current that only dips, while the loop takes back an overshoot, has not."""
        is_small = both(self._peak / 2 <= taper, abs(following) <= taper)
        relaxes = both(self._misses_by(_LAGGING), self._rise / (self._target - self._voltage) > _RELAXING)
        may_grow = either(self.is_probing, relaxes, abs(following) > abs(self._current) + _UNSTEADY * taper)
        return both(is_small, negation(both(self._samples_held, may_grow)))

    def is_steady(self, following: Signal) -> Signal:
        """Whether the current that follows is the one that the target needs, and neither a probe nor a dip."""
        dips = 2 * abs(following) < maximum(abs(self._current), self._peak)
        return negation(both(self._samples_held, either(self.is_probing, dips)))

    def warn_if_unheld(
        self, subject: str, following: Signal, has_ended: Signal, taper: Signal, is_free: Signal = 1.0
    ) -> None:
        """While `is_free` is 0, a limit of the current explains an error."""
        sim, has_settled = self._sim, self._samples_held > _SETTLING_SAMPLES
        overshoots = both(self._samples_held, self._side * (self._voltage - self._target) > 0)
        sim.warn(
            both(either(both(has_settled, is_free), overshoots), self._misses_by(_MISSED)),
            f"{subject} misses its voltage by over 1 %; {_ADVICE}",
        )
        growth = sim.state("recent_growth")
        grows_by = abs(following) - abs(self._current)
        sim.next(growth, where(has_settled, maximum(grows_by, _FORGETTING * growth), 0.0))
        sim.warn(
            both(
                has_settled, has_ended, either(growth > _UNSTEADY * taper, both(is_free, self._misses_by(_OFF_AT_END)))
            ),
            f"{subject} may have ended early, as its current was ringing or noisy; {_ADVICE}",
        )

    def fail_if_lost(self, subject: str) -> None:
        is_lost = both(self._samples_held > _SETTLING_SAMPLES, self._misses_by(_LOST))
        self._sim.alarm("fail", is_lost, f"{subject} has lost control of the voltage; {_ADVICE}")
