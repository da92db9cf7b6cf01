"""Building an FMU's shared libraries: for this machine, and with Zig for the other usual ones."""

import importlib.util
import struct
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from simrun.blocks.fmi.library import fmpy
from simrun.common.errors import InputError
from simrun.export.c.verification import compiler, optimisation, run_in
from simrun.export.fmu.wrapper import headers

_FLAGS = ("-std=c99", "-ffp-contract=off", "-shared", "-fvisibility=hidden")
_ENDINGS = {"linux": ".so", "windows": ".dll", "darwin": ".dylib"}
_PAGE_BITS = 14


class Platform(NamedTuple):
    architecture: str
    system: str

    def folder(self, version: int) -> str:
        if version == 3:
            return f"{self.architecture}-{self.system}"
        return self.system.replace("windows", "win") + ("32" if self.architecture == "x86" else "64")


_ZIG_TARGETS = {
    Platform("x86_64", "linux"): "x86_64-linux-gnu.2.17",
    Platform("x86_64", "windows"): "x86_64-windows-gnu",
    Platform("x86_64", "darwin"): "x86_64-macos",
    Platform("aarch64", "darwin"): "aarch64-macos",
}


def has_zig() -> bool:
    return importlib.util.find_spec("ziglang") is not None


def _compilers(version: int) -> dict[Platform, list[str]]:
    here, zig = Platform(fmpy().architecture, fmpy().system), [sys.executable, "-m", "ziglang", "cc", "-s"]
    if not has_zig():
        try:
            return {here: compiler("an FMU")}
        except InputError as error:
            raise InputError(f"{error}, or install the extra 'cross'") from error
    found = {platform: [*zig, "-target", target] for platform, target in _ZIG_TARGETS.items()}
    if here in found:
        return found
    # FMI 2 has one folder for all 64-bit Linux machines.
    return {there: found[there] for there in found if there.folder(version) != here.folder(version)} | {here: zig}


def _universal(libraries: Sequence[bytes]) -> bytes:
    """One macOS library for several processors: a table of the parts, each of which starts on a page."""
    page = 1 << _PAGE_BITS
    table, parts = struct.pack(">II", 0xCAFEBABE, len(libraries)), b""
    for library in libraries:
        parts += bytes(-len(parts) % page)
        processor = struct.unpack_from("<II", library, 4)
        table += struct.pack(">5I", *processor, page + len(parts), len(library), _PAGE_BITS)
        parts += library
    return table.ljust(page, b"\0") + parts


def binaries(folder: Path, c_files: Sequence[str], identifier: str, version: int) -> Iterator[tuple[str, bytes]]:
    """Builds the files in `folder`. Gives each library with its name in the archive."""
    compilers, flags = _compilers(version), [*_FLAGS, *optimisation(folder, c_files)]

    def build(platform: Platform) -> bytes:
        library = Path(platform.folder(3), identifier + _ENDINGS[platform.system])
        (folder / library.parent).mkdir()
        for_unix = [] if platform.system == "windows" else ["-fPIC", "-lm"]
        run_in(folder, *compilers[platform], *flags, "-I", headers(), *c_files, *for_unix, "-o", library)
        return (folder / library).read_bytes()

    by_name: dict[str, list[bytes]] = {}
    with ThreadPoolExecutor() as pool:
        for platform, library in zip(compilers, pool.map(build, compilers)):
            name = f"binaries/{platform.folder(version)}/{identifier}{_ENDINGS[platform.system]}"
            by_name.setdefault(name, []).append(library)
    for name, libraries in by_name.items():
        yield name, libraries[0] if len(libraries) == 1 else _universal(libraries)
