"""The engines of one system at several k."""

import dataclasses
import functools
import threading

import jax
import numpy as np

from lattice_agg.base.types import Device
from lattice_agg.engine.engine import Engine, build_engine, dispersal_for
from lattice_agg.engine.powers import Powers
from lattice_agg.execution.backend import Backend
from lattice_agg.execution.workers import PerDevice
from lattice_agg.space.network import Network
from lattice_agg.systems.spatial import SpatialSystem

KEPT = 4  # values of k per device; each may hold a power of a network's matrix


class EnginesByK:
    """The model is traced once, and a lattice's tables are shared by all k."""

    def __init__(self, system: SpatialSystem, backend: Backend, seed: int = 0) -> None:
        self._system, self._backend = system, backend
        self._first = PerDevice(build_engine(system.with_k(1), backend, seed=seed))
        self._lock = threading.Lock()  # so that workers do not all square the same matrix
        self._kept = functools.lru_cache(KEPT * len(backend.devices()))(self._build)

    @property
    def count_steps(self) -> bool:
        """Whether each k is a program of its own."""
        return self._backend.counts_steps

    def at(self, k: int, device: Device, *, rounded_up: bool = False) -> Engine:
        """With `rounded_up`, values of k near one another share a program."""
        with self._lock:
            return self._kept(k, device, rounded_up)

    def _build(self, k: int, device: Device, rounded_up: bool) -> Engine:
        engine = self._first.on(device)
        dispersal = engine.dispersal
        if isinstance(self._system.space, Network):
            dispersal = jax.device_put(dispersal_for(self._system.with_k(k), self._backend), device)
        steps = _round_count(k) if rounded_up else k
        counted = steps if self.count_steps and not isinstance(dispersal, Powers) else None
        own_k = jax.device_put(np.int32(k), device)
        return dataclasses.replace(
            engine, k=own_k, dispersal=dispersal, counted_steps=counted, spare_steps=rounded_up
        )


def _round_count(k: int) -> int:
    """The next of 1, 2, 3, 4, 6, 8, 12, 16, ..."""
    power = 1 << (k - 1).bit_length()
    return power * 3 // 4 if k <= power * 3 // 4 else power
