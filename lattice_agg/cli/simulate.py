"""lattice-agg simulate"""

import math
from typing import TYPE_CHECKING, Annotated, cast

import lattice_agg as la
from lattice_agg.base.types import Array
from lattice_agg.cli import parse, run_report
from lattice_agg.cli import synchrony as correlation
from lattice_agg.cli.help import Help
from lattice_agg.cli.options import (
    Aggregated,
    Compute,
    Duration,
    Output,
    Scale,
    Seed,
    Spec,
    Steps,
    check_heeded,
    given,
    only_with,
    option,
)
from lattice_agg.cli.report import Report, on_terminal, settings_line

if TYPE_CHECKING:
    from lattice_agg.kinds.metapopulation.starts import StartLike
    from lattice_agg.kinds.plain import Model
    from lattice_agg.systems.spatial import SpatialSystem

GENERATIONS, OUTPUT_TIMES = 200, 500  # of a run by default, in discrete and in continuous time
GIF_FRAMES = 200
SYNCHRONY_BYTES, SYNCHRONY_FRAMES = (
    2**29,
    200,
)  # snapshots are thinned to the first, but not below the second

HELP = Help(
    common="model set size landscape network k generations duration start plot out",
    examples=[
        ("Animate a spiral wave", "--size 50 --start spiral --generations 60 --plot spiral.gif"),
        (
            "The aggregated model of an ODE",
            "--model refuge --aggregated --duration 20 --plot run.png",
        ),
    ],
)


def run(
    *,
    k: Steps = None,
    generations: Annotated[int | None, option(help="By default 200.")] = None,
    duration: Duration = None,
    start: Annotated[
        str | None,
        option(
            metavar="NAME|FILE|X,Y",
            help="On a space: point (the default), uniform, spiral, near-equilibrium or a file. "
            "Otherwise numbers.",
        ),
    ] = None,
    scale: Scale = None,
    seed: Seed = 0,
    members: Annotated[
        int | None, option(help="Run an ensemble, of random starts or of a random model.")
    ] = None,
    member: Annotated[
        int | None, option(help="Run just this member of the ensemble, counted from 0.")
    ] = None,
    variance: Annotated[bool, option("--variance", help="Record V, the spatial variance.")] = False,
    snapshots: Annotated[
        int | None,
        option(
            metavar="STRIDE",
            help="Keep the state every so many generations; in continuous time, every so many "
            "500ths of the run.",
        ),
    ] = None,
    synchrony: Annotated[
        bool,
        option(
            "--synchrony", help="Correlate cells against distance. --out and --plot then take that."
        ),
    ] = False,
    discard: correlation.Discard = None,
    aggregated: Aggregated = False,
    spec: Spec,
    compute: Compute,
    shard: Annotated[
        bool, option("--shard", help="Split the lattice by rows over all devices.")
    ] = False,
    output: Output,
) -> Report:
    """Run a model and record its totals.

    A local model gets 30x30 cells by default, and runs alone if --start is numbers.
    --plot FILE.gif animates the lattice. With individuals, it tells the time to extinction.
    """
    from lattice_agg.cli import build
    from lattice_agg.kinds.plain import needs_fast_process, on_space

    only_with("--aggregated", aggregated, aggregation_order=bool(spec.aggregation_order))
    only_with("--aggregated", aggregated, average=spec.average)
    only_with("--synchrony", synchrony, discard=discard)
    system = build.system(spec, k, needs_space=not parse.is_numbers(start or ""))
    first: StartLike | None
    first, spatial = build.start(start, scale, system, spec), on_space(system)
    complete = None if aggregated else spatial
    continuous = spec.continuous or getattr(system, "continuous", False)
    on_cells = given(members=members, variance=variance, snapshots=snapshots, shard=shard)
    only_with("the complete model on a space", complete, **on_cells, synchrony=synchrony)
    _check_clock(
        continuous,
        generations,
        duration,
        given(shard=shard, method=compute.method, dtype=compute.dtype),
    )
    options = given(generations=generations, duration=duration, **on_cells, **vars(compute))
    if member is not None and members is not None:
        raise la.InputError("--member picks one run of an ensemble, so it goes without --members.")
    if spatial and (aggregated or member is not None):
        own = _one_member(spatial, cast("StartLike", first), seed, member or 0)
    if aggregated:
        system = la.aggregate(
            needs_fast_process(system), spec.aggregation_order or 0, average=spec.average
        )
        first = system.totals_of(own) if spatial else first
    draws = complete is not None or _is_random(system, first, continuous)
    only_with("a random start on a space, or a random model", draws or spatial, member=member)
    options |= given(
        seed=seed if complete or not continuous else None, member=member if draws else None
    )
    steps = OUTPUT_TIMES if continuous else GENERATIONS if generations is None else generations
    if output.plot and output.plot.suffix.lower() == ".gif":
        if complete is None or len(complete.space.shape) != 2 or synchrony:
            raise la.InputError(
                "A GIF needs the complete model on a lattice, and no --synchrony. Use .png."
            )
        whole_run = -(-steps // GIF_FRAMES)
        options.setdefault(
            "snapshots", whole_run if continuous else max(1, steps // (10 * GIF_FRAMES))
        )
    if complete and synchrony:
        size = 8 * math.prod(complete.state_shape) * (members or 1) * steps
        options.setdefault(
            "snapshots", max(1, min(-(-size // SYNCHRONY_BYTES), steps // SYNCHRONY_FRAMES))
        )
        if not continuous:
            correlation.check_long_enough(steps, cast(int, options["snapshots"]), discard)
    if streams := complete is not None and not synchrony:
        options |= {"out": output.out, "overwrite": output.overwrite}
    options |= {"progress": on_terminal()} if complete else {}
    check_heeded(spec)
    result = la.simulate(system, first, continuous=spec.continuous, **options)
    data, parts = (
        run_report.as_data(result),
        [settings_line(result.settings), *run_report.in_words(result)],
    )
    if not synchrony:
        return Report(data, parts, result, saved=streams)
    found = la.analysis.spatial_synchrony(result, discard=discard)
    data["synchrony"] = correlation.as_data(found)
    return Report(data, parts + correlation.in_words(found), found)


def _check_clock(
    continuous: bool, generations: int | None, duration: float | None, stepped: dict[str, object]
) -> None:
    if continuous and generations is not None:
        raise la.InputError("--generations does not apply in continuous time. Give --duration.")
    if not continuous and duration is not None:
        raise la.InputError(
            "--duration does not apply in discrete time. Give --generations; or, if your own "
            "function gives a slope, add --continuous."
        )
    only_with("a model in discrete time", not continuous, **stepped)


def _is_random(model: "Model", start: object, continuous: bool) -> bool:
    from lattice_agg.kinds.plain import as_system

    return as_system(model, like=start, continuous=continuous).random


def _one_member(system: "SpatialSystem", start: "StartLike", seed: int, member: int) -> Array:
    """Its start. A member that the ensemble could not have is refused."""
    from lattice_agg.base.checks import whole_number
    from lattice_agg.kinds.metapopulation.starts import Starts

    starts = Starts(system, start, seed)
    starts.count(whole_number("--member", member, minimum=0) + 1, default=1)
    return starts.block(member, 1)[0]
