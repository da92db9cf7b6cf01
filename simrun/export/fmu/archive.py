"""Putting an FMU together, and replaying a diagram's signals through it."""

import hashlib
import io
import tempfile
import uuid
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from simrun.blocks.fmi.instance import Instance
from simrun.blocks.fmi.model import read_model
from simrun.diagrams.tracing import Traced
from simrun.export.c.sources import Sources
from simrun.export.fmu import wrapper
from simrun.export.fmu.binaries import binaries
from simrun.export.fmu.description import descriptions
from simrun.export.fmu.variables import variables_of

_SEAL = "Checksum {}: while it holds, simrun export may replace this file."
_SEAL_BYTES = len(_SEAL.format("0" * 12))


def _seal(content: bytes) -> bytes:
    return _SEAL.format(hashlib.sha256(content).hexdigest()[:12]).encode()


def is_untouched_fmu(content: bytes) -> bool:
    return content[-_SEAL_BYTES:] == _seal(content[:-_SEAL_BYTES])


def _zipped(files: Mapping[str, bytes]) -> bytes:
    """With no dates, so that the same input gives the same bytes. The seal is the comment, which ends a zip file."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
        archive.comment = bytes(_SEAL_BYTES)
    unsealed = buffer.getvalue()[:-_SEAL_BYTES]
    return unsealed + _seal(unsealed)


def build_fmu(traced: Traced, sources: Sources, version: int) -> bytes:
    texts, variables = sources.files(), variables_of(traced, sources)
    token = f"{{{uuid.uuid5(uuid.NAMESPACE_OID, repr([texts, variables]))}}}"
    texts[wrapper.FILE] = wrapper.wrapper(sources, version, variables, token)
    c_files = [name for name in texts if name.endswith(".c")]
    files = descriptions(sources, version, variables, token, c_files)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        for name, text in texts.items():
            files[f"sources/{name}"] = text.encode("ascii")
            Path(scratch, name).write_bytes(files[f"sources/{name}"])
        files.update(binaries(Path(scratch), c_files, sources.file_stem, version))
    return _zipped(files)


def replay(fmu: bytes, step: float, inputs: np.ndarray) -> np.ndarray:
    """A row of outputs for each row of inputs, as FMPy gets them."""
    model = read_model(fmu)
    ends = np.cumsum([port.size for port in model.inputs], dtype=int)
    rows = []
    with Instance(model, {}, stop=len(inputs) * step) as instance:
        for tick, row in enumerate(inputs):
            instance.set({port: row[end - port.size : end] for port, end in zip(model.inputs, ends)})
            instance.advance(tick * step, step)
            rows.append(np.concatenate(list(instance.outputs().values())))
    return np.array(rows)
