"""Making a MATLAB 5 file's long cell arrays of text, such as a date for each row, quick for SciPy to read.

SciPy takes 5 us for each cell, which is most of the time for such a log. A matrix of characters holds the same texts,
and takes almost none. So such fields of a struct are rewritten, and all that is not plainly of that form is left alone.
"""

import struct
import zlib
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from simrun.common import limits

_HEADER_BYTES = 128
_INT8, _UINT16, _INT32, _UINT32, _MATRIX, _COMPRESSED, _UTF8, _UTF16 = 1, 4, 5, 6, 14, 15, 16, 17  # types of element
_CELL, _STRUCT, _CHAR = 1, 2, 4  # classes of matrix
_FEWEST_CELLS, _LONGEST_TEXT = 1000, 64
# A matrix's tag; its flags, its two dimensions and its empty name, each with a tag; and the tag of its data.
_START = np.dtype(
    {
        "names": ["type", "class", "shape_bytes", "shape", "name", "data_type", "data_bytes"],
        "formats": ["<u4", "u1", "<u4", ("<i4", 2), ("<u4", 2), "<u4", "<u4"],
        "offsets": [0, 16, 28, 32, 40, 48, 52],
    }
)
_TAG = struct.Struct("<2I")


def _element(kind: int, content: bytes) -> bytes:
    return _TAG.pack(kind, len(content)) + content + bytes(-len(content) % 8)


def _elements(data: bytes, start: int) -> Iterator[bytes]:
    while start < len(data):
        kind, size = _TAG.unpack_from(data, start)
        length = 8 if kind >> 16 else 8 + size + (kind != _COMPRESSED) * (-size % 8)  # a small one lies within its tag
        yield data[start : (start := start + length)]


def _starts_of_cells(field: bytes) -> list[int]:
    words, starts, word = memoryview(field).cast("I"), [], _START.itemsize // 4 - 2
    while word < len(words):
        starts.append(4 * word)
        word += 2 + words[word + 1] // 4
    return starts


def _as_characters(field: bytes) -> bytes:
    if len(field) < _FEWEST_CELLS * _START.itemsize:
        return field
    [own] = np.frombuffer(field, _START, 1)
    if (own["type"], own["class"], own["shape_bytes"], min(own["shape"])) != (_MATRIX, _CELL, 8, 1) or tuple(
        own["name"]
    ) != (_INT8, 0):
        return field
    starts, raw = np.array(_starts_of_cells(field)), np.frombuffer(field + bytes(2 * _LONGEST_TEXT), np.uint8)
    cells = sliding_window_view(raw, _START.itemsize)[starts].view(_START)[:, 0]
    heights, lengths = cells["shape"].T
    width = {_UTF8: 1, _UINT16: 2, _UTF16: 2}.get(int(cells["data_type"][0]), 0)
    is_text = (
        (cells["class"] == _CHAR)
        & (cells["shape_bytes"] == 8)
        & (cells["name"] == (_INT8, 0)).all(axis=1)
        & (heights == 1)
    )
    is_text &= (cells["data_type"] == cells["data_type"][0]) & (cells["data_bytes"] == width * lengths)
    if not (width and is_text.all() and len(cells) == max(own["shape"]) and lengths.max() <= _LONGEST_TEXT):
        return field
    codes = sliding_window_view(raw, width * int(lengths.max()))[starts + _START.itemsize].view(f"<u{width}")
    codes[np.arange(codes.shape[1]) >= lengths[:, np.newaxis]] = 0
    if codes.max() > 127:
        return field
    characters = codes.astype(np.uint8)
    parts = (_UINT32, _TAG.pack(_CHAR, 0)), (_INT32, _TAG.pack(*characters.shape)), (_INT8, b"")
    return _element(_MATRIX, b"".join(_element(*part) for part in (*parts, (_UTF8, characters.T.tobytes()))))


def _variable(element: bytes) -> bytes:
    matrix = element
    if _TAG.unpack_from(element)[0] == _COMPRESSED:
        unpacker = zlib.decompressobj()
        matrix = unpacker.decompress(element[8:], limits.LOG_BYTES)
        if not unpacker.eof:
            return element
    if _TAG.unpack_from(matrix) != (_MATRIX, len(matrix) - 8) or matrix[16] != _STRUCT:
        return element
    return _element(_MATRIX, b"".join(map(_as_characters, _elements(matrix, 8))))


def with_text_as_characters(data: bytes) -> bytes:
    """A damaged file is returned as it is, for SciPy to judge."""
    has_no_objects = data[116:124] in (bytes(8), b" " * 8)  # or the header has their offset in the file
    try:
        if data[126:_HEADER_BYTES] == b"IM" and has_no_objects:
            return b"".join([data[:_HEADER_BYTES], *map(_variable, _elements(data, _HEADER_BYTES))])
    except (struct.error, zlib.error, IndexError, TypeError, ValueError):
        pass
    return data
