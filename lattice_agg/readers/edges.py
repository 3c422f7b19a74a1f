"""A network from a list of its links."""

import re

import numpy as np
import scipy.sparse

from lattice_agg.base import journal
from lattice_agg.base.errors import InputError
from lattice_agg.readers import link_values, numerals, vocabulary
from lattice_agg.readers.patches import patch_name
from lattice_agg.readers.table import Table
from lattice_agg.space.network import Network


def named_ends(table: Table) -> tuple[int, int] | None:
    """The columns of the sources and the targets, if the header tells."""
    sources, targets = table.among(vocabulary.SOURCES), table.among(vocabulary.TARGETS)
    if sources and targets:
        return sources[0], targets[0]
    first, second = [*_columns(table), None, None][:2]
    if first is None or second is None:
        return None
    if {*sources, *targets} & {first, second}:
        return (second, first) if second in sources or first in targets else (first, second)
    paired = table.header and vocabulary.are_a_pair(table.header[first], table.header[second])
    return (first, second) if paired else None


def could_be_edges(table: Table) -> bool:
    """Two columns of names, of which some recur, and perhaps one of values."""
    if len(columns := _columns(table)) not in (2, 3):
        return False
    ends = [row[column] for row in table.rows for column in columns[:2]]
    whole = all((number := numerals.value(end, ".")) is None or number % 1 == 0 for end in ends)
    return whole and (table.header is None or len(set(ends)) < len(ends))


def from_edges(
    table: Table, directed: bool, scale: float | None, given: str | None, losses: bool
) -> tuple[Network, float]:
    """With the sum of the weights as listed."""
    if len(columns := _columns(table)) < 2:
        raise InputError(f"{table.path} needs the columns from, to and weight. Name them so.")
    source, target = named_ends(table) or columns[:2]
    ends = [(patch_name(row[source]), patch_name(row[target])) for row in table.rows]
    if table.header is None and not table.is_numeric(source):
        _refuse_doubtful_header(table, ends)
    way = "one way" if directed else "both ways"
    journal.tell(
        table.path, f"{len(ends)} links ({table.title(source)} -> {table.title(target)}), {way}"
    )
    others = [c for c in columns if c not in (source, target)]
    weights, meaning = _weights(table, others, ends, scale, given, losses)
    links: dict[tuple[str, str], float] = {}
    for line, pair, value in zip(table.lines, ends, weights, strict=True):
        if value < 0 or not all(pair):
            raise InputError(
                f"{table.path}, line {line}: a link needs two ends and a weight of 0 or more."
            )
        for link in {pair} if directed else {pair, pair[::-1]}:
            if links.setdefault(link, value) != value:
                raise InputError(
                    f"{table.path}, line {line}: the link {pair[0]} - {pair[1]} already has "
                    "another weight. Keep one, or use --directed if links run one way."
                )
    names = _names(table, {node for link in links for node in link})
    number = {name: index for index, name in enumerate(names)}
    places = tuple([number[link[end]] for link in links] for end in (0, 1))
    matrix = scipy.sparse.coo_array((list(links.values()), places), shape=(len(names),) * 2)
    if directed and meaning == "weights" and not losses:
        link_values.warn_of_losses(table.path, matrix.sum(axis=1), matrix.sum(axis=0))
    return link_values.network_of(table.path, matrix, names, losses), float(weights.sum())


def _columns(table: Table) -> list[int]:
    """All but row names."""
    header = table.header
    return [c for c in range(table.width) if not (header and vocabulary.is_row_number(header[c]))]


def _weights(
    table: Table,
    others: list[int],
    ends: list[tuple[str, str]],
    scale: float | None,
    given: str | None,
    losses: bool,
) -> tuple[np.ndarray, str]:
    """With what the file's values were."""
    if not others:
        if losses:
            raise link_values.no_shares(table.path, "links with no values")
        if given or scale is not None:
            raise InputError(
                f"{table.path} gives its links no values. Leave out --distance-scale and --values."
            )
        return np.ones(len(ends)), "weights"
    named = {c: link_values.meaning_of(table.header[c]) if table.header else None for c in others}
    wanted = given or ("weights" if scale is None else "distances")
    found = [c for c in others if named[c] == wanted]
    found = found or [c for c in table.among(vocabulary.WEIGHTS) if c in others]
    found = found or [c for c in others if named[c]] or others
    if len(found) > 1:
        raise InputError(
            f"In {table.path}, {' or '.join(map(table.title, found))} could hold the values. "
            "Call the right one weight, distance or resistance, and rename or drop the others."
        )
    meaning = link_values.settled_meaning(table.path, named[found[0]], given, scale, losses)
    journal.tell(table.path, f"{meaning} from {table.title(found[0])}")
    values = table.numbers(found, missing=False)[:, 0]
    if meaning == "weights":
        return values, meaning
    # A patch is at no distance from itself, which says nothing of how many stay.
    values[[source == target for source, target in ends]] = -1
    weights = link_values.as_weights(table.path, values, meaning, scale)
    return np.where((values < 0) & (values != -1), -1, weights), meaning


def _refuse_doubtful_header(table: Table, ends: list[tuple[str, str]]) -> None:
    """In a table of names alone, a header would pass for a link between two patches of its own."""
    rest = {name for pair in ends[1:] for name in pair}
    if table.width > 2 and any(table.is_numeric(c) for c in range(table.width)):
        return
    shape = lambda name: re.sub(r"[a-z]+", "a", re.sub(r"[A-Z]+", "A", re.sub(r"\d+", "9", name)))
    unlike = not set(map(shape, ends[0])) & set(map(shape, rest))
    if rest and not rest & set(ends[0]) and (unlike or len(rest) < 2 * len(ends[1:])):
        raise InputError(
            f"{table.path}, line {table.lines[0]}: {', '.join(ends[0])} could be a header or a "
            "link. Make the first line: from, to."
        )


def _names(table: Table, nodes: set[str]) -> list[str]:
    names = sorted(
        nodes, key=lambda node: (0, int(node), node) if node.isdecimal() else (1, 0, node)
    )
    spellings: dict[str, str] = {}
    for name in names:
        if (other := spellings.setdefault(vocabulary.name_key(name).rstrip("."), name)) != name:
            raise InputError(
                f"{table.path} has nodes {other!r} and {name!r}. "
                "Use one spelling, or more distinct names."
            )
    return names
