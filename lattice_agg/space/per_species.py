"""Dispersal in which each species has a space of its own, over the same cells."""

from collections.abc import Sequence

import jax
import numpy as np

from lattice_agg.space.base import Space
from lattice_agg.space.dispersal import Dispersal, Rates, Stepwise


class PerSpecies(Stepwise):
    """A species' rates carry its own operator. All keep the layout of the space."""

    each: list[Stepwise]

    def rates(self, mobility: jax.Array) -> list[Rates]:
        return [(own, own.rates(mobility)[index]) for index, own in enumerate(self.each)]

    def step(self, cells: jax.Array, rates: Rates) -> jax.Array:
        own, its_rates = rates
        return own.step(cells, its_rates)


def dispersal_on(spaces: Sequence[Space], method: str) -> Dispersal:
    """From the space of each species."""
    if len(set(spaces)) == 1:
        return spaces[0].dispersal(method)
    each = [space.dispersal("slices") for space in spaces]
    return PerSpecies(spaces[0].habitat, np.zeros(()), each)  # type: ignore[arg-type]
