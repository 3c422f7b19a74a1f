"""What a delay equation and its aggregate share."""

from __future__ import annotations

import abc
from typing import TYPE_CHECKING, ClassVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.errors import ConvergenceError
from lattice_agg.base.tracing import depends_on_tracers, nan_unless
from lattice_agg.base.types import DType
from lattice_agg.kinds.delay.simulation import simulate_delay
from lattice_agg.kinds.delay.traced import simulate_traced
from lattice_agg.kinds.linear.blocks import conserves
from lattice_agg.kinds.linear.roots import singular_point
from lattice_agg.systems.system import System

if TYPE_CHECKING:
    from lattice_agg.kinds.delay.system import SlowFastDelay

COLLOCATION_POINTS = (24, 48, 96, 192)


class DelayModel(System):
    """x' = L x + the sum of B x(t - r)."""

    if TYPE_CHECKING:

        @property
        def delays(self) -> np.ndarray: ...

    continuous = True
    linear: ClassVar[bool] = True

    simulate = simulate_delay
    simulate_traced = simulate_traced

    @abc.abstractmethod
    def coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        """L, and a B per delay."""

    @abc.abstractmethod
    def by_site(self) -> tuple[SlowFastDelay, np.ndarray, np.ndarray]:
        """The complete model, and the matrices from its state to this one's and back."""

    def program(self, dtype: DType) -> object:
        return None

    def growth_figures(self) -> dict[str, float]:
        return {"growth_rate": self.growth_rate()}

    def growth_rate(self) -> float:
        """The exponent of long-run growth: the real part of the rightmost characteristic root."""
        if depends_on_tracers(self):
            return cast(float, self._traced_growth_rate())
        return float(_rightmost_root(*self.coefficients(), self.delays).real)

    def _traced_growth_rate(self) -> jax.Array:
        def characteristic(z: jax.Array) -> jax.Array:
            return now + jnp.tensordot(jnp.exp(-z * self.delays), delayed, 1) - z * np.eye(len(now))

        with jax.default_matmul_precision("highest"):
            now, delayed = self.coefficients()
            rate = singular_point(characteristic, _rightmost_root, now, delayed, self.delays).real
        complete, totals, _ = self.by_site()
        return nan_unless(not self.aggregated or conserves(totals, complete.migration), rate)


def _rightmost_root(now: np.ndarray, delayed: np.ndarray, delays: np.ndarray) -> complex:
    previous = np.inf
    for points in COLLOCATION_POINTS:
        roots = np.linalg.eigvals(_shift_generator(now, delayed, delays, points))
        root = _polished(roots[np.argmax(roots.real)], now, delayed, delays)
        if abs(root.real - previous) <= 1e-7 * (1 + abs(root)):
            return root
        previous = root.real
    raise ConvergenceError(
        "The rightmost root did not settle: the delays span too many oscillations. "
        "Estimate the growth from a simulation."
    )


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
