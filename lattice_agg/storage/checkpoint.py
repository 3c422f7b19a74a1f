"""Save work as it goes, and never mix it with work done under other settings."""

from __future__ import annotations

import json
import time
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from lattice_agg.base.errors import StorageError
from lattice_agg.storage.atomic import check_writable
from lattice_agg.storage.result_file import PathLike, load, settings_of, write

if TYPE_CHECKING:
    import xarray

FIRST_SAVE_SECONDS = 1.0
SHORTEST_GAP_SECONDS, LONGEST_GAP_SECONDS = 5.0, 40.0
WORK_PER_SAVE = 100  # saving should take a hundredth of the time
ADDED_LATER = ("lasts",)  # settings that the files of release 0.1.0 lack
REPLACE = "Choose another path, or replace it with --overwrite (overwrite=True)."


class Checkpoint:
    """Holds the lock on `path` for the length of a run. With no path it does nothing.

    `saved` is the earlier work, if its settings agree in all but `may_differ`. `overwrite`
    drops only work that cannot be continued, so the same command still resumes after a kill.
    """

    def __init__(
        self,
        path: PathLike | None,
        kind: str,
        settings: dict[str, Any],
        *,
        may_differ: Collection[str] = (),
        overwrite: bool = False,
    ) -> None:
        self.path = None if path is None else Path(path).expanduser().resolve()
        self.saved: xarray.Dataset | None = None
        self._kind, self._settings = kind, settings
        self._may_differ, self._overwrite = may_differ, overwrite

    def __enter__(self) -> Self:
        self._due = time.monotonic() + FIRST_SAVE_SECONDS
        if self.path is None:
            return self
        import filelock

        check_writable(self.path)
        # The operating system drops this lock when a process dies, however it dies.
        self._lock = filelock.FileLock(self.path.with_name(f".{self.path.name}.lock"), timeout=0)
        try:
            self._lock.acquire()
        except filelock.Timeout:
            raise StorageError(
                f"Another run is writing {self.path}. Wait for it, or choose another path."
            ) from None
        try:
            self._load(self.path)
        except BaseException:
            self._lock.release()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        if self.path is not None:
            self._lock.release()

    def reject(self, reason: str) -> None:
        """The saved work cannot be continued: refuse, or drop it if asked to overwrite."""
        if not self._overwrite:
            raise StorageError(f"{reason} {REPLACE}")
        self.saved = None

    def offer(self, build: Callable[[], xarray.Dataset]) -> None:
        """Save if it is time to."""
        if time.monotonic() >= self._due:
            self.save(build)

    def save(self, build: Callable[[], xarray.Dataset]) -> None:
        if self.path is None:
            return
        began = time.monotonic()
        write(build(), self.path)
        now = time.monotonic()
        gap = max(SHORTEST_GAP_SECONDS, WORK_PER_SAVE * (now - began))
        self._due = now + min(gap, LONGEST_GAP_SECONDS)

    def _load(self, path: Path) -> None:
        # An empty file holds no work: it is what mktemp or touch leaves.
        if not path.exists() or path.stat().st_size == 0:
            return
        try:
            self.saved = load(path)
        except StorageError:
            if self._overwrite:
                return
            raise
        if self.saved.attrs["kind"] != self._kind:
            self.reject(f"{path} holds a result of another kind, {self.saved.attrs['kind']}.")
            return
        before = settings_of(self.saved)
        now = json.loads(json.dumps(self._settings))
        for name in (*self._may_differ, *(name for name in ADDED_LATER if name not in before)):
            before.pop(name, None)
            now.pop(name, None)
        if changes := list(dict.fromkeys(_differences(before, now))):
            self.reject(f"{path} holds work with other settings: {'; '.join(changes)}.")


def _differences(before: dict[str, Any], now: dict[str, Any]) -> Iterator[str]:
    for name in {**before, **now}:
        old, new = before.get(name), now.get(name)
        if isinstance(old, dict) and isinstance(new, dict):
            yield from _differences(old, new)
        elif old != new and name in ("model_source", "model_probe"):
            yield "the model's code or its values have changed"
        elif old != new:
            yield f"{name} was {old} and is now {new}"
