"""A network from an edge list, a matrix, or the coordinates of its patches."""

import dataclasses
import unicodedata
import warnings
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.spatial import KDTree

from lattice_agg.base.checks import finite, one_of, require_memory
from lattice_agg.base.errors import InputError
from lattice_agg.base.types import PathLike
from lattice_agg.readers import numerals
from lattice_agg.readers.arrays import square_block
from lattice_agg.readers.table import Table, name_key, read_table
from lattice_agg.space.network import Network

LAYOUTS = ("edges", "matrix", "coordinates")
SOURCES, TARGETS = ("from", "source", "origin", "node1"), ("to", "target", "destination", "node2")
WEIGHTS = ("weight", "conductance", "connectivity", "strength", "rate", "flow", "value")
EASTINGS, NORTHINGS = ("x", "easting"), ("y", "northing")
IDS = ("id", "patch", "name", "node", "site")
FARTHEST = 28  # distance scales; beyond it a link is below 1e-12, and is dropped


class NetworkFile(NamedTuple):
    network: Network
    layout: str
    total: float  # of the weights, or of the patches' areas


def read_network(
    path: PathLike,
    *,
    layout: str | None = None,
    directed: bool = False,
    distance_scale: float | None = None,
    decimal: str | None = None,
) -> Network:
    """Read a table as a network.

    Args:
        layout: "edges" (from, to and perhaps a weight), "matrix" (row i, column j is the link from
            i to j) or "coordinates" (columns x and y). By default the file's own shape decides.
        directed: whether each edge runs one way only.
        distance_scale: for coordinates, a link at distance d has weight exp(-d / scale). By
            default the mean distance to the nearest patch, with a warning.
    """
    return network_from(read_table(path, decimal=decimal), layout, directed, distance_scale).network


def network_from(
    table: Table, layout: str | None, directed: bool, distance_scale: float | None
) -> NetworkFile:
    layouts = possible_layouts(table) if layout is None else [one_of("layout", layout, LAYOUTS)]
    if len(layouts) != 1:
        raise InputError(
            f"{table.path} could be "
            f"{' or '.join(layouts) or 'none of edges, matrix or coordinates (x and y)'}. "
            "Name its columns, or say which with --layout."
        )
    if layouts == ["matrix"]:
        weights, names = square_block(table)
        return NetworkFile(Network(weights, names=names), "matrix", float(weights.sum()))
    return (
        _from_edges(table, directed)
        if layouts == ["edges"]
        else _from_coordinates(table, distance_scale)
    )


def possible_layouts(table: Table) -> list[str]:
    if table.find(*EASTINGS) is not None and table.find(*NORTHINGS) is not None:
        return ["coordinates"]
    if _named_ends(_with_header(table)):
        return ["edges"]
    ends = [numerals.value(cell, ".") for row in table.rows for cell in row[:2]]
    whole = all(end is None or end % 1 == 0 for end in ends)
    edges = table.width in (2, 3) and whole and not (table.header and not table.header[0])
    return ["edges"] * edges + ["matrix"] * (
        abs(table.width - len(table.rows)) <= 1 and table.width > 1
    )


def per_patch(table: Table, column: int, network: Network) -> np.ndarray:
    """A column in the order of the network's patches: by their names if the table has them."""
    values = table.numbers([column], missing=False)[:, 0]
    if len(values) != network.cells:
        raise InputError(
            f"{table.path} has {len(values)} rows. Give one for each of {network.cells} patches."
        )
    if network.names is None or (label := table.find(*IDS)) is None:
        return values
    by_name = {_node(row[label]): value for row, value in zip(table.rows, values, strict=True)}
    if absent := [name for name in network.names if _node(name) not in by_name]:
        raise InputError(f"{table.path} has no row for patch {absent[0]!r}. Add it.")
    return np.array([by_name[_node(name)] for name in network.names])


def _named_ends(table: Table) -> tuple[int, int] | None:
    source, target = table.find(*SOURCES), table.find(*TARGETS)
    return None if source is None or target is None else (source, target)


def _with_header(table: Table) -> Table:
    """In a table of names alone, only the words "from" and "to" show that a row is the header."""
    promoted = dataclasses.replace(
        table, header=table.rows[0], rows=table.rows[1:], lines=table.lines[1:]
    )
    return promoted if table.header is None and promoted.rows and _named_ends(promoted) else table


def _node(cell: str) -> str:
    """One spelling per node, so that 7, 7.0 and 7.000e+00 are the same."""
    number = numerals.value(cell.replace(",", "."), ".")
    whole = number is not None and number % 1 == 0 and abs(number) < 2**53
    return f"{number:.0f}" if whole else unicodedata.normalize("NFC", cell)


def _from_edges(table: Table, directed: bool) -> NetworkFile:
    table = _with_header(table)
    source, target = _named_ends(table) or (0, 1)
    others = [
        c
        for c in range(table.width)
        if c not in (source, target) and (not table.header or table.header[c])
    ]
    weight = table.find(*WEIGHTS)
    if table.width < 2 or (weight is None and len(others) > 1):
        raise InputError(f"{table.path} needs the columns from, to and weight. Name them so.")
    if weight is None and others:
        weight = others[0]
    weights = (
        np.ones(len(table.rows)) if weight is None else table.numbers([weight], missing=False)[:, 0]
    )
    links: dict[tuple[str, str], float] = {}
    listed = list(zip(table.lines, table.rows, weights, strict=True))
    for line, row, value in listed:
        ends = _node(row[source]), _node(row[target])
        if value < 0 or not all(ends):
            raise InputError(
                f"{table.path}, line {line}: a link needs two ends and a weight of 0 or more."
            )
        for link in {ends} if directed else {ends, ends[::-1]}:
            if links.setdefault(link, value) != value:
                raise InputError(
                    f"{table.path}, line {line}: the link {ends[0]} - {ends[1]} already has "
                    "another "
                    "weight. Keep one, or use --directed if links run one way."
                )
    nodes = {node for link in links for node in link}
    names = sorted(nodes, key=lambda node: (0, int(node), "") if node.isdecimal() else (1, 0, node))
    spellings: dict[str, str] = {}
    for name in names:
        if (other := spellings.setdefault(name_key(name).rstrip("."), name)) != name:
            raise InputError(
                f"{table.path} has nodes {other!r} and {name!r}. "
                "Use one spelling, or more distinct names."
            )
    number = {name: index for index, name in enumerate(names)}
    rows, columns = ([number[link[end]] for link in links] for end in (0, 1))
    matrix = scipy.sparse.coo_array(
        (list(links.values()), (rows, columns)), shape=(len(names),) * 2
    )
    return NetworkFile(
        Network(matrix, names=names), "edges", float(sum(value for *_, value in listed))
    )


def _from_coordinates(table: Table, scale: float | None) -> NetworkFile:
    x, y = table.find(*EASTINGS), table.find(*NORTHINGS)
    if (x is None or y is None) and table.width != 2:
        raise InputError(f"{table.path} needs columns called x and y, in a projected system.")
    positions = table.numbers([0, 1] if x is None or y is None else [x, y], missing=False)
    tree = KDTree(positions)
    if scale is None:
        scale = float(tree.query(positions, 2)[0][:, 1].mean()) if len(positions) > 1 else 1.0
        warnings.warn(
            f"No --distance-scale was given, so it is {scale:.6g}, the mean distance to the "
            "nearest patch.",
            stacklevel=2,
        )
    if finite("The distance scale", scale) <= 0:
        raise InputError("The distance scale must be above 0, in the units of x and y.")
    reach = FARTHEST * scale
    require_memory(
        100.0 * tree.count_neighbors(tree, reach), "This network", "Use a shorter distance scale."
    )
    pairs = tree.query_pairs(reach, output_type="ndarray")
    weights = np.exp(
        -np.linalg.norm(positions[pairs[:, 0]] - positions[pairs[:, 1]], axis=1) / scale
    )
    links = scipy.sparse.coo_array((weights, tuple(pairs.T)), shape=(len(positions),) * 2)
    label, area = table.find(*IDS), table.find("area")
    names = None if label is None else [row[label] for row in table.rows]
    total = len(positions) if area is None else np.nansum(table.numbers([area]))
    return NetworkFile(
        Network(links + links.T, names=names, positions=positions), "coordinates", float(total)
    )
