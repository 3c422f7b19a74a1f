"""lattice-agg landscape"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import lattice_agg as la
from lattice_agg.cli.help import Help
from lattice_agg.cli.options import Output, Reading, check_heeded, given, only_with, option
from lattice_agg.cli.report import Report, Table

if TYPE_CHECKING:
    from lattice_agg.readers.source import Source

COMPONENTS_SHOWN = 12

HELP = Help(
    common="habitat-classes habitat-above distance-scale plot",
    examples=[
        (
            "Check a map. 'lattice-agg examples .' writes these files",
            "habitat.asc --plot habitat.png",
        ),
        ("Patches with coordinates, linked by distance", "patches.csv --distance-scale 10"),
    ],
)


def run(
    file: Annotated[
        Path, typer.Argument(help="A map (a raster, a table or .npy), or a network table.")
    ],
    *,
    mobility: Annotated[float, option(help="For the mixing times.")] = 1.0,
    reading: Reading,
    output: Output,
) -> Report:
    """Tell what was read from a map or a network file.

    A table is read as a grid, unless it has coordinates, links, or the same names on its rows and
    columns, or an option says otherwise. --layout grid forces a grid.
    """
    from lattice_agg.analysis.landscape import survey

    if not 0 < mobility <= 1:
        raise la.InputError(f"--mobility must be above 0 and at most 1, not {mobility}.")
    space, values, layout, total = _read(file, reading)
    check_heeded(reading)
    result = survey(space, values, mobility, file.name)
    sizes = [len(cells) for cells in result.components]
    data = {
        "layout": layout,
        "shape": space.shape,
        "valid_cells": space.cells,
        "sum": total,
        "components": len(sizes),
    }
    data |= {"component_cells": sizes, "mixing_times": result.mixing_times}
    if layout == "grid":
        opening = (
            f"A grid of {space.shape[0]} x {space.shape[1]}: "
            f"{space.cells} valid cells, with sum {total:.11g}"
        )
    else:
        data["links"] = links = space.links
        opening = (
            f"A network, read as {layout}: {space.cells} patches, {links} linked pairs, and "
            f"{'areas' if layout == 'coordinates' else 'weights'} with sum {total:.11g}"
        )
    rows = [
        (number + 1, sizes[number], float(f"{time:.5g}"))
        for number, time in enumerate(result.mixing_times[:COMPONENTS_SHOWN])
    ]
    parts: list[str | Table] = [
        f"{opening}; {len(sizes)} component(s).",
        Table(("component", "cells", "mixing time"), rows),
    ]
    parts.append(
        (
            f"The {len(sizes) - len(rows)} smaller components are in --json. "
            if len(sizes) > len(rows)
            else ""
        )
        + f"The mixing time is the number of steps at mobility {mobility:g} in which unevenness "
        "falls by a factor e."
    )
    if reading.losses:
        data["lost"] = lost = space.lost
        parts.append(
            f"Of a patch's emigrants, {lost.mean():.1%} die on average; --json has each patch's "
            "share. Those deaths shorten the mixing time."
        )
    return Report(data, parts, result)


def _read(file: Path, reading: Reading) -> tuple[Any, Any, str, float]:
    from lattice_agg.cli import build
    from lattice_agg.readers.network_file import Links, network_from
    from lattice_agg.readers.source import Source

    source, links = Source.of(file, **reading.dialect), build.link_options(reading)
    if reading.layout == "grid" or not _is_network(source, reading):
        only_with(
            "a network file",
            False,
            **links | {"layout": None if reading.layout == "grid" else reading.layout},
        )
        grid = build.read_map(file, reading)
        lattice = build.habitat(grid, reading)
        return lattice, grid.values, "grid", float(grid.values[lattice.habitat].sum())
    for_maps = ("habitat_above", "habitat_classes", "boundary", "kernel")
    only_with("a map", False, **{name: getattr(reading, name) for name in for_maps})
    read = network_from(source, Links(**links))
    return read.network, None, read.layout, read.total


def _is_network(source: "Source", reading: Reading) -> bool:
    from lattice_agg.readers.network_file import has_same_names_both_ways, possible_layouts
    from lattice_agg.readers.table import read_table
    from lattice_agg.readers.xyz import xyz_raster

    if source.format not in ("text", "workbook", "npy"):
        return False
    if given(
        layout=reading.layout,
        scale=reading.distance_scale,
        values=reading.values,
        way=reading.directed,
        losses=reading.losses,
    ):
        return True
    if source.format == "npy":
        return False
    table = read_table(source)
    layouts = possible_layouts(table)
    if layouts in (["coordinates"], ["edges"]) and xyz_raster(table.titled(), whole_only=True):
        raise la.InputError(
            f"{source.path} could be a map with a row per cell, or a network. "
            f"Say which with --layout grid or --layout {layouts[0]}."
        )
    return has_same_names_both_ways(table) or (bool(layouts) and "matrix" not in layouts)
