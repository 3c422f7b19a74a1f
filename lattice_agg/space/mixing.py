"""Where dispersal alone leads, and how quickly."""

import functools
import math
from collections.abc import Iterable

import numpy as np
import scipy.fft
import scipy.sparse
from scipy.sparse import csgraph

from lattice_agg.base.errors import AggregationError
from lattice_agg.space import spectrum
from lattice_agg.space.base import Space, read_only
from lattice_agg.space.irreversible import settled_density

SHORT_STEP = 1e-3


@functools.lru_cache(maxsize=4)
def component_labels(space: Space) -> np.ndarray:
    """Per habitat cell in row order, the number of its part, which no migrant enters or leaves."""
    return read_only(csgraph.connected_components(space.transfer, connection="weak")[1])


@functools.lru_cache(maxsize=4)
def components(space: Space) -> list[np.ndarray]:
    """The habitat cells of each part."""
    labels = component_labels(space)
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def keeps_uniform_state(space: Space) -> bool:
    """Whether equal densities in all cells stay equal under dispersal."""
    return bool(np.allclose(space.transfer.sum(axis=1), 1, rtol=0, atol=1e-12))


def torus_modes(space: Space) -> np.ndarray | None:
    """Every eigenvalue of `transfer`, the uniform one first, if the space is a plain torus."""
    if not space.is_plain_torus:
        return None
    return scipy.fft.fft2(space.transfer[:, [0]].toarray().reshape(space.shape)).ravel()


def step_matrix(space: Space, mobility: float) -> scipy.sparse.csr_array:
    identity = scipy.sparse.eye_array(space.cells)
    matrix = scipy.sparse.csr_array((1 - mobility) * identity + mobility * space.transfer)
    matrix.eliminate_zeros()
    return matrix


def settled_shares(space: Space) -> np.ndarray:
    """Each habitat cell's share of its component's total, once dispersal has settled."""
    labels = component_labels(space)
    roots = _first_of_each(labels, np.arange(space.cells))
    if (logs := spectrum.settled_logs(space.transfer, roots)) is not None:
        highest = np.zeros(len(roots))
        np.maximum.at(highest, labels, logs)
        solution = np.exp(logs - highest[labels])
    elif space.is_plain_torus:
        solution = np.ones(space.cells)
    else:
        sinks, solution = _sinks(space), np.zeros(space.cells)
        solution[sinks] = settled_density(space.transfer[sinks][:, sinks], labels[sinks])
    return solution / np.bincount(labels, solution)[labels]


def cycle_length(space: Space, sinks: np.ndarray | None = None) -> int:
    """The longest period with which migrants of mobility 1 go round a component; 1 if none.

    `sinks` are the cells where they end, by default those that they never leave.
    """
    sinks = _sinks(space) if sinks is None else sinks
    labels = component_labels(space)[sinks]
    # Where some migrants stay, there is no period.
    restless = np.bincount(labels, space.transfer.diagonal()[sinks])[labels] == 0
    if not restless.any():
        return 1
    labels, links = labels[restless], space.transfer[sinks[restless]][:, sinks[restless]]
    roots = _first_of_each(labels, np.arange(len(labels)))
    depth = csgraph.dijkstra(links, unweighted=True, indices=roots, min_only=True).astype(int)
    rows, columns = links.tocoo().coords
    periods = np.zeros(labels.max() + 1, int)
    np.gcd.at(periods, labels[rows], depth[rows] + 1 - depth[columns])
    return int(periods.max())


@functools.lru_cache(maxsize=64)
def second_moduli(space: Space, mobility: float) -> tuple[float, ...]:
    """Per component, m2: the factor by which one step shrinks the slowest unevenness."""
    parts = components(space)
    if len(parts) == 1 and space.cells > 1 and (modes := torus_modes(space)) is not None:
        return (min(1.0, float(np.abs(1 + mobility * (modes[1:] - 1)).max())),)
    order, sizes = np.concatenate(parts), np.array([len(cells) for cells in parts])
    step = step_matrix(space, mobility)
    step = step[order][:, order] if len(parts) > 1 else step
    moduli, firsts = np.zeros(len(parts)), np.cumsum(sizes) - sizes
    for size in np.unique(sizes[(sizes > 1) & (sizes <= spectrum.STACKED_UP_TO)]):
        moduli[sizes == size] = spectrum.of_small_blocks(step, firsts[sizes == size], size)
    for part in np.flatnonzero(sizes > spectrum.STACKED_UP_TO):
        cells = slice(firsts[part], firsts[part] + sizes[part])
        block = step[cells, cells] if len(parts) > 1 else step
        moduli[part] = spectrum.second_modulus(block, _places(space, parts[part]))
    return tuple(np.minimum(moduli, 1).tolist())


def slowest_modulus(space: Space, mobilities: Iterable[float]) -> float:
    """m2 of the slowest species in the slowest component."""
    return max(max(second_moduli(space, float(mobility))) for mobility in mobilities)


def step_gap(space: Space, mobility: float) -> float:
    return 1 - slowest_modulus(space, [mobility])


def slowest_rate(space: Space, mobility: float) -> float:
    """In continuous time: mobility (1 - Re tau2), from a step short enough to be the flow."""
    share = 0.5 if space.real_spectrum() else SHORT_STEP  # half a step has no negative eigenvalue
    return mobility * step_gap(space, share) / share


def mixing_time(m2: float) -> float:
    """The number of steps in which unevenness falls by a factor e."""
    if m2 >= 1 - 1e-13:
        return math.inf
    return -1 / math.log(m2) if m2 > 0 else 0.0


def _sinks(space: Space) -> np.ndarray:
    """The cells of the one group in each component that migrants never leave."""
    count, groups = csgraph.connected_components(space.transfer, connection="strong")
    targets, sources = (groups[cells] for cells in space.transfer.tocoo().coords)
    is_sink = np.ones(count, bool)
    is_sink[sources[sources != targets]] = False
    cells = np.flatnonzero(is_sink[groups])
    if (most := np.bincount(component_labels(space)[_first_of_each(groups, cells)]).max()) > 1:
        raise AggregationError(
            f"Dispersal does not settle to one distribution: one-way links drain into "
            f"{most} separate sinks, so the outcome depends on the start. "
            "Add return links, or study each sink on its own."
        )
    return cells


def _first_of_each(labels: np.ndarray, cells: np.ndarray) -> np.ndarray:
    return cells[np.unique(labels[cells], return_index=True)[1]]


def _places(space: Space, cells: np.ndarray) -> np.ndarray | None:
    """The row and column of each of these habitat cells, on a lattice."""
    if len(space.shape) != 2 or len(cells) < spectrum.TWO_LEVELS_FROM:
        return None
    return np.argwhere(space.habitat)[cells]
