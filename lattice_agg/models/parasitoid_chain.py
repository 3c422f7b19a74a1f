"""A chain of patches with density-dependent movement."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.checks import whole_number
from lattice_agg.base.types import Scalar
from lattice_agg.kinds.map.system import SlowFastMap
from lattice_agg.models.entry import Entry
from lattice_agg.models.nicholson_bailey import LogisticNicholsonBailey


class _Chain(eqx.Module):
    local: LogisticNicholsonBailey
    mu_n: float
    mu_p: float
    bias: float
    h: float

    def fast(self, state: jax.Array) -> jax.Array:
        n, p = state.reshape(2, -1)
        hosts = _moved(n, self.mu_n, self.bias)
        return jnp.concatenate([hosts, _moved(p, self.mu_p / (1 + n / self.h), 0.5)])

    def slow(self, state: jax.Array) -> jax.Array:
        return self.local(state.reshape(2, -1)).ravel()


def _moved(density: jax.Array, leaving: Scalar, rightward: Scalar) -> jax.Array:
    right, left = rightward * leaving * density, (1 - rightward) * leaving * density
    arriving = jnp.pad(right[:-1], (1, 0)) + jnp.pad(left[1:], (0, 1))
    return ((1 - leaving) * density + arriving).at[0].add(left[0]).at[-1].add(right[-1])


def parasitoid_chain(
    *,
    patches: int = 5,
    r: float = 1.2,
    K: float = 30.0,
    a: float = 0.2,
    c: float = 0.6,
    mu_n: float = 0.6,
    mu_p: float = 0.9,
    bias: float = 0.6,
    h: float = 10.0,
    k: int = 20,
) -> SlowFastMap:
    """Logistic Nicholson-Bailey in each patch. Parasitoids leave patches with few hosts.

    In one step a share mu_n of hosts moves, `bias` of them to the right. Of the parasitoids,
    mu_p / (1 + n / h) move, half each way.
    """
    patches = whole_number("patches", patches, minimum=2, maximum=200)
    parts = _Chain(LogisticNicholsonBailey(r=r, K=K, a=a, c=c), *map(float, (mu_n, mu_p, bias, h)))
    names = [f"{species}{patch + 1}" for species in "np" for patch in range(patches)]
    state = np.repeat([12.0, 3.0], patches)
    return SlowFastMap(fast=parts.fast, slow=parts.slow, k=k, state=state, names=names)


ENTRIES = (
    Entry(
        "parasitoid-chain",
        "map",
        parasitoid_chain,
        "A chain of patches; parasitoids leave those with few hosts",
        "an example of the method in Auger et al. 2008",
        "illustrative",
    ),
)
