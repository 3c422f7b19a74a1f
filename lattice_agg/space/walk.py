"""One dispersal step of whole individuals, each of whom moves independently."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jax import lax

from lattice_agg.base.checks import require_memory
from lattice_agg.base.draws import binomial
from lattice_agg.space.base import Space


class Walk(eqx.Module):
    """A multinomial split, as one binomial draw per link. Tables are (links, all densities)."""

    targets: np.ndarray
    chances: np.ndarray  # of taking each link, for one who took none of those before it

    def step(self, key: jax.Array, counts: jax.Array, mobility: jax.Array) -> jax.Array:
        keys = jax.random.split(key, len(self.targets) + 1)
        leaving = binomial(keys[0], counts, mobility).ravel()

        def along(carry: tuple, link: tuple) -> tuple[tuple[jax.Array, jax.Array], None]:
            (settled, left), (key, targets, chances) = carry, link
            moved = binomial(key, left, chances)
            # Sums of whole numbers are exact in any order, so a GPU's scatter is repeatable.
            return (settled.at[targets].add(moved), left - moved), None

        links = (keys[1:], jnp.asarray(self.targets), jnp.asarray(self.chances))
        (settled, _lost), _ = lax.scan(along, (counts.ravel() - leaving, leaving), links)
        return settled.reshape(counts.shape)


@functools.lru_cache(maxsize=2)
def walk_on(spaces: tuple[Space, ...]) -> Walk:
    """From the space of each species."""
    links = scipy.sparse.csr_array(scipy.sparse.block_diag([space.transfer.T for space in spaces]))
    places = np.flatnonzero(np.stack([space.habitat for space in spaces]))
    degrees, size = np.diff(links.indptr), len(spaces) * spaces[0].habitat.size
    shape = (max(1, degrees.max()), size)
    require_memory(40.0 * shape[0] * size, "Moving individuals", "Drop the weakest links.")
    rank = np.arange(links.nnz) - np.repeat(links.indptr[:-1], degrees)
    entries = (rank, np.repeat(places, degrees))
    targets, shares = np.zeros(shape, np.int32), np.zeros(shape)
    targets[entries], shares[entries] = places[links.indices], links.data
    lost = 1 - shares.sum(axis=0)
    rest = np.cumsum(shares[::-1], axis=0)[::-1] + np.where(lost > 1e-12, lost, 0)
    return Walk(targets, np.divide(shares, rest, out=np.zeros(shape), where=shares > 0))
