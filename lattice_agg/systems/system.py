"""What every kind of system answers. Verbs, analyses and commands ask these, and test no class."""

from __future__ import annotations

import abc
import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, TypeVar

import jax
import numpy as np

from lattice_agg.base.checks import numbers
from lattice_agg.base.display import brief
from lattice_agg.base.errors import InputError
from lattice_agg.base.identity import identify
from lattice_agg.base.module import Module
from lattice_agg.base.precision import driver, once_per_driver
from lattice_agg.base.types import Array, ArrayLike, DType, Settings
from lattice_agg.systems.describe import plain
from lattice_agg.systems.occasion import abstract
from lattice_agg.systems.parameters import parameters

if TYPE_CHECKING:
    from lattice_agg.systems.aggregated import Aggregated
    from lattice_agg.systems.run import Run
    from lattice_agg.systems.spatial import SpatialSystem

T = TypeVar("T")


class Conserved(NamedTuple):
    """The totals that a fast process keeps: their names, and how to get them from many states."""

    names: tuple[str, ...]
    of: Callable[[np.ndarray], Array]


class System(Module):
    """A kind gives `names` and `simulate`. With `__call__` it can be analysed and fitted, and
    with `aggregate` it can be compared. All else has a default.

    Calling a system on a state gives the next state, or the slope if it is `continuous`.
    """

    if TYPE_CHECKING:  # a field or a property, as suits the kind

        @property
        def names(self) -> tuple[str, ...]: ...

    @property
    def continuous(self) -> bool:
        return False

    aggregated: ClassVar[bool] = False
    linear: ClassVar[bool] = False  # then the empty state is its one equilibrium
    default_ks: ClassVar[tuple[int, ...]] = (1, 2, 5, 10, 20)  # for `compare`

    # Simulating and aggregating

    @abc.abstractmethod
    def simulate(self, *args: Any, **options: Any) -> Run:
        """Takes an optional start, and then the options of this kind, by name."""

    def simulate_traced(self, *args: Any, **options: Any) -> Run:
        """`simulate` under `jit`, `vmap` or `grad`, in the ambient precision."""
        raise InputError(
            f"A {type(self).__name__} cannot be simulated under jit, vmap or grad. "
            "Simulate it outside them, and take finite differences."
        )

    def aggregate(self, order: int = 0) -> Aggregated:
        raise no_fast_process(type(self).__name__)

    def aggregate_over_cycle(self, order: int = 0) -> Aggregated:
        raise InputError(
            "Averaging is over a limit cycle of the fast process of a SlowFastODE, and this is a "
            f"{type(self).__name__}. Leave out average=True (in a command, --average)."
        )

    if TYPE_CHECKING:  # a kind with no finite state leaves it out, and is then not callable

        def __call__(self, *args: Any, **options: Any) -> Array: ...

    def conserved(self) -> Conserved | None:
        """The totals that a run reports; None for the variables themselves."""
        return None

    def conserved_traced(self) -> Conserved | None:
        """The same for traced states, where the system may hold traced values too."""
        return self.conserved()

    def while_valid_traced(self, states: jax.Array) -> jax.Array:
        """A traced trajectory with NaN from where the model stops holding."""
        return states

    def while_valid(self, times: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, bool]:
        """A trajectory with NaN from where the model stops holding, and whether it does."""
        return states, False

    @property
    def speed(self) -> str | None:
        """The field that sets how fast the fast process is: "eps", "k", or None."""
        return next((name for name in ("eps", "k") if getattr(self, name, None) is not None), None)

    @property
    def needs(self) -> tuple[str, ...]:
        """Which of `t` and `key` a call takes besides the state. See `occasion`."""
        return ()

    @property
    def random(self) -> bool:
        """Whether a run from a given start depends on a seed."""
        return "key" in self.needs

    # States and starts

    @property
    def is_signed(self) -> bool:
        """Whether a state may be negative. By default the field `signed`, if there is one."""
        return self.linear or bool(getattr(self, "signed", False))

    @property
    def state_shape(self) -> tuple[int, ...]:
        return (len(self.names),)

    @property
    def variables(self) -> tuple[str, ...]:
        """A name for each entry of the flattened state."""
        return self.names

    def default_start(self) -> np.ndarray | None:
        """By default the field `state`, if there is one."""
        return getattr(self, "state", None)

    def checked_start(self, start: ArrayLike | None) -> np.ndarray:
        if start is None and (start := self.default_start()) is None:
            size = math.prod(self.state_shape)
            raise InputError(f"This model has no start of its own. Give {size} numbers.")
        state = np.atleast_1d(numbers("start", start))
        if state.shape != self.state_shape:
            raise InputError(
                f"The start has shape {state.shape}. "
                f"Give {self.state_shape}: {', '.join(self.variables)}."
            )
        for place in np.flatnonzero(~np.isfinite(state)):
            raise InputError(
                f"The start must be finite, but {self.variables[place]} is {state.flat[place]}."
            )
        return state

    def check_defined(self, start: np.ndarray, following: Array) -> None:
        """`following` is the slope or the next state, of which a map's may overflow."""
        broken = ~np.isfinite(following) if self.continuous else np.isnan(following)
        if broken.any():
            names = ", ".join(np.array(self.variables)[np.ravel(broken)][:4])
            raise not_defined(names, f"at the start, {brief(start)}")

    def shared_start(
        self, reduced: Aggregated, start: object, seed: int
    ) -> tuple[object, Settings]:
        """One start for this model and its aggregate, and the settings that it was drawn with."""
        return start, {}

    # Analysis

    def on_space(self) -> SpatialSystem | None:
        """Itself, if its state holds each species in each cell of a space."""
        return None

    def typical_state(self) -> np.ndarray | None:
        """A state of about the right size, round which equilibria are sought."""
        return self.default_start()

    def vanishing_groups(self) -> np.ndarray:
        """A row for each group of variables that can be absent together."""
        return np.eye(math.prod(self.state_shape))

    def attraction(self, state: np.ndarray) -> float | None:
        """How strongly the fast equilibrium behind this state attracts, if it is solved for."""
        return None

    @property
    def advice_on_a_centre(self) -> str:
        return ""

    def growth_figures(self) -> dict[str, float]:
        """For a `linear` kind: "growth_rate", and perhaps "standard_error" and "error_rate"."""
        raise NotImplementedError

    def projection(self) -> tuple[np.ndarray, Callable[[Array], jax.Array]] | None:
        """For a constant matrix model: its slow matrix, and the function from that to the whole."""
        return None

    @property
    def local_model(self) -> object:
        """The model of one cell that this is built on, if any."""
        return None

    @property
    def as_given(self) -> object:
        """What the user passed, if this only wraps it."""
        return self

    def rechecked(self) -> Self:
        """After a change of parameters: checked again, and with all that is derived renewed."""
        return self

    # Identity

    def program(self, dtype: DType) -> object:
        """What decides its results besides its numbers, for `identify`: traced afresh each time."""
        if not callable(self):
            return self
        call: Callable[..., Array] = lambda system, state: system(state)
        return jax.make_jaxpr(call)(abstract(self), jax.ShapeDtypeStruct(self.state_shape, dtype))

    @driver
    def identity(self) -> str:
        return identify(type(self).__name__, self.program(np.float64), jax.tree.leaves(self))

    @property
    def model_name(self) -> str:
        return type(self).__name__

    def sign_setting(self) -> Settings:
        return {"signed": True} if self.is_signed and not self.linear else {}

    def describe(self) -> Settings:
        """Plain values, printed with results and compared before a file is reused."""
        values = {name: plain(value) for name, value in parameters(self).items()}
        named = {"model": self.model_name, "identity": self.identity(), "parameters": values}
        return named | self.sign_setting()

    def reduction(self) -> Settings:
        """Whether, and to what order, it is aggregated."""
        return {"aggregated": self.aggregated}


def jit_by_identity(function: Callable[..., T], *static: str) -> Callable[..., T]:
    """`jax.jit` for a function of a system and a state, which recompiles if a global has changed.

    `jit` alone knows the user's function by its address, and would reuse code for the old value.
    """

    def keyed(identity: str, /, *args: object, **options: object) -> T:
        return function(*args, **options)

    compiled = jax.jit(keyed, static_argnums=0, static_argnames=static)

    @functools.wraps(function)
    def call(system: System, state: Array, *args: object, **options: object) -> T:
        key = (jax.tree.structure(system), state.dtype)
        identity = once_per_driver(key, lambda: identify(system.program(state.dtype)))
        return compiled(identity, system, state, *args, **options)

    return call


def not_defined(variables: str, where: str) -> InputError:
    return InputError(
        f"The model is not finite {where}: it gives NaN or infinity for {variables}. Guard a "
        "division by a density, as in I / jnp.where(N > 0, N, 1), or start where it is defined."
    )


def no_fast_process(name: str) -> InputError:
    return InputError(
        f"A {name} has no fast process to aggregate. Put a local model in a Metapopulation (on the "
        "command line: --size, --landscape or --network), or use one of the SlowFast systems."
    )


def only_order_zero(order: int) -> None:
    if order:
        raise InputError("Order 1 exists only for an ODE. Use order 0 for this system.")
