"""A local model, or any function of the state, as a system."""

from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.errors import InputError
from lattice_agg.base.precision import is_traced
from lattice_agg.base.types import Array, DType, StateFunction
from lattice_agg.kinds.map.simulation import Map
from lattice_agg.kinds.ode.simulation import Flow
from lattice_agg.systems.balance import positive_equilibrium
from lattice_agg.systems.describe import name_of
from lattice_agg.systems.dynamics import Dynamics
from lattice_agg.systems.frozen import check_not_frozen
from lattice_agg.systems.local import (
    LocalModel,
    count_species,
    declared_names,
    evaluate,
    fault,
    program_of,
    species_names,
    varies_by_cell,
)
from lattice_agg.systems.occasion import Occasion, at, needs, refuse_unsteady
from lattice_agg.systems.parameters import parametrised
from lattice_agg.systems.spatial import SpatialSystem
from lattice_agg.systems.system import System, no_fast_process

Model: TypeAlias = System | StateFunction


class _Plain(System):
    function: StateFunction
    names: tuple[str, ...] = eqx.field(static=True)
    signed: bool = eqx.field(static=True)

    def __call__(self, state: jax.Array, **occasion: Any) -> Array:
        return evaluate(at(self.function, Occasion(**occasion)), state)

    needs = property(lambda self: needs(self.function))

    def default_start(self) -> np.ndarray | None:
        state = getattr(self.function, "state", None)
        return None if state is None else np.atleast_1d(np.asarray(state, np.float64))

    def program(self, dtype: DType) -> object:
        return program_of(self.function, len(self.names), dtype)

    model_name = property(lambda self: name_of(self.function))
    local_model = as_given = property(lambda self: self.function)

    def typical_state(self) -> np.ndarray | None:
        if (state := self.default_start()) is not None:
            return state
        return positive_equilibrium(self.function, len(self.names), self.continuous)


class PlainMap(_Plain, Map):
    pass


class PlainFlow(_Plain, Flow):
    pass


def whole(model: object) -> System | None:
    """The model if it is a system of some kind, and None for a bare function or local model."""
    return model if isinstance(model, System) else None


def on_space(model: object) -> SpatialSystem | None:
    """The model, if it is a complete one on a space."""
    system = whole(model)
    return None if system is None else system.on_space()


def needs_space(model: object, purpose: str) -> SpatialSystem:
    if (system := on_space(model)) is None:
        raise InputError(
            f"{purpose} needs a Metapopulation: a local model on a lattice or a network."
        )
    return system


def needs_fast_process(model: object) -> System:
    if (system := whole(model)) is None:
        raise no_fast_process(name_of(model))
    return system


def as_system(
    model: Model, *, like: object = None, continuous: bool = False, as_cell: bool = False
) -> System:
    """`like` is a state, for a function whose length is unknown.

    `as_cell` is for a `Metapopulation`'s local model, as that has its own say on chance.
    """
    declares = isinstance(model, System | LocalModel)
    if continuous and not getattr(model, "continuous", not declares):
        raise InputError(
            "This model is a map: it gives the next state, not a slope. Leave out continuous."
        )
    if isinstance(model, System):
        return model
    if isinstance(model, LocalModel) and (model.noise or model.individuals) and not as_cell:
        raise InputError(
            f"{name_of(model)} has {'individuals' if model.individuals else 'noise'}, and those "
            "draws are made only on a space. Use Metapopulation(model, Lattice(1)) for a single "
            "cell, or a larger space; in a command, add --size."
        )
    function = parametrised(model)
    if varies_by_cell(function):
        raise InputError("A parameter varies by cell, so the model needs a space.")
    if like is None or declared_names(function):
        names = species_names(function, count_species(function, "Give a start or a box"))
    else:
        names = species_names(function, (jnp if is_traced(like) else np).asarray(like).size)
        if (reason := fault(function, len(names))) is not None:
            raise InputError(f"The model {reason}. It must map a state to one as long.")
    check_not_frozen(function, len(names))
    kind = PlainFlow if getattr(function, "continuous", continuous) else PlainMap
    return kind(function, names, bool(getattr(function, "signed", False)))


def dynamics_of(
    model: Model, *, like: object = None, continuous: bool = False, as_cell: bool = False
) -> Dynamics:
    system = as_system(model, like=like, continuous=continuous, as_cell=as_cell)
    refuse_unsteady(system, "This analysis")
    return Dynamics(system)
