"""The aggregate of an age-structured model."""

from __future__ import annotations

import contextlib
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.errors import AggregationError
from lattice_agg.base.identity import reaches_tracer
from lattice_agg.base.tracing import depends_on_tracers, eagerly, nan_unless
from lattice_agg.kinds.age.model import AgeModel, Rates
from lattice_agg.kinds.linear.blocks import blocks_of_rates, conserves, settled, total_names
from lattice_agg.kinds.linear.migration import migration_conditions, migration_gap
from lattice_agg.kinds.traced import UnknownTotals
from lattice_agg.systems.aggregated import Aggregated
from lattice_agg.systems.condition import Condition
from lattice_agg.systems.parameters import NOT_A_PARAMETER

if TYPE_CHECKING:
    from lattice_agg.kinds.age.system import SlowFastAge

AGES_CHECKED = 64


class AggregatedAge(Aggregated, AgeModel):
    """The McKendrick equation with each rate averaged over the sites where that age settles.

        dN/dt + dN/da = -(mu(a) . v(a)) N,  N(0, t) = the integral of (beta(a) . v(a)) N(a, t)

    v(a) is each site's share of that age, once migration has settled.

    Attributes:
        system: the complete model.
        U: (totals, sites), the sites that count towards each total.
        names: of the totals.
    """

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

    def site_shares(self) -> dict[str, np.ndarray]:
        ages = self.max_age * np.array([0.05, 0.25, 0.5, 0.95])
        shares = settled(self.U, self.system.rates(ages).migration).sum(axis=2)
        return {f"age {age:.3g}": row for age, row in zip(ages, shares, strict=True)}

    def conditions(self) -> list[Condition]:
        eps, rates = self.system.eps, self.system.rates(_checked_ages(self.max_age))
        gap = migration_gap(eps * rates.migration, len(self.U))
        slow = float((rates.mortality + rates.fertility).max())
        return migration_conditions(gap, eps, slow, f", at each of {AGES_CHECKED} ages")

    def traced_rates(self, ages: np.ndarray) -> Rates:
        by_site = self.system.traced_rates(ages)
        shares = settled(self.U, jnp.asarray(by_site.migration))
        shares = nan_unless(conserves(self.U, by_site.migration), shares)
        average: Any = lambda rate: jnp.einsum("as,asb->ab", rate, shares)
        no_migration = np.zeros((len(ages), len(self.U), len(self.U)))
        return Rates(no_migration, average(by_site.mortality), average(by_site.fertility))

    def stand_ins(self) -> list[AgeModel]:
        return self.system.stand_ins()


def aggregate_age(system: SlowFastAge) -> AggregatedAge:
    blocks = _traced_blocks(system) if depends_on_tracers(system) else _blocks(system)
    return AggregatedAge(system, blocks, total_names(blocks, system.names))


def _traced_blocks(system: SlowFastAge) -> np.ndarray:
    versions = system.stand_ins()
    if not reaches_tracer(system.migration):
        with eagerly():
            return _blocks(versions[0])
    with eagerly(), contextlib.suppress(AggregationError):
        if np.array_equal(found := _blocks(versions[0]), _blocks(versions[-1])):
            return found
    raise UnknownTotals(
        "Which sites migration links depends on traced values, so the totals cannot be known. "
        "Trace single rates above 0, and build the matrix from them inside the function of age."
    )


def _checked_ages(max_age: float) -> np.ndarray:
    return (np.arange(AGES_CHECKED) + 0.5) / AGES_CHECKED * max_age


def _blocks(system: AgeModel) -> np.ndarray:
    ages = _checked_ages(system.max_age)
    blocks = [blocks_of_rates(rates) for rates in system.rates(ages).migration]
    for age, others in zip(ages, blocks, strict=True):
        if not np.array_equal(others, blocks[0]):
            raise AggregationError(
                f"The fast process does not settle alike at all ages: migration links other sites "
                f"at age {age:.3g} than at {ages[0]:.3g}. Keep the same sites linked at every age."
            )
    return blocks[0]
