"""`--help`: options under headings, the common ones first, and examples last."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from typer.core import TyperCommand

if TYPE_CHECKING:  # Typer has moved these between releases
    from typer._click import Context, HelpFormatter

COMMON, OWN = "Common options", "More options"
HEADINGS = {
    "The model": "model set names continuous eps step-order aggregation-order average",
    "Space and dispersal": "size landscape network boundary kernel drift mobility losses",
    "Chance": "noise noise-scale individuals solitary",
    "When a member is decided": (
        "criterion extinct-below exploded-above synchrony-below synchrony-generations"
    ),
    "Reading files": (
        "habitat-classes habitat-above nodata layout values directed distance-scale columns "
        "sheet decimal encoding"
    ),
    "Computing": "workers device dtype method batch-size scheduler shard",
    "Output": "plot out overwrite json help",
}
FEW = 5  # options, which need no headings


class Help(NamedTuple):
    """`common` names options without their dashes. An example is a purpose and its arguments."""

    common: str
    examples: Sequence[tuple[str, str]]


def command_class(own: Help) -> type[TyperCommand]:
    class Command(TyperCommand):
        def format_options(self, ctx: "Context", formatter: "HelpFormatter") -> None:
            records = {
                param.opts[0].removeprefix("--") if param.opts[0][:2] == "--" else "": record
                for param in self.get_params(ctx)
                if (record := param.get_help_record(ctx))
            }
            for heading, names in _grouped([*records], own.common).items():
                with formatter.section(heading):
                    formatter.write_dl([records[name] for name in names], col_max=24)

        def format_epilog(self, ctx: "Context", formatter: "HelpFormatter") -> None:
            with formatter.section("Examples"):
                for purpose, arguments in own.examples:  # not wrapped, so that they can be pasted
                    formatter.write(
                        f"  # {purpose}\n  lattice-agg {self.name} {arguments}".rstrip()
                    )
                    formatter.write("\n")

    return Command


def _grouped(names: list[str], common: str) -> dict[str, list[str]]:
    """The name "" stands for the command's argument."""
    options = [name for name in names if name]
    groups = {"Argument": [""] * ("" in names)}
    if len(options) <= FEW:
        groups["Options"] = options
    else:
        groups[COMMON] = common.split()
        rest = [name for name in options if name not in groups[COMMON]]
        shared = {h: [n for n in listed.split() if n in rest] for h, listed in HEADINGS.items()}
        groups[OWN] = [name for name in rest if not any(name in each for each in shared.values())]
        groups |= shared
    return {heading: members for heading, members in groups.items() if members}
