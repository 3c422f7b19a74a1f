"""Run the same pieces of work on a dask.distributed cluster."""

import dataclasses
import functools
import logging
import pickle
import sys
import time
import uuid
import warnings
from collections.abc import Callable, Collection
from typing import Any, Self, TypeVar

from lattice_agg.base.errors import InputError, LatticeAggError, one_line
from lattice_agg.execution import versions
from lattice_agg.execution.backend import Backend
from lattice_agg.execution.cards import place_on_host
from lattice_agg.execution.workers import Pending, run_on
from lattice_agg.readers.model_file import MODULE_PREFIX

T = TypeVar("T")

CONNECT_SECONDS = 10
WORKERLESS_SECONDS = 600  # long enough for a batch queue to replace lost workers
RESUME = "With --out, the same command goes on from the work already done."


class ClusterWorkers:
    """The interface of `LocalWorkers`, on a Dask client or a scheduler's address."""

    def __init__(self, client: object, backend: Backend) -> None:
        self._given, self._backend = client, backend
        self._sent: dict[Callable[..., Any], object] = {}
        self._counted = (0.0, 1)

    def __enter__(self) -> Self:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "Running on a cluster needs Dask. Run: pip install 'dask[distributed]'"
            ) from None
        self._client: Any = self._given
        if isinstance(self._given, str):
            logging.getLogger("distributed").setLevel(logging.CRITICAL)
            try:
                self._client = distributed.Client(
                    self._given, timeout=CONNECT_SECONDS, set_as_default=False
                )
            except (OSError, ValueError) as error:
                raise InputError(
                    f"No Dask scheduler answered at {self._given} within {CONNECT_SECONDS} s "
                    f"({one_line(error)}). Check the address and that the scheduler is running."
                ) from error
        return self

    def __exit__(self, *_: object) -> None:
        self._sent.clear()
        if self._client is not self._given:
            self._client.close()

    @property
    def count(self) -> int:
        """Worker threads, looked up afresh now and then, as workers come and go."""
        when, threads = self._counted
        if time.monotonic() - when > 2:
            threads = max(1, self._threads())
            self._counted = (time.monotonic(), threads)
        return threads

    def submit(self, job: Callable[..., T], *args: Any) -> Pending[T]:
        if job not in self._sent:
            self._ask(self._compare_versions)
            self._sent[job] = self._ask(self._send, job)
        return self._ask(self._client.submit, _run, self._sent[job], *args, pure=False)

    def _send(self, job: Callable[..., object]) -> object:
        """As a task, not scattered: the scheduler can then make it again if its workers die."""
        parcel = _Parcel(uuid.uuid4().hex, versions.here(), _pack((job, self._backend)))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # it is sent this once
            return self._client.submit(_hold, parcel, key=f"job-{parcel.name}")

    def _compare_versions(self) -> None:
        """By Dask's own report, which needs no code of ours to run on a worker."""
        report = self._client.get_versions(packages=list(versions.PACKAGES))
        for address, worker in report["workers"].items():
            found = {name: worker["packages"].get(name) for name in versions.PACKAGES}
            python = ".".join(worker["packages"]["python"].split(".")[:2])
            versions.require_same(versions.here(), {"python": python, **found}, address)

    def finished(self, futures: Collection[Any]) -> set[Any]:
        last_seen = time.monotonic()
        while not (done := self._ask(_finishing_soon, list(futures))):
            if self._threads():
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > WORKERLESS_SECONDS:
                raise LatticeAggError(
                    f"The scheduler has had no worker for {WORKERLESS_SECONDS} s. "
                    f"Start some with 'dask worker'. {RESUME}"
                )
        return done

    def result(self, future: Pending[T]) -> T:
        # A worker that dies now takes the result with it, and the work is then run again.
        self.finished([future])
        return self._ask(future.result)

    def _threads(self) -> int:
        return sum(self._ask(self._client.nthreads).values())

    def _ask(self, call: Callable[..., T], *args: Any, **options: Any) -> T:
        try:
            return call(*args, **options)
        except LatticeAggError:
            raise
        except Exception as error:
            raise LatticeAggError(
                f"The cluster failed ({one_line(error)}). Check that the scheduler is up and that "
                f"each worker has this release of lattice_agg. {RESUME}"
            ) from error


def _finishing_soon(futures: list[Any]) -> set[Any]:
    import distributed

    try:
        with futures[0].client.as_current():
            return distributed.wait(futures, timeout=2, return_when="FIRST_COMPLETED").done
    except TimeoutError:
        return set()


def _pack(job: object) -> bytes:
    import cloudpickle

    # Workers do not have the user's model file, so its code travels by value.
    for name, module in list(sys.modules.items()):
        if name.startswith(MODULE_PREFIX):
            cloudpickle.register_pickle_by_value(module)
    return cloudpickle.dumps(job)


@dataclasses.dataclass(frozen=True)
class _Parcel:
    name: str
    versions: dict[str, str] = dataclasses.field(compare=False)
    job: bytes = dataclasses.field(compare=False)


def _hold(parcel: _Parcel) -> _Parcel:
    return parcel


@functools.lru_cache(maxsize=4)
def _unpack(parcel: _Parcel) -> tuple[Callable[..., object], Backend]:
    import distributed

    # Again, for workers that join late.
    versions.require_same(parcel.versions, versions.here(), distributed.get_worker().address)
    return pickle.loads(parcel.job)


def _run(parcel: _Parcel, *args: object) -> object:
    job, backend = _unpack(parcel)
    devices = backend.devices()
    return run_on(devices[place_on_host() % len(devices) if len(devices) > 1 else 0], job, *args)
