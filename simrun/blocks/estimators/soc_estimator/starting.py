"""When the filter starts, and from which SOC."""

from simrun.blocks.core.sim import Sim
from simrun.blocks.estimators.soc_estimator.model import Model
from simrun.blocks.estimators.soc_estimator.screening import Sample
from simrun.blocks.estimators.soc_estimator.state import LEAST_VARIANCE, WIDEST_STD
from simrun.expr import Signal, clip, maximum, minimum, where
from simrun.expr.functions import both, either, negation

_OPENING_SAMPLES, OPENING_SECONDS = 4, 4.0  # to find the place in the cell's tables, and let a sensor settle
_TRIAL_SECONDS, _TRIAL_SIGMAS = 300.0, 3.0  # the RC voltages from before the start have then mostly decayed
_VAGUE_STD = 0.25  # a start that is this unsure is a mere guess
_PROOF_SECONDS, _FEWEST_OUTLIERS = 300.0, 3
_FALLBACK_SECONDS = 3600.0
BUSY = 0.1  # C
_LOWEST_GUESS, _NEARLY_FULL = 0.25, 0.95
_BEYOND_ENDS = 0.05  # SOC
_CEILING_SLACK, _CEILING_DRIFT, _UNMEASURED_CHARGE = 0.2, 0.03, 2.0  # of the charge; C; C


class Starter:
    """Decides when to start, and keeps `count`: a plain count from the SOC that the filter would fall back on.

    Opening. Each of the first few samples starts afresh from `count`, with the tables read at the latest estimate.
    That finds the right place in them, and lets a sensor settle.

    Trial. The filter opens as if it knew nothing, also with a stored SOC. Had it been told a wrong one, it would blame
    the resistances and the earlier load instead. For five minutes the outputs combine the two, or show the stored one
    alone while they disagree. If they then agree, the filter takes the stored SOC as a measurement.

    Proof. The voltage earns credit for the estimate while it agrees, up to five minutes, and spends it while it does
    not. Only a disagreement that outlasts the credit starts the filter again. `count` then goes on from the old
    estimate for an hour, so that it is still there if the voltage was at fault and recovers.
    """

    def __init__(self, sim: Sim, soc0: Signal, soc0_std: Signal, sample: Sample, soc: Signal, capacity: Signal) -> None:
        self._sim, self._sample = sim, sample
        self._opening = float(max(_OPENING_SAMPLES, round(OPENING_SECONDS / sim.dt)))
        self.count = self._last_count = sim.state("count", soc0)
        self.count_variance = sim.state("count_variance", soc0_std**2)
        self._left = sim.state("opening_samples", self._opening)
        trial = float(max(round(_TRIAL_SECONDS / sim.dt), 2 * _OPENING_SAMPLES))
        self._trial = sim.state("trial_samples", where(soc0_std < _VAGUE_STD, trial, 0.0))
        self._credit, self._fallback = sim.state("credit"), sim.state("fallback_seconds")
        self.accepts_stored = sim.state("accepts_stored")

        # An idle cell that is nearly full has truly rested. No sample under load could better that start.
        was_idle, is_idle = (abs(x) < BUSY * capacity for x in (sample.previous_current, sample.current))
        self._load_begins = both(self._left < self._opening, soc > _NEARLY_FULL, was_idle, negation(is_idle))
        self.is_opening = both(self._left > 0, sample.is_whole, negation(self._load_begins))
        self._opens_idle = both(self.is_opening, is_idle)
        self.forgets_all = either(self.is_opening, sim.first)
        self.forgets_load = either(self.forgets_all, sample.ends_gap)
        self.has_restarted = self._fallback > 0
        self._is_on_trial = both(self._trial > 0, negation(sample.is_full))

    def table_soc(self, soc: Signal) -> Signal:
        """A mere guess is kept off the ends of the tables, where resistances soar.

        So is an idle cell near empty. There the unknown past could explain any voltage, and the guess would win.
        """
        margin = where(self._left == self._opening, WIDEST_STD, 0.0)
        return clip(soc, where(self._opens_idle, WIDEST_STD, margin), 1 - margin)

    def first_soc(self) -> Signal:
        """A guess near empty is raised. Under load the soaring resistances there would seem to confirm it."""
        return maximum(self.count, self.is_opening * _LOWEST_GUESS)

    def count_on(self, counted: Signal) -> None:
        """Brings `count` up to this sample."""
        self.count = clip(self._last_count + counted, 0.0, 1.0)

    def with_stored(self, soc: Signal, variance: Signal) -> tuple[Signal, Signal, Signal]:
        """The SOC to report and its variance, and whether the filter contradicts a stored SOC."""
        gap, total = soc - self.count, variance + self.count_variance + LEAST_VARIANCE
        contradicts = both(self._is_on_trial, gap**2 > _TRIAL_SIGMAS**2 * total)
        weight = where(contradicts, 0.0, self.count_variance / total)
        combined = self.count + weight * gap, self.count_variance * (1 - weight)
        return where(self._is_on_trial, combined[0], soc), where(self._is_on_trial, combined[1], variance), contradicts

    def follow(self, model: Model, current: Signal, soc: Signal, disagrees: Signal, contradicts: Signal) -> None:
        """Sets the states for the next sample, given this one's estimate."""
        sim, sample, counted = self._sim, self._sample, model.counted(current)
        credit = minimum(self._credit + where(disagrees, -sim.dt, sample.is_whole * sim.dt), _PROOF_SECONDS)
        is_lost = credit < -(_FEWEST_OUTLIERS - 0.5) * sim.dt
        sim.next(self._credit, credit * negation(is_lost))

        trial_ends = both(self._is_on_trial, self._trial == 1)
        sim.next(self._trial, (self._trial - 1) * self._is_on_trial)
        sim.next(self.accepts_stored, accepts := both(trial_ends, negation(contradicts)))
        left = (self._left - self.is_opening) * negation(either(self._load_begins, sample.is_full, accepts))
        sim.next(self._left, where(is_lost, self._opening, left))
        waited = maximum(0.0, self._fallback - (sim.dt + sample.asleep)) * negation(accepts)
        sim.next(self._fallback, where(either(is_lost, both(trial_ends, contradicts)), _FALLBACK_SECONDS, waited))

        counts_alone = both(either(self.is_opening, self._is_on_trial, self.has_restarted), negation(sample.is_full))
        sim.next(self._last_count, where(counts_alone, self.count, soc))
        # An error of the capacity adds up over the trial, and does not average out.
        wrong_capacity = (model.doubts.capacity * counted) ** 2 * (_TRIAL_SECONDS / sim.dt)
        grown = self.count_variance + model.process_noise(current).soc + wrong_capacity
        sim.next(self.count_variance, grown * self._is_on_trial)


def soc_range(sim: Sim, sample: Sample, counted: Signal, is_starting: Signal) -> tuple[Signal, Signal]:
    """Where the filter's SOC can be. A charger or a load may take a cell a little beyond the ends of its file.

    The cell was at most full at the start, so it now holds at most that and the charge counted since. Without this
    ceiling, a voltage that reads high would keep the estimate at full while the cell is being discharged.
    """
    last = sim.state("ceiling", 1.0)
    hours = (_CEILING_DRIFT * sim.dt + _UNMEASURED_CHARGE * (sample.asleep + sample.is_gap * sim.dt)) / 3600
    raised = (last + counted + _CEILING_SLACK * abs(counted) + hours) * negation(is_starting) + is_starting
    ceiling = clip(raised + sample.is_full, 0.0, 1 + _BEYOND_ENDS)
    sim.next(last, ceiling)
    return where(is_starting, 0.0, -_BEYOND_ENDS), ceiling
