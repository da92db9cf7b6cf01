"""One running copy of an FMU."""

import contextlib
import ctypes
import io
import shutil
import tempfile
import threading
import weakref
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np

from simrun.blocks.fmi.library import fmpy
from simrun.blocks.fmi.model import Model, Variable
from simrun.common.errors import SimrunError

_WARNING, _DISCARD = 1, 2  # FMI statuses
_MESSAGES_SHOWN = 3

Values = Mapping[Variable, Sequence[Any] | np.ndarray]


class FmuError(SimrunError):
    pass


def _instantiated(model: Model, folder: str, messages: list[str]) -> Any:
    def log(*arguments: Any) -> None:
        *_, status, _, message = arguments
        if status >= _WARNING:
            messages[:] = [*messages, (message or b"").decode(errors="replace")][-_MESSAGES_SHOWN:]

    library = fmpy()
    library.extract(io.BytesIO(model.archive), folder)
    described = library.read_model_description(folder, validate=False)
    # FMPy changes the folder while it loads the binary, and stays there if that fails.
    with contextlib.chdir("."):
        return library.simulation.instantiate_fmu(folder, described, logger=log)


def _free(fmu: Any, in_call: "threading.RLock") -> None:
    """At the program's exit another thread may be within a long step, and would crash if the binary were unloaded."""
    if in_call.acquire(blocking=False):
        try:
            fmu.freeInstance()
        finally:
            in_call.release()


class Instance:
    """Each has its own unpacked files, since some binaries allow only one instance in a process.

    It stays in its initialisation until the first `advance`.
    """

    def __init__(self, model: Model, parameters: Values, stop: float) -> None:
        self._model, self._stop, self._has_started = model, stop, False
        self._messages: list[str] = []
        self._in_call = threading.RLock()
        self._resources = contextlib.ExitStack()
        self.close = weakref.finalize(self, self._resources.close)
        folder = tempfile.mkdtemp(prefix="simrun-fmu-")
        self._resources.callback(shutil.rmtree, folder, ignore_errors=True)
        with self._explained():
            self._fmu = _instantiated(model, folder, self._messages)
            self._resources.callback(_free, self._fmu, self._in_call)
        with self._explained():
            if structure := {variable: x for variable, x in parameters.items() if variable.is_structural}:
                self._fmu.enterConfigurationMode()
                self.set(structure)
                self._fmu.exitConfigurationMode()
            self.set({variable: x for variable, x in parameters.items() if not variable.is_structural})
            if model.version == 2:
                self._fmu.setupExperiment(startTime=0.0, stopTime=stop)
                self._fmu.enterInitializationMode()
            else:
                self._fmu.enterInitializationMode(startTime=0.0, stopTime=stop)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            with self._in_call:
                yield
        except Exception as error:  # FMPy raises plain exceptions
            self._has_started = False
            raise FmuError("; ".join(self._messages) or str(error)) from error

    def _accessor(self, verb: str, variable: Variable) -> Any:
        enumeration = "Integer" if self._model.version == 2 else "Int64"
        return getattr(self._fmu, verb + variable.type.replace("Enumeration", enumeration))

    def set(self, values: Values) -> None:
        with self._explained():
            for variable, given in values.items():
                convert = float if variable.is_real else {"Boolean": bool, "String": str}.get(variable.type)
                entries = [convert(x) if convert else _whole(variable, x) for x in given]
                self._accessor("set", variable)(variable.references, entries)

    def start(self) -> None:
        with self._explained():
            self._fmu.exitInitializationMode()
        self._has_started = True

    def terminate(self) -> None:
        """Lets the FMU finish its own files, unless it has failed."""
        if self._has_started:
            with contextlib.suppress(FmuError), self._explained():
                self._fmu.terminate()
        self.close()

    def advance(self, time: float, length: float) -> bool:
        """Returns whether the FMU asks to end the simulation."""
        if not self._has_started:
            self.start()
        length = min(length, self._stop - time)  # 0.2 + 0.1 is past 0.3
        with self._explained():
            return self._step_2(time, length) if self._model.version == 2 else self._step_3(time, length)

    def _step_2(self, time: float, length: float) -> bool:
        try:
            self._fmu.doStep(time, length)
        except fmpy().fmi1.FMICallException as error:
            if error.status != _DISCARD:
                raise
            return self._ends_after_discard(self._fmu.getBooleanStatus(fmpy().fmi2.fmi2Terminated))
        return False

    def _step_3(self, time: float, length: float) -> bool:
        """FMPy's own `doStep` loses the wish to end when the step is also discarded."""
        has_event, ends, is_early, reached = ctypes.c_bool(), ctypes.c_bool(), ctypes.c_bool(), ctypes.c_double()
        answers = [ctypes.byref(answer) for answer in (has_event, ends, is_early, reached)]
        try:
            self._fmu.fmi3DoStep(self._fmu.component, time, length, True, *answers)
        except fmpy().fmi1.FMICallException as error:
            if error.status != _DISCARD:
                raise
            return self._ends_after_discard(ends.value)
        return ends.value

    def _ends_after_discard(self, asks_to_end: bool) -> bool:
        if not asks_to_end:
            self._messages.append("the FMU could not complete its step; try a shorter `period`")
            raise FmuError
        return True

    def outputs(self) -> dict[Variable, np.ndarray]:
        with self._explained():
            return {
                port: np.array(
                    self._accessor("get", port)(port.references, *[port.size] * (self._model.version == 3)), float
                )
                for port in self._model.outputs
            }


def _whole(variable: Variable, value: float) -> int:
    """Ctypes would wrap a number that does not fit, without a word."""
    kind = np.iinfo("int32" if variable.type in ("Integer", "Enumeration") else variable.type.lower())
    if not kind.min <= round(value) <= kind.max:
        raise ValueError(f"{value:g} does not fit into '{variable.name}', which is of the type {variable.type}")
    return round(value)
