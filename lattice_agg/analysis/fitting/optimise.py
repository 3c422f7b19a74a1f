"""Minimise from many guesses: a map by Adam and then L-BFGS, and an ODE by Gauss-Newton."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.errors import ConvergenceError

Loss = Callable[[jax.Array], jax.Array]

FINALISTS = 3
SCOUTING_STEPS = 20
FINISHING_STEPS = 400


def minimise(total: Loss, guesses: np.ndarray, steps: int, floor: float) -> np.ndarray:
    """`floor` is a sum of squares that counts as a perfect fit."""
    # The logarithm has the same minimum, and tames the guesses whose trajectories explode.
    loss = lambda raw: jnp.log(total(raw) + floor)
    for version in (loss, _by_forward_mode(loss)):
        candidates, values, no_gradient = _scatter(version, guesses, steps)
        if no_gradient.sum() <= np.isfinite(values).sum():
            break
    if not np.isfinite(values).any():
        cause = (
            "derivatives are not finite" if no_gradient.any() else "predictions overflow or are NaN"
        )
        raise ConvergenceError(
            f"The model's {cause} at every starting guess. Set values nearer the truth, give "
            "bounds, or use the 'one-step' loss."
        )
    return _finish(version, candidates, values)


def least_squares(residuals: Loss, guesses: np.ndarray, steps: int) -> np.ndarray:
    """Gauss-Newton steps in a trust region: a few from each guess, and `steps` from the best.

    For an ODE. In one batch, all guesses would wait for the one that is hardest to integrate.
    """
    import scipy.optimize

    both = jax.jit(jax.jacfwd(lambda raw: (residuals(raw),) * 2, has_aux=True))

    @functools.lru_cache(1)
    def at(raw: bytes) -> tuple[np.ndarray, np.ndarray]:
        slopes, misses = map(np.asarray, both(np.frombuffer(raw)))
        usable = (np.abs(slopes) < 1e100).all() and (np.abs(misses) < 1e100).all()
        return misses if usable else np.full_like(misses, np.nan), slopes

    def descend(raw: np.ndarray, most: int, tolerance: float) -> tuple[float, np.ndarray]:
        if np.isnan(at(raw.tobytes())[0]).any():
            return np.inf, raw
        # Measured from the guess, the first step is at most a factor e in a positive parameter.
        part = lambda i: lambda move: at((raw + move).tobytes())[i].copy()
        with np.errstate(all="ignore"):
            found = scipy.optimize.least_squares(
                part(0), 0 * raw, part(1), ftol=tolerance, xtol=tolerance, gtol=None, max_nfev=most
            )
        return found.cost, raw + found.x

    by_cost = lambda pair: pair[0]
    scouts = sorted(
        (descend(raw, min(steps, SCOUTING_STEPS), 1e-4) for raw in guesses), key=by_cost
    )
    if np.isinf(scouts[0][0]):
        raise ConvergenceError(
            "The model could not be integrated from any starting guess: it blows up, or is far "
            "too fast for the unit of time. Set values nearer the truth, or give bounds."
        )
    return min((descend(raw, steps, 1e-12) for _, raw in scouts[:FINALISTS]), key=by_cost)[1]


def _by_forward_mode(loss: Loss) -> Loss:
    """A branch that `jnp.where` discards, such as 0 / 0, spoils only reverse-mode gradients."""
    wrapped = jax.custom_vjp(loss)
    with_gradient = lambda raw: jax.jacfwd(lambda raw: (loss(raw),) * 2, has_aux=True)(raw)[::-1]
    wrapped.defvjp(with_gradient, lambda gradient, weight: (weight * gradient,))
    return wrapped


def _scatter(loss: Loss, guesses: np.ndarray, steps: int) -> list[np.ndarray]:
    """Per guess: its best point, the loss there, and whether it had a loss but never a gradient."""
    import optax

    adam = optax.chain(
        optax.clip_by_global_norm(1.0), optax.adam(optax.cosine_decay_schedule(0.1, steps, 0.02))
    )

    def descend(raw: jax.Array) -> tuple[jax.Array, ...]:
        def step(_: jax.Array, carry: tuple) -> tuple:
            raw, state, best, lowest, defined = carry
            value, gradient = jax.value_and_grad(loss)(raw)
            usable = jnp.isfinite(value) & jnp.isfinite(gradient).all()
            updates, state = adam.update(jnp.where(usable, gradient, 0), state)
            better = usable & (value < lowest)
            following = jnp.where(usable, raw + updates, (raw + best) / 2)
            best, lowest = jnp.where(better, raw, best), jnp.where(better, value, lowest)
            return following, state, best, lowest, defined | jnp.isfinite(value)

        first = (raw, adam.init(raw), raw, jnp.inf, False)
        best, lowest, defined = jax.lax.fori_loop(0, steps, step, first)[2:]
        return best, lowest, defined & jnp.isinf(lowest)

    return list(map(np.asarray, jax.jit(jax.vmap(descend))(guesses)))


def _finish(loss: Loss, candidates: np.ndarray, values: np.ndarray) -> np.ndarray:
    import optax

    lbfgs = optax.lbfgs()

    @jax.jit
    def finish(raw: jax.Array, value: jax.Array) -> tuple[jax.Array, jax.Array]:
        def step(carry: tuple) -> tuple:
            raw, value, state, count, _ = carry
            now, gradient = optax.value_and_grad_from_state(loss)(raw, state=state)
            updates, state = lbfgs.update(
                gradient, state, raw, value=now, grad=gradient, value_fn=loss
            )
            after = optax.tree.get(state, "value")
            better = after < value
            return (
                jnp.where(better, raw + updates, raw),
                jnp.where(better, after, value),
                state,
                count + 1,
                better,
            )

        busy = lambda carry: carry[4] & (carry[3] < FINISHING_STEPS)
        return jax.lax.while_loop(busy, step, (raw, value, lbfgs.init(raw), 0, True))[:2]

    best = [i for i in np.argsort(values)[:FINALISTS] if np.isfinite(values[i])]
    finished = [finish(candidates[i], values[i]) for i in best]
    return np.asarray(min(finished, key=lambda pair: float(pair[1]))[0])
