"""lattice-agg synchrony"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import lattice_agg as la
from lattice_agg.cli import parse
from lattice_agg.cli.help import Help
from lattice_agg.cli.options import Output, option
from lattice_agg.cli.report import Report, Table, settings_line

if TYPE_CHECKING:
    from lattice_agg.analysis.correlogram import Correlogram

Discard = Annotated[
    float | None,
    option(help="Generations, or time, to leave out of the synchrony; by default a fifth."),
]
IN_JSON = (
    *("species", "unit", "distance", "edges", "pairs", "correlation", "low", "high"),
    *("noise", "log", "members", "still"),
)
PER_RUN = ("discard", "frames", "log", "edges")  # told in words

HELP = Help(
    common="discard plot",
    examples=[
        (
            "After: simulate --model noisy-gompertz --size 12 --snapshots 1 --out run.nc",
            "run.nc --plot synchrony.png",
        ),
        ("With your own classes of distance", "run.nc --edges 1,2,5,10"),
    ],
)


def run(
    file: Annotated[Path, typer.Argument(help="A run, from simulate --snapshots 1 --out FILE.")],
    *,
    discard: Discard = None,
    edges: Annotated[
        str | None, option(metavar="1,2,5,10", help="The upper limits of the classes of distance.")
    ] = None,
    log: Annotated[
        bool | None,
        option("--log/--no-log", help="By default logarithms, for a species that is never 0."),
    ] = None,
    output: Output,
) -> Report:
    """Correlate the cells of a saved run, against their distance.

    simulate --synchrony makes the run and does this in one go.
    """
    if output.out and output.out.expanduser().resolve() == file.resolve():
        raise la.InputError(f"The result would replace the run in {file}. Give --out another name.")
    limits = None if edges is None else parse.numbers("--edges", edges)
    result = la.analysis.spatial_synchrony(file, discard=discard, edges=limits, log=log)
    own = {name: v for name, v in result.settings.items() if name not in (*PER_RUN, "read")}
    data = as_data(result) | {"settings": result.settings}
    return Report(data, [settings_line(own), *in_words(result)], result)


def check_long_enough(generations: int, stride: int, discard: float | None) -> None:
    """Before the run is made, so that none is wasted."""
    import numpy as np

    from lattice_agg.analysis.correlogram import transient

    if generations >= 0 and stride > 0:  # simulate refuses the rest
        transient(np.arange(0, generations + 1, stride), discard)


def as_data(result: "Correlogram") -> dict[str, object]:
    return {name: getattr(result, name) for name in IN_JSON} | {
        "discard": result.settings["discard"]
    }


def in_words(result: "Correlogram") -> list[str | Table]:
    settings, ends = result.settings, (result.correlation, result.low, result.high)
    columns = {
        f"distance ({result.unit})": [float(f"{d:.4g}") for d in result.distance],
        "pairs": result.pairs.tolist(),
    }
    if result.noise is not None:
        columns["of the noise"] = [f"{value:.3f}" for value in result.noise]
    titles, cells = [*columns, *result.species], list(columns.values())
    cells += [list(map(_with_interval, *own)) for own in zip(*ends, strict=True)]
    parts: list[str | Table] = [
        f"Correlation over time between two cells, with its 95% interval, from "
        f"{settings['frames']} snapshots. Those before time {settings['discard']:g} are left out "
        "as a transient.",
        Table(titles, list(zip(*cells, strict=True))),
    ]
    for name, log, members, still in zip(
        result.species, result.log, result.members, result.still, strict=True
    ):
        series = "logarithms of the densities" if log else "the densities themselves"
        parts.append(
            f"{name}: {series}, in {members} member(s)."
            + f" {still} cell(s) never varied, and are left out." * bool(still)
            if members
            else f"{name}: died out or exploded in every member."
        )
    return parts


def _with_interval(value: float, low: float, high: float) -> str:
    return f"{value: .3f} ({low:.3f} to {high:.3f})".replace("(nan to nan)", "").replace("nan", "-")
