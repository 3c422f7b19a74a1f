"""Any map or ODE, seen as a function of one flat vector: what the analyses work on."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.errors import InputError
from lattice_agg.base.precision import cast
from lattice_agg.systems.balance import positive_equilibrium
from lattice_agg.systems.local import (
    average_cell,
    count_species,
    evaluate,
    fault,
    species_names,
    varies_by_cell,
)
from lattice_agg.systems.parameters import parametrised
from lattice_agg.systems.spatial import Metapopulation


class Dynamics:
    """Use inside a `driver`. `like` is a state, for a plain function whose length is unknown."""

    def __init__(self, model: Any, *, like: Any = None, continuous: bool | None = None) -> None:
        if hasattr(model, "growth_rate") and not callable(model):
            raise InputError("An age or delay model has no finite state. Use its growth_rate().")
        if continuous and hasattr(model, "species"):
            raise InputError("This model is a map: it gives the next state, not a slope.")
        self.model = cast(parametrised(model), np.float64)
        self.continuous = bool(getattr(model, "continuous", continuous))
        if hasattr(model, "state_shape"):
            self.shape: tuple[int, ...] = model.state_shape
        elif hasattr(model, "names"):
            self.shape = (len(model.names),)
        elif varies_by_cell(self.model):
            raise InputError("A parameter varies by cell, so the model needs a space.")
        elif like is None or hasattr(model, "species"):
            self.shape = (count_species(self.model),)
        else:
            self.shape = (np.size(like),)
            if (reason := fault(self.model, self.shape[0])) is not None:
                raise InputError(f"The model {reason}. It must map a state to one as long.")
        self.size = math.prod(self.shape)

    @property
    def names(self) -> tuple[str, ...]:
        return state_names(self.model, self.size)

    def apply(self, model: Any, state: jax.Array) -> jax.Array:
        """The next state or the slope. `model` is `self.model`, perhaps with other parameters."""
        return evaluate(model, state.reshape(self.shape)).ravel()

    def change(self, model: Any, state: jax.Array) -> jax.Array:
        """Zero at an equilibrium."""
        return self.apply(model, state) - (0 if self.continuous else state)

    def linearise(self, state: np.ndarray, model: Any = None) -> tuple[np.ndarray, np.ndarray]:
        """`change` and its Jacobian."""
        value, jacobian = self._linearise(self.model if model is None else model, state)
        return np.asarray(value), np.asarray(jacobian)

    def multipliers(self, change_jacobian: np.ndarray) -> np.ndarray:
        """The eigenvalues of the model's own Jacobian, the most unstable first."""
        return self.by_instability(np.linalg.eigvals(change_jacobian) + (not self.continuous))

    def by_instability(self, eigenvalues: np.ndarray) -> np.ndarray:
        values = np.asarray(eigenvalues, complex)
        return values[np.lexsort((-values.imag, -self.growth(values)))]

    def growth(self, eigenvalues: np.ndarray) -> np.ndarray:
        """Above zero for each eigenvalue that is unstable."""
        return eigenvalues.real if self.continuous else np.abs(eigenvalues) - 1

    def orbit(self, start: np.ndarray, generations: int) -> np.ndarray:
        """The states after 1, 2, ... generations."""
        step = lambda state, _: (self.apply(self.model, state),) * 2
        states = jax.lax.scan(step, jnp.ravel(start), length=generations)[1]
        return np.asarray(states).reshape(generations, *self.shape)

    @functools.cached_property
    def typical(self) -> np.ndarray:
        """A flat state of about the right size."""
        state = getattr(self.model, "state", None)
        if state is None and hasattr(self.model, "space"):
            state = _typical_in_space(self.model)
        elif state is None and not self.continuous:
            state = positive_equilibrium(self.model, self.size)
        return np.ones(self.size) if state is None else np.ravel(np.asarray(state, np.float64))

    @functools.cached_property
    def _linearise(self) -> Any:
        twice = lambda model, state: (self.change(model, state),) * 2
        return jax.jit(lambda *args: jax.jacfwd(twice, 1, has_aux=True)(*args)[::-1])


def state_names(model: Any, size: int) -> tuple[str, ...]:
    if hasattr(model, "names"):
        return tuple(model.names)
    if (parts := getattr(model, "components", 1)) > 1:
        return tuple(f"{name} in part {i + 1}" for i in range(parts) for name in model.species)
    return species_names(model, size)


def _typical_in_space(model: Any) -> np.ndarray | None:
    """The average cell's equilibrium in every cell, or the totals of that."""
    habitat = model.space.habitat
    local = positive_equilibrium(average_cell(model.local, habitat), len(model.species))
    if local is None:
        return None
    state = np.multiply.outer(local, habitat)
    return state if isinstance(model, Metapopulation) else model.totals_of(state)
