"""lattice-agg fit"""

import dataclasses
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import lattice_agg as la
from lattice_agg.base import journal
from lattice_agg.cli import parse
from lattice_agg.cli.help import Help
from lattice_agg.cli.options import Aggregated, Output, Seed, Spec, Steps, check_heeded, option
from lattice_agg.cli.report import Report, Table, settings_line

if TYPE_CHECKING:
    from lattice_agg.kinds.plain import Model
    from lattice_agg.readers.series import TimedSeries

HELP = Help(
    common="model set free log loss plot",
    examples=[
        (
            "Fit two parameters. 'lattice-agg examples .' writes this file",
            "counts.csv --model stable-nicholson-bailey --free r --free K --plot fit.png",
        ),
        (
            "On a log scale, and within limits",
            "counts.csv --model stable-nicholson-bailey --free r=0.1:3 --log",
        ),
    ],
)


def run(
    file: Annotated[
        Path,
        typer.Argument(
            help="A table of counts over time; or maps, as .npy or the snapshots in a result file."
        ),
    ],
    *,
    time: Annotated[
        str | None,
        option(
            metavar="COLUMN",
            help="Generations, years, seasons, dates or, for an ODE, any times; by default a "
            "column with a usual name.",
        ),
    ] = None,
    site: Annotated[
        str | None, option(metavar="NAME", help="One site of a table of several.")
    ] = None,
    free: Annotated[
        list[str] | None,
        option(
            metavar="NAME[=LOW:HIGH]",
            help="Parameters to estimate; by default all that are not tied. Repeatable.",
        ),
    ] = None,
    tie: Annotated[
        list[str] | None,
        option(metavar="NAME=OTHER", help="Keep one parameter equal to another. Repeatable."),
    ] = None,
    loss: Annotated[
        str, option(metavar="trajectory|one-step", help="A chaotic series needs one-step.")
    ] = "trajectory",
    log: Annotated[bool, option("--log", help="Fit logarithms. Zeros are then left out.")] = False,
    start: Annotated[
        str | None,
        option(
            metavar="X,Y|FILE", help="The state at the first row; by default the first observation."
        ),
    ] = None,
    guesses: Annotated[int, option(help="Starting guesses.")] = 32,
    steps: Annotated[int, option(help="Steps from each guess.")] = 300,
    seed: Seed = 0,
    k: Steps = None,
    aggregated: Aggregated = False,
    spec: Spec,
    output: Output,
) -> Report:
    """Estimate parameters from observed totals or maps.

    Give fixed values and the first guess with --set. Without a space it fits the local model.
    """
    from lattice_agg.cli import build
    from lattice_agg.kinds.plain import needs_space

    model = build.system(spec, k, aggregated=aggregated)
    first = None if start is None else build.start(start, None, model, spec)
    continuous = bool(spec.continuous or getattr(model, "continuous", False))
    series = _observations(file, model, spec, time, site, continuous)
    check_heeded(spec, time=time, site=site)
    result = la.fit(
        model,
        series.values,
        _free(free) if free else None,
        tied=parse.assignments("--tie", tie),
        start=first.draw(needs_space(model, "A named start"), seed=seed)
        if isinstance(first, la.Start)
        else first,
        loss=loss,
        log=log,
        guesses=guesses,
        steps=steps,
        seed=seed,
        continuous=continuous,
        times=series.times,
    )
    if continuous:
        result = dataclasses.replace(result, settings=result.settings | {"time_unit": series.unit})
    rows = [
        (name, f"{value:.6g}", f"{result.standard_errors[name]:.3g}")
        for name, value in result.parameters.items()
    ]
    summary = (
        f"Sum of squares {result.sum_of_squares:.6g}, from {result.settings['observations']} "
        "observations." + f" Rates are per unit of time: {series.unit}." * continuous
    )
    data = {
        name: getattr(result, name)
        for name in ("parameters", "standard_errors", "sum_of_squares", "inseparable", "settings")
    }
    return Report(
        data,
        [
            settings_line(result.settings),
            Table(("parameter", "estimate", "standard error"), rows),
            summary,
        ],
        result,
    )


def _free(items: list[str]) -> dict[str, Any]:
    entries = (
        entry.strip().partition("=") for item in items for entry in re.split(r",(?![^[]*])", item)
    )
    return {name: parse.span("--free", bounds) if bounds else None for name, _, bounds in entries}


def _observations(
    file: Path, model: "Model", spec: Spec, time: str | None, site: str | None, continuous: bool
) -> "TimedSeries":
    import numpy as np

    from lattice_agg.cli import build
    from lattice_agg.kinds.plain import on_space, whole
    from lattice_agg.readers.series import TimedSeries, series_in
    from lattice_agg.readers.source import Source
    from lattice_agg.readers.state_file import by_name
    from lattice_agg.systems.local import declared_names

    spatial = on_space(model)
    if file.suffix.lower() == ".nc":
        saved = la.load(file)
        clock, kind = ("time", "continuous") if continuous else ("generation", "discrete")
        if saved.attrs["kind"] != "simulation" or "member" in saved.dims or clock not in saved.dims:
            raise la.InputError(f"{file} must hold one simulation in {kind} time, like the model.")
        maps = "snapshots" in saved and spatial is not None
        journal.tell(file, f"the {'snapshots' if maps else 'totals'} of a simulation")
        values, times = saved["totals"].values, saved[clock].values
        if maps and spatial:
            times = (
                saved["frame"].values if continuous else np.arange(int(saved["frame"].max()) + 1)
            )
            values = by_name(saved["snapshots"].reindex(frame=times), spatial, file)
        return TimedSeries(values, times if continuous else None, "that of the simulation")
    network = spatial.space if spatial and isinstance(spatial.space, la.Network) else None
    source, species = Source.of(file, **spec.dialect), declared_names(model) or None
    columns = build.columns(spec)
    conserved = own.conserved() if (own := whole(model)) and columns and not spatial else None
    if conserved and columns and len(columns) == len(conserved.names):
        species = conserved.names
        journal.tell(file, f"the columns are the totals {', '.join(species)}")
    return series_in(source, columns, species, time, site, network, real_time=continuous)
