"""The totals of a nonlinear fast process that holds traced values.

They fix shapes, so they are found beforehand, on untraced stand-ins for the fast part.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.errors import AggregationError
from lattice_agg.base.identity import reaches_tracer
from lattice_agg.base.precision import cast
from lattice_agg.base.tracing import StandIns, depends_on_tracers, eagerly, nan_unless, stand_ins
from lattice_agg.base.types import StateFunction
from lattice_agg.kinds.linear.blocks import total_names
from lattice_agg.kinds.nonlinear.conditions import build_on_manifold, totals_and_names
from lattice_agg.kinds.nonlinear.conserved import interior, sample_states
from lattice_agg.kinds.nonlinear.manifold import OnManifold, kind_of_sums
from lattice_agg.kinds.nonlinear.parts import Linear, Parts
from lattice_agg.kinds.traced import UnknownTotals
from lattice_agg.systems.local import evaluate
from lattice_agg.systems.parameters import Parametrised
from lattice_agg.systems.system import Conserved

M = TypeVar("M", bound=OnManifold)

UNKNOWN = (
    "What the fast process conserves depends on traced values, so the totals cannot be known. "
    "Give the system totals=, or use the run's snapshots or final state."
)


def traced_conserved(system: Parts) -> Conserved | None:
    try:
        totals, names = _totals(system, stand_ins(system.fast, system.state.shape))
    except AggregationError:  # it can be simulated all the same
        return None

    def measure(states: jax.Array) -> jax.Array:
        values = jax.vmap(lambda state: evaluate(cast(totals, state.dtype), state))(states)
        if system.totals is not None or not reaches_tracer(system.fast):
            return values
        assert isinstance(totals, Linear)
        return nan_unless(_are_all(system, totals.matrix, states.dtype), values)

    return Conserved(names, measure)  # type: ignore[arg-type]


def aggregate_on_manifold(kind: type[M], system: Parts, **fields: Any) -> M:
    """`build_on_manifold`, also for a system that holds traced values.

    Whether the fast process settles is checked now if its values are known, and along each run.
    """
    if not depends_on_tracers(system):
        return build_on_manifold(kind, system, **fields)
    fast = stand_ins(system.fast, system.state.shape)
    totals, names = _totals(system, fast)
    anchor = interior(system.state)
    if fast.exact and not reaches_tracer(system.totals):
        with eagerly():
            anchor = build_on_manifold(kind, _untraced(system, fast.first), **fields).anchor
    sums = "other" if system.signed or reaches_tracer(totals) else kind_of_sums(totals, anchor)
    return kind(system, totals, anchor, names, sums, **fields)


def _totals(system: Parts, fast: StandIns) -> tuple[StateFunction, tuple[str, ...]]:
    if system.totals is not None and reaches_tracer(system.fast, system.totals):
        given = system.totals
        if isinstance(given, Linear) and not reaches_tracer(given):
            return given, total_names(given.matrix, system.names)
        count = jax.eval_shape(lambda state: evaluate(given, state), system.state).size
        return given, tuple(f"total {i + 1}" for i in range(count))
    with eagerly():
        if fast.first is fast.second:
            return totals_and_names(_untraced(system, fast.first))
        if fast.matrices and not fast.exact:
            raise UnknownTotals(UNKNOWN)
        try:
            first, second = (totals_and_names(_untraced(system, part)) for part in fast[:2])  # type: ignore[arg-type]
        except AggregationError as error:
            raise UnknownTotals(f"{UNKNOWN} On trial values: {error}") from None
    ours, theirs = (getattr(found[0], "matrix") for found in (first, second))  # noqa: B009
    # The entries of a matrix were not varied, so weights that may follow them are not trusted.
    weighted = fast.matrices and not np.isin(ours, (0, 1)).all()
    if weighted or ours.shape != theirs.shape or not np.allclose(ours, theirs, 1e-6, 0):
        raise UnknownTotals(UNKNOWN)
    return first


def _untraced(system: Parts, fast: Callable[..., Any]) -> Parts:
    """The system with this fast part, and with nothing else that could be traced."""
    part = system.fast if fast is system.fast else Parametrised(fast, {})
    speed = system.speed or "eps"
    places = lambda system: (system.fast, system.slow, getattr(system, speed))
    return eqx.tree_at(places, system, (part, part, 1))


def _are_all(system: Parts, totals: np.ndarray, dtype: np.dtype) -> jax.Array:
    """Whether, at its true values, the fast part conserves these totals and no others."""
    states = jnp.asarray(sample_states(system.state), dtype)
    changes = jax.lax.stop_gradient(jax.vmap(system.fast_change)(states))
    changes = jnp.where(jnp.isfinite(changes).all(axis=1, keepdims=True), changes, 0)
    size = jnp.abs(changes).max(axis=0) + (0 if system.continuous else jnp.abs(states).max(axis=0))
    limit, sums = jnp.finfo(dtype).eps ** 0.7, jnp.asarray(totals, dtype)
    kept = (jnp.abs(changes @ sums.T) <= limit * (jnp.abs(sums) @ size)).all()
    strengths = jnp.linalg.svd(changes / jnp.where(size > 0, size, 1), compute_uv=False)
    return kept & (strengths[-len(totals) - 1] > limit * strengths[0])
