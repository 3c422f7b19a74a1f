"""What the simulations of small models share under `jit`, `vmap` and `grad`."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, NoReturn

import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.checks import finite
from lattice_agg.base.errors import InputError
from lattice_agg.base.precision import is_traced
from lattice_agg.base.types import ArrayLike
from lattice_agg.systems.run import Run
from lattice_agg.systems.system import System


class UnknownTotals(InputError):
    """Which totals the fast process conserves depends on traced values."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class TracedRun(Run):
    """If its totals cannot be known, only asking for them is refused: the states are still good."""

    _refusal: str = ""

    if not TYPE_CHECKING:

        def __getattribute__(self, name: str) -> object:
            if name in ("totals", "species") and self._refusal:
                raise InputError(self._refusal)
            return super().__getattribute__(name)

    def _facts(self) -> dict[str, object]:
        return {"until": self.times[-1], "final": self.final}

    @property
    def status(self) -> NoReturn:
        raise InputError("A traced run has no status. Test its totals with jnp.isfinite.")

    def to_dataset(self) -> NoReturn:
        raise InputError("A traced run cannot be saved or drawn. Simulate outside jit and grad.")


def traced_start(model: System, start: ArrayLike | None) -> jax.Array:
    """`checked_start`, in the ambient precision. Of traced numbers only the shape is checked."""
    complete: System | None = getattr(model, "system", None) if model.aggregated else None
    if complete is not None and (
        start is None or jnp.asarray(start).shape == complete.state_shape != model.state_shape
    ):
        return jnp.asarray(model.totals_of(traced_start(complete, start)))  # type: ignore[attr-defined]
    space = getattr(model, "space", None) if model.aggregated and start is not None else None
    species = getattr(model, "species", ())
    if space and jnp.asarray(start).shape == (len(species), *space.shape) != model.state_shape:
        state = jnp.asarray(start if is_traced(start) else finite("start", start), float)
        return jnp.asarray(model.totals_of(state))  # type: ignore[attr-defined]
    if not is_traced(start):
        return jnp.asarray(model.checked_start(start), float)
    state = jnp.atleast_1d(jnp.asarray(start, float))
    System.checked_start(model, np.ones(state.shape))
    return state


def traced_run(
    model: System, times: np.ndarray, states: jax.Array, final: jax.Array | None = None
) -> Run:
    """`small_run` for traced states. `final` is for a model whose state holds more than those."""
    totals, names, refusal = states.reshape(len(times), -1), model.variables, ""
    try:
        if conserved := model.conserved_traced():
            totals, names = jnp.asarray(conserved.of(totals)), conserved.names  # type: ignore[arg-type]
    except UnknownTotals as error:
        refusal = str(error)
    arrays: dict = {"totals": totals, "final": states[-1] if final is None else final}
    arrays |= {"snapshots": states, "snapshot_times": times} if final is None else {}
    settings = {"model": model.model_name, "dtype": states.dtype.name, **model.reduction()}
    return TracedRun(times=times, species=names, settings=settings, _refusal=refusal, **arrays)
