"""The blocks of a linear fast process, and where each block's total settles."""

from collections.abc import Callable
from typing import Any, NoReturn, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.errors import AggregationError
from lattice_agg.base.precision import HIGHEST
from lattice_agg.base.small_solves import solve_each
from lattice_agg.base.tracing import known
from lattice_agg.base.types import Array, ArrayT
from lattice_agg.kinds.linear.classes import Classes, chances, closed_classes
from lattice_agg.kinds.traced import UnknownTotals
from lattice_agg.systems.system import Conserved

CONSERVED_WITHIN = 1e-9
FLOAT32_ROUNDING = 1e-6
USE_FLOAT64 = (
    "The miss is the size of float32 rounding. Write constants in full with numpy.array, as "
    "jax.numpy makes float32 by default."
)


def classes_of_steps(step: np.ndarray) -> Classes:
    """For a matrix that moves individuals once per step."""
    _check_conserves(step, 1, scale=1.0)
    if step.min() < -1e-14:
        raise AggregationError(
            "The fast process does not move individuals: it has a negative share or rate between "
            "two states. Check the signs of its entries."
        )
    return closed_classes(step > 0)


def blocks_of_steps(step: np.ndarray) -> np.ndarray:
    """U, with a row per closed class: each state's chance of ending in it."""
    return chances(classes_of_steps(step), step)


def blocks_of_rates(rates: np.ndarray) -> np.ndarray:
    """The same for a matrix of migration rates."""
    scale = float(np.abs(rates).max()) or 1.0
    _check_conserves(rates, 0, scale)
    # Rounded, so that rates which differ by a factor give the very same chances.
    return blocks_of_steps(np.eye(len(rates)) + rates / (2 * scale)).round(12)


def settled(totals: Array, change: ArrayT) -> ArrayT:
    """V, with change @ V = 0 and U @ V = I. Unlike an eigenvector, a solve has gradients."""
    xp: Any = np if isinstance(change, np.ndarray) else jnp
    if xp is jnp and _has_fixed_chances(totals):
        change = _without_derivative(change)
    totals = xp.asarray(totals, change.dtype)
    scale = xp.abs(change).max(axis=(-2, -1), keepdims=True)
    balance = totals.T @ totals - change / xp.where(scale > 0, scale, 1)
    return solve_each(balance, xp.broadcast_to(totals.T, (*change.shape[:-1], len(totals))))


def _has_fixed_chances(totals: Array) -> bool:
    return isinstance(totals, np.ndarray) and bool((totals % 1).any())


@jax.custom_jvp
def _without_derivative(change: ArrayT) -> ArrayT:
    return change


@_without_derivative.defjvp
def _refuse_derivative(primals: object, tangents: object) -> NoReturn:
    raise UnknownTotals(
        "A transient site drains into several groups of sites, so the totals themselves change "
        "with migration, and have no derivative here. Take finite differences in migration."
    )


def traced_drift_limit(matrix: jax.Array) -> float:
    """A trace may be in float32, whose rounding exceeds the usual limit."""
    return max(CONSERVED_WITHIN, 30 * float(jnp.finfo(matrix.dtype).eps))


def conserves(totals: np.ndarray, change: Array) -> jax.Array:
    """Whether a fast process that has skipped its checks, being traced, keeps these totals."""
    change = jax.lax.stop_gradient(jnp.asarray(change))
    limit = traced_drift_limit(change)
    drift = jnp.matmul(totals, change, precision=HIGHEST)
    return (jnp.abs(drift) <= limit * jnp.maximum(jnp.abs(change).max(), 1)).all()


def known_fast(name: str, matrix: ArrayT) -> np.ndarray:
    """The values of a fast matrix, whose zeros decide which totals there are."""
    if (values := known(matrix)) is None:
        raise UnknownTotals(
            f"The matrix {name} is traced by jit or vmap, so its blocks, and with them the totals, "
            "cannot be known. Aggregate first and trace with_parameters of the aggregated model, "
            "or add up the run's snapshots."
        )
    if values.dtype != np.float32:
        return values
    # Sums that were exact have been rounded. The diagonal takes up what is missing.
    values = values.astype(np.float64)
    sums = values.sum(axis=-2, keepdims=True)
    miss = sums - sums.round()
    rounding = np.abs(miss) < FLOAT32_ROUNDING * np.abs(values).max()
    return values - np.eye(values.shape[-1]) * np.where(rounding, miss, 0) * (values != 0)


class _Reduced(Protocol):
    @property
    def U(self) -> np.ndarray: ...
    @property
    def names(self) -> tuple[str, ...]: ...


def block_totals(aggregate: Callable[[], _Reduced]) -> Conserved | None:
    try:
        reduced = aggregate()
    except AggregationError:  # the system can be simulated all the same
        return None
    if getattr(reduced, "period", 1) > 1 or _has_fixed_chances(reduced.U):
        return None  # no plain sum is conserved, so a run reports each variable
    return Conserved(reduced.names, lambda states: states @ reduced.U.T)


def total_names(totals: np.ndarray, names: tuple[str, ...]) -> tuple[str, ...]:
    """Each row as a readable sum, such as "n1 + n2"."""

    def written(row: np.ndarray) -> str:
        used = np.flatnonzero(row)
        terms = [names[i] if row[i] == 1 else f"{row[i]:.6g} {names[i]}" for i in used]
        if len(terms) > 6:
            terms = [terms[0], "...", terms[-1]]
        return " + ".join(terms).replace("+ -1 ", "- ").replace("+ -", "- ")

    return tuple(map(written, totals))


def _check_conserves(matrix: np.ndarray, target: int, scale: float) -> None:
    misses = lambda axis: np.abs(matrix.sum(axis=axis) - target) > CONSERVED_WITHIN * scale
    if misses(0).any():
        column = int(np.argmax(misses(0)))
        remedy = "Move births and deaths to the slow process."
        if not misses(1).any():
            remedy = "Its rows do, so transpose it: entry [i, j] is the flow from j to i."
        if np.abs(matrix.sum(axis=0) - target).max() < FLOAT32_ROUNDING * scale:
            remedy = USE_FLOAT64
        raise AggregationError(
            f"The fast process does not conserve the totals: column {column} sums to "
            f"{matrix[:, column].sum():.10g}, where every column must sum to {target}. {remedy}"
        )
