"""The complete model: a local model in every cell of a space, joined by dispersal."""

import functools
from collections.abc import Callable, Sequence
from typing import ClassVar, Self, cast

import numpy as np

from lattice_agg.base.checks import one_of, whole_number
from lattice_agg.base.errors import InputError
from lattice_agg.base.precision import is_traced
from lattice_agg.base.types import Array, ArrayLike, Settings, StateFunction
from lattice_agg.kinds.metapopulation import arguments
from lattice_agg.kinds.metapopulation.aggregated import AggregatedMetapopulation
from lattice_agg.kinds.metapopulation.flow import simulate_flow
from lattice_agg.kinds.metapopulation.local import checked_local
from lattice_agg.kinds.metapopulation.reduction import aggregate_metapopulation
from lattice_agg.kinds.metapopulation.simulation import simulate_metapopulation
from lattice_agg.kinds.metapopulation.starts import StartLike, Starts
from lattice_agg.kinds.metapopulation.traced import traced_flow, traced_generations
from lattice_agg.space.base import Space
from lattice_agg.systems.aggregated import Aggregated
from lattice_agg.systems.arguments import checked_eps
from lattice_agg.systems.births import SOLITARY, births_of, check_births
from lattice_agg.systems.local import LocalModel, average_cell, species_names
from lattice_agg.systems.noise import Noise, checked_noise
from lattice_agg.systems.occasion import needs
from lattice_agg.systems.parameters import parametrised
from lattice_agg.systems.run import Run
from lattice_agg.systems.spatial import SpatialSystem
from lattice_agg.systems.system import only_order_zero

ORDERS = ("disperse-first", "grow-first")


class Metapopulation(SpatialSystem):
    """A local model in every cell of a space, joined by dispersal.

    One generation is k dispersal steps and one local step:

        x -> x + (T - I)(mobility x), k times;  then x -> local(x) in each cell

    If `continuous`, it is

        x' = local(x) + (T - I)(mobility x) / eps

    T sends each cell's emigrants to their targets. Calling the system on a state of shape
    `(species, *space.shape)` gives the next one, or the slope. The call composes with `jit`, `vmap`
    and `grad`; a reverse-mode gradient needs an untraced k.

    Args:
        local: a catalogue model, or any JAX function from one cell's vector of densities to
            the next. A parameter that has the shape of the space varies by cell. Arguments `t`
            and `key` with no default get the generation, from 0, and the cell's own random key.
        space: a `Lattice` or a `Network`; or one per species, over the same cells.
        mobility: per species, the share that leaves its cell in one step, from 0 to 1; in
            continuous time, a rate. Or a function from a cell's densities to those numbers.
            By default the model's own, or else 1.
        k: dispersal steps per generation.
        order: "disperse-first" or "grow-first".
        signed: whether the state may be negative. Otherwise a run that turns so is flagged.
        names: one per species, for tables, figures and files.
        noise: a `Noise`; by default the catalogue model's own, or none.
        individuals: whether whole numbers move and breed at random. "solitary" lets at most
            one parasitoid emerge from a host. By default as a catalogue model says, or else not.
        continuous: whether `local` gives a slope.
        eps: in continuous time, the ratio of the two time scales; 1 by default.

    Example:
        >>> import lattice_agg as la
        >>> doubling = lambda n, R=2.0: R * n
        >>> system = la.Metapopulation(doubling, la.Network.ring(2), mobility=[0.25], k=2)
        >>> system([[16.0, 0.0]]).round(3)  # 12 and 4, then 10 and 6, then growth
        array([[20., 12.]])
    """

    default_ks: ClassVar[tuple[int, ...]] = (1, 4, 16, 64, 256)

    def __init__(
        self,
        local: StateFunction,
        space: Space | Sequence[Space],
        mobility: ArrayLike | StateFunction | None = None,
        k: int = 1,
        order: str = "disperse-first",
        *,
        signed: bool = False,
        names: Sequence[str] | None = None,
        noise: Noise | None = None,
        individuals: bool | str | None = None,
        continuous: bool = False,
        eps: float | None = None,
    ) -> None:
        spaces, names = arguments.checked_spaces(space), arguments.checked_names(names)
        self.space, self.order = spaces[0], one_of("order", order, ORDERS)
        self._own_spaces = tuple(spaces) if len(set(spaces)) > 1 else None
        self.k, self.eps = _speed(local, k, order, continuous, eps)
        mobility = getattr(local, "mobility", None) if mobility is None else mobility
        fixed = 1.0 if mobility is None or callable(mobility) else mobility
        shares = arguments.checked_mobility(fixed, self.continuous)
        count = arguments.agreed_count(
            mobility=shares.ndim and len(shares),
            names=names and len(names),  # type: ignore[arg-type]
            space=len(spaces) if len(spaces) > 1 else None,
        )
        self.local, count = checked_local(parametrised(local), self.space, count)
        self.species = names or species_names(self.local, count)
        if callable(mobility):
            self.mobility = arguments.checked_leaving(mobility, self.space, count)
        else:
            self.mobility = shares if shares.ndim else shares * np.ones(count)
        self.signed = bool(signed or getattr(self.local, "signed", False))
        if isinstance(local, LocalModel):
            noise = cast(Noise, local.noise) if noise is None else noise
            individuals = local.individuals if individuals is None else individuals
        self.noise = checked_noise(noise, self.space, count)
        self._refuse_mismatches(bool(individuals))
        cell = average_cell(self.local, self.space.habitat)
        self.births = births_of(self.local, cell, count, individuals) if individuals else None
        if self.births:
            check_births(self.local, self.births, self.noise)

    def _refuse_mismatches(self, individuals: bool) -> None:
        if individuals and self.signed:
            raise InputError("Individuals cannot be negative. Leave out signed or individuals.")
        chance = {
            "noise": self.noise,
            "individuals": individuals,
            "a key": "key" in needs(self.local),
        }
        for name in (name for name, given in chance.items() if given and self.continuous):
            raise InputError(
                f"continuous=True cannot have {name}: draws are made once per generation, and an "
                "ODE has none. Leave one out, or write the model in discrete time."
            )

    def rechecked(self) -> Self:
        return type(self)(
            self.local,
            self._own_spaces or self.space,
            self.mobility,
            1 if self.k is None else self.k,
            self.order,
            signed=self.signed,
            names=self.species,
            noise=self.noise or Noise(0),
            individuals="solitary" if self.births == SOLITARY else self.individuals,
            continuous=self.continuous,
            eps=self.eps,
        )

    @property
    def simulate(self) -> Callable[..., Run]:  # type: ignore[override]
        return functools.partial(
            simulate_flow if self.continuous else simulate_metapopulation, self
        )

    @property
    def simulate_traced(self) -> Callable[..., Run]:  # type: ignore[override]
        return functools.partial(traced_flow if self.continuous else traced_generations, self)

    def aggregate(self, order: int = 0) -> AggregatedMetapopulation:
        only_order_zero(order)
        return aggregate_metapopulation(self)

    def shared_start(self, reduced: Aggregated, start: object, seed: int) -> tuple[Array, Settings]:
        starts = Starts(self, "uniform" if start is None else cast(StartLike, start), seed)
        if starts.many_given:
            raise InputError("compare follows one start. Give a single state.")
        state, settings = starts.block(0, 1)[0], starts.settings()
        if self.continuous and settings["start"] == "uniform" and getattr(reduced, "losses", None):
            # Or the error would be that of the first instants, in which the edges drain.
            return reduced.expand(reduced.totals_of(state)), settings | {"start_on_mode": True}
        return state, settings


def _speed(
    local: object, k: int, order: str, continuous: bool, eps: float | None
) -> tuple[int | None, float | None]:
    if continuous and isinstance(local, LocalModel) and not local.continuous:
        raise InputError("This model is a map: it gives the next state. Leave out continuous.")
    if not (continuous or getattr(local, "continuous", False)):
        if eps is not None:
            raise InputError("eps is for a slope in every cell. Add continuous=True, or give k.")
        return k if is_traced(k) else whole_number("k", k), None
    if is_traced(k) or k != 1 or order != ORDERS[0]:
        raise InputError(
            "In continuous time there are no steps, so k and order do not apply. "
            "Give eps for the speed of dispersal."
        )
    return None, checked_eps(1.0 if eps is None else eps)
