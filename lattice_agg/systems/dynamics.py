"""Any map or ODE, seen as a function of one flat vector: what the analyses work on."""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.errors import InputError
from lattice_agg.base.precision import cast
from lattice_agg.systems.local import evaluate
from lattice_agg.systems.system import System


class Dynamics:
    """Use inside a `driver`."""

    def __init__(self, system: System) -> None:
        if not callable(system):
            raise InputError("An age or delay model has no finite state. Use its growth_rate().")
        self.model: System = cast(system, np.float64)
        self.continuous, self.shape = system.continuous, system.state_shape
        self.size = math.prod(self.shape)

    @property
    def names(self) -> tuple[str, ...]:
        return self.model.variables

    def apply(self, model: System, state: jax.Array) -> jax.Array:
        """The next state or the slope. `model` is `self.model`, perhaps with other parameters."""
        return evaluate(model, state.reshape(self.shape)).ravel()

    def change(self, model: System, state: jax.Array) -> jax.Array:
        """Zero at an equilibrium."""
        return self.apply(model, state) - (0 if self.continuous else state)

    def linearise(
        self, state: np.ndarray, model: System | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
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
        state = self.model.typical_state()
        return np.ones(self.size) if state is None else np.ravel(np.asarray(state, np.float64))

    @functools.cached_property
    def _linearise(self) -> Callable[[System, np.ndarray], tuple[jax.Array, jax.Array]]:
        twice = lambda model, state: (self.change(model, state),) * 2
        return jax.jit(lambda *args: jax.jacfwd(twice, 1, has_aux=True)(*args)[::-1])
