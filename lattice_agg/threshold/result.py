"""What `estimate_threshold` returns."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from lattice_agg.base.display import Displayed, html_table
from lattice_agg.base.errors import InputError
from lattice_agg.base.types import Settings
from lattice_agg.kinds.metapopulation.coords import space_coords
from lattice_agg.storage.result_file import Result, Variables
from lattice_agg.systems.run import Run
from lattice_agg.systems.spatial import SpatialSystem
from lattice_agg.threshold import search, summary
from lattice_agg.threshold.criterion import OUTCOME_NAMES
from lattice_agg.threshold.curve import CurvePoint, curve_variables, ends_near_horizon
from lattice_agg.threshold.ledger import Ledger
from lattice_agg.threshold.probes import Outlook
from lattice_agg.threshold.ramp import Ramp, ramp_variables

if TYPE_CHECKING:
    import xarray


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Witness(Displayed):
    """The first member that lasts at the last k where any does.

    Attributes:
        k: that k.
        member: its number, from 0.
        start: `(species, *space)`, the state from which it began.
    """

    k: int
    member: int
    start: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Threshold(Result):
    """What `estimate_threshold` returns: k~ with its evidence. Print it for a summary.

    The estimates are `k_tilde` and `k_tilde_any_start`. `gaps` and `marginal` tell where to doubt
    them, and `replay` shows a pattern that lasts.

    Attributes:
        curve: a `CurvePoint` per k tried, in order of k.
        ramp: the patterns behind `k_tilde_any_start`; None if the ramp was not run.
        settings: the whole protocol.
        witness: the member behind `k_tilde`; None if none lasts.
    """

    curve: list[CurvePoint]
    ramp: Ramp | None
    settings: Settings
    witness: Witness | None
    _system: SpatialSystem
    _ledger: Ledger
    _outlook: Outlook | None
    _work: Variables  # what a later run needs, to go on from the file

    kind: ClassVar[str] = "threshold"

    @property
    def k_tilde(self) -> int | None:
        """The threshold from the members' starts; None unless it and the next two k are empty."""
        return search.k_tilde(self._lasts)

    @property
    def k_tilde_any_start(self) -> int | None:
        """One more than the last k at which any pattern that was found lasts.

        None if the ramp was not run, or if a pattern lasts at the search limit.
        """
        return None if self.ramp is None or self.ramp.next_k.any() else self.ramp.k + 1

    @property
    def gaps(self) -> list[tuple[int, int]]:
        """The first and last k tried of each stretch where no member lasts, below one that does."""
        below = (point for point in self.curve if point.k < self._last_lasting)
        groups = itertools.groupby(below, key=lambda point: point.lasting > 0)
        stretches = [list(group) for lasting, group in groups if not lasting]
        return [(stretch[0].k, stretch[-1].k) for stretch in stretches]

    @property
    def marginal(self) -> list[int]:
        """The k at which members, or the ramp's patterns, are still ending near the horizon."""
        ks = {point.k for point in self.curve if point.marginal}
        if ramp := self.ramp:
            for k, lifetimes in ramp.lifetimes.items():
                if k > ramp.k and ends_near_horizon(lifetimes, 0, ramp._long_horizons[k]):
                    ks.add(k)
        return sorted(ks)

    @functools.cached_property
    def outcomes(self) -> dict[int, np.ndarray]:
        """Per k and member: "persistent", "extinct", "exploded", "synchronised" or "negative"."""
        return {p.k: OUTCOME_NAMES[self._ledger.outcomes(p.k)[: p.members]] for p in self.curve}

    @property
    def decided_at(self) -> dict[int, np.ndarray]:
        """Per k, the generation at which each counted member was decided."""
        return {p.k: self._ledger.generations(p.k)[: p.members].copy() for p in self.curve}

    def replay(
        self, generations: int | None = None, *, any_start: bool = False, **options: Any
    ) -> Run:
        """Simulate the witness again, to see a pattern that lasts.

        Args:
            generations: by default its first horizon, or with `any_start` the long horizon.
            any_start: take the ramp's witness, and not the members'.
            **options: those of `simulate`, such as `snapshots`.

        Returns:
            The `Run`, at the witness's k.
        """
        if any_start:
            if self.ramp is None or self.ramp.witness is None:
                raise InputError(
                    "No ramp found a pattern that lasts, so there is nothing to replay."
                )
            k, start, member = self.ramp.k, self.ramp.witness, self.ramp._member
            horizon = self.ramp._long_horizons[k]
        elif witness := self.witness:
            k, start, member = witness.k, witness.start, witness.member
            horizon = self._point(k).horizon
        else:
            raise InputError("No member lasts, so there is nothing to replay.")
        if self._system.identity() != self.settings["identity"]:
            raise InputError(
                "The model has changed since this study: it reads a global or a closure that now "
                "has another value. Restore that value, or simulate the witness's start yourself."
            )
        own = {name: self.settings[name] for name in ("method", "dtype")}
        if self._system.random:
            own |= {"seed": self.settings["seed"], "member": member}
        options = own | options
        generations = horizon if generations is None else generations
        return self._system.with_k(k).simulate(start, generations, **options)

    @property
    def verdict(self) -> str:
        """The finding in words, with what it does and does not rule out."""
        return "\n".join([*summary.headline(self), *summary.evidence(self)])

    def __str__(self) -> str:
        return self.verdict

    def _facts(self) -> dict[str, object]:
        found = {"k_tilde": self.k_tilde, "k_tilde_any_start": self.k_tilde_any_start}
        doubts = {name: ks for name in ("marginal", "gaps") if (ks := getattr(self, name))}
        return found | {"members": self.settings["members"]} | doubts

    def _repr_html_(self) -> str:
        columns = ("k", "members", "persistent", "followed", "lasting", "lifetimes")
        rows = [[getattr(point, name) for name in columns] for point in self.curve]
        return html_table(" ".join(summary.headline(self)), (columns, rows))

    def to_dataset(self) -> xarray.Dataset:
        system, ks = self._system, list(self._ledger.lengths())
        variables = self._ledger.variables() | curve_variables(self.curve, ks) | self._work
        if (witness := self.witness) is not None:
            origin = {"k": witness.k, "member": witness.member}
            variables["witness"] = (("species", *system.space.axes), witness.start, origin)
        if self.ramp is not None:
            variables |= ramp_variables(self.ramp, system.space.axes)
        for name in ("k_tilde", "k_tilde_any_start"):
            variables[name] = ((), float(getattr(self, name) or np.nan))
        return self._dataset(variables, {"k": np.array(ks, int), **space_coords(system)})

    @property
    def _lasts(self) -> dict[int, bool]:
        return search.known(self.curve, self.settings["members"])

    @property
    def _last_lasting(self) -> int:
        return search.last_lasting(self._lasts)

    def _point(self, k: int) -> CurvePoint:
        return next(point for point in self.curve if point.k == k)
