"""Models whose species move in different ways."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.checks import finite, whole_number
from lattice_agg.base.errors import InputError
from lattice_agg.base.precision import follows_input
from lattice_agg.kinds.metapopulation.system import Metapopulation
from lattice_agg.models.entry import Entry
from lattice_agg.models.nicholson_bailey import NicholsonBailey, StableNicholsonBailey
from lattice_agg.space.lattice import Lattice
from lattice_agg.space.network import Network
from lattice_agg.systems.local import LocalModel
from lattice_agg.systems.parameters import Parameter, parameter


class HostSeeking(eqx.Module):
    mu_n: Parameter = parameter(0.5)
    h: Parameter = parameter(10.0)

    def __call__(self, state: jax.Array) -> jax.Array:
        return jnp.stack([self.mu_n * jnp.ones_like(state[0]), 1 / (1 + state[0] / self.h)])


class HostSeekingParasitoids(NicholsonBailey):
    """Nicholson-Bailey. In a step, a share mu_n of hosts and 1 / (1 + n/h) of parasitoids leave."""

    mu_n: Parameter = parameter(0.5)
    h: Parameter = parameter(10.0)

    positive = ("h",)
    mobility = property(lambda self: HostSeeking(mu_n=self.mu_n, h=self.h))  # type: ignore[assignment]


class SessileHosts(StableNicholsonBailey):
    """The stable logistic model with hosts that never move. `aggregate` keeps them by cell."""

    mobility = (0.0, 0.89)


class AdultsAndLarvae(LocalModel):
    fecundity: Parameter = parameter(4.0)
    survival: Parameter = parameter(0.6)
    K: Parameter = parameter(100.0)

    positive = ("K",)
    species = property(lambda self: ("adults", "larvae"))

    @follows_input
    def __call__(self, state: jax.Array) -> jax.Array:
        adults = self.survival * state[0] + state[1] / (1 + state[1] / self.K)
        return jnp.stack([adults, self.fecundity * adults])


def settling_larvae(
    *,
    reefs: int = 12,
    fecundity: float = 4.0,
    survival: float = 0.6,
    K: float = 100.0,
    retained: float = 0.05,
    downstream: float = 0.15,
    upstream: float = 0.03,
) -> Metapopulation:
    """A' = survival A + L / (1 + L/K),  L' = fecundity A',  on a row of reefs.

    Adults A stay put. Of a reef's larvae L, the shares `retained`, `downstream` and `upstream`
    reach it and its two neighbours. The rest are lost at sea.
    """
    reefs = whole_number("reefs", reefs, minimum=2, maximum=5000)
    shares = finite("A share of the larvae", [upstream, retained, downstream], minimum=0)
    if shares.sum() > 1:
        raise InputError("retained, downstream and upstream sum to more than 1. Lower one.")
    links = sum(share * np.eye(reefs, k=offset) for offset, share in enumerate(shares, -1))
    local = AdultsAndLarvae(fecundity=fecundity, survival=survival, K=K)
    return Metapopulation(local, Network(links, losses=True), mobility=(0, 1))


def far_flying_parasitoids(
    *, size: int = 50, reach: int = 2, lam: float = 2.0, a: float = 0.2, c: float = 0.4, k: int = 1
) -> Metapopulation:
    """Nicholson-Bailey on size x size cells, with a kernel per species.

    Four hosts in five step to the four nearest cells. Parasitoids fly to any cell within `reach`
    rows and columns.
    """
    side = 2 * whole_number("reach", reach, maximum=20) + 1
    spaces = [Lattice(size, kernel=4), Lattice(size, kernel=np.ones((side, side)))]
    return Metapopulation(NicholsonBailey(lam=lam, a=a, c=c), spaces, mobility=(0.8, 1), k=k)


ENTRIES = (
    Entry(
        "host-seeking-parasitoids",
        "local",
        HostSeekingParasitoids,
        "Parasitoids leave cells with few hosts",
        "the outlook of Nguyen-Huu and Auger 2008",
        "illustrative",
    ),
    Entry(
        "sessile-hosts",
        "local",
        SessileHosts,
        "Hosts stay put, and only parasitoids move",
        "after Auger et al. 2008",
        "illustrative",
    ),
    Entry(
        "far-flying-parasitoids",
        "metapopulation",
        far_flying_parasitoids,
        "Parasitoids have a wider kernel than their hosts",
        "after Nguyen-Huu and Auger 2008",
        "illustrative",
    ),
    Entry(
        "settling-larvae",
        "metapopulation",
        settling_larvae,
        "Reefs linked by larvae, most of which never settle",
        "a Beverton-Holt model",
        "illustrative",
    ),
)
