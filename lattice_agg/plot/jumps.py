"""The jumps of an aggregated run."""

import numpy as np
from matplotlib.axes import Axes

from lattice_agg.base.types import Dataset
from lattice_agg.plot.common import MOST_PANELS, literal, names_in

MARKERS = {"fold": "o", "exchange": "D"}
MOST_ARROWS = 40


def jump_panels(totals: Axes, states: Axes, branches: Axes, dataset: Dataset) -> None:
    """Marks the totals; draws the fast equilibrium in time, and against a total."""
    when, kinds, at, before, after = (
        dataset[f"jump_{name}"].values for name in ("time", "kind", "totals", "before", "after")
    )
    for kind in np.unique(kinds):
        own = at[kinds == kind, :MOST_PANELS]
        moments = np.repeat(when[kinds == kind], own.shape[1])
        totals.plot(moments, own.ravel(), f"k{MARKERS[kind]}", markersize=4, label=kind)
    places = np.repeat(np.searchsorted(dataset["time"].values, when), 3)

    def broken(values: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        """Each stretch runs right up to its jumps, and no line joins two of them."""
        ends = np.stack([first, np.nan * first, last], axis=1)
        return np.insert(values, places, ends.reshape(-1, *values.shape[1:]), axis=0)

    times = broken(dataset["time"].values, when, when)
    path = broken(dataset["fast_state"].values, before, after)
    for index, name in enumerate(names_in(dataset, "fast_variable")):
        states.plot(times, path[:, index], f"C{index}", lw=1.2, label=name)
        states.vlines(when, before[:, index], after[:, index], f"C{index}", ":", lw=0.8)
    states.set(xlabel="time", ylabel="fast equilibrium")
    states.legend(fontsize="small")

    # The variable that jumps most for its size, against the total that differs most between jumps.
    size = np.abs(before) + np.abs(after)
    variable = np.argmax((np.abs(after - before) / np.where(size > 0, size, 1)).mean(axis=0))
    spans = np.ptp(dataset["totals"].values, axis=0)
    total = np.argmax((np.ptp(at, axis=0) + 1e-3 * spans) / np.where(spans > 0, spans, 1))
    along = broken(dataset["totals"].values, at, at)[:, total]
    branches.plot(along, path[:, variable], f"C{variable}", lw=1.2)
    arrow = {"arrowstyle": "->", "color": "black", "lw": 0.8, "shrinkA": 0, "shrinkB": 0}
    for x, low, high in zip(at[:MOST_ARROWS, total], before, after, strict=False):
        branches.annotate("", (x, high[variable]), (x, low[variable]), arrowprops=arrow)
    branches.set(
        xlabel=literal(dataset["species"].values[total]),
        ylabel=literal(dataset["fast_variable"].values[variable]),
    )
