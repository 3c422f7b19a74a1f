"""The engines of one system at several k."""

import functools
import threading

import equinox as eqx
import jax
import numpy as np

from lattice_agg.base.types import Device
from lattice_agg.engine.engine import Engine, build_engine, dispersal_for
from lattice_agg.execution.backend import Backend
from lattice_agg.execution.workers import PerDevice
from lattice_agg.space.network import Network
from lattice_agg.systems.spatial import SpatialSystem

KEPT = 4  # values of k per device; each may hold a power of a network's matrix


class EnginesByK:
    """The model is traced once, and a lattice's tables are shared by all k."""

    def __init__(self, system: SpatialSystem, backend: Backend) -> None:
        self._system, self._backend = system, backend
        self._first = PerDevice(build_engine(system.with_k(1), backend))
        self._lock = threading.Lock()  # so that workers do not all square the same matrix
        self._kept = functools.lru_cache(KEPT * len(backend.devices()))(self._build)

    def at(self, k: int, device: Device) -> Engine:
        with self._lock:
            return self._kept(k, device)

    def _build(self, k: int, device: Device) -> Engine:
        engine = eqx.tree_at(lambda engine: engine.k, self._first.on(device), np.int32(k))
        if not isinstance(self._system.space, Network):
            return engine
        dispersal = jax.device_put(dispersal_for(self._system.with_k(k), self._backend), device)
        return eqx.tree_at(lambda engine: engine.dispersal, engine, dispersal)
