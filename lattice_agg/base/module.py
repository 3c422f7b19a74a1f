"""The base of models and systems."""

import equinox as eqx

from lattice_agg.base.display import Displayed


class Module(Displayed, eqx.Module):
    """A pytree that is hashed by identity, as a function is, so that `jax.jit(model)` works."""

    def __hash__(self) -> int:
        return id(self)

    def __eq__(self, other: object) -> bool:  # type: ignore[override]
        return self is other
