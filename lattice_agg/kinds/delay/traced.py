"""A delay equation's trajectory under `jit`, `vmap` and `grad`, by the same steps."""

from __future__ import annotations

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.errors import InputError
from lattice_agg.base.precision import is_traced
from lattice_agg.base.tracing import known, nan_unless
from lattice_agg.base.types import Array, ArrayLike
from lattice_agg.kinds.delay.distributed import TO_CUBIC
from lattice_agg.kinds.delay.simulation import History, slow_rate_of, step_mesh
from lattice_agg.kinds.linear import radau
from lattice_agg.kinds.linear.blocks import conserves
from lattice_agg.kinds.small import checked_times
from lattice_agg.kinds.traced import traced_run
from lattice_agg.systems.arguments import vector
from lattice_agg.systems.run import Run

if TYPE_CHECKING:
    from lattice_agg.kinds.delay.model import DelayModel

ASSUMED_RATE = 4  # per longest delay, where the slow terms are not known in time for the mesh
LONGEST_STEP = 0.25  # in slow time scales


def simulate_traced(
    model: DelayModel,
    start: History | None = None,
    *,
    duration: float | None = None,
    times: ArrayLike | None = None,
) -> Run:
    times = checked_times(duration, times)
    complete, to_state, _ = model.by_site()
    if complete.kernel is not None:
        raise InputError(
            "A model with a kernel cannot be simulated under jit, vmap or grad, as its steps are "
            "refined until the run converges. Take finite differences outside them."
        )
    if (delays := known(model.delays)) is None:
        raise InputError(
            "The delays set the steps of a simulation, so they cannot be traced by jit or vmap. "
            "Loop over them; grad and jvp alone do work."
        )
    instant, delayed = known(complete.instant), known(complete.delayed)
    rate = ASSUMED_RATE / delays.max()
    if instant is not None and delayed is not None:
        rate = float(slow_rate_of(instant, delayed))
    mesh = step_mesh(delays.astype(float), rate, times[-1])
    with jax.default_matmul_precision("highest"):
        states = _states(model, start, mesh, delays, times)
        rate_met = slow_rate_of(complete.instant, complete.delayed)
        valid = rate_met * np.diff(mesh).max() <= LONGEST_STEP
        if model.aggregated:
            valid &= conserves(to_state, complete.migration)
        return traced_run(model, times, nan_unless(valid, states))


def _states(
    model: DelayModel,
    start: History | None,
    mesh: np.ndarray,
    delays: np.ndarray,
    times: np.ndarray,
) -> jax.Array:
    complete, to_state, _ = model.by_site()
    now, later = map(jnp.asarray, model.coefficients())
    early = jnp.asarray(to_state) @ complete.delayed
    widths = np.diff(mesh)
    nodes = mesh[:-1, None] + widths[:, None] * radau.NODES
    in_history = (mesh[:-1] + widths / 2)[:, None] < delays  # (steps, delays)
    early_steps = int(in_history.any(axis=1).sum())
    asked = nodes[:early_steps, :, None] - model.delays
    # Cut off at 0, with the derivative kept: the last node before a delay reads the history's end.
    ahead = jnp.maximum(jax.lax.stop_gradient(asked), 0) if is_traced(asked) else asked.clip(0)
    past = _history(model, start, asked - ahead)
    first = _history(model, start, np.zeros(1))[0]
    pushes = jnp.einsum("sd,dab,sndb->sna", 1.0 * in_history[:early_steps], early, past)
    pushes = jnp.pad(pushes, [(0, len(widths) - early_steps), (0, 0), (0, 0)])
    # A longer delay keeps the history at work for longer. This is 0, but its derivative is not.
    ends = np.diff(1.0 * in_history, axis=0, prepend=1) * (delays - model.delays)
    kicks = ends @ (early @ first - later @ (to_state @ first))

    def solution(cubics: jax.Array, when: Array) -> jax.Array:
        # On a kink, the step before it, however `when` was rounded: their derivatives differ.
        step = jnp.clip(jnp.searchsorted(mesh, when - 1e-15 * mesh[-1]) - 1, 0, len(widths) - 1)
        share = ((when - jnp.asarray(mesh)[step]) / jnp.asarray(widths)[step])[..., None]
        a, b, c, d = jnp.moveaxis(cubics[step], -2, 0)
        return a + share * (b + share * (c + share * d))

    def advance(carry: tuple, row: tuple) -> tuple[tuple, None]:
        (state, cubics), (step, width, when, done, push, kick) = carry, row
        state = state + kick
        behind = solution(cubics, jnp.where(done, when[:, None] - model.delays, 0))
        forcing = push + jnp.einsum("d,dab,ndb->na", done.astype(state.dtype), later, behind)
        matrix = radau.stage_matrix(jnp.broadcast_to(now, (1, 3, *now.shape)), width[None])[0]
        stages = jnp.linalg.solve(matrix, (state + width * radau.INTEGRALS @ forcing).ravel())
        cubic = TO_CUBIC @ jnp.append(state, stages).reshape(4, -1)
        return (stages[-len(state) :], cubics.at[step].set(cubic)), None

    rows = (np.arange(len(widths)), widths, nodes, ~in_history, pushes, kicks)
    begun = (jnp.asarray(to_state) @ first, jnp.zeros((len(widths), 4, len(now))))
    return solution(jax.lax.scan(advance, begun, rows)[0][1], times)


def _history(model: DelayModel, start: History | None, when: Array) -> jax.Array:
    """The past of the complete model, (*when.shape, sites)."""
    complete, _, to_sites = model.by_site()
    start = complete.state if start is None else start
    if not callable(start):
        values = jnp.asarray(start, float).reshape(1, -1)
    else:
        try:
            values = jax.vmap(lambda t: jnp.ravel(jnp.asarray(start(t), float)))(jnp.ravel(when))
        except (TypeError, ValueError):  # written in plain Python or NumPy
            if is_traced(when):
                raise InputError("To trace the delays, write the history with jax.numpy.") from None
            rows = [start(float(t)) for t in when.ravel()]
            values = (jnp if is_traced(rows) else np).asarray(rows, float).reshape(len(rows), -1)
    settles = model.aggregated and values.shape[1] != len(complete.names)
    vector("The history", np.ones(values.shape[1]), len((model if settles else complete).names))
    values = values @ to_sites.T if settles else values
    return jnp.broadcast_to(values, (when.size, values.shape[1])).reshape(*when.shape, -1)
