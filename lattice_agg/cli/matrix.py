"""lattice-agg matrix"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import lattice_agg as la
from lattice_agg.base.types import Array
from lattice_agg.cli.options import Decimal, Output, option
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
    decimal: Decimal = None,
    output: Output,
) -> Report:
    """Analyse a projection matrix from a CSV file."""
    values, names = la.read_matrix(file, decimal=decimal)
    births = None if fertility is None else _births(fertility, names, len(values))
    report = demography_report(la.analysis.demography(values, births, names=names))
    if births is None:
        report.parts.append(
            "For R0, say which entries are births, as in --fertility 1 for the first row."
        )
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

    def stage(word: str) -> int:
        known = [name.casefold() for name in names or []]
        if word.strip().casefold() in known:
            return known.index(word.strip().casefold())
        if word.strip().isdecimal() and 1 <= int(word) <= size:
            return int(word) - 1
        raise la.InputError(
            f"--fertility: there is no stage {word!r}. Use a name from the file, or 1 to {size}."
        )

    births = np.zeros((size, size), bool)
    for entry in text.split(","):
        births[tuple(map(stage, entry.split(":", 1)))] = True
    return births
