"""k steps on a small or dense network as one product, with M^k formed by repeated squaring."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.precision import HIGHEST
from lattice_agg.base.types import Count, DType
from lattice_agg.space.base import Space
from lattice_agg.space.dispersal import Dispersal, Rates

MOST_PATCHES = 4096
# Rough costs in ns. They choose between methods that agree to within rounding.
PER_LINK, PER_ENTRY, PER_PRODUCT, PER_TERM_OF_SQUARE = 1.0, 0.2, 1000, 0.05
GENERATIONS_TO_REPAY = 200  # fixed, so that the length of a run does not change its values


class Powers(Dispersal):
    """Holds one k and one set of mobilities. Squaring adds only non-negative terms."""

    matrices: list[jax.Array]  # per species

    @classmethod
    def on(cls, space: Space, mobility: np.ndarray, k: int, dtype: DType) -> "Powers":
        transfer, identity = space.transfer.toarray(), np.eye(space.cells)
        step = lambda share: jnp.asarray((1 - share) * identity + share * transfer)
        power = lambda share: _power(step(share), k, conserves=not space.loses_migrants)
        by_share = {share: power(share).astype(dtype) for share in set(mobility.tolist())}
        return cls(space.habitat, [by_share[share] for share in mobility.tolist()])

    def rates(self, mobility: jax.Array) -> list[Rates]:
        return list(self.matrices)

    def repeat(self, cells: jax.Array, rates: Rates, k: Count) -> jax.Array:
        return jnp.matmul(rates, cells, precision=HIGHEST)


def powers_pay(space: Space, k: int, steps: float) -> bool:
    """Whether they beat so many `steps` per generation, which a series makes fewer than k."""
    patches = space.cells
    step = min(PER_LINK * (space.transfer.nnz + patches), PER_ENTRY * patches**2 + PER_PRODUCT)
    squaring = 1.5 * math.log2(k) * PER_TERM_OF_SQUARE * patches**3
    product = PER_ENTRY * patches**2 + PER_PRODUCT + squaring / GENERATIONS_TO_REPAY
    return patches <= MOST_PATCHES and product < steps * step


def _power(step: jax.Array, k: int, *, conserves: bool) -> jax.Array:
    result = step
    for bit in bin(k)[3:]:
        result = _product(result, result, conserves)
        result = _product(result, step, conserves) if bit == "1" else result
    return result


@jax.jit
def _product(left: jax.Array, right: jax.Array, conserves: bool) -> jax.Array:
    product = jnp.matmul(left, right, precision=HIGHEST)
    # Left alone, rounding in the sums would double at each squaring.
    return product / jnp.where(conserves, product.sum(axis=0), 1)
