"""Hosts n and parasitoids p that search at random."""

import abc
from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar

import jax
import jax.numpy as jnp

from lattice_agg.base.draws import binomial, poisson
from lattice_agg.base.precision import follows_input
from lattice_agg.base.types import Scalar
from lattice_agg.models.entry import Entry
from lattice_agg.systems.local import LocalModel
from lattice_agg.systems.parameters import Parameter, parameter


class HostParasitoid(LocalModel):
    """As individuals, E ~ Binomial(n, f) hosts escape and bear Poisson(lam E) young. The others
    give Poisson(c (n - E)) parasitoids, or Binomial(n - E, c) solitary ones.
    """

    may_be_solitary: ClassVar[bool] = True

    if TYPE_CHECKING:
        a: Parameter
        c: Parameter

    @property
    def species(self) -> tuple[str, ...]:
        return ("hosts", "parasitoids")

    @abc.abstractmethod
    def _fecundity(self, hosts: jax.Array) -> Scalar: ...

    def _log_escape(self, parasitoids: jax.Array) -> jax.Array:
        return -self.a * parasitoids

    def offspring(
        self, key: jax.Array, counts: Sequence[jax.Array], luck: Sequence[Scalar], solitary: bool
    ) -> list[jax.Array]:
        (n, p), keys = counts, jax.random.split(key, 3)
        attacked = binomial(keys[0], n, -jnp.expm1(self._log_escape(p)))
        hosts = poisson(keys[1], (n - attacked) * luck[0] * self._fecundity(n))
        if solitary:
            return [hosts, binomial(keys[2], attacked, jnp.asarray(self.c))]
        return [hosts, poisson(keys[2], luck[1] * self.c * attacked)]

    def chances(self, solitary: bool) -> dict[int, str]:
        return {1: "c"} if solitary else {}


class NicholsonBailey(HostParasitoid):
    """Hosts n and parasitoids p that search at random.

        n' = lam n exp(-a p),  p' = c n (1 - exp(-a p))

    The state is (n, p). In one cell the oscillations grow until a species dies out; on a
    lattice, spiral waves keep both alive. The defaults are those of Nguyen-Huu and Auger (2008).

    Args:
        lam: the young per host that escapes.
        a: the searching efficiency, per unit of parasitoid density.
        c: the parasitoids that emerge per attacked host.

    Example:
        >>> import lattice_agg as la
        >>> la.models.NicholsonBailey(lam=2, a=0.2, c=0.4)([20.0, 5.0]).round(3)
        array([14.715,  5.057])
    """

    lam: Parameter = parameter(2.0)
    a: Parameter = parameter(0.2)
    c: Parameter = parameter(0.4)

    @follows_input
    def __call__(self, state: jax.Array) -> jax.Array:
        n, p = state
        # expm1, since 1 - exp(-a p) rounds rare parasitoids to exactly zero.
        return jnp.stack(
            [self.lam * n * jnp.exp(-self.a * p), -self.c * n * jnp.expm1(-self.a * p)]
        )

    def _fecundity(self, hosts: jax.Array) -> Scalar:
        return self.lam


class LogisticNicholsonBailey(HostParasitoid):
    """Hosts n that crowd each other, and parasitoids p that search at random.

        n' = n exp(r (1 - n/K) - a p),  p' = c n (1 - exp(-a p))

    The state is (n, p). At the defaults, those of Nguyen-Huu and Auger (2008), one cell
    settles on an invariant curve.

    Args:
        r: the hosts' growth rate when rare, per generation.
        K: the hosts' carrying capacity in one cell; above 0.
        a: the searching efficiency, per unit of parasitoid density.
        c: the parasitoids that emerge per attacked host.

    Example:
        >>> import lattice_agg as la
        >>> la.models.LogisticNicholsonBailey(K=20)([20.0, 5.0]).round(3)
        array([7.358, 5.057])
    """

    r: Parameter = parameter(2.6)
    K: Parameter = parameter(50.0)
    a: Parameter = parameter(0.2)
    c: Parameter = parameter(0.4)

    criterion: ClassVar[str] = "synchrony"
    positive = ("K",)

    @follows_input
    def __call__(self, state: jax.Array) -> jax.Array:
        n, p = state
        hosts = n * jnp.exp(self.r * (1 - n / self.K) - self.a * p)
        return jnp.stack([hosts, -self.c * n * jnp.expm1(-self.a * p)])

    def _fecundity(self, hosts: jax.Array) -> Scalar:
        return jnp.exp(self.r * (1 - hosts / self.K))


class StableNicholsonBailey(LogisticNicholsonBailey):
    """The logistic model with a stable focus, as in Fig. 5.12 of Auger et al. (2008)."""

    r: Parameter = parameter(0.5)
    K: Parameter = parameter(14.47)
    c: Parameter = parameter(1.0)

    mobility = (0.2, 0.89)


ENTRIES = (
    Entry(
        "nicholson-bailey",
        "local",
        NicholsonBailey,
        "Hosts and parasitoids; only spatial pattern keeps them alive",
        "Nguyen-Huu and Auger 2008",
        "published",
    ),
    Entry(
        "logistic-nicholson-bailey",
        "local",
        LogisticNicholsonBailey,
        "The same with crowding among hosts; patterns give way to synchrony",
        "Nguyen-Huu and Auger 2008",
        "published",
    ),
    Entry(
        "stable-nicholson-bailey",
        "local",
        StableNicholsonBailey,
        "The logistic model with a stable equilibrium",
        "Auger et al. 2008, Fig. 5.12",
        "published",
    ),
)
