"""Name the way in which a family of attracting cycles ends."""

import jax
import numpy as np

from lattice_agg.kinds.averaged.shooting import Cycle
from lattice_agg.kinds.averaged.turn import Field

NEAR_CIRCLE = 0.9
STEEP = 100.0  # d log(period) / d log(total)


def ending(field: Field, last: Cycle, first: Cycle) -> str:
    """What happens just beyond `last`, the final cycle that could be reached from `first`."""
    period, multipliers = float(np.exp(last.point[-1])), np.asarray(last.multipliers)
    leading = max(multipliers, key=abs, default=0)
    if abs(leading) > NEAR_CIRCLE:
        if abs(leading.imag) > 1e-2:
            return "gives way to a torus (a pair of multipliers leaves the unit circle)"
        if leading.real < 0:
            return "doubles its period (a multiplier reaches -1)"
        # A cycle that has shrunk to a point turns at the frequency of the equilibrium inside it.
        rates = np.linalg.eigvals(jax.jacfwd(field.fast)(last.mean, last.share))
        shrunk = float(last.amplitude) < max(0.5 * float(first.amplitude), 0.05)
        if shrunk and np.abs(rates * period - 2j * np.pi).min() < 0.02:
            return "shrinks to an equilibrium at a Hopf point"
        if leading.real > 0.98:
            return "ends at a fold of cycles, or meets another cycle (a multiplier reaches 1)"
    if last.stretch > STEEP or period > 10 * np.exp(first.point[-1]):
        return f"has a diverging period ({period:.4g} so far), as it nears an equilibrium"
    return f"cannot be followed further (period {period:.4g}): it is too stiff, or is not defined"
