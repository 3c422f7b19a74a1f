"""The equilibrium at which all species of a local model coexist. It sets the scale of starts."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize

from lattice_agg.base.identity import identify
from lattice_agg.base.precision import cast, driver
from lattice_agg.base.types import StateFunction
from lattice_agg.systems.local import evaluate, program_of
from lattice_agg.systems.occasion import on_average

GUESSES = 200


@driver
def positive_equilibrium(
    local: StateFunction, species: int, continuous: bool = False
) -> np.ndarray | None:
    """The first strictly positive fixed point found from a fixed list of guesses, or None."""
    model = on_average(cast(local, np.float64))
    known = identify(program_of(local, species))

    def residual(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, slope = _growth(model, logs, known, continuous)
        return np.asarray(value), np.asarray(slope)

    rng = np.random.default_rng(0)
    for attempt in range(GUESSES):
        spread = 14 * attempt / GUESSES
        guess = 1 + rng.uniform(-spread, spread) + rng.uniform(-spread, spread, species) / 3
        logs = scipy.optimize.root(residual, guess, jac=True, tol=1e-14).x
        value, slope = residual(logs)
        isolated = np.isfinite(slope).all() and np.linalg.cond(slope) < 1e9
        # Growth per head may also merely fade, and then so does its slope.
        isolated = isolated and np.linalg.norm(slope, -2) > 1e-9
        if isolated and np.abs(value).max() < 1e-12 and np.abs(logs).max() < 60:
            # Rounded, so that the solver's last bits do not decide a chaotic member's fate.
            return np.array([float(f"{density:.10g}") for density in np.exp(logs)])
    return None


@functools.partial(jax.jit, static_argnums=(2, 3))
def _growth(
    model: StateFunction, logs: jax.Array, _identity: str, continuous: bool
) -> tuple[jax.Array, jax.Array]:
    """In logarithms, Newton's method cannot slide onto the empty state or go negative."""

    def rate(logs: jax.Array) -> jax.Array:
        value = evaluate(model, jnp.exp(logs))
        return value / jnp.exp(logs) if continuous else jnp.log(value) - logs

    return rate(logs), jax.jacfwd(rate)(logs)
