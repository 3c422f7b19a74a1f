"""`simulate` for an ODE in every cell."""

import functools
import math
import warnings
from collections.abc import Generator, Iterator

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.checks import finite, require_memory, whole_number
from lattice_agg.base.errors import InputError
from lattice_agg.base.precision import cast, driver
from lattice_agg.base.types import ArrayLike, ArrayT, Device, PathLike, Progress
from lattice_agg.execution.backend import Backend, on_chosen_device
from lattice_agg.execution.progress import reporter
from lattice_agg.execution.workers import LocalWorkers
from lattice_agg.kinds.metapopulation.record import Record
from lattice_agg.kinds.metapopulation.starts import StartLike, Starts
from lattice_agg.kinds.metapopulation.stiff import BackwardDifferences, CellFlow, fastest_rate
from lattice_agg.kinds.small import checked_times
from lattice_agg.storage.checkpoint import Checkpoint
from lattice_agg.systems.describe import plain
from lattice_agg.systems.occasion import Occasion, at
from lattice_agg.systems.run import Run
from lattice_agg.systems.spatial import SpatialSystem
from lattice_agg.systems.system import jit_by_identity

TOLERANCE = 1e-8
RAREST = 1e-20  # of a species' highest density: down to it, errors are relative to each cell's own
ROUNDING = 1e-16
# The fastest rate, times the duration and over the local rate, from which implicit steps pay.
STIFF_SPAN, STIFF_RATIO = 1e4, 200
MOST_STEPS = 10**8


@driver
@on_chosen_device
def simulate_flow(
    system: SpatialSystem,
    start: StartLike = "point",
    *,
    duration: float | None = None,
    times: ArrayLike | None = None,
    members: int | None = None,
    member: int | None = None,
    seed: int = 0,
    variance: bool = False,
    snapshots: int | None = None,
    tolerance: float = TOLERANCE,
    stiff: bool | None = None,
    device: str | None = None,
    workers: int | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: Progress | bool | None = None,
) -> Run:
    times = checked_times(duration, times)
    if not 1e-13 <= finite("tolerance", tolerance) < 1:
        raise InputError(f"tolerance must lie between 1e-13 and 1, not {tolerance}.")
    stride = None if snapshots is None else whole_number("snapshots", snapshots)
    backend, starts = Backend.choose(None, "float64", device, workers), Starts(system, start, seed)
    first, count = starts.chosen(members, member)
    frames = (len(times) - 1) // stride + 1 if stride else 0
    require_memory(
        8.0 * math.prod(system.state_shape) * (count * (frames + 2) + 40 * backend.workers),
        f"Simulating {count} member(s)",
        "Use fewer members or snapshots, or a smaller space.",
    )
    system, states = cast(system, np.float64), starts.block(first, count)
    flow = CellFlow(system)
    local, moves = map(fastest_rate, flow.jacobians(0.0, states[0][:, system.space.habitat]))
    if stiff is None:
        stiff = moves * times[-1] > STIFF_SPAN and moves > STIFF_RATIO * local
        stiff = stiff or local * times[-1] > 10 * STIFF_SPAN
    # Dividing by a tiny eps magnifies rounding, and no step can be more accurate than that.
    tolerance = max(tolerance, min(ROUNDING * moves, 1e-4))
    settings = system.describe() | starts.settings() | starts.identity(first + count)
    settings |= {"eps": float(system.eps or 0), "duration": float(times[-1]), "times": plain(times)}
    settings |= {"solver": "implicit" if stiff else "explicit", "tolerance": tolerance}
    settings |= starts.ensemble(members, member) | {"variance": bool(variance), "snapshots": stride}
    record = Record(system, states, settings, times, noise=1e3 * tolerance)
    solve = functools.partial(_implicit, flow) if stiff else _explicit
    checkpoint = Checkpoint(out, Run.kind, settings, overwrite=overwrite)
    with checkpoint, LocalWorkers(backend) as pool, reporter(progress) as report:
        runs = [solve(system, state, times, tolerance) for state in states]

        def advance(_: Device, run: Iterator[np.ndarray], index: int, steps: range) -> None:
            for step, state in zip(steps, run, strict=False):
                record.enter(index, step, state)

        # In stretches, so that Ctrl-C is heeded and no more solvers are held than are running.
        for low in range(0, count, pool.count):
            for step in range(0, len(times), 10):
                steps, group = (
                    range(step, min(step + 10, len(times))),
                    range(low, min(low + pool.count, count)),
                )
                for future in [pool.submit(advance, runs[i], i, steps) for i in group]:
                    future.result()
                report("time", low + len(group) * times[steps[-1]] / times[-1], count)
            for index in group:
                runs[index].close()
        checkpoint.save(record.to_dataset)
    if failed := int(np.sum(record.to_run().status == "exploded")):
        warnings.warn(
            f"In {failed} of {count} member(s) the solution blows up, or a slope or a mobility is "
            "not defined, so the later totals are NaN.",
            stacklevel=3,
        )
    return record.finished()


def _allowed_error(densities: ArrayT, tolerance: float, signed: bool) -> ArrayT:
    """For absolute densities of shape (species, cells)."""
    highest = densities.max(axis=1, keepdims=True)
    highest += (highest == 0) * (highest.max() + (highest.max() == 0))
    return tolerance * (densities + (0.01 if signed else RAREST) * highest) + 1e-300


def _implicit(
    flow: CellFlow, system: SpatialSystem, start: np.ndarray, times: np.ndarray, tolerance: float
) -> Generator[np.ndarray, None, None]:
    habitat = system.space.habitat
    allowed = lambda flat: _allowed_error(
        flat.reshape(flow.shape), tolerance, system.signed
    ).ravel()
    solver = BackwardDifferences(flow, start[:, habitat].ravel(), times[-1], allowed)
    for time in times:
        state, flat = np.zeros(start.shape), solver.state_at(time)
        state[:, habitat] = np.nan if flat is None else flat.reshape(flow.shape)
        yield state


def _explicit(
    system: SpatialSystem, start: np.ndarray, times: np.ndarray, tolerance: float
) -> Generator[np.ndarray, None, None]:
    state, now, step = jnp.asarray(start), 0.0, jnp.asarray(1e-6 * times[-1])
    placed = jax.device_put(system)
    for time in times.tolist():
        if time > now:
            state, step = _reach(placed, state, now, time, np.float64(step), tolerance)
        now = time
        yield np.asarray(state)


@jit_by_identity
def _reach(
    system: SpatialSystem, state: jax.Array, now: float, until: float, step: float, tolerance: float
) -> tuple[jax.Array, jax.Array]:
    """The state at `until`, and a step to go on with. Tsitouras's pair of orders 5 and 4."""
    import diffrax

    tableau = diffrax.Tsit5.tableau
    slope = lambda t, state: jnp.asarray(at(system, Occasion(t))(state))
    combined = lambda weights, slopes: sum(
        w * k for w, k in zip(weights.tolist(), slopes, strict=True)
    )

    # diffrax's controller cannot measure a cell's error against its species' highest density.
    def attempt(carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        t, wanted, state, first, before, count = carry
        step, slopes = jnp.minimum(wanted, until - t), [first]
        for weights, node in zip(tableau.a_lower, tableau.c.tolist(), strict=True):
            after = state + step * combined(weights, slopes)
            slopes.append(slope(t + node * step, after))
        sizes = jnp.maximum(jnp.abs(state), jnp.abs(after)).reshape(len(state), -1)
        misses = jnp.abs(step * combined(tableau.b_error, slopes)).reshape(sizes.shape)
        error = jnp.max(
            jnp.nan_to_num(misses / _allowed_error(sizes, tolerance, system.signed), nan=jnp.inf)
        )
        # The error before it damps the swings of a step that stability alone limits.
        factor = jnp.clip(0.9 * error**-0.17 * before**0.04, 0.2, 5)
        good, last = error <= 1, step < wanted
        kept = lambda new, old: jnp.where(good, new, old)
        return (
            kept(jnp.where(last, until, t + step), t),
            jnp.where(good & last, wanted, step * factor),
            kept(after, state),
            kept(slopes[-1], first),
            kept(jnp.maximum(error, 1e-4), before),
            count + 1,
        )

    busy = lambda c: (c[0] < until) & (c[1] > 1e-14 * c[0] + 1e-200) & (c[5] < MOST_STEPS)
    begun = tuple(map(jnp.asarray, (now, step, state, slope(now, state), 1.0, 0)))
    t, following, state, *_ = jax.lax.while_loop(busy, attempt, begun)
    return jnp.where(t >= until, state, jnp.nan), following
