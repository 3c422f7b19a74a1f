"""How a command read its files: printed with its result, and saved with it."""

import contextlib
import contextvars
import dataclasses
from collections.abc import Iterator
from pathlib import Path


@dataclasses.dataclass
class Journal:
    notes: dict[str, list[str]] = dataclasses.field(default_factory=dict)  # by file
    heeded: set[str] = dataclasses.field(default_factory=set)  # options that had a say

    @property
    def lines(self) -> list[str]:
        return [f"{name}: {'; '.join(notes)}" for name, notes in self.notes.items()]


_KEPT: contextvars.ContextVar[Journal] = contextvars.ContextVar("journal")


@contextlib.contextmanager
def kept() -> Iterator[Journal]:
    token = _KEPT.set(Journal())
    try:
        yield _KEPT.get()
    finally:
        _KEPT.reset(token)


def current() -> Journal:
    """Outside a command, one that nobody reads."""
    return _KEPT.get(Journal())


def tell(path: Path, note: str) -> None:
    notes = current().notes.setdefault(path.name, [])
    notes += [note] * (note not in notes)


def heed(*options: str) -> None:
    current().heeded.update(options)
