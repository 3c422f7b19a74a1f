"""lattice-agg models"""

import inspect
from typing import Annotated

import typer

from lattice_agg.cli.help import Help
from lattice_agg.cli.options import Json, model_names
from lattice_agg.cli.report import Report, Table, shown

HELP = Help(
    common="",
    examples=[("All models", ""), ("One model's equations and parameters", "refuge")],
)


def run(
    name: Annotated[
        str | None,
        typer.Argument(
            help="Show this model's equations and parameters.", autocompletion=model_names
        ),
    ] = None,
    *,
    json: Json = False,
) -> Report:
    """List the catalogue of models."""
    from lattice_agg.base.checks import one_of
    from lattice_agg.models.catalogue import CATALOGUE, defaults

    entries = (
        list(CATALOGUE.values()) if name is None else [CATALOGUE[one_of("model", name, CATALOGUE)]]
    )
    listed = [
        {
            "name": e.name,
            "kind": e.kind,
            "summary": e.summary,
            "source": e.source,
            "values": e.parameters,
            "parameters": defaults(e),
        }
        for e in entries
    ]
    if name is None:
        table = Table(
            ("name", "kind", "values", "model"),
            [(e.name, e.kind, e.parameters, e.summary) for e in entries],
        )
        return Report(
            {"models": listed}, [table, "For equations and parameters: lattice-agg models NAME"]
        )
    (entry,) = entries
    docstring = inspect.getdoc(getattr(entry.build, "func", entry.build)) or ""
    text = docstring.partition("\n\nExample:")[0]  # which is for Python
    return Report(
        {"models": listed},
        [
            f"{text}\n",
            f"Parameters ({entry.parameters}): {shown(defaults(entry))}",
            f"Source: {entry.source}",
        ],
    )
