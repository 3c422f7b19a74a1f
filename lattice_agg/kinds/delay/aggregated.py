"""The aggregate of a delay equation."""

from __future__ import annotations

from typing import TYPE_CHECKING

import equinox as eqx
import numpy as np

from lattice_agg.kinds.delay.model import DelayModel
from lattice_agg.kinds.linear.blocks import blocks_of_rates, known_fast, settled, total_names
from lattice_agg.systems.aggregated import Aggregated
from lattice_agg.systems.parameters import NOT_A_PARAMETER

if TYPE_CHECKING:
    from lattice_agg.kinds.delay.system import SlowFastDelay


class AggregatedDelay(Aggregated, DelayModel):
    """s' = U A V s + the sum of U B V s(t - r).

    While t < r, a simulation uses U B history(t - r), site by site: the history never settled.
    """

    system: SlowFastDelay
    U: np.ndarray = eqx.field(metadata=NOT_A_PARAMETER)
    names: tuple[str, ...] = eqx.field(static=True)

    delays = property(lambda self: self.system.delays)

    @property
    def V(self) -> np.ndarray:
        return settled(self.U, self.system.migration)

    def site_shares(self) -> dict[str, np.ndarray]:
        return {"share": self.V.sum(axis=1)}

    def rechecked(self) -> AggregatedDelay:
        """New values may link other states."""
        return self.system.aggregate()

    def by_site(self) -> tuple[SlowFastDelay, np.ndarray, np.ndarray]:
        return self.system, self.U, self.V

    def coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        return self.U @ self.system.instant @ self.V, self.U @ self.system.delayed @ self.V


def aggregate_delay(system: SlowFastDelay) -> AggregatedDelay:
    blocks = blocks_of_rates(known_fast("migration", system.migration))
    return AggregatedDelay(system, blocks, total_names(blocks, system.names))
