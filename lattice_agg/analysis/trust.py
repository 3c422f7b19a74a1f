"""From which k, or below which eps, the aggregated model follows one run of the complete one."""

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np

from lattice_agg.base.checks import finite
from lattice_agg.base.errors import InputError
from lattice_agg.verbs.compare import Comparison

LARGEST_EPS, SMALLEST_EPS = 1.0, 1e-6
PASSES_IN_A_ROW = 3  # an error may dip by chance, so one pass is not enough
NEIGHBOURS = 3  # further values of k: with a periodic fast process, the error differs among them
EPS_BISECTIONS = 3

Compare = Callable[[Sequence[float]], Comparison]


@dataclasses.dataclass(frozen=True)
class Trust:
    """`limit` is the slowest speed tried from which every faster one tried is within tolerance."""

    limit: float | None
    tolerance: float
    comparison: Comparison  # of all that was tried, slowest first

    @property
    def aggregate_failed(self) -> bool:
        return not np.isfinite(self.comparison.aggregated[-1]).all()


def find_trust(compare: Compare, parameter: str, tolerance: float, largest_k: int) -> Trust:
    """Double the speed until the relative error stays within `tolerance`, and then bisect."""
    if not 0 < finite("tolerance", tolerance) < 1:
        raise InputError(f"tolerance is a relative error: give 0 to 1, not {tolerance}.")
    trials = _Trials(compare, tolerance, in_steps=parameter == "k")
    if trials.in_steps:
        _search_k(trials, largest_k)
    else:
        _search_eps(trials)
    return Trust(trials.passing[0] if trials.passing else None, tolerance, trials.joined())


class _Trials:
    def __init__(self, compare: Compare, tolerance: float, *, in_steps: bool) -> None:
        self._compare, self._tolerance, self.in_steps = compare, tolerance, in_steps
        self._done: dict[float, Comparison] = {}

    def run(self, value: float) -> None:
        if value not in self._done:
            self._done[value] = self._compare([value])

    @property
    def values(self) -> list[float]:
        return sorted(self._done, reverse=not self.in_steps)

    @property
    def passing(self) -> list[float]:
        """The values after the last that fails."""
        values = self.values
        failed = [not self._done[value].relative_error[0] <= self._tolerance for value in values]
        return values[max(np.flatnonzero(failed), default=-1) + 1 :]

    @property
    def bracket(self) -> tuple[float, float] | None:
        values, passing = self.values, self.passing
        return (values[-len(passing) - 1], passing[0]) if 0 < len(passing) < len(values) else None

    @property
    def undecided(self) -> bool:
        return len(self.passing) < PASSES_IN_A_ROW and not self._hopeless()

    def _hopeless(self) -> bool:
        """Whether the aggregated run breaks down in the same way whatever the speed."""
        last = [self._done[value].aggregated for value in self.values[-PASSES_IN_A_ROW:]]
        same = all(np.array_equal(last[0], other, equal_nan=True) for other in last)
        return len(last) == PASSES_IN_A_ROW and same and not np.isfinite(last[0]).all()

    def joined(self) -> Comparison:
        each = [self._done[value] for value in self.values]
        return dataclasses.replace(
            each[-1],
            values=np.array(self.values),
            complete=np.concatenate([one.complete for one in each]),
            aggregated=np.concatenate([one.aggregated for one in each]),
            settings=each[-1].settings | {each[-1].parameter: self.values},
        )


def _search_k(trials: _Trials, largest: int) -> None:
    trials.run(1)
    while True:
        while trials.undecided and 2 * trials.values[-1] <= largest:
            trials.run(2 * trials.values[-1])
        if not trials.passing:
            return
        while (ends := trials.bracket) and ends[1] - ends[0] > 1:
            trials.run(int(ends[0] + ends[1]) // 2)
        limit = trials.passing[0]
        for step in range(1, NEIGHBOURS + 1):
            trials.run(limit + step)
        if trials.passing[:1] == [limit]:
            return


def _search_eps(trials: _Trials) -> None:
    trials.run(LARGEST_EPS)
    while trials.undecided and trials.values[-1] > SMALLEST_EPS:
        trials.run(_rounded(trials.values[-1] / 2))
    for _ in range(EPS_BISECTIONS):
        if ends := trials.bracket:
            trials.run(_rounded(math.sqrt(ends[0] * ends[1])))


def _rounded(eps: float) -> float:
    return float(f"{eps:.2g}")
