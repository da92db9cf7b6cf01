"""MATLAB files, as a sheet for each struct of vectors."""

import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simrun.common import limits
from simrun.common.errors import InputError, ignoring_warnings
from simrun.logs.formats.matlab_text import with_text_as_characters
from simrun.logs.formats.sheets import Sheet, sheet_of
from simrun.logs.notation.headers import TIME_ROLES, header_score, roles_in
from simrun.logs.notes import Likewise
from simrun.logs.options import LogOptions, stated_headers

_MOST_COLUMNS_OF_A_MATRIX = 1000
# For each class of object, the MATLAB line that turns it into something that is read.
_REMEDIES = {
    "table": "writetable({0}, 'exported.csv')",
    "timetable": "writetimetable({0}, 'exported.csv')",
    "datetime": "{0} = posixtime({0}); save('exported.mat')",
    "duration": "{0} = seconds({0}); save('exported.mat')",
    "timeseries": "writetimetable(timeseries2timetable({0}), 'exported.csv')",
}


@dataclass(frozen=True)
class MatlabObject:
    """A table, a datetime or the like. MathWorks does not publish how these are stored."""

    kind: str
    name: str = ""


def _object(value: Any) -> MatlabObject | None:
    """SciPy gives an object as a record of its name, its type system, its class and a reference."""
    fields = getattr(getattr(value, "dtype", None), "names", None)
    if fields not in (("s0", "s1", "s2", "arr"), ("_TypeSystem", "_Class", "_ObjectMetadata")):
        return value if isinstance(value, MatlabObject) else None
    record = np.asarray(value).ravel()[0]
    name, kind = (record["s0"], record["s2"]) if "s0" in fields else ("", record["_Class"])
    return MatlabObject(*(text.decode("latin-1") if isinstance(text, bytes) else str(text) for text in (kind, name)))


def _struct_array(value: Any) -> list[Mapping[str, Any]]:
    return value if isinstance(value, list) and all(isinstance(item, Mapping) for item in value) else []


def _is_one_cell(field: Any) -> bool:
    return np.isscalar(field) or (isinstance(field, np.ndarray) and not field.size)


def _vectors(name: str, value: Any) -> dict[str, Any]:
    if isinstance(value, Sequence) and not isinstance(value, str | bytes | list):  # cells that are read on demand
        return {name: value}
    if not hasattr(value, "shape") or (array := np.squeeze(np.asarray(value))).ndim not in (1, 2):
        return {}
    if array.ndim == 1:
        return {name: array}
    columns = array.T if array.shape[0] >= array.shape[1] else array
    is_narrow = len(columns) <= _MOST_COLUMNS_OF_A_MATRIX
    return {f"{name} {index + 1}": column for index, column in enumerate(columns)} if is_narrow else {}


def _contents(name: str, fields: Mapping[str, Any], depth: int = 0) -> Iterator[Sheet | MatlabObject]:
    """A sheet for each struct that holds vectors of one length, however deeply it is nested."""
    vectors: dict[str, Any] = {}
    for key, value in fields.items():
        if key.startswith(("__", "#")) or depth > limits.YAML_DEPTH:
            continue
        path = f"{name}.{key}".lstrip(".")
        if isinstance(value, Mapping):
            yield from _contents(path, value, depth + 1)
        elif found := _object(value):
            yield MatlabObject(found.kind, found.name or path)
        elif items := _struct_array(value):
            is_a_struct_a_row = all(_is_one_cell(field) for x in items for field in x.values())
            if items[0] and is_a_struct_a_row:
                columns = [[x if np.size(x := item.get(field, ())) else None for item in items] for field in items[0]]
                yield sheet_of(path, items[0], columns)
            for index, item in enumerate(items):
                yield from _contents(f"{path}({index + 1})", item, depth + 1)
        else:
            vectors |= _vectors(key, value)
    lengths = [len(vector) for vector in vectors.values()]
    usual = max(sorted(set(lengths), reverse=True), key=lengths.count, default=0)
    if usual and lengths.count(usual) >= 2:
        kept = {key: vector for key, vector in vectors.items() if len(vector) == usual}
        odd = [key for key, vector in vectors.items() if len(vector) != usual and len(vector) > usual / 2]
        notes = (f"{', '.join(odd)} left out: not {usual} values long like the other vectors",) if odd else ()
        yield sheet_of(name, kept, list(kept.values())).noted(notes)


def sheets_of_variables(variables: Mapping[str, Any], options: LogOptions) -> list[Sheet]:
    contents = list(_contents("", variables))
    sheets = [item for item in contents if isinstance(item, Sheet)]
    objects = [item for item in contents if isinstance(item, MatlabObject) and item.kind in _REMEDIES]
    objects.sort(key=lambda item: list(_REMEDIES).index(item.kind))

    def advice(item: MatlabObject) -> str:
        return (
            f"'{item.name}' is a MATLAB {item.kind}, which only MATLAB can read; "
            f"there, load this file and run {_REMEDIES[item.kind].format(item.name)}"
        )

    def is_log(sheet: Sheet) -> bool:
        has_time = roles_in(sheet.headers) & set(TIME_ROLES)
        is_stated = options.sample_time or "time" in options.columns
        return bool(is_stated or (has_time and header_score(sheet.headers, stated_headers(options))))

    if objects and not any(map(is_log, sheets)):
        raise InputError(advice(objects[0]))
    tables = tuple(Likewise("MATLAB table", item.name, advice(item)) for item in objects if "table" in item.kind)
    return [sheet.noted(tables) for sheet in sheets]


def read_matlab(data: bytes, options: LogOptions) -> list[Sheet]:
    from scipy.io import loadmat

    with ignoring_warnings("Duplicate variable name"):  # SciPy names every object None
        variables = loadmat(io.BytesIO(with_text_as_characters(data)), simplify_cells=True)
    return sheets_of_variables(variables, options)
