"""What became of the members at one k."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from lattice_agg.base.display import Displayed
from lattice_agg.storage.result_file import Variables


@dataclasses.dataclass(frozen=True, repr=False)
class CurvePoint(Displayed):
    """The outcomes at one k.

    Attributes:
        k: dispersal steps per generation.
        members: how many were run.
        persistent: how many of them no test had decided by the first `horizon`.
        low: the lower end of a 95% interval for the share that is persistent.
        high: its upper end.
        extinct: how many had lost a species by then.
        exploded: how many had exploded.
        synchronised: how many had fallen into step.
        horizon: the first horizon, in generations.
        followed: the persistent members that were run on, in order, until one lasted.
        lasting: how many are known to last. With one horizon alone, all that are persistent.
        lifetimes: the generations that each followed member lived, up to `long_horizon`.
        long_horizon: the generations that a pattern must live to be said to last.
        marginal: whether members still end near the long horizon, so that the verdict on this k
            could change if that were halved or doubled.
        negative: how many were stopped by a negative density.
    """

    k: int
    members: int
    persistent: int
    low: float
    high: float
    extinct: int
    exploded: int
    synchronised: int
    horizon: int
    followed: int = 0
    lasting: int = 0
    lifetimes: tuple[int, ...] = ()
    long_horizon: int = 0
    marginal: bool = False
    negative: int = 0


def ends_near_horizon(lifetimes: Sequence[int] | np.ndarray, lasting: int, horizon: int) -> bool:
    """Whether most of the runs that got halfway to the horizon then ended.

    A few late endings beside many that last are transients on their way to another attractor.
    """
    return int(np.sum(2 * np.asarray(lifetimes, float) >= horizon)) > 2 * lasting


def curve_variables(curve: list[CurvePoint], ks: list[int]) -> Variables:
    """An entry for each of `ks`, blank where the curve has no point."""
    points, variables = {point.k: point for point in curve}, Variables()
    for field in dataclasses.fields(CurvePoint):
        if field.name not in ("k", "lifetimes"):
            blank = np.nan if field.type is float else 0
            values = [getattr(points[k], field.name) if k in points else blank for k in ks]
            variables[field.name] = ("k", np.array(values, type(blank)))
    lifetimes = np.full(
        (len(ks), max((point.followed for point in curve), default=0)), -1, np.int32
    )
    for point in curve:
        lifetimes[ks.index(point.k), : point.followed] = point.lifetimes
    return variables | ({"lifetime": (("k", "survivor"), lifetimes)} if lifetimes.size else {})
