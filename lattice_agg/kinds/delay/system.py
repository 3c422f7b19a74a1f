"""Linear delay equations with fast migration."""

import abc
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import equinox as eqx
import numpy as np

from lattice_agg.base.checks import finite
from lattice_agg.base.errors import ConvergenceError, InputError
from lattice_agg.base.module import Module
from lattice_agg.systems.arguments import (
    AS_EPS,
    checked_eps,
    square,
    variable_names,
    vector,
    warn_unless_conserving,
)
from lattice_agg.systems.parameters import NOT_A_PARAMETER

COLLOCATION_POINTS = (24, 48, 96, 192)


class DelayModel(Module):
    """x' = L x + the sum of B x(t - r)."""

    delays: eqx.AbstractVar[Any]
    names: eqx.AbstractVar[tuple[str, ...]]

    continuous: ClassVar[bool] = True

    @abc.abstractmethod
    def coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        """L, and a B per delay."""

    def growth_rate(self) -> float:
        """The exponent of long-run growth: the real part of the rightmost characteristic root."""
        now, delayed = self.coefficients()
        previous = np.inf
        for points in COLLOCATION_POINTS:
            roots = np.linalg.eigvals(_shift_generator(now, delayed, self.delays, points))
            root = _polished(roots[np.argmax(roots.real)], now, delayed, self.delays)
            if abs(root.real - previous) <= 1e-7 * (1 + abs(root)):
                return float(root.real)
            previous = root.real
        raise ConvergenceError(
            "The rightmost root did not settle: the delays span too many oscillations. "
            "Estimate the growth from a simulation."
        )


class SlowFastDelay(DelayModel):
    """x' = migration @ x / eps + instant @ x + the sum of B @ x(t - r).

    Args:
        migration: entry [i, j] is the rate from site j to site i. Its columns sum to 0.
        instant: the slow terms without delay.
        delayed: {r: B} for each delay r.
        eps: the ratio of the two time scales.
        state: the default, constant history of simulations; ones otherwise.
        names: one per variable.
    """

    migration: Any
    instant: Any
    delays: Any
    delayed: Any
    eps: float = eqx.field(metadata=AS_EPS)
    state: Any = eqx.field(metadata=NOT_A_PARAMETER)
    names: tuple[str, ...] = eqx.field(static=True)

    def __init__(
        self,
        migration: Any,
        instant: Any,
        delayed: Mapping[float, Any],
        eps: float = 0.1,
        *,
        state: Any = None,
        names: Sequence[str] | None = None,
    ) -> None:
        self.migration = square("migration", migration)
        warn_unless_conserving(self.migration)
        size = len(self.migration)
        self.instant, self.eps = square("instant", instant, size), checked_eps(eps)
        if not isinstance(delayed, Mapping) or not delayed:
            raise InputError("delayed must give a matrix for each delay, as in {1.5: B}.")
        self.delays = finite("Each delay", list(delayed), minimum=0)
        if not self.delays.all():
            raise InputError("Each delay must be above 0. Add terms without delay to instant.")
        self.delayed = np.stack([square(f"delayed[{r}]", B, size) for r, B in delayed.items()])
        self.state, self.names = vector("state", state, size), variable_names(names, size)

    def coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        return self.migration / self.eps + self.instant, self.delayed


def _shift_generator(
    now: np.ndarray, delayed: np.ndarray, delays: np.ndarray, points: int
) -> np.ndarray:
    """The equation as an ODE for the history at Chebyshev points; its spectrum nears the roots."""
    chebyshev = np.polynomial.chebyshev
    nodes = np.cos(np.pi * np.arange(points + 1) / points)  # 1 is now; -1 the longest delay ago
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, points))
    slopes = chebyshev.chebvander(nodes, points - 1) @ chebyshev.chebder(to_series)
    generator = np.kron(slopes * 2 / delays.max(), np.eye(len(now)))
    at_delays = chebyshev.chebvander(1 - 2 * delays / delays.max(), points) @ to_series
    generator[: len(now)] = np.einsum("dp,dab->apb", at_delays, delayed).reshape(len(now), -1)
    generator[: len(now), : len(now)] += now
    return generator


def _polished(root: complex, now: np.ndarray, delayed: np.ndarray, delays: np.ndarray) -> complex:
    """Secant steps towards a z that is an eigenvalue of L + the sum of B exp(-z r)."""

    def mismatch(z: complex) -> complex:
        gaps = np.linalg.eigvals(now + np.tensordot(np.exp(-z * delays), delayed, 1)) - z
        return gaps[np.argmin(np.abs(gaps))]

    step = 1e-6 * (1 + abs(root))
    for _ in range(3):
        root -= mismatch(root) * step / (mismatch(root + step) - mismatch(root))
    return root
