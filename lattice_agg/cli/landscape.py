"""lattice-agg landscape"""

from pathlib import Path
from typing import Annotated, Any

import typer

import lattice_agg as la
from lattice_agg.cli.options import Output, Reading, option
from lattice_agg.cli.report import Report, Table

COMPONENTS_SHOWN = 12


def run(
    file: Annotated[
        Path, typer.Argument(help="A map (.asc, .tif, .csv, .npy) or a network table.")
    ],
    *,
    mobility: Annotated[float, option(help="For the mixing times.")] = 1.0,
    reading: Reading,
    output: Output,
) -> Report:
    """Tell what was read from a map or a network file.

    A table is read as a grid, unless it has x and y columns, looks like an edge list, or --layout
    says otherwise. --layout grid forces a grid.
    """
    from lattice_agg.analysis.landscape import survey

    if not 0 < mobility <= 1:
        raise la.InputError(f"--mobility must be above 0 and at most 1, not {mobility}.")
    space, values, layout, total = _read(file, reading)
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
    return Report(data, parts, result)


def _read(file: Path, reading: Reading) -> tuple[Any, Any, str, float]:
    from lattice_agg.cli import build
    from lattice_agg.readers import landscape, network_file
    from lattice_agg.readers.table import read_table

    binary = file.suffix.lower() in (*landscape.GEOTIFF, ".npy")
    if reading.layout != "grid" and not binary and not landscape.is_ascii_grid(file):
        table = read_table(file, decimal=reading.decimal)
        if reading.layout or network_file.possible_layouts(table) in (["edges"], ["coordinates"]):
            read = network_file.network_from(
                table, reading.layout, reading.directed, reading.distance_scale
            )
            return read.network, None, read.layout, read.total
    grid = la.read_landscape(file, decimal=reading.decimal)
    lattice = grid.lattice(above=reading.habitat_above, **build.lattice_options(reading))
    return lattice, grid.values, "grid", float(grid.values[lattice.habitat].sum())
