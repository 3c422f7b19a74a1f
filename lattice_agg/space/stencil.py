"""Dispersal as sums of contiguous slices of a flat array, in plain JAX."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from lattice_agg.base.precision import is_traced
from lattice_agg.base.types import ArrayT, Count
from lattice_agg.space.dispersal import Rates, Stepwise, weighted_sum
from lattice_agg.space.moves import Move


class FlatGrid(eqx.Module):
    """Rows end to end, so that the neighbours in one direction are one contiguous slice.

    Empty ghost cells after each row keep migrants from wrapping into the next.
    """

    shape: tuple[int, int] = eqx.field(static=True)
    moves: tuple[Move, ...] = eqx.field(static=True)
    periodic: bool = eqx.field(static=True)

    @property
    def width(self) -> int:
        ghosts = 0 if self.periodic else max((abs(right) for _, right, _ in self.moves), default=0)
        return self.shape[1] + ghosts

    @property
    def size(self) -> int:
        return self.shape[0] * self.width

    @property
    def margin(self) -> int:
        """How far beyond either end of the array a step reads."""
        reach = [abs(offset) for move in self.moves for offset in self.sources(move)]
        return max(reach, default=1)

    def sources(self, move: Move) -> tuple[int, int]:
        """The offset to the source of a move, and the same where it comes round the side."""
        down, right, _ = move
        if not self.periodic:
            return (-down * self.width - right,) * 2
        right = int(np.fmod(right, self.width))
        direct = -down * self.width - right
        return direct, direct + int(np.sign(right)) * self.width

    def lay_out(self, field: ArrayT) -> ArrayT:
        xp: Any = np if isinstance(field, np.ndarray) else jnp
        return xp.pad(field, ((0, 0), (0, self.width - self.shape[1]))).ravel()

    def restore(self, cells: jax.Array) -> jax.Array:
        rows, columns = self.shape
        return cells.reshape(rows, self.width)[:, :columns]


class Stencil(Stepwise):
    """It is purely functional, so it composes with `grad` and `vmap`."""

    grid: FlatGrid
    accepted: (
        list[np.ndarray] | None
    )  # per move, its accepted share at each destination; None without a drift
    wraps: dict[int, Any]  # per sideways distance, the cells whose source lies round the side

    def lay_out(self, field: ArrayT) -> ArrayT:
        return self.grid.lay_out(field)

    def restore(self, cells: jax.Array) -> jax.Array:
        return self.grid.restore(cells)

    def step(self, cells: jax.Array, rates: Rates) -> jax.Array:
        return self._apply(self._with_margins(cells), rates)

    def repeat(self, cells: jax.Array, rates: Rates, k: Count) -> jax.Array:
        # The margins are carried round the loop: fused into the sums, they would put a
        # bounds check on every neighbour.
        step = lambda padded: self._with_margins(self._apply(padded, rates))
        padded = self._with_margins(cells)
        if not is_traced(k):
            return self._interior(lax.fori_loop(0, k, lambda _, padded: step(padded), padded))
        # Two steps per turn spare XLA a copy, and a branch keeps it from fusing them into one.
        two_steps = lambda _, padded: step(lax.cond(k > 0, step, jnp.zeros_like, padded))
        padded = lax.fori_loop(0, k // 2, two_steps, padded)
        last = lambda padded: self._apply(padded, rates)
        return lax.cond(k % 2 == 1, last, lambda padded: self._interior(padded), padded)

    def _with_margins(self, cells: jax.Array) -> jax.Array:
        if self.grid.periodic:
            return jnp.pad(cells, self.grid.margin, mode="wrap")
        margin = jnp.zeros(self.grid.margin, cells.dtype)
        return jnp.concatenate([margin, cells, margin])

    def _interior(self, padded: jax.Array, offset: int = 0) -> jax.Array:
        first = self.grid.margin + offset
        return lax.slice(padded, (first,), (first + self.grid.size,))

    def _apply(self, padded: jax.Array, rates: Rates) -> jax.Array:
        move, stay = rates
        arrivals = []
        for index, one in enumerate(self.grid.moves):
            direct, round_the_side = self.grid.sources(one)
            term = self._interior(padded, direct)
            if round_the_side != direct:
                term = jnp.where(
                    self.wraps[one.right], self._interior(padded, round_the_side), term
                )
            if self.accepted is not None:
                term = term * jnp.asarray(self.accepted[index], term.dtype)
            arrivals.append(term)
        shares, kept = [one.share for one in self.grid.moves], stay * self._interior(padded)
        return jnp.where(self.valid, weighted_sum(kept, move, shares, arrivals), 0)
