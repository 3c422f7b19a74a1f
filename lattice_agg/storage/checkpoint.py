"""Save work as it goes, and never mix it with work done under other settings."""

from __future__ import annotations

import contextlib
import itertools
import json
import time
import warnings
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Self

from lattice_agg.base.errors import StorageError
from lattice_agg.base.types import PathLike, Settings
from lattice_agg.storage import release_0_1
from lattice_agg.storage.atomic import InUse, check_locks, check_writable, write_atomically
from lattice_agg.storage.result_file import READ, load, settings_of, write

if TYPE_CHECKING:
    import xarray

FIRST_SAVE_SECONDS = 1.0
SHORTEST_GAP_SECONDS, LONGEST_GAP_SECONDS = 5.0, 40.0
WORK_PER_SAVE = 100  # saving should take a hundredth of the time
ENGINE = "engine"  # recorded, but engines differ only by rounding, so any may continue a file
OTHER_STARTS = "the start function draws other states"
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
        settings: Settings,
        *,
        may_differ: Collection[str] = (),
        overwrite: bool = False,
    ) -> None:
        self.path = None if path is None else Path(path).expanduser().resolve()
        self.saved: xarray.Dataset | None = None
        self._spare: Path | None = None
        self._kind, self._settings = kind, settings
        self._may_differ, self._overwrite = may_differ, overwrite

    def __enter__(self) -> Self:
        self._due = time.monotonic() + FIRST_SAVE_SECONDS
        if self.path is None:
            return self
        import filelock

        check_writable(self.path)
        check_locks(self.path)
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

    @property
    def saved_settings(self) -> Settings | None:
        return None if self.saved is None else settings_of(self.saved)

    def reject(self, reason: str) -> None:
        """The saved work cannot be continued: refuse, or drop it if asked to overwrite."""
        if not self._overwrite:
            raise StorageError(f"{reason} {REPLACE}")
        self.saved = None

    def offer(self, build: Callable[[], xarray.Dataset]) -> None:
        """Save if it is time to. A file that is open elsewhere does not stop the run."""
        if time.monotonic() >= self._due:
            try:
                self.save(build)
            except InUse as refusal:
                warnings.warn(
                    f"{refusal.kept} holds the work, as {self.path} is in use.", stacklevel=2
                )

    def save(self, build: Callable[[], xarray.Dataset]) -> None:
        if self.path is None:
            return
        began = time.monotonic()
        try:
            write(build(), self.path)
        except InUse as refusal:
            self._replace_spare(refusal.kept)
            self._due = time.monotonic() + LONGEST_GAP_SECONDS
            raise
        self._replace_spare(None)
        now = time.monotonic()
        gap = max(SHORTEST_GAP_SECONDS, WORK_PER_SAVE * (now - began))
        self._due = now + min(gap, LONGEST_GAP_SECONDS)

    def _replace_spare(self, spare: Path | None) -> None:
        """Removes what this run saved beside the file, now that a later save holds more."""
        if self._spare is not None:
            with contextlib.suppress(OSError):
                self._spare.unlink()
        self._spare = spare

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
        before, now = settings_of(self.saved), json.loads(json.dumps(self._settings))
        if changes := differences(before, now, self._may_differ):
            self.reject(f"{path} holds work with other settings: {changes}.")
        elif unknown := release_0_1.unknown(self._kind, before, now):
            self.reject(
                f"{path} was written by release 0.1.0, which did not record {unknown}, so it may "
                "be another model's. It is left as it is, and still opens."
            )
            _keep_a_copy(path)


def with_engine(before: Settings | None, name: str = "") -> Settings:
    """The setting that lists each engine that has worked on a result."""
    earlier = "" if before is None else before.get(ENGINE, "jax")  # the first files had no other
    return {ENGINE: ", ".join(sorted({*earlier.split(", "), name} - {""}))}


def differences(before: Settings, now: Settings, may_differ: Collection[str] = ()) -> str:
    """In words; empty if there are none."""
    before, now = release_0_1.comparable(before, now)
    changed = {
        name: (old, new)
        for name in {**before, **now}
        if name not in (*may_differ, ENGINE, READ)
        and (old := before.get(name)) != (new := now.get(name))
    }
    other_model, other_starts = changed.pop("identity", None), changed.pop("start_identity", None)
    words = [word for name, values in changed.items() for word in _changes(name, *values)]
    if other_model and not {"model", "parameters"} & set(changed):
        words.append("the model's code or its values have changed, or JAX traces it differently")
    if other_starts and not words:
        words.append(OTHER_STARTS)
    return "; ".join(words)


def _changes(name: str, old: object, new: object) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for part in {**old, **new}:
            yield from _changes(part, old.get(part), new.get(part))
    elif old != new:
        yield f"{name} was {old} and is now {new}"


def _keep_a_copy(path: Path) -> None:
    """Release 0.1.0 resumed such a file despite `overwrite`, so its loss would surprise."""
    names = (f"{path.stem}-0.1.0{'-' * number}{path.suffix}" for number in itertools.count())
    copy = next(other for other in map(path.with_name, names) if not other.exists())
    write_atomically(copy, path.read_bytes())
    warnings.warn(f"{path} cannot be continued and is replaced. {copy} keeps it.", stacklevel=2)
