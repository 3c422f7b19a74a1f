"""The McKendrick equation on several sites, with fast migration that depends on age."""

import abc
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize

from lattice_agg.base.checks import finite
from lattice_agg.base.errors import ConvergenceError, InputError, one_line
from lattice_agg.base.module import Module
from lattice_agg.base.precision import driver
from lattice_agg.kinds.linear import radau
from lattice_agg.systems.arguments import (
    AS_EPS,
    checked_eps,
    square,
    variable_names,
    warn_unless_conserving,
)

AGE_STEPS = 2048
FINEST_STEP = 1e-11  # of the maximum age, next to a jump in a rate


class Rates(NamedTuple):
    """Each has a leading axis of ages."""

    migration: np.ndarray  # already divided by eps
    mortality: np.ndarray
    fertility: np.ndarray

    @property
    def generator(self) -> np.ndarray:
        return self.migration - self.mortality[..., None] * np.eye(self.mortality.shape[-1])


class AgeModel(Module):
    """dn/dt + dn/da = (migration - diag mortality) n, with births the integral of fertility n."""

    max_age: eqx.AbstractVar[float]
    names: eqx.AbstractVar[tuple[str, ...]]

    continuous: ClassVar[bool] = True

    @abc.abstractmethod
    def rates(self, ages: np.ndarray) -> Rates: ...

    def growth_rate(self) -> float:
        """The exponent lambda of long-run growth, exp(lambda t)."""
        return _Cohort(self).growth_rate()

    def net_reproductive_rate(self) -> float:
        """R0: the factor by which births grow from one generation to the next."""
        return float(np.exp(_Cohort(self).renewal(0.0)[0]))

    def stable_age_distribution(self, ages: Any) -> np.ndarray:
        """The long-run density at these ages, (ages, sites). Over all ages it integrates to 1."""
        return _Cohort(self).stable_distribution(np.atleast_1d(finite("ages", ages, minimum=0)))

    def propagators(self, mesh: np.ndarray) -> tuple[np.ndarray, np.ndarray, Rates]:
        """For the steps of `mesh`: their nodes, the propagators to those, and the rates there."""
        steps = np.diff(mesh)
        nodes = mesh[:-1, None] + steps[:, None] * radau.NODES
        flat = self.rates(nodes.ravel())
        rates = Rates(*(values.reshape(*nodes.shape, *values.shape[1:]) for values in flat))
        return nodes, radau.propagators(rates.generator, steps), rates


class SlowFastAge(AgeModel):
    """dn/dt + dn/da = (K(a) / eps - diag mu(a)) n,  n(0, t) = the integral of beta(a) n(a, t).

    Args:
        migration: age -> the matrix K, whose entry [i, j] is the rate from site j to site i.
            Its columns sum to 0.
        mortality, fertility: age -> a rate per site. Young are born at their parent's site.
        max_age: nobody lives beyond it.
        eps: the ratio of the two time scales.
        names: one per site.
    """

    migration: Callable[[Any], Any] = eqx.field(static=True)
    mortality: Callable[[Any], Any] = eqx.field(static=True)
    fertility: Callable[[Any], Any] = eqx.field(static=True)
    max_age: float
    eps: float = eqx.field(metadata=AS_EPS)
    names: tuple[str, ...] = eqx.field(static=True)

    def __init__(
        self,
        migration: Callable[[Any], Any],
        mortality: Callable[[Any], Any],
        fertility: Callable[[Any], Any],
        max_age: float,
        eps: float = 0.1,
        *,
        names: Sequence[str] | None = None,
    ) -> None:
        if not isinstance(max_age, int | float | np.number) or not 0 < max_age < np.inf:
            raise InputError("max_age must be finite and above 0: an age that hardly any reach.")
        self.migration, self.mortality, self.fertility = migration, mortality, fertility
        self.max_age, self.eps = float(max_age), checked_eps(eps)
        ages = np.linspace(0, max_age, 9)[1:-1]
        sites = len(square("migration(age)", _at_ages("migration", migration, ages)[0]))
        self.names = variable_names(names, sites, "site ")
        warn_unless_conserving(self.rates(ages).migration)

    def rates(self, ages: np.ndarray) -> Rates:
        # Just off the ends, where a life table stops, or a rate is infinite or vanishes.
        ages = np.clip(ages, 1e-12 * self.max_age, (1 - 1e-12) * self.max_age)
        vital = []
        for name, function in (("mortality", self.mortality), ("fertility", self.fertility)):
            values = _at_ages(name, function, ages).reshape(len(ages), -1)
            if values.shape[1] not in (1, len(self.names)) or values.min() < -1e-12:
                raise InputError(f"{name}(age) must give {len(self.names)} rates, none negative.")
            vital.append(np.broadcast_to(np.maximum(values, 0), (len(ages), len(self.names))))
        return Rates(_at_ages("migration", self.migration, ages) / self.eps, *vital)


@driver
def _at_ages(name: str, function: Callable[[Any], Any], ages: np.ndarray) -> np.ndarray:
    try:
        try:
            # Padded to a power of two, so that JAX compiles for few lengths.
            padded = np.resize(ages, 1 << (len(ages) - 1).bit_length())
            values: Any = np.asarray(jax.vmap(lambda age: jnp.asarray(function(age)))(padded))
            values = values[: len(ages)]
        except (TypeError, ValueError):  # written in plain Python or NumPy
            values = [function(float(age)) for age in ages]
    except Exception as error:
        raise InputError(
            f"{name} raised {one_line(error)}. It must be a function of age."
        ) from error
    return finite(f"{name}(age)", values)


class _Cohort:
    """Where the survivors of one newborn per site are at each age, and the young they bear."""

    def __init__(self, model: AgeModel) -> None:
        mesh = age_mesh(model)
        nodes, propagators, rates = model.propagators(mesh)
        alive, logs = np.empty_like(propagators), np.empty(len(nodes))
        survivors, log_scale = np.eye(len(model.names)), 0.0
        for step, propagator in enumerate(propagators):
            alive[step], logs[step] = propagator @ survivors, log_scale
            size = np.abs(alive[step, -1]).max()
            survivors, log_scale = alive[step, -1] / size, log_scale + np.log(size)
        self._ages, self._logs = nodes.ravel(), np.repeat(logs, 3)
        self._weights = (np.diff(mesh)[:, None] * radau.WEIGHTS).ravel()
        self._alive = alive.reshape(-1, *survivors.shape)
        self._young = rates.fertility.reshape(len(self._ages), -1, 1) * self._alive
        self._max_age = model.max_age

    def renewal(self, rate: float) -> tuple[float, np.ndarray]:
        """The log of the spectral radius of discounted lifetime births, and its eigenvector."""
        breeds = self._young.any(axis=(1, 2))
        if not breeds.any():
            raise InputError("Fertility is zero at every age, so there is no growth rate.")
        exponents = (self._logs - rate * self._ages)[breeds]
        weights = self._weights[breeds] * np.exp(exponents - exponents.max())
        values, vectors = np.linalg.eig(np.tensordot(weights, self._young[breeds], 1))
        top = np.argmax(values.real)
        return float(np.log(values[top].real) + exponents.max()), np.abs(vectors[:, top])

    def growth_rate(self) -> float:
        excess, bound = lambda rate: self.renewal(rate)[0], 1 / self._max_age
        for _ in range(40):
            if excess(-bound) > 0 > excess(bound):
                return float(scipy.optimize.brentq(excess, -bound, bound, xtol=1e-15 * bound))
            bound *= 2
        raise ConvergenceError("No growth rate was found. Check the scale of the rates.")

    def stable_distribution(self, ages: np.ndarray) -> np.ndarray:
        rate = self.growth_rate()
        exponents = self._logs - rate * self._ages
        density = np.exp(exponents - exponents.max())[:, None] * (
            self._alive @ self.renewal(rate)[1]
        )
        density /= self._weights @ density.sum(axis=1)
        inside = ages <= self._max_age
        return np.column_stack([np.interp(ages, self._ages, site) * inside for site in density.T])


def age_mesh(model: AgeModel) -> np.ndarray:
    """Even steps, finer near birth, where newborns spread out, and round any jump in a rate."""
    even = np.linspace(0, model.max_age, AGE_STEPS + 1)
    points = [even, radau.graded(0, 5 * even[1])]
    left, width, scale = even[:-1], even[1], None
    while 0 < len(left) <= AGE_STEPS and width > FINEST_STEP * model.max_age:
        ages = (left[:, None] + width * np.linspace(0, 1, 5)).ravel()
        values = np.column_stack([rate.reshape(len(ages), -1) for rate in model.rates(ages)])
        scale = np.abs(values).max(axis=0) if scale is None else scale
        wiggle = np.abs(np.diff(values.reshape(len(left), 5, -1), n=4, axis=1))[:, 0]
        width /= 8
        left = (left[(wiggle > 1e-7 * scale).any(axis=1), None] + width * np.arange(8)).ravel()
        points.append(left)
    return np.unique(np.concatenate(points))
