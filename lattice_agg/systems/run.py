"""What a simulation returns."""

from __future__ import annotations

import dataclasses
import functools
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from lattice_agg.base.types import Settings
from lattice_agg.storage.result_file import Result, Variables
from lattice_agg.systems.extinction import Extinction, extinction_of
from lattice_agg.systems.jump import Jump, Route

if TYPE_CHECKING:
    import xarray

MOST_APART = 6  # totals that a table or a figure can show side by side
_PLACE = re.compile(r"(\[\d+(,\d+)?\]| in part \d+)$")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Run(Result):
    """What `simulate` returns. Arrays have a leading axis of members if the start had one.

    Attributes:
        times: (times,), the generations 0, 1, ..., or the times of a model in continuous time.
        totals: `([members,] times, species)`. Row 0 is the start.
        final: the last state, shaped like the start.
        species: the names of the totals.
        settings: the model, its parameters, the start and the options.
        variance: `([members,] times)`, the sum of the species' spatial variances, if asked for.
        snapshots: `([members,] frames, *state)`, if asked for. A map, an ODE or a delay model with
            no space keeps every state.
        snapshot_times: (frames,), when they were taken.
    """

    times: np.ndarray
    totals: np.ndarray
    final: np.ndarray
    species: tuple[str, ...]
    settings: Settings
    variance: np.ndarray | None = None
    snapshots: np.ndarray | None = None
    snapshot_times: np.ndarray | None = None
    _state_axes: tuple[str, ...] = ("variable",)
    _coords: Variables = dataclasses.field(default_factory=dict)
    _lost_attraction: bool = False
    _negative: bool | np.ndarray = False  # per member
    _route: Route | None = None

    kind: ClassVar[str] = "simulation"

    def _facts(self) -> dict[str, object]:
        ends = {"until": self.times[-1], "last_totals": self.totals[..., -1, :]}
        facts = {"species": self.species, **ends, "final": self.final, "status": self.status}
        facts |= {"jumps": len(self.jumps)} if self.jumps else {}
        return facts | ({"extinction": self.extinction} if self.extinction else {})

    @property
    def jumps(self) -> tuple[Jump, ...]:
        """Where an aggregated ODE changed branch: `time`, `totals`, `kind`, `before`, `after`."""
        return self._route.jumps if self._route else ()

    @functools.cached_property
    def extinction(self) -> Extinction | None:
        """The times to extinction, if the model has individuals. A density never reaches 0."""
        if not self.settings.get("individuals"):
            return None
        return extinction_of(self.totals.reshape(-1, *self.totals.shape[-2:]), self.species)

    @property
    def status(self) -> np.ndarray:
        """Per member "ok", "exploded" if a total overflowed or became NaN, or else "negative" if
        a density was so at any time, in a model that is not `signed`.

        An aggregated model is "invalid" if its fast equilibrium stopped attracting on the way.
        """
        failure = "invalid" if self._lost_attraction else "exploded"
        finite = np.isfinite(self.totals).all(axis=(-2, -1))
        return np.where(finite, np.where(self._negative, "negative", "ok"), failure)

    def to_dataset(self) -> xarray.Dataset:
        member = ("member",) * (self.totals.ndim - 2)
        time = "generation" if self.times.dtype.kind == "i" else "time"
        variables: Variables = {
            "totals": ((*member, time, "species"), self.totals),
            "final": ((*member, *self._state_axes), self.final),
        }
        coords = {time: self.times, **self._coords, "species": list(self.species)}
        if np.any(self._negative):
            variables["negative"] = (member, self._negative)
        if self.variance is not None:
            variables["variance"] = ((*member, time), self.variance)
        if self.snapshots is not None:
            variables["snapshots"] = ((*member, "frame", *self._state_axes), self.snapshots)
            coords["frame"] = self.snapshot_times
        if self.extinction:
            variables |= self.extinction.variables(many=bool(member))
        if self._route:
            variables |= self._route.variables()
            coords["fast_variable"] = list(self._route.names)
        return self._dataset(variables, coords)


def summed_over_places(
    names: Sequence[str], totals: np.ndarray, settings: Settings
) -> tuple[list[str], np.ndarray]:
    """For display. An aggregated model has a total per part of its space, or even per cell."""
    if len(names) <= MOST_APART or not settings.get("aggregated"):
        return list(names), totals
    groups: dict[str, list[int]] = {}
    for index, name in enumerate(names):
        groups.setdefault(_PLACE.sub("", name), []).append(index)
    labels = [
        f"{stem} (sum of {len(own)})" if len(own) > 1 else names[own[0]]
        for stem, own in groups.items()
    ]
    return labels, np.stack([totals[..., own].sum(axis=-1) for own in groups.values()], axis=-1)
