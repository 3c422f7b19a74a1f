"""What dispersal takes from each total, along its leading mode."""

from collections.abc import Sequence
from typing import cast

import equinox as eqx
import numpy as np

from lattice_agg.base.errors import AggregationError, InputError
from lattice_agg.base.types import Settings
from lattice_agg.kinds.metapopulation.arguments import checked_mobility
from lattice_agg.kinds.metapopulation.totals import Totals
from lattice_agg.space import leading, mixing
from lattice_agg.space.base import Space
from lattice_agg.systems.arguments import AS_EPS, AS_K
from lattice_agg.systems.describe import plain
from lattice_agg.systems.parameters import NOT_A_PARAMETER
from lattice_agg.systems.spatial import SpatialSystem


class Losses(eqx.Module):
    """With losses the speed of dispersal does not drop out, so it stays among the parameters."""

    mobility: np.ndarray
    k: int | None = eqx.field(metadata=AS_K)
    eps: float | None = eqx.field(metadata=AS_EPS)
    lost: np.ndarray = eqx.field(metadata=NOT_A_PARAMETER)  # (species, totals): 1 - tau, or 0
    order: str = eqx.field(static=True)

    @classmethod
    def of(cls, system: SpatialSystem, layout: Totals, moving: Sequence[bool]) -> "Losses | None":
        lossy = [s for s, space in enumerate(system.spaces) if moving[s] and space.loses_migrants]
        if not lossy:
            return None
        lost = np.zeros((len(moving), len(layout.sizes)))
        for s in lossy:
            parts = mixing.component_labels(system.spaces[s])
            lost[s, layout.slots[s]] = leading.leading_mode(system.spaces[s]).lost[parts]
        return cls(system.fixed_mobility, system.k, system.eps, lost, system.order)

    @property
    def per_step(self) -> np.ndarray:
        """1 - lambda1 for each flat total; in continuous time, the rate in fast time."""
        return cast(np.ndarray, (self.mobility[:, None] * self.lost).sum(axis=0))

    def settings(self, weighted: bool, caution: str) -> Settings:
        told: Settings = {"loss_per_step": plain(self.per_step), "caution": caution}
        told |= {} if self.k is None else {"step_order": self.order}
        return told | ({"totals": "weighted by survival in dispersal"} if weighted else {})

    def check(self, spaces: Sequence[Space], before: Sequence[float]) -> None:
        """After a change of parameters."""
        mobility = checked_mobility(self.mobility, self.k is None)
        if ((mobility > 0) != (np.array(before) > 0)).any():
            raise InputError(
                "A mobility that becomes 0, or stops being 0, changes which totals there are. "
                "Set it in the complete model, and aggregate again."
            )
        if self.k is not None:
            check_no_cycle(spaces, mobility.tolist())


def check_no_cycle(spaces: Sequence[Space], mobility: Sequence[float]) -> None:
    """For fixed mobilities in discrete time."""
    for space in dict.fromkeys(s for s, share in zip(spaces, mobility, strict=True) if share == 1):
        period = leading.cycle_length(space)
        if period > 1:
            raise AggregationError(
                f"Dispersal is periodic: at mobility 1, migrants cycle through {period} groups of "
                "cells and never settle. Use a mobility below 1."
            )
