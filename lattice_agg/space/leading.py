"""The mode that outlasts all others when dispersal loses migrants."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph, linalg

from lattice_agg.base.errors import AggregationError
from lattice_agg.space import mixing
from lattice_agg.space.base import Space, read_only
from lattice_agg.space.spectrum import Matrix

ROOT_WITHIN, TIE = 2e-14, 1e-9  # relative
SHIFT = 1e-11  # above the root, so that the matrix which is factorised is regular
MOST_ROUNDS, STEPS_PER_ROUND = 60, 15
SMALLEST = 1e-280  # of a vector's largest entry: below it, a cell counts as empty


class Mode(NamedTuple):
    """In each part of a space, T v = tau v and u T = tau u. The mobility changes neither vector."""

    shares: np.ndarray  # v per habitat cell, summing to 1 in each part
    weights: np.ndarray  # u, with u . v = 1: a cell's worth in survivors
    lost: np.ndarray  # 1 - tau per part: the share of emigrants that die, once on the mode
    core: np.ndarray  # the cells that keep the mode going, which all lead to one another


@functools.lru_cache(maxsize=4)
def leading_mode(space: Space) -> Mode:
    transfer, parts = space.transfer, mixing.component_labels(space)
    groups = csgraph.connected_components(transfer, connection="strong")[1]
    links = transfer.tocoo()
    inside = groups[links.row] == groups[links.col]
    within = Matrix((links.data[inside], (links.row[inside], links.col[inside])), links.shape)
    right, roots = _perron(within, groups)
    tau = _largest(roots[groups], parts)[parts]
    core = roots[groups] >= tau * (1 - TIE)
    if (ties := np.bincount(parts[core][np.unique(groups[core], return_index=True)[1]]).max()) > 1:
        raise AggregationError(
            f"Dispersal has no one leading mode: {ties} groups of cells, joined only by one-way "
            "links, keep their migrants equally well. Add return links, or use the complete model."
        )
    if (transfer != transfer.T).nnz:
        left = _spread(Matrix(transfer.T), _perron(Matrix(within.T), groups)[0], tau, core)
        right = _spread(transfer, right, tau, core)
    else:
        left = right
    shares = right / np.bincount(parts, right)[parts]
    overlap = np.bincount(parts, left * shares)
    if not (np.isfinite(overlap) & (overlap > 1e-100 * _largest(left, parts))).all():
        raise _out_of_reach()
    dying = 1 - transfer.sum(axis=0)
    dying[dying < 1e-12] = 0
    weights = np.where(np.bincount(parts, dying)[parts] > 0, left / overlap[parts], 1)
    # A sum of losses keeps the digits that 1 - tau would cancel.
    lost = np.minimum(np.bincount(parts, dying * shares), 1)
    return Mode(*map(read_only, (shares, weights, lost, core)))


def cycle_length(space: Space) -> int:
    """The longest period with which the leading mode's migrants go round, at mobility 1."""
    if not space.loses_migrants:
        return mixing.cycle_length(space)
    mode = leading_mode(space)
    alive = mode.lost[mixing.component_labels(space)] < 1
    return mixing.cycle_length(space, np.flatnonzero(mode.core & alive))


def step_gap(space: Space, mobility: float) -> float:
    """1 - |lambda2| / lambda1 of one step, in the slowest part."""
    if not space.loses_migrants:
        return mixing.step_gap(space, mobility)
    first = 1 - mobility * leading_mode(space).lost
    ratios = np.array(mixing.second_moduli(space, mobility)) / np.where(first > 0, first, 1)
    return max(0.0, 1 - float(ratios.max()))


def slowest_rate(space: Space, mobility: float) -> float:
    """In continuous time: mobility (tau1 - Re tau2), in the slowest part."""
    if not space.loses_migrants:
        return mixing.slowest_rate(space, mobility)
    share = 0.5 if space.real_spectrum() else mixing.SHORT_STEP
    gaps = 1 - share * leading_mode(space).lost - np.array(mixing.second_moduli(space, share))
    mixes = np.bincount(mixing.component_labels(space)) > 1
    return mobility * float(gaps[mixes].min(initial=np.inf)) / share


def _perron(matrix: Matrix, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positive vector and the root of each irreducible block, by Noda's iteration.

    It adds only positive terms, and ends when every cell's own ratio gives the same root.
    """
    vector, before = np.ones(len(groups)), np.inf
    solve: Callable[[np.ndarray], np.ndarray] | None = None
    for _ in range(MOST_ROUNDS):
        ratios, seen = matrix @ vector / vector, vector > SMALLEST
        highest = _largest(np.where(seen, ratios, 0), groups)
        below = np.where(seen, highest[groups] - ratios, 0) / np.maximum(highest[groups], SMALLEST)
        spread = below.max()
        stalled = spread > before / 10
        if spread <= ROOT_WITHIN or (stalled and spread <= 100 * ROOT_WITHIN):
            return np.where(seen, vector, 0), highest
        shift = np.maximum(highest, 1e-100)[groups]
        if stalled:  # plain powers come first: where they do, a factor would be dense
            solve = _solver(shift * (1 + SHIFT), matrix)
        for _ in range(STEPS_PER_ROUND):
            vector = np.abs(solve(vector)) if solve else matrix @ vector + shift / 4 * vector
            if not np.isfinite(vector).all():
                raise _out_of_reach()
            vector = np.maximum(vector / _largest(vector, groups)[groups], SMALLEST * 1e-20)
        before = spread
    raise _out_of_reach()


def _spread(matrix: Matrix, vector: np.ndarray, tau: np.ndarray, core: np.ndarray) -> np.ndarray:
    """From the core to the cells that it feeds."""
    whole = np.where(core, vector, 0)
    if not core.all():
        rest = matrix[~core]
        whole[~core] = np.maximum(_solver(tau[~core], rest[:, ~core])(rest @ whole), 0)
    if not np.isfinite(whole).all():
        raise _out_of_reach()
    return whole


def _solver(diagonal: np.ndarray, matrix: Matrix) -> Callable[[np.ndarray], np.ndarray]:
    """Of diagonal - matrix. It needs no pivots, and without them small entries stay accurate."""
    shifted = scipy.sparse.csc_array(scipy.sparse.diags_array(diagonal) - matrix)
    options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    return linalg.splu(shifted, "MMD_AT_PLUS_A", **options).solve


def _largest(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    largest = np.zeros(labels.max() + 1)
    np.maximum.at(largest, labels, values)
    return largest


def _out_of_reach() -> AggregationError:
    return AggregationError(
        "The leading mode of dispersal cannot be told in floating point: a current or a drift "
        "spreads it over too many decades. Use a shorter space, or the complete model."
    )
