"""The McKendrick equation on several sites, with fast migration that depends on age."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.checks import finite
from lattice_agg.base.errors import InputError, one_line
from lattice_agg.base.identity import reaches_tracer
from lattice_agg.base.precision import driver
from lattice_agg.base.tracing import StandIns, depends_on_tracers, eagerly, nan_unless, stand_ins
from lattice_agg.base.types import DType
from lattice_agg.kinds.age.aggregated import AggregatedAge, aggregate_age
from lattice_agg.kinds.age.model import AgeModel, Rates
from lattice_agg.kinds.linear.blocks import block_totals
from lattice_agg.systems.arguments import (
    AS_EPS,
    checked_eps,
    square,
    variable_names,
    warn_unless_conserving,
)
from lattice_agg.systems.system import Conserved, only_order_zero


def _checked_max_age(max_age: float) -> float:
    if not isinstance(max_age, int | float | np.number) or not 0 < max_age < np.inf:
        raise InputError("max_age must be finite and above 0: an age that hardly any reach.")
    return float(max_age)


class SlowFastAge(AgeModel):
    """A population with continuous age on several sites, and fast migration between them.

        dn/dt + dn/da = (K(a) / eps - diag mu(a)) n,  n(0, t) = the integral of beta(a) n(a, t)

    Age and time have the same unit, and rates are per that unit. The three functions may be plain
    Python or JAX.

    Args:
        migration: age -> the matrix K, whose entry `[i, j]` is the rate from site j to site i.
            Its columns sum to 0.
        mortality: age -> mu, the death rate: one per site, or one for all.
        fertility: age -> beta, the birth rate, likewise. Young are born at their parent's site.
        max_age: nobody lives beyond it.
        eps: the ratio of the two time scales.
        names: one per site; by default "site 1", "site 2", ...

    Example:
        >>> import lattice_agg as la
        >>> system = la.SlowFastAge(
        ...     migration=lambda age: [[-2.0, 1.0], [2.0, -1.0]],
        ...     mortality=lambda age: [0.3, 0.6],
        ...     fertility=lambda age: [1.5, 0.3],
        ...     max_age=20.0,
        ... )
        >>> round(la.aggregate(system).growth_rate(), 3)  # mean births 0.7, less mean deaths 0.5
        0.2
    """

    migration: Callable[[Any], Any] = eqx.field(static=True)
    mortality: Callable[[Any], Any] = eqx.field(static=True)
    fertility: Callable[[Any], Any] = eqx.field(static=True)
    max_age: float = eqx.field(metadata={"check": _checked_max_age})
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
        self.migration, self.mortality, self.fertility = migration, mortality, fertility
        self.max_age, self.eps = _checked_max_age(max_age), checked_eps(eps)
        ages, traced = (
            np.linspace(0, max_age, 9)[1:-1],
            depends_on_tracers(migration, mortality, fertility, eps),
        )
        trial = _stand_ins("migration", migration).first if traced else migration
        with eagerly():
            moves = _at_ages("migration", trial, ages)
        self.names = variable_names(names, len(square("migration(age)", moves[0])), "site ")
        if not traced:
            warn_unless_conserving(self.rates(ages).migration)

    def aggregate(self, order: int = 0) -> AggregatedAge:
        only_order_zero(order)
        return aggregate_age(self)

    def conserved(self) -> Conserved | None:
        return block_totals(self.aggregate)

    def program(self, dtype: DType) -> object:
        """These may be plain Python, which cannot be traced."""
        return [self.migration, self.mortality, self.fertility]

    def rates(self, ages: np.ndarray) -> Rates:
        ages, vital = self._inside(ages, 1e-12), []
        for name, function in (("mortality", self.mortality), ("fertility", self.fertility)):
            values = _at_ages(name, function, ages).reshape(len(ages), -1)
            if values.shape[1] not in (1, len(self.names)) or values.min() < -1e-12:
                raise InputError(f"{name}(age) must give {len(self.names)} rates, none negative.")
            vital.append(np.broadcast_to(np.maximum(values, 0), (len(ages), len(self.names))))
        return Rates(_at_ages("migration", self.migration, ages) / self.eps, *vital)

    def traced_rates(self, ages: np.ndarray) -> Rates:
        ages = self._inside(ages, max(1e-12, float(jnp.finfo(jnp.result_type(float)).eps)))

        def at_ages(name: str) -> jax.Array:
            if reaches_tracer(function := getattr(self, name)):
                return jax.vmap(lambda age: jnp.asarray(function(age), float))(ages)
            with eagerly():
                values = _at_ages(name, function, ages)
            return jnp.asarray(values)

        shape, rates = (len(ages), len(self.names)), [at_ages("migration") / self.eps]
        for name in ("mortality", "fertility"):
            values = jnp.broadcast_to(at_ages(name).reshape(len(ages), -1), shape)
            rates.append(nan_unless(values.min() >= -1e-12, values))
        return Rates(*cast(list[np.ndarray], rates))

    def stand_ins(self) -> list[AgeModel]:
        migration = _stand_ins("migration", self.migration)
        vital = [_stand_ins(name, getattr(self, name)) for name in ("mortality", "fertility")]
        # Trial values may make a rate negative that is not so. Its jumps stay where they are.
        size = lambda rate, i: rate[i] if rate.first is rate.second else lambda a: abs(rate[i](a))
        versions = range(1 + any(rate.first is not rate.second for rate in (migration, *vital)))
        with eagerly(), warnings.catch_warnings(action="ignore"):
            return [
                SlowFastAge(migration[i], size(vital[0], i), size(vital[1], i), self.max_age)  # type: ignore[arg-type]
                for i in versions
            ]

    def _inside(self, ages: np.ndarray, margin: float) -> np.ndarray:
        """Just off the ends, where a life table stops, or a rate is infinite or vanishes."""
        return np.clip(ages, margin * self.max_age, (1 - margin) * self.max_age)


def _stand_ins(name: str, function: Callable[[Any], Any]) -> StandIns:
    try:
        return stand_ins(function, ())
    except jax.errors.JAXTypeError as error:
        raise InputError(
            f"{name} reads a traced value, and cannot be traced itself ({one_line(error)}). "
            "Use jax.numpy for numpy and math, and jnp.where for if."
        ) from None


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
