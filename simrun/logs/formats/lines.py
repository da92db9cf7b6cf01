"""The lines of a text, split only when they are asked for. A list of millions would take five times the text's size."""

import copy
import io
import tempfile
import weakref
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import IO, Any, overload

_CHARACTERS_IN_PIECE = 200_000
_CHARACTERS_IN_MEMORY = 30_000_000


class _Pieces:
    """Runs of whole lines. Those of a large text wait in a temporary file, so that its numbers can have the memory."""

    def __init__(self, text: str) -> None:
        if len(text) > _CHARACTERS_IN_MEMORY:
            with suppress(OSError):
                self._write(text, tempfile.TemporaryFile(buffering=_CHARACTERS_IN_PIECE))  # noqa: SIM115
                return
        self._write(text, io.BytesIO())

    def _write(self, text: str, file: IO[bytes]) -> None:
        weakref.finalize(self, _close, file)
        self._file, self._offsets, self.first_lines, start = file, [0], [0], 0
        self._last_split: tuple[int, list[str]] = -1, []
        while start <= len(text):
            end = found if (found := text.find("\n", start + _CHARACTERS_IN_PIECE)) >= 0 else len(text)
            self._offsets.append(self._offsets[-1] + file.write(text[start:end].encode(errors="surrogatepass")))
            self.first_lines.append(self.first_lines[-1] + text.count("\n", start, end) + 1)
            start = end + 1
        file.flush()

    def text(self, piece: int) -> str:
        self._file.seek(self._offsets[piece])
        return self._file.read(self._offsets[piece + 1] - self._offsets[piece]).decode(errors="surrogatepass")

    def split(self, piece: int) -> list[str]:
        if self._last_split[0] != piece:
            self._last_split = piece, self.text(piece).split("\n")
        return self._last_split[1]

    def holding(self, line: int) -> int:
        return bisect_right(self.first_lines, line) - 1


def _close(file: IO[bytes]) -> None:
    with suppress(OSError):  # on a full disk, it tries again the write that failed
        file.close()


class Lines(Sequence[str]):
    def __init__(self, text: str) -> None:
        self._pieces = _Pieces(text)
        self._numbers = range(self._pieces.first_lines[-1])

    def __len__(self) -> int:
        return len(self._numbers)

    @overload
    def __getitem__(self, place: int) -> str: ...

    @overload
    def __getitem__(self, place: slice) -> "Lines": ...

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            part = copy.copy(self)
            part._numbers = self._numbers[place]
            return part
        piece = self._pieces.holding(number := self._numbers[place])
        return self._pieces.split(piece)[number - self._pieces.first_lines[piece]]

    def __iter__(self) -> Iterator[str]:
        if self._numbers.step != 1:
            return super().__iter__()
        return (line for text in self.pieces() for line in text.split("\n"))

    def pieces(self) -> Iterator[str]:
        """Neighbouring lines, many at a time, joined."""
        pieces, start, stop = self._pieces, self._numbers.start, self._numbers.stop
        for piece in range(pieces.holding(start), pieces.holding(stop - 1) + 1) if self else ():
            first, end = pieces.first_lines[piece : piece + 2]
            is_whole = start <= first and end <= stop
            yield (
                pieces.text(piece) if is_whole else "\n".join(pieces.split(piece)[max(start - first, 0) : stop - first])
            )

    def sample(self, count: int) -> list[str]:
        """About so many, from all along. They come in short runs, so that few pieces are split."""
        runs = min(count, 30) if len(self._pieces.first_lines) > 30 else count
        starts = range(0, len(self), len(self) // runs + 1)
        return [self[line] for start in starts for line in range(start, min(start + count // runs, len(self)))]
