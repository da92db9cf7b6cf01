"""What the rows of a sweep depend on, so that it is resumed only as the same sweep."""

import hashlib
import importlib.metadata
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import scipy

from simrun.blocks.core.protocol import Block
from simrun.blocks.core.registry import PLUGIN_MODULE_PREFIX
from simrun.common.errors import InputError
from simrun.common.files import LIBRARY, checksum, relative_path
from simrun.common.version import __version__
from simrun.studies.sweep.inputs import files_of, texts_within
from simrun.studies.sweep.plans import Plan
from simrun.studies.sweep.resume.digests import Digester
from simrun.studies.sweep.resume.source_files import imported_by, is_installed, is_provided, source_files


@cache
def _own_digest() -> str:
    """Of the code and the library, which can change with no new version number."""
    files = sorted(file for file in LIBRARY.parent.rglob("*") if file.suffix in (".py", ".yaml", ".csv"))
    return Digester()([__version__, *map(_checksum, files)])


def _checksum(file: Path) -> str:
    try:
        return checksum(file)
    except OSError:
        return "unreadable"


def _plugin_types(plan: Plan) -> Iterator[type[Block]]:
    """The types that the user gave, and the installed ones that a run may use."""
    registry = plan.loader.registry
    yield from registry.plugin_types
    types = [type(placed.block) for placed in plan.base.blocks.values()]
    with suppress(InputError):
        types += [registry[text] for text in texts_within(plan.axes) if text.isidentifier() and text in registry]
    yield from (found for found in types if not is_provided(found.__module__))


def _plugin_parts(plan: Plan) -> dict[str, str]:
    digest, types, files = Digester(), list(_plugin_types(plan)), plan.loader.registry.files
    parts = {relative_path(file.path, Path()): hashlib.sha256(file.source).hexdigest() for file in files}
    parts |= {f"the block type '{found.type_name()}'": digest(found) for found in types}
    # A script is left out: it is edited to pass resume=True, and its classes are compared as they are in memory.
    used = sorted(name for name in digest.modules if name and not name.startswith(("__main__", PLUGIN_MODULE_PREFIX)))
    own_packages = {found.__module__.partition(".")[0] for found in types}
    sources = source_files(used, own_packages, Path())
    for file in (file for file in files if file.is_python):
        sources |= source_files(imported_by(file.source), own_packages, file.path.parent)
    for name, source in sources.items():
        parts[f"the module {name}"] = _checksum(source)
        if is_installed(source) and "." not in name:
            with suppress(importlib.metadata.PackageNotFoundError):
                parts[f"the version of {name}"] = importlib.metadata.version(name)
    return parts


def fingerprint(plan: Plan, engine: str) -> dict[str, str]:
    """A digest of each thing that would change a row, by the name to show. The number of runs is not among them."""
    base = plan.base
    documents = [base.document, *(s.written.inside.document for s in base.subsystems.values() if s.written.inside)]
    blocks = {path: placed.block for path, placed in base.blocks.items()}
    return {
        "simrun": _own_digest(),
        "NumPy or SciPy": f"{np.__version__} {scipy.__version__}",
        **{relative_path(file, Path()): _checksum(file) for file in files_of(plan) if not file.is_relative_to(LIBRARY)},
        **_plugin_parts(plan),
        "the options": Digester()([engine, plan.overrides]),
        # As it is in memory, since a file may have been edited between loading it and starting the sweep.
        "the diagram": Digester()([[document.sections for document in documents], blocks, plan.axes]),
    }
