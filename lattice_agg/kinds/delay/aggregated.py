"""The aggregate of a delay equation."""

from __future__ import annotations

from typing import TYPE_CHECKING

import equinox as eqx
import numpy as np

from lattice_agg.kinds.delay.kernel import NEGLIGIBLE, share_cut_off
from lattice_agg.kinds.delay.model import DelayModel
from lattice_agg.kinds.linear.blocks import blocks_of_rates, known_fast, settled, total_names
from lattice_agg.kinds.linear.migration import migration_conditions, migration_gap
from lattice_agg.systems.aggregated import Aggregated
from lattice_agg.systems.condition import Condition
from lattice_agg.systems.parameters import NOT_A_PARAMETER

if TYPE_CHECKING:
    from lattice_agg.kinds.delay.system import SlowFastDelay


class AggregatedDelay(Aggregated, DelayModel):
    """The delay equation of the totals s.

        s' = U A V s + the sum of U B V s(t - r), and likewise for a kernel

    A is the complete model's `instant`. While t < r, a simulation uses U B history(t - r), site by
    site: the history never settled.

    Attributes:
        system: the complete model.
        U: (totals, variables), the variables that count towards each total.
        names: of the totals.
    """

    system: SlowFastDelay
    U: np.ndarray = eqx.field(metadata=NOT_A_PARAMETER)
    names: tuple[str, ...] = eqx.field(static=True)

    delays = property(lambda self: self.system.delays)

    @property
    def V(self) -> np.ndarray:
        """(variables, totals): each total's share in each variable, once migration has settled."""
        return settled(self.U, self.system.migration)

    def site_shares(self) -> dict[str, np.ndarray]:
        return {"share": self.V.sum(axis=1)}

    def rechecked(self) -> AggregatedDelay:
        """New values may link other states."""
        return self.system.aggregate()

    def conditions(self) -> list[Condition]:
        system = self.system
        slow = np.abs(system.instant) + np.abs(system.points()[1]).sum(axis=0)
        bounded = []
        if system.kernel is not None and system.max_delay is not None:
            pieces = system.pieces()
            slow += pieces.masses().reshape(slow.shape)
            lost = share_cut_off(system.kernel, pieces, system.max_delay)
            statement = f"The kernel is negligible beyond max_delay = {system.max_delay:g}"
            measure = f"{NEGLIGIBLE:g} less the largest share of an entry's mass that is cut off"
            bounded.append(Condition(statement, NEGLIGIBLE - lost, measure))
        gap = migration_gap(system.migration, len(self.U))
        return migration_conditions(gap, system.eps, float(slow.sum(axis=0).max())) + bounded

    def by_site(self) -> tuple[SlowFastDelay, np.ndarray, np.ndarray]:
        return self.system, self.U, self.V

    def coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        return self.U @ self.system.instant @ self.V, self.U @ self.system.points()[1] @ self.V


def aggregate_delay(system: SlowFastDelay) -> AggregatedDelay:
    blocks = blocks_of_rates(known_fast("migration", system.migration))
    return AggregatedDelay(system, blocks, total_names(blocks, system.names))
