"""The first Lyapunov coefficient, which tells whether a Hopf point sheds a stable cycle."""

import itertools

import jax
import numpy as np
import scipy.linalg

from lattice_agg.base.types import Array, ArrayLike
from lattice_agg.systems.dynamics import Dynamics
from lattice_agg.systems.system import System

DEGENERATE_BELOW = 1e-10  # of the size of the terms that make up the coefficient


class NormalForm:
    """Kuznetsov's projection formula, with |q| = 1, <p, q> = 1 and the factor 1 / (2 omega)."""

    def __init__(self, dynamics: Dynamics) -> None:
        def derivatives(
            model: System, state: ArrayLike, u: Array, v: Array, w: Array
        ) -> tuple[jax.Array, jax.Array]:
            first = lambda x: jax.jvp(lambda x: dynamics.apply(model, x), (x,), (u,))[1]
            second = lambda x: jax.jvp(first, (x,), (v,))[1]
            return jax.jvp(second, (state,), (w,))

        self._dynamics, self._derivatives = dynamics, jax.jit(derivatives)

    def first_coefficient(self, model: System, state: np.ndarray) -> tuple[float, str]:
        """The coefficient, and "supercritical", "subcritical" or "degenerate"."""
        jacobian = self._dynamics.linearise(state, model)[1]
        values, lefts, rights = scipy.linalg.eig(jacobian, left=True)
        critical = np.argmin(np.where(values.imag > 0, np.abs(values.real), np.inf))
        omega, q = values[critical].imag, rights[:, critical]
        p = lefts[:, critical] / np.vdot(lefts[:, critical], q).conjugate()

        def form(*vectors: np.ndarray) -> np.ndarray:
            """The second or third derivative on complex vectors, from their real parts."""
            total = np.zeros(len(state), complex)
            for parts in itertools.product((0, 1), repeat=len(vectors)):
                real = [
                    (v.real, v.imag)[part].copy() for v, part in zip(vectors, parts, strict=True)
                ]
                both = self._derivatives(model, state, *[*real, real[0]][:3])
                total += 1j ** sum(parts) * np.asarray(both[len(vectors) - 2])
            return total

        mean = np.linalg.solve(jacobian, form(q, q.conj()))
        harmonic = np.linalg.solve(2j * omega * np.eye(len(state)) - jacobian, form(q, q))
        terms = [form(q, q, q.conj()), -2 * form(q, mean), form(q.conj(), harmonic)]
        parts = np.array([np.vdot(p, term) for term in terms]) / (2 * omega)
        coefficient = float(parts.sum().real)
        if abs(coefficient) <= DEGENERATE_BELOW * np.abs(parts).sum():
            return coefficient, "degenerate"
        return coefficient, "supercritical" if coefficient < 0 else "subcritical"
