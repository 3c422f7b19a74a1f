"""Exact 95% intervals for the share of members that persist."""

from scipy.special import betaincinv

TAIL = 0.025


def share_interval(persistent: int, members: int, *, stopped: bool) -> tuple[float, float]:
    """Clopper-Pearson, or its inverse-binomial form if the run `stopped` at its last survivor.

    Stopping makes that last member persistent by design, so it is no evidence for a higher share.
    """
    failed = members - persistent
    low = betaincinv(persistent, failed + 1, TAIL) if persistent else 0.0
    high = betaincinv(persistent + (not stopped), failed, 1 - TAIL) if failed else 1.0
    return float(low), float(high)
