"""JAX's persistent cache of compiled code. The command turns it on; the library never does."""

import contextlib
import os
import re
from pathlib import Path

FOLDER = "JAX_COMPILATION_CACHE_DIR"


def enable() -> None:
    """Call before JAX is imported. The user's own settings win; an empty folder disables it."""
    if FOLDER not in os.environ:
        with contextlib.suppress(OSError, RuntimeError):
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "lattice_agg")
            folder.mkdir(parents=True, exist_ok=True)
            os.environ[FOLDER] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.05")


def heals(warning: str) -> bool:
    """Whether the warning is about the cache, which only costs time. A torn entry is dropped."""
    if torn := re.match(
        r"Error reading persistent compilation cache entry for '([\w.]+)'", warning
    ):
        for entry in Path(os.environ[FOLDER]).glob(f"{torn[1]}-*-cache"):
            with contextlib.suppress(OSError):
                entry.unlink()
    return "persistent compilation cache" in warning
