"""One generation, on whichever dispersal method: the step that every driver repeats."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp

from lattice_agg.base.types import Array, Count, StateFunction
from lattice_agg.space.dispersal import Dispersal, Rates
from lattice_agg.systems.local import in_every_cell, map_per_cell

Fields = list[jax.Array]  # per species, its cells as the dispersal lays them out


class Generation(eqx.Module):
    """k dispersal steps and one local step."""

    local: StateFunction  # with its PerCell parameters laid out like the cells
    dispersal: Dispersal
    mobility: Array
    k: Count
    grow_first: bool = eqx.field(static=True)

    def load(self, state: jax.Array) -> Fields:
        return [self.dispersal.lay_out(field) for field in state]

    def unload(self, fields: Fields) -> jax.Array:
        return jnp.stack([self.dispersal.restore(cells) for cells in fields])

    def rates(self) -> list[Rates]:
        return self.dispersal.rates(jnp.asarray(self.mobility))

    def advance(self, fields: Fields, rates: list[Rates]) -> Fields:
        if self.grow_first:
            fields = self._grow_on_habitat(fields)
        moved = [self.disperse(*one) for one in zip(fields, rates, strict=True)]
        return moved if self.grow_first else self._grow_on_habitat(moved)

    def disperse(self, cells: jax.Array, rates: Rates) -> jax.Array:
        return self.dispersal.repeat(cells, rates, self.k)

    def grow(self, cells: Sequence[jax.Array]) -> Fields:
        return in_every_cell(self.local, cells)

    def _grow_on_habitat(self, cells: Sequence[jax.Array]) -> Fields:
        return [jnp.where(self.dispersal.valid, grown, 0) for grown in self.grow(cells)]


class DifferentiableGeneration(Generation):
    """Feeds the model a real cell's values wherever there is no habitat.

    The model may divide by zero in an empty ghost cell. Masking its result hides that NaN
    from the state but not from a gradient.
    """

    def grow(self, cells: Sequence[jax.Array]) -> list[jax.Array]:
        valid = jnp.asarray(self.dispersal.valid)
        fill = lambda values: jnp.where(valid, values, jnp.ravel(values)[jnp.argmax(valid)])
        return in_every_cell(map_per_cell(fill, self.local), [fill(values) for values in cells])
