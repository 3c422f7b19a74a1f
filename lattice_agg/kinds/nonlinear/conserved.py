"""Find, or check, the totals that a nonlinear fast process conserves."""

from fractions import Fraction

import jax
import numpy as np
import scipy.linalg
import scipy.optimize

from lattice_agg.base.errors import AggregationError, InputError, one_line
from lattice_agg.base.types import StateFunction
from lattice_agg.kinds.linear.blocks import FLOAT32_ROUNDING, USE_FLOAT64
from lattice_agg.kinds.nonlinear.parts import Parts
from lattice_agg.systems.local import evaluate
from lattice_agg.systems.system import jit_by_identity

TOLERANCE = 1e-9
MOST_SPARE = 350  # samples beyond the one per variable that fixes the rank


def interior(state: np.ndarray) -> np.ndarray:
    """The state with its zeros lifted, since a face of zeros can trap the fast process."""
    return np.where(state == 0, 0.01 * (np.abs(state).max() or 100), state)


def find_totals(system: Parts) -> np.ndarray:
    """U such that U @ fast change = 0 everywhere; non-negative and sparse where possible."""
    changes = _samples(system)[1]
    size = np.abs(changes).max(axis=0)
    size[size == 0] = 1
    strengths, directions = _weak_directions(changes / size)
    basis = directions[strengths <= TOLERANCE * strengths[0]] / size
    if np.sum(strengths <= FLOAT32_ROUNDING * strengths[0]) > len(basis):
        raise AggregationError(f"The fast process does not quite conserve a total. {USE_FLOAT64}")
    if not len(basis):
        raise AggregationError(
            "The fast process does not conserve any linear total. If it conserves a nonlinear "
            "one, pass it as totals=; otherwise move births and deaths to the slow process. If you "
            "gave the parts by position, check their order: fast= and slow= leave no doubt."
        )
    basis = _echelon(basis)
    # Sums of separate variables cannot be bettered, and the search is slow if they are many.
    separate = basis.min() >= 0 and np.count_nonzero(basis, axis=0).max() == 1
    chosen: list[np.ndarray] = list(basis) if separate else []
    for row in () if separate else [*sorted(_non_negative(basis), key=np.count_nonzero), *basis]:
        if np.linalg.matrix_rank(np.array([*chosen, row]), tol=1e-7) > len(chosen):
            chosen.append(row)
    chosen.sort(key=lambda row: np.flatnonzero(row).tolist())
    return np.array([tidied(row) for row in chosen])


def check_totals(system: Parts, totals: StateFunction) -> int:
    """Refuse totals that the fast process changes, or that repeat one another. Returns how many."""
    drift, size, slopes = _drift(system, totals)
    if (changed := (np.abs(drift) > TOLERANCE * size).any(axis=0)).any():
        if (np.abs(drift) <= FLOAT32_ROUNDING * size).all():
            raise AggregationError(
                f"The fast process does not quite conserve the totals. {USE_FLOAT64}"
            )
        raise AggregationError(
            f"The fast process does not conserve total {int(np.argmax(changed))} (counting from "
            "0). Correct the totals, or leave them out to have them found."
        )
    if np.linalg.matrix_rank(slopes[0]) < slopes.shape[1]:
        raise AggregationError(
            "The totals are not independent. Drop those that follow from others."
        )
    return slopes.shape[1]


def largest_drift(system: Parts, totals: StateFunction) -> float:
    """The most that the fast process changes a total at sample states, relative to its terms."""
    drift, size, _ = _drift(system, totals)
    return float((np.abs(drift) / np.where(size > 0, size, 1)).max())


def _drift(system: Parts, totals: StateFunction) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At sample states: the change of each total, the size of its terms, and its gradient."""
    states, changes = _samples(system)
    measure = lambda state: evaluate(totals, state)
    try:
        slopes = np.asarray(jax.jit(jax.vmap(jax.jacfwd(measure)))(states))
    except Exception as error:
        raise InputError(f"totals raised {one_line(error)}. It must be a JAX function.") from error
    if system.continuous:
        drift = np.einsum("stv,sv->st", slopes, changes)
        size = np.einsum("stv,sv->st", np.abs(slopes), np.abs(changes)).max(axis=0)
    else:
        drift = np.asarray(jax.vmap(measure)(states + changes) - jax.vmap(measure)(states))
        size = np.einsum("stv,sv->st", np.abs(slopes), np.abs(states))
    return drift, size, slopes


def still_conserved(system: Parts, totals: np.ndarray) -> bool:
    """A quick test of linear totals that were found at other parameter values."""
    changes = _samples(system)[1]
    size = (np.abs(changes) @ np.abs(totals).T).max(axis=0)
    return bool((np.abs(changes @ totals.T) <= FLOAT32_ROUNDING * size).all())


def sample_states(state: np.ndarray) -> np.ndarray:
    size = len(state)
    count = size + min(7 * size, MOST_SPARE) + 32
    return interior(state) * np.exp(np.random.default_rng(0).normal(0, 0.7, (count, size)))


def _samples(system: Parts) -> tuple[np.ndarray, np.ndarray]:
    """Random states round the system's own, and what the fast process does to each."""
    size, states = len(system.state), sample_states(system.state)
    changes = np.array(_fast_changes(system, states))
    if not system.continuous:  # F(x) - x leaves rounding where F changes nothing
        changes[np.abs(changes) < 1e-14 * np.abs(states)] = 0
    defined = np.isfinite(changes).all(axis=1)
    if defined.sum() <= size:
        raise InputError("The fast process is not finite near state. Give a typical state.")
    return states[defined], changes[defined]


@jit_by_identity
def _fast_changes(system: Parts, states: jax.Array) -> jax.Array:
    return jax.vmap(system.fast_change)(states)


def _weak_directions(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Singular values and right vectors. Those of R are the same, and spare the tall left ones."""
    triangle = scipy.linalg.qr(samples, mode="r")[0][: samples.shape[1]]
    return scipy.linalg.svd(triangle)[1:]


def _echelon(basis: np.ndarray) -> np.ndarray:
    """The same span, with an identity matrix in the best-conditioned columns."""
    pivots = scipy.linalg.qr(basis, pivoting=True, mode="r")[1][: len(basis)]
    reduced = np.linalg.solve(basis[:, np.sort(pivots)], basis)
    return np.where(np.abs(reduced) < TOLERANCE, 0, reduced)


def _non_negative(basis: np.ndarray) -> list[np.ndarray]:
    """For each variable, the lightest non-negative combination that contains it, if any."""
    found = []
    for column in basis.T[np.sort(np.unique(basis.T.round(9), axis=0, return_index=True)[1])]:
        best = scipy.optimize.linprog(
            basis.sum(axis=1), -basis.T, np.zeros(basis.shape[1]), [column], [1], (None, None)
        )
        if best.success:
            row = best.x @ basis
            found.append(np.where(np.abs(row) < TOLERANCE, 0, row))
    return found


def tidied(row: np.ndarray) -> np.ndarray:
    """Scaled so that the smallest weight is 1, with rounding cleaned off simple fractions."""
    row = row / np.abs(row[row != 0]).min()
    weights, places = np.unique(row, return_inverse=True)
    simple = np.array([float(Fraction(w).limit_denominator(1000)) for w in weights])[places]
    return np.where(np.abs(simple - row) < 1e-10 * np.abs(row), simple, row)
