"""lattice-agg simulate"""

from typing import TYPE_CHECKING, Annotated, cast

import lattice_agg as la
from lattice_agg.base.types import Array
from lattice_agg.cli import parse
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
from lattice_agg.cli.report import Report, Table, on_terminal, settings_line

if TYPE_CHECKING:
    from lattice_agg.kinds.metapopulation.starts import StartLike
    from lattice_agg.systems.run import Run
    from lattice_agg.systems.spatial import SpatialSystem

ROWS_SHOWN = 11
GIF_FRAMES = 200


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
    members: Annotated[int | None, option(help="Run an ensemble of random starts.")] = None,
    member: Annotated[
        int | None, option(help="Run just this member of the ensemble, counted from 0.")
    ] = None,
    variance: Annotated[bool, option("--variance", help="Record V, the spatial variance.")] = False,
    snapshots: Annotated[
        int | None, option(metavar="STRIDE", help="Keep the state every so many generations.")
    ] = None,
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
    --plot FILE.gif animates the lattice.
    """
    from lattice_agg.cli import build
    from lattice_agg.kinds.plain import needs_fast_process, on_space

    only_with("--aggregated", aggregated, aggregation_order=bool(spec.aggregation_order))
    system = build.system(spec, k, needs_space=not parse.is_numbers(start or ""))
    first: StartLike | None
    first, spatial = build.start(start, scale, system, spec), on_space(system)
    options = given(
        generations=generations,
        duration=duration,
        members=members,
        variance=variance,
        snapshots=snapshots,
        shard=shard,
        **vars(compute),
    )
    if member is not None and (not spatial or members is not None):
        raise la.InputError(
            "--member picks one random start on a space, so it goes without --members."
        )
    if spatial and (aggregated or member is not None):
        first = _one_member(spatial, cast("StartLike", first), seed, member or 0)
    if aggregated:
        system = la.aggregate(needs_fast_process(system), spec.aggregation_order or 0)
        first = system.totals_of(cast("Array", first)) if spatial else first
    if not getattr(system, "continuous", False):
        options["seed"] = seed
    streams = spatial is not None and not aggregated
    if output.plot and output.plot.suffix.lower() == ".gif":
        if aggregated or spatial is None or len(spatial.space.shape) != 2:
            raise la.InputError("A GIF needs the complete model on a lattice. Use .png.")
        options.setdefault("snapshots", max(1, (generations or 0) // (10 * GIF_FRAMES)))
    if streams:
        options |= {"out": output.out, "overwrite": output.overwrite, "progress": on_terminal()}
    check_heeded(spec)
    result = la.simulate(system, first, **options)
    data = {
        "totals": result.totals,
        "times": result.times,
        "species": result.species,
        "status": result.status,
    }
    data |= given(variance=result.variance) | {"settings": result.settings}
    return Report(data, [settings_line(result.settings), *_overview(result)], result, saved=streams)


def _one_member(system: "SpatialSystem", start: "StartLike", seed: int, member: int) -> Array:
    from lattice_agg.base.checks import whole_number
    from lattice_agg.kinds.metapopulation.starts import Starts

    starts = Starts(system, start, seed)
    starts.count(whole_number("--member", member, minimum=0) + 1, default=1)
    return starts.block(member, 1)[0]


def _overview(result: "Run") -> list[str | Table]:
    import numpy as np

    many = result.totals.ndim == 3
    totals = np.median(result.totals, axis=0) if many else result.totals
    steps = np.unique(np.linspace(0, len(totals) - 1, ROWS_SHOWN).round().astype(int))
    time = "generation" if result.times.dtype.kind == "i" else "time"
    parts: list[str | Table] = [f"Median totals of {len(result.totals)} members:"] if many else []
    parts.append(Table((time, *result.species), [(result.times[t], *totals[t]) for t in steps]))
    if exploded := int(np.sum(result.status == "exploded")):
        parts.append(f"{exploded} run(s) exploded: a total overflowed.")
    if negative := int(np.sum(result.status == "negative")):
        parts.append(f"In {negative} run(s) a density turned negative.")
    return parts
