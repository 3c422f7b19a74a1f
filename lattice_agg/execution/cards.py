"""NVIDIA cards: why JAX sees none, and which one a cluster's worker takes."""

import contextlib
import getpass
import itertools
import os
import re
import tempfile
import threading
from importlib import metadata
from pathlib import Path

DRIVER = Path("/proc/driver/nvidia/version")
WSL_DRIVER = Path("/usr/lib/wsl/lib/libcuda.so.1")
FIRST_DRIVER_FOR_CUDA_13 = 580

_mine = threading.local()


def why_no_gpu() -> str:
    """The cause and the remedy, as far as they can be told."""
    plugins = [name for name in ("cuda12", "cuda13") if _installed(f"jax-{name}-plugin")]
    if "cuda" not in (platforms := os.environ.get("JAX_PLATFORMS") or "cuda") and plugins:
        return f"JAX_PLATFORMS is {platforms!r}. Unset it"
    if not (DRIVER.exists() or WSL_DRIVER.exists()):
        return "No NVIDIA driver is loaded. A card needs one, and the extra 'cuda12' or 'cuda13'"
    version = re.search(r"\s(\d{3,})\.\d", DRIVER.read_text()) if DRIVER.exists() else None
    recent = version is not None and int(version[1]) >= FIRST_DRIVER_FOR_CUDA_13
    install = f"In the project's folder, run pip install '.[{'cuda13' if recent else 'cuda12'}]'"
    if not plugins:
        return f"It has an NVIDIA driver, but this JAX is for the CPU only. {install}"
    if version and not recent and plugins == ["cuda13"]:
        return f"Its NVIDIA driver, {version[1]}, is too old for CUDA 13. {install}"
    return (
        "JAX has its CUDA plugin, but could not start it. Check nvidia-smi and CUDA_VISIBLE_DEVICES"
    )


def place_on_host() -> int:
    """The lowest number that no other worker thread on this machine holds, in any process.

    It is held by a lock, so a worker that replaces a dead one takes over its card.
    """
    import filelock

    if not hasattr(_mine, "place"):
        _mine.place = os.getpid()  # where locks fail, this still spreads the processes
        with contextlib.suppress(OSError, KeyError, NotImplementedError):
            folder = Path(tempfile.gettempdir(), f"lattice_agg-places-{getpass.getuser()}")
            folder.mkdir(mode=0o700, exist_ok=True)
            for place in itertools.count():
                with contextlib.suppress(filelock.Timeout):
                    lock = filelock.FileLock(folder / str(place), timeout=0, thread_local=False)
                    lock.acquire()
                    _mine.lock, _mine.place = lock, place
                    break
    return _mine.place


def _installed(package: str) -> bool:
    return any(metadata.distributions(name=package))
