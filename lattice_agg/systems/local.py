"""The local model: what happens inside one cell in one generation."""

import abc
import dataclasses
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.checks import finite
from lattice_agg.base.errors import InputError
from lattice_agg.base.identity import traced_afresh
from lattice_agg.base.module import Module
from lattice_agg.base.precision import driver, is_traced
from lattice_agg.base.types import Array, DType, Program, StateFunction
from lattice_agg.systems.mistakes import explain, silent_mistake, warn_if_outside, warn_if_rounded
from lattice_agg.systems.occasion import abstract, arguments_of, needs
from lattice_agg.systems.parameters import PerCell, is_per_cell, parameters

MOST_SPECIES_TRIED = 32


class LocalModel(Module):
    """Base of the catalogue's models of one cell. Fields are parameters, and may not be negative.

    Calling one on a cell's state gives the next, or the slope if it is `continuous`. `criterion`
    names the outcome test that suits it, and `mobility` its published mobilities. A plain function
    of the state needs none of this.
    """

    criterion: ClassVar[str] = "extinction"
    continuous: ClassVar[bool] = False
    noise: ClassVar[object] = None  # like `mobility`, the defaults of a `Metapopulation`
    individuals: ClassVar[bool | str] = False
    mobility: ClassVar[tuple[float, ...] | StateFunction | None] = None
    positive: ClassVar[tuple[str, ...]] = ()  # parameters that the model divides by

    @property
    @abc.abstractmethod
    def species(self) -> tuple[str, ...]:
        """A name for each entry of the state."""

    if TYPE_CHECKING:  # some also take t or key

        def __call__(self, *args: Any, **occasion: Any) -> Array: ...

    def __check_init__(self) -> None:
        for name, value in parameters(self).items():
            # Maps are checked with the space, which knows the cells that count.
            if np.ndim(value) < 2 and not is_per_cell(value) and not is_traced(value):
                self.check_parameter(name, value)

    def check_parameter(self, name: str, value: object) -> None:
        if not finite(f"Parameter {name}", value, minimum=0).all() and name in self.positive:
            raise InputError(
                f"Parameter {name} must be above 0. Leave cells where it is 0 out of the habitat."
            )


def evaluate(local: Callable[..., Any], state: jax.Array) -> jax.Array:
    """Call a user's function, which may return a tuple, or a scalar for one species."""
    return jnp.atleast_1d(jnp.asarray(local(state))).astype(state.dtype)


def one_cell(local: StateFunction) -> Callable[[list[Array], list[Array]], list[jax.Array]]:
    """The model as a function of a cell's densities, and of its `per_cell_values`."""
    nodes, structure = jax.tree.flatten(local, is_leaf=is_per_cell)

    def apply(state: list[Array], values: list[Array]) -> list[jax.Array]:
        own = iter(values)
        leaves = [next(own) if is_per_cell(node) else node for node in nodes]
        return list(evaluate(jax.tree.unflatten(structure, leaves), jnp.stack(state)))

    return apply


def per_cell_values(local: StateFunction) -> list[Array]:
    leaves = jax.tree.leaves(local, is_leaf=is_per_cell)
    return [node.values for node in leaves if is_per_cell(node)]


def in_every_cell(local: StateFunction, densities: Sequence[jax.Array]) -> list[jax.Array]:
    """Apply the model cell by cell. Its `PerCell` parameters are shaped like the densities."""
    mapped: Any = one_cell(local)
    for _ in range(densities[0].ndim):
        mapped = jax.vmap(mapped)
    return mapped(list(densities), per_cell_values(local))


def map_per_cell(function: Callable[[Any], Any], local: StateFunction) -> StateFunction:
    """Apply `function` to the values of each `PerCell` parameter."""
    change = lambda node: PerCell(function(node.values)) if is_per_cell(node) else node
    return jax.tree.map(change, local, is_leaf=is_per_cell)


def varies_by_cell(local: StateFunction) -> bool:
    return bool(per_cell_values(local))


def average_cell(local: StateFunction, habitat: np.ndarray) -> StateFunction:
    """The model with each `PerCell` parameter replaced by its mean over the habitat."""
    mean = lambda node: node.values[habitat].mean() if is_per_cell(node) else node
    return jax.tree.map(mean, local, is_leaf=is_per_cell)


def trace(local: StateFunction, species: int, dtype: DType = np.float64) -> Program:
    floating = lambda leaf: jnp.issubdtype(jnp.result_type(leaf), jnp.floating)
    shaped = lambda leaf: jax.ShapeDtypeStruct(np.shape(leaf), dtype) if floating(leaf) else leaf
    state = jax.ShapeDtypeStruct((species,), dtype)
    model = abstract(jax.tree.map(shaped, local))
    if is_shipped(local):
        return jax.make_jaxpr(evaluate)(model, state)
    # A user's code may read a global that has changed, so a new lambda bypasses JAX's cache.
    return traced_afresh(lambda: jax.make_jaxpr(lambda *args: evaluate(*args))(model, state), local)


def program_of(local: StateFunction, species: int, dtype: DType = np.float64) -> object:
    """For `identify`. A catalogue model goes by name, which outlasts an upgrade of JAX."""
    if not (is_shipped(local) and dataclasses.is_dataclass(local)):
        return trace(local, species, dtype)
    static = [field.name for field in dataclasses.fields(local) if field.metadata.get("static")]
    return [type(local).__name__, *(getattr(local, name) for name in static)]


def is_shipped(local: StateFunction) -> bool:
    """Whether the model is the catalogue's, which depends on nothing but its fields."""
    return type(local).__module__.startswith("lattice_agg.models.")


@driver
def fault(local: StateFunction, species: int, *, trial: bool = False) -> str | None:
    """Why the model cannot map a state of this many species to the next; None if it can."""
    numbers_only = not any(map(np.ndim, jax.tree.leaves(local)))
    if is_shipped(local) and numbers_only and species == len(getattr(local, "species", ())):
        return None
    required = [a.name for a in arguments_of(local) if a.default is a.empty]
    if len(required) > 1 and required[0] in ("t", "_", "time"):
        return "takes the time first. Put the state first and t after it, as in f(state, *, t)"
    try:
        program = trace(local, species)
    except Exception as error:
        return explain(error, local)
    if mistake := silent_mistake(local, program):
        return mistake
    if (shape := program.out_avals[0].shape) != (species,):
        return f"returned shape {shape} for a state of {species}"
    if not trial:  # a length that is only being tried is no cause for a warning
        warn_if_outside(program)
        warn_if_rounded(program)
    return None


def declared_names(local: object) -> tuple[str, ...]:
    return tuple(getattr(local, "species", None) or getattr(local, "names", ()))


def count_species(local: StateFunction, remedy: str) -> int:
    """The length of the model's state, if it is declared or the function leaves no doubt."""
    if count := len(declared_names(local)) or np.size(getattr(local, "state", ())):
        return count
    fitting = lambda lengths: next((n for n in lengths if not fault(local, n, trial=True)), None)
    if (shortest := fitting(range(1, MOST_SPECIES_TRIED + 1))) is None:
        raise InputError(
            f"With two species the model {fault(local, 2)}. It must take a vector of densities "
            "and return the next one, of the same length."
        )
    other = fitting(range(shortest + 1, min(3 * shortest + 3, MOST_SPECIES_TRIED)))
    if other and not (shortest == 1 and _acts_on_each_alone(local)):
        raise InputError(
            f"The number of variables cannot be told: the model takes a state of {shortest}, or of "
            f"{other}. {remedy}, or name the variables, as in model.names = ('n', 'p')."
        )
    return shortest


@driver
def _acts_on_each_alone(local: StateFunction) -> bool:
    """Then a longer state would only be several copies of one species."""
    states = np.exp(np.random.default_rng(0).normal(0, 1.5, (8, 5)))
    if any(fault(local, length, trial=True) for length in (2, 3, 5)):
        return False

    @jax.jit
    def leading(states: jax.Array) -> list[jax.Array]:
        each = jax.vmap(lambda state: evaluate(local, state))
        alone = each(states.reshape(-1, 1)).reshape(states.shape)
        return [alone, *(each(states[:, :length]) for length in (2, 3, 5))]

    results = None if needs(local) else leading(states)
    # Draws differ with the length, and inside the user's jit or grad only shapes are known.
    if results is None or is_traced(results):
        steps = trace(local, 5).jaxpr.eqns
        shapes = lambda values: {getattr(value.aval, "shape", ()) for value in values}
        return all(shapes(s.outvars) == {(5,)} for s in steps if (5,) in shapes(s.invars))
    alone, *together = map(np.asarray, results)
    return all(np.allclose(some, alone[:, : some.shape[1]], 1e-9, 0, True) for some in together)


def species_names(local: object, count: int) -> tuple[str, ...]:
    names = declared_names(local)
    return names if len(names) == count else tuple(f"species {i + 1}" for i in range(count))
