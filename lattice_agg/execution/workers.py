"""Run pieces of work on this machine's cores or devices."""

import itertools
import threading
from collections.abc import Callable, Collection
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Generic, Protocol, Self, TypeVar

import jax

from lattice_agg.base.precision import driver
from lattice_agg.base.types import Device
from lattice_agg.execution.backend import Backend, staying_on

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


class Pending(Protocol[T_co]):
    """A future, of a thread or of a cluster."""

    def result(self) -> T_co: ...
    def cancel(self) -> object: ...


@driver
def run_on(device: Device, job: Callable[..., T], *args: object) -> T:
    with staying_on(device):
        return job(device, *args)


class LocalWorkers:
    """Threads, each tied to one device. Compiled JAX code runs without Python's lock."""

    def __init__(self, backend: Backend) -> None:
        self.count = backend.workers
        self._devices = itertools.cycle(backend.devices())
        self._mine = threading.local()

    def __enter__(self) -> Self:
        self._pool = ThreadPoolExecutor(self.count, initializer=self._claim_device)
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def submit(self, job: Callable[..., T], *args: object) -> Future[T]:
        """Schedule `job(device, *args)`."""
        return self._pool.submit(lambda: run_on(self._mine.device, job, *args))

    def finished(self, futures: Collection[Future]) -> set[Future]:
        """Wait until at least one has finished."""
        return wait(futures, return_when=FIRST_COMPLETED).done

    def result(self, future: Pending[T]) -> T:
        return future.result()

    def _claim_device(self) -> None:
        self._mine.device = next(self._devices)


class PerDevice(Generic[T]):
    """One copy of a pytree on each device, made when it is first needed."""

    def __init__(self, tree: T) -> None:
        self.on_host = tree
        self._copies: dict[Device, T] = {}
        self._lock = threading.Lock()

    def on(self, device: Device) -> T:
        with self._lock:
            if device not in self._copies:
                self._copies[device] = jax.device_put(self.on_host, device)
            return self._copies[device]
