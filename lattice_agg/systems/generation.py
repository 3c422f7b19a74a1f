"""One generation, on whichever dispersal method: the step that every driver repeats."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp

from lattice_agg.base.types import Array, Count, StateFunction
from lattice_agg.space.dispersal import Buffer, Dispersal, Rates
from lattice_agg.systems.local import in_every_cell, map_per_cell

Buffers = list[Buffer]


class Generation(eqx.Module):
    """k dispersal steps and one local step, on one buffer per species."""

    local: StateFunction  # with its PerCell parameters laid out like the cells
    dispersal: Dispersal
    mobility: Array
    k: Count
    grow_first: bool = eqx.field(static=True)

    def load(self, state: jax.Array) -> Buffers:
        return [self.dispersal.load(self.dispersal.lay_out(field)) for field in state]

    def unload(self, buffers: Buffers) -> jax.Array:
        return jnp.stack([self.dispersal.restore(cells) for cells in self.read(buffers)])

    def read(self, buffers: Buffers) -> list[jax.Array]:
        return [self.dispersal.read(buffer) for buffer in buffers]

    def rates(self) -> list[Rates]:
        """Worked out once, outside the loop over generations."""
        return [self.dispersal.rates(mobility) for mobility in jnp.asarray(self.mobility)]

    def advance(self, buffers: Buffers, rates: list[Rates]) -> Buffers:
        if self.grow_first:
            buffers = self._store(buffers, self._grow_on_habitat(self.read(buffers)))
        moved = [self.disperse(*species) for species in zip(buffers, rates, strict=True)]
        spent, cells = [buffer for buffer, _ in moved], [cells for _, cells in moved]
        return self._store(spent, cells if self.grow_first else self._grow_on_habitat(cells))

    def disperse(self, buffer: Buffer, rates: Rates) -> tuple[Buffer, jax.Array]:
        return self.dispersal.repeat(buffer, rates, self.k)

    def grow(self, cells: Sequence[jax.Array]) -> list[jax.Array]:
        return in_every_cell(self.local, cells)

    def _grow_on_habitat(self, cells: Sequence[jax.Array]) -> list[jax.Array]:
        return [jnp.where(self.dispersal.valid, grown, 0) for grown in self.grow(cells)]

    def _store(self, buffers: Buffers, cells: Sequence[jax.Array]) -> Buffers:
        return [self.dispersal.store(*species) for species in zip(buffers, cells, strict=True)]


class DifferentiableGeneration(Generation):
    """Feeds the model a real cell's values wherever there is no habitat.

    The model may divide by zero in an empty ghost cell. Masking its result hides that NaN
    from the state but not from a gradient.
    """

    def grow(self, cells: Sequence[jax.Array]) -> list[jax.Array]:
        valid = jnp.asarray(self.dispersal.valid)
        fill = lambda values: jnp.where(valid, values, jnp.ravel(values)[jnp.argmax(valid)])
        return in_every_cell(map_per_cell(fill, self.local), [fill(values) for values in cells])
