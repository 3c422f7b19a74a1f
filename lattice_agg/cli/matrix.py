"""lattice-agg matrix"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

import lattice_agg as la
from lattice_agg.base import journal
from lattice_agg.base.types import Array
from lattice_agg.cli import parse
from lattice_agg.cli.help import Help
from lattice_agg.cli.matrix_fast import add_errors
from lattice_agg.cli.options import Dialect, Output, Spec, Steps, check_heeded, only_with, option
from lattice_agg.cli.report import Report, Table

if TYPE_CHECKING:
    import numpy as np

    from lattice_agg.analysis.projection import Demography
    from lattice_agg.kinds.matrix.system import SlowFastMatrix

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

HELP = Help(
    common="fertility fast k tolerance plot",
    examples=[
        (
            "Growth rate and R0. 'lattice-agg examples .' writes this file",
            "stages.csv --fertility young --plot stages.png",
        ),
        (
            "The k from which the aggregated growth rate is certain to be within 0.001",
            "--model two-patch-leslie --tolerance 0.001",
        ),
    ],
)


def run(
    file: Annotated[
        Path | None,
        typer.Argument(help="A square table; entry [i, j] is the flow from stage j to stage i."),
    ] = None,
    *,
    fertility: Annotated[
        str | None,
        option(
            metavar="ROW|ROW:COLUMN,...",
            help="The rows or entries that are births, by name or from 1. Gives R0.",
        ),
    ] = None,
    fast: Annotated[
        Path | None,
        option(metavar="FILE", help="Moves made k times before each step. Aggregates the model."),
    ] = None,
    model: Annotated[
        str | None,
        option(metavar="NAME|FILE.py:NAME", help="A slow-fast matrix model, in place of files."),
    ] = None,
    k: Steps = None,
    tolerance: Annotated[
        float | None, option(help="Find the k from which the error is certain to be below this.")
    ] = None,
    generations: Annotated[
        int | None, option(help="Bound the error of a run this long; by default 10.")
    ] = None,
    start: Annotated[
        str | None, option(metavar="X,Y", help="Of that run; by default ones, or the model's own.")
    ] = None,
    reading: Dialect,
    output: Output,
) -> Report:
    """Analyse a projection matrix. With a fast part, aggregate it and bound the error."""
    if (file is None) == (model is None):
        raise la.InputError("Give either a file with a matrix, or --model.")
    only_with("a file", file, fast=fast)
    bounding = {"k": k, "tolerance": tolerance, "generations": generations, "start": start}
    only_with("--fast or --model", fast or model, **bounding)
    system = None if model is None else _from_model(model, k)
    if file is not None:
        values, names = la.read_matrix(file, **reading.dialect)
        system = None if fast is None else _from_files(values, names, fast, k, reading)
    if system is not None:
        values, names = system.slow, list(system.names)
    check_heeded(reading)
    births = None if fertility is None else _births(fertility, names, values.shape[-1])
    if system is None:
        report = demography_report(la.analysis.demography(values, births, names=names))
    else:
        reduced = system.aggregate()
        report = demography_report(la.analysis.demography(reduced, births))
        first = None if start is None else parse.numbers("--start", start)
        add_errors(report, reduced, tolerance, generations, first)
    if births is None:
        report.parts.append(
            "For R0, say which entries are births, as in --fertility 1 for the first row."
        )
    else:
        rows = [names[i] if names else str(i + 1) for i, row in enumerate(births) if row.any()]
        journal.tell(file or Path(str(model)), f"births are in the row of {', '.join(rows)}")
    return report


def _from_files(
    slow: "np.ndarray", names: list[str] | None, file: Path, k: int | None, reading: Dialect
) -> "SlowFastMatrix":
    fast, own = la.read_matrix(file, **reading.dialect)
    if names and own and names != own:
        raise la.InputError(
            f"{file} has the stages {', '.join(own)}. Give both matrices the same, in the same "
            f"order: {', '.join(names)}."
        )
    return la.SlowFastMatrix(slow=slow, fast=fast, k=k, names=names or own)


def _from_model(model: str, k: int | None) -> "SlowFastMatrix":
    from lattice_agg.cli import build

    system = cast("SlowFastMatrix", build.system(Spec(model=model)))
    if not getattr(system, "linear", False) or system.continuous or system.aggregated:
        raise la.InputError(f"{model} is no SlowFastMatrix. Use 'lattice-agg stability'.")
    return system if k is None else la.with_parameters(system, k=k)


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
    parts: list[str | Table] = [summary, table]
    if period := result.settings.get("period"):
        data |= {"period": period, "phase": result.settings["phase"]}
        parts.append(
            f"The fast process has period {period}, so there are {period} aggregated models. "
            f"This is the one for k = {data['phase']} modulo {period}."
        )
    return Report(data, parts, result)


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
