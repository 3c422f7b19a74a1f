"""Write the reference: a heading for each public name, and the help of each command."""

import json
import logging
import re
from pathlib import Path

import griffe
import typer.main
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

from lattice_agg.cli.main import app

log = logging.getLogger("mkdocs.hooks.reference")

ROOT = Path(__file__).parents[2]
# Page: title, introduction, and names as written after "la.". A name with no place fails the build.
EXPORTED = {
    "systems": (
        "Spaces and systems",
        "The complete model, and what it is built from.",
        "Lattice Network Metapopulation Start Noise PerCell with_parameters SlowFastMatrix "
        "SlowFastMap SlowFastODE SlowFastAge SlowFastDelay",
    ),
    "functions": (
        "Simulate, aggregate, compare",
        "What you can ask of a system. The answers are under [results](results.md).",
        "simulate aggregate compare estimate_threshold Criterion sweep_threshold",
    ),
    "analysis": (
        "Analysis and fitting",
        "The answers are under [results](results.md).",
        "stability bifurcation fit analysis.*",
    ),
    "models": ("Models", "[The catalogue](../catalogue.md) lists all that ship.", "models.*"),
    "files": (
        "Reading and drawing",
        "Input files, [result files](../files.md) and figures.",
        "read_landscape read_network read_matrix read_series load plot.*",
    ),
    "errors": (
        "Errors",
        "Catch `la.LatticeAggError` for all of them.",
        "LatticeAggError InputError AggregationError ConvergenceError StorageError",
    ),
}
# Classes that are returned and never imported. A page has these, and all that derive from them.
RETURNED = {
    "aggregated": (
        "Aggregated models",
        "`la.aggregate` returns one of these. All have the methods of the first.",
        "Aggregated",
    ),
    "results": (
        "Results",
        "Functions return these; you never build one. Those that have a "
        "[file kind](../files.md) have the methods of the first.",
        "Result Displayed Branch Condition Convergence Equations TimedSeries",
    ),
}
HIDDEN = {"Displayed", "Module", "OnManifold", "TotalsFlow", "TotalsMap", "TracedRun"}
SHOWN_ONCE = {"Aggregated", "Result"}


def on_files(files: Files, config: MkDocsConfig) -> None:
    package = griffe.load("lattice_agg", search_paths=[ROOT], allow_inspection=False)
    for_users = [path for path in ROOT.glob("docs/*.md") if path.name != "architecture.md"]
    manual = "".join(path.read_text(encoding="utf-8") for path in for_users)
    pages, public = {"commands": commands()}, exported(package)
    taken = {thing.path for thing in public.values()}
    for page, (title, introduction, listed) in EXPORTED.items():
        pages[page] = [f"# {title}", introduction]
        for pattern in listed.split():
            for name in [name for name in public if Path(name).match(pattern)]:
                pages[page].append(entry(public.pop(name), f"la.{name}", manual))
    if public:
        log.warning("Give these a page in docs/hooks/reference.py: %s", ", ".join(public))
    for page, (title, introduction, listed) in RETURNED.items():
        roots = listed.split()
        found = [each for each in classes(package) if lineage(each) & {*roots}]
        pages[page] = [f"# {title}", introduction]
        for each in sorted(found, key=lambda each: (each.name != roots[0], each.name)):
            internal = page == "results" and lineage(each) & {"Module", "Linear"}
            if each.path not in taken and each.name not in HIDDEN and not internal:
                pages[page].append(entry(each, each.name, manual))
    for page, parts in pages.items():
        files.append(File.generated(config, f"reference/{page}.md", content="\n\n".join(parts)))


def exported(module: griffe.Module, prefix: str = "") -> dict[str, griffe.Object]:
    found = {}
    for name in map(str, module.exports):
        member = module[name]
        thing = member.final_target if member.is_alias else member
        found |= exported(thing, f"{name}.") if thing.is_module else {prefix + name: thing}
    return found


def classes(module: griffe.Module) -> list[griffe.Class]:
    own = [member for member in module.members.values() if not member.is_alias]
    found = [each for each in own if each.is_class and not each.name.startswith("_")]
    return found + [each for inner in own if inner.is_module for each in classes(inner)]


def lineage(thing: griffe.Class) -> set[str]:
    return {each.name for each in (thing, *thing.mro())}


def public_members(thing: griffe.Class, manual: str) -> list[str]:
    """As docs/api.md has it: those that the manual or the class's docstring names."""
    owners = [thing, *(base for base in thing.mro() if base.name not in SHOWN_ONCE)]
    if lineage(thing) & SHOWN_ONCE:
        owners = [owner for owner in owners if owner.name not in ("System", "Module")]
    text = manual + "".join(
        each.docstring.value for each in (thing, *thing.mro()) if each.docstring
    )
    members = {}
    for owner in owners:
        for name, member in owner.members.items():
            members.setdefault(name, member)
    named = {"__call__", *re.findall(r"(?<!np)(?<!jax)[.`]([a-z]\w*)\b(?!\.md)", text)}
    named.discard("identity")  # the manual means the attribute of a result file
    return [
        name
        for name, member in members.items()
        if not member.is_alias
        and member.docstring
        and (name in named or ">>>" in member.docstring.value)
    ]


def entry(thing: griffe.Object, heading: str, manual: str) -> str:
    options: dict[str, object] = {"heading": heading, "toc_label": heading}
    if thing.is_class:
        options["members"] = options["inherited_members"] = public_members(thing, manual)
        options["merge_init_into_class"] = heading.startswith("la.")
    return f"::: {thing.path}\n    options: {json.dumps(options)}"


def commands() -> list[str]:
    group = typer.main.get_command(app)
    top = group.context_class(group, info_name="lattice-agg", terminal_width=84)
    parts = ["# Commands", "What `--help` prints.", f"```text\n{group.get_help(top)}\n```"]
    for name, command in group.commands.items():
        context = command.context_class(command, info_name=name, parent=top)
        parts += [f"## lattice-agg {name}", f"```text\n{command.get_help(context)}\n```"]
    return parts
