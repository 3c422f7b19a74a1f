"""The stencil, tuned: interleaved strips, updated in place."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from lattice_agg.base.types import Count
from lattice_agg.space.dispersal import Rates
from lattice_agg.space.stencil import Stencil

Pair = tuple[jax.Array, jax.Array]


class StripedStencil(Stencil):
    """One strip of the lattice per vector lane, which makes every neighbour an aligned load.

    A buffer is two padded arrays that the steps write to in turn. The margins of each strip
    hold the ends of the strips before and after it.
    """

    def step(self, cells: jax.Array, rates: Rates) -> jax.Array:
        return self._apply(self.load(cells)[0], rates)

    def load(self, cells: jax.Array) -> Pair:
        empty = jnp.zeros(self.grid.size + 2 * self.grid.margin, cells.dtype)
        return self._write(empty, cells), empty

    def read(self, buffer: Pair) -> jax.Array:
        return self._interior(buffer[0])

    def store(self, buffer: Pair, cells: jax.Array) -> Pair:
        return self._write(buffer[0], cells), buffer[1]

    def repeat(self, buffer: Pair, rates: Rates, k: Count) -> tuple[Pair, jax.Array]:
        # Loops and branches are the only boundaries that XLA never fuses across. A stencil
        # fused into the next stage is computed several times over.
        def there_and_back(pair: jax.Array, buffer: Pair) -> Pair:
            front, back = buffer
            back = self._write(back, self._apply(front, rates))
            step_back = lambda _, front: self._write(front, self._apply(back, rates))
            return lax.fori_loop(0, jnp.minimum(1, k - 2 - 2 * pair), step_back, front), back

        front, back = lax.fori_loop(0, k >> 1, there_and_back, buffer)
        last = lax.cond(
            (k & 1) == 1, lambda: self._apply(front, rates), lambda: self._apply(back, rates)
        )
        return (front, back), last

    def _write(self, padded: jax.Array, cells: jax.Array) -> jax.Array:
        size, margin, lanes = self.grid.size, self.grid.margin, self.grid.lanes
        lane = lax.iota(np.int32, margin) & (lanes - 1)  # lanes is a power of two

        def copy_margin(padded: jax.Array, to: int, source: int, turn: int) -> jax.Array:
            at = lambda first: lax.slice(padded, (first,), (first + margin,))
            outermost = lane == (0 if turn < 0 else lanes - 1)
            beyond = at(source - turn * (lanes - 1)) if self.grid.periodic else 0
            values = jnp.where(outermost, beyond, at(source + turn))
            return lax.dynamic_update_slice(padded, values, (to,))

        padded = lax.dynamic_update_slice(padded, cells, (margin,))
        padded = copy_margin(padded, to=0, source=size, turn=-1)
        return copy_margin(padded, to=margin + size, source=margin, turn=1)
