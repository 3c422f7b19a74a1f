"""Dispersal as a sum of shifted copies of the field: the method for GPUs.

XLA makes one kernel of a step, which reads each cell once and writes it once.
"""

import functools
import itertools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.space.dispersal import Rates, Stepwise, weighted_sum
from lattice_agg.space.moves import Move


class Slices(Stepwise):
    moves: tuple[Move, ...] = eqx.field(static=True)
    accepted: list[np.ndarray] | None  # per move, its accepted share at each destination
    periodic: bool = eqx.field(static=True)

    def step(self, cells: jax.Array, rates: Rates) -> jax.Array:
        move, stay = rates
        arrivals = [self._arriving(cells, down, right) for down, right, _ in self.moves]
        if self.accepted is not None:
            made = [jnp.asarray(share, cells.dtype) for share in self.accepted]
            arrivals = [term * share for term, share in zip(arrivals, made, strict=True)]
        shares = [share for _, _, share in self.moves]
        return jnp.where(self.valid, weighted_sum(stay * cells, move, shares, arrivals), 0)

    def _arriving(self, cells: jax.Array, down: int, right: int) -> jax.Array:
        if not self.periodic:
            return _shifted(cells, down, right)
        # XLA would give each `roll` a kernel of its own. The pieces do not overlap.
        both_ways = lambda step, side: [step % side, step % side - side] if step % side else [0]
        shifts = itertools.product(*map(both_ways, (down, right), cells.shape))
        return functools.reduce(jnp.add, (_shifted(cells, *shift) for shift in shifts))


def _shifted(cells: jax.Array, down: int, right: int) -> jax.Array:
    (rows, columns), up, left = cells.shape, max(0, -down), max(0, -right)
    padded = jnp.pad(cells, ((max(0, down), up), (max(0, right), left)))
    return padded[up : up + rows, left : left + columns]
