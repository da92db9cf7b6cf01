"""Finding the files that a user's Python code imports, without running any of it."""

import ast
import importlib.util
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib.machinery import PathFinder
from pathlib import Path


def is_provided(module: str) -> bool:
    """Whether it is part of Python or of simrun."""
    return module.partition(".")[0] in {"simrun", *sys.stdlib_module_names}


def is_installed(file: str | Path) -> bool:
    return bool({"site-packages", "dist-packages"} & set(Path(file).parts))


def _located(module: str, beside: Path) -> Iterator[tuple[str, Path]]:
    """The name and the file of a module, and of each package around it."""
    name, *inner = module.split(".")
    try:
        spec = importlib.util.find_spec(name) or PathFinder.find_spec(name, [str(beside)])
    except (ImportError, ValueError):
        return
    while spec:
        if spec.has_location and spec.origin:
            yield name, Path(spec.origin)
        if not inner or not spec.submodule_search_locations:
            return
        name = f"{name}.{inner[0]}"
        spec = PathFinder.find_spec(inner.pop(0), list(spec.submodule_search_locations))


def imported_by(source: bytes, package: str = "") -> Iterator[str]:
    """Also those inside functions. A name that is taken from a module is listed too, as it may be a submodule."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                parent = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{parent}.{alias.name}" for alias in node.names)


def source_files(modules: Iterable[str], own_packages: set[str], beside: Path) -> dict[str, Path]:
    """The files of these modules and of all that they import. An installed library is not followed inside."""
    found: dict[str, Path] = {}
    wanted = list(modules)
    for module in wanted:
        for name, file in () if is_provided(module) else _located(module, beside):
            if name in found or not file.is_file():
                continue
            found[name] = file
            if file.suffix == ".py" and (not is_installed(file) or name.partition(".")[0] in own_packages):
                package = name if file.stem == "__init__" else name.rpartition(".")[0]
                with suppress(OSError, SyntaxError, ValueError):
                    wanted += imported_by(file.read_bytes(), package)
    return found
