"""What `estimate_threshold` returns."""

from __future__ import annotations

import dataclasses
import functools
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from lattice_agg.base.errors import InputError
from lattice_agg.io.result_file import Result, Variables
from lattice_agg.io.space_coords import space_coords
from lattice_agg.simulation.metapopulation import simulate_metapopulation
from lattice_agg.simulation.run import Run
from lattice_agg.threshold import search
from lattice_agg.threshold.criterion import OUTCOME_NAMES
from lattice_agg.threshold.job import Job
from lattice_agg.threshold.ledger import Ledger
from lattice_agg.threshold.ramp import Ramp, ramp_variables

if TYPE_CHECKING:
    import xarray


@dataclasses.dataclass(frozen=True)
class CurvePoint:
    """The outcomes at one k. `low` and `high` are a 95% interval for the share that persists."""

    k: int
    members: int
    persistent: int
    low: float
    high: float
    extinct: int
    exploded: int
    synchronised: int
    horizon: int


@dataclasses.dataclass(frozen=True, eq=False)
class Witness:
    """The first member that persisted at the last k where any did, and its start."""

    k: int
    member: int
    start: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Threshold(Result):
    """The estimate with its evidence. Print it for a summary.

    Attributes:
        curve: a `CurvePoint` per k tried, in order of k.
        ramp: the ramp's sharper bound, if it was asked for.
        settings: the whole protocol.
    """

    curve: list[CurvePoint]
    ramp: Ramp | None
    settings: dict[str, Any]
    _job: Job
    _ledger: Ledger

    kind: ClassVar[str] = "threshold"

    @property
    def k_tilde(self) -> int | None:
        """The estimate; None unless it and the next two k were run and found empty."""
        return search.k_tilde(self._persists)

    @functools.cached_property
    def outcomes(self) -> dict[int, np.ndarray]:
        """Per k, each counted member's "persistent", "extinct", "exploded" or "synchronised"."""
        return {p.k: OUTCOME_NAMES[self._ledger.outcomes(p.k)[: p.members]] for p in self.curve}

    @property
    def decided_at(self) -> dict[int, np.ndarray]:
        """Per k, the generation at which each counted member was decided."""
        return {p.k: self._ledger.generations(p.k)[: p.members] for p in self.curve}

    @property
    def witness(self) -> Witness | None:
        k = search.last_persistent(self._persists)
        if not k:
            return None
        member = int(self._ledger.survivors(k, self.settings["members"])[0])
        return Witness(k, member, self._job.starts.block(member, 1)[0])

    def replay(self, generations: int | None = None, **options: Any) -> Run:
        """Simulate the witness again, by default to its horizon. Options go to `simulate`."""
        if (witness := self.witness) is None:
            raise InputError("No member persisted, so there is nothing to replay.")
        if generations is None:
            generations = self._point(witness.k).horizon
        system = self._job.system.with_k(witness.k)
        options = {**self._job.backend.settings(), **options}
        return simulate_metapopulation(system, witness.start, generations, **options)

    @property
    def verdict(self) -> str:
        """The finding in words, with what it does and does not rule out."""
        last, k = search.last_persistent(self._persists), self.k_tilde
        if k is not None:
            empty = self._point(k)
            seen = f"{self._point(last).persistent} of {self._point(last).members}" if last else ""
            return (
                f"k~ = {k}: "
                + (f"{seen} members persist at k = {last}, and " if last else "")
                + f"none of {empty.members} persist at k = {k}, {k + 1} or {k + 2}. "
                f"0 of {empty.members} rules out a share above {100 * empty.high:.2g}% "
                "(the end of its 95% interval). Rarer survivors may exist."
            )
        if self.settings["k"] == "search":
            return (
                f"No threshold lies below the search limit: patterns persist at k = {last}. "
                "Raise the limit (--max-k), or check that the criterion suits the model."
            )
        if not last:
            return "No member persists at any k tried. To place k~, start lower and try three k."
        return (
            f"k~ is not confirmed: members persist at k = {last}, and k = {last + 1} to {last + 3} "
            "must all be run and be empty. Extend the range of k."
        )

    def __repr__(self) -> str:
        return self.verdict + (f"\n{self.ramp.verdict}" if self.ramp else "")

    def to_dataset(self) -> xarray.Dataset:
        system = self._job.system
        variables: Variables = self._ledger.variables()
        ks = list(self._ledger.lengths())
        points = {point.k: point for point in self.curve}
        for field in dataclasses.fields(CurvePoint)[1:]:
            blank = np.nan if field.type == "float" else 0
            values = [getattr(points[k], field.name) if k in points else blank for k in ks]
            variables[field.name] = ("k", np.array(values, type(blank)))
        if (witness := self.witness) is not None:
            origin = {"k": witness.k, "member": witness.member}
            variables["witness"] = (("species", *system.space.axes), witness.start, origin)
        if self.ramp is not None:
            variables |= ramp_variables(self.ramp, system.space.axes)
        variables["k_tilde"] = ((), np.nan if self.k_tilde is None else float(self.k_tilde))
        return self._dataset(variables, {"k": np.array(ks, int), **space_coords(system)})

    @property
    def _persists(self) -> dict[int, bool]:
        return {point.k: point.persistent > 0 for point in self.curve}

    def _point(self, k: int) -> CurvePoint:
        return next(point for point in self.curve if point.k == k)
