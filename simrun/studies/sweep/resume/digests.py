"""A digest of values and of a user's classes as they are in memory, which is the same in every process.

A pickle would not do: it holds a class by its name alone, and its bytes vary with caches and with the order of sets.
"""

import dis
import hashlib
import inspect
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from pydantic import BaseModel

from simrun.blocks.core.registry import PLUGIN_MODULE_PREFIX
from simrun.common.files import relative_path
from simrun.common.trees import leaves
from simrun.logs.series import Series
from simrun.studies.sweep.resume.source_files import is_installed, is_provided

_DEEPEST = 100


def _is_users(module: str | None) -> bool:
    if module == "__main__" or module is None:
        return True
    return not is_provided(module) and not is_installed(getattr(sys.modules.get(module), "__file__", None) or "")


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


class Digester:
    """`modules` collects the names of the modules that the code it has seen comes from or uses."""

    def __init__(self) -> None:
        self.modules: set[str] = set()
        self._seen: dict[int, tuple[Any, str]] = {}  # holding each value keeps its id from being used again

    def __call__(self, value: Any, depth: int = 0) -> str:
        if isinstance(value, str | bytes | int | float | complex | None):
            return repr(float(value) if isinstance(value, float) else value)
        if id(value) not in self._seen and depth < _DEEPEST:
            self._seen[id(value)] = value, "itself"
            parts = [self(part, depth + 1) for part in self._parts(value)]
            text = "\0".join(sorted(parts) if isinstance(value, set | frozenset) else parts)
            self._seen[id(value)] = value, hashlib.sha256(text.encode(errors="replace")).hexdigest()
        return self._seen.get(id(value), (None, "too deep"))[1]

    def _parts(self, value: Any) -> list[Any]:
        match value:
            case dict():
                return list(value.items())
            case list() | tuple() | set() | frozenset():
                return list(value)
            case Path():
                return [relative_path(value, Path())]
            case np.ndarray() if not value.dtype.hasobject:
                return [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
            case Series():
                return [value.time, value.values, value.repeats, value.delay]
            case BaseModel():
                logs = [leaf for leaf in leaves(value.__pydantic_private__) if isinstance(leaf, Series)]
                return [type(value), *(getattr(value, name) for name in type(value).model_fields), *logs]
            case ModuleType():
                self.modules.add(value.__name__)
                return []
            case CodeType():
                return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
            case property():
                return [value.fget]
            case cached_property():
                return [value.func]
            case type() | FunctionType():
                self.modules.add(value.__module__ or "")
                if not _is_users(value.__module__):
                    return [value.__module__, value.__qualname__, getattr(value, "__wrapped__", None)]
                return self._class_parts(value) if isinstance(value, type) else self._function_parts(value)
        if (wrapped := inspect.getattr_static(value, "__wrapped__", None)) is not None:
            return [value.__wrapped__ if inspect.ismemberdescriptor(wrapped) else wrapped]
        try:
            reduced = value.__reduce_ex__(4)
        except Exception:  # a lock, an open file or the like
            return [type(value)]
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]

    def _class_parts(self, cls: type) -> list[Any]:
        own = {
            name: member
            for name, member in vars(cls).items()
            if isinstance(member, FunctionType) or not name.startswith(("__", "_abc_", "model_"))
        }
        fields = cls.model_fields if issubclass(cls, BaseModel) else {}
        defaults = {name: (field.default, field.default_factory) for name, field in fields.items()}
        return [cls.__name__, cls.__bases__, own, defaults]

    def _function_parts(self, function: FunctionType) -> list[Any]:
        steps = [step for code in _codes(function.__code__) for step in dis.get_instructions(code)]
        self.modules |= {step.argval for step in steps if step.opname == "IMPORT_NAME"}
        names = (step.argval for step in steps if step.opname == "LOAD_GLOBAL")
        used = {name: function.__globals__[name] for name in names if name in function.__globals__}
        if (function.__module__ or "").startswith(PLUGIN_MODULE_PREFIX):
            # Its source is compared too, so these could add only what must not count, such as a process id.
            used = {name: found for name, found in used.items() if not isinstance(found, str | int | None)}
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or ()):
            with suppress(ValueError):  # not yet assigned
                used[name] = cell.cell_contents
        attributes = [step.argval for step in steps if step.opname in ("LOAD_ATTR", "LOAD_METHOD")]
        modules = [vars(found) for found in used.values() if inspect.ismodule(found) and _is_users(found.__name__)]
        taken = [module[name] for module in modules for name in attributes if name in module]
        return [function.__code__, function.__defaults__, function.__kwdefaults__, used, taken]
