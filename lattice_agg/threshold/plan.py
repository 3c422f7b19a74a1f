"""What a study asks for, as one value that is checked once."""

import dataclasses
import itertools
import math
from collections.abc import Iterable

from lattice_agg.base.checks import LARGEST_COUNT, whole_number
from lattice_agg.base.errors import InputError
from lattice_agg.base.types import PathLike, Progress, Settings
from lattice_agg.execution.backend import Backend
from lattice_agg.kinds.metapopulation.starts import Starts
from lattice_agg.threshold.criterion import Criterion

FIRST_HORIZON, LONG_HORIZON = 2000, 50_000
MIXING_TIMES = 10
MOST_K_VALUES = 10_000
# These choose which outcomes are wanted and change none, so saved work serves any value of them.
EXTENDABLE = ("members", "k", "max_k", "stop_after", "lasts", "start_identity")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Plan:
    """The arguments of `estimate_threshold` of these names. `ks` is empty for a search."""

    starts: Starts
    members: int
    ks: tuple[int, ...]
    criterion: Criterion
    generations: int | None
    lasts: int | None
    max_k: int
    stop_after: int
    ramp: bool | None
    mixing_time: float  # in dispersal steps; 0 where the horizon does not depend on it
    backend: Backend
    batch_size: int | None
    client: object
    out: PathLike | None
    overwrite: bool
    progress: Progress | bool | None

    def __post_init__(self) -> None:
        for name in ("members", "generations", "lasts", "max_k", "stop_after", "batch_size"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, whole_number(name, value))
        if self.lasts is not None and self.lasts < (first := self.generations or FIRST_HORIZON):
            raise InputError(
                f"lasts is {self.lasts}, which is before the first horizon, {first}. Raise it, "
                f"or give generations = {self.lasts} for that horizon alone."
            )
        self.first_horizon(1)

    def first_horizon(self, k: int) -> int:
        """Synchrony gets extra time, or slow mixing would pass for a pattern."""
        if self.generations is not None:
            return self.generations
        generations = FIRST_HORIZON + MIXING_TIMES * self.mixing_time / k
        if generations > LARGEST_COUNT:
            raise InputError(
                "Dispersal never evens out this space (a mobility is 0, or moves are periodic), "
                "so there is no default horizon for synchrony. Change the mobility, or give "
                "generations."
            )
        return math.ceil(generations)

    def long_horizon(self, k: int) -> int:
        """The generations that a pattern must live to be said to last."""
        first = self.first_horizon(k)
        if self.lasts is not None:
            return max(first, self.lasts)
        return max(LONG_HORIZON, doubled(first)) if self.follows else first

    @property
    def follows(self) -> bool:
        """Whether anything runs beyond the first horizon."""
        return self.generations is None or self.lasts is not None

    def settings(self) -> Settings:
        criterion = self.criterion
        settings: Settings = {
            **self.starts.settings(),
            **self.starts.identity(self.members),
            **self.backend.settings(),
            "criterion": criterion.kind,
            "extinct_below": criterion.extinct_below,
            "exploded_above": criterion.exploded_above,
            "horizon": self.generations or FIRST_HORIZON,
            "lasts": self.lasts or self.generations or LONG_HORIZON,
        }
        if criterion.kind == "synchrony":
            settings |= {
                "synchrony_below": criterion.synchrony_below,
                "synchrony_generations": criterion.synchrony_generations,
            }
            if self.generations is None:
                longer = "the horizon" if self.lasts else "twice the horizon"
                settings["horizon"] = f"{FIRST_HORIZON} + {MIXING_TIMES} / (-k ln m2)"
                settings["lasts"] = f"{settings['lasts']}, or {longer} if longer"
        search = {"k": "search", "max_k": self.max_k, "stop_after": self.stop_after}
        return settings | {"members": self.members} | ({"k": list(self.ks)} if self.ks else search)


def ramp_wanted(ramp: bool | None, ks: tuple[int, ...], *, found: bool) -> bool:
    """Unless the user has chosen, the ramp follows a search that has `found` k~."""
    return found and not ks if ramp is None else bool(ramp)


def doubled(generations: int) -> int:
    return min(2 * generations, LARGEST_COUNT)


def checked_ks(k: int | Iterable[int] | None) -> tuple[int, ...]:
    if k is None:
        return ()
    values = list(itertools.islice(k, MOST_K_VALUES + 1)) if isinstance(k, Iterable) else [k]
    if not 0 < len(values) <= MOST_K_VALUES:
        raise InputError(f"Give from 1 to {MOST_K_VALUES} values of k, or none to search.")
    return tuple(sorted({whole_number("k", value) for value in values}))
