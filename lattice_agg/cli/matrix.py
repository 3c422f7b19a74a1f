"""lattice-agg matrix"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import lattice_agg as la
from lattice_agg.base import journal
from lattice_agg.base.types import Array
from lattice_agg.cli.options import Dialect, Output, check_heeded, option
from lattice_agg.cli.report import Report, Table

if TYPE_CHECKING:
    from lattice_agg.analysis.projection import Demography

FIELDS = (
    "growth_rate",
    "damping_ratio",
    "R0",
    "stable_stage",
    "reproductive_value",
    "sensitivities",
    "elasticities",
    "eigenvalues",
)


def run(
    file: Annotated[
        Path,
        typer.Argument(help="A square table; entry [i, j] is the flow from stage j to stage i."),
    ],
    *,
    fertility: Annotated[
        str | None,
        option(
            metavar="ROW|ROW:COLUMN,...",
            help="The rows or entries that are births, by name or from 1. Gives R0.",
        ),
    ] = None,
    reading: Dialect,
    output: Output,
) -> Report:
    """Analyse a projection matrix from a table or a .npy file."""
    values, names = la.read_matrix(file, **reading.dialect)
    check_heeded(reading)
    births = None if fertility is None else _births(fertility, names, len(values))
    report = demography_report(la.analysis.demography(values, births, names=names))
    if births is None:
        report.parts.append(
            "For R0, say which entries are births, as in --fertility 1 for the first row."
        )
    else:
        rows = [names[i] if names else str(i + 1) for i, row in enumerate(births) if row.any()]
        journal.tell(file, f"births are in the row of {', '.join(rows)}")
    return report


def demography_report(result: "Demography") -> Report:
    summary = f"Growth rate {result.growth_rate:.11g}, damping ratio {result.damping_ratio:.11g}"
    summary += "." if result.R0 is None else f", R0 {result.R0:.11g}."
    columns = (result.stable_stage, result.reproductive_value, result.elasticities.sum(axis=0))
    rows = [
        (name, *(round(float(v), 6) for v in values))
        for name, *values in zip(result.names, *columns, strict=True)
    ]
    table = Table(("stage", "stable share", "reproductive value", "summed elasticity"), rows)
    data = {name: getattr(result, name) for name in FIELDS} | {"stages": result.names}
    return Report(data, [summary, table], result)


def _births(text: str, names: list[str] | None, size: int) -> Array:
    import numpy as np

    known = [name.casefold() for name in names or []]
    is_name = lambda word: word.strip().casefold() in known
    is_place = lambda word: word.strip().isdecimal() and 1 <= int(word) <= size

    def parts(entry: str) -> list[str]:
        """A name may itself hold a colon."""
        cuts = [[entry[:at], entry[at + 1 :]] for at, letter in enumerate(entry) if letter == ":"]
        fits = lambda words: all(is_name(word) or is_place(word) for word in words)
        return next(filter(fits, [[entry], *cuts]), entry.split(":", 1))

    entries = [parts(entry) for entry in ([text] if is_name(text) else text.split(","))]
    words = [word for entry in entries for word in entry]
    # Where the stages are named 0, 1, 2, a number is a name only if it can be no position.
    numbered = any(word.strip().isdecimal() and not is_place(word) for word in words)

    def stage(word: str) -> int:
        if is_place(word) and not (numbered and is_name(word)):
            return int(word) - 1
        if is_name(word):
            return known.index(word.strip().casefold())
        raise la.InputError(
            f"--fertility: there is no stage {word!r}. Use a name from the file, or 1 to {size}."
        )

    births = np.zeros((size, size), bool)
    for entry in entries:
        births[tuple(map(stage, entry))] = True
    return births
