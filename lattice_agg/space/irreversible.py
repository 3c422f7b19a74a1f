"""Dispersal whose flows need not balance on each link: a wind, one-way links, or losses."""

import math
import warnings

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph, linalg

from lattice_agg.base.errors import AggregationError

DENSE_UP_TO = 2000  # cells
MOST_WORK = 3e10  # links times steps, for the powers of a step
STEPS_PER_MIXING_TIME = 8  # about what Arnoldi's method then takes
LARGEST_ERROR = 1e-7  # of a settled share


def second_of_any(step: scipy.sparse.csr_array) -> float:
    """Groups of cells that migrants never return to each have eigenvalues of their own."""
    _, groups = csgraph.connected_components(step, connection="strong")
    sizes = np.bincount(groups)
    moduli = np.abs(step.diagonal()[sizes[groups] == 1]).tolist()
    for cells in np.split(np.argsort(groups, kind="stable"), np.cumsum(sizes)[:-1]):
        if len(cells) > 1:
            moduli += _largest_moduli(step[cells][:, cells]).tolist()
    return float(sorted(moduli)[-2])


def _largest_moduli(step: scipy.sparse.csr_array) -> np.ndarray:
    size, symmetric = step.shape[0], abs(step - step.T).max() < 1e-14
    if size <= DENSE_UP_TO // (5 if symmetric else 1):
        return np.abs(np.linalg.eigvals(step.toarray()))
    options = {"v0": np.random.default_rng(0).uniform(size=size), "return_eigenvectors": False}

    def near_one(count: int) -> np.ndarray:
        # Squaring folds eigenvalues near -1 onto those near 1, where shift-invert finds both.
        solve, square = linalg.eigsh if symmetric else linalg.eigs, step @ step
        return np.sort(np.abs(solve(square.tocsc(), count, sigma=1 + 1e-9, **options))) ** 0.5

    moduli = near_one(3 if symmetric else 8)
    if symmetric or not (gap := math.log(moduli[-1] / moduli[-2])) > 1e-13:
        return moduli
    # A wave that travels with the wind is far from 1, and may yet be the slowest to fade.
    if STEPS_PER_MIXING_TIME / gap * (step.nnz + 10_000) > MOST_WORK:
        warnings.warn(
            "This space mixes too slowly for every travelling wave to be checked, so its mixing "
            "time is a lower bound.",
            stacklevel=2,
        )
        return near_one(64)
    steps, scaled = math.ceil(0.25 / gap), step / moduli[-1]

    def power(vector: np.ndarray) -> np.ndarray:
        for _ in range(steps):
            vector = scaled @ vector
        return vector

    operator = linalg.LinearOperator(step.shape, power, dtype=float)
    found = linalg.eigs(operator, 3, ncv=24, tol=1e-9, maxiter=50, **options)
    return moduli[-1] * np.abs(found) ** (1 / steps)


def settled_density(transfer: scipy.sparse.csr_array, labels: np.ndarray) -> np.ndarray:
    """Up to a factor for each label, which marks a group whose cells all lead to one another."""
    size = len(labels)
    balance = scipy.sparse.csc_array(scipy.sparse.eye_array(size) - transfer)
    # With the fullest cell of each group held at 1, a single solve serves them all.
    rough = linalg.spsolve(balance + 1e-10 * scipy.sparse.eye_array(size), np.ones(size))
    order = np.argsort(-np.atleast_1d(rough), kind="stable")
    free = np.delete(order, np.unique(labels[order], return_index=True)[1])
    density = np.ones(size)
    density[free] = 0
    if not len(free):
        return density
    try:
        factor = linalg.splu(balance[free][:, free])
        # Rounding grows with the steps that a migrant needs to reach the held cell.
        journeys = factor.solve(np.ones(len(free)), trans="T")
    except RuntimeError:
        journeys = np.full(1, np.inf)
    if not (journeys.min() > 0 and journeys.max() * np.finfo(float).eps < LARGEST_ERROR):
        raise AggregationError(
            "Dispersal does not settle in floating point: some cells are all but cut off, so their "
            "share cannot be told. Drop the weakest links, or flatten the drift."
        )
    density[free] = np.maximum(0, factor.solve(transfer[free] @ density))
    return density
