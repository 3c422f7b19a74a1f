"""lattice-agg reproduce"""

from pathlib import Path
from typing import Annotated

import typer

from lattice_agg.cli.help import Help
from lattice_agg.cli.options import Json, Workers, option
from lattice_agg.cli.report import Report, Table, on_terminal

HELP = Help(
    common="list quick out",
    examples=[
        ("What there is", "--list"),
        ("All of it, at smaller sizes", "--quick --out results/quick"),
    ],
)


def run(
    names: Annotated[
        list[str] | None, typer.Argument(help="Studies to run; by default all.")
    ] = None,
    *,
    quick: Annotated[bool, option("--quick", help="Fewer members and smaller lattices.")] = False,
    list_: Annotated[bool, option("--list", help="Only list the studies.")] = False,
    out: Annotated[
        Path, option(metavar="FOLDER", help="For figures, tables and saved work.")
    ] = Path("results/reproduce"),
    workers: Workers = None,
    json: Json = False,
) -> Report:
    """Recompute the published results.

    The full tables can take hours on two cores. Run the same command again to resume.
    """
    from lattice_agg.base.checks import one_of
    from lattice_agg.execution.progress import reporter
    from lattice_agg.studies.runner import COLUMNS, STUDIES, run_study, title

    chosen = [one_of("study", name, STUDIES) for name in names or STUDIES]
    if list_:
        titles = {name: title(name) for name in chosen}
        return Report({"studies": titles}, [Table(("name", "result"), titles.items())])
    report = Report({"studies": {}, "folder": str(out)}, [])
    with reporter(on_terminal()) as progress:
        for number, name in enumerate(chosen):
            progress(name, number, len(chosen))
            findings = run_study(name, out, quick=quick, workers=workers, progress=progress)
            report.data["studies"][name] = [finding._asdict() for finding in findings]
            report.parts += [f"{name}: {title(name)}", Table(COLUMNS, findings)]
    report.parts.append(f"Figures and tables are in {out}")
    return report
