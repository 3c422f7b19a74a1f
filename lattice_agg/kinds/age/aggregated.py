"""The aggregate of an age-structured model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import equinox as eqx
import numpy as np

from lattice_agg.base.errors import AggregationError
from lattice_agg.kinds.age.model import AgeModel, Rates
from lattice_agg.kinds.linear.blocks import blocks_of_rates, settled, total_names
from lattice_agg.systems.aggregated import Aggregated
from lattice_agg.systems.parameters import NOT_A_PARAMETER

if TYPE_CHECKING:
    from lattice_agg.kinds.age.system import SlowFastAge

AGES_CHECKED = 64


class AggregatedAge(Aggregated, AgeModel):
    """The McKendrick equation with each rate averaged over the sites where that age settles."""

    system: SlowFastAge
    U: np.ndarray = eqx.field(metadata=NOT_A_PARAMETER)
    names: tuple[str, ...] = eqx.field(static=True)

    max_age = property(lambda self: self.system.max_age)
    site_totals = property(lambda self: self.U)

    def rechecked(self) -> AggregatedAge:
        """New values may link other states."""
        return self.system.aggregate()

    def rates(self, ages: np.ndarray) -> Rates:
        by_site = self.system.rates(ages)
        try:
            shares = settled(self.U, by_site.migration)
        except np.linalg.LinAlgError:
            raise AggregationError(
                "The fast process does not settle at some age, where migration stops. "
                "Keep the sites linked at every age."
            ) from None
        average = lambda rate: np.einsum("as,asb->ab", rate, shares)
        no_migration = np.zeros((len(ages), len(self.U), len(self.U)))
        return Rates(no_migration, average(by_site.mortality), average(by_site.fertility))


def aggregate_age(system: SlowFastAge) -> AggregatedAge:
    ages = (np.arange(AGES_CHECKED) + 0.5) / AGES_CHECKED * system.max_age
    blocks = [blocks_of_rates(rates * system.eps) for rates in system.rates(ages).migration]
    for age, others in zip(ages, blocks, strict=True):
        if not np.array_equal(others, blocks[0]):
            raise AggregationError(
                f"The fast process does not settle alike at all ages: migration links other sites "
                f"at age {age:.3g} than at {ages[0]:.3g}. Keep the same sites linked at every age."
            )
    return AggregatedAge(system, blocks[0], total_names(blocks[0], system.names))
