"""Scans over parameter values, each in one `vmap`: stability regions and orbit diagrams."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.analysis.equilibria import find_equilibria
from lattice_agg.base.checks import finite, one_of, require_memory, whole_number
from lattice_agg.base.errors import ConvergenceError, InputError
from lattice_agg.base.precision import driver
from lattice_agg.base.types import ArrayLike, Settings
from lattice_agg.kinds.plain import Model, dynamics_of
from lattice_agg.storage.result_file import Result
from lattice_agg.systems.describe import plain
from lattice_agg.systems.dynamics import Dynamics
from lattice_agg.systems.parameters import parameters, with_parameters
from lattice_agg.systems.system import System

if TYPE_CHECKING:
    import xarray

STAGES = 24  # from the model's own parameters to each point of the grid
MOST_VARIABLES = 200


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class StabilityRegion(Result):
    """`growth` is the spectral radius of a map or the spectral abscissa of an ODE.

    It and `states` are NaN where the equilibrium was lost or is no longer positive.
    """

    axes: dict[str, np.ndarray]
    growth: np.ndarray
    states: np.ndarray
    settings: Settings

    kind: ClassVar[str] = "region"

    @property
    def stable(self) -> np.ndarray:
        return self.growth < (0 if self.settings["continuous"] else 1)

    def to_dataset(self) -> xarray.Dataset:
        axes = tuple(self.axes)
        variables = {"growth": (axes, self.growth), "stable": (axes, self.stable)}
        return self._dataset(variables | {"state": ((*axes, "variable"), self.states)}, self.axes)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class OrbitDiagram(Result):
    """`states` has shape (values, generations kept, variables)."""

    parameter: str
    values: np.ndarray
    states: np.ndarray
    names: tuple[str, ...]
    settings: Settings

    kind: ClassVar[str] = "orbits"

    def to_dataset(self) -> xarray.Dataset:
        variables = {"states": ((self.parameter, "generation", "variable"), self.states)}
        return self._dataset(variables, {self.parameter: self.values, "variable": list(self.names)})


def scalar_parameter(model: System, name: str) -> float:
    """The present value of a parameter that can be varied smoothly."""
    value = parameters(model)[one_of("parameter", name, parameters(model))]
    if not jax.dtypes.issubdtype(np.asarray(value).dtype, np.floating) or np.ndim(value):
        raise InputError(f"{name} is not a single real number, so it cannot be varied here.")
    return float(value)


def small_dynamics(model: Model, like: object, continuous: bool) -> Dynamics:
    dynamics = dynamics_of(model, like=like, continuous=continuous)
    if dynamics.size > MOST_VARIABLES:
        raise InputError(
            f"This analysis takes up to {MOST_VARIABLES} variables, and the model has "
            f"{dynamics.size}. Use the aggregated model or a smaller space."
        )
    return dynamics


@driver
def stability_region(
    model: Model,
    grid: Mapping[str, Any],
    *,
    state: ArrayLike | None = None,
    continuous: bool = False,
) -> StabilityRegion:
    """Follow one equilibrium to every point of a grid of two parameters, and judge it there.

    `state` is that equilibrium at the model's own parameters, or a guess at it. By default it
    is the one with most species present.
    """
    import optimistix

    dynamics = small_dynamics(model, state, continuous)
    axes = {name: np.ravel(finite(name, values)) for name, values in grid.items()}
    if len(axes) != 2:
        raise InputError("Give the values of exactly two parameters.")
    own = np.array([scalar_parameter(dynamics.model, name) for name in axes])
    shape = tuple(len(values) for values in axes.values())
    require_memory(np.prod(shape) * 200.0 * dynamics.size**2, "That grid", "Use fewer values.")
    if state is None:
        if not (found := find_equilibria(dynamics)):
            raise ConvergenceError(
                "No equilibrium was found at the model's own parameters. Give state."
            )
        state = found[0]
    first = np.ravel(finite("state", state))
    logged = (first > 0) & (first.min() >= 0)
    natural = lambda y: jnp.where(logged, jnp.exp(jnp.where(logged, y, 0)), y)
    at = lambda values: with_parameters(dynamics.model, **dict(zip(axes, values, strict=True)))

    def per_head(y: jax.Array, values: jax.Array) -> jax.Array:
        return dynamics.change(at(values), natural(y)) / jnp.where(logged, natural(y), 1)

    def one_point(target: jax.Array) -> tuple[jax.Array, jax.Array]:
        def stage(y: jax.Array, share: jax.Array) -> tuple[Any, Any]:
            newton: Any = optimistix.Newton(rtol=1e-10, atol=1e-10)
            # By equal ratios where possible, since a grid often spans decades.
            ratio = jnp.where(own * target > 0, target / own, 1)
            values = jnp.where(own * target > 0, own * ratio**share, own + share * (target - own))
            root: Any = optimistix.root_find(per_head, newton, y, values, max_steps=20, throw=False)
            # Growth per head can also fade as a species vanishes, which is no equilibrium.
            moved = jnp.abs(jnp.where(logged, root.value - y, 0)).max()
            good = (root.result == optimistix.RESULTS.successful) & (moved < 12)
            return jnp.where(good, root.value, y), good

        start = np.where(logged, np.log(np.where(logged, first, 1)), first)
        y, good = jax.lax.scan(stage, jnp.asarray(start), jnp.asarray(np.linspace(0, 1, STAGES)))
        state = jnp.where(good[-1], natural(y), jnp.nan)
        return state, jax.jacfwd(dynamics.apply, 1)(at(target), state)

    targets = np.stack(np.meshgrid(*axes.values(), indexing="ij"), axis=-1).reshape(-1, 2)
    states, jacobians = map(np.asarray, jax.jit(jax.vmap(one_point))(targets))
    found_here = np.isfinite(states).all(axis=1) & np.isfinite(jacobians).all(axis=(1, 2))
    growth = np.full(len(targets), np.nan)
    eigenvalues = np.linalg.eigvals(jacobians[found_here])
    growth[found_here] = dynamics.growth(eigenvalues).max(axis=1) + (not dynamics.continuous)
    settings = dynamics.model.describe() | {"continuous": dynamics.continuous}
    settings["grid"] = {name: plain(values) for name, values in axes.items()}
    return StabilityRegion(axes, growth.reshape(shape), states.reshape(*shape, -1), settings)


@driver
def orbit_diagram(
    model: Model,
    parameter: str,
    values: ArrayLike,
    start: ArrayLike | None = None,
    *,
    transient: int = 1000,
    keep: int = 200,
) -> OrbitDiagram:
    """The long-run states of a map at each value of one parameter."""
    dynamics = small_dynamics(model, start, False)
    if dynamics.continuous:
        raise InputError("An orbit diagram is for a map. For an ODE, ask bifurcation for cycles.")
    scalar_parameter(dynamics.model, parameter)
    values = np.ravel(finite(parameter, values))
    transient, keep = whole_number("transient", transient, 0), whole_number("keep", keep)
    require_memory(16.0 * len(values) * keep * dynamics.size, "That diagram", "Use fewer values.")
    first = 1.05 * dynamics.typical if start is None else np.ravel(finite("start", start))

    def orbit(value: jax.Array) -> jax.Array:
        changed = with_parameters(dynamics.model, **{parameter: value})
        settled = jax.lax.fori_loop(0, transient, lambda _, x: dynamics.apply(changed, x), first)
        return jax.lax.scan(lambda x, _: (dynamics.apply(changed, x),) * 2, settled, length=keep)[1]

    settings = dynamics.model.describe() | {"values": plain(values), "start": plain(first)}
    states = np.asarray(jax.jit(jax.vmap(orbit))(values))
    return OrbitDiagram(parameter, values, states, dynamics.names, settings)
