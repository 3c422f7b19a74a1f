"""The conditions under which a metapopulation's totals stand for it, with their margins."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lattice_agg.systems.condition import Condition

if TYPE_CHECKING:
    from lattice_agg.kinds.metapopulation.aggregated import AggregatedMetapopulation

SMALL = 0.1


def conditions_of(model: AggregatedMetapopulation) -> list[Condition]:
    if model.losses is not None:
        return _with_losses(model)
    kept = Condition("Dispersal conserves individuals")
    if model.leaving is not None and model.typical_state() is None:
        unknown = "The mobility depends on the state: whether dispersal settles is checked in a run"
        return [kept, Condition(unknown)]
    gap = model.spectral_gap()
    where = ", at the totals of the average cell's equilibrium" * (model.leaving is not None)
    measure = (
        "the slowest rate of return in fast time, against which eps must be small"
        if model.continuous
        else f"1 less the factor per dispersal step, {max(1 - gap, 0):.6g}"
    )
    settles = f"Dispersal settles to one distribution of each total{where}"
    return [kept, Condition(settles, min(gap, np.inf if model.continuous else 1), measure)]


def caution(model: AggregatedMetapopulation) -> str:
    """For every result of a model with losses. It costs no second eigenvalue."""
    if not model.continuous and _most_survivors(model) > 1 + SMALL:
        return "k is too small for this aggregated model to hold"
    return "holds only if mixing is faster than loss"


def _most_survivors(model: AggregatedMetapopulation) -> float:
    return float((model.survival.ravel()[model.layout.slots] * model.layout.weights).max())


def _with_losses(model: AggregatedMetapopulation) -> list[Condition]:
    assert model.losses is not None
    gap, loss = model.spectral_gap(), float(model.loss_per_step.max())
    if model.continuous:
        left = float(np.exp(-gap / np.float64(model.losses.eps)))
        leads = f"One mode of dispersal outlasts the others, and loses up to {loss:.6g} / eps"
        fades = f"At eps = {model.losses.eps:g}, the other modes fade within a unit of time"
        return [
            Condition(leads, gap, "the rate at which the next mode falls behind, in fast time"),
            Condition(fades, SMALL - left, f"{SMALL:g} less exp(-that rate / eps) = {left:.3g}"),
        ]
    k = model.losses.k
    left = float((1 - gap) ** np.float64(k))
    # In a current the modes are far from orthogonal, and a small ratio alone proves little.
    most = _most_survivors(model)
    return [
        Condition(
            f"One mode of dispersal outlasts the others, and loses up to {loss:.6g} per step",
            gap,
            "1 less |lambda2| / lambda1",
        ),
        Condition(
            f"At k = {k}, mixing is faster than loss",
            SMALL - left,
            f"{SMALL:g} less (|lambda2| / lambda1)^k = {left:.3g}",
        ),
        Condition(
            f"At k = {k}, the mode makes no more survivors than set out from any cell",
            1 + SMALL - most,
            f"{1 + SMALL:g} less the largest weight times survival, {most:.3g}",
        ),
    ]
