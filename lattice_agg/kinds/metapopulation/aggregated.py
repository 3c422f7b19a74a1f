"""The model of a metapopulation's totals."""

import dataclasses
import warnings
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.display import brief
from lattice_agg.base.errors import AggregationError, InputError
from lattice_agg.base.identity import identify
from lattice_agg.base.precision import cast, driver, follows_input, is_traced
from lattice_agg.base.types import ArrayLike, Count, DType, Scalar, Settings, StateFunction
from lattice_agg.kinds.map.simulation import Map
from lattice_agg.kinds.metapopulation import crowding
from lattice_agg.kinds.metapopulation.arguments import checked_leaving
from lattice_agg.kinds.metapopulation.beside import plain_totals
from lattice_agg.kinds.metapopulation.conditions import caution, conditions_of
from lattice_agg.kinds.metapopulation.local import checked_local
from lattice_agg.kinds.metapopulation.losses import Losses
from lattice_agg.kinds.metapopulation.totals import Totals
from lattice_agg.kinds.ode.simulation import Flow
from lattice_agg.space import leading, mixing
from lattice_agg.space.base import Space
from lattice_agg.symbolic.result import Equations, Request
from lattice_agg.systems import cells
from lattice_agg.systems.aggregated import Aggregated
from lattice_agg.systems.balance import positive_equilibrium
from lattice_agg.systems.condition import Condition
from lattice_agg.systems.describe import name_of
from lattice_agg.systems.local import average_cell, evaluate, program_of, varies_by_cell
from lattice_agg.systems.noise import Noise, checked_noise
from lattice_agg.systems.occasion import Occasion, at, check_given, needs
from lattice_agg.systems.parameters import NOT_A_PARAMETER
from lattice_agg.systems.spatial import weather_of
from lattice_agg.systems.system import System, jit_by_identity
from lattice_agg.systems.variations import in_cells_at

MOST_CHECKS = 2000  # of the fast process along a run
MOST_SPECTRA = 40  # of those, the ones that need its eigenvalues


class AggregatedMetapopulation(Aggregated):
    """The model of the totals N of a `Metapopulation`. Call it on totals for the next, or a slope.

        N' = the sum over cells of local(x), where x is the state to which dispersal takes N

    At a fixed mobility x = v N, with v the share that settles in each cell. The totals have shape
    (species,), or (parts, species) on a disconnected space. An immobile species keeps a value per
    cell, and the totals are then flat: see `names`.

    If dispersal loses migrants, v and u are its leading right and left vectors, and N = u . x.
    With s the `survival`, N' = u . local(s v N), or s u . local(v N) if growth comes first.
    In continuous time N' = u . local(v N) - `loss_rate` N. So the model depends on k or eps.

    Example:
        >>> import lattice_agg as la
        >>> strip = la.Lattice((1, 2), "absorbing", kernel=[[1, 0, 1]])
        >>> reduced = la.aggregate(la.Metapopulation(lambda n: 3 * n, strip, 0.5, k=2))
        >>> reduced.loss_per_step, reduced.survival, reduced([16.0]).round(9)
        (array([0.25]), array([0.5625]), array([27.]))
    """

    local: StateFunction
    leaving: StateFunction | None  # the mobility, if it is a function
    noise: Noise | None
    layout: Totals = eqx.field(metadata=NOT_A_PARAMETER)
    spaces: tuple[Space, ...] = eqx.field(static=True)
    species: tuple[str, ...] = eqx.field(static=True)
    mobility: tuple[float, ...] = eqx.field(static=True)  # with `leaving`, 1 for those that move
    signed: bool = eqx.field(static=True)
    losses: Losses | None = None

    space = property(lambda self: self.spaces[0])
    state_shape = property(lambda self: self.layout.shape)
    names = property(lambda self: self.layout.names(self.species, self.space))
    model_name = property(lambda self: name_of(self.local))
    local_model = property(lambda self: self.local)
    is_signed = property(lambda self: self.signed)
    depends_on_k = property(lambda self: self.losses is not None)

    @property
    def loss_per_step(self) -> np.ndarray:
        """Per total, the share that one dispersal step takes; in continuous time, eps * rate."""
        if self.losses is None:
            return np.zeros(self.state_shape)
        return self.losses.per_step.reshape(self.state_shape)

    @property
    def survival(self) -> np.ndarray:
        """Per total, the share left after a generation's k steps: (1 - loss_per_step)^k."""
        k = self.losses and self.losses.k
        return np.ones(self.state_shape) if k is None else (1 - self.loss_per_step) ** k

    @property
    def loss_rate(self) -> np.ndarray:
        """Per total, the death rate that dispersal adds in continuous time: loss_per_step / eps."""
        eps = self.losses and self.losses.eps
        return np.zeros(self.state_shape) if eps is None else self.loss_per_step / eps

    @property
    def is_weighted(self) -> bool:
        """Whether the totals differ from plain counts however well dispersal mixes."""
        if self.losses is None or self.continuous or self.losses.order == "grow-first":
            return False
        return not np.allclose(self.layout.weights, 1, rtol=0, atol=1e-12)

    @property
    def needs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(needs(self.local) + ("key",) * (self.noise is not None)))

    @follows_input
    def __call__(
        self, totals: jax.Array, *, t: Scalar | Count | None = None, key: jax.Array | None = None
    ) -> jax.Array:
        check_given(self.needs, occasion := Occasion(t, key))
        self._check(totals)
        local, layout, space = cast(self.local, totals.dtype), self.layout, self.space
        if layout.even and not (self.random or self.leaving or varies_by_cell(local)):
            if len(layout.shape) == 1:
                return space.cells * evaluate(at(local, occasion), totals / space.cells)
            sizes = jnp.asarray(layout.sizes, totals.dtype).reshape(layout.shape)
            return sizes * cells.each_cell(at(local, occasion), (totals / sizes).T).T
        after = layout.of(self.grown(totals, occasion))
        if self.losses is None:
            return after
        if self.continuous:
            return after - jnp.asarray(self.loss_rate, totals.dtype) * totals
        if self.losses.order == "grow-first":
            return after * jnp.asarray(self.survival, totals.dtype)
        return after

    def grown(self, totals: jax.Array, occasion: Occasion) -> jax.Array:
        """(species, habitat cells): what the local model makes of the settled state."""
        local, space = cast(self.local, totals.dtype), self.space
        if self.losses and not self.continuous and self.losses.order == "disperse-first":
            totals = totals * jnp.asarray(self.survival, totals.dtype)
        numbers = np.flatnonzero(space.habitat).astype(np.uint32)
        local = in_cells_at(cells.on_habitat(local, space), occasion, numbers)
        grown = cells.each_cell(local, self._checked_densities(totals))
        if weather := weather_of(self.noise, space):
            grown *= jnp.stack(weather.factors(occasion, totals.dtype))[:, space.habitat]
        return grown

    @follows_input
    def totals_of(self, state: jax.Array) -> jax.Array:
        """The totals of a state of the complete model."""
        return self.layout.of(state[:, self.space.habitat])

    @follows_input
    def expand(self, totals: jax.Array) -> jax.Array:
        """The state of the complete model to which dispersal takes these totals."""
        self._check(totals)
        empty = jnp.zeros((len(self.species), *self.space.shape), totals.dtype)
        return empty.at[:, self.space.habitat].set(self._checked_densities(totals))

    def densities(self, totals: jax.Array) -> jax.Array:
        """The same over the habitat cells, with NaN if dispersal has no equilibrium."""
        unbiased, moving = self.layout.spread(totals), self._moving
        if self.leaving is None:
            return unbiased
        leaving = cells.on_habitat(cast(self.leaving, totals.dtype), self.space)
        parts = self.layout.slots[moving[0]]
        # Totals are numbered in steps of one or of all species.
        parts = (parts - parts.min()) // (len(self.species) if self.layout.alike else 1)
        shares = jnp.asarray(self.layout.shares, totals.dtype)[moving]
        count = mixing.component_labels(self.spaces[moving[0]]).max() + 1
        return crowding.settled_densities(leaving, unbiased, shares, parts, int(count), moving)

    @driver
    def spectral_gap(self, totals: ArrayLike | None = None) -> float:
        """How strongly the settled state attracts; positive if it does.

        In discrete time it is 1 less the factor by which each further step shrinks the error,
        and otherwise the slowest rate of return, in fast time. The totals matter only if the
        mobility depends on the state, and are by default those of the average cell's equilibrium.
        """
        if self.leaving is None:
            each = [(s, m) for s, m in zip(self.spaces, self.mobility, strict=True) if m]
            gap = leading.slowest_rate if self.continuous else leading.step_gap
            return min((gap(*one) for one in each), default=np.inf)
        state = self.typical_state() if totals is None else totals
        return self._gap(self._outflow(self.checked_start(state)))

    def attraction(self, state: np.ndarray) -> float | None:
        return (
            None if self.leaving is None else float(np.nan_to_num(self.spectral_gap(state), nan=-1))
        )

    def while_valid(self, times: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, bool]:
        if self.leaving is None:
            return states, False
        flat, checked = states.reshape(len(states), -1), 0
        steps = np.unique(np.linspace(0, len(times) - 1, MOST_CHECKS).astype(int))
        usable = [step for step in steps if np.abs(flat[step]).max() < 1e100]
        every = 1 if self.layout.slots.size <= 200 else -(-len(usable) // MOST_SPECTRA)
        for number, step in enumerate(usable):
            if reason := self.why_unsettled(states[step], thorough=number % every == 0):
                warnings.warn(
                    f"At time {times[step]:.6g}: {reason} The aggregated model does not hold from "
                    "there on, so its later totals are NaN.",
                    stacklevel=2,
                )
                return np.where(np.arange(len(times)) <= checked, states.T, np.nan).T, True
            checked = step
        return states, False

    @driver
    def why_unsettled(self, totals: np.ndarray, *, thorough: bool = True) -> str | None:
        """For a mobility that depends on the state."""
        outflow, where = self._outflow(totals), f"at the totals {brief(totals)}"
        if not np.isfinite(outflow).all():
            limits = "above 0" if self.continuous else "above 0 and at most 1"
            return (
                f"Dispersal has no equilibrium {where} with every mobility {limits}. "
                "Keep the mobility in that range, or use the complete model."
            )
        if not thorough or crowding.surely_attracts(outflow, self.continuous):
            return None
        if (gap := self._gap(outflow)) > 1e-12:
            return None
        measure = f"real part {-gap:.8g}" if self.continuous else f"modulus {1 - gap:.8g}"
        return (
            f"Dispersal does not settle {where}: its equilibrium has an eigenvalue of {measure}, "
            "so individuals clump or swing between cells. Use the complete model."
        )

    def _formulas(self, request: Request) -> Equations:
        from lattice_agg.kinds.metapopulation.equations import metapopulation_equations

        return metapopulation_equations(self, request)

    def rechecked(self) -> Self:
        count = len(self.species)
        if self.losses is not None:
            self.losses.check(self.spaces, self.mobility)
        return dataclasses.replace(
            self,
            mobility=tuple(self.losses.mobility.tolist()) if self.losses else self.mobility,
            local=checked_local(self.local, self.space, count)[0],
            leaving=self.leaving and checked_leaving(self.leaving, self.space, count),
            noise=checked_noise(self.noise, self.space, count),
        )

    def checked_start(self, start: ArrayLike | None) -> np.ndarray:
        if (
            start is not None
            and np.shape(start) == (len(self.species), *self.space.shape) != self.state_shape
        ):
            start = self.totals_of(np.asarray(start, np.float64))
        return System.checked_start(self, start)

    def typical_state(self) -> np.ndarray | None:
        cell = average_cell(self.local, self.space.habitat)
        if (densities := positive_equilibrium(cell, len(self.species), self.continuous)) is None:
            return None
        return self.totals_of(np.multiply.outer(densities, self.space.habitat))

    def totals_beside(self, complete: System, start: object, **options: Any) -> np.ndarray:
        spatial = complete.on_space()
        assert spatial is not None
        return plain_totals(self, spatial, np.asarray(start), options)

    def conditions(self) -> list[Condition]:
        return conditions_of(self)

    def reduction(self) -> Settings:
        if self.losses is None or is_traced(self.losses):
            return super().reduction()
        return super().reduction() | self.losses.settings(self.is_weighted, caution(self))

    def _facts(self) -> dict[str, object]:
        own = {n: v for n, v in self.reduction().items() if n not in ("aggregated", "step_order")}
        return super()._facts() | own

    def program(self, dtype: DType) -> object:
        of = lambda f: program_of(average_cell(f, self.space.habitat), len(self.species), dtype)
        return of(self.local) if self.leaving is None else [of(self.local), of(self.leaving)]

    @driver
    def identity(self) -> str:
        values = jax.tree.leaves([self.local, self.leaving])
        parts = [self.space.settings(), self.program(np.float64), values]
        if self.noise or self.continuous or not all(self.mobility) or len(set(self.spaces)) > 1:
            noise = self.noise and self.noise.settings(self.space)
            parts += [noise, self.continuous, self.layout.slots, self.layout.shares]
        if self.losses is not None:
            parts += [[s.settings() for s in self.spaces], self.losses.order]
            parts += jax.tree.leaves(self.losses)
        return identify(*parts)

    @property
    def _moving(self) -> np.ndarray:
        return np.flatnonzero(self.mobility)

    def _outflow(self, totals: np.ndarray) -> np.ndarray:
        return np.asarray(_outflow_blocks(self, totals))[:, self._moving][:, :, self._moving]

    def _gap(self, outflow: np.ndarray) -> float:
        if not np.isfinite(outflow).all():
            return np.nan
        spaces, slots = [self.spaces[s] for s in self._moving], self.layout.slots[self._moving]
        return crowding.fast_margin(outflow, spaces, slots, self.continuous)

    def _checked_densities(self, totals: jax.Array) -> jax.Array:
        if self.leaving is None or is_traced((self, totals)):
            return self.densities(totals)
        if reason := self.why_unsettled(np.asarray(totals, np.float64)):
            raise AggregationError(reason)
        return _densities(self, totals)

    def _check(self, totals: jax.Array) -> None:
        if totals.shape != self.state_shape:
            raise InputError(
                f"The totals have shape {totals.shape}. Give {self.state_shape}: one per species"
                + (" in each separate part of the space" * (len(self.state_shape) > 1))
                + (", or per cell for one that does not move." if not self.layout.alike else ".")
            )


class TotalsMap(AggregatedMetapopulation, Map):
    __doc__ = AggregatedMetapopulation.__doc__


class TotalsFlow(AggregatedMetapopulation, Flow):
    __doc__ = AggregatedMetapopulation.__doc__


@jit_by_identity
def _densities(model: AggregatedMetapopulation, totals: jax.Array) -> jax.Array:
    return model.densities(totals)


@jit_by_identity
def _outflow_blocks(model: AggregatedMetapopulation, totals: jax.Array) -> jax.Array:
    """At the settled state; NaN if a mobility there is out of range."""
    assert model.leaving is not None
    leaving, densities = cells.on_habitat(model.leaving, model.space), model.densities(totals)
    shares = cells.each_cell(leaving, densities)
    allowed = (shares >= 0) & (shares <= (np.inf if model.continuous else 1))
    still = (shares == 0) | (np.array(model.mobility) > 0)[:, None]
    jacobians = cells.blocks(lambda densities: cells.outflow(leaving, densities), densities)
    return jnp.where((allowed & still).all(), jacobians, jnp.nan)
