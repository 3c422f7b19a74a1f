"""The conditions under which a matrix model's totals stand for it, with their margins."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lattice_agg.kinds.linear.blocks import CONSERVED_WITHIN
from lattice_agg.systems.condition import Condition

if TYPE_CHECKING:
    from lattice_agg.kinds.matrix.aggregated import AggregatedMatrix

CONVERGED_WITHIN = 1e-6


def conditions_of(model: AggregatedMatrix) -> list[Condition]:
    miss = float(np.abs(model.fast.sum(axis=-2) - 1).max())
    passing, rate = int((~model.members.any(axis=0)).sum()), model.error_rate
    cycle = "The fast process does not cycle, so one aggregated model serves every k"
    if model.period > 1:
        cycle = f"The fast process has period {model.period}, and " + (
            f"this is the model for k = {model.phase} modulo {model.period}"
            if model.system.eps is None
            else "each step passes the totals on"
        )
    found = [
        Condition(
            "The fast process conserves individuals",
            CONSERVED_WITHIN - miss,
            f"{CONSERVED_WITHIN:g} less the largest miss of a column's sum from 1",
        ),
        Condition(f"Every state ends in a closed class ({len(model.blocks)}; {passing} transient)"),
        Condition(cycle),
        Condition(
            "All but the totals fades under the fast process",
            1 - rate,
            f"1 less the factor per fast step, {rate:.6g}",
        ),
    ]
    if model.fast.ndim > 2 and len(model.fast) > 1:
        change = float(np.abs(model.fast[-1] - model.fast[-2]).max())
        measure = f"{CONVERGED_WITHIN:g} less the largest change between the last two"
        found.append(Condition("The fast matrices converge", CONVERGED_WITHIN - change, measure))
    return found
