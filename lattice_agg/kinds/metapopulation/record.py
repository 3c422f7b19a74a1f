"""What a simulation on a space has recorded so far."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lattice_agg.base.types import Settings
from lattice_agg.kinds.metapopulation.coords import space_coords
from lattice_agg.systems.run import Run
from lattice_agg.systems.signs import noise_in, warn_negative
from lattice_agg.systems.spatial import SpatialSystem

if TYPE_CHECKING:
    import xarray


class Record:
    """`latest`, (place in `times`, states), is replaced in one step. Down to -`noise` times the
    largest mean, a density is rounding.
    """

    def __init__(
        self,
        system: SpatialSystem,
        states: np.ndarray,
        settings: Settings,
        times: np.ndarray,
        noise: float = 0,
    ) -> None:
        self._system, self._settings, self._stride = system, settings, settings["snapshots"]
        self._times, self._noise = times, max(noise, noise_in(states.dtype))
        members, self._species = states.shape[:2]
        self._rows = np.empty((members, len(times), self._species + settings["variance"]))
        if self._stride:
            frames = (len(times) - 1) // self._stride + 1
            self._frames = np.empty((members, frames, *states.shape[1:]), states.dtype)
        self._negative = np.zeros(members, bool)
        self._observe(slice(None), 0, states)
        self.latest = (len(times) - 1, np.empty_like(states)) if system.continuous else (0, states)

    def extend(self, rows: np.ndarray, states: np.ndarray, negative: np.ndarray) -> None:
        """Some generations of all members."""
        self._negative = self._negative | negative
        done = self.latest[0] + rows.shape[1]
        self._rows[:, self.latest[0] + 1 : done + 1] = rows
        if self._stride and done % self._stride == 0:
            self._frames[:, done // self._stride] = states
        self.latest = (done, states)

    def enter(self, member: int, step: int, state: np.ndarray) -> None:
        """One time of one member, in continuous time."""
        self._observe(slice(member, member + 1), step, state[None])
        if step == self.latest[0]:
            self.latest[1][member] = state

    def _observe(self, members: slice, step: int, states: np.ndarray) -> None:
        fields, row = states.reshape(len(states), self._species, -1), self._rows[members, step]
        with np.errstate(over="ignore", invalid="ignore"):  # the status reports it
            row[:, : self._species] = fields.sum(axis=2, dtype=np.float64)
            if self._settings["variance"]:
                row[:, -1] = (
                    fields[:, :, self._system.space.habitat.ravel()].var(axis=2).sum(axis=1)
                )
        if self._stride and step % self._stride == 0:
            self._frames[members, step // self._stride] = states
        if not self._system.signed:
            means = np.abs(row[:, : self._species]).max(axis=1) / self._system.space.cells
            self._negative[members] |= fields.min(axis=(1, 2)) < -self._noise * means

    def resume(self, saved: xarray.Dataset) -> None:
        length = saved.sizes["generation"]
        own = lambda name: (
            saved[name].values if "member" in saved.dims else saved[name].values[None]
        )
        self._rows[:, :length, : self._species] = own("totals")
        if self._settings["variance"]:
            self._rows[:, :length, -1] = own("variance")
        if self._stride:
            self._frames[:, : saved.sizes["frame"]] = own("snapshots")
        if "negative" in saved:
            self._negative = own("negative").astype(bool)
        self.latest = (length - 1, own("final"))

    def finished(self) -> Run:
        if negative := self._negative.sum():
            warn_negative(
                f"Densities are negative in {negative} of {len(self._negative)} member(s)"
            )
        return self.to_run()

    def to_run(self) -> Run:
        done, states = self.latest
        members = slice(None) if self._settings["members"] else 0
        rows, times = self._rows[members, : done + 1], self._times[: done + 1]
        taken = times[:: self._stride] if self._stride else None
        return Run(
            times=times,
            totals=rows[..., : self._species],
            final=states[members],
            species=self._system.species,
            settings=self._settings,
            variance=rows[..., -1] if self._settings["variance"] else None,
            snapshots=None if taken is None else self._frames[members, : len(taken)],
            snapshot_times=taken,
            _state_axes=("species", *self._system.space.axes),
            _coords=space_coords(self._system),
            _negative=self._negative[members],
        )

    def to_dataset(self) -> xarray.Dataset:
        finished = self.latest[0] == len(self._times) - 1
        return self.to_run().to_dataset().assign_attrs(finished=int(finished))
