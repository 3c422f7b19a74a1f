"""Estimate k~, the number of dispersal steps from which spatial patterns vanish."""

import math
from collections.abc import Iterable

from lattice_agg.base.checks import require_memory, whole_number
from lattice_agg.base.errors import InputError
from lattice_agg.base.precision import driver
from lattice_agg.base.types import DType, PathLike, Progress
from lattice_agg.execution.backend import WORKING_COPIES, Backend, on_chosen_device
from lattice_agg.kinds.metapopulation.starts import StartLike, Starts
from lattice_agg.kinds.plain import needs_space
from lattice_agg.space.mixing import mixing_time, slowest_modulus
from lattice_agg.systems.signs import warn_negative
from lattice_agg.systems.spatial import SpatialSystem
from lattice_agg.threshold.criterion import Criterion, criterion_for
from lattice_agg.threshold.plan import Plan, checked_ks, ramp_wanted
from lattice_agg.threshold.result import Threshold
from lattice_agg.threshold.study import run_study

DEFAULT_MEMBERS = 2000
BYTES_PER_OUTCOME = 20  # five, held up to four times while saving
STATES_OF_A_RAMP = 200  # a dozen chains, each with the states from which it may come down


@driver
@on_chosen_device
def estimate_threshold(
    system: SpatialSystem,
    members: int | None = None,
    *,
    start: StartLike = "point",
    seed: int = 0,
    k: int | Iterable[int] | None = None,
    criterion: Criterion | str | None = None,
    generations: int | None = None,
    lasts: int | None = None,
    max_k: int = 256,
    stop_after: int = 16,
    ramp: bool | None = None,
    method: str | None = None,
    dtype: DType = "float64",
    device: str | None = None,
    workers: int | None = None,
    batch_size: int | None = None,
    client: object = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: Progress | bool | None = None,
) -> Threshold:
    """Estimate k~, the number of dispersal steps per generation from which patterns vanish.

    Many members, each a run from its own random start, are tried at each k. A member's pattern
    lasts at k~ - 1, and none does at k~, k~ + 1 or k~ + 2.

    A search also probes larger k, up to where mixing is complete, and gives `k_tilde_any_start`:
    one more than the last k at which any pattern that it finds lasts. Both are lower bounds.
    On one CPU machine the outcomes depend on the seed, and not on `workers`, `batch_size` or
    interruptions.

    Args:
        system: a `Metapopulation` in discrete time. Its own k is ignored.
        members: random starts per k; 2000, or as many as `start` holds.
        start: "point", "uniform", "spiral", "near-equilibrium", a `Start`, an array of states
            `(members, species, *space)`, or a function from a NumPy `Generator` to a state.
        seed: of the random starts, and of any chance in the model.
        k: values at which to run every member. Without it, k~ is searched for.
        criterion: "extinction", "synchrony" or a `Criterion`; by default what suits the model.
        generations: the first horizon, and the only one unless `lasts` is given too. By default
            2000, plus ten mixing times for synchrony.
        lasts: the long horizon, to which persistent members are followed until one gets there.
            By default 50,000 generations, or twice the first horizon if that is longer.
        max_k: the limit of the search and of the ramp.
        stop_after: a search leaves a k once so many members have persisted and one of them lasts.
        ramp: whether to carry patterns to higher k, up to `max_k`, for `k_tilde_any_start`.
            By default, whenever a search finds k~.
        method: "stencil", the default on a CPU; "slices", the default on a GPU; or "conv".
        dtype: "float64" or "float32".
        device: "cpu", "gpu" or "tpu"; by default the best that JAX sees.
        workers: by default one per core, or one per accelerator.
        batch_size: members per unit of work; by default what takes a quarter of a second.
        client: a Dask client or scheduler address, to run the units on a cluster.
        out: a NetCDF file in which work is saved as it goes, and from which it is resumed.
        overwrite: replace `out` if it holds work that cannot be continued.
        progress: True for a bar, or a function that is called with (label, done, total).

    Returns:
        A `Threshold`, with `k_tilde`, `k_tilde_any_start` and the evidence. Print it for a verdict.

    Example:
        >>> import lattice_agg as la
        >>> system = la.Metapopulation(la.models.NicholsonBailey(), la.Lattice(20))
        >>> found = la.estimate_threshold(system, 200, generations=500, ramp=False)
        >>> found.k_tilde  # a rough one, from few members and a short horizon
        2
    """
    if needs_space(system, "k~").continuous:
        raise InputError(
            "k~ counts dispersal steps, and continuous time has none. For the eps below which "
            "patterns vanish, use stability by spatial modes (stability --modes) or synchrony."
        )
    backend = Backend.choose(method, dtype, device, workers, remote=client is not None)
    criterion, ks = criterion_for(system, criterion, backend.dtype), checked_ks(k)
    count = whole_number("members", DEFAULT_MEMBERS if members is None else members)
    ramps = ramp_wanted(ramp, ks, found=True)
    _check_memory(system, count * (len(ks) or 8), 1 if client else backend.workers, ramps)
    starts, waits = Starts(system, start, seed), criterion.kind == "synchrony" and not generations
    plan = Plan(
        starts=starts,
        members=starts.count(members, DEFAULT_MEMBERS),
        ks=ks,
        criterion=criterion,
        generations=generations,
        lasts=lasts,
        max_k=max_k,
        stop_after=stop_after,
        ramp=ramp,
        mixing_time=_mixing_time(system) if waits else 0,
        backend=backend,
        batch_size=batch_size,
        client=client,
        out=out,
        overwrite=overwrite,
        progress=progress,
    )
    result = run_study(system, plan)
    if negative := sum(point.negative for point in result.curve):
        warn_negative(f"{negative} member(s) were stopped because a density turned negative")
    return result


def _mixing_time(system: SpatialSystem) -> float:
    moves = system.typical_moves()
    return max(mixing_time(slowest_modulus(space, [mobility])) for space, mobility in moves)


def _check_memory(system: SpatialSystem, outcomes: int, workers: int, ramp: bool) -> None:
    states = WORKING_COPIES * workers + STATES_OF_A_RAMP * ramp
    require_memory(
        8 * math.prod(system.state_shape) * states + BYTES_PER_OUTCOME * outcomes,
        f"This study with {workers} worker(s)",
        f"Use fewer members or workers, {'no ramp, ' * ramp}or a smaller space.",
    )
