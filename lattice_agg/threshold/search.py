"""Which k to try next, and what the results say of k~. No simulation happens here."""

from collections.abc import Mapping

EMPTY_VALUES_NEEDED = 3


def next_k(persists: Mapping[int, bool], limit: int) -> int | None:
    """Double until a k is empty, bisect, then confirm. None when the search is over."""
    last = last_persistent(persists)
    if last >= limit:
        return None
    empty = [k for k in persists if k > last]
    if not empty:
        return min(limit, max(1, 2 * last))
    if min(empty) > last + 1:
        return (last + min(empty)) // 2
    return next((k for k in _to_confirm(last) if k not in persists), None)


def k_tilde(persists: Mapping[int, bool]) -> int | None:
    """The k after the last persistent one, if it and the next two are known to be empty."""
    last = last_persistent(persists)
    return last + 1 if all(k in persists for k in _to_confirm(last)) else None


def last_persistent(persists: Mapping[int, bool]) -> int:
    return max((k for k, found in persists.items() if found), default=0)


def _to_confirm(last: int) -> range:
    return range(last + 1, last + 1 + EMPTY_VALUES_NEEDED)
