"""What the reader guessed or repaired. Each step hands on its notes with its result."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Self

_MOST_NAMES = 3


class Repeatable(ABC):
    """A note that many columns or sheets may cause. All of one kind become one line."""

    def kind(self) -> Hashable:
        return type(self)

    @abstractmethod
    def line(self, others: Sequence[Self]) -> str: ...


Notes = tuple[str | Repeatable, ...]


@dataclass(frozen=True)
class Likewise(Repeatable):
    """The first is given in full, and the others by name."""

    topic: str
    name: str
    text: str

    def kind(self) -> Hashable:
        return self.topic

    def line(self, others: Sequence[Self]) -> str:
        names = [other.name for other in others if other.name != self.name]
        return f"{self.text}. Likewise {quoted(names)}" if names else self.text


def in_a_row(words: Iterable[str], last: str = "and") -> str:
    """`a, b and c`, or `a, b, c and 70 more`."""
    found = list(dict.fromkeys(words))
    if len(found) > _MOST_NAMES + 1:
        found[_MOST_NAMES:] = [f"{len(found) - _MOST_NAMES} more"]
    return f"{', '.join(found[:-1])} {last} {found[-1]}" if len(found) > 1 else found[0]


def quoted(names: Iterable[str]) -> str:
    return in_a_row(f"'{name}'" for name in names)


def warnings_of(notes: Notes) -> tuple[str, ...]:
    """A line for each kind of note, in the order in which they arose."""
    kinds: dict[Hashable, list] = {}
    for note in notes:
        kinds.setdefault(note if isinstance(note, str) else note.kind(), []).append(note)
    return tuple(first if isinstance(first, str) else first.line(others) for first, *others in kinds.values())
