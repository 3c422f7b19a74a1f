"""Which k to try next, and what the results say of k~. No simulation happens here."""

from collections.abc import Iterable, Mapping

from lattice_agg.threshold.curve import CurvePoint

EMPTY_VALUES_NEEDED = 3


def known(curve: Iterable[CurvePoint], members: int) -> dict[int, bool]:
    """Per k, whether a member lasts. A probe that found none with fewer members settles nothing."""
    return {p.k: p.lasting > 0 for p in curve if p.lasting or p.members == members}


def next_k(lasts: Mapping[int, bool], limit: int) -> int | None:
    """Double until a k is empty, bisect, then confirm. None when the search is over."""
    last = last_lasting(lasts)
    if last >= limit:
        return None
    empty = [k for k in lasts if k > last]
    if not empty:
        return min(limit, max(1, 2 * last))
    if min(empty) > last + 1:
        return (last + min(empty)) // 2
    return next((k for k in _to_confirm(last) if k not in lasts), None)


def k_tilde(lasts: Mapping[int, bool]) -> int | None:
    """The k after the last lasting one, if it and the next two are known to be empty."""
    last = last_lasting(lasts)
    return last + 1 if all(k in lasts for k in _to_confirm(last)) else None


def last_lasting(lasts: Mapping[int, bool]) -> int:
    return max((k for k, found in lasts.items() if found), default=0)


def _to_confirm(last: int) -> range:
    return range(last + 1, last + 1 + EMPTY_VALUES_NEEDED)
