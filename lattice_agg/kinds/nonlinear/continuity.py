"""Whether a path of totals keeps to the aggregated model's own branch. All can be traced."""

from __future__ import annotations

import dataclasses
import inspect
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from lattice_agg.base.errors import InputError
from lattice_agg.base.precision import cast
from lattice_agg.base.tracing import nan_unless
from lattice_agg.base.types import ArrayLike
from lattice_agg.kinds.nonlinear.branches import VANISHED
from lattice_agg.kinds.nonlinear.parts import Linear
from lattice_agg.kinds.small import checked_times
from lattice_agg.systems.run import Run

if TYPE_CHECKING:
    from lattice_agg.kinds.nonlinear.manifold import OnManifold

CHECKS = 201
FAST_STEPS = 50  # of a map, whose basins need not be those of the solver's flow
TRACED_STOP = (
    "A traced run of the aggregated model stopped, and is NaN from there. It cannot start on "
    "another branch of fast equilibria, or jump at a fold or an exchange; or else its solver "
    "failed. Simulate it outside jit, vmap and grad to see which, or trace the complete model."
)


def handed_on(model: OnManifold, state: jax.Array, totals: jax.Array) -> jax.Array:
    """Where the fast process starts next, after this equilibrium. What died out is exactly 0."""
    tiny = max(VANISHED, 10 * float(jnp.finfo(state.dtype).eps) ** 1.5)
    state = jnp.where(jnp.abs(state) < tiny * model.scale(model.guess(totals)), 0, state)
    return state if model.continuous else jnp.asarray(model.system(state))


def iterated(model: OnManifold, state: jax.Array) -> jax.Array:
    step = lambda _, state: state + model.system.fast_change(state)
    return state if model.continuous else lax.fori_loop(0, FAST_STEPS, step, state)


def differs(model: OnManifold, source: jax.Array, found: jax.Array, own: jax.Array) -> jax.Array:
    """Whether `source`, which the solver took to `found`, misses the equilibrium `own`."""
    scale = jnp.maximum(model.scale(model.guess(model.totals_of(own))), jnp.abs(own))
    close = jnp.finfo(own.dtype).eps ** 0.3
    # The solver's rounding can bring back a species that the fast process cannot.
    parts, zero = jax.jacfwd(model.totals_of)(own) != 0, source == 0
    empty = (parts & ~(parts & ~zero).any(axis=1, keepdims=True)).any(axis=0)
    shrink = lambda _, zero: zero & (model.system.fast_change(jnp.where(zero, 0, own)) == 0)
    absent = lax.fori_loop(0, len(own), shrink, zero & ~empty)
    return (jnp.abs(jnp.where(absent, own, found - own)) > close * scale).any()


def starts_elsewhere(model: OnManifold, start: jax.Array) -> jax.Array:
    totals, source = model.totals_of(start), iterated(model, start)
    sources = jnp.stack([source, jnp.asarray(model.anchor, start.dtype)])
    found, own = jax.vmap(lambda source: model.equilibrium(totals, source))(sources)
    return differs(model, source, found, own)


def changes_branch(
    model: OnManifold, totals: jax.Array, states: jax.Array, gaps: jax.Array
) -> jax.Array:
    """For each row but the first, whether the fast process would not get there from the last."""
    handed = jax.vmap(lambda *row: iterated(model, handed_on(model, *row)))(states, totals)
    places, sources, owns = [totals[1:]], [handed[:-1]], [states[1:]]
    if model.continuous:
        # Past a fold it arrives all the same, but does not return. Where branches cross, the gap
        # is a V with its tip at 0.
        around = jnp.pad(gaps, 1, mode="edge")
        fall, rise = around[:-3] - gaps[:-1], around[3:] - gaps[1:]
        tip = jnp.nan_to_num((gaps[:-1] - gaps[1:] + rise) / (fall + rise)).clip(0, 1)
        places += [totals[:-1], totals[:-1] + tip[:, None] * jnp.diff(totals, axis=0)]
        sources += [handed[1:], jnp.broadcast_to(jnp.asarray(model.anchor), handed[1:].shape)]
        owns += [states[:-1]]
    found, blocks = jax.vmap(jax.vmap(model.linearise))(
        jnp.stack(places), jnp.stack(sources).astype(states.dtype)
    )
    compare = jax.vmap(jax.vmap(lambda *row: differs(model, *row)))
    changed = compare(jnp.stack(sources[:2]), found[:2], jnp.stack(owns)).any(axis=0)
    if not model.continuous:
        return changed
    lowest = -jnp.linalg.eigvals(jnp.nan_to_num(blocks[2])).real.max(axis=1)
    sharp = (gaps[:-1] < 1.5 * fall) & (gaps[1:] < 1.5 * rise)
    return changed | (sharp & (lowest < 0.05 * jnp.maximum(around[:-3], around[3:])))


def on_own_branch(
    model: OnManifold, simulate: Callable[..., Run], start: ArrayLike | None, options: dict
) -> Run:
    """A traced run, which is NaN if it starts on another branch, and says so if it stops."""
    accepted = list(inspect.signature(simulate).parameters)[1:]
    for name in sorted(options.keys() - accepted):
        raise InputError(
            f"The option {name!r} does not apply to this kind of model under jit, vmap or grad, "
            f"which takes: {', '.join(accepted)}."
        )
    if isinstance(model.system.fast, Linear):
        return simulate(start, **options)
    rows: np.ndarray | slice = slice(None)
    if options.get("times") is not None:  # a change of branch could hide between few outputs
        times = checked_times(options.get("duration"), options["times"])
        dense = np.union1d(times, np.linspace(0, times[-1], CHECKS))
        options, rows = options | {"times": dense}, np.searchsorted(dense, times)
    run = simulate(start, **options)
    states = jnp.asarray(run.totals)
    given = jnp.asarray(model.system.state if start is None else start, states.dtype)
    if given.shape == model.anchor.shape:
        frozen, given = lax.stop_gradient((cast(model, states.dtype), given))
        elsewhere = jax.jit(lambda state: starts_elsewhere(frozen, state))(given)
        states = nan_unless(~elsewhere, states)
    stopped = _named(jnp.isnan(lax.stop_gradient(states[-1])).any())
    # This changes no value. Unless its result is used, the warning would be compiled away.
    states, times = nan_unless(~stopped | ~jnp.isnan(states), states)[rows], run.times[rows]
    arrays: dict = {"totals": states, "snapshots": states, "final": states[-1]}
    return dataclasses.replace(run, times=times, snapshot_times=times, **arrays)


def _named(stopped: jax.Array) -> jax.Array:
    """The same flag. Once its value is known, even under `jit`, it warns if it is set."""

    def warn(flags: np.ndarray) -> np.ndarray:
        if np.any(flags):
            warnings.warn(TRACED_STOP, stacklevel=1)
        return np.asarray(flags)

    result = jax.ShapeDtypeStruct((), bool)
    return jax.pure_callback(warn, result, stopped, vmap_method="broadcast_all")
