"""An ODE's trajectory under `jit`, `vmap`, `jvp` and `grad`."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.precision import cast
from lattice_agg.base.tracing import Staged, nan_unless, staged
from lattice_agg.base.types import Array, ArrayLike
from lattice_agg.kinds.ode import solver
from lattice_agg.systems.occasion import needs
from lattice_agg.systems.system import System

MOST_STEPS = 16**4  # diffrax nests a loop, and compiles for longer, with each power of 16
FEWEST_STEPS = 200
FLOAT32_TOLERANCE = 1e-6


def traced_states(
    model: System,
    start: Array,
    times: ArrayLike,
    *,
    tolerance: float,
    stiff: bool = False,
    log: bool | None = False,
) -> jax.Array:
    """The states at `times`, (times, *start.shape), in the dtype of `start`, which is at time 0.

    All is NaN if the solver fails. `log=None` takes logarithms of what cannot turn negative.
    """
    solver.refuse_key(model)
    start = jnp.asarray(start)
    if start.dtype == np.float32:
        tolerance = max(tolerance, FLOAT32_TOLERANCE)
    now = jax.ShapeDtypeStruct((), start.dtype)
    slope = staged(solver.slope_of(cast(model, start.dtype)), now, start)
    fewest = solver.FORCED_STEPS if needs(model) else FEWEST_STEPS
    log = False if log is None and model.is_signed else log
    return _states(slope, start, jnp.asarray(times, start.dtype), tolerance, fewest, stiff, log)


@functools.partial(jax.jit, static_argnums=(3, 4, 5, 6))
def _states(
    slope: Staged,
    start: jax.Array,
    times: jax.Array,
    tolerance: float,
    fewest: int,
    stiff: bool,
    log: bool | None,
) -> jax.Array:
    import diffrax

    frozen, state, end = jax.lax.stop_gradient((slope, start, times[-1]))
    logged = _stays_positive(frozen, state, end) if log is None else np.full(state.shape, log)
    # Steps are chosen for the state alone. At rest they would grow too long for its derivatives.
    longest = end / fewest
    if not stiff:
        rate = solver.largest_rate(functools.partial(frozen, 0 * end), state)
        longest = jnp.clip(2 / rate, 4 * end / MOST_STEPS, longest)
    with jax.default_matmul_precision("highest"):
        states, finished = solver.solve(
            lambda t, state: slope(jnp.asarray(t, state.dtype), state),
            *solver.coordinates(start, logged),
            logged,
            times,
            tolerance=tolerance,
            stiff=stiff,
            most_steps=MOST_STEPS,
            longest_step=longest,
            adjoint=diffrax.DirectAdjoint(),  # the only one with both modes
        )
    return nan_unless(finished, states)


def _stays_positive(slope: Staged, state: jax.Array, end: jax.Array) -> Array:
    factors, near = solver.face_trials(state.shape)
    inside = jnp.where(state == 0, 0.01 * jnp.abs(state).max(), state)
    times = end * jnp.linspace(0, 1, len(near), dtype=state.dtype)
    slopes = jax.vmap(slope)(times, inside * factors.astype(state.dtype))
    return solver.kept_positive(state, inside, slopes, near)
