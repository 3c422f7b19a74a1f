"""Models that depend on time or on chance, through the arguments `t` and `key`."""

import inspect
from collections.abc import Mapping
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.errors import InputError
from lattice_agg.base.types import Array, ArrayLike, Count, Scalar, StateFunction
from lattice_agg.systems.parameters import Parametrised, PerCell

DEPENDS_ON = {"t": "the time t", "key": "random draws"}
TYPICAL_OCCASIONS = 60  # a whole number of most seasonal cycles


class Occasion(NamedTuple):
    """When a step is taken, and with what luck. The step from the start has t = 0."""

    t: Scalar | Count | None = None
    key: jax.Array | PerCell | None = None


class At(eqx.Module):
    """A model on one occasion: a function of the state alone."""

    model: StateFunction
    given: dict[str, Array | PerCell]

    def __call__(self, state: jax.Array) -> ArrayLike:
        return self.model(state, **self.given)


def arguments_of(model: object) -> list[inspect.Parameter]:
    function = model.function if isinstance(model, Parametrised) else model
    try:
        return list(inspect.signature(function).parameters.values())  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return []


def needs(model: object) -> tuple[str, ...]:
    """Which of `t` and `key` a function declares without a default, or a system asks for."""
    if isinstance(own := getattr(model, "needs", None), tuple):
        return own
    required = [a.name for a in arguments_of(model)[1:] if a.default is a.empty]
    return tuple(name for name in DEPENDS_ON if name in required)


def at(model: StateFunction, occasion: Occasion) -> StateFunction:
    """The model with the arguments that it needs filled in."""
    if not (wanted := needs(model)):
        return model
    check_given(wanted, occasion)
    given = {name: getattr(occasion, name) for name in wanted}
    if "t" in given and jnp.issubdtype(jnp.result_type(given["t"]), jnp.integer):
        given["t"] = jnp.asarray(given["t"]).astype(int)  # sin or / of an int32 would be float32
    return At(model, given)


def check_given(wanted: tuple[str, ...], occasion: Occasion) -> None:
    if missing := [name for name in wanted if getattr(occasion, name) is None]:
        example = {"t": "t=0", "key": "key=jax.random.key(0)"}
        raise InputError(
            f"This model depends on {_listed(missing, DEPENDS_ON)}, so it is no function of the "
            f"state alone. Use simulate, or call it with {_listed(missing, example)}."
        )


def refuse_unsteady(model: object, purpose: str) -> None:
    if wanted := needs(model):
        raise InputError(
            f"{purpose} needs a model that is the same at all times, and this one depends on "
            f"{_listed(wanted, DEPENDS_ON)}. Simulate it, or analyse a version without "
            + ("t." if wanted == ("t",) else "noise, individuals, t and key.")
        )


def seed_key(seed: int) -> np.ndarray:
    """As plain numbers, which are the same under any of JAX's settings."""
    return np.random.SeedSequence(seed).generate_state(2)


def occasion_of(seed: Array, member: Count, t: Count) -> Occasion:
    """`seed` is a `seed_key`. Nothing but these three decides the draws."""
    key = jax.random.wrap_key_data(jnp.asarray(seed), impl="threefry2x32")
    return Occasion(t, jax.random.fold_in(jax.random.fold_in(key, member), t))


def abstract(model: StateFunction) -> StateFunction:
    """On any occasion, for tracing."""
    if not (wanted := needs(model)):
        return model
    shapes = jax.eval_shape(lambda: occasion_of(seed_key(0), 0, jnp.asarray(0)))
    return At(model, {name: getattr(shapes, name) for name in wanted})


def on_average(model: StateFunction) -> StateFunction:
    """Over the first occasions. It serves only to find a state of about the right size."""
    return _Averaged(model) if needs(model) else model


class _Averaged(eqx.Module):
    model: StateFunction

    def __call__(self, state: jax.Array) -> jax.Array:
        once = lambda t: jnp.asarray(at(self.model, occasion_of(seed_key(0), 0, t))(state))
        return jax.vmap(once)(jnp.arange(TYPICAL_OCCASIONS)).astype(state.dtype).mean(axis=0)


def _listed(names: tuple[str, ...] | list[str], words: Mapping[str, str]) -> str:
    return " and ".join(words[name] for name in names)
