"""The outcomes known so far: for each k, those of members 0, 1, 2, ... with no gap."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lattice_agg.storage.result_file import Variables
from lattice_agg.threshold.criterion import OUTCOME_NAMES, UNDECIDED, Outcome
from lattice_agg.threshold.curve import CurvePoint

if TYPE_CHECKING:
    import xarray

NOT_RUN = UNDECIDED
_NOTHING = (np.empty(0, np.int8), np.empty(0, np.int32))


class Ledger:
    def __init__(self) -> None:
        self._rows: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def outcomes(self, k: int) -> np.ndarray:
        return self._rows.get(k, _NOTHING)[0]

    def generations(self, k: int) -> np.ndarray:
        return self._rows.get(k, _NOTHING)[1]

    def append(self, k: int, outcomes: np.ndarray, generations: np.ndarray) -> None:
        self._rows[k] = (
            np.concatenate([self.outcomes(k), outcomes]),
            np.concatenate([self.generations(k), generations]),
        )

    def survivors(self, k: int, members: int) -> np.ndarray:
        return np.flatnonzero(self.outcomes(k)[:members] == Outcome.PERSISTENT)

    def witness(self, point: CurvePoint) -> int:
        """The first member that lasts at a point where one does."""
        return int(self.survivors(point.k, point.members)[max(1, point.followed) - 1])

    def counted(self, k: int, members: int, stop_after: int | None) -> int | None:
        """How many members the stopping rule counts at k; None if more must be run to know."""
        survivors = self.survivors(k, members)
        if stop_after is not None and len(survivors) >= stop_after:
            return int(survivors[stop_after - 1]) + 1
        return members if len(self.outcomes(k)) >= members else None

    def trimmed(self, counts: dict[int, int]) -> Ledger:
        """A copy with just the first `counts[k]` members of each k named."""
        copy = Ledger()
        for k, count in counts.items():
            copy.append(k, self.outcomes(k)[:count], self.generations(k)[:count])
        return copy

    def lengths(self) -> dict[int, int]:
        return {k: len(self.outcomes(k)) for k in sorted(self._rows)}

    def variables(self) -> Variables:
        lengths = self.lengths()
        shape = (len(lengths), max(lengths.values(), default=0))
        outcomes, generations = np.full(shape, NOT_RUN, np.int8), np.full(shape, NOT_RUN, np.int32)
        for row, (k, length) in enumerate(lengths.items()):
            outcomes[row, :length], generations[row, :length] = self._rows[k]
        flags = {
            "flag_values": np.array([NOT_RUN, *Outcome], np.int8),
            "flag_meanings": " ".join(["not_run", *OUTCOME_NAMES]),
        }
        return {
            "outcome": (("k", "member"), outcomes, flags),
            "decided_at": (("k", "member"), generations),
        }

    @classmethod
    def from_dataset(cls, saved: xarray.Dataset | None) -> Ledger:
        ledger = cls()
        if saved is not None:
            rows = zip(saved["outcome"].values, saved["decided_at"].values, strict=True)
            for k, (outcomes, generations) in zip(saved["k"].values, rows, strict=True):
                ledger.append(
                    int(k), outcomes[outcomes != NOT_RUN], generations[outcomes != NOT_RUN]
                )
        return ledger
