"""The model of the totals, averaged over a limit cycle of the fast process."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.checks import finite
from lattice_agg.base.errors import AggregationError, InputError
from lattice_agg.base.precision import cast, driver, follows_input
from lattice_agg.base.tracing import depends_on_tracers, staged
from lattice_agg.base.types import ArrayLike, Settings, StateFunction
from lattice_agg.kinds.averaged.endings import ending
from lattice_agg.kinds.averaged.implicit import averages
from lattice_agg.kinds.averaged.shooting import TRIVIAL_WITHIN, Cycle, follow, guessed
from lattice_agg.kinds.averaged.simulation import simulate_averaged
from lattice_agg.kinds.averaged.turn import Field
from lattice_agg.kinds.nonlinear.conserved import still_conserved
from lattice_agg.kinds.nonlinear.of_parts import AggregatedParts
from lattice_agg.kinds.ode.simulation import Flow
from lattice_agg.kinds.ode.system import SlowFastODE
from lattice_agg.systems.condition import Condition
from lattice_agg.systems.local import evaluate
from lattice_agg.systems.parameters import NOT_A_PARAMETER
from lattice_agg.systems.system import System

RESOLUTION, EFFORT = 1e-6, 2e4  # of a plain call, which must tell where and how the cycle ends


class Anchor(eqx.Module):
    """A cycle that is known, its coordinates, and the system's numbers when it was found."""

    point: np.ndarray
    totals: np.ndarray
    amplitude: np.ndarray
    steps: np.ndarray
    scale: np.ndarray
    logged: np.ndarray
    leaves: list[np.ndarray]


class AveragedODE(AggregatedParts, Flow):
    """The ODE of the totals Y of a `SlowFastODE`, averaged over the cycle of its fast process.

        Y' = (1 / P) times the integral of U slow(c(s)) over one period P of the fast cycle c at Y

    The error is O(eps) over bounded times, and the phase is not predicted. Calling it on totals,
    of shape (totals,), gives their slope. Where the cycle has ended, a plain call raises
    `AggregationError` and says how, and a traced call gives NaN.

    Attributes:
        system: the complete model.
        names: of the totals.

    Example:
        >>> import lattice_agg as la
        >>> averaged = la.aggregate(la.models.build("plankton-cycle"), average=True)
        >>> print(averaged([6.0]).round(5), round(averaged.period([6.0]), 5))
        [0.5048] 4.35553
        >>> print(averaged.multipliers([6.0]).real.round(5))
        [0.31312]
    """

    system: SlowFastODE
    anchor: Anchor = eqx.field(metadata=NOT_A_PARAMETER)
    names: tuple[str, ...] = eqx.field(static=True)

    simulate = simulate_averaged  # type: ignore[assignment]

    def reduction(self) -> Settings:
        return {"aggregated": True, "order": 0, "average": True}

    @follows_input
    def __call__(self, totals: jax.Array) -> jax.Array:
        return self._averages(totals)[0]

    @follows_input
    def expand(self, totals: jax.Array) -> jax.Array:
        """The mean state over the cycle at these totals."""
        return self._averages(totals)[1]

    def period(self, totals: ArrayLike | None = None) -> float:
        """The length of the cycle at these totals, or the model's own, in fast time (t / eps)."""
        return float(np.exp(np.asarray(self.cycle(totals).point)[-1]))

    def multipliers(self, totals: ArrayLike | None = None) -> np.ndarray:
        """The factors by which one turn shrinks disturbances that keep the totals, largest first.

        The multiplier 1, along the cycle, is left out.
        """
        values = np.asarray(self.cycle(totals).multipliers)
        return values[np.argsort(-np.abs(values), kind="stable")]

    def spectral_gap(self, totals: ArrayLike | None = None) -> float:
        """The slowest rate of return to the cycle, in fast time: -ln |multiplier| / period."""
        largest = np.abs(self.multipliers(totals)).max(initial=np.finfo(float).eps)
        return float(-np.log(largest) / self.period(totals))

    def attraction(self, state: np.ndarray) -> float:
        return self.spectral_gap(state)

    def conditions(self) -> list[Condition]:
        cycle = jax.tree.map(np.asarray, self.cycle())
        return [
            Condition("The fast process conserves the totals"),
            Condition(
                f"The fast process has a cycle, of period {np.exp(cycle.point[-1]):.7g} in fast "
                "time, along which the multiplier is 1",
                TRIVIAL_WITHIN - float(cycle.trivial_miss),
                f"{TRIVIAL_WITHIN} less that multiplier's distance from 1",
            ),
            Condition(
                "The cycle attracts at fixed totals",
                1 - float(np.abs(cycle.multipliers).max(initial=0)),
                "1 less the largest modulus of its other multipliers",
            ),
        ]

    def settled_start(self) -> np.ndarray:
        """The state as it is. Reaching the cycle costs an error of O(eps), as the phase does."""
        return self.system.state

    def totals_beside(self, complete: System, start: object, **options: Any) -> np.ndarray:
        """The same at every eps. The choice of solver is the complete model's alone."""
        own = {name: value for name, value in options.items() if name not in ("log", "stiff")}
        return simulate_averaged(self, start, **own).totals  # type: ignore[arg-type]

    @driver
    def rechecked(self) -> "AveragedODE":
        if self.U is not None and not still_conserved(self.system, self.U):
            raise AggregationError(
                "With these values the fast process conserves other totals. Change the complete "
                "model's parameters, and aggregate it again."
            )
        # Follow the cycle to the new values once, and not in every call.
        dtype = np.dtype(float)
        field, known = self.field(dtype), self._known(dtype)
        cycle, reached = follow(field, known, known.totals, 1e-3, EFFORT)
        if not reached:  # it may still exist at other totals
            return self
        return eqx.tree_at(lambda model: model.anchor, self, anchor_of(self.system, field, cycle))

    def field(self, dtype: np.dtype) -> Field:
        anchor = cast(self.anchor, dtype)
        if not depends_on_tracers(self):
            self.program(dtype)  # makes JAX forget a helper's trace, if a global has changed
        field = field_of(self.system, self.totals, anchor.leaves, dtype)
        return field._replace(scale=jnp.asarray(anchor.scale), logged=jnp.asarray(anchor.logged))

    @driver
    def cycle(self, totals: ArrayLike | None = None) -> Cycle:
        wanted = self._checked(finite("totals", self.state if totals is None else totals))
        field, known = self.field(wanted.dtype), self._known(wanted.dtype)
        last, reached = follow(field, known, wanted, RESOLUTION, EFFORT)
        if not reached:
            changed = not eqx.tree_equal(self.anchor.leaves, numbers_of(self.system))
            way = f", {float(last.share):.1%} of the way to the new parameter values" * changed
            raise AggregationError(
                f"There is no fast cycle to average over at the totals {wanted.tolist()}. At "
                f"{np.asarray(last.totals).round(5).tolist()}{way}, the cycle "
                f"{ending(field, last, known)}. Use the complete model there, or aggregate from "
                "a state that has those totals."
            )
        return last

    def _checked(self, totals: ArrayLike) -> jax.Array:
        if np.size(totals) != len(self.names):
            raise InputError(f"Give {len(self.names)} totals: {', '.join(self.names)}.")
        return jnp.ravel(jnp.asarray(totals))

    def _known(self, dtype: np.dtype) -> Cycle:
        anchor = cast(self.anchor, dtype)
        return guessed(anchor.point, anchor.totals, anchor.amplitude, anchor.steps)

    def _averages(self, totals: jax.Array) -> tuple[jax.Array, jax.Array]:
        totals = self._checked(totals)
        if not depends_on_tracers(self, totals):
            cycle = jax.tree.map(np.asarray, self.cycle(np.asarray(totals)))
            return jnp.asarray(cycle.rate, totals.dtype), jnp.asarray(cycle.mean, totals.dtype)
        values = averages(self.field(totals.dtype), totals, self._known(totals.dtype))
        size = len(self.system.names)
        return values[size + 1 : -size], values[-size:]


def anchor_of(system: SlowFastODE, field: Field, cycle: Cycle) -> Anchor:
    point, totals, amplitude, steps, scale, logged = map(
        np.asarray,
        (cycle.point, cycle.totals, cycle.amplitude, cycle.steps, field.scale, field.logged),
    )
    return Anchor(point, totals, amplitude, steps, scale, logged, numbers_of(system))


def numbers_of(system: SlowFastODE) -> list[np.ndarray]:
    return [np.asarray(leaf) for leaf in jax.tree.leaves((system.fast, system.totals))]


def field_of(
    system: SlowFastODE, totals: StateFunction, earlier: list[np.ndarray], dtype: np.dtype
) -> Field:
    """In plain coordinates. `earlier` are the numbers of the fast part at a share of 0."""
    # As arrays, the parameters stay out of the compiled code.
    system, totals = jax.tree.map(jnp.asarray, cast((system, totals), dtype))
    now, structure = jax.tree.flatten((system.fast, system.totals))
    earlier_arrays = list(map(jnp.asarray, earlier))

    def parts(share: jax.Array) -> tuple[StateFunction, StateFunction]:
        blend = lambda old, new: (1 - share) * old + share * new if new.dtype == dtype else new
        fast, given = jax.tree.unflatten(structure, list(map(blend, earlier_arrays, now)))
        return fast, totals if given is None else given

    def slow_rate(state: jax.Array, share: jax.Array) -> jax.Array:
        gradients = jax.jacfwd(lambda state: evaluate(parts(share)[1], state))(state)
        terms = gradients * system.slow_change(state)
        return jnp.stack([terms.sum(axis=1), jnp.abs(terms).sum(axis=1)])

    size = len(system.names)
    shapes = jax.ShapeDtypeStruct((size,), dtype), jax.ShapeDtypeStruct((), dtype)
    return Field(
        staged(lambda state, share: evaluate(parts(share)[0], state), *shapes),
        staged(lambda state, share: evaluate(parts(share)[1], state), *shapes),
        staged(slow_rate, *shapes),
        np.ones(size, dtype),
        np.zeros(size, bool),
    )
