"""Where and how a run is computed."""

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
from lattice_agg.space.dispersal import choose_method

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
            remedy = (
                "Install the 'cuda' extra for an NVIDIA card, or use"
                if self.platform == "gpu"
                else "Use"
            )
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
        return self.method == "conv" or self.platform != "cpu"

    def settings(self) -> dict[str, str]:
        return {"method": self.method, "dtype": self.dtype}


WORKING_COPIES = 12  # of a member's state: buffers, temporaries, and the waiting starts
CPU_BATCH_BYTES, CPU_BATCH_MEMBERS = 2**19, 32
MOST_SLOTS = 8192


def batch_capacity(state_bytes: int, device: Device) -> int:
    """Members per call. On a CPU it depends on the state alone, so one program serves all runs."""
    memory = (device.memory_stats() or {}).get("bytes_limit") if device.platform != "cpu" else None
    if memory is None:
        return int(np.clip(CPU_BATCH_BYTES // state_bytes, 1, CPU_BATCH_MEMBERS))
    return int(np.clip(memory // 2 // (WORKING_COPIES * state_bytes), 1, MOST_SLOTS))
