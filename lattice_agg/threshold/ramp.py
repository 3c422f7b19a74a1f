"""The ramp: carry patterns to higher k, and find the last k at which one of them lasts."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from lattice_agg.base.display import Displayed
from lattice_agg.storage.result_file import Variables
from lattice_agg.threshold.plan import Plan, doubled
from lattice_agg.threshold.probes import Outlook
from lattice_agg.threshold.runner import Runner, Task
from lattice_agg.threshold.seeds import SEEDS
from lattice_agg.threshold.trials import Source, Trial, Trials

if TYPE_CHECKING:
    import xarray

LARGEST_STEP = 0.25  # of k
# A seed that begins near its limit dies of the shock, and one far below breaks into several
# spirals, which fail early. So each begins this many times below the highest k that it survives.
HEAD_STARTS = (2, 4, 2, 4, 1, 8, 2, 4)

Horizon = Callable[[int], int]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Ramp(Displayed):
    """Patterns carried to higher k: eight chains from waves, then the search's survivors.

    Attributes:
        k: the last k at which a pattern lasts; 0 if there is none.
        witness: a state that lasts at `k`.
        lifetimes: per k, the generations lived by each pattern that was tried for lasting.
        last_k: per chain, the last k up to `k` at which it reached a horizon; 0 if there is none.
        next_k: per chain, the k to try next if it got to the search limit, and otherwise 0.
        states: per chain, the state at the end of the run at `last_k`.
    """

    last_k: np.ndarray
    next_k: np.ndarray
    states: np.ndarray
    k: int
    witness: np.ndarray | None
    lifetimes: dict[int, tuple[int, ...]]
    _needed: dict[int, int]  # per k of `lifetimes`, the generations that count as lasting
    _long_horizons: dict[int, int]
    _member: int  # whose random draws the witness takes

    @property
    def verdict(self) -> str:
        found = f"Ramp: of {len(self.last_k)} patterns carried to higher k, "
        if self.k:
            found += f"one lasts {self._needed[self.k]:,} generations at k = {self.k}"
        else:
            found += "none lasts"
        if self.next_k.any():
            return f"{found}, the search limit."
        if (k := self.k + 1) not in self.lifetimes:
            return f"{found}."
        longest = max(self.lifetimes[k])
        found += f". At k = {k} the longest life is {longest:,}."
        if longest >= self._long_horizons[k]:
            found += f" A carried pattern has a head start, so it must live {self._needed[k]:,}."
        return found

    def _facts(self) -> dict[str, object]:
        return {"k": self.k, "last_k": self.last_k.tolist()}


def ramp_variables(ramp: Ramp, axes: tuple[str, ...]) -> Variables:
    runs = [(k, age, ramp._needed[k]) for k, ages in ramp.lifetimes.items() for age in ages]
    columns = np.array(runs, np.int32).reshape(-1, 3).T
    variables: Variables = {
        "ramp_last_k": ("chain", ramp.last_k),
        "ramp_next_k": ("chain", ramp.next_k),
        "ramp_state": (("chain", "species", *axes), ramp.states),
    }
    for name, column in zip(("k", "lifetime", "horizon"), columns, strict=True):
        variables[f"ramp_run_{name}"] = ("ramp_run", column)
    if ramp.witness is not None:
        variables["ramp_witness"] = (
            ("species", *axes),
            ramp.witness,
            {"k": ramp.k, "member": ramp._member},
        )
    return variables


def earlier_pattern(saved: xarray.Dataset | None) -> tuple[int, np.ndarray] | None:
    """The k and state of the best chain that release 0.1.0 saved. It joins the new chains."""
    if saved is None:
        return None
    if "earlier_state" in saved:
        return int(saved["earlier_state"].attrs["k"]), saved["earlier_state"].values
    if "ramp_state" not in saved or "ramp_run_k" in saved or not saved["ramp_last_k"].any():
        return None
    best = int(saved["ramp_last_k"].values.argmax())
    return int(saved["ramp_last_k"][best]), saved["ramp_state"].values[best]


class Climb:
    """The work behind a `Ramp`. A chain is the list of the trials that it has passed."""

    def __init__(self, runner: Runner, trials: Trials, plan: Plan, outlook: Outlook) -> None:
        self._runner, self._trials, self._plan = runner, trials, plan
        self._first, self._long = plan.first_horizon, plan.long_horizon
        # A carried pattern arrives settled, so it can linger by a state that has turned unstable
        # for longer than any random start would. Hence it must live twice as long.
        self._needed: Horizon = lambda k: doubled(self._long(k)) if plan.follows else self._long(k)
        self._limit = plan.max_k
        highest = min(self._limit, outlook.reach)
        peaks = {found.peak for found in outlook.instabilities if found.peak <= self._limit}
        self._scouted = sorted({highest, *(2**n for n in range(highest.bit_length())), *peaks})
        self._long_runs: list[Trial] = []
        self.needed_states: list[Trial] = []  # what a repeat of this ramp would ask for

    def run(self, witness: Trial | None, survivors: Sequence[Trial]) -> Ramp:
        """`witness` is the search's, which is known to last."""
        given = [*([witness] if witness else []), *survivors]
        tasks = [*map(self._from_seed, range(SEEDS)), *map(self._from_trial, given)]
        chains = list(self._runner.in_order(tasks, self._runner.lanes))
        sources = [*(Source("seed", n) for n in range(SEEDS)), *(trial.source for trial in given)]
        self._long_runs += [witness] if witness else []
        best, top = witness, max(chain[-1].k if chain else 0 for chain in chains)
        # The first pass finds the place at half the cost, and the second runs on from it.
        for horizon in (self._long, self._needed):
            best = self._confirm(chains, sources, witness, top, horizon)
            top = best.k if best else 0
        if best is not None and best.k < self._limit:
            # Settled for so long, the pattern may go further than it did in haste.
            higher = self._carry(best, self._needed, step=1, tried=self._long_runs)
            best = self._runner.one(higher)[-1]
        if best is not None:
            chains[sources.index(best.source)].append(best)
        return self._ramp(chains, sources, best)

    def _from_seed(self, number: int) -> Task[list[Trial]]:
        fresh = lambda k: Trial(Source("seed", number), k, self._first(k))
        for k in reversed(self._scouted):
            if (yield from self._trials.passes(fresh(k))):
                chain = yield from self._from_trial(fresh(max(1, k // HEAD_STARTS[number])))
                if not chain or chain[-1].k < k:
                    chain += yield from self._from_trial(fresh(k))
                return chain
        return []

    def _from_trial(self, trial: Trial) -> Task[list[Trial]]:
        if not (yield from self._trials.passes(trial)):
            return []
        return (yield from self._carry(trial, self._first, step=trial.k, tried=[]))

    def _carry(
        self, trial: Trial, horizon: Horizon, step: int, tried: list[Trial]
    ) -> Task[list[Trial]]:
        """Raise k in large steps, and halve the step at each failure, until a step of 1 fails."""
        chain, just_failed = [trial], False
        while (k := chain[-1].k) < self._limit:
            step = min(step, max(1, int(LARGEST_STEP * k)), self._limit - k)
            tried.append(Trial(chain[-1], k + step, horizon(k + step)))
            if (yield from self._trials.passes(tried[-1])):
                chain.append(tried[-1])
                step, just_failed = step if just_failed else 2 * step, False
            elif step == 1:
                break
            else:
                step, just_failed = step // 2, True
        return chain

    def _confirm(
        self,
        chains: list[list[Trial]],
        sources: list[Source],
        best: Trial | None,
        top: int,
        horizon: Horizon,
    ) -> Trial | None:
        """Come down from `top` in growing drops, then bisect, for the last k that passes."""
        tops = [chain[-1].k if chain else 0 for chain in chains]
        highest_first = sorted(range(len(chains)), key=lambda index: -tops[index])
        low, high = best.k if best else 0, top + 1
        drop = 1
        while high - low > 1:
            k = max((low + high) // 2, high - drop)
            reached = [index for index in highest_first if tops[index] >= k]
            origins = [_last_up_to(k, chains[index]) or sources[index] for index in reached]
            trials = [_run_on(origin, k, horizon(k)) for origin in origins]
            tried = self._trials.until_one_passes(self._runner, trials)
            self._long_runs += tried
            if self._trials.passed(tried[-1]):
                low, best = k, tried[-1]
            else:
                high, drop = k, 2 * drop
        return best

    def _ramp(self, chains: list[list[Trial]], sources: list[Source], best: Trial | None) -> Ramp:
        k = best.k if best else 0
        lasts = [_last_up_to(k, chain) for chain in chains]
        origins = [last or source for last, source in zip(lasts, sources, strict=True)]
        origins += [best.origin] if best else []
        self.needed_states = [origin for origin in origins if isinstance(origin, Trial)]
        states = [self._runner.one(self._trials.state_of(origin)) for origin in origins]
        last_k = np.array([last.k if last else 0 for last in lasts], np.int32)
        lifetimes: dict[int, tuple[int, ...]] = {}
        needed = {trial.k: self._needed(trial.k) for trial in self._long_runs}
        furthest = {trial[:2]: trial for trial in self._long_runs}
        for trial in sorted(furthest.values(), key=lambda trial: trial.k):
            if self._trials.passed(trial):
                needed[trial.k] = trial.horizon
            lifetimes[trial.k] = (*lifetimes.get(trial.k, ()), self._trials[trial].age)
        return Ramp(
            last_k,
            np.where(last_k >= self._limit, last_k + 1, 0).astype(np.int32),
            np.array(states[: len(chains)], self._runner.job.backend.dtype),
            k,
            np.array(states[-1]) if best else None,
            lifetimes,
            needed,
            {k: self._long(k) for k in lifetimes},
            best.source.number if best else 0,
        )


def _run_on(origin: Source | Trial, k: int, horizon: int) -> Trial:
    if isinstance(origin, Trial) and origin[1:] == (k, horizon):
        return origin  # there is one horizon alone, so it has lasted already
    return Trial(origin, k, horizon)


def _last_up_to(k: int, chain: list[Trial]) -> Trial | None:
    below = [trial for trial in reversed(chain) if trial.k <= k]
    return max(below, key=lambda trial: trial.k, default=None)
