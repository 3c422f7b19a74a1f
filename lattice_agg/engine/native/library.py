"""Find the build of the native kernel that suits this processor, and show it to JAX."""

import contextlib
import ctypes
import functools
import os
import threading
import warnings
from importlib import metadata
from pathlib import Path

import jax
import numpy as np

from lattice_agg.base.checks import one_of
from lattice_agg.base.errors import InputError, one_line

VARIABLE = "LATTICE_AGG_ENGINE"
VECTOR_BYTES = {"avx512": 64, "avx2": 32, "portable": 16}
INTERFACE = 2  # as `lattice_interface` in native/handlers.cc
HANDLERS = ("disperse", "generations")

_LOADING = threading.Lock()


def chosen() -> str | None:
    """The build to run: the one that the environment names, or the widest. None for pure JAX."""
    if not (asked := os.environ.get(VARIABLE)):
        return next((build for build in available() if accepted(build)), None)
    if one_of(VARIABLE, asked, (*VECTOR_BYTES, "jax")) == "jax":
        return None
    if asked not in available() or not accepted(asked):
        raise InputError(
            f"{VARIABLE} asks for {asked}, which this processor or this installation lacks. "
            f"Unset it, or choose from {', '.join([*filter(accepted, available()), 'jax'])}."
        )
    return asked


def target(handler: str, build: str) -> str:
    return f"lattice_agg_{handler}_{build}"


@functools.cache
def available() -> tuple[str, ...]:
    """The installed builds that this processor can run, widest first."""
    if _path("portable") is None:
        return ()
    try:
        widest = _open("portable").lattice_widest_vectors()
    except (OSError, AttributeError) as error:
        _warn(error)
        return ()
    return tuple(build for build, size in VECTOR_BYTES.items() if size <= widest and _path(build))


def accepted(build: str) -> bool:
    with _LOADING:
        return _register(build)


@functools.cache
def _register(build: str) -> bool:
    """Whether jaxlib takes the handlers, and a step on two cells then comes out right."""
    from lattice_agg.engine.native.calls import NativeDispersal
    from lattice_agg.space.lattice import Lattice

    try:
        library = _open(build)
        cpu = jax.local_devices(backend="cpu")[0]  # started first, so that a refusal is raised here
        for handler in HANDLERS:
            capsule = jax.ffi.pycapsule(getattr(library, f"lattice_{handler}"))
            jax.ffi.register_ffi_target(target(handler, build), capsule, platform="cpu")
        dispersal = NativeDispersal.on(Lattice((1, 2)), build, np.float32, threads=1)
        step = jax.jit(lambda cells: dispersal.repeat(cells, np.float32(1), 1))
        moved = np.asarray(step(jax.device_put(np.array([[8, 0]], np.float32), cpu)))
        if moved.tolist() != [[7, 1]]:
            raise ArithmeticError("it gave a wrong result")
    except Exception as error:
        _warn(error)
        return False
    return True


@functools.cache
def _open(build: str) -> ctypes.CDLL:
    library = ctypes.CDLL(str(_path(build)))
    if library.lattice_interface() != INTERFACE:
        raise OSError("it was built from other sources")
    return library


def _path(build: str) -> Path | None:
    folders = [Path(__file__).parent]
    with contextlib.suppress(metadata.PackageNotFoundError):  # an editable install builds there
        installed = metadata.distribution("lattice_agg").locate_file("lattice_agg/engine/native")
        folders.append(Path(str(installed)))
    paths = (folder / f"kernel-{build}.so" for folder in folders)
    return next((path for path in paths if path.exists()), None)


def _warn(error: Exception) -> None:
    warnings.warn(
        f"The native kernel cannot be used ({one_line(error)}), so runs will be slower. "
        "Installing lattice_agg again rebuilds it.",
        stacklevel=2,
    )
