"""Where to look for patterns above an empty k, since faster dispersal can also create them."""

import dataclasses
import itertools
import math
from typing import NamedTuple

import numpy as np

from lattice_agg.analysis.lyapunov import SynchronousOrbit
from lattice_agg.base.checks import LARGEST_COUNT
from lattice_agg.base.errors import NOT_DIFFERENTIABLE, ConvergenceError, InputError
from lattice_agg.space import mixing
from lattice_agg.systems.spatial import SpatialSystem

COMPLETE_MIXING = 3  # mixing times in one generation, which remove 95% of any unevenness
HIGHEST_PROBE = 2**16  # a weak link can put complete mixing beyond any patience
FEWEST_MEMBERS = 4
SHARE_OF_WORK = 1 / 8  # a probe's, beside that of all members at k~
FREE_WORK = 1e6  # members times cells times k: too little to be worth saving
EVERY_K_UP_TO, RATIO_OF_KS = 40, 1.07
ORBIT_GENERATIONS = 10_000
FOLDINGS_FROM_ROUNDING = 64  # twice the factors of e by which rounding grows into a pattern


class Instability(NamedTuple):
    """From k = `low` to `high`, small differences between cells grow; at `peak` the fastest."""

    low: int
    peak: int
    high: int


@dataclasses.dataclass(frozen=True)
class Outlook:
    """What is known of large k without simulating the space."""

    mixed_from: float  # the k at which mixing is complete; infinite if unknown
    growth: dict[int, float]  # per k of a grid, a lower limit on the growth of small differences

    @classmethod
    def of(cls, system: SpatialSystem, with_modes: bool) -> "Outlook":
        outlook = cls(_mixed_from(system), {})
        if not with_modes or system.needs:
            return outlook
        return cls(outlook.mixed_from, _growth(system, outlook.reach))

    @property
    def instabilities(self) -> list[Instability]:
        groups = itertools.groupby(self.growth, key=lambda k: self.growth[k] > 0)
        stretches = [list(group) for unstable, group in groups if unstable]
        return [
            Instability(ks[0], max(ks, key=self.growth.__getitem__), ks[-1]) for ks in stretches
        ]

    def patience(self, k: int) -> int:
        """How long synchrony must hold at k to be for good; 0 where it attracts.

        Where it repels, chaotic cells still fall into step now and then, and part again.
        """
        rate = np.interp(k, list(self.growth), list(self.growth.values())) if self.growth else 0
        return int(min(FOLDINGS_FROM_ROUNDING / rate, LARGEST_COUNT)) if rate > 0 else 0

    @property
    def reach(self) -> int:
        return int(min(self.mixed_from, HIGHEST_PROBE))

    def probes(self, k_tilde: int, above: int, members: int, cells: int) -> dict[int, int]:
        """The members to run at each k over `above`, in order of k. Dearer probes get fewer."""
        work = max(SHARE_OF_WORK * members * k_tilde, FREE_WORK / cells)
        afford = lambda k: max(FEWEST_MEMBERS, int(work / k))
        ks = [2.0**n for n in range(self.reach.bit_length())]
        ks += [math.sqrt(2) * k for k in ks if afford(math.sqrt(2) * k) > FEWEST_MEMBERS]
        ks = [*(k for k in ks if 1.2 * k < self.reach), self.reach]
        ks += [found.high for found in self.instabilities]
        counts = {round(k): min(members, afford(k)) for k in ks}
        counts |= {found.peak: members for found in self.instabilities}
        return {k: counts[k] for k in sorted(counts) if k > above}


def _mixed_from(system: SpatialSystem) -> float:
    times = [0.0]
    for space, mobility in (pair for pair in system.typical_moves() if pair[1]):
        try:
            # Periodic moves never mix, yet they spread as far as those of half the mobility do.
            moduli = (mixing.slowest_modulus(space, [mobility / n]) for n in (1, 2))
            times.append(next(filter(math.isfinite, map(mixing.mixing_time, moduli)), math.inf))
        except ConvergenceError:
            return math.inf
    steps = COMPLETE_MIXING * max(times)
    return max(1, math.ceil(steps)) if math.isfinite(steps) else steps


def _growth(system: SpatialSystem, reach: int) -> dict[int, float]:
    count = math.ceil(math.log(max(reach, 2)) / math.log(RATIO_OF_KS))
    ks = np.union1d(np.arange(1, EVERY_K_UP_TO), np.geomspace(1, reach, count).round()).astype(int)
    try:
        orbit = SynchronousOrbit(system, None, ORBIT_GENERATIONS)
        growth = [orbit.transverse(int(k)) for k in ks]
    except (
        ConvergenceError,
        InputError,
        *NOT_DIFFERENTIABLE,
    ):  # no synchronous attractor, or no modes
        return {}
    return {int(k): rate - 2 * error for k, (rate, error) in zip(ks, growth, strict=True)}
