"""The signals as a log gives them: with a current that is positive when charging, and one count of the charge."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from simrun.logs.notes import Notes
from simrun.logs.roles.columns import Columns
from simrun.logs.signals.counters import Counters, net_charge
from simrun.logs.signals.current import doubts_of_size
from simrun.logs.signals.derived_current import derived_current
from simrun.logs.signals.reading import Measured
from simrun.logs.signals.sign import charge_positive
from simrun.logs.signals.signal import LeftOut, Signal
from simrun.logs.time.clock import Clock


@dataclass(frozen=True, eq=False)
class Settled:
    signals: Mapping[str, Signal]
    sign_in_file: str | None = None
    notes: Notes = ()


def settled(columns: Columns, clock: Clock, measured: Measured, counters: Counters) -> Settled:
    stated = columns.options.columns
    signals = {
        role: x for role, x in measured.signals.items() if role not in ("charged", "discharged") or role in stated
    }
    current = signals.get("current") or derived_current(columns, clock, measured.values("voltage"), counters)
    if isinstance(current, LeftOut):
        return Settled(signals, notes=current.notes)
    if current.values.ndim > 1:
        is_reversed = columns.options.sign == "discharge-positive"
        return Settled(signals | {"current": current.mended(0.0 - current.values) if is_reversed else current})
    notes = doubts_of_size(columns, current, measured.response) if "current" in signals else current.notes
    signed = charge_positive(columns, clock, current.values, measured, counters)
    signals["current"] = replace(current, values=signed.current)
    if isinstance(charge := net_charge(columns, counters, clock, signed.current), Signal):
        signals["charge"] = charge
    elif "charge" not in stated:
        signals.pop("charge", None)
    return Settled(signals, signed.in_file, notes + signed.notes + charge.notes)
