"""Where and how a run is computed."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from lattice_agg.base import allowance
from lattice_agg.base.checks import one_of, whole_number
from lattice_agg.base.errors import InputError
from lattice_agg.base.types import Device, DType
from lattice_agg.execution.cards import why_no_gpu
from lattice_agg.space.dispersal import choose_method

P = ParamSpec("P")
T = TypeVar("T")

PLATFORMS = ("cpu", "gpu", "tpu")
DTYPES = ("float64", "float32")
MOST_WORKERS = 1024


@dataclasses.dataclass(frozen=True)
class Backend:
    method: str
    dtype: str
    platform: str
    requested_workers: int | None

    @classmethod
    def choose(
        cls,
        method: str | None = None,
        dtype: DType = "float64",
        device: str | None = None,
        workers: int | None = None,
        *,
        remote: bool = False,
    ) -> "Backend":
        """Fill in the defaults. With `remote`, the device need only exist on the workers."""
        platform = jax.default_backend() if device is None else one_of("device", device, PLATFORMS)
        name = dtype if isinstance(dtype, str) else np.dtype(dtype).name
        if workers is not None:
            workers = whole_number("workers", workers, maximum=MOST_WORKERS)
        backend = cls(
            choose_method(method, platform), one_of("dtype", name, DTYPES), platform, workers
        )
        if not remote:
            backend.devices()
        return backend

    def devices(self) -> list[Any]:
        try:
            return jax.local_devices(backend=self.platform)
        except RuntimeError:
            remedy = f"{why_no_gpu()}; or use" if self.platform == "gpu" else "Use"
            raise InputError(
                f"JAX sees no {self.platform} device on this machine. {remedy} device 'cpu'."
            ) from None

    @functools.cached_property
    def workers(self) -> int:
        """One per core that this process may use, or one per accelerator."""
        if self.requested_workers is not None:
            return self.requested_workers
        if self.platform != "cpu":
            return len(self.devices())
        return max(len(self.devices()), allowance.cores())

    @property
    def vectorised(self) -> bool:
        """Whether members run side by side under `vmap`, or one after another in cache."""
        return self.method != "stencil" or self.platform != "cpu"

    @property
    def counts_steps(self) -> bool:
        """Whether k is compiled in."""
        return self.method == "slices" or self.platform != "cpu"

    @property
    def may_differ(self) -> tuple[str, ...]:
        """Settings that need not match on resuming: a GPU's default method was once "conv"."""
        return ("method",) if self.method == "slices" else ()

    def settings(self) -> dict[str, str]:
        return {"method": self.method, "dtype": self.dtype}


def staying_on(device: Device) -> contextlib.AbstractContextManager[object]:
    """Keeps small computations off JAX's first card, where any would reserve most of the memory."""
    is_default = device == jax.local_devices()[0]
    return contextlib.nullcontext() if is_default else jax.default_device(device)


def on_chosen_device(function: Callable[P, T]) -> Callable[P, T]:
    """For a function with the keyword `device`."""

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        if kwargs.get("device") != "cpu":
            return function(*args, **kwargs)
        with staying_on(jax.local_devices(backend="cpu")[0]):
            return function(*args, **kwargs)

    return wrapper


WORKING_COPIES = 12  # of a member's state: buffers, temporaries, and the waiting starts
CPU_BATCH_BYTES, CPU_BATCH_MEMBERS = 2**19, 32
MOST_SLOTS = 8192


def batch_capacity(state_bytes: int, device: Device) -> int:
    """Members per call. On a CPU it depends on the state alone, so one program serves all runs."""
    memory = (device.memory_stats() or {}).get("bytes_limit") if device.platform != "cpu" else None
    if memory is None:
        return int(np.clip(CPU_BATCH_BYTES // state_bytes, 1, CPU_BATCH_MEMBERS))
    return int(np.clip(memory // 2 // (WORKING_COPIES * state_bytes), 1, MOST_SLOTS))
