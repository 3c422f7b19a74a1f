"""The aggregated totals that stand beside a run of a complete metapopulation, for `compare`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from lattice_agg.base.precision import driver
from lattice_agg.systems.occasion import at, occasion_of, seed_key
from lattice_agg.systems.spatial import SpatialSystem

if TYPE_CHECKING:
    from lattice_agg.kinds.metapopulation.aggregated import AggregatedMetapopulation


def plain_totals(
    model: AggregatedMetapopulation,
    complete: SpatialSystem,
    state: np.ndarray,
    options: dict[str, Any],
) -> np.ndarray:
    """(times, species): heads counted when the complete model counts them, without weights."""
    own = {n: options[n] for n in ("generations", "duration", "times", "seed") if n in options}
    if model.losses is not None:
        speed = f"{complete.speed}"
        model = eqx.tree_at(lambda m: getattr(m.losses, speed), model, getattr(complete, speed))
    if complete.order == "grow-first" and own["generations"]:
        flat = _after_growing_first(model, complete, state, own["generations"], own.get("seed", 0))
        at_start = True
    else:
        run = model.simulate(model.totals_of(state), **own)
        flat, at_start = run.totals, run.times[0] == 0
    totals = model.layout.by_species(flat)
    if model.is_weighted:
        totals[1:] = _after_growth(model, flat[:-1], own.get("seed", 0))
        totals[np.isnan(flat).any(axis=1)] = np.nan
    if model.losses is not None and at_start:
        totals[0] = state[:, model.space.habitat].sum(axis=1)
    return totals


@driver
def _after_growing_first(
    model: AggregatedMetapopulation,
    complete: SpatialSystem,
    state: np.ndarray,
    generations: int,
    seed: int,
) -> np.ndarray:
    """The start grows before it has dispersed, however large k is."""
    step = lambda model, state, t: at(model, occasion_of(seed_key(seed), 0, t))(state)
    totals = [model.totals_of(state), model.totals_of(step(complete, state, 0))]
    following = jax.jit(lambda totals, t: step(model, totals, t))
    for t in range(1, generations):
        totals.append(following(totals[-1], t))
    return model.while_valid(np.arange(len(totals)), np.array(totals))[0].reshape(len(totals), -1)


@driver
def _after_growth(model: AggregatedMetapopulation, flat: np.ndarray, seed: int) -> np.ndarray:
    """Growth takes the state off the mode, so its heads differ from its weighted totals."""

    def heads(now: tuple[jax.Array, jax.Array]) -> jax.Array:
        totals, t = now
        occasion = occasion_of(seed_key(seed), 0, t)
        return model.grown(totals.reshape(model.state_shape), occasion).sum(axis=1)

    return np.asarray(jax.lax.map(heads, (jnp.asarray(flat), jnp.arange(len(flat)))))
