"""The battery's temperature: from a sensor that works, and on the scale that the file's other columns show."""

from dataclasses import replace

import numpy as np

from simrun.logs.notation.headers import sums_up_temperatures
from simrun.logs.notation.units import ZERO_CELSIUS, converted
from simrun.logs.notes import Likewise, Notes
from simrun.logs.roles.columns import Columns
from simrun.logs.signals.channels import read_signal
from simrun.logs.signals.sentinels import is_dead
from simrun.logs.signals.signal import LeftOut, Signal
from simrun.logs.statistics import is_whole, sample_of
from simrun.logs.time.clock import Clock

_ROLE = "temperature"
_POSSIBLE = (-100, 200)  # degC
_HIGHEST_USUAL, _HIGHEST_USUAL_IN_A_VEHICLE = 65, 45  # degC, as a median
_CONTRADICTION = 15  # K above the highest or the mean of all probes
_BELOW_THE_HIGHEST, _ABOVE_THE_MEAN = 10, 5  # K: where one probe lies, nine times in ten
_STEP_OF_OFFSETS = 10  # K


def read_temperature(columns: Columns, clock: Clock, is_vehicle: bool) -> Signal | LeftOut:
    """The stated column, or else the best whose sensor works."""
    is_stated = _ROLE in columns.options.columns
    choices = [columns.of_role[_ROLE]] if is_stated else [[column] for column in columns.candidates[_ROLE]]
    passed_over: Notes = ()
    for choice in choices:
        chosen = columns.using(_ROLE, choice)
        signal = read_signal(chosen, _ROLE, clock)
        if isinstance(signal, Signal):
            signal = _judged(chosen, clock, signal, len(choices) == 1 and not is_stated, is_vehicle)
        if isinstance(signal, Signal):
            return replace(signal, notes=passed_over + signal.notes + chosen.doubts(_ROLE))
        passed_over += signal.notes
    return LeftOut(passed_over)


def _judged(columns: Columns, clock: Clock, signal: Signal, is_only_one: bool, is_vehicle: bool) -> Signal | LeftOut:
    name, written, options = signal.source, columns.raw(columns.of_role[_ROLE][0]), columns.options

    def faulty(topic: str, fault: str, remedy: str, is_kept: bool) -> Signal | LeftOut:
        if is_kept or _ROLE in options.columns:
            return signal.noted(f"'{name}' {fault}")
        return LeftOut((Likewise(topic, name, f"'{name}' {fault}, so it was left out; {remedy}"),))

    if is_only_one and not np.any(written[~np.isnan(written)]):
        return signal.noted(f"'{name}' is 0 throughout, and was used. Check that its sensor was connected")
    if is_dead(written, _ROLE):
        fault = f"is {np.nanmax(written):g} throughout, as from a sensor that is not connected"
        return faulty("dead thermometer", fault, "state it in columns to keep it", is_kept=False)
    if not _POSSIBLE[0] < np.median(signal.values) < _POSSIBLE[1]:
        fault = f"is about {np.nanmedian(written):.5g}, which is no battery's temperature"
        remedy = "state its unit, as in units: {temperature: 0.1 degC}"
        return faulty("impossible temperature", fault, remedy, is_kept=_ROLE in options.units)
    if _ROLE in options.units:
        return signal
    if (summary := _summary(columns, clock)) and (checked := _checked_against(signal, summary)):
        return checked
    return signal.noted(*_doubts_of_scale(signal, written, is_vehicle))


def _summary(columns: Columns, clock: Clock) -> Signal | None:
    """The highest or the mean of the battery's temperatures, if another column gives it."""
    candidates = [column for column, header in enumerate(columns.sheet.headers) if sums_up_temperatures(header)]
    if set(candidates) & set(columns.of_role[_ROLE]):
        return None
    for column in candidates:
        other = columns.using(_ROLE, [column])
        if isinstance(other.written[column].numbers, np.ndarray) and not is_dead(other.raw(column), _ROLE):
            return signal if isinstance(signal := read_signal(other, _ROLE, clock), Signal) else None
    return None


def _checked_against(signal: Signal, summary: Signal) -> Signal | None:
    """No probe is far above the highest or the mean. On a CAN bus, 40 or 50 is added so that a byte can hold frost."""
    probe, reference = sample_of(signal.values.reshape(len(signal.values), -1)[:, 0]), sample_of(summary.values)
    if (excess := float(np.median(probe - reference))) < _CONTRADICTION:
        return None
    offset = _STEP_OF_OFFSETS * np.ceil((excess - _ABOVE_THE_MEAN / 2) / _STEP_OF_OFFSETS)
    found = f"'{signal.source}' is about {excess:.0f} above '{summary.source}'"
    fitting = {}
    for unit in (f"degc-{offset:g}", *(() if signal.has_unit else ("degf",))):
        low, high = np.percentile(difference := converted(probe, _ROLE, unit) - reference, [5, 95])
        if low >= -_BELOW_THE_HIGHEST and high <= _ABOVE_THE_MEAN:
            fitting[unit] = difference.std()
    if not fitting:
        return signal.noted(f"{found}, so one has another scale; state its unit, as in units: {{{_ROLE}: degC - 40}}")
    unit = min(fitting, key=fitting.__getitem__)
    done = "it was read in degF" if unit == "degf" else f"an offset of {offset:g} was taken off"
    note = f"{found}, so {done}; state units: {{{_ROLE}: degC}} to keep it"
    return signal.mended(converted(signal.values, _ROLE, unit), note)


def _doubts_of_scale(signal: Signal, written: np.ndarray, is_vehicle: bool) -> Notes:
    middle, celsius = float(np.nanmedian(sample_of(written))), float(np.median(sample_of(signal.values)))
    advice = f"state its unit if that is wrong, as in units: {{{_ROLE}: %s}}"
    if is_vehicle and celsius > _HIGHEST_USUAL_IN_A_VEHICLE:
        found = f"'{signal.source}' is about {celsius:.4g} degC, which is hot for a pack, and it may carry an offset"
        return (f"{found}; it was left as it is: {advice % 'degC - 40'} or degF",)
    is_kelvin = middle - celsius > ZERO_CELSIUS / 2
    if signal.has_unit or not ((is_kelvin and is_whole(written)) or celsius > _HIGHEST_USUAL):
        return ()
    read_as, other = ("K", advice % "0.1 degC") if is_kelvin else ("degC", f"{advice % 'degF'} or degC - 40")
    return (f"'{signal.source}' is about {middle:.4g} and has no unit; it was read in {read_as}: {other}",)
