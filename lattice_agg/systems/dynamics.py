"""Any map or ODE, seen as a function of one flat vector: what the analyses work on."""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.errors import InputError
from lattice_agg.base.precision import cast
from lattice_agg.base.types import ArrayT, Settings
from lattice_agg.systems.local import evaluate
from lattice_agg.systems.system import System

FEW_VARIABLES = 4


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

    @property
    def conserved(self) -> dict[str, float]:
        """The totals that the analysis holds fixed, and their values."""
        return {}

    def off_level(self, state: ArrayT) -> ArrayT:
        """How far a state is from having them."""
        return 0 * state

    def reduced(self, jacobians: np.ndarray) -> np.ndarray:
        """Those of `change`, without the directions that would alter them."""
        return jacobians

    def level_setting(self) -> Settings:
        return {"conserved": self.conserved} if self.conserved else {}

    def own_changes(self, states: np.ndarray, model: System | None = None) -> np.ndarray:
        """The model's own `change` at many states."""
        if self.size <= FEW_VARIABLES:  # not worth another compilation
            return np.array([Dynamics.linearise(self, state, model)[0] for state in states])
        return np.asarray(self._changes(self.model if model is None else model, states))

    def linearise(
        self, state: np.ndarray, model: System | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """`change` and its Jacobian."""
        value, jacobian = self._linearise(self.model if model is None else model, state)
        return np.asarray(value), np.asarray(jacobian)

    def multipliers(self, change_jacobian: np.ndarray) -> np.ndarray:
        """The eigenvalues of the model's own Jacobian, the most unstable first."""
        values = np.linalg.eigvals(self.reduced(change_jacobian))
        return self.by_instability(values + (not self.continuous))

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
    def known_state(self) -> np.ndarray | None:
        """A flat state of about the right size. An analysis that learns one may set it."""
        state = self.model.typical_state()
        return None if state is None else np.ravel(np.asarray(state, np.float64))

    @property
    def typical(self) -> np.ndarray:
        return np.ones(self.size) if self.known_state is None else self.known_state

    def scale(self, box: np.ndarray | None = None) -> np.ndarray:
        """A positive size for each variable."""
        sizes = np.abs(self.typical if box is None else box[:, 1] - box[:, 0])
        return np.where(sizes > 0, sizes, sizes.max() or 1)

    @functools.cached_property
    def _changes(self) -> Callable[[System, np.ndarray], jax.Array]:
        return jax.jit(jax.vmap(functools.partial(Dynamics.change, self), (None, 0)))

    @functools.cached_property
    def _linearise(self) -> Callable[[System, np.ndarray], tuple[jax.Array, jax.Array]]:
        twice = lambda model, state: (Dynamics.change(self, model, state),) * 2
        return jax.jit(lambda *args: jax.jacfwd(twice, 1, has_aux=True)(*args)[::-1])
