"""Lyapunov exponents, and the k from which a synchronous orbit attracts."""

import dataclasses
import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.analysis.blocks import outflow_jacobians, why_no_modes
from lattice_agg.analysis.modes import all_modes, damping, lowest_mode
from lattice_agg.analysis.validity import check_dispersal_settles, note_chance_left_out
from lattice_agg.base.checks import finite, whole_number
from lattice_agg.base.display import Displayed
from lattice_agg.base.errors import ConvergenceError, InputError
from lattice_agg.base.precision import driver
from lattice_agg.base.types import ArrayLike
from lattice_agg.kinds.plain import Model, dynamics_of, needs_space
from lattice_agg.space import mixing
from lattice_agg.systems.occasion import refuse_unsteady
from lattice_agg.systems.spatial import SpatialSystem

BATCHES = 20
MODES_TRIED = 33
LARGEST_K = 2**20


@driver
def lyapunov_exponents(
    model: Model,
    start: ArrayLike,
    generations: int = 100_000,
    *,
    transient: int = 1000,
    count: int | None = None,
) -> np.ndarray:
    """Measure how fast nearby orbits of a map part. A positive exponent means chaos.

        largest exponent = the long-run mean of ln(|d(t+1)| / |d(t)|), for a small difference d

    Args:
        model: a model in discrete time, or a plain function that gives the next state.
        start: one state of the model.
        generations: how many are averaged over.
        transient: how many are run and left out before those.
        count: how many exponents; by default all, up to 10.

    Returns:
        The exponents per generation, of shape (count,), the largest first.

    Example:
        >>> import lattice_agg as la
        >>> logistic = lambda n, r=4.0: r * n * (1 - n)
        >>> la.analysis.lyapunov_exponents(logistic, [0.3], 5000).round(2)  # ln 2
        array([0.69])
    """
    dynamics = dynamics_of(model, like=start)
    note_chance_left_out(model)
    state = finite("start", start)
    if dynamics.continuous or state.size != dynamics.size:
        raise InputError(
            f"This needs a model in discrete time, and a start of shape {dynamics.shape}."
        )
    count = whole_number(
        "count", min(dynamics.size, 10) if count is None else count, 1, dynamics.size
    )

    def step(_: jax.Array, carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        state, frame, logs = carry
        state, push = jax.linearize(lambda x: dynamics.apply(dynamics.model, x), state)
        frame, stretch = jnp.linalg.qr(jax.vmap(push, 1, 1)(frame))
        return state, frame, logs + jnp.log(jnp.abs(jnp.diag(stretch)))

    run = jax.jit(
        lambda steps, *carry: jax.lax.fori_loop(0, steps, step, (*carry, jnp.zeros(count)))
    )
    frame = np.linalg.qr(np.random.default_rng(0).normal(size=(dynamics.size, count)))[0]
    settled = run(whole_number("transient", transient, 0), state.ravel(), frame)[:2]
    end, _, logs = run(whole_number("generations", generations), *settled)
    if not np.isfinite(end).all():
        raise ConvergenceError(
            "The orbit overflows, so it has no exponents. Start nearer an attractor."
        )
    if dynamics.model.aggregated:
        check_dispersal_settles(dynamics.model, dynamics.orbit(end, 100).reshape(100, -1))
    return -np.sort(-np.asarray(logs)) / generations


@dataclasses.dataclass(frozen=True, repr=False)
class Synchrony(Displayed):
    """The local stability of the state in which all cells move as one.

    Attributes:
        exponent: the largest Lyapunov exponent of one cell, per generation.
        standard_error: of that exponent.
        transverse_exponent: the growth rate of small spatial differences at the system's own k.
        k: the least k from which that is negative; None if there is none. Patterns of large
            amplitude can persist beyond it, which is why k~ is simulated.
    """

    exponent: float
    standard_error: float
    transverse_exponent: float
    k: int | None


@driver
def synchrony(
    system: SpatialSystem, start: ArrayLike | None = None, generations: int = 50_000
) -> Synchrony:
    """Find the k from which small differences between cells die away.

    If all species have the same mobility, such differences grow at the rate

        transverse exponent = exponent + k ln(m2)

    Here `exponent` is one cell's largest Lyapunov exponent, and m2 is the factor by which a
    dispersal step shrinks the slowest pattern. Otherwise modes are followed along the orbit.

    Args:
        system: a `Metapopulation` in discrete time, with equal cells.
        start: (species,), one cell's densities; by default a point near the local equilibrium.
        generations: the length of the orbit that is averaged over; at least 200.

    Returns:
        A `Synchrony`, with the exponents and that `k`.

    Example:
        >>> import lattice_agg as la
        >>> logistic = lambda n, r=4.0: r * n * (1 - n)
        >>> system = la.Metapopulation(logistic, la.Network.ring(6), mobility=[0.5])
        >>> found = la.analysis.synchrony(system, [0.3], 5000)
        >>> round(found.exponent, 2), found.k  # m2 is 0.75
        (0.69, 3)
    """
    orbit = SynchronousOrbit(needs_space(system, "Synchrony"), start, generations)
    transverse = lambda k: orbit.transverse(k)[0]
    return Synchrony(
        orbit.exponent, orbit.error, transverse(system.k or 0), _first_attracting(transverse)
    )


class SynchronousOrbit:
    """One cell's attractor, which all cells follow when they move as one. Use in a `driver`."""

    def __init__(self, system: SpatialSystem, start: ArrayLike | None, generations: int) -> None:
        if reason := system.why_never_uniform():
            raise InputError(f"There is no synchronous state: {reason}. Use compare.")
        refuse_unsteady(system, "A synchronous orbit")
        if system.continuous:
            raise InputError(
                "This counts dispersal steps, and continuous time has none. Use cycle_synchrony "
                "(stability --synchrony) for a cycle, or stability for an equilibrium."
            )
        if reason := why_no_modes(system):
            raise InputError(f"Modes do not separate, as {reason}. Simulate it with variance.")
        cell = dynamics_of(system.local, like=system.fixed_mobility)
        length = whole_number("generations", generations, minimum=10 * BATCHES) // BATCHES
        state = (
            cell.typical * (1 + 0.01 * np.arange(1, cell.size + 1))
            if start is None
            else finite("start", start)
        )
        orbit = cell.orbit(state, length * (BATCHES + 1))
        if not np.isfinite(orbit).all() or ((orbit[-100:] == 0).all(axis=0) & (state != 0)).any():
            raise ConvergenceError(
                "In one cell a species dies out or explodes, so there is no synchronous attractor."
            )
        self._system, self._orbit = system, orbit
        self._jacobians = jax.jit(jax.vmap(jax.jacfwd(lambda x: cell.apply(cell.model, x))))(orbit)
        self.exponent, self.error = _fastest(_log_growth(self._jacobians, np.ones((1, cell.size))))

    def transverse(self, k: int) -> tuple[float, float]:
        """The growth rate of small spatial differences, and its standard error."""
        system = self._system
        if system.leaving:
            return _fastest(_log_growth_crowded(self._jacobians, *self._outflows, self._modes, k))
        if np.ptp(system.fixed_mobility) > 0:
            return _fastest(_log_growth(self._jacobians, damping(system.with_k(k), self._modes)))
        # Dispersal then commutes with the local Jacobian.
        m2 = mixing.slowest_modulus(system.space, system.fixed_mobility)
        return self.exponent + k * math.log(m2) if m2 else -math.inf, self.error

    @functools.cached_property
    def _outflows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Diagonalised, so that any k costs the same. The nudge parts a repeated eigenvalue."""
        outflows = outflow_jacobians(self._system, self._orbit)
        nudge = 1 + 1e-8 * np.diag(np.arange(outflows.shape[1]))
        values, vectors = np.linalg.eig(outflows * nudge)
        return values, vectors, np.linalg.pinv(vectors)

    @functools.cached_property
    def _modes(self) -> np.ndarray:
        return _uneven_modes(self._system)


def _fastest(logs: jax.Array) -> tuple[float, float]:
    """From (generations, modes): the largest mean, and its standard error."""
    by_batch = np.asarray(logs).reshape(BATCHES + 1, -1, logs.shape[1])
    batches = by_batch[1:].mean(axis=1)  # after a run-in
    fastest = batches[:, batches.mean(axis=0).argmax()]
    return float(fastest.mean()), float(fastest.std(ddof=1) / math.sqrt(BATCHES))


@jax.jit
def _log_growth_crowded(
    jacobians: jax.Array,
    values: jax.Array,
    vectors: jax.Array,
    inverses: jax.Array,
    modes: jax.Array,
    k: int,
) -> jax.Array:
    """Under J (I + (tau - 1) D)^k, where D changes along the orbit."""

    def step(shapes: jax.Array, now: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
        jacobian, value, vector, inverse = now
        factors = 1 + (modes[:, None] - 1) * value
        largest = jnp.abs(factors).max(axis=1, keepdims=True) + 1e-150
        shapes = ((factors / largest) ** k * (shapes @ inverse.T)) @ (jacobian @ vector).T
        size = jnp.linalg.norm(shapes, axis=1, keepdims=True) + 1e-150
        return shapes / size, (jnp.log(size) + k * jnp.log(largest))[:, 0]

    first = jnp.ones((len(modes), 1), jnp.result_type(modes, vectors))
    first *= jnp.linspace(1, 2, values.shape[1])
    return jax.lax.scan(step, first, (jacobians, values, vectors, inverses))[1]


@jax.jit
def _log_growth(jacobians: jax.Array, factors: jax.Array) -> jax.Array:
    def step(vectors: jax.Array, jacobian: jax.Array) -> tuple[jax.Array, jax.Array]:
        vectors = factors * (vectors @ jacobian.T)
        size = jnp.linalg.norm(vectors, axis=1, keepdims=True) + 1e-150
        return vectors / size, jnp.log(size[:, 0])

    first = jnp.ones_like(factors) * jnp.linspace(1, 2, factors.shape[1])
    return jax.lax.scan(step, first, jacobians)[1]


def _uneven_modes(system: SpatialSystem) -> np.ndarray:
    """All modes but the uniform one, or a sample of them that includes both ends.

    Half of it crowds towards the smooth end, since at large k no other modes are left.
    """
    modes = all_modes(system.space)
    if modes is None:
        second, lowest = (
            2 * mixing.second_moduli(system.space, 0.5)[0] - 1,
            lowest_mode(system.space),
        )
        smooth = 1 - np.geomspace(1 - second, 1 - lowest, MODES_TRIED)
        return np.append(np.linspace(lowest, second, MODES_TRIED), smooth)
    modes = np.sort_complex(modes)[-2::-1] if len(modes) > 1 else np.zeros(1)
    ranks = [spacing(1, len(modes), MODES_TRIED).round() for spacing in (np.linspace, np.geomspace)]
    return np.real_if_close(modes[np.unique(ranks).astype(int) - 1])


def _first_attracting(transverse: Callable[[int], float]) -> int | None:
    """Scan by doubling for the last k that repels, then bisect after it."""
    tried = 2 ** np.arange(int(math.log2(LARGEST_K)) + 1)
    low = max((int(k) for k in tried if transverse(int(k)) >= 0), default=0)
    if low == LARGEST_K:
        return None
    high = max(1, 2 * low)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if transverse(middle) >= 0 else (low, middle)
    return high
