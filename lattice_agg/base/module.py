"""The base of models and systems."""

import equinox as eqx


class Module(eqx.Module):
    """A pytree that is hashed by identity, as a function is, so that `jax.jit(model)` works."""

    def __hash__(self) -> int:
        return id(self)

    def __eq__(self, other: object) -> bool:  # type: ignore[override]
        return self is other
