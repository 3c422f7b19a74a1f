"""Equilibria and eigenvalues of an ODE in every cell, from its sparse Jacobian.

Fast dispersal makes it stiff, and there iterations on Jacobian-vector products stall.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse
from scipy.sparse import linalg

from lattice_agg.base.errors import ConvergenceError, InputError
from lattice_agg.kinds.metapopulation.stiff import CellFlow, fastest_rate
from lattice_agg.systems.dynamics import Dynamics
from lattice_agg.systems.spatial import SpatialSystem

DENSE_UP_TO = 600  # densities
NEWTON_STEPS, RELAXING_STEPS = 50, 80
# Pade's approximation to exp(z) of order 5, which vanishes far to the left.
ABOVE, BELOW = np.poly1d([1 / 20, 2 / 5, 1]), np.poly1d([-1 / 60, 3 / 20, -3 / 5, 1])


class SparseFlow:
    """It answers as a `Linearisation` does. Cells outside the habitat have no eigenvalues."""

    def __init__(self, system: SpatialSystem, conserves: bool = False) -> None:
        self.dynamics = Dynamics(system)
        self._system, self._flow, self._conserves = system, CellFlow(system), conserves
        self._inside = np.broadcast_to(system.space.habitat, system.state_shape).ravel()

    def leading(self, state: np.ndarray, count: int) -> np.ndarray:
        densities = state[self._inside]
        if not np.isfinite(self._slope(state)).all():
            raise InputError("The slope or a mobility is not defined at this state. Move off it.")
        local, moves = self._flow.jacobians(0.0, densities)
        if len(densities) <= max(DENSE_UP_TO, 4 * count):
            values = np.linalg.eigvals((local + moves).toarray())
        else:
            values = _rightmost(local + moves, count, self._reach(local, moves))
        return self.dynamics.by_instability(values)[:count]

    @np.errstate(all="ignore")
    def relaxed(self, state: np.ndarray) -> np.ndarray:
        """Ever longer implicit steps, which reach a stable equilibrium from afar."""
        densities = state[self._inside]
        for number in range(RELAXING_STEPS):
            local, moves = self._flow.jacobians(0.0, densities)
            pace = 2 * (fastest_rate(local) or 1) * 0.93**number
            if (solve := _factor(local + moves, pace)) is None:
                break
            after = densities + solve(self._flow.slope(0.0, densities))
            densities = after if self._system.signed else np.maximum(after, densities / 10)
        return self._whole(densities)

    @np.errstate(all="ignore")
    def equilibrium(self, guess: np.ndarray) -> np.ndarray | None:
        """Damped Newton steps. None if they do not converge."""
        densities = guess.ravel()[self._inside]
        by_species = lambda flat: np.abs(flat).reshape(self._flow.shape).max(axis=1)
        for _ in range(NEWTON_STEPS):
            if not (slope := self._flow.slope(0.0, densities)).any():
                return self._whole(densities)
            local, moves = self._flow.jacobians(0.0, densities)
            # A long implicit step keeps the conserved totals, where Newton's own has no inverse.
            rate = (fastest_rate(local) or 1) * (1e-4 if self._conserves else 1)
            if (solve := _factor(local + moves, rate * self._conserves)) is None:
                return None
            move, sizes = solve(slope), by_species(densities)
            sizes = np.maximum(sizes, 1e-12 * np.abs(guess).max())
            if (by_species(move) <= max(1e-9, 1e-15 * fastest_rate(moves) / rate) * sizes).all():
                state = self._whole(densities + move)
                return state if np.isfinite(self._slope(state)).all() else None
            # The slope itself is no measure of progress, as dispersal swamps it.
            for share in 0.5 ** np.arange(12):
                left = solve(self._flow.slope(0.0, densities + share * move))
                if np.linalg.norm(left) < (1 - share / 100) * np.linalg.norm(move):
                    break
            else:
                return None
            densities = densities + share * move
        return None

    def _slope(self, state: np.ndarray) -> np.ndarray:
        """By the system's own call, which also checks the range of a mobility."""
        if self._system.leaving is None:
            return self._flow.slope(0.0, state[self._inside])
        return np.asarray(self._system(state.reshape(self._system.state_shape)))

    def _whole(self, densities: np.ndarray) -> np.ndarray:
        state = np.zeros(len(self._inside))
        state[self._inside] = densities
        return state

    def _reach(self, local: scipy.sparse.csr_array, moves: scipy.sparse.csr_array) -> float:
        """A bound on the modulus of any eigenvalue that may lead."""
        own, moving = fastest_rate(local), fastest_rate(moves)
        if self._system.leaving or not own:
            return own + moving or 1
        if all(space.real_spectrum() for space in self._system.spaces):
            return own
        return own + min(moving, 2 * np.sqrt(own * moving))  # a current carries waves along


def _factor(
    jacobian: scipy.sparse.csr_array, shift: complex
) -> Callable[[np.ndarray], np.ndarray] | None:
    """Solves with shift I - jacobian; None if that is singular."""
    matrix = scipy.sparse.csc_array(shift * scipy.sparse.eye_array(jacobian.shape[0]) - jacobian)
    options = {"diag_pivot_thresh": 0.01, "options": {"SymmetricMode": True}}
    try:
        return linalg.splu(matrix, "MMD_AT_PLUS_A", **options).solve
    except RuntimeError:
        return None


def _rightmost(jacobian: scipy.sparse.csr_array, count: int, reach: float) -> np.ndarray:
    """They are the largest of exp(jacobian / reach), however far left the others lie."""
    pair, real = sorted((p for p in BELOW.roots if p.imag >= 0), key=lambda pole: -pole.imag)
    weight = lambda pole: -ABOVE(pole) / BELOW.deriv()(pole)
    first, second = _factor(jacobian / reach, real.real), _factor(jacobian / reach, pair)
    failure = ConvergenceError(
        "The leading eigenvalues did not converge: too many lie close together. Ask for another "
        "count, or use a smaller space."
    )
    if first is None or second is None:
        raise failure
    step = lambda v: (weight(real) * first(v) + 2 * weight(pair) * second(v + 0j)).real
    size = jacobian.shape[0]
    try:
        vectors = linalg.eigs(
            linalg.LinearOperator(jacobian.shape, step, dtype=float),
            count + 2,
            v0=np.random.default_rng(0).normal(size=size),
            ncv=min(size, max(80, 4 * count)),
            tol=1e-11,
            maxiter=300,
        )[1]
    except linalg.ArpackError as error:
        raise failure from error
    return np.einsum("ij,ij->j", vectors.conj(), jacobian @ vectors) / (abs(vectors) ** 2).sum(0)
