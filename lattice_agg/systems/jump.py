"""A sudden change of the fast equilibrium in an aggregated run."""

import dataclasses
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from lattice_agg.base.display import Displayed
from lattice_agg.storage.result_file import Variables


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Jump(Displayed):
    """The fast process leaves one equilibrium for another, at fixed totals.

    At a "fold" the branch ends. In an "exchange" it leaves an invariant branch, such as one with
    a species absent, when the integral of the transverse eigenvalue since arrival is 0 again.

    Attributes:
        time: when it happens.
        totals: (totals,), those at that time.
        kind: "fold" or "exchange".
        before: (variables,), the state of the complete model that is left.
        after: (variables,), the one that is reached.

    Example:
        >>> import lattice_agg as la
        >>> reduced = la.aggregate(la.models.build("relaxation"))
        >>> jump = la.simulate(reduced, duration=0.5).jumps[0]
        >>> jump.kind, jump.before.round(4).tolist(), jump.after.round(4).tolist()
        ('fold', [1.0, 4.0], [2.5, 2.5])
    """

    time: float
    totals: np.ndarray
    kind: Literal["fold", "exchange"]
    before: np.ndarray
    after: np.ndarray


class Route(NamedTuple):
    """The fast equilibria that a run went through, (times, variables), and its jumps."""

    names: Sequence[str]
    states: np.ndarray
    jumps: tuple[Jump, ...]

    def variables(self) -> Variables:
        stored: Variables = {"fast_state": (("time", "fast_variable"), self.states)}
        axes = {"time": (), "kind": (), "totals": ("species",)}
        axes |= dict.fromkeys(("before", "after"), ("fast_variable",))
        for name, own in axes.items() if self.jumps else ():
            values = np.array([getattr(jump, name) for jump in self.jumps])
            stored[f"jump_{name}"] = (("jump", *own), values)
        return stored
