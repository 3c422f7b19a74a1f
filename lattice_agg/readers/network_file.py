"""A network from an edge list, a matrix, or the coordinates of its patches."""

import re
from typing import NamedTuple

import numpy as np

from lattice_agg.base import journal
from lattice_agg.base.checks import one_of
from lattice_agg.base.errors import InputError
from lattice_agg.base.types import PathLike
from lattice_agg.readers import link_values, vocabulary
from lattice_agg.readers.arrays import square_array, square_block
from lattice_agg.readers.coordinates import coordinate_columns, from_coordinates
from lattice_agg.readers.edges import could_be_edges, from_edges, named_ends
from lattice_agg.readers.source import Source
from lattice_agg.readers.table import Table, read_table
from lattice_agg.space.network import Network

LAYOUTS = ("edges", "matrix", "coordinates")
_TARGETS_DOWN = re.compile(r"(to|sink|target|dest\w*?)\W*(from|source|origin)")  # in the corner


class NetworkFile(NamedTuple):
    network: Network
    layout: str
    total: float  # of the weights, or of the patches' areas


class Links(NamedTuple):
    """The user's options, as `read_network` tells them."""

    layout: str | None = None
    directed: bool = False
    distance_scale: float | None = None
    values: str | None = None
    losses: bool = False


def read_network(
    path: PathLike,
    *,
    layout: str | None = None,
    directed: bool = False,
    distance_scale: float | None = None,
    values: str | None = None,
    losses: bool = False,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Network:
    """Read a table, or a square .npy array, as a network.

    Args:
        path: the file. FILE#NAME picks a sheet.
        layout: "edges" (from, to and perhaps a value), "matrix" (row i, column j is the link from
            i to j) or "coordinates" (x and y, or lon and lat). Needed unless the file settles it.
        directed: whether each edge runs one way only.
        distance_scale: a link at distance d has weight exp(-d / scale); in km for lon and lat.
            For coordinates it is by default the mean distance to the nearest patch, with a warning.
        values: "weights", "distances" or "resistances". By default as the header says.
        losses: whether the weights are the shares of a patch's emigrants that arrive. They are
            then kept as given, and what is missing from 1 dies.
        decimal: "point" or "comma", the decimal mark; by default as the file shows.
        encoding: of a text file, such as "cp1251"; by default Unicode, or else Western.
        sheet: the one to read from a workbook.

    Returns:
        A `Network`, with the patches' names and positions if the file has them.

    Example:
        >>> import lattice_agg as la
        >>> from pathlib import Path
        >>> _ = Path("links.csv").write_text("from,to,weight\\nwood,hedge,3\\nwood,copse,1\\n")
        >>> la.read_network("links.csv")
        Network(3 patches, 2 links)
    """
    source = Source.of(path, decimal, encoding, sheet)
    return network_from(source, Links(layout, directed, distance_scale, values, losses)).network


def network_from(source: Source, links: Links) -> NetworkFile:
    table = None if source.format == "npy" else read_table(source)
    layouts = ["matrix"] if table is None else possible_layouts(table)
    if links.layout is not None:
        layouts = [one_of("layout", links.layout, LAYOUTS if table else layouts)]
    if table and not layouts and _names_head_columns(table.titled()):
        layouts = ["matrix"]  # a faulty one, whose reader names the cell
    if len(layouts) != 1:
        raise InputError(
            f"{source.path} could be "
            f"{' or '.join(layouts) or 'none of edges, matrix or coordinates (x and y)'}. "
            "Name its columns, or say which with --layout."
        )
    given = links.values and one_of("kind of values", links.values, link_values.MEANINGS)
    (layout,), scale = layouts, links.distance_scale
    for option, idle in [
        ("directed", links.directed and layout != "edges"),
        ("values", given and layout == "coordinates"),
    ]:
        if idle:
            raise InputError(
                f"--{option} has no effect on {source.path}, read as {layout}. Leave it out."
            )
    if links.losses and layout == "coordinates":
        raise link_values.no_shares(source.path, "coordinates")
    if table is None or layout == "matrix":
        network, total = _from_matrix(source, table, scale, given, links.losses)
    elif layout == "edges":
        network, total = from_edges(table.titled(), links.directed, scale, given, links.losses)
    else:
        network, total = from_coordinates(table.titled(), scale)
    return NetworkFile(network, layout, total)


def possible_layouts(table: Table) -> list[str]:
    if has_same_names_both_ways(table):
        return ["matrix"]
    titled = table.titled()
    told = titled.among(vocabulary.SOURCES) and titled.among(vocabulary.TARGETS)
    if coordinate_columns(titled):
        return ["edges"] * bool(told) + ["coordinates"]
    square = abs(table.width - len(table.rows)) <= 1 and table.width > 1
    square = square and all(table.is_numeric(column) for column in range(1, table.width))
    # The first two of patch1, patch2, patch3 or of V1, V2, V3 are no pair.
    stems = [vocabulary.word_key(name)[:-1] for name in titled.header or []]
    ends = named_ends(titled)
    paired = (
        ends and stems.count(stems[ends[0]]) <= 2 and not vocabulary.is_generic(titled.header or [])
    )
    if told or (paired and table.width > 2) or (ends and could_be_edges(titled) and not square):
        return ["edges"]
    named_rows = square and table.header is not None and not table.header[0]
    return ["edges"] * (could_be_edges(titled) and not named_rows) + ["matrix"] * square


def has_same_names_both_ways(table: Table) -> bool:
    names = sorted(row[0] for row in table.rows)
    return (
        not table.is_numeric(0) and table.header is not None and sorted(table.header[1:]) == names
    )


def _names_head_columns(table: Table) -> bool:
    return {row[0] for row in table.rows} <= set(table.header or ())


def _from_matrix(
    source: Source, table: Table | None, scale: float | None, given: str | None, losses: bool
) -> tuple[Network, float]:
    unlinked = -1 if given in ("resistances", "distances") else None
    values, names = (square_array(source), None) if table is None else square_block(table, unlinked)
    corner = table.header[0] if table and table.header and table.width > len(values) else ""
    flipped = bool(_TARGETS_DOWN.fullmatch(vocabulary.name_key(corner)))
    values = values.T if flipped else values
    named, metric = link_values.meaning_of(corner), link_values.is_metric(values)
    meaning = link_values.settled_meaning(source.path, named, given, scale, losses, metric=metric)
    journal.tell(source.path, f"{meaning}, with {'columns' if flipped else 'rows'} as sources")
    if meaning == "weights" and not losses:
        link_values.warn_of_losses(source.path, values.sum(axis=1), values.sum(axis=0))
    if meaning != "weights":
        values = np.where(np.eye(len(values)), -1, values)
        if meaning == "distances" and (values == 0).any():
            raise InputError(
                f"{source.path} has a distance of 0 between two patches. Fill in both halves of "
                "the matrix, with -1 for no link, and add --values distances."
            )
    weights = link_values.as_weights(source.path, values, meaning, scale)
    return link_values.network_of(source.path, weights, names, losses), float(weights.sum())
