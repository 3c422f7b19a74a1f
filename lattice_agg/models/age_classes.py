"""Age classes in a patch, with recruitment that depends on density (Dib 2015)."""

import functools
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize

from lattice_agg.base.checks import one_of
from lattice_agg.base.draws import binomial, poisson
from lattice_agg.base.errors import InputError
from lattice_agg.base.precision import driver, follows_input
from lattice_agg.base.types import Scalar
from lattice_agg.models.entry import Entry
from lattice_agg.systems.local import LocalModel
from lattice_agg.systems.parameters import Parameter, parameter

RECRUITMENT = {
    "leslie": lambda w, alpha, beta: jnp.ones_like(w),
    "ricker": lambda w, alpha, beta: jnp.exp(-alpha * w),
    "hassell": lambda w, alpha, beta: (1 + alpha * w) ** -beta,
    "beverton-holt": lambda w, alpha, beta: 1 / (1 + alpha * w),
}


class AgeClasses(LocalModel):
    """Age classes in one cell, with recruitment that depends on density.

        x1' = w g(w) with w = the sum of f x,  and x(i+1)' = P(i) x(i)

    The share g of newborns that are recruited is 1 ("leslie"), exp(-alpha w) ("ricker"),
    (1 + alpha w)^(-beta) ("hassell") or 1 / (1 + alpha w) ("beverton-holt"). Each age is a
    species, with its own mobility. The source moves them after growth: order="grow-first".

    Args:
        recruitment: one of those four names.
        f: (ages,), the newborns per individual of each age, per generation.
        P: (ages - 1,), the share of each age that lives to the next.
        alpha: the strength of crowding, per newborn.
        beta: the exponent of "hassell".

    Example:
        >>> import lattice_agg as la
        >>> model = la.models.AgeClasses("beverton-holt", f=[0, 4], P=[0.5], alpha=0.1)
        >>> model([6.0, 10.0]).round(3), model.R0
        (array([8., 3.]), 2.0)
    """

    recruitment: str = eqx.field(static=True, default="ricker")
    f: Parameter = parameter((1.0, 6.0, 8.0))
    P: Parameter = parameter((0.5, 0.25))
    alpha: Parameter = parameter(0.1)
    beta: Parameter = parameter(3.0)

    def __check_init__(self) -> None:
        one_of("recruitment", self.recruitment, RECRUITMENT)
        if np.ndim(self.f) != 1 or np.size(self.P) != np.size(self.f) - 1:
            raise InputError("Give f one fertility per age, and P one survival fewer.")

    @property
    def species(self) -> tuple[str, ...]:
        return tuple(f"age {age + 1}" for age in range(np.size(self.f)))

    @follows_input
    def __call__(self, state: jax.Array) -> jax.Array:
        if state.shape != (np.size(self.f),):
            raise InputError(f"Give {np.size(self.f)} densities, one per age.")
        newborns = (jnp.asarray(self.f, state.dtype) * state).sum(keepdims=True)
        survivors = jnp.asarray(self.P, state.dtype) * state[:-1]
        return jnp.concatenate([newborns * self._recruited(newborns), survivors])

    def offspring(
        self, key: jax.Array, counts: Sequence[jax.Array], luck: Sequence[Scalar], solitary: bool
    ) -> list[jax.Array]:
        """Poisson recruits, and binomial survivors."""
        keys, survival = jax.random.split(key, len(counts)), jnp.atleast_1d(jnp.asarray(self.P))
        newborns = sum(f * x for f, x in zip(jnp.asarray(self.f), counts, strict=True))
        recruits = poisson(keys[0], luck[0] * newborns * self._recruited(newborns))
        return [recruits, *map(binomial, keys[1:], counts[:-1], survival)]

    def chances(self, solitary: bool) -> dict[int, str]:
        return dict.fromkeys(range(1, len(self.species)), "P")

    @property
    def R0(self) -> float:
        """The young that one newborn bears in its life, without crowding."""
        return float(self.f @ np.cumprod([1, *np.atleast_1d(self.P)]))

    @property
    @driver
    def H(self) -> float:
        """The strength of crowding at equilibrium, -R0 w dg/dw. 0 < H < 2 ensures stability."""
        if self.R0 <= 1 or self.recruitment == "leslie" or self.alpha == 0:
            raise InputError("H needs a positive equilibrium: R0 > 1, and crowding.")
        excess = lambda log: self.R0 * float(self._recruited(jnp.exp(log))) - 1
        newborns = np.exp(scipy.optimize.brentq(excess, -200, 700, xtol=1e-14))
        return float(-self.R0 * newborns * jax.grad(self._recruited)(newborns))

    def _recruited(self, newborns: Scalar) -> jax.Array:
        return RECRUITMENT[self.recruitment](newborns, self.alpha, self.beta)


ENTRIES = tuple(
    Entry(
        f"age-{name}",
        "local",
        functools.partial(AgeClasses, name),
        f"Age classes with {name.title()} recruitment",
        "Dib 2015",
        "illustrative",
    )
    for name in RECRUITMENT
)
