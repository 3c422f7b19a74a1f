"""Follow an attracting cycle of the fast flow from known totals to others, by shooting."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from lattice_agg.base.types import Array, Scalar
from lattice_agg.kinds.averaged.turn import Field, turn

NEUTRAL = 1e-5  # a multiplier so near the unit circle does not count as attracting
TRIVIAL_WITHIN = 1e-2  # of 1, for the multiplier along the cycle
NEWTON_STEPS, MOST_TURNS = 8, 1500


class Cycle(NamedTuple):
    point: jax.Array  # a z on the cycle, and the log of the period
    totals: jax.Array
    share: jax.Array  # see `Field`
    rate: jax.Array
    mean: jax.Array
    amplitude: jax.Array
    multipliers: jax.Array  # across the cycle, at fixed totals
    trivial_miss: jax.Array  # how far the multiplier along the cycle is from 1
    stretch: jax.Array  # d log(period) / d total, for the total that matters most, in its own unit
    steps: jax.Array


def guessed(point: Array, totals: Array, amplitude: Scalar, steps: Scalar = 0) -> Cycle:
    """What `follow` needs to know of the cycle at which it begins."""
    point, totals = jnp.asarray(point), jnp.asarray(totals)
    zero = jnp.zeros((), point.dtype)
    across = jnp.zeros(len(point) - len(totals) - 2, jnp.result_type(point.dtype, 1j))
    means = (0 * totals, 0 * point[:-1], zero + amplitude)
    return Cycle(point, totals, zero, *means, across, zero, zero, jnp.asarray(steps, jnp.int32))


def finest(dtype: jnp.dtype) -> float:
    return float(jnp.finfo(dtype).eps) ** 0.8


def total_normals(field: Field, z: jax.Array, share: Array) -> tuple[jax.Array, jax.Array]:
    """The gradients of the totals, as directions and their sizes."""
    gradients = jax.jacfwd(lambda z: field.totals(field.state(z), share))(z)
    sizes = jnp.abs(gradients).max(axis=1)
    return gradients / sizes[:, None], sizes


def least_squares(matrix: jax.Array, right: jax.Array) -> jax.Array:
    """The shooting equations repeat the conservation of each total, so they are not square."""
    q, r = jnp.linalg.qr(matrix)
    return jax.scipy.linalg.solve_triangular(r, q.T @ right)


def _shoot(
    field: Field, point: jax.Array, totals: jax.Array, share: jax.Array, tolerance: jax.Array
) -> tuple[Cycle, jax.Array]:
    """The orbit through `point` as if it closed, and Newton's step towards one that does."""
    z, period, size = point[:-1], jnp.exp(point[-1]), len(point) - 1
    identity = jnp.eye(size, dtype=z.dtype)
    orbit = turn(field, z, period, share, identity, tolerance)
    monodromy, along = orbit.tangents.T, field.slope(z, share)
    along /= jnp.linalg.norm(along)
    normals, sizes = total_normals(field, z, share)
    held = jnp.vstack([normals, along])  # the totals, and the phase
    arrival = field.slope(orbit.end, share)
    closing = jnp.column_stack([monodromy - identity, period * arrival])
    matrix = jnp.vstack([closing, jnp.pad(held, [(0, 0), (0, 1)])])
    inverse = least_squares(matrix, jnp.eye(len(matrix), dtype=z.dtype))[:, :-1]
    miss = jnp.append(orbit.end - z, (field.totals(field.state(z), share) - totals) / sizes)
    across = jnp.linalg.qr(held.T, mode="complete")[0][:, len(held) :]
    to_section = identity - jnp.outer(arrival, along) / (along @ arrival)
    multipliers = jnp.linalg.eigvals(jnp.nan_to_num(across.T @ to_section @ monodromy @ across))
    trivial_miss = jnp.abs(along @ monodromy @ along - 1)
    stretch = jnp.abs(inverse[-1, size:]).max()
    facts = (orbit.rate, orbit.mean, orbit.amplitude, multipliers, trivial_miss, stretch)
    return Cycle(point, totals, share, *facts, orbit.steps), -inverse @ miss


class _Path(NamedTuple):
    last: Cycle  # the latest one that was accepted
    done: jax.Array  # its place on the path, from 0 to 1
    stride: jax.Array
    point: jax.Array  # Newton's iterate, for the place done + stride
    previous: jax.Array  # the size of Newton's last step
    tries: jax.Array
    turns: jax.Array
    steps: jax.Array


@jax.jit
def follow(
    field: Field, known: Cycle, totals: jax.Array, resolution: float, effort: float
) -> tuple[Cycle, jax.Array]:
    """The last attracting cycle on the straight way from `known`, and whether it is at `totals`.

    It gives up when a stride of `resolution` times the way behind and the way ahead fails, or
    after `effort` times the steps of one turn of `known`.
    """
    fine = finest(totals.dtype)

    def advance(path: _Path) -> _Path:
        place = jnp.minimum(path.done + path.stride, 1)
        between = lambda old, new: (1 - place) * old + place * new
        # Cycles on the way only guide the next guess, so they need fewer digits, unless they
        # hardly attract or their period is sensitive.
        final = (place == 1) & (path.previous < 1e-3)
        margin = 1 - jnp.abs(path.last.multipliers).max(initial=0)
        loose = 1e-6 * margin**1.5 / jnp.maximum(path.last.stretch, 1)
        tolerance = jnp.where(final, fine, jnp.maximum(fine, loose))
        here = between(known.totals, totals), between(known.share, 1)
        cycle, move = _shoot(field, path.point, *here, tolerance.astype(totals.dtype))
        size = jnp.abs(move / jnp.maximum(jnp.abs(path.point), 1).at[-1].set(0.5)).max()
        small = jnp.minimum(cycle.amplitude, 1)
        # Next to a bifurcation, rounding keeps Newton's steps from shrinking all the way.
        stalled = (size < fine**0.55 * small) & (path.previous < fine**0.5)
        exact = final & ((size < 1e3 * fine**1.1) | stalled)
        doubt = 0.2 * jnp.abs(1 - jnp.abs(cycle.multipliers).max(initial=0))
        enough = jnp.minimum(small * jnp.clip(resolution, 1e-3, 2e-2), doubt)
        closed = jnp.where(place == 1, exact, size < enough)
        # Newton's method is as happy with an equilibrium, a double turn or a cycle that repels.
        same = (jnp.abs(jnp.log(cycle.amplitude / path.last.amplitude)) < 0.7) & (
            jnp.abs(path.point[-1] - path.last.point[-1]) < 0.5
        )
        attracts = (jnp.abs(cycle.multipliers) < 1 - NEUTRAL).all()
        accepted = closed & same & attracts & (cycle.trivial_miss < TRIVIAL_WITHIN)
        limit = jnp.where(path.tries == 0, 0.7, jnp.maximum(0.6 * path.previous, 1e-3))
        going = ~closed & (size < limit) & (path.tries < NEWTON_STEPS)
        shorter = jnp.where((path.tries == 0) & (size > 1), jnp.maximum(0.4 / size, 1e-3), 0.4)
        factor = jnp.where(accepted, jnp.where(path.tries < 4, 2, 1), shorter)
        last = jax.tree.map(lambda new, old: jnp.where(accepted, new, old), cycle, path.last)
        return _Path(
            last,
            jnp.where(accepted, place, path.done),
            jnp.where(going, path.stride, (place - path.done) * factor),
            jnp.where(going | accepted, path.point + move, last.point),
            jnp.where(going, jnp.maximum(size, jnp.where(final, 0, 1e-5)), jnp.inf),
            jnp.where(going, path.tries + 1, 0),
            path.turns + 1,
            path.steps + cycle.steps,
        )

    def busy(path: _Path) -> jax.Array:
        shortest = resolution * jnp.maximum(jnp.minimum(path.done, 1 - path.done), resolution)
        affordable = (path.turns < MOST_TURNS) & (
            path.steps < effort * jnp.maximum(known.steps, 40)
        )
        return (path.done < 1) & (path.stride > shortest) & affordable & jnp.isfinite(totals).all()

    zero, none = jnp.zeros((), totals.dtype), jnp.int32(0)
    first = _Path(known, zero, zero + 1, known.point, zero + jnp.inf, none, none, none)
    with jax.default_matmul_precision("highest"):
        path = lax.while_loop(busy, advance, first)
    return path.last, path.done == 1
