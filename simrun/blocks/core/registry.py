"""Finding block types: the built-in ones, installed plugins, and plugin files that the user names."""

import importlib
import importlib.util
import inspect
import sys
import traceback
import zlib
from collections.abc import Iterable, Iterator, Mapping
from functools import cache, cached_property
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from simrun.blocks.core.protocol import Block
from simrun.common import limits
from simrun.common.errors import InputError, Place, Problem
from simrun.common.files import read_bytes
from simrun.common.parameters import Stored

PLUGIN_MODULE_PREFIX = "simrun_plugin_"

# Each family's title, and its modules within simrun.blocks.
FAMILIES = {
    "Sources": ("general.sources", "general.waveforms", "batteries.profiles"),
    "Measured data": ("general.from_file", "batteries.cell_log"),
    "Arithmetic and logic": ("general.arithmetic", "general.charts"),
    "Nonlinearities and tables": ("general.nonlinear",),
    "Dynamics": ("general.linear", "general.systems"),
    "Control": (
        "general.control",
        "general.kalman_filter",
        "batteries.charger",
        "batteries.protocol",
        "batteries.loads",
        "batteries.vehicle",
    ),
    "Sensors": ("general.sensors",),
    "Vectors": ("general.vectors",),
    "Batteries": ("batteries.battery", "batteries.pack", "estimators.counter"),
    "Observers": ("estimators.observers",),
    "Kalman filters": ("estimators.kalman",),
    "The recommended estimator": ("estimators.soc_estimator.block",),
    "Online identification": ("estimators.adaptive",),
    "Estimation with no laboratory data": ("estimators.joint",),
    "Battery management": ("bms.limits", "bms.gauges", "bms.protection"),
    "Sinks": ("general.sinks",),
}


def blocks_in(module: ModuleType) -> dict[str, type[Block]]:
    """The module's own public Block classes that have something to compute."""
    return {
        found.type_name(): found
        for name, found in vars(module).items()
        if inspect.isclass(found) and issubclass(found, Block) and found.__module__ == module.__name__
        if not name.startswith("_") and not inspect.isabstract(found) and found.equations is not Block.equations
    }


@cache
def family(title: str) -> dict[str, type[Block]]:
    modules = (importlib.import_module(f"simrun.blocks.{name}") for name in FAMILIES[title])
    return {name: block for module in modules for name, block in blocks_in(module).items()}


@cache
def stored_parameters() -> dict[str, Stored]:
    """By name, the parameters of the built-in blocks that may be kept in a file of their own."""
    blocks = (block for title in FAMILIES for block in family(title).values())
    return {name: stored for block in blocks for name, stored in block.stored_fields().items()}


class PluginFile(NamedTuple):
    """`source` is what was run, whatever has happened to the file since."""

    path: Path
    source: bytes
    module: ModuleType

    @property
    def is_python(self) -> bool:
        return not _is_fmu(self.path)


def _is_fmu(path: Path) -> bool:
    return path.suffix.lower() == ".fmu"


def _module_from_fmu(name: str, path: Path, archive: bytes) -> ModuleType:
    try:
        block = importlib.import_module("simrun.blocks.fmi.block").block_type(path.stem, archive, name)
    except InputError as error:
        raise InputError(Problem(str(error), Place(str(path)))) from error
    module = sys.modules[name] = ModuleType(name)
    setattr(module, block.__name__, block)
    return module


def module_from_source(path: Path, source: bytes) -> ModuleType:
    """Compiled each time: cached bytecode would miss an edit made within the same second."""
    name = f"{PLUGIN_MODULE_PREFIX}{zlib.crc32(bytes(path.absolute()))}"
    if _is_fmu(path):
        return _module_from_fmu(name, path, source)
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec
    module = sys.modules[name] = importlib.util.module_from_spec(spec)  # where pydantic and dataclasses look for it
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    except Exception as error:
        sys.modules.pop(name, None)
        place = place_in_user_code(error) or Place(str(path), getattr(error, "lineno", None))
        raise InputError(Problem(f"the plugin failed to load: {type(error).__name__}: {error}", place)) from error
    return module


def _load_file(path: Path) -> PluginFile:
    if not path.is_file() or not (_is_fmu(path) or importlib.util.spec_from_file_location("plugin", path)):
        raise InputError(f"no plugin '{path}': it must be a Python file ending in .py, or an FMU ending in .fmu")
    source = read_bytes(path, limits.FMU_BYTES, "a plugin cannot be larger")
    return PluginFile(path, source, module_from_source(path, source))


def place_in_user_code(error: BaseException) -> Place | None:
    """The innermost line of a traceback that is not in simrun or one of its dependencies."""
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        package = frame.f_globals.get("__name__", "").split(".")[0]
        if package not in {"simrun", "numpy", "scipy", "pydantic", *sys.stdlib_module_names}:
            return Place(frame.f_code.co_filename, line)
    return None


class Registry(Mapping[str, type[Block]]):
    """Block types by name. A plugin is a Python file, an FMU or a Block class."""

    def __init__(self, plugins: Iterable[str | Path | type[Block]] = ()) -> None:
        self.plugins = tuple(plugins)
        self._types = {name: block for title in FAMILIES for name, block in family(title).items()}
        self.files: list[PluginFile] = []
        self.plugin_types: list[type[Block]] = []
        for plugin in self.plugins:
            self._add(plugin)

    def _add(self, plugin: str | Path | type[Block]) -> None:
        if isinstance(plugin, type):
            found = {plugin.type_name(): plugin}
        else:
            self.files.append(_load_file(Path(plugin)))
            found = blocks_in(self.files[-1].module)
        if not found:
            raise InputError(f"the plugin '{plugin}' defines no subclass of Block with an equations method")
        if taken := found.keys() & self._types.keys():
            what = "class" if isinstance(plugin, type) or self.files[-1].is_python else "file"
            raise InputError(f"the plugin '{plugin}' defines '{min(taken)}', which exists; rename the {what}")
        self._types |= found
        self.plugin_types += found.values()

    def with_block(self, block: type[Block]) -> "Registry":
        """A copy with one more type, for which no plugin file is run again."""
        wider = Registry()
        wider.plugins, wider._types = (*self.plugins, block), dict(self._types)
        wider.files, wider.plugin_types = list(self.files), list(self.plugin_types)
        wider._add(block)
        return wider

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Registry, (self.plugins,)

    @cached_property
    def _installed(self) -> dict[str, type[Block]]:
        """Read only when a type is not otherwise known, because scanning installed packages is slow."""
        from importlib.metadata import entry_points

        types: dict[str, type[Block]] = {}
        for entry in entry_points(group="simrun.blocks"):
            try:
                loaded = entry.load()
                if isinstance(loaded, ModuleType):
                    types |= blocks_in(loaded)
                elif issubclass(loaded, Block):
                    types[entry.name] = loaded
            except Exception as error:
                raise InputError(f"the installed plugin '{entry.value}' failed to load: {error}") from error
        return types

    def __getitem__(self, name: str) -> type[Block]:
        return self._types[name] if name in self._types else self._installed[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._installed | self._types)

    def __len__(self) -> int:
        return len(self._installed | self._types)
