"""Where dispersal alone leads, and how quickly."""

import functools
import math
from collections.abc import Iterable

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph, linalg

from lattice_agg.base.errors import AggregationError, ConvergenceError
from lattice_agg.space.base import Space

DENSE_UP_TO = 400  # cells


@functools.lru_cache(maxsize=4)
def components(space: Space) -> list[np.ndarray]:
    """The habitat cells (numbered in row order) of each part that no migrant enters or leaves."""
    count, labels = csgraph.connected_components(space.transfer, connection="weak")
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.cumsum(np.bincount(labels, minlength=count))[:-1])


def keeps_uniform_state(space: Space) -> bool:
    """Whether equal densities in all cells stay equal under dispersal."""
    return bool(np.allclose(space.transfer.sum(axis=1), 1, rtol=0, atol=1e-12))


def step_matrix(space: Space, mobility: float) -> scipy.sparse.csr_array:
    identity = scipy.sparse.eye_array(space.cells)
    matrix = scipy.sparse.csr_array((1 - mobility) * identity + mobility * space.transfer)
    matrix.eliminate_zeros()
    return matrix


def settled_shares(space: Space) -> np.ndarray:
    """Each habitat cell's share of its component's total, once dispersal has settled."""
    shares, uniform = np.zeros(space.cells), keeps_uniform_state(space)
    for cells in components(space):
        if uniform:
            shares[cells] = 1 / len(cells)
            continue
        sink = cells[_only_sink(space.transfer[cells][:, cells])]
        balance = scipy.sparse.eye_array(len(sink)) - space.transfer[sink][:, sink]
        solution = np.ones(len(sink))
        if len(sink) > 1:
            balance = scipy.sparse.csc_array(balance)
            solution[1:] = linalg.spsolve(balance[1:, 1:], -balance[1:, [0]].toarray().ravel())
        if not np.isfinite(solution).all() or solution.min() < -1e-9 * solution.max():
            raise AggregationError(
                "Dispersal does not settle in floating point: some cells are all but cut off. "
                "Drop the weakest links, or flatten the drift."
            )
        solution = np.maximum(solution, 0)
        shares[sink] = solution / solution.sum()
    return shares


def cycle_length(space: Space) -> int:
    """The longest period with which migrants of mobility 1 go round a component; 1 if none."""
    longest = 1
    for cells in components(space):
        block = space.transfer[cells][:, cells]
        sink = _only_sink(block)
        links = block[sink][:, sink].tocoo()
        if not links.diagonal().any():
            depth = csgraph.shortest_path(links.tocsr(), unweighted=True, indices=0).astype(int)
            longest = max(longest, int(np.gcd.reduce(depth[links.row] + 1 - depth[links.col])))
    return longest


@functools.lru_cache(maxsize=64)
def second_moduli(space: Space, mobility: float) -> tuple[float, ...]:
    """Per component, m2: the factor by which one step shrinks the slowest unevenness."""
    matrix = step_matrix(space, mobility)
    return tuple(_second_modulus(matrix[cells][:, cells]) for cells in components(space))


def slowest_modulus(space: Space, mobilities: Iterable[float]) -> float:
    """m2 of the slowest species in the slowest component."""
    return max(max(second_moduli(space, float(mobility))) for mobility in mobilities)


def mixing_time(m2: float) -> float:
    """The number of steps in which unevenness falls by a factor e."""
    if m2 >= 1 - 1e-13:
        return math.inf
    return -1 / math.log(m2) if m2 > 0 else 0.0


def _only_sink(block: scipy.sparse.csr_array) -> np.ndarray:
    """The cells of the one group that migrants never leave."""
    count, labels = csgraph.connected_components(block, connection="strong")
    links = block.tocoo()
    leaky = labels[links.col][labels[links.col] != labels[links.row]]
    sinks = np.setdiff1d(np.arange(count), leaky)
    if len(sinks) > 1:
        raise AggregationError(
            f"Dispersal does not settle to one distribution: one-way links drain into "
            f"{len(sinks)} separate sinks, so the outcome depends on the start. "
            "Add return links, or study each sink on its own."
        )
    return np.flatnonzero(labels == sinks[0])


def _second_modulus(step: scipy.sparse.csr_array) -> float:
    size = step.shape[0]
    if size == 1:
        return 0.0
    if not (step - scipy.sparse.diags_array(step.diagonal())).count_nonzero():
        return 1.0
    symmetric = abs(step - step.T).max() < 1e-14
    if size <= DENSE_UP_TO or (not symmetric and size <= 5 * DENSE_UP_TO):
        solve = np.linalg.eigvalsh if symmetric else np.linalg.eigvals
        return min(1.0, float(np.sort(np.abs(solve(step.toarray())))[-2]))
    # Squaring folds eigenvalues near -1 onto those near 1, where shift-invert finds both.
    solver = linalg.eigsh if symmetric else linalg.eigs
    try:
        squares = solver(
            scipy.sparse.csc_array(step @ step),
            k=3 if symmetric else 8,
            sigma=1 + 1e-6,
            v0=np.random.default_rng(0).uniform(size=size),
            return_eigenvectors=False,
        )
    except linalg.ArpackError as error:
        raise ConvergenceError(
            "The mixing rate of this space could not be computed. Give the horizon yourself."
        ) from error
    return min(1.0, math.sqrt(np.sort(np.abs(squares))[-2]))
