"""Eigenvalues and equilibria of large models, from Jacobian-vector products alone."""

from collections.abc import Iterable
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from scipy.sparse import linalg

from lattice_agg.analysis.equilibria import find_equilibria
from lattice_agg.analysis.level import held
from lattice_agg.analysis.sparse_flow import SparseFlow
from lattice_agg.base.checks import finite, whole_number
from lattice_agg.base.display import tuple_html, tuple_repr
from lattice_agg.base.errors import ConvergenceError, InputError
from lattice_agg.base.precision import driver
from lattice_agg.base.types import ArrayLike
from lattice_agg.kinds.plain import Model, dynamics_of, whole
from lattice_agg.systems.dynamics import Dynamics
from lattice_agg.systems.occasion import refuse_unsteady
from lattice_agg.systems.system import System
from lattice_agg.verbs.aggregate import aggregate

DENSE_UP_TO = 400  # variables
NEWTON_STEPS = 50
HALF_STEPS = 1000


class Linearisation:
    """A model's `change` and its products with the Jacobian, compiled once for all states and k."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics = dynamics
        along = lambda model, x, v: jax.jvp(lambda x: dynamics.change(model, x), (x,), (v,))
        self._along = jax.jit(along)

    def at(self, state: np.ndarray, model: System) -> tuple[np.ndarray, linalg.LinearOperator]:
        product = lambda v: np.array(self._along(model, state, np.ravel(v).astype(float))[1])
        value = np.asarray(self._along(model, state, state)[0])
        return value, linalg.LinearOperator((len(state),) * 2, product, dtype=float)

    def leading(self, state: np.ndarray, count: int) -> np.ndarray:
        dynamics = self.dynamics
        value, jacobian = self.at(state, dynamics.model)
        if np.isnan(value).any():
            raise InputError("The model or a mobility is not defined at this state. Move off it.")
        if dynamics.size <= max(DENSE_UP_TO, 2 * count):
            return dynamics.multipliers(dynamics.linearise(state)[1])[:count]
        if not dynamics.continuous:
            jacobian = linalg.LinearOperator(
                jacobian.shape, lambda v, J=jacobian: J @ v + v, dtype=float
            )
        try:
            values = linalg.eigs(
                jacobian,
                count + 2,
                which="LR" if dynamics.continuous else "LM",
                v0=np.random.default_rng(0).normal(size=dynamics.size),
                ncv=min(dynamics.size, max(60, 4 * count)),
                tol=1e-11,
                maxiter=2000,
                return_eigenvectors=False,
            )
        except linalg.ArpackError as error:
            raise ConvergenceError(
                "The leading eigenvalues did not converge: too many lie close together. Ask for "
                "another count, or use a smaller space."
            ) from error
        return dynamics.by_instability(values)[:count]

    def relaxed(self, state: np.ndarray) -> np.ndarray:
        """Half steps of a map, which reach a stable or flipping equilibrium from afar."""
        half_step = lambda _, x: x + self.dynamics.change(self.dynamics.model, x) / 2
        return np.asarray(jax.lax.fori_loop(0, HALF_STEPS, half_step, state))

    @np.errstate(all="ignore")
    def equilibrium(self, guess: np.ndarray, model: System | None = None) -> np.ndarray | None:
        """Damped Newton steps, each solved by GMRES. None if they do not converge."""
        model = self.dynamics.model if model is None else model
        state, size = guess.ravel(), np.linalg.norm(guess) or 1.0
        value, jacobian = self.at(state, model)
        for _ in range(NEWTON_STEPS):
            if not (miss := np.linalg.norm(value)) > 1e-12 * size:
                return state if np.isfinite(miss) else None
            move = linalg.gmres(jacobian, -value, rtol=1e-6, restart=100, maxiter=20)[0]
            for share in 0.5 ** np.arange(12):
                value, jacobian = self.at(state + share * move, model)
                if np.linalg.norm(value) < (1 - share / 100) * miss:
                    break
            else:
                return None
            state = state + share * move
        return None


def linearisation(dynamics: Dynamics, conserves: bool = False) -> Linearisation | SparseFlow:
    system = dynamics.model.on_space()
    return (
        SparseFlow(system, conserves) if system and system.continuous else Linearisation(dynamics)
    )


@driver
def leading_eigenvalues(system: Model, state: ArrayLike, count: int = 6) -> np.ndarray:
    """Find the most unstable eigenvalues of the Jacobian at any state.

    The Jacobian of a large model is never formed as a dense matrix, and cells need not be equal.

    Args:
        system: any model or system with a finite state, or a plain function that gives the next.
        state: shaped like the model's state; `(species, *space)` for a `Metapopulation`.
        count: how many eigenvalues, at most.

    Returns:
        The eigenvalues, of shape (count,), by falling modulus for a map, or real part for an ODE.

    Example:
        >>> import lattice_agg as la
        >>> values = la.analysis.leading_eigenvalues(la.models.NicholsonBailey(), [17.329, 3.466])
        >>> abs(values).round(3)
        array([1.177, 1.177])
    """
    dynamics = dynamics_of(system, like=state)
    point = finite("state", state)
    if point.shape != dynamics.shape:
        raise InputError(f"The state has shape {point.shape}. Give {dynamics.shape}.")
    return linearisation(dynamics).leading(point.ravel(), whole_number("count", count))


class Convergence(NamedTuple):
    """What `equilibrium_convergence` returns.

    Attributes:
        k: (values,), those that were asked for.
        states: `(values, *state)`, the complete model's equilibrium at each.
        totals: (values, totals), the totals of those states.
        aggregated: (totals,), the aggregated model's equilibrium.
        distance: (values,), the largest relative difference between `totals` and `aggregated`.
    """

    k: np.ndarray
    states: np.ndarray
    totals: np.ndarray
    aggregated: np.ndarray
    distance: np.ndarray

    def __repr__(self) -> str:
        return tuple_repr(self)

    def _repr_html_(self) -> str:
        return tuple_html(self)


@driver
def equilibrium_convergence(
    system: System, k: Iterable[int], totals: ArrayLike | None = None
) -> Convergence:
    """Find the complete model's equilibrium at each k, starting from the aggregated one.

        distance = the largest |complete total - aggregated total| / |aggregated total|

    Args:
        system: a `SlowFastMap` with k fast steps, or a `Metapopulation` in discrete time.
        k: the numbers of fast steps to try.
        totals: (totals,), the aggregated equilibrium to use; by default the one with most species
            present.

    Returns:
        A `Convergence`, with the `states` and the `distance` for each k.

    Example:
        >>> import lattice_agg as la
        >>> cell = lambda n, K=la.PerCell([10.0, 30.0]): 2 * n / (1 + n / K)
        >>> system = la.Metapopulation(cell, la.Network.ring(2), mobility=[0.25])
        >>> la.analysis.equilibrium_convergence(system, [1, 2, 4]).distance.round(3)
        array([0.087, 0.041, 0.01 ])
    """
    if (complete := whole(system)) is None or complete.speed != "k":
        raise InputError(
            "This needs a system with k fast steps: a SlowFastMap, or a Metapopulation in discrete "
            "time. In continuous time, use stability at each eps."
        )
    refuse_unsteady(complete, "An equilibrium")
    ks, reduced = [whole_number("k", value) for value in k], aggregate(system)
    if reduced.depends_on_k:
        raise InputError(
            "The fast process cycles or loses individuals, so each k has its own aggregated "
            "equilibrium. Use stability of both models at each k, or compare."
        )
    if totals is None:
        small = held(Dynamics(reduced))
        if not (found := find_equilibria(small)):
            raise ConvergenceError("The aggregated model has no equilibrium that could be found.")
        totals = found[0].reshape(small.shape)
    totals = finite("totals", totals)
    linear = Linearisation(Dynamics(system))
    guess, states = np.asarray(reduced.expand(totals)), {}
    for value in sorted(set(ks), reverse=True):  # each is a good guess for the next smaller k
        model = eqx.tree_at(lambda system: system.k, linear.dynamics.model, value)
        if (state := linear.equilibrium(guess, model)) is None:
            raise ConvergenceError(
                f"The complete model has no equilibrium near the aggregated one at k = {value}. "
                "Use larger values of k."
            )
        guess = states[value] = state.reshape(linear.dynamics.shape)
    sums = np.array([reduced.totals_of(states[value]) for value in ks])
    distance = np.abs(sums - totals) / np.where(totals == 0, 1, np.abs(totals))
    stacked = np.array([states[value] for value in ks])
    return Convergence(
        np.array(ks), stacked, sums, totals, distance.reshape(len(ks), -1).max(axis=1)
    )
