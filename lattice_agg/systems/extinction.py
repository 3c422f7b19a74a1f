"""When each species dies out, over the members of an ensemble of individuals."""

import dataclasses

import numpy as np
from scipy.special import bdtr, betaincinv

from lattice_agg.base.display import Displayed
from lattice_agg.storage.result_file import Variables

TAIL = 0.025


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Extinction(Displayed):
    """When each species died out, over the members of an ensemble of individuals.

    A time of `inf` lies beyond the end of the run. Intervals are exact, and at least 95%.
    All members are followed for equally long, so the share alive is also the Kaplan-Meier
    estimate. There is no mean: it would hang on the members that outlive the run.

    Attributes:
        species: their names.
        times: (members, species), the first generation in which a species that was there is gone.
            NaN if it never was there; such members count nowhere. One that exploded stays alive.
        members: per species, the members that had it.
        extinct: per species, those that lost it.
        returned: per species, the members in which it came back, as with immigration.
        median: per species, the generation by which half had lost it.
        median_interval: (species, 2), its low and high ends.
        survival: (generations, species), the share that had not yet lost it.
        survival_interval: (generations, species, 2), its low and high ends.
    """

    species: tuple[str, ...]
    times: np.ndarray
    members: np.ndarray
    extinct: np.ndarray
    returned: np.ndarray
    median: np.ndarray
    median_interval: np.ndarray
    survival: np.ndarray
    survival_interval: np.ndarray

    def _facts(self) -> dict[str, object]:
        shown = ("species", "members", "extinct", "median", "median_interval")
        return {name: getattr(self, name) for name in shown}

    def variables(self, *, many: bool) -> Variables:
        """As they stand in a run's file."""
        curve = ("generation", "species")
        return {
            "extinction_time": (("member", "species"), self.times)
            if many
            else ("species", self.times[0]),
            "extinction_median": ("species", self.median),
            "extinction_low": ("species", self.median_interval[:, 0]),
            "extinction_high": ("species", self.median_interval[:, 1]),
            "survival": (curve, self.survival),
            "survival_low": (curve, self.survival_interval[..., 0]),
            "survival_high": (curve, self.survival_interval[..., 1]),
        }


def extinction_of(totals: np.ndarray, species: tuple[str, ...]) -> Extinction:
    """From totals of shape (members, generations + 1, species)."""
    seen = np.logical_or.accumulate(totals > 0, axis=1)
    lost = np.logical_or.accumulate(seen & (totals == 0), axis=1)
    had, extinct = seen[:, -1], lost[:, -1]
    times = np.where(extinct, lost.argmax(axis=1), np.where(had, np.inf, np.nan))
    members = had.sum(axis=0)
    alive = members - lost.sum(axis=0)
    medians = np.array([_median(own[~np.isnan(own)]) for own in times.T])
    shares = np.stack([_shares(*own) for own in zip(alive.T, members, strict=True)], axis=1)
    return Extinction(
        species=species,
        times=times,
        members=members,
        extinct=extinct.sum(axis=0),
        returned=(lost & (totals > 0)).any(axis=1).sum(axis=0),
        median=medians[:, 0],
        median_interval=medians[:, 1:],
        survival=shares[..., 0],
        survival_interval=shares[..., 1:],
    )


def _median(times: np.ndarray) -> np.ndarray:
    """With its interval, between two order statistics: that holds for any law of the times."""
    if not (count := len(times)):
        return np.full(3, np.nan)
    rank = int(np.sum(bdtr(np.arange(count), count, 0.5) <= TAIL))
    ordered = np.concatenate([[0], np.sort(times), [np.inf]])
    return ordered[[(count + 1) // 2, rank, count + 1 - rank]]


def _shares(alive: np.ndarray, members: int) -> np.ndarray:
    """Rows of the share and its Clopper-Pearson limits."""
    if not members:
        return np.full((len(alive), 3), np.nan)
    counts, places = np.unique(alive, return_inverse=True)
    low = np.where(counts > 0, betaincinv(counts, members - counts + 1, TAIL), 0)
    high = np.where(counts < members, betaincinv(counts + 1, members - counts, 1 - TAIL), 1)
    return np.column_stack([counts / members, low, high])[places]
