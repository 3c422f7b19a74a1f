"""A local model in every cell of a space, joined by dispersal: what the engine runs."""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.checks import whole_number
from lattice_agg.base.errors import InputError
from lattice_agg.base.identity import identify
from lattice_agg.base.precision import cast, driver, follows_input
from lattice_agg.base.types import Count, DType, Scalar, Settings, StateFunction
from lattice_agg.space import mixing
from lattice_agg.space.base import Space
from lattice_agg.space.conv import Conv
from lattice_agg.space.dispersal import Dispersal, choose_method
from lattice_agg.space.gaussian import gaussian_field
from lattice_agg.space.per_species import dispersal_on
from lattice_agg.space.walk import walk_on
from lattice_agg.storage.release_0_1 import CATALOGUE
from lattice_agg.systems.arguments import AS_EPS, AS_K
from lattice_agg.systems.balance import positive_equilibrium
from lattice_agg.systems.describe import name_of, plain
from lattice_agg.systems.generation import DifferentiableGeneration
from lattice_agg.systems.local import (
    average_cell,
    evaluate,
    is_shipped,
    map_per_cell,
    program_of,
    species_names,
    varies_by_cell,
)
from lattice_agg.systems.noise import Noise
from lattice_agg.systems.occasion import Occasion, check_given, needs
from lattice_agg.systems.parameters import parameters
from lattice_agg.systems.system import System
from lattice_agg.systems.variations import Variations, Weather

# Rough costs per density, in dispersal steps of the native kernel. They only size slices of work.
LOCAL_STEP, VARIED_STEP, DRAW, WALK = 4, 10, 300, 1000


class SpatialSystem(System):
    """A kind adds a constructor that takes these fields, and how it is simulated and aggregated."""

    local: StateFunction
    space: Space = eqx.field(static=True)  # that of the first species
    mobility: np.ndarray | StateFunction
    k: int | None = eqx.field(metadata=AS_K)
    eps: float | None = eqx.field(metadata=AS_EPS)
    order: str = eqx.field(static=True)
    signed: bool = eqx.field(static=True)
    species: tuple[str, ...] = eqx.field(static=True)
    noise: Noise | None
    births: str | None = eqx.field(static=True)  # None unless it moves and breeds individuals
    _own_spaces: tuple[Space, ...] | None = eqx.field(static=True)  # if the species' differ

    names = property(lambda self: self.species)
    model_name = property(lambda self: name_of(self.local))
    local_model = property(lambda self: self.local)
    continuous = property(lambda self: self.eps is not None)
    individuals = property(lambda self: self.births is not None)

    @property
    def spaces(self) -> tuple[Space, ...]:
        """Per species. All have the same cells."""
        return self._own_spaces or (self.space,) * len(self.species)

    @property
    def has_one_space(self) -> bool:
        return self._own_spaces is None

    @property
    def leaving(self) -> StateFunction | None:
        """The mobility, if it is a function of a cell's state."""
        return self.mobility if callable(self.mobility) else None

    @property
    def fixed_mobility(self) -> np.ndarray:
        """The mobility if it is not, and otherwise ones."""
        return np.ones(len(self.species)) if callable(self.mobility) else self.mobility

    @property
    def needs(self) -> tuple[str, ...]:
        own, draws = needs(self.local), self.noise is not None or self.individuals
        return ("t",) * ("t" in own) + ("key",) * ("key" in own or draws)

    @property
    def is_plain(self) -> bool:
        """Whether a generation is fixed moves on one space, and a function of the state."""
        return not self.needs and self.leaving is None and self.has_one_space

    @property
    def state_shape(self) -> tuple[int, ...]:
        return (len(self.species), *self.space.shape)

    @property
    def variables(self) -> tuple[str, ...]:
        cells = [",".join(map(str, cell)) for cell in np.ndindex(self.space.shape)]
        return tuple(f"{name}[{cell}]" for name in self.species for cell in cells)

    @follows_input
    def __call__(
        self,
        state: jax.Array,
        *,
        method: str | None = None,
        t: Scalar | Count | None = None,
        key: jax.Array | None = None,
    ) -> jax.Array:
        if state.shape != self.state_shape:
            raise InputError(f"The state has shape {state.shape}; it must be {self.state_shape}.")
        check_given(self.needs, occasion := Occasion(t, key))
        platform, dtype = jax.default_backend(), state.dtype
        dispersal = self.dispersal(choose_method(method, platform))
        if isinstance(dispersal, Conv) and platform == "gpu" and dtype != np.float64:
            raise InputError(
                f"On a GPU, a convolution in {dtype} may be taken by FFT, which gives "
                "negative densities. Leave out method, or use float64."
            )
        generation = DifferentiableGeneration(
            cast(map_per_cell(dispersal.lay_out, self.local), dtype),
            dispersal,
            jnp.asarray(self.fixed_mobility, dtype),
            0 if self.k is None else self.k,
            self.variations(dispersal, dtype),
            self.order == "grow-first",
        )
        fields = generation.load(state)
        if self.eps is not None:
            return generation.unload(
                generation.slope(fields, jnp.asarray(self.eps, dtype), occasion)
            )
        return generation.unload(generation.advance(fields, generation.rates(), occasion))

    def dispersal(self, method: str) -> Dispersal:
        """Individuals keep the layout of the space."""
        return dispersal_on(self.spaces, "slices" if self.individuals else method)

    def variations(self, dispersal: Dispersal, dtype: DType) -> Variations | None:
        if self.is_plain:
            return None
        if self.individuals and np.dtype(dtype) != np.float64:
            raise InputError(
                f"{np.dtype(dtype)} cannot count past 16 million, so individuals need float64. "
                "Leave out dtype; inside your own jit or vmap, use jax.enable_x64."
            )
        numbers = np.arange(self.space.habitat.size, dtype=np.uint32).reshape(self.space.shape)
        variations = Variations(
            self.leaving and map_per_cell(dispersal.lay_out, self.leaving),
            weather_of(self.noise, self.space),
            walk_on(self.spaces) if self.individuals else None,
            dispersal.lay_out(numbers) if "key" in needs(self.local) else None,
            self.births,
        )
        return cast(variations, dtype)

    def work(self, k: int) -> int:
        """Of one generation, in densities times dispersal steps."""
        step = WALK if self.individuals else VARIED_STEP if self.leaving else 1
        return (
            len(self.species)
            * self.space.habitat.size
            * (k * step + LOCAL_STEP + DRAW * self.random)
        )

    def with_k(self, k: int) -> Self:
        """The same system with another number of dispersal steps."""
        if self.continuous:
            raise InputError("In continuous time there is no k. Use with_parameters(eps=...).")
        return eqx.tree_at(lambda system: system.k, self, whole_number("k", k))

    def on_space(self) -> Self:
        return self

    def typical_state(self) -> np.ndarray | None:
        densities = self.typical_densities()
        return None if densities is None else np.multiply.outer(densities, self.space.habitat)

    def typical_densities(self) -> np.ndarray | None:
        """The average cell's equilibrium."""
        cell = average_cell(self.local, self.space.habitat)
        return positive_equilibrium(cell, len(self.species), self.continuous)

    @driver
    def typical_moves(self) -> set[tuple[Space, float]]:
        """Each species' space and mobility; a function is taken at `typical_densities`."""
        shares = self.fixed_mobility
        if self.leaving is not None and (densities := self.typical_densities()) is not None:
            leaving = average_cell(self.leaving, self.space.habitat)
            shares = np.clip(evaluate(leaving, jnp.asarray(densities)), 0, 1)
        return set(zip(self.spaces, shares.tolist(), strict=True))

    def program(self, dtype: DType) -> object:
        habitat, count = self.space.habitat, len(self.species)
        of = lambda function: program_of(average_cell(function, habitat), count, dtype)
        return of(self.local) if self.leaving is None else [of(self.local), of(self.leaving)]

    @driver
    def identity(self) -> str:
        """Of the functions. The rest is told in plain values, and k may differ on resuming."""
        identity = identify(self.program(np.float64), jax.tree.leaves([self.local, self.leaving]))
        return CATALOGUE + identity if is_shipped(self.local) else identity

    def describe(self) -> Settings:
        known = parameters(self.local) | parameters(self.leaving)
        values = {name: plain(value) for name, value in known.items()}
        told: Settings = {
            "model": self.model_name,
            "identity": self.identity(),
            "parameters": values,
        }
        each = [space.settings() for space in self.spaces]
        for name in dict.fromkeys(name for settings in each for name in settings):
            first, *others = own = [settings.get(name) for settings in each]
            same = all(other == first for other in others)
            told[name] = first if same else dict(zip(self.species, own, strict=True))
        told["mobility"] = (
            f"by {name_of(self.leaving)}" if self.leaving else plain(self.fixed_mobility)
        )
        if self.k is None:
            told |= {"eps": self.eps, "continuous": True}
        else:
            told |= {"k": int(self.k), "order": self.order}
        if self.species != species_names(self.local, len(self.species)):
            told["names"] = list(self.species)
        if self.noise is not None:
            told["noise"] = self.noise.settings(self.space)
        return told | ({"individuals": self.births} if self.births else {}) | self.sign_setting()

    def why_never_uniform(self) -> str | None:
        """What keeps the cells from ever moving as one; None if nothing does."""
        if self.individuals:
            return "individuals move and breed by chance, so cells always differ"
        if "key" in needs(self.local) or (self.noise and self.noise.scale < np.inf):
            return "each cell gets noise of its own, so cells always differ"
        if varies_by_cell(self.local) or (self.leaving and varies_by_cell(self.leaving)):
            return "a parameter varies by cell, so no uniform state exists"
        for space in dict.fromkeys(self.spaces):
            if space.loses_migrants:
                return "absorbing edges or losses drain some cells, so the state is never uniform"
            if not mixing.keeps_uniform_state(space):
                return "dispersal gathers migrants in some cells, so no uniform state exists"
            if (parts := len(mixing.components(space))) > 1:
                return (
                    f"the space has {parts} separate parts, which dispersal cannot bring into step"
                )
        return None


def weather_of(noise: Noise | None, space: Space) -> Weather | None:
    if noise is None:
        return None
    return Weather(noise.sd, gaussian_field(space, noise.scale), noise.noisy())
