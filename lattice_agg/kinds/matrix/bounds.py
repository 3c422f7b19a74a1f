"""Rigorous bounds on the error of an aggregated matrix model."""

from __future__ import annotations

import bisect
import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from lattice_agg.base.checks import finite, whole_number
from lattice_agg.base.display import Displayed
from lattice_agg.base.errors import AggregationError, ConvergenceError, InputError
from lattice_agg.base.precision import is_traced
from lattice_agg.base.types import ArrayLike

if TYPE_CHECKING:
    from lattice_agg.kinds.matrix.aggregated import AggregatedMatrix

LONGEST_PERIOD, MOST_STEPS = 10_000, 2**40
LEFT_VECTOR_WITHIN = 1e-11
ESTIMATE = "Use compare for an estimate."


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ErrorBounds(Displayed):
    """What is certain of the complete model at one k. See `error_bounds` of the aggregate.

    Attributes:
        k: fast steps per slow step.
        growth_rate: lambda, that of the aggregated model.
        lower: the complete model's growth rate is at least this.
        upper: and at most this.
        weights: w, of shape (totals,): their reproductive values, the first being 1.
        delta: the most that one generation adds to the weighted error, per weighted individual.
        generations: the time for which the next two hold.
        run_error: the most that w . |complete totals - aggregated totals| can be after
            `generations`. One total is off by at most this over its weight.
        relative_run_error: the same over w . aggregated totals. It holds for every start.
    """

    k: int
    growth_rate: float
    lower: float
    upper: float
    weights: np.ndarray
    delta: float
    generations: int
    run_error: float
    relative_run_error: float


class _Phase:
    """What the bounds share at every k of one phase."""

    def __init__(self, model: AggregatedMatrix, phase: int) -> None:
        self.grown, self.fading = model.U @ model.slow, model.fading
        matrix = self.grown @ model.V @ np.linalg.matrix_power(model.permutation, phase)
        self.rate = float(np.abs(np.linalg.eigvals(matrix)).max())
        where = f" for k = {phase} modulo {model.period}" * (model.period > 1)
        if self.rate == 0:
            raise AggregationError(
                f"Error bounds need a positive growth rate, but the aggregated one is 0{where}. "
                + ESTIMATE
            )
        # Unlike an eigensolver, inverse iteration finds a positive vector of a repeated root.
        shifted, weights = (
            (1 + 1e-9) * np.eye(len(matrix)) - matrix.T / self.rate,
            np.ones(len(matrix)),
        )
        for _ in range(8):
            weights = np.abs(np.linalg.solve(shifted, weights))
            weights = np.maximum(weights / weights.max(), 1e-300)
        misses = np.abs(weights @ matrix / weights - self.rate)
        if not misses.max() <= LEFT_VECTOR_WITHIN * self.rate:
            raise AggregationError(
                f"Error bounds need every total to have a positive reproductive value, but{where} "
                f"{model.names[np.argmin(weights)]} adds nothing to the fastest growing part of "
                f"the population. Leave out such stages, as those past breeding. {ESTIMATE}"
            )
        self.weights = weights / weights[0]
        self.rounding = float(misses.max() + 4 * len(self.fading) * np.spacing(self.rate))
        self.worth = self.weights @ model.U

    def at(self, k: int) -> tuple[float, float, float]:
        """The least and the most that the growth rate can exceed the aggregated one, and delta."""
        # States outside all totals leave no descendants, and so add only eigenvalues 0.
        used = self.worth > 0
        left_out = (self.grown @ np.linalg.matrix_power(self.fading, k))[:, used] / self.worth[used]
        shifts, delta = self.weights @ left_out, (self.weights @ np.abs(left_out)).max()
        least, most = float(shifts.min()), float(shifts.max())
        return least - self.rounding, most + self.rounding, float(delta) + self.rounding

    def relative(self, delta: float, generations: int) -> float:
        with np.errstate(over="ignore"):
            return float(np.expm1(generations * np.log1p(delta / self.rate)))

    def last_miss(self, ks: range, tolerance: float, generations: int | None) -> int:
        """The last of these k at which the bound exceeds the tolerance; 0 if there is none.

        A further period multiplies R by F^d, which keeps w U. Each ratio then becomes a mean of
        the old ones, so within a phase the bounds never widen, and bisection is a proof.
        """

        def holds(k: int) -> bool:
            least, most, delta = self.at(k)
            if generations is None:
                return max(-least, most) <= tolerance
            return self.relative(delta, generations) <= tolerance

        if not holds(ks[-1]):
            raise ConvergenceError(
                f"No k guarantees {tolerance:g}: rounding alone is larger, or the fast process "
                "all but stands still. Give a larger tolerance."
            )
        first = bisect.bisect_left(ks, True, key=holds)
        return ks[first - 1] if first else 0


def error_bounds(model: AggregatedMatrix, generations: int, start: ArrayLike | None) -> ErrorBounds:
    k, generations = _checked_k(model), whole_number("generations", generations, minimum=0)
    given = model.system.state if start is None else start
    if np.min(finite("start", given), initial=0) < 0:
        raise InputError("Error bounds need a start with no negative entry. " + ESTIMATE)
    phase, totals = _Phase(model, model.phase), model.checked_start(start)
    least, most, delta = phase.at(k)
    relative, size = phase.relative(delta, generations), float(phase.weights @ totals)
    with np.errstate(over="ignore", divide="ignore"):
        # (lambda + delta)^t (1 - (1 + delta/lambda)^-t), which neither cancels nor gives 0 * inf.
        share = -np.expm1(-generations * np.log1p(delta / phase.rate))
        error = np.exp(generations * np.log(phase.rate + delta) + np.log(share * size))
    return ErrorBounds(
        k=k,
        growth_rate=phase.rate,
        lower=max(0.0, phase.rate + least),
        upper=phase.rate + most,
        weights=phase.weights,
        delta=delta,
        generations=generations,
        run_error=float(error),
        relative_run_error=relative,
    )


def guaranteed_k(model: AggregatedMatrix, tolerance: float, generations: int | None) -> int:
    _checked_k(model)
    if (value := finite("tolerance", tolerance)).ndim or value < 1e-12:
        raise InputError("tolerance must be one number from 1e-12, or rounding decides the answer.")
    if generations is not None:
        generations = whole_number("generations", generations)
    if (period := model.period) > LONGEST_PERIOD:
        raise InputError(
            f"The fast process has period {period}, which is too many models to bound them all. "
            "Use error_bounds at your own k."
        )
    return 1 + max(
        _Phase(model, k % period).last_miss(range(k, MOST_STEPS, period), float(value), generations)
        for k in range(1, period + 1)
    )


def _checked_k(model: AggregatedMatrix) -> int:
    if is_traced(model):
        raise InputError("Error bounds cannot be traced. Compute them outside jit, vmap and grad.")
    if model.system.k is None:
        raise AggregationError(f"Error bounds need k fast steps, not eps. {ESTIMATE}")
    if model.slow.ndim > 2 or model.fast.ndim > 2:
        raise AggregationError(
            "Error bounds need constant matrices, not seasons, a random environment or a sequence "
            f"of fast matrices. {ESTIMATE}"
        )
    if model.slow.min() < 0:
        raise AggregationError(
            f"Error bounds need a slow matrix with no negative entry. {ESTIMATE}"
        )
    return int(model.system.k)
