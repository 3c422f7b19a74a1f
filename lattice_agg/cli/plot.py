"""lattice-agg plot"""

from pathlib import Path
from typing import Annotated

import typer

import lattice_agg as la
from lattice_agg.cli.help import Help
from lattice_agg.cli.options import Json, option
from lattice_agg.cli.report import Report

HELP = Help(
    common="",
    examples=[
        ("Draw what another command saved with --out run.nc, as run.png", "run.nc"),
        ("For a paper", "run.nc --out figure.pdf"),
    ],
)


def run(
    file: Annotated[Path, typer.Argument(help="A result file, as --out wrote it.")],
    *,
    out: Annotated[
        Path | None,
        option(
            "--out",
            "--plot",
            metavar="PICTURE",
            help=".png, .pdf, .svg or .gif; by default FILE with .png.",
        ),
    ] = None,
    json: Json = False,
) -> Report:
    """Draw a saved result."""
    dataset = la.load(file)
    picture = out or file.with_suffix(".png")
    if picture.resolve() == file.resolve():
        raise la.InputError(f"The picture would replace {file}. Give another name with --out.")
    la.plot.draw(dataset, picture)
    return Report({"picture": str(picture), "kind": dataset.attrs["kind"]}, [f"Drew {picture}"])
