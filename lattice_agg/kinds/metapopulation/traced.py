"""`simulate` for a metapopulation inside the user's `grad`, `jit` or `vmap`."""

import math
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.checks import whole_number
from lattice_agg.base.draws import _no_derivative
from lattice_agg.base.errors import InputError
from lattice_agg.base.identity import reaches_tracer
from lattice_agg.base.precision import is_traced
from lattice_agg.base.tracing import eagerly, known, nan_unless, staged
from lattice_agg.base.types import Array, ArrayLike, Count
from lattice_agg.kinds.metapopulation.flow import TOLERANCE
from lattice_agg.kinds.metapopulation.starts import Start, StartLike, Starts
from lattice_agg.kinds.ode.simulation import SMALL, STIFF_FROM, check_tolerance
from lattice_agg.kinds.ode.traced import traced_states
from lattice_agg.kinds.small import checked_times
from lattice_agg.kinds.traced import TracedRun
from lattice_agg.systems.occasion import at, occasion_of, seed_key
from lattice_agg.systems.run import Run
from lattice_agg.systems.spatial import SpatialSystem


def traced_generations(
    system: SpatialSystem,
    start: StartLike = "point",
    generations: int = 200,
    *,
    members: int | None = None,
    member: Count | None = None,
    seed: int = 0,
    variance: bool = False,
    snapshots: int | None = None,
) -> Run:
    times = np.arange(whole_number("generations", generations, minimum=0) + 1)
    states, first, many = _starts(system, start, seed, members, member)
    if system.individuals:
        _refuse_derivatives(system, states)

    def run(state: jax.Array, number: Count) -> tuple[jax.Array, list[jax.Array]]:
        @jax.checkpoint  # a gradient then stores one state per generation, not k
        def step(state: jax.Array, t: jax.Array) -> tuple[jax.Array, list[jax.Array]]:
            after = jnp.asarray(at(system, occasion_of(seed_key(seed), number, t))(state))
            return after, _observed(system, after, snapshots)

        final, later = jax.lax.scan(step, state, jnp.asarray(times[:-1]))
        pairs = zip(_observed(system, state, snapshots), later, strict=True)
        return final, [jnp.concatenate([one[None], rest]) for one, rest in pairs]

    final, records = jax.vmap(run)(jnp.asarray(states), first + jnp.arange(len(states)))
    return _run(system, times, final, records, many, variance, snapshots)


def traced_flow(
    system: SpatialSystem,
    start: StartLike = "point",
    *,
    duration: float | None = None,
    times: ArrayLike | None = None,
    members: int | None = None,
    member: Count | None = None,
    seed: int = 0,
    variance: bool = False,
    snapshots: int | None = None,
    tolerance: float = TOLERANCE,
    stiff: bool | None = None,
) -> Run:
    times = checked_times(duration, times)
    check_tolerance(tolerance)
    states, _, many = _starts(system, start, seed, members, member)
    if stiff is None:  # the solver must be chosen before the rates are known
        eps, small = known(cast(float, system.eps)), states[0].size <= SMALL
        stiff = bool(small and eps is not None and times[-1] / eps > STIFF_FROM / 3)
    solve = lambda state: traced_states(system, state, times, tolerance=tolerance, stiff=stiff)
    paths = jax.vmap(solve)(states) if many else solve(states[0])[None]
    records = jax.vmap(jax.vmap(lambda state: _observed(system, state, snapshots)))(paths)
    return _run(system, times, paths[:, -1], records, many, variance, snapshots)


def _refuse_derivatives(system: SpatialSystem, states: jax.Array) -> None:
    """A model's own draws of whole numbers would pass on a derivative of 0 without a word."""
    step = staged(lambda state: at(system, occasion_of(seed_key(0), 0, 0))(state), states[0])
    _no_derivative(states, *(value for value in step.values if is_traced(value)))


def _starts(
    system: SpatialSystem, start: StartLike, seed: int, members: int | None, member: Count | None
) -> tuple[jax.Array, Count, bool]:
    """The states, the number of the first, and whether the run has an axis of members."""
    given = jnp.asarray(cast(Array, start), float) if is_traced(start) else None
    start = _with_scale(system, start) if given is None else np.zeros(given.shape)
    with eagerly():
        starts = Starts(system, start, seed, checked=False)
    if is_traced(member) and (starts.drawn or starts.many_given):
        raise InputError(
            "A traced member cannot pick its start. Give one state as the start, or use members."
        )
    fixed = 0 if is_traced(member) else cast(int | None, member)
    first, count = starts.chosen(members, fixed)
    many = starts.ensemble(members, fixed)["members"] is not None
    if given is None:
        states = jnp.asarray(starts.block(first, count), float)
    elif starts.many_given:
        states = given[first : first + count]
    else:
        states = jnp.broadcast_to(given, (count, *given.shape))
    # What an untraced run refuses gives NaN here.
    habitat, mobility = system.space.habitat, system.fixed_mobility
    inside = (states[..., ~habitat] == 0).all(axis=(1, 2)).reshape(-1, 1, *[1] * habitat.ndim)
    allowed = ((mobility >= 0) & (mobility <= (math.inf if system.continuous else 1))).all()
    states = nan_unless(inside & allowed, states * habitat)
    return states, first if member is None else member, many


def _with_scale(system: SpatialSystem, start: StartLike) -> StartLike:
    """A scale that followed traced parameters would hide its part of their derivative."""
    start = Start(start) if isinstance(start, str) else start
    if not isinstance(start, Start) or not (start.scale is None or is_traced(start.scale)):
        return start
    if start.scale is not None or reaches_tracer(system.local):
        raise InputError(
            "A random start is scaled by the model's equilibrium, or by its scale, and neither can "
            "be traced. Give an array, or Start(kind, scale=...) with fixed numbers."
        )
    with eagerly():
        scale = system.typical_densities()
    return start if scale is None else Start(start.kind, scale.tolist())


def _observed(system: SpatialSystem, state: jax.Array, snapshots: int | None) -> list[jax.Array]:
    cells = state[:, system.space.habitat]
    return [cells.sum(axis=1), cells.var(axis=1).sum(), *([state] if snapshots else [])]


def _run(
    system: SpatialSystem,
    times: np.ndarray,
    final: jax.Array,
    records: list[jax.Array],
    many: bool,
    variance: bool,
    snapshots: int | None,
) -> Run:
    own = lambda array: cast(np.ndarray, array if many else array[0])
    stride = None if snapshots is None else whole_number("snapshots", snapshots)
    return TracedRun(
        times=times,
        totals=own(records[0]),
        final=own(final),
        species=system.species,
        settings={"model": system.model_name, "dtype": final.dtype.name},
        variance=own(records[1]) if variance else None,
        snapshots=own(records[2][:, ::stride]) if stride else None,
        snapshot_times=times[::stride] if stride else None,
    )
