"""Scans over parameter values, each in one `vmap`: stability regions and orbit diagrams."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.analysis.equilibria import find_equilibria
from lattice_agg.analysis.level import held
from lattice_agg.analysis.trend import trends
from lattice_agg.analysis.validity import check_dispersal_settles
from lattice_agg.analysis.varied import across, scalar_parameter, small_dynamics
from lattice_agg.analysis.verify import holds, is_equilibrium, probes
from lattice_agg.base.checks import finite, require_memory, whole_number
from lattice_agg.base.errors import ConvergenceError, InputError
from lattice_agg.base.precision import driver
from lattice_agg.base.types import ArrayLike, Settings
from lattice_agg.kinds.plain import Model
from lattice_agg.storage.result_file import Result
from lattice_agg.systems.describe import plain
from lattice_agg.systems.dynamics import Dynamics
from lattice_agg.systems.parameters import with_parameters

if TYPE_CHECKING:
    import xarray

STAGES = 24  # from the model's own parameters to each point of the grid


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class StabilityRegion(Result):
    """What `stability_region` returns.

    `growth` and `states` are NaN where the equilibrium was lost or is no longer positive.
    `stable` is false there too, and where the equilibrium is neutral.

    Attributes:
        axes: {name: values} for the two parameters.
        growth: (first, second), the spectral radius of a map or the spectral abscissa of an ODE.
        states: (first, second, variables), the equilibrium.
        stable: (first, second), booleans.
        settings: the model and the grid.
    """

    axes: dict[str, np.ndarray]
    growth: np.ndarray
    states: np.ndarray
    settings: Settings
    stable: np.ndarray

    kind: ClassVar[str] = "region"

    def to_dataset(self) -> xarray.Dataset:
        axes = tuple(self.axes)
        variables = {"growth": (axes, self.growth), "stable": (axes, self.stable)}
        return self._dataset(variables | {"state": ((*axes, "variable"), self.states)}, self.axes)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class OrbitDiagram(Result):
    """What `orbit_diagram` returns.

    Attributes:
        parameter: the name of the one that was varied.
        values: (values,), those that it took.
        states: (values, generations kept, variables).
        names: of the variables.
        settings: the model, the values and the start.
    """

    parameter: str
    values: np.ndarray
    states: np.ndarray
    names: tuple[str, ...]
    settings: Settings

    kind: ClassVar[str] = "orbits"

    def to_dataset(self) -> xarray.Dataset:
        variables = {"states": ((self.parameter, "generation", "variable"), self.states)}
        return self._dataset(variables, {self.parameter: self.values, "variable": list(self.names)})


@driver
def stability_region(
    model: Model,
    grid: Mapping[str, Any],
    *,
    state: ArrayLike | None = None,
    continuous: bool = False,
) -> StabilityRegion:
    """Follow one equilibrium to every point of a grid of two parameters, and judge it there.

    Args:
        model: a local, aggregated or small complete model, or a plain function of the state.
        grid: {name: values} for exactly two parameters.
        state: that equilibrium at the model's own parameters, or a guess at it. By default it is
            the one with most species present. If the model conserves totals, it sets their values.
        continuous: whether a plain function gives a slope, not the next state.

    Returns:
        A `StabilityRegion`, whose `stable` has a row per value of the first parameter.

    Example:
        >>> import lattice_agg as la
        >>> logistic = lambda n, r=2.0, K=1.0: r * n * (1 - n / K)
        >>> grid = {"r": [2.5, 3.5], "K": [1, 10, 100]}
        >>> la.analysis.stability_region(logistic, grid, state=[0.5]).stable
        array([[ True,  True,  True],
               [False, False, False]])
    """
    import optimistix

    dynamics = small_dynamics(model, state, continuous)
    axes = {name: np.ravel(finite(name, values)) for name, values in grid.items()}
    if len(axes) != 2:
        raise InputError("Give the values of exactly two parameters.")
    own = np.array([scalar_parameter(dynamics.model, name) for name in axes])
    start = None if state is None else np.reshape(finite("state", state), dynamics.shape)
    dynamics = held(dynamics, start, models=across(dynamics.model, axes))
    shape = tuple(len(values) for values in axes.values())
    require_memory(np.prod(shape) * 200.0 * dynamics.size**2, "That grid", "Use fewer values.")
    if state is None or dynamics.conserved:
        if not (found := find_equilibria(dynamics)):
            raise ConvergenceError(
                "No equilibrium was found at the model's own parameters. Give state."
            )
        given = state is not None and is_equilibrium(dynamics, np.ravel(state), dynamics.scale())
        state = state if given else found[0]
    first = np.ravel(finite("state", state))
    logged = (first > 0) & (first.min() >= 0) & (not dynamics.model.is_signed)
    absent = (first == 0) & (first.min() >= 0)
    scale = dynamics.scale()
    slopes = np.abs(np.nan_to_num(dynamics.linearise(first)[1])) * np.where(logged, first, 1)
    rates = slopes.max(axis=1) / np.where(logged, first, 1)
    rates[rates == 0] = 1
    natural = lambda y: jnp.where(logged, jnp.exp(jnp.where(logged, y, 0)), y)
    at = lambda values: with_parameters(dynamics.model, **dict(zip(axes, values, strict=True)))

    def per_head(y: jax.Array, values: jax.Array) -> jax.Array:
        return dynamics.change(at(values), natural(y)) / jnp.where(logged, natural(y), 1) / rates

    def one_point(target: jax.Array) -> tuple[jax.Array, ...]:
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
        state = jnp.where(absent & (jnp.abs(state) < 1e-12 * scale), 0, state)
        changes = jax.vmap(lambda x: Dynamics.change(dynamics, at(target), x))(probes(state, scale))
        return state, jax.jacfwd(dynamics.change, 1)(at(target), state), changes

    targets = np.stack(np.meshgrid(*axes.values(), indexing="ij"), axis=-1).reshape(-1, 2)
    states, jacobians, changes = map(np.array, jax.jit(jax.vmap(one_point))(targets))
    found_here = np.isfinite(states).all(axis=1) & np.isfinite(jacobians).all(axis=(1, 2))
    for place in np.flatnonzero(found_here):
        tried = probes(states[place], scale)
        found_here[place] = holds(tried, changes[place], dynamics.continuous, accuracy=1e-6)
    growth, stable = np.full(len(targets), np.nan), found_here.copy()
    states[~found_here] = np.nan
    check_dispersal_settles(dynamics.model, states, lambda row: at(targets[row]))
    eigenvalues = np.linalg.eigvals(dynamics.reduced(jacobians[found_here]))
    eigenvalues += not dynamics.continuous
    stable[found_here] = trends(eigenvalues, dynamics.continuous).max(axis=1) < 0
    growth[found_here] = dynamics.growth(eigenvalues).max(axis=1) + (not dynamics.continuous)
    settings = dynamics.model.describe() | {"continuous": dynamics.continuous}
    settings["grid"] = {name: plain(values) for name, values in axes.items()}
    settings |= dynamics.level_setting()
    growth, stable = growth.reshape(shape), stable.reshape(shape)
    return StabilityRegion(axes, growth, states.reshape(*shape, -1), settings, stable)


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
    """Record the long-run states of a map at each value of one parameter.

    Args:
        model: a small model in discrete time, or a plain function that gives the next state.
        parameter: a name, or an entry as in `"mobility[0]"`.
        values: (values,), those to try.
        start: the state from which every orbit begins; by default 5% above a typical one.
        transient: the generations that are run and left out.
        keep: the generations that are kept after those.

    Returns:
        An `OrbitDiagram`, whose `states` have shape (values, keep, variables).

    Example:
        >>> import lattice_agg as la
        >>> logistic = lambda n, r=2.0: r * n * (1 - n)
        >>> found = la.analysis.orbit_diagram(logistic, "r", [2.5, 3.2], [0.3], keep=4)
        >>> found.states[:, :, 0].round(3)  # an equilibrium, and a cycle of two generations
        array([[0.6  , 0.6  , 0.6  , 0.6  ],
               [0.513, 0.799, 0.513, 0.799]])
    """
    dynamics = small_dynamics(model, start, False)
    if dynamics.continuous:
        raise InputError("An orbit diagram is for a map. For an ODE, ask bifurcation for cycles.")
    values = np.ravel(finite(parameter, values))
    across(dynamics.model, {parameter: values})
    transient, keep = whole_number("transient", transient, 0), whole_number("keep", keep)
    require_memory(16.0 * len(values) * keep * dynamics.size, "That diagram", "Use fewer values.")
    first = 1.05 * dynamics.typical if start is None else np.ravel(finite("start", start))

    def orbit(value: jax.Array) -> jax.Array:
        changed = with_parameters(dynamics.model, **{parameter: value})
        settled = jax.lax.fori_loop(0, transient, lambda _, x: dynamics.apply(changed, x), first)
        return jax.lax.scan(lambda x, _: (dynamics.apply(changed, x),) * 2, settled, length=keep)[1]

    settings = dynamics.model.describe() | {"values": plain(values), "start": plain(first)}
    states = np.asarray(jax.jit(jax.vmap(orbit))(values))
    version = lambda row: with_parameters(dynamics.model, **{parameter: values[row // keep]})
    check_dispersal_settles(dynamics.model, states.reshape(-1, dynamics.size), version)
    return OrbitDiagram(parameter, values, states, dynamics.names, settings)
