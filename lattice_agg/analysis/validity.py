"""What an analysis must not pass over in silence."""

import warnings
from collections.abc import Callable

import numpy as np

from lattice_agg.base.display import brief
from lattice_agg.base.errors import AggregationError
from lattice_agg.kinds.plain import whole
from lattice_agg.systems.system import System

CHECKED = 24  # states


def note_chance_left_out(model: object) -> None:
    """A catalogue model's own noise and individuals act only on a space."""
    own = [name for name in ("noise", "individuals") if getattr(model, name, None)]
    if own and whole(model) is None:
        warnings.warn(
            f"This analysis is of one cell without the model's {' and '.join(own)}. "
            "To see what chance does, simulate it on a space.",
            stacklevel=4,
        )


def check_dispersal_settles(
    model: System, states: np.ndarray, version: Callable[[int], System] | None = None
) -> None:
    """At a sample of the totals that an aggregated model with a mobility function has reached.

    `version` gives the model that belongs to a row of `states`, if parameters were varied.
    """
    if not model.aggregated or getattr(model, "leaving", None) is None:
        return
    rows = np.flatnonzero(np.isfinite(states).all(axis=1))
    picks = np.linspace(0, len(rows) - 1, min(CHECKED, len(rows))).round().astype(int)
    for row in rows[picks]:
        own = model if version is None else version(row)
        if not (own.attraction(states[row].reshape(model.state_shape)) or 0) > 0:
            raise AggregationError(
                f"Dispersal does not settle at the totals {brief(states[row])}, which this "
                "analysis reaches, so the aggregated model does not hold there. Use the complete "
                "model, or a narrower range."
            )
