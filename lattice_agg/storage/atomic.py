"""Write a file whole or not at all."""

import contextlib
import os
from pathlib import Path

from lattice_agg.base.errors import StorageError


def write_atomically(path: Path, content: bytes | memoryview) -> None:
    partial = _partial(path)
    try:
        with open(partial, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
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


def _partial(path: Path) -> Path:
    return path.with_name(f".{path.name}.partial")
