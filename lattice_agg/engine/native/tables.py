"""A space as the arrays that `native/grid.h` describes."""

import enum
import functools
from typing import NamedTuple

import numpy as np

from lattice_agg.base.types import DType
from lattice_agg.space.base import Space
from lattice_agg.space.lattice import Lattice
from lattice_agg.space.moves import Move, Moves

EIGHT_NEIGHBOURS = {(down, right) for down in (-1, 0, 1) for right in (-1, 0, 1)} - {(0, 0)}
NOT_HABITAT = -1


class Form(enum.IntEnum):
    RING = 0
    MOVES = 1
    LINKS = 2


class Tables(NamedTuple):
    sizes: np.ndarray  # form, periodic, rows, columns, origin, reach
    kinds: np.ndarray
    offsets: np.ndarray
    sources: np.ndarray
    blocked: np.ndarray
    shares: np.ndarray
    accepted: np.ndarray
    scales: np.ndarray
    lowest: np.ndarray


# Cached by equality, since scripts tend to build the same lattice again for each run.
@functools.lru_cache(maxsize=4)
def tables_of(space: Space, lanes: int, dtype: DType) -> Tables:
    form, periodic, origin, reach = Form.LINKS, False, 0, 0
    accepted: list[np.ndarray] = []
    if isinstance(space, Lattice):
        moves = Moves.of(space)
        periodic, (reach, origin) = moves.periodic, moves.reach
        form = Form.RING if space.drift is None and _is_ring(moves.all) else Form.MOVES
        origin = origin if periodic or form == Form.MOVES else 0
        offsets, sources = [move[:2] for move in moves.all], np.zeros(0)
        shares, blocked = [move.share for move in moves.all], moves.blocked
        if space.drift is not None:
            accepted = [move.share * moves.accepted_at_target(move) for move in moves.all]
    else:
        links = space.transfer
        offsets, sources, shares, blocked = links.indptr, links.indices, links.data, np.zeros(())
    habitat = np.atleast_2d(space.habitat)
    rows, columns = habitat.shape
    stride = -(-(columns + 2 * origin) // lanes) * lanes

    def padded(fields: list[np.ndarray], fill: float = 0) -> np.ndarray:
        table = np.full((len(fields), rows, stride), fill, dtype)
        for layer, field in zip(table, fields, strict=True):
            layer[:, origin : origin + columns] = field
        return table

    (table,) = padded([np.where(habitat, blocked, NOT_HABITAT)], fill=NOT_HABITAT)
    # Equal rows are stored once. Not on a map, where their number would change the compiled shape.
    differs = np.ones(rows, bool)
    if habitat.all() and not accepted:
        differs[1:] = (table[1:] != table[:-1]).any(axis=1)
    spectrum = space.real_spectrum()
    scales = spectrum.scales if spectrum else None
    if scales is not None and scales[space.habitat].min() < np.finfo(dtype).tiny ** 0.5:
        spectrum = scales = None
    whole = lambda values: np.array(values, np.int32)
    return Tables(
        whole([form, periodic, rows, columns, origin, reach]),
        whole(np.cumsum(differs) - 1),
        whole(offsets),
        whole(sources),
        table[differs],
        np.array(shares, dtype),
        padded(accepted),
        padded([] if scales is None else [scales]),
        np.array(spectrum.lowest if spectrum else np.nan, dtype),
    )


def _is_ring(moves: tuple[Move, ...]) -> bool:
    directions, shares = {move[:2] for move in moves}, {move.share for move in moves}
    return directions == EIGHT_NEIGHBOURS and len(shares) == 1
