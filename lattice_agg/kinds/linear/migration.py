"""The conditions on fast migration in continuous time, for age and delay models."""

import numpy as np

from lattice_agg.systems.condition import Condition


def migration_gap(rates: np.ndarray, totals: int) -> float:
    """The slowest rate at which any of a stack of matrices settles, past one zero per total."""
    decay = np.sort(-np.linalg.eigvals(rates).real, axis=-1)
    return float(decay[..., totals:].min(initial=np.inf))


def migration_conditions(
    gap: float, eps: float, slow_rate: float, where: str = ""
) -> list[Condition]:
    """`gap` is in fast time, and `slow_rate` is the largest sum of a site's slow rates."""
    conserved = Condition(f"Migration conserves the totals{where}")
    if np.isinf(gap):  # each site is a total of its own
        return [conserved]
    return [
        conserved,
        Condition(
            f"Migration settles to one distribution of each total{where}",
            gap,
            "the slowest rate of return, in fast time",
        ),
        Condition(
            f"Migration is faster than births and deaths at eps = {eps:g}",
            1 - eps * slow_rate / gap if gap > 0 else -np.inf,
            "1 less the ratio of the largest slow rate to the rate of return",
        ),
    ]
