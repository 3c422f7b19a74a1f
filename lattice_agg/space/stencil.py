"""Dispersal as sums of contiguous slices of a flat array: the method for CPUs."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from lattice_agg.base.types import ArrayT, Count
from lattice_agg.space.dispersal import Buffer, Dispersal, Rates

Move = tuple[int, int, float]  # rows down, columns right, share of the emigrants


class FlatGrid(eqx.Module):
    """Rows end to end, so that the neighbours in one direction are one contiguous slice.

    Empty ghost cells after each row keep migrants from wrapping into the next. With several
    `lanes`, the flat array is cut into that many strips, which are interleaved cell by cell.
    """

    shape: tuple[int, int] = eqx.field(static=True)
    moves: tuple[Move, ...] = eqx.field(static=True)
    periodic: bool = eqx.field(static=True)
    lanes: int = eqx.field(static=True, default=1)

    @property
    def width(self) -> int:
        ghosts = 0 if self.periodic else max((abs(right) for _, right, _ in self.moves), default=0)
        return self.shape[1] + ghosts

    @property
    def size(self) -> int:
        return -(-self.shape[0] * self.width // self.lanes) * self.lanes

    @property
    def margin(self) -> int:
        """How far beyond either end of the array a step reads."""
        reach = [abs(offset) for move in self.moves for offset in self.sources(move)]
        return max(reach, default=1) * self.lanes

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
        flat = xp.pad(field, ((0, 0), (0, self.width - self.shape[1]))).ravel()
        return xp.pad(flat, (0, self.size - flat.size)).reshape(self.lanes, -1).T.ravel()

    def restore(self, cells: jax.Array) -> jax.Array:
        rows, columns = self.shape
        flat = cells.reshape(-1, self.lanes).T.ravel()[: rows * self.width]
        return flat.reshape(rows, self.width)[:, :columns]


class Stencil(Dispersal):
    """The plain flat layout. It is purely functional, so it composes with `grad` and `vmap`."""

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

    def repeat(self, buffer: Buffer, rates: Rates, k: Count) -> tuple[Any, jax.Array]:
        # The margins are carried round the loop: fused into the sums, they would put a
        # bounds check on every neighbour.
        step = lambda _, padded: self._with_margins(self._apply(padded, rates))
        cells = self._interior(lax.fori_loop(0, k, step, self._with_margins(buffer)))
        return cells, cells

    def _with_margins(self, cells: jax.Array) -> jax.Array:
        if self.grid.periodic:
            return jnp.pad(cells, self.grid.margin, mode="wrap")
        margin = jnp.zeros(self.grid.margin, cells.dtype)
        return jnp.concatenate([margin, cells, margin])

    def _interior(self, padded: jax.Array, offset: int = 0) -> jax.Array:
        first = self.grid.margin + offset * self.grid.lanes
        return lax.slice(padded, (first,), (first + self.grid.size,))

    def _apply(self, padded: jax.Array, rates: Rates) -> jax.Array:
        move, stay = rates
        result = stay * self._interior(padded)
        for share, terms in self._arrivals(lambda offset: self._interior(padded, offset)).items():
            result = result + (move * share) * _balanced_sum(terms)
        return jnp.where(self.valid, result, 0)

    def _arrivals(self, shifted: Callable[[int], jax.Array]) -> dict[float, list[jax.Array]]:
        """The slices to add up, grouped by share so that equal shares need one multiplication."""
        groups = defaultdict(list)
        for index, move in enumerate(self.grid.moves):
            direct, round_the_side = self.grid.sources(move)
            term = shifted(direct)
            if round_the_side != direct:
                term = jnp.where(self.wraps[move[1]], shifted(round_the_side), term)
            if self.accepted is not None:
                term = term * jnp.asarray(self.accepted[index], term.dtype)
            groups[move[2]].append(term)
        return groups


def _balanced_sum(terms: list[jax.Array]) -> jax.Array:
    """A tree of additions, which the processor overlaps better than a chain."""
    half = len(terms) // 2
    return _balanced_sum(terms[:half]) + _balanced_sum(terms[half:]) if half else terms[0]
