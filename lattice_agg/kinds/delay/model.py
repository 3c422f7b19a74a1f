"""What a delay equation and its aggregate share."""

from __future__ import annotations

import abc
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.errors import ConvergenceError, InputError
from lattice_agg.base.identity import reaches_tracer
from lattice_agg.base.tracing import depends_on_tracers, eagerly, nan_unless
from lattice_agg.base.types import DType, Settings
from lattice_agg.kinds.delay.kernel import NEGLIGIBLE, share_cut_off
from lattice_agg.kinds.delay.pieces import Pieces, gauss, refined
from lattice_agg.kinds.delay.roots import kernel_root, rightmost_root
from lattice_agg.kinds.delay.simulation import simulate_delay
from lattice_agg.kinds.delay.traced import simulate_traced
from lattice_agg.kinds.linear.blocks import conserves
from lattice_agg.kinds.linear.roots import singular_point
from lattice_agg.systems.describe import name_of
from lattice_agg.systems.system import System

if TYPE_CHECKING:
    from lattice_agg.kinds.delay.system import SlowFastDelay

QUADRATURE_WITHIN, QUADRATURES = 1e-9, 8
TRACED_PANELS = 256


class DelayModel(System):
    """x' = L x + the sum of B x(t - r) + the integral of B(s) x(t - s)."""

    if TYPE_CHECKING:

        @property
        def delays(self) -> np.ndarray: ...

    continuous = True
    linear: ClassVar[bool] = True

    simulate = simulate_delay
    simulate_traced = simulate_traced

    @abc.abstractmethod
    def coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        """L, and a B per point delay."""

    @abc.abstractmethod
    def by_site(self) -> tuple[SlowFastDelay, np.ndarray, np.ndarray]:
        """The complete model, and the matrices from its state to this one's and back."""

    def program(self, dtype: DType) -> object:
        """A kernel may be plain Python, which cannot be traced."""
        return self.by_site()[0].kernel

    def describe(self) -> Settings:
        kernel = self.by_site()[0].kernel
        return super().describe() | ({} if kernel is None else {"delay_kernel": name_of(kernel)})

    def growth_figures(self) -> dict[str, float]:
        return {"growth_rate": self.growth_rate()}

    def growth_rate(self) -> float:
        """The exponent of long-run growth: the real part of the rightmost characteristic root."""
        kernel = self.by_site()[0].kernel
        if depends_on_tracers(self):
            return cast(float, self._traced_growth_rate())
        if kernel is None:
            return float(rightmost_root(*self.coefficients(), self.delays).real)
        return self._kernel_growth_rate()

    def _as_points(self, pieces: Pieces, edges: np.ndarray) -> tuple[np.ndarray, ...]:
        """L, the matrices and the delays, with the kernel as a point delay at each Gauss node."""
        (complete, to_state, to_sites), (now, delayed) = self.by_site(), self.coefficients()
        delays, weights = gauss(edges)
        terms = (weights[:, None] * pieces(delays)).reshape(len(delays), len(to_sites), -1)
        xp = jnp if depends_on_tracers(self) else np
        delayed = xp.concatenate([delayed, to_state @ terms @ to_sites])
        return now, delayed, xp.concatenate([complete.points()[0], delays])

    def _kernel_growth_rate(self) -> float:
        complete = self.by_site()[0]
        pieces, previous = complete.pieces(), np.inf
        for halvings in range(QUADRATURES):
            edges = refined(pieces.edges, pieces.edges[-1] / 2 ** (4 + halvings))
            now, delayed, delays = self._as_points(pieces, edges)
            root = kernel_root(now, delayed, delays)
            # Rounding in the fast terms limits the digits of any root.
            within = QUADRATURE_WITHIN * (abs(root) + 1 / edges[-1]) + 1e-14 * np.abs(now).max()
            if abs(root.real - previous) <= within:
                break
            previous = root.real
        else:
            raise ConvergenceError(
                "The growth rate did not settle as the kernel's quadrature was refined. "
                "Lower max_delay, or estimate the growth from a simulation."
            )
        assert complete.kernel is not None and complete.max_delay is not None
        shares = [
            share_cut_off(complete.kernel, pieces, complete.max_delay, z) for z in (0, root.real)
        ]
        if shares[1] > NEGLIGIBLE >= shares[0]:  # otherwise the model has said so already
            warnings.warn(
                f"At the growth rate {root.real:.6g} the distant past counts for more, and "
                f"max_delay cuts off at least {100 * shares[1]:.2g}% of the kernel's effect. "
                "Raise max_delay, and see if the rate changes.",
                stacklevel=3,
            )
        return float(root.real)

    def _traced_growth_rate(self) -> jax.Array:
        def characteristic(z: jax.Array) -> jax.Array:
            return now + jnp.tensordot(jnp.exp(-z * delays), delayed, 1) - z * np.eye(len(now))

        complete, totals, _ = self.by_site()
        if reaches_tracer(complete.kernel, complete.max_delay):
            raise InputError(
                "A kernel and max_delay cannot be traced by jit, vmap or grad, as the kernel's "
                "jumps are found from its values. Take finite differences in their parameters."
            )
        with jax.default_matmul_precision("highest"):
            (now, delayed), delays = self.coefficients(), self.delays
            find: Callable[..., complex] = rightmost_root
            resolved: jax.Array | bool = True
            if complete.kernel is not None:
                with eagerly():
                    pieces = complete.pieces()
                edges, find = refined(pieces.edges, pieces.edges[-1] / TRACED_PANELS), kernel_root
                now, delayed, delays = self._as_points(pieces, edges)
            root = singular_point(characteristic, find, now, delayed, delays)
            if complete.kernel is not None:  # the quadrature cannot be refined afterwards
                resolved = jnp.abs(root) * np.diff(edges).max() < 4
        kept = not self.aggregated or conserves(totals, complete.migration)
        return nan_unless(kept & resolved, root.real)
