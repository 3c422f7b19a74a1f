"""By how much a nonlinear fast process meets each condition of the method."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from lattice_agg.base.display import brief
from lattice_agg.kinds.nonlinear import branches
from lattice_agg.kinds.nonlinear.attraction import first_loss
from lattice_agg.kinds.nonlinear.conserved import TOLERANCE, largest_drift
from lattice_agg.systems.condition import Condition

if TYPE_CHECKING:
    from lattice_agg.kinds.nonlinear.manifold import OnManifold


def conditions_of(model: OnManifold) -> list[Condition]:
    totals = np.asarray(model.state)
    drift, gap = largest_drift(model.system, model.totals), float(model.spectral_gap(totals))
    rate = "slowest rate of return, in fast time"
    return [
        Condition(
            "The fast process conserves the totals",
            float(np.log10(TOLERANCE / max(drift, np.finfo(float).eps))),
            f"digits to spare: the largest relative drift at random states is {drift:.1g}, "
            f"and {TOLERANCE:g} is allowed",
        ),
        Condition(
            f"The fast equilibrium attracts at the totals {brief(totals)}",
            gap,
            rate if model.continuous else "1 less the largest modulus of a fast eigenvalue",
        ),
        _uniqueness(model, totals),
    ]


def _uniqueness(model: OnManifold, totals: np.ndarray) -> Condition:
    places = branches.nearby(totals)
    statement = (
        f"One branch of equilibria attracts, from {min(branches.NEARBY):g} to "
        f"{max(branches.NEARBY):g} times these totals"
    )
    then = "a run follows its branch" if model.continuous else "a run stops if it changes branch"
    if several := branches.first_with_several(model, places):
        where, states = several
        return Condition(
            statement,
            1.0 - len(states),
            f"minus the number of other branches: at the totals {brief(where)}, "
            f"{' and '.join(map(brief, states))} attract; {then}",
        )
    ordered = places[np.argsort(branches.NEARBY)]
    line = np.concatenate([np.linspace(*ends, 8, endpoint=False) for ends in pairwise(ordered)])
    line = np.concatenate([line, ordered[-1:]])
    if (lost := first_loss(model, line)) is not None:
        return Condition(
            statement,
            0.0,
            f"the branch ends or loses its attraction near the totals {brief(line[lost])}; {then}",
        )
    return Condition(
        statement,
        float(model.spectral_gap(line).min()),
        f"the least attraction there; {branches.STARTS} scattered starts at each of "
        f"{len(places)} totals found no other",
    )
