"""lattice-agg examples"""

from pathlib import Path
from typing import Annotated

import typer

from lattice_agg.cli.help import Help
from lattice_agg.cli.options import Json
from lattice_agg.cli.report import Report

HELP = Help(
    common="",
    examples=[("Into the folder 'examples'", ""), ("Into this folder", ".")],
)


def run(
    folder: Annotated[Path, typer.Argument(help="Where to write them.")] = Path("examples"),
    *,
    json: Json = False,
) -> Report:
    """Write the made-up files that the manual uses."""
    from lattice_agg.studies.examples import write_examples

    paths = [str(path) for path in write_examples(folder)]
    return Report({"files": paths}, [f"Wrote {path}" for path in paths])
