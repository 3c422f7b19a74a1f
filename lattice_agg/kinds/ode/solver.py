"""The one call of diffrax, and the coordinates in which it works."""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.errors import InputError
from lattice_agg.base.types import Array, Scalar
from lattice_agg.systems.local import evaluate
from lattice_agg.systems.occasion import Occasion, at, needs
from lattice_agg.systems.system import System

if TYPE_CHECKING:
    import diffrax

Slope: TypeAlias = Callable[[Scalar, jax.Array], jax.Array]

TOLERANCE = 1e-10
LOWEST_LOG = {"float64": -500.0, "float32": -60.0}
FORCED_STEPS = 500  # at least, if the slope depends on t: a long step could pass over a pulse
TRIALS, GROUPS = 4, 64
POWER_STEPS = 20


def slope_of(model: System) -> Slope:
    return lambda t, state: evaluate(at(model, Occasion(jnp.asarray(t, state.dtype))), state)


def refuse_key(model: object) -> None:
    if "key" in needs(model):
        raise InputError(
            "This slope takes a key, and an ODE cannot draw random numbers: the result would "
            "depend on the solver's steps. Remove key, or write the model as a map."
        )


def coordinates(start: Array, logged: Array) -> tuple[jax.Array, jax.Array]:
    """The start with logarithms where `logged`, and the unit of each variable's error."""
    begun = jnp.where(logged, jnp.log(jnp.where(logged, start, 1)), start)
    # An absolute error in a logarithm is a relative error in the population.
    size = jax.lax.stop_gradient(jnp.abs(start))
    floor = jnp.where(logged, 1, 0.01 * jnp.where(size > 0, size, size.max() + (size.max() == 0)))
    return begun, floor


def solve(
    slope: Slope,
    begun: Array,
    floor: Array,
    logged: Array,
    times: Array,
    *,
    tolerance: Scalar,
    stiff: bool,
    most_steps: int,
    shortest_step: Scalar = 0.0,
    longest_step: Scalar | None = None,
    adjoint: "diffrax.AbstractAdjoint | None" = None,
) -> tuple[jax.Array, jax.Array]:
    """The states at `times` after 0, and whether the end was reached. Forward mode by default."""
    import diffrax

    def natural(values: jax.Array) -> jax.Array:
        return jnp.where(logged, jnp.exp(jnp.where(logged, values, 0)), values)

    def field(t: Scalar, values: jax.Array, _: None) -> jax.Array:
        # Growth per head no longer changes down there, and the population would underflow.
        lowest = LOWEST_LOG[values.dtype.name]
        state = natural(jnp.where(logged, jnp.maximum(values, lowest), values * floor))
        return slope(t, state) / (jnp.where(logged, state, 1) * floor)

    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(field),
        diffrax.Kvaerno5() if stiff else diffrax.Tsit5(),
        t0=0.0,
        t1=times[-1],
        dt0=1e-6 * times[-1],
        y0=begun / floor,
        saveat=diffrax.SaveAt(ts=jnp.asarray(times)),
        stepsize_controller=diffrax.PIDController(
            rtol=tolerance,
            atol=tolerance,
            dtmin=jnp.maximum(1e-15 * times[-1], shortest_step),
            dtmax=longest_step,
            force_dtmin=False,
        ),
        adjoint=adjoint or diffrax.ForwardMode(),
        max_steps=most_steps,
        throw=False,
    )
    return natural(solution.ys * floor), solution.result == diffrax.RESULTS.successful


def face_trials(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Factors for trial states, and which variables each puts next to zero.

    In a large system those come in random groups, so the cost is in proportion to its size.
    """
    size, rng = int(np.prod(shape)), np.random.default_rng(0)
    factors = np.exp(rng.normal(0, 1, (TRIALS, 1, size)))
    groups = np.array([rng.permutation(size) % GROUPS for _ in range(TRIALS)])
    near = groups[:, None] == np.arange(min(size, GROUPS))[:, None]
    return (factors * np.where(near, 1e-9, 1)).reshape(-1, *shape), near.reshape(-1, *shape)


def kept_positive(state: Array, inside: Array, slopes: Array, near: np.ndarray) -> Array:
    """The positive variables, if the slopes at `inside` times the trials push none below zero."""
    held = (slopes / (1e-9 * inside) > -1e7) | ~near
    return (state > 0) & (state.min() >= 0) & held.all()


def largest_rate(slope: Callable[[jax.Array], jax.Array], state: Array) -> jax.Array:
    """About the spectral radius of the Jacobian, by power iteration, with no matrix."""

    def step(vector: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        image = jnp.nan_to_num(jax.jvp(slope, (state,), (vector,))[1])
        size = jnp.abs(image).max()
        return image / jnp.where(size > 0, size, 1), size

    first = jnp.asarray(np.random.default_rng(0).uniform(-1, 1, state.shape), state.dtype)
    sizes = jax.lax.scan(step, first, length=POWER_STEPS)[1]
    return jnp.exp(jnp.log(sizes[POWER_STEPS // 2 :]).mean())
