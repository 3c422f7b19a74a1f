"""A threshold in words: first what was found, then what it rests on."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lattice_agg.threshold.intervals import share_interval
from lattice_agg.threshold.search import EMPTY_VALUES_NEEDED

if TYPE_CHECKING:
    from lattice_agg.threshold.result import Threshold


def headline(result: Threshold) -> list[str]:
    """Both thresholds and what they mean, with whatever should make a reader doubt them."""
    sentences = [_from_members(result), *_from_any_start(result)]
    if result.k_tilde and result.k_tilde_any_start:
        sentences.append(
            "Both are lower bounds: a pattern that was not tried may last at higher k."
        )
    elif result.k_tilde:
        sentences.append("That is a lower bound: other starts may keep a pattern at higher k.")
    elif result.k_tilde_any_start:
        sentences.append(
            "That is a lower bound: a pattern that was not tried may last at higher k."
        )
    return [*sentences, *doubts(result)]


def doubts(result: Threshold) -> list[str]:
    kinds = (_negative, _gaps, _instabilities, _marginal, _lingering, _time_and_chance)
    return [sentence for kind in kinds for sentence in kind(result)]


def _time_and_chance(result: Threshold) -> list[str]:
    system = result._system
    if system.individuals:
        return [
            "With individuals, synchrony has no meaning, and extinction means that none is left. "
            "Every run ends so in time: a pattern lasts only in the sense of reaching the horizon, "
            "and k~ changes with it and with the numbers per cell. There is no aggregated model."
        ]
    if system.random and system.why_never_uniform():
        return [
            "With noise in each cell, synchrony has no meaning, as cells always differ. A member "
            "may last because noise keeps them apart, with no pattern of its own, and may end by "
            "bad luck at any k. To measure the aggregated model's error, use compare."
        ]
    if system.needs:
        return [
            "The model changes with time or chance, so no linear analysis shows where to probe, "
            "and each leg of the ramp begins again at t = 0."
        ]
    return []


def _negative(result: Threshold) -> list[str]:
    count = sum(point.negative for point in result.curve)
    sentence = f"In {count} member(s) a density turned negative, so the model does not hold there."
    return [sentence] if count else []


def evidence(result: Threshold) -> list[str]:
    sentences = []
    if (k := result.k_tilde) is not None:
        empty = result._point(k)
        ruled_out = share_interval(0, empty.members, stopped=False)[1]
        if witness := result.witness:
            sentences.append(f"Member {witness.member} lasts at k = {witness.k}.")
        sentences.append(
            f"None of {empty.members} members lasts at k = {k}, {k + 1} or {k + 2}. 0 of "
            f"{empty.members} rules out a share above {100 * ruled_out:.2g}% "
            "(the end of its 95% interval)."
        )
        sentences.append(_higher_k(result, k + EMPTY_VALUES_NEEDED - 1))
    return [" ".join(sentences)] * bool(sentences) + ([result.ramp.verdict] if result.ramp else [])


def _from_members(result: Threshold) -> str:
    k, last, settings = result.k_tilde, result._last_lasting, result.settings
    if k is not None:
        given = settings["start"].startswith("given")
        return (
            f"k~ = {k} from {'your' if given else 'random'} starts: from {k} dispersal "
            f"step{'s' * (k > 1)} per generation on, no start that was tried keeps a spatial "
            f"pattern for {result._point(k).long_horizon:,} generations."
        )
    if settings["k"] == "search":
        return (
            f"No threshold lies below the search limit of {settings['max_k']}: patterns last at "
            f"k = {last}. Raise the limit (--max-k), or check that the criterion suits the model."
        )
    if not last:
        return "No member lasts at any k tried. To place k~, start at k = 1 and try three values."
    return (
        f"k~ is not confirmed: a member lasts at k = {last}, and k = {last + 1} to "
        f"{last + EMPTY_VALUES_NEEDED} must all be run and be empty. Extend the range of k."
    )


def _from_any_start(result: Threshold) -> list[str]:
    if result.ramp is None:
        return []
    k = result.k_tilde_any_start
    if k is None:
        return [
            "From any start there is no threshold below the search limit: a pattern that is "
            f"already there lasts at k = {result.ramp.k}. Raise the limit (--max-k)."
        ]
    if k == 1:
        return ["k~ = 1 from any start: no pattern that was already there lasted either."]
    return [
        f"k~ = {k} from any start: a pattern that is already there can last up to k = {k - 1}, "
        f"so do not trust the aggregated model below {k}."
    ]


def _gaps(result: Threshold) -> list[str]:
    after = lambda high: min(p.k for p in result.curve if p.lasting and p.k > high)
    return [
        f"There is a gap: no member lasts at {_span(low, high)}"
        f"{' (at the values tried)' if high > low + 1 else ''}, yet one lasts at k = {after(high)}."
        for low, high in result.gaps
    ]


def _instabilities(result: Threshold) -> list[str]:
    trusted = result.k_tilde_any_start or result.k_tilde
    if result._outlook is None or trusted is None:
        return []
    return [
        f"Beware {_span(max(found.low, trusted), found.high)}: the spatial modes show that small "
        "differences between cells grow there, though no pattern was seen to last."
        for found in result._outlook.instabilities
        if found.high >= trusted
    ]


def _marginal(result: Threshold) -> list[str]:
    if not (ks := result.marginal):
        return []
    named = ", ".join(map(str, ks[:-1])) + " and " * (len(ks) > 1) + str(ks[-1])
    return [
        f"k = {named} {'are' if len(ks) > 1 else 'is'} marginal: patterns there are still ending "
        "near the horizon, so half or twice as many generations could change the verdict."
    ]


def _lingering(result: Threshold) -> list[str]:
    """Carried patterns that passed the long horizon above the threshold, and then ended."""
    if (ramp := result.ramp) is None:
        return []
    longest = {k: max(ages) for k, ages in ramp.lifetimes.items() if k > ramp.k}
    k = max((k for k, age in longest.items() if age >= ramp._long_horizons[k]), default=0)
    if not k:
        return []
    return [
        f"At k = {k} a pattern that had settled at a lower k lingered for {longest[k]:,} "
        f"generations and then ended. If that is long to you, take {k + 1} as the threshold."
    ]


def _higher_k(result: Threshold, confirmed: int) -> str:
    highest = result.curve[-1].k
    if result.settings["k"] != "search" or result._outlook is None:
        return f"No k above {highest} was run; a search would probe them."
    mixed_from, mobility = result._outlook.mixed_from, result._system.fixed_mobility
    if not any(mobility):
        return "No species moves, so k has no effect."
    mixing = "mixing" if all(mobility) else "the mixing of the species that move"
    mixing += " near the equilibrium" * (result._system.leaving is not None)
    if highest == confirmed:
        return f"No larger k was needed: {mixing} is complete from k = {mixed_from}."
    probed = f"None lasts at the {sum(p.k > confirmed for p in result.curve)} larger k tried"
    if mixed_from <= highest:
        return f"{probed}, up to {highest}; {mixing} is complete from k = {mixed_from}."
    return f"{probed}, up to {highest}, where {mixing} is not yet complete."


def _span(low: int, high: int) -> str:
    return f"k = {low}" if low == high else f"k = {low} to {high}"
