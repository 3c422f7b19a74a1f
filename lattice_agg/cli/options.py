"""The options that commands share, in groups."""

import dataclasses
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from lattice_agg.base import journal
from lattice_agg.base.errors import InputError


def option(*names: str, help: str, metavar: str | None = None) -> object:
    completion = _completion(metavar or "")
    return typer.Option(
        *names, help=help, metavar=metavar, show_default=True, autocompletion=completion
    )


def _completion(metavar: str) -> Callable[[], list[str]] | None:
    """The words in a list of choices. Where none fits, the shell offers files."""
    if metavar.startswith("NAME|FILE.py"):
        return model_names
    words = [word for word in metavar.split("|") if re.fullmatch(r"[a-z][a-z0-9-]+", word)]
    return (lambda: words) if words else None


def model_names() -> list[str]:
    from lattice_agg.models.catalogue import CATALOGUE

    return list(CATALOGUE)


Seed = Annotated[int, option(help="Seed of the random draws.")]
Scale = Annotated[
    str | None,
    option(
        metavar="N,P", help="Typical densities for random starts; by default the local equilibrium."
    ),
]
SharedStart = Annotated[
    str | None,
    option(metavar="NAME|FILE|X,Y", help="As for simulate; on a space, uniform by default."),
]
Steps = Annotated[
    int | None,
    option(
        "--k",
        help="Dispersal or other fast steps per generation; by default 1, or the model's own.",
    ),
]
Aggregated = Annotated[bool, option("--aggregated", help="Use the aggregated model.")]
Box = Annotated[
    str | None, option(metavar="LOW:HIGH,...", help="Where to search for equilibria, per variable.")
]
Continuous = Annotated[
    bool, option("--continuous", help="Your function gives a slope (dx/dt), not the next state.")
]
Duration = Annotated[float | None, option(help="Length of a run in continuous time.")]
Json = Annotated[bool, option("--json", help="Print one JSON object and nothing else.")]
Workers = Annotated[int | None, option(help="By default one per core, or one per accelerator.")]


@dataclasses.dataclass(frozen=True)
class Dialect:
    decimal: Annotated[
        str | None,
        option(metavar="point|comma", help="Decimal mark, where a table leaves it in doubt."),
    ] = None
    encoding: Annotated[
        str | None, option(metavar="NAME", help="Of text files that are not UTF-8, such as cp1251.")
    ] = None
    sheet: Annotated[
        str | None,
        option(metavar="NAME", help="Of a workbook. FILE#NAME does the same for one file."),
    ] = None

    @property
    def dialect(self) -> dict[str, Any]:
        return {"decimal": self.decimal, "encoding": self.encoding, "sheet": self.sheet}


@dataclasses.dataclass(frozen=True)
class Reading(Dialect):
    nodata: Annotated[
        str | None,
        option(metavar="VALUE|none", help="What stands for no data, if a map does not say."),
    ] = None
    habitat_classes: Annotated[
        str | None,
        option(metavar="2,3", help="Only these classes of a land-cover map are habitat."),
    ] = None
    habitat_above: Annotated[
        float | None, option(help="Only cells above this value are habitat.")
    ] = None
    layout: Annotated[
        str | None,
        option(
            metavar="edges|matrix|coordinates",
            help="What a network file holds, if its shape does not tell.",
        ),
    ] = None
    directed: Annotated[bool, option("--directed", help="Each link of the list runs one way.")] = (
        False
    )
    distance_scale: Annotated[
        float | None, option(help="Patches at distance d are linked by exp(-d / scale).")
    ] = None
    values: Annotated[
        str | None,
        option(metavar="weights|distances|resistances", help="What a network file's numbers are."),
    ] = None
    losses: Annotated[
        bool,
        option("--losses", help="Keep a network's rows as given: what is missing from 1 dies."),
    ] = False
    boundary: Annotated[
        str | None, option(metavar="reflecting|periodic|absorbing", help="By default reflecting.")
    ] = None
    kernel: Annotated[
        str | None,
        option(
            metavar="8|4|FILE",
            help="Where migrants go: neighbours, or a table of weights; 4,8 gives one per "
            "species. By default 8.",
        ),
    ] = None


@dataclasses.dataclass(frozen=True)
class Spec(Reading):
    model: Annotated[
        str,
        option(
            metavar="NAME|FILE.py:NAME", help="From 'lattice-agg models', or your own function."
        ),
    ] = "nicholson-bailey"
    set: Annotated[
        list[str] | None,
        option(
            metavar="NAME=VALUE",
            help="A parameter: a number, a list 1,2, @FILE for a value per cell, or "
            "@FILE:2=50,3=10 for one per class. Repeatable.",
        ),
    ] = None
    columns: Annotated[
        str | None,
        option(metavar="A,B", help="A table's name for each species, in the model's order."),
    ] = None
    size: Annotated[
        str | None, option(metavar="50|40x60", help="Rows and columns of the lattice.")
    ] = None
    landscape: Annotated[
        Path | None, option(metavar="FILE", help="A habitat map: a raster, a table or .npy.")
    ] = None
    network: Annotated[
        str | None, option(metavar="FILE|ring:N|chain:N", help="Patches in place of a lattice.")
    ] = None
    drift: Annotated[
        Path | None, option(metavar="FILE", help="A map of attractiveness that migrants climb.")
    ] = None
    mobility: Annotated[
        str | None,
        option(
            metavar="1,1|FILE.py:NAME",
            help="Per species, the share that moves in a step; or a function of the state.",
        ),
    ] = None
    names: Annotated[
        str | None, option(metavar="A,B", help="The species' names, for tables, figures and files.")
    ] = None
    continuous: Continuous = False
    eps: Annotated[
        str | None,
        option(
            metavar="0.1",
            help="Fast rates are divided by it, so smaller is faster. compare takes several.",
        ),
    ] = None
    noise: Annotated[
        str | None,
        option(metavar="0.3,0", help="The sd of lognormal noise, for all species or for each."),
    ] = None
    noise_scale: Annotated[
        float | None,
        option(help="The noise's correlation is exp(-distance / scale); by default, none."),
    ] = None
    individuals: Annotated[
        bool, option("--individuals", help="Move and breed whole numbers, at random.")
    ] = False
    solitary: Annotated[
        bool, option("--solitary", help="The same, with at most one parasitoid from a host.")
    ] = False
    step_order: Annotated[
        str | None,
        option(
            metavar="disperse-first|grow-first", help="Within a generation; by default the first."
        ),
    ] = None
    aggregation_order: Annotated[
        int | None, option(metavar="0|1", help="1 adds the first correction to an aggregated ODE.")
    ] = None
    average: Annotated[
        bool, option("--average", help="Aggregate an ODE by averaging over its fast limit cycle.")
    ] = False
    order: Annotated[str | None, typer.Option(hidden=True)] = None  # released, for either of those

    def __post_init__(self) -> None:
        if self.order is None:
            return
        numbered = self.order in ("0", "1")
        name = "aggregation_order" if numbered else "step_order"
        if getattr(self, name) is not None:
            raise InputError(f"--order repeats --{name.replace('_', '-')}. Leave --order out.")
        object.__setattr__(self, name, int(self.order) if numbered else self.order)
        object.__setattr__(self, "order", None)


@dataclasses.dataclass(frozen=True)
class Compute:
    method: Annotated[
        str | None,
        option(metavar="stencil|slices|conv", help="By default stencil, or slices on a GPU."),
    ] = None
    dtype: Annotated[str | None, option(metavar="float64|float32", help="By default float64.")] = (
        None
    )
    device: Annotated[
        str | None, option(metavar="cpu|gpu|tpu", help="By default the best that JAX sees.")
    ] = None
    workers: Workers = None


@dataclasses.dataclass(frozen=True)
class Output:
    out: Annotated[
        Path | None,
        option(
            metavar="FILE.nc", help="Save the result. A long run saves as it goes, and resumes."
        ),
    ] = None
    overwrite: Annotated[
        bool, option("--overwrite", help="Replace a file that holds other work.")
    ] = False
    plot: Annotated[
        Path | None, option(metavar="FILE.png", help="Draw the result: .png, .pdf or .svg.")
    ] = None
    json: Json = False


def given(**options: Any) -> dict[str, Any]:
    """The options that the user gave, so that the library's defaults apply to the rest."""
    return {
        name: value for name, value in options.items() if value is not None and value is not False
    }


def only_with(what: str, present: object, **options: Any) -> None:
    """Refuse options that would otherwise be ignored."""
    if not present and (unused := given(**options)):
        raise InputError(f"--{next(iter(unused)).replace('_', '-')} applies only with {what}.")


FILE_OPTIONS = ("decimal", "encoding", "sheet", "nodata", "columns")


def check_heeded(options: Dialect, **others: object) -> None:
    """Call once the files are read: refuse an option that had no effect on any of them."""
    own = {name: getattr(options, name, None) for name in FILE_OPTIONS}
    for name in sorted(given(**own, **others).keys() - journal.current().heeded):
        raise InputError(
            f"--{name.replace('_', '-')} has no effect on what this command reads. Leave it out."
        )
