"""HDF5 and MATLAB 7.3 files, as the variables that SciPy gives for an older MATLAB file.

MATLAB stores a struct as a group, and marks each value's class in an attribute. A cell array is a dataset of
references. So is each field of an array of structs, which has no class of its own.
"""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from simrun.common.errors import import_extra
from simrun.logs.formats.archives import check_array_size
from simrun.logs.formats.matlab import MatlabObject, sheets_of_variables
from simrun.logs.formats.sheets import Sheet
from simrun.logs.options import LogOptions


def _class_of(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", "")
    return kind.decode("latin-1") if isinstance(kind, bytes) else str(kind)


def _holds_references(node: Any) -> bool:
    return not isinstance(node, Mapping) and "ref" in (node.dtype.metadata or {})


class _Cells(Sequence[Any]):
    """Each cell is an object of its own in the file, and slow to fetch. Mostly, only the first and last are needed."""

    def __init__(self, variables: "_Variables", references: np.ndarray) -> None:
        self._variables, self._references = variables, references

    def __len__(self) -> int:
        return len(self._references)

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            return _Cells(self._variables, self._references[place])
        cell = self._variables.value(self._variables.file[self._references[place]])
        return cell if np.size(cell) else None


class _Variables:
    def __init__(self, file: Any) -> None:
        self.file = file
        self._opened: set[Any] = set()  # links may form a loop

    def value(self, node: Any) -> Any:
        kind = _class_of(node)
        if "MATLAB_object_decode" in node.attrs:
            return MatlabObject(kind)
        if isinstance(node, Mapping):
            return self._struct(node)
        if node.attrs.get("MATLAB_empty") or not getattr(node, "size", 0):
            return np.empty(0)
        check_array_size(node.nbytes)
        array = np.asarray(node[()])
        if _holds_references(node):
            references = array.ravel()
            if isinstance(self.file[references[0]], Mapping):
                return [self.value(self.file[reference]) for reference in references]
            return _Cells(self, references) if len(references) > 1 else None
        if kind == "char":
            texts = [row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in np.atleast_2d(array.T)]
            return texts[0] if len(texts) == 1 else np.array(texts)
        return array.item() if array.size == 1 else array

    def _struct(self, group: Any) -> Any:
        if group.id in self._opened:
            return {}
        self._opened.add(group.id)
        nodes = {name: node for name, node in group.items() if node is not None and not name.startswith("#")}
        if not nodes or not all(_holds_references(node) and not _class_of(node) for node in nodes.values()):
            return {name: self.value(node) for name, node in nodes.items()}
        fields = [[self.value(self.file[reference]) for reference in node[()].ravel()] for node in nodes.values()]
        return [dict(zip(nodes, values)) for values in zip(*fields)]


def read_hdf5(data: bytes, options: LogOptions) -> list[Sheet]:
    # The file is in memory, and stays open for the cells that are read on demand.
    file = import_extra("h5py", "formats", "reading a MATLAB 7.3 file").File(io.BytesIO(data))
    variables = _Variables(file).value(file)
    return sheets_of_variables(variables if isinstance(variables, Mapping) else {"": variables}, options)
