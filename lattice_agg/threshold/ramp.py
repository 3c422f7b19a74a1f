"""The ramp: carry a pattern that persists at k on to k + 1, until it fails."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from lattice_agg.io.result_file import Variables
from lattice_agg.simulation.starts import Start, Starts
from lattice_agg.space.lattice import Lattice
from lattice_agg.threshold.criterion import Outcome
from lattice_agg.threshold.job import Job, Unit
from lattice_agg.threshold.stream import Workers

if TYPE_CHECKING:
    import xarray

CHAINS = 8


@dataclasses.dataclass(frozen=True, eq=False)
class Ramp:
    """Eight chains from spiral starts at k = 1, and one from the search's own witness.

    A network has no spirals, so its eight chains begin from uniform starts.

    Attributes:
        last_k: per chain, the last k at which it persisted; 0 if there was none.
        next_k: per chain, the k to try next; 0 once it has failed.
        states: per chain, the state at the end of the run at `last_k`.
    """

    last_k: np.ndarray
    next_k: np.ndarray
    states: np.ndarray
    _origin: tuple[int, ...]  # k and member of the witness, if there was one

    @property
    def k(self) -> int:
        """The largest k at which a pattern persisted. The true threshold lies above it."""
        return int(self.last_k.max())

    @property
    def witness(self) -> np.ndarray | None:
        """The state that survived at `k`."""
        return self.states[self.last_k.argmax()] if self.k else None

    @property
    def verdict(self) -> str:
        if not self.k:
            return "Ramp: no start persisted, so it adds no bound."
        ending = "the search limit" if self.next_k.any() else "where it fails"
        reached = int((self.last_k == self.k).sum())
        return (
            f"Ramp: {reached} of {len(self.last_k)} patterns, raised one k at a time to {ending}, "
            f"persist at k = {self.k}. So the true threshold is at least {self.k + 1}."
        )


def ramp_variables(ramp: Ramp, axes: tuple[str, ...]) -> Variables:
    origin = {"origin": ",".join(map(str, ramp._origin))}
    return {
        "ramp_last_k": ("chain", ramp.last_k, origin),
        "ramp_next_k": ("chain", ramp.next_k),
        "ramp_state": (("chain", "species", *axes), ramp.states),
    }


def saved_ramp(saved: xarray.Dataset | None) -> Ramp | None:
    if saved is None or "ramp_state" not in saved:
        return None
    origin = tuple(int(part) for part in saved["ramp_last_k"].attrs["origin"].split(",") if part)
    last_k, next_k = saved["ramp_last_k"].values, saved["ramp_next_k"].values
    return Ramp(last_k, next_k, saved["ramp_state"].values, origin)


def begin_ramp(job: Job, origin: tuple[int, ...]) -> Ramp:
    kind = "spiral" if isinstance(job.system.space, Lattice) else "uniform"
    start = Start(kind, job.starts.settings().get("scale"))
    states, next_k = Starts(job.system, start, job.starts.seed).block(0, CHAINS), [1] * CHAINS
    if origin:
        states = np.concatenate([states, job.starts.block(origin[1], 1)])
        next_k.append(origin[0])
    zeros = np.zeros(len(states), np.int32)
    return Ramp(zeros, np.array(next_k, np.int32), states.astype(job.backend.dtype), origin)


def raise_by_one(
    ramp: Ramp, job: Job, workers: Workers, horizon: Callable[[int], int], limit: int
) -> Ramp | None:
    """The ramp after one more run of each live chain; None if no chain can go on."""
    live = np.flatnonzero((ramp.next_k > 0) & (ramp.next_k <= limit))
    if not len(live):
        return None
    futures = []
    for chain in live:
        k = int(ramp.next_k[chain])
        futures.append(workers.submit(job, Unit(k, horizon(k), 0, 1, ramp.states[[chain]])))
    last_k, next_k, states = ramp.last_k.copy(), ramp.next_k.copy(), ramp.states.copy()
    for chain, future in zip(live, futures, strict=True):
        done = workers.result(future)
        if done.outcomes[0] == Outcome.PERSISTENT:
            last_k[chain], states[chain] = next_k[chain], done.finals[0]
            next_k[chain] += 1
        else:
            next_k[chain] = 0
    return Ramp(last_k, next_k, states, ramp._origin)
