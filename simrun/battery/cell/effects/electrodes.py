"""A cell that is given by its two electrodes. Its `capacity` and `ocv` follow from them and from its `limits`.

anode potential = Un(x) - share (V - OCV)
"""

from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from simrun.battery.cell.curves import Ocv, Surface, number_or_table
from simrun.battery.cell.effect import Effect
from simrun.battery.cell.half_cells import AnyPotential, Balance, Curve, Potential
from simrun.common.errors import ParameterError
from simrun.common.parameters import Measure, Parameters
from simrun.common.trees import leaves, updated
from simrun.expr import Signal, interpolate

Charge = Annotated[float, Measure("Ah", above=0)]
Loss = Annotated[float, Measure("%", least=0, most=1)]
Points = tuple[tuple[float, ...], tuple[float, ...]]

MOST_LOSS = 0.9
_DERIVED = {"capacity": 1.0, "ocv": {"polynomial": [1.0]}}  # what stands in while the other keys are checked
_BEYOND_THE_ENDS = 0.1  # of SOC, for which the OCV table goes on
_END_SPAN = 0.01  # of SOC
_LOSSES = tuple(np.linspace(0, MOST_LOSS, 46).tolist())  # of lithium, as shares of the capacity


class Electrode(Parameters):
    """`correction` is added to `ocp`. A fit writes it, since no library curve is quite that of a real cell."""

    ocp: AnyPotential
    capacity: Charge
    correction: Potential | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        x, voltage = self.ocp.stoichiometry, self.ocp.voltage
        for place, before, after in zip(x[1:], voltage, voltage[1:]):
            if after > before:
                message = f"runs the wrong way: it rises from {before:g} to {after:g} V at stoichiometry {place:g}"
                advice = "a potential falls as the electrode fills with lithium, so list it from empty to full"
                raise ParameterError("ocp", f"{message}; {advice}", "voltage")
        return self

    def curve(self) -> Curve:
        own = Curve(np.array(self.ocp.stoichiometry), np.array(self.ocp.voltage))
        if self.correction is None:
            return own
        x = np.union1d(own.stoichiometry, self.correction.stoichiometry)
        voltage = own.at(x) + np.interp(x, self.correction.stoichiometry, self.correction.voltage)
        return Curve(x, voltage)


class NegativeElectrode(Electrode):
    share: Annotated[float | Surface, number_or_table("%")] = 0.5

    @model_validator(mode="after")
    def _check_share(self) -> Self:
        if (most := max(leaves(self.share.values if isinstance(self.share, Surface) else [*np.ravel(self.share)]))) > 1:
            raise ParameterError("share", f"is a part of the overpotential, from 0 to 1, not {most:g}")
        return self


class Lost(Parameters):
    lithium: Loss = 0.0
    negative: Loss = 0.0
    positive: Loss = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, share in vars(self).items():
            if share > MOST_LOSS:
                raise ParameterError(name, f"is over the limit of {100 * MOST_LOSS:g} %")
        return self


class Window(NamedTuple):
    """The OCV and the anode of a cell whose lithium may be a signal. x runs from `empty` to `full`."""

    negative: Points
    positive: Points
    empty: Signal
    full: Signal
    lithium: Signal  # y when x is 0
    ratio: Signal  # of the capacities, negative over positive

    def _x(self, soc: Signal) -> Signal:
        return self.empty + soc * (self.full - self.empty)

    def anode(self, soc: Signal) -> Signal:
        return interpolate(*self.negative, self._x(soc), extend=True)

    def at(self, soc: Signal) -> Signal:
        return interpolate(*self.positive, self.lithium - self.ratio * self._x(soc), extend=True) - self.anode(soc)


def _ocv_table(balance: Balance, empty: float, full: float) -> Ocv:
    """Beyond the curves it goes on with their mean slope near the end, as that of a last sliver may be anything."""
    soc = (balance.knots()[1:-1] - empty) / (full - empty)
    soc = np.trunc(1e9 * (soc[np.abs(soc - 0.5) <= 0.5 + _BEYOND_THE_ENDS] - 0.5)) / 1e9 + 0.5  # never onto a wall
    soc = np.union1d(soc, [0.0, 1.0])

    def at(soc: np.ndarray) -> np.ndarray:
        return np.maximum.accumulate(balance.ocv(empty + soc * (full - empty)))

    ends, step = soc[[0, -1]], _END_SPAN * np.array([-1, 1])
    before, after = 2 * at(ends) - at(ends - step)
    points = np.r_[ends[0] + step[0], soc, ends[1] + step[1]], np.maximum.accumulate(np.r_[before, at(soc), after])
    return Ocv.model_construct(soc=tuple(points[0].tolist()), voltage=tuple(points[1].tolist()))


class Electrodes(Parameters):
    negative: NegativeElectrode
    positive: Electrode
    lithium: Charge
    lost: Lost = Field(default_factory=Lost)
    _window: Any = None
    _after_losses: Any = None  # `empty`, `full` and `lithium` of the window, at each of _LOSSES

    def new_balance(self) -> Balance:
        negative, positive = self.negative, self.positive
        return Balance(
            negative.curve(), positive.curve(), *map(float, (negative.capacity, positive.capacity, self.lithium))
        )

    def _checked_balance(self, lowest: float, highest: float) -> Balance:
        """A new cell must reach its limits. In an aged one, an electrode may run full or empty first."""
        new = self.new_balance()
        aged = new.after(*map(float, vars(self.lost).values()))
        if np.median(new.negative.voltage) >= np.median(new.positive.voltage):
            message = "has a higher potential than the positive electrode; swap the two"
            raise ParameterError("electrodes", message, "negative", "ocp")
        for key, balance in (("lithium", new), ("lost", aged)):
            if len(balance.knots()) < 2:
                least, most = balance.room()
                cause = f"more than fits: the two hold {most:.4g}" if balance.lithium > least else f"under {least:.4g}"
                raise ParameterError("electrodes", f"the lithium, {balance.lithium:.4g} Ah, is {cause} Ah", key)
        ends = new.knots()[[0, -1]]
        for key, limit, x, sign in zip(("min", "max"), (lowest, highest), ends, (-1, 1)):
            if sign * (limit - (reached := new.ocv(x))) > 1e-9:
                is_negative = x in new.negative.stoichiometry[[0, -1]]
                cause = f"{'negative' if is_negative else 'positive'} electrode is "
                cause += "full" if is_negative == (sign > 0) else "empty"
                advice = "change this limit, or the lithium and the capacities under electrodes"
                message = f"the OCV never reaches {limit:g} V: the {cause} at {reached:.4g} V; {advice}"
                raise ParameterError("limits", message, key)
        return aged.with_walls()

    def derived(self, lowest: float, highest: float) -> dict[str, Any]:
        """The cell's keys that follow from these limits."""
        balance = self._checked_balance(lowest, highest)
        empty, full = balance.window(lowest, highest).tolist()
        if not full > empty:
            raise ParameterError("limits", "leave no charge between them; min must be below max")
        capacity = (full - empty) * balance.negative_capacity
        ocv = _ocv_table(balance, empty, full)

        least = balance.room()[0] + _BEYOND_THE_ENDS * capacity
        left = [balance._replace(lithium=max(balance.lithium - loss * capacity, least)) for loss in _LOSSES]
        columns = np.array([[*each.window(lowest, highest), each.y(0.0)] for each in left]).T
        curves: Any = (tuple(tuple(values.tolist()) for values in curve) for curve in balance[:2])
        window = dict(zip(Window._fields, [*curves, *columns[:, 0].tolist()]))
        window["ratio"] = balance.negative_capacity / balance.positive_capacity
        electrodes = updated(self, _window=window, _after_losses=tuple(map(tuple, columns.tolist())))
        return {"capacity": capacity, "ocv": ocv, "electrodes": electrodes}

    @property
    def window(self) -> Window:
        return Window(**self._window)

    def without_lithium(self, loss: Signal) -> Self:
        """`loss` is a share of the capacity that the cell has now."""
        moved = (interpolate(_LOSSES, values, loss) for values in self._after_losses)
        return updated(self, _window=self._window | dict(zip(("empty", "full", "lithium"), moved)))


class HalfCells(Effect):
    class Keys(Parameters):
        electrodes: Electrodes | None = None

        @model_validator(mode="wrap")
        @classmethod
        def _with_derived_keys(cls, raw: Any, validate: Any) -> Any:
            if not isinstance(raw, dict) or raw.get("electrodes") is None:
                return validate(raw)
            for key in _DERIVED:
                if key in raw:
                    raise ParameterError(key, "follows from electrodes and limits; leave it out")
            cell = validate(raw | _DERIVED)
            if cell.limits is None or isinstance(cell.limits.min, tuple) or isinstance(cell.limits.max, tuple):
                raise ParameterError("limits", "a cell with electrodes needs one min and one max, to define its SOC")
            return updated(cell, **cell.electrodes.derived(float(cell.limits.min), float(cell.limits.max)))
