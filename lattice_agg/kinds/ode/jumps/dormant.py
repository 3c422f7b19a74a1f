"""The variables that are 0 on a branch, and how far each has sunk.

A species that the fast process removes is never quite gone: its density is exp(depth / eps),
where depth' is its fast growth rate. It comes back when its depth is 0 again.
"""

import numpy as np
from scipy.sparse import csgraph

from lattice_agg.kinds.ode.jumps.field import Field, Point, rate_of, rightmost

GROWING = 1e-5  # of the range of a growth rate: enough for the fast process to be followed


class Dormant:
    """Variables that feed one another, in either process, sink and rise as one group.

    Args:
        depths: per variable; minus infinity for one that is truly absent.
    """

    def __init__(self, field: Field, point: Point, depths: np.ndarray) -> None:
        self.zero, self.inflow = _zero_and_inflow(field, point)
        places = np.flatnonzero(self.zero)
        samples = [field.at(state) for state in field.samples(point, self.zero)]
        feeds = np.array([_fed_by(field, samples[0], int(j))[places] for j in places])
        reach = np.eye(0, dtype=bool)
        if len(places):
            reach = np.isfinite(csgraph.shortest_path(feeds, unweighted=True))
        # Sources come before the groups that they feed.
        firsts = {int(np.argmax(row)) for row in reach & reach.T}
        heads, own = sorted(firsts, key=lambda i: reach[:, i].sum()), depths[places]
        present = np.isfinite(own) | self.inflow[places]
        alive = [i for i in heads if present[reach[:, i]].any()]
        self.groups = [places[reach[i] & reach[:, i]] for i in alive]
        self.depths = np.array([own[reach[:, i]].max() for i in alive])
        self._sources = reach[np.ix_(alive, alive)].T & ~np.eye(len(alive), dtype=bool)
        # An inflow of any size keeps a density at the order of eps, which is a depth of 0.
        self.afloat = np.array([self.inflow[places][reach[:, i]].any() for i in alive], bool)
        self.depths[self.afloat] = 0
        spread = np.abs([self.rates(sample).real for sample in samples]).max(axis=0)
        rounding = 1e-12 * rate_of(point.scaled(np.ones_like(self.zero))[0])
        self.typical_rates = spread + rounding
        self._growing = GROWING * spread + rounding

    def rates(self, point: Point) -> np.ndarray:
        """The transverse eigenvalue of each group."""
        return np.array([rightmost(point.jacobian[own][:, own]) for own in self.groups], complex)

    def raised(self, depths: np.ndarray) -> np.ndarray:
        """For depths along a path, (groups, points): none sinks below a group that feeds it."""
        depths = depths.copy()
        for own, sources, afloat in zip(depths, self._sources, self.afloat, strict=True):
            if afloat:
                own[:] = 0
            elif sources.any():
                own += np.maximum.accumulate(np.maximum(depths[sources].max(axis=0) - own, 0))
        return depths

    @property
    def coupled(self) -> bool:
        return bool(self._sources.any())

    def margins(self, point: Point, depths: np.ndarray) -> np.ndarray:
        """Per group, positive while it stays at 0."""
        rates = self.rates(point)
        sunk = np.where(self.afloat | self.oscillating(point), -np.inf, -depths)
        return np.maximum(self._growing - rates.real, sunk)

    def outdated(self, point: Point) -> bool:
        """Whether an inflow has begun or ended."""
        return bool((self.zero & (((point.slow != 0) != self.inflow) | (point.fast != 0))).any())

    def oscillating(self, point: Point) -> np.ndarray:
        return np.abs(self.rates(point).imag) > self._growing

    def per_variable(self, depths: np.ndarray) -> np.ndarray:
        """Any other variable will have a depth of 0 if it dies out."""
        spread = np.where(self.zero, -np.inf, 0)
        for own, depth in zip(self.groups, depths * ~self.afloat, strict=True):
            spread[own] = min(depth, 0)
        return spread


def _zero_and_inflow(field: Field, point: Point) -> tuple[np.ndarray, np.ndarray]:
    zero, parts = point.state == 0, point.gradients != 0
    while True:
        zero = field.staying_zero(point, zero)
        inflow = zero & (point.slow != 0)
        # What flows into an empty total stays in it, so that total's variables do leave 0.
        filling = parts[~(parts & ~zero).any(axis=1)].any(axis=0) & inflow
        if not filling.any():
            return zero, inflow
        zero = zero & ~filling


def _fed_by(field: Field, sample: Point, source: int) -> np.ndarray:
    state = sample.state.copy()
    state[source] = 0.01 * sample.scale[source]
    seeded = field.at(state)
    return (seeded.fast != sample.fast) | (seeded.slow != sample.slow)
