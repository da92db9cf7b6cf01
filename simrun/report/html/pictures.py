"""Cutting a tall picture into parts that each fit a sheet of paper. A browser would cut it through a panel."""

import io
import struct

import numpy as np

_TALLEST = 1.25  # height over width: a sheet of A4 within its margins, less a heading


def _widest_gap(is_blank: np.ndarray) -> int:
    """The middle of the longest stretch of blank rows, and of equal ones the last."""
    edges = np.flatnonzero(np.diff(is_blank, prepend=False, append=False)).reshape(-1, 2)[::-1]
    return int(edges[np.diff(edges).argmax()].mean()) if len(edges) else len(is_blank)


def printable_parts(png: bytes) -> list[bytes]:
    width, height = struct.unpack(">II", png[16:24])
    most = int(_TALLEST * width)
    if height <= most:
        return [png]
    from PIL import Image

    picture = Image.open(io.BytesIO(png))
    is_blank, cuts = np.asarray(picture.convert("L")).min(axis=1) == 255, [0]
    while height - cuts[-1] > most:
        first, end = cuts[-1] + most // 2, min(cuts[-1] + most, height - width // 6)
        cuts.append(first + _widest_gap(is_blank[first:end]))
    parts = []
    for top, bottom in zip(cuts, [*cuts[1:], height]):
        picture.crop((0, top, width, bottom)).save(buffer := io.BytesIO(), "png", compress_level=3)
        parts.append(buffer.getvalue())
    return parts
