"""The second largest eigenvalue modulus of one dispersal step on a connected space.

Most dispersal is reversible, and so symmetric after scaling by the settled density. Its largest
eigenvector is then known, and only the two ends of a real spectrum need to be found.
"""

import contextlib
import warnings
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse import csgraph, linalg

from lattice_agg.base.errors import ConvergenceError
from lattice_agg.space.irreversible import second_of_any

Matrix: TypeAlias = scipy.sparse.csr_array
Solve = Callable[[np.ndarray], np.ndarray]

STACKED_UP_TO, DENSE_UP_TO, TWO_LEVELS_FROM = 32, 400, 40_000  # cells
DENSE_FACTOR_UP_TO, LINKS_OF_A_PLANE = 8000, 30  # with more links per cell, a factor fills in
SHIFT = 1e-12  # keeps the matrix that is factorised regular, yet resolves any gap above rounding
BLOCK_SIDE = 3  # cells of a lattice that become one on the coarse level
QUICK_RESTARTS = 12


def of_small_blocks(step: Matrix, firsts: np.ndarray, size: int) -> np.ndarray:
    """For the equal diagonal blocks that begin at `firsts`, all at once."""
    links = step[(firsts[:, None] + np.arange(size)).ravel()].tocoo()
    block, row = np.divmod(links.row, size)
    stack = np.zeros((len(firsts), size, size))
    stack[block, row, links.col - firsts[block]] = links.data
    return np.sort(np.abs(np.linalg.eigvals(stack)))[:, -2]


def second_modulus(step: Matrix, places: np.ndarray | None) -> float:
    """`places` are the rows and columns of the cells of a large lattice."""
    if step.nnz == np.count_nonzero(step.diagonal()):
        return 1.0
    try:
        if (scaled := symmetrised(step)) is None:
            return second_of_any(step)
        matrix, settled = scaled
        if matrix.shape[0] <= DENSE_UP_TO:
            return float(np.sort(np.abs(np.linalg.eigvalsh(matrix.toarray())))[-2])
        if np.abs(matrix @ settled - settled).max() > 1e-9 * settled.max():
            return second_of_any(matrix)  # migrants are lost, so the top is not known
        return _of_symmetric(matrix, settled, places)
    except linalg.ArpackError as error:
        raise ConvergenceError(
            "The mixing rate of this space could not be computed. Give the horizon yourself."
        ) from error


def symmetrised(step: Matrix) -> tuple[Matrix, np.ndarray] | None:
    """The similar symmetric matrix, and the unit vector of the roots of the settled density.

    None unless flows balance on every link once dispersal has settled.
    """
    if (logs := settled_logs(step, np.zeros(1, int))) is None:
        return None
    roots = np.exp((logs - logs.max()) / 2)
    shares = np.sqrt(step.data) * np.sqrt(Matrix(step.T).data) if logs.any() else step.data
    return Matrix((shares, step.indices, step.indptr), step.shape), roots / np.linalg.norm(roots)


def settled_logs(step: Matrix, roots: np.ndarray) -> np.ndarray | None:
    """The logarithm of the settled density, which is 0 at `roots`, one cell of each component.

    It is added up link by link, so no depth of valley costs accuracy. None as for `symmetrised`.
    """
    size, back = step.shape[0], Matrix(step.T)
    step.sort_indices()
    if not (
        np.array_equal(step.indptr, back.indptr) and np.array_equal(step.indices, back.indices)
    ):
        return None
    logs = np.zeros(size)
    if np.allclose(step.data, back.data, rtol=1e-14, atol=0):
        return logs
    ratios = Matrix((np.log(step.data) - np.log(back.data), step.indices, step.indptr), step.shape)
    options = {"unweighted": True, "min_only": True, "return_predecessors": True}
    depths, parents, _ = csgraph.dijkstra(step, indices=roots, **options)
    cells = np.argsort(depths, kind="stable")[len(roots) :]
    for cell, rise in zip(cells.tolist(), ratios[cells, parents[cells]].tolist(), strict=True):
        logs[cell] = logs[parents[cell]] + rise
    rows = np.repeat(np.arange(size), np.diff(step.indptr))
    return None if np.abs(logs[rows] - logs[step.indices] - ratios.data).max() > 1e-9 else logs


def _of_symmetric(matrix: Matrix, settled: np.ndarray, places: np.ndarray | None) -> float:
    size = len(settled)
    start, identity = np.random.default_rng(0).normal(size=size), scipy.sparse.eye_array(size)
    uneven = lambda vector: vector - settled * (settled @ vector)

    def largest(apply: Solve, tol: float = 1e-11, maxiter: int | None = None) -> float:
        operator = linalg.LinearOperator(matrix.shape, lambda v: uneven(apply(uneven(v))))
        options = {"v0": uneven(start), "tol": tol, "maxiter": maxiter}
        return float(np.abs(linalg.eigsh(operator, 1, return_eigenvectors=False, **options)[0]))

    gap = None if places is None else _gap_on_two_levels(Matrix(identity - matrix), settled, places)
    if places is None:
        # Where it mixes fast, as a random network does, a factor would be dense and is not needed.
        with contextlib.suppress(linalg.ArpackNoConvergence):
            return largest(matrix.dot, maxiter=QUICK_RESTARTS)
    nearest = lambda sign: 1 / largest(_factor((1 + SHIFT) * identity - sign * matrix)) - SHIFT
    gap = nearest(1) if gap is None else gap
    # Moves that swing to and fro give an eigenvalue near -1, which may be the slower one.
    lowest = 1 - largest(lambda v: v - matrix @ v, tol=0.01)
    return 1 - (gap if -lowest + 0.05 < 1 - gap else min(gap, nearest(-1)))


def _factor(matrix: scipy.sparse.sparray) -> Solve:
    """For a symmetric, positive definite matrix."""
    size = matrix.shape[0]
    if size <= DENSE_FACTOR_UP_TO and matrix.nnz > LINKS_OF_A_PLANE * size:
        dense = scipy.linalg.cho_factor(matrix.toarray().T, overwrite_a=True, check_finite=False)
        return lambda vector: scipy.linalg.cho_solve(dense, vector, check_finite=False)
    options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    return linalg.splu(scipy.sparse.csc_array(matrix), "MMD_AT_PLUS_A", **options).solve


def _gap_on_two_levels(laplacian: Matrix, settled: np.ndarray, places: np.ndarray) -> float | None:
    """The least eigenvalue above 0, with only a coarse lattice factorised. None if in doubt."""
    size, squares = len(settled), (places // BLOCK_SIDE) @ [places.max() + 1, 1]
    rows, columns = laplacian.tocoo().coords
    inside = squares[rows] == squares[columns]
    near = scipy.sparse.coo_array((np.ones(inside.sum()), (rows[inside], columns[inside])))
    count, blocks = csgraph.connected_components(near, directed=False)
    del rows, columns, inside, near
    if (diagonal := laplacian.diagonal()).min() <= 0 or settled.min() < 1e-100:
        return None
    relax, lengths = 2 / 3 / diagonal, np.sqrt(np.bincount(blocks, settled**2))
    spread = Matrix((settled / lengths[blocks], blocks, np.arange(size + 1)), (size, count))
    spread = Matrix(spread - scipy.sparse.diags_array(relax) @ (laplacian @ spread))
    coarse = _factor(spread.T @ (laplacian @ spread) + SHIFT * scipy.sparse.eye_array(count))
    uneven = lambda vectors: vectors - np.outer(settled, settled @ vectors)

    def cycle(residuals: np.ndarray) -> np.ndarray:
        guess = relax[:, None] * residuals
        guess += spread @ coarse(spread.T @ uneven(residuals - laplacian @ guess))
        return uneven(guess + relax[:, None] * (residuals - laplacian @ guess))

    # Two vectors, since the slowest modes of a square come as a pair.
    vectors = np.random.default_rng(0).normal(size=(size, 2))
    for _ in range(3):
        vectors = np.linalg.qr(cycle(uneven(vectors)))[0]
    for _ in range(4):
        gap = np.linalg.eigvalsh(vectors.T @ (laplacian @ vectors))[0]
        options = {"M": cycle, "Y": settled[:, None], "largest": False, "maxiter": 12}
        with warnings.catch_warnings(action="ignore"):  # convergence is judged below
            gaps, vectors = linalg.lobpcg(laplacian, vectors, tol=1e-4 * gap, **options)
        slowest, gap = vectors[:, gaps.argmin()], gaps.min()
        if np.linalg.norm(laplacian @ slowest - gap * slowest) < 2e-4 * gap:
            return float(gap)
    return None
