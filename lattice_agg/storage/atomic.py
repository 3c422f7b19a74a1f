"""Write a file whole or not at all."""

import contextlib
import itertools
import os
import sys
import tempfile
import time
from pathlib import Path

from lattice_agg.base.errors import StorageError

WAITS = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 0)  # seconds after each attempt to replace a file


class InUse(StorageError):
    """The file could not be replaced, so what was to be written is in `kept`."""

    def __init__(self, message: str, kept: Path) -> None:
        super().__init__(message)
        self.kept = kept


def write_atomically(path: Path, content: bytes | memoryview) -> None:
    partial = _partial(path)
    try:
        with open(partial, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        _replace(partial, path)
    except InUse:
        raise
    except OSError as error:
        kept = " The earlier file is intact." if path.exists() else ""
        raise StorageError(
            f"Cannot write {path}: {error.strerror}.{kept} Free some space or choose another path."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def check_writable(path: Path) -> None:
    """Fail now, before any computing, if `path` could not be written later."""
    if path.exists() and not path.is_file():
        raise StorageError(f"Cannot write {path}: it is not a regular file. Name a file instead.")
    trial = path.with_name(f".{path.name}.{os.getpid()}.trial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        trial.write_bytes(b"0")
    except OSError as error:
        reason = (
            "a file stands where a folder is needed"
            if isinstance(error, FileExistsError)
            else error.strerror
        )
        raise StorageError(f"Cannot write {path}: {reason}. Choose another path.") from error
    finally:
        with contextlib.suppress(OSError):
            trial.unlink()


def check_locks(path: Path) -> None:
    """Where locks do not work, a lock library reports a rival run, or leaves a stale marker."""
    if sys.platform == "win32":
        return
    import fcntl

    with tempfile.NamedTemporaryFile(dir=path.parent, prefix=f".{path.name}.") as trial:
        try:
            fcntl.flock(trial, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            raise StorageError(
                f"The file system of {path.parent} has no working file locks ({error.strerror}), "
                "so two runs could spoil one file. Save to a local disk, or have it mounted with "
                "locks (the option flock on Lustre, or the lock service on NFS)."
            ) from error


def _replace(partial: Path, path: Path) -> None:
    """Windows refuses while another program has the file open, be it only a virus scanner."""
    for seconds in WAITS:
        with contextlib.suppress(PermissionError):
            return os.replace(partial, path)
        time.sleep(seconds)
    names = (f"{path.stem}-newer{f'-{n}' if n else ''}{path.suffix}" for n in itertools.count())
    other = next(other for other in map(path.with_name, names) if not other.exists())
    os.replace(partial, other)
    raise InUse(
        f"Cannot replace {path}: another program has it open, or it is protected. The new result "
        f"is in {other}. Close that program, and rename the new file.",
        other,
    )


def _partial(path: Path) -> Path:
    return path.with_name(f".{path.name}.partial")
