"""Run a study, and write its figure and its table."""

from collections.abc import Callable
from pathlib import Path

from lattice_agg.base.types import Progress
from lattice_agg.plot.drawing import new_figure, save_figure
from lattice_agg.storage.atomic import check_writable, write_atomically
from lattice_agg.studies import continuous, matrices, patterns, tables
from lattice_agg.studies.context import Context, Finding

COLUMNS = ("quantity", "published", "ours", "note")
STUDIES: dict[str, Callable[[Context], list[Finding]]] = {
    study.__name__.replace("_", "-"): study
    for study in (
        patterns.spirals,
        patterns.totals,
        patterns.attractors,
        patterns.patterns,
        patterns.dispersal_distance,
        patterns.stable_example,
        continuous.refuge,
        continuous.limit_cycle,
        continuous.degenerate_hopf,
        continuous.hawk_dove,
        continuous.three_site,
        matrices.leslie,
        matrices.beetle,
        matrices.two_ages,
        tables.table_1,
        tables.protocol,
        tables.growth_with_size,
        tables.table_2,
    )
}


def title(name: str) -> str:
    return str(STUDIES[name].__doc__)


def run_study(
    name: str,
    folder: Path,
    *,
    quick: bool,
    workers: int | None = None,
    progress: Progress | None = None,
) -> list[Finding]:
    # Quick runs keep apart, so that they never replace the figure of a full one.
    folder = folder / "quick" if quick else folder
    check_writable(folder / f"{name}.png")
    context = Context(new_figure(), folder, quick, workers, progress)
    findings = STUDIES[name](context)
    save_figure(context.figure, folder / f"{name}.png")
    rows = [COLUMNS, ["---"] * len(COLUMNS), *findings]
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    write_atomically(
        folder / f"{name}.md", f"# {title(name)}\n\n{table}\n![]({name}.png)\n".encode()
    )
    return findings
