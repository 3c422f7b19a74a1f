"""The equilibria of a nonlinear fast process, one for each value of the totals."""

import abc
from collections.abc import Callable
from typing import TYPE_CHECKING

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from lattice_agg.base.errors import ConvergenceError, InputError
from lattice_agg.base.precision import cast, driver, follows_input, is_traced
from lattice_agg.base.tracing import depends_on_tracers, nan_unless
from lattice_agg.base.types import ArrayLike, StateFunction
from lattice_agg.kinds.nonlinear.attraction import check_map_start, while_attracting
from lattice_agg.kinds.nonlinear.branches import attractors, exchange_nearby, nearby, say_which
from lattice_agg.kinds.nonlinear.conserved import still_conserved
from lattice_agg.kinds.nonlinear.continuity import changes_branch, on_own_branch
from lattice_agg.kinds.nonlinear.margins import conditions_of
from lattice_agg.kinds.nonlinear.of_parts import AggregatedParts
from lattice_agg.kinds.nonlinear.parts import Linear
from lattice_agg.kinds.nonlinear.settle import settle
from lattice_agg.symbolic.result import Equations, Request
from lattice_agg.systems.aggregated import Aggregated
from lattice_agg.systems.condition import Condition
from lattice_agg.systems.parameters import NOT_A_PARAMETER
from lattice_agg.systems.run import Run
from lattice_agg.systems.system import jit_by_identity

SCALING_ROUNDS = 30


class OnManifold(AggregatedParts):
    """Base of the aggregated maps and ODEs. It solves for the fast equilibrium at each call.

    Where that fails, a plain call raises `ConvergenceError`, and a traced one gives NaN.
    """

    anchor: np.ndarray = eqx.field(
        metadata=NOT_A_PARAMETER
    )  # a state in the basin of the equilibrium that is meant
    names: tuple[str, ...] = eqx.field(static=True)
    # How `anchor` is carried to other totals: "disjoint" or "overlapping" sums, or "other".
    sums: str = eqx.field(static=True)

    @abc.abstractmethod
    def advance(self, totals: jax.Array) -> jax.Array: ...

    def lift(self, totals: jax.Array) -> jax.Array:
        return self.equilibrium(totals)

    @follows_input
    def __call__(self, totals: jax.Array) -> jax.Array:
        return self._solved("advance", totals)

    @follows_input
    def expand(self, totals: jax.Array) -> jax.Array:
        return self._solved("lift", totals)

    @driver
    def fast_eigenvalues(self, totals: ArrayLike) -> np.ndarray:
        """Of the fast process at its equilibrium, along directions that keep the totals.

        `totals` may be a stack of them. Where there is no equilibrium the result is NaN.
        """
        stack = np.asarray(totals, np.float64)
        blocks = np.array([self.linearised(row)[1] for row in stack.reshape(-1, len(self.names))])
        found = np.isfinite(blocks).all(axis=(1, 2))
        values = np.full(blocks.shape[:2], np.nan, complex)
        values[found] = np.linalg.eigvals(blocks[found])
        return (values + (not self.continuous)).reshape(*stack.shape[:-1], -1)

    @driver
    def fast_equilibrium(self, totals: ArrayLike) -> np.ndarray:
        """`expand` at order 0, with NaN where there is no equilibrium."""
        return self.linearised(np.asarray(totals, np.float64))[0]

    def linearised(
        self, totals: np.ndarray, source: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """`linearise`, compiled. Use inside a `driver`."""
        state, block = _linearised(self, totals, self.anchor if source is None else source)
        return np.asarray(state), np.asarray(block)

    @driver
    def branches(self, totals: ArrayLike | None = None) -> np.ndarray:
        """The states x with fast(x) = 0 that attract and have these totals, one in each row.

        The first is the one that a call on the totals uses. The others are sought from 16
        scattered starts, so one with a small basin can be missed.

        Args:
            totals: (totals,); by default those of the system's own state.

        Example:
            >>> import lattice_agg as la
            >>> la.aggregate(la.models.build("relaxation")).branches([4.5]).round(3).tolist()
            [[0.634, 3.866], [2.366, 2.134]]
        """
        return attractors(self, super().checked_start(totals))

    @driver
    def conditions(self) -> list[Condition]:
        return conditions_of(self)

    @driver
    def typical_state(self) -> np.ndarray:
        """An analysis searches round it, on one branch, and so must tell if there are others."""
        self._say_which_branch(nearby(self.state))
        return self.state

    @driver
    def _say_which_branch(self, places: ArrayLike) -> None:
        if not depends_on_tracers(self):
            say_which(self, np.asarray(places, np.float64).reshape(-1, len(self.names)))

    def spectral_gap(self, totals: ArrayLike | None = None) -> np.ndarray:
        """How strongly the fast equilibrium attracts; positive if it does.

        For an ODE the slowest rate of return, in fast time. For a map, 1 less the largest modulus.
        """
        values = self.fast_eigenvalues(self.state if totals is None else totals)
        margins = -values.real if self.continuous else 1 - np.abs(values)
        return margins.min(axis=-1, initial=np.inf)[()]

    @driver
    def attraction(self, state: np.ndarray) -> float:
        self._say_which_branch(state)
        return float(self.spectral_gap(state))

    def while_valid(self, times: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, bool]:
        return while_attracting(self, times, states)

    def while_valid_traced(self, states: jax.Array) -> jax.Array:
        """Tested at the output times alone."""
        frozen, totals = lax.stop_gradient((cast(self, states.dtype), states))
        at_rest, blocks = lax.stop_gradient(jax.vmap(frozen.linearise)(totals))
        values = jnp.linalg.eigvals(jnp.nan_to_num(blocks))
        margins = -values.real if self.continuous else 1 - jnp.abs(values + 1)
        attracts = (margins > 0).all(axis=1) & jnp.isfinite(at_rest).all(axis=1)
        # Totals that have died out say nothing about the fast process.
        gone = jnp.abs(totals).max(axis=1) < jnp.finfo(states.dtype).tiny ** (1 / 3)
        attracts |= gone
        if not isinstance(self.system.fast, Linear) and len(states) > 1:
            check = jax.jit(lambda *path: changes_branch(frozen, *path))  # compiled as one piece
            changed = check(totals, at_rest, margins.min(axis=1))
            attracts &= gone | ~jnp.pad(changed, (1, 0))
        return nan_unless((jnp.cumsum(~attracts) == 0)[:, None] & frozen._keeps_totals(), states)

    def _formulas(self, request: Request) -> Equations:
        from lattice_agg.kinds.nonlinear.equations import manifold_equations

        return manifold_equations(self, request)

    def _keeps_totals(self) -> jax.Array:
        """Traced values have skipped the check that the fast process conserves them."""
        state = jnp.asarray(self.anchor * np.linspace(0.9, 1.1, len(self.anchor)) ** 2)
        change, slopes = self.system.fast_change(state), jax.jacfwd(self.totals_of)(state)
        if self.continuous:
            drift, size = slopes @ change, jnp.abs(change) + self.fastest_rate(state, state) * state
        else:
            drift, size = self.totals_of(state + change) - self.totals_of(state), state
        limit = jnp.finfo(state.dtype).eps ** 0.6 * (jnp.abs(slopes) @ jnp.abs(size))
        return lax.stop_gradient(~(jnp.abs(drift) > limit).any())

    @driver
    def settled_start(self) -> np.ndarray:
        state = self.fast_equilibrium(self.state)
        # Settling would remove a species for good, where it should come back after a delay.
        return self.system.state if exchange_nearby(self, self.state) else state

    def checked_start(self, start: ArrayLike | None) -> np.ndarray:
        """A map has no memory of a branch, so its start must be on the one that it uses."""
        totals = super().checked_start(start)
        if not (self.continuous or depends_on_tracers(self)):
            check_map_start(self, self.system.state if start is None else start, totals)
        return totals

    if not TYPE_CHECKING:  # its options are those of a map or of an ODE

        def simulate_traced(self, start: ArrayLike | None = None, **options: object) -> Run:
            return on_own_branch(self, super().simulate_traced, start, options)

    @driver
    def rechecked(self) -> Aggregated:  # type: ignore[override]
        """A parameter may change what the fast process conserves."""
        if self.system.totals is not None or self.U is None or still_conserved(self.system, self.U):
            return self
        return self.system.aggregate(self.reduction().get("order", 0))

    def equilibrium(self, totals: jax.Array, source: jax.Array | None = None) -> jax.Array:
        """The one that attracts `source`, by default the anchor, once rescaled to the totals."""
        guess = lax.stop_gradient(self.guess(totals))
        scale = self.scale(guess)
        flow = self.pinned_flow(lax.stop_gradient(self), guess, scale)
        first = guess if source is None else lax.stop_gradient(self.guess(totals, source))
        first = jnp.where(jnp.isfinite(first), first, guess)
        state = scale * settle(lambda y: flow(y, totals), first / scale)
        # The parts of a total that has vanished are rounding noise, but their derivatives count.
        noise = jnp.where((guess == 0) & (self.sums != "other"), state, 0)
        return state - lax.stop_gradient(noise)

    def linearise(
        self, totals: jax.Array, source: jax.Array | None = None
    ) -> tuple[jax.Array, jax.Array]:
        """The fast equilibrium, and the Jacobian there in a basis that keeps the totals."""
        state, scale = self.equilibrium(totals, source), self.scale(self.guess(totals))
        normals = self.normals(state, scale)[0]
        along = jnp.linalg.qr(normals.T, mode="complete")[0][:, len(totals) :]
        jacobian = jax.jacfwd(self.system.fast_change)(state) * scale / scale[:, None]
        return state, jnp.where(jnp.isfinite(state).all(), along.T @ jacobian @ along, jnp.nan)

    def pinned_flow(
        self, frozen: "OnManifold", near: jax.Array, scale: jax.Array
    ) -> Callable[[jax.Array, jax.Array], jax.Array]:
        """The fast flow of y = x / scale, plus a pull towards the wanted totals.

        The pull turns a line of equilibria into one point, so that Newton's method applies.
        """
        normals, lengths = frozen.normals(near, scale)
        rate = frozen.fastest_rate(near, scale)

        def flow(y: jax.Array, totals: jax.Array) -> jax.Array:
            miss = (self.totals_of(scale * y) - totals) / lengths
            return self.system.fast_change(scale * y) / (scale * rate) - miss @ normals

        return flow

    def normals(self, state: jax.Array, scale: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The gradients of the totals in scaled variables, as directions and their sizes."""
        gradients = jax.jacfwd(self.totals_of)(state) * scale
        sizes = jnp.abs(gradients).max(axis=1)  # a sum of squares would underflow
        return gradients / sizes[:, None], sizes

    def fastest_rate(self, state: jax.Array, scale: jax.Array) -> jax.Array:
        jacobian = jax.jacfwd(self.system.fast_change)(state) * scale / scale[:, None]
        rate = jnp.max(jnp.abs(jnp.diag(jacobian)))
        return jnp.where(rate > 0, rate, 1)

    def scale(self, state: jax.Array) -> jax.Array:
        """Each variable in its own unit, so that one of 1e-16 is as accurate as one of 1000."""
        size = jnp.abs(state)
        if self.sums == "other":
            size = jnp.maximum(size, 0.1 * jnp.abs(jnp.asarray(self.anchor, state.dtype)))
        return jnp.where(size > 0, size, 1)

    def guess(self, totals: jax.Array, source: jax.Array | None = None) -> jax.Array:
        state = jnp.asarray(self.anchor if source is None else source, totals.dtype)
        if self.U is None:
            return state
        sums = jnp.asarray(self.U, totals.dtype)
        if self.sums == "other":
            return state + sums.T @ jnp.linalg.solve(sums @ sums.T, totals - sums @ state)
        # A total counts as vanished once a correction to its parts would underflow.
        limits = jnp.finfo(totals.dtype)
        totals = jnp.where(jnp.abs(totals) < limits.tiny / limits.eps**2, 0, totals)
        if self.sums == "disjoint":
            factors = totals / (sums @ state)
            return state * jnp.where(sums.any(axis=0), factors[jnp.argmax(sums, axis=0)], 1)

        def rescale(_: jax.Array, state: jax.Array) -> jax.Array:
            factors = jnp.abs(totals) / jnp.maximum(sums @ state, jnp.finfo(state.dtype).tiny)
            return state * jnp.prod(factors[:, None] ** (sums / sums.sum(axis=0).max()), axis=0)

        return lax.fori_loop(0, SCALING_ROUNDS, rescale, state)

    def _solved(self, method: str, totals: jax.Array) -> jax.Array:
        if totals.size != len(self.names):
            raise InputError(f"Give {len(self.names)} totals: {', '.join(self.names)}.")
        result = _call(self, totals.reshape(-1), method=method)
        if not is_traced(result) and not jnp.isfinite(result).all():
            if np.isfinite(state := self.fast_equilibrium(totals.reshape(-1))).all():
                self.system.check_defined(state, self.system(state))
            raise ConvergenceError(
                f"The fast process reaches no isolated equilibrium at the totals "
                f"{np.asarray(totals).tolist()}. Use the complete model there."
            )
        if not is_traced(result):
            self._say_which_branch(totals)
        return result


def kind_of_sums(totals: StateFunction, anchor: np.ndarray) -> str:
    if not isinstance(totals, Linear) or totals.matrix.min() < 0 or anchor.min() < 0:
        return "other"
    return "disjoint" if np.count_nonzero(totals.matrix, axis=0).max() == 1 else "overlapping"


def _method(model: OnManifold, totals: jax.Array, method: str) -> jax.Array:
    with jax.default_matmul_precision("highest"):
        return getattr(cast(model, totals.dtype), method)(totals)


_call = jit_by_identity(_method, "method")
_linearised = jit_by_identity(OnManifold.linearise)
