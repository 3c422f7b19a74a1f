"""Hosts and parasitoids whose attacks are clumped."""

import jax
import jax.numpy as jnp

from lattice_agg.base.precision import follows_input
from lattice_agg.base.types import Scalar
from lattice_agg.models.entry import Entry
from lattice_agg.models.nicholson_bailey import HostParasitoid
from lattice_agg.systems.parameters import Parameter, parameter


class NegativeBinomial(HostParasitoid):
    """Hosts n and parasitoids p whose attacks are clumped.

        n' = lam n f,  p' = c n (1 - f),  where f = (1 + a p / kappa)^(-kappa) escape attack

    May's (1978) model. The equilibrium is stable exactly when kappa < 1, and a large kappa
    gives the Nicholson-Bailey model. The state is (n, p).

    Args:
        lam: the young per host that escapes.
        a: the searching efficiency, per unit of parasitoid density.
        c: the parasitoids that emerge per attacked host.
        kappa: above 0; the smaller, the more clumped the attacks.

    Example:
        >>> import lattice_agg as la
        >>> la.models.NegativeBinomial(kappa=1)([20.0, 5.0]).round(3)  # half escape
        array([20.,  4.])
    """

    lam: Parameter = parameter(2.0)
    a: Parameter = parameter(0.2)
    c: Parameter = parameter(0.4)
    kappa: Parameter = parameter(0.5)

    positive = ("kappa",)

    @follows_input
    def __call__(self, state: jax.Array) -> jax.Array:
        n, p = state
        log_escape = self._log_escape(p)
        return jnp.stack([self.lam * n * jnp.exp(log_escape), -self.c * n * jnp.expm1(log_escape)])

    def _fecundity(self, hosts: jax.Array) -> Scalar:
        return self.lam

    def _log_escape(self, parasitoids: jax.Array) -> jax.Array:
        return -self.kappa * jnp.log1p(self.a * parasitoids / self.kappa)


ENTRIES = (
    Entry(
        "negative-binomial",
        "local",
        NegativeBinomial,
        "Hosts and parasitoids with clumped attacks",
        "May 1978",
        "illustrative",
    ),
)
