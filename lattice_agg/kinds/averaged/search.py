"""Find a first cycle, by running the fast process from the system's own state."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
import scipy.integrate

from lattice_agg.kinds.averaged.shooting import Cycle, follow, guessed, total_normals
from lattice_agg.kinds.averaged.turn import Field
from lattice_agg.kinds.ode import solver

MOST_STEPS = 30_000
FIRST_SPAN, SPANS = 50, 30  # in units of the fastest time scale; each span is twice the last
AT_REST = 1e-6
RETURNS = 4  # that are tried as the period, the shortest first

_slope = jax.jit(Field.slope)


def first_cycle(field: Field, start: np.ndarray, signed: bool) -> tuple[Field, Cycle] | None:
    """The cycle that attracts `start`, in coordinates that suit it; None if there is none."""
    one = jnp.ones(())
    factors, near = solver.face_trials(start.shape)
    slopes = jax.jit(jax.vmap(field.fast, (0, None)))(start * factors, one)
    positive = np.asarray(solver.kept_positive(start, start, slopes, near)) & (not signed)
    field = field._replace(scale=np.abs(start), logged=positive)
    totals, z = field.totals(start, one), np.where(positive, 0.0, np.sign(start))
    for times, path in _spans(field, z):
        states = np.asarray(field.state(path))
        if (np.ptp(states, axis=0) <= AT_REST * np.abs(states).max(axis=0).clip(field.scale)).all():
            return None
        own, path = _suited(field, states)
        for period, loop in _returns(times, path):
            weights = np.gradient(times[-len(loop) :])
            point = np.append(_typical_point(loop, weights), np.log(period))
            spread = np.average((loop - np.average(loop, 0, weights)) ** 2, 0, weights).max() ** 0.5
            cycle, found = follow(own, guessed(point, totals, spread, len(loop)), totals, 0.9, 50.0)
            if found and np.abs(cycle.point - point)[:-1].max() < 0.1 * spread:
                return own, cycle
    return None


def _spans(field: Field, z: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Ever longer stretches of one orbit, until the steps are used up."""
    one = jnp.ones(())
    jacobian, normals = jax.jit(_linearised)(field, z)
    span = FIRST_SPAN / (np.abs(np.nan_to_num(jacobian)).max() or 1)
    # The state may be the very equilibrium that the cycle surrounds.
    nudge = 1e-4 * np.random.default_rng(0).normal(size=len(z))
    z = z + nudge - np.linalg.pinv(normals) @ (np.asarray(normals) @ nudge)
    on_device, steps = jax.tree.map(jnp.asarray, field), 0
    # Growth per head no longer changes down there, and the population would underflow.
    lowest = np.where(field.logged, solver.LOWEST_LOG["float64"], -np.inf)
    slope = lambda _, z: np.asarray(_slope(on_device, np.maximum(z, lowest), one))
    for doubling in range(SPANS):
        run = scipy.integrate.LSODA(slope, 0, z, span * 2**doubling, rtol=1e-8, atol=1e-9)
        times, path = [0.0], [z]
        while run.status == "running":
            run.step()
            if (steps := steps + 1) > MOST_STEPS or not run.y.max() < 1e100:
                return
            times.append(run.t)
            path.append(z := run.y)
        if run.status == "failed":
            return
        yield np.array(times), np.array(path)


def _linearised(field: Field, z: jax.Array) -> tuple[jax.Array, jax.Array]:
    one = jnp.ones(())
    return jax.jacfwd(field.slope)(z, one), total_normals(field, z, one)[0]


def _suited(field: Field, states: np.ndarray) -> tuple[Field, np.ndarray]:
    """Logarithms for what swings and stays. A total may take a constant to 0, and some die out."""
    late = np.abs(states[len(states) // 2 :])
    top = late.max(axis=0)
    present = top > 1e-8 * field.scale
    logged = field.logged & present & (np.ptp(late, axis=0) > AT_REST * top)
    scale = np.where(present, top, field.scale)
    path = np.where(logged, np.log(np.maximum(states / scale, 1e-300)), states / scale)
    return field._replace(scale=scale, logged=logged), path


def _typical_point(loop: np.ndarray, durations: np.ndarray) -> np.ndarray:
    """One of middling speed. Shooting is touchy in a sudden jump, and next to an equilibrium."""
    order = np.argsort(np.linalg.norm(np.gradient(loop, axis=0), axis=1) / durations)
    return loop[order[np.searchsorted(np.cumsum(durations[order]), 0.7 * durations.sum())]]


def _returns(times: np.ndarray, path: np.ndarray) -> list[tuple[float, np.ndarray]]:
    """How long ago the orbit passed its end in the same direction, and its path since."""
    height = (path - path[-1]) @ (path[-1] - path[-2])
    found = []
    for i in np.flatnonzero((height[:-2] < 0) & (height[1:-1] >= 0))[::-1]:
        part = height[i] / (height[i] - height[i + 1])
        gap = np.abs(path[i] + part * (path[i + 1] - path[i]) - path[-1]).max()
        if gap < 0.05 * np.ptp(path[i:], axis=0).max():
            found.append((times[-1] - times[i] - part * (times[i + 1] - times[i]), path[i:]))
        if len(found) == RETURNS:
            break
    return found
