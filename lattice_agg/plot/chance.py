"""Figures of what is read off random runs."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lattice_agg.base.types import Dataset
from lattice_agg.plot.common import legend_below, names_in, panels
from lattice_agg.storage.result_file import settings_of


def correlogram_figure(figure: Figure, dataset: Dataset) -> None:
    axes, distance = panels(figure, 1, 1, 6, 4.2)[0, 0], dataset["distance"].values
    for index, name in enumerate(names_in(dataset, "species")):
        own, colour = dataset.isel(species=index), f"C{index}"
        label = name + (", as logarithms" if own["log"] else "")
        if np.isfinite(own["correlation"]).any():
            axes.plot(distance, own["correlation"], "o-", color=colour, ms=4, lw=1, label=label)
            axes.fill_between(distance, own["low"], own["high"], color=colour, alpha=0.2, lw=0)
    if "noise" in dataset:
        scale = float(settings_of(dataset)["noise"]["scale"].split()[0])
        label = f"the noise, exp(-d / {scale:g})" if scale else "the noise, independent"
        axes.plot(distance, dataset["noise"], "k--", lw=1, label=label)
    axes.axhline(0, color="0.7", lw=0.6, zorder=0)
    axes.set(xlabel=f"distance d, in {dataset.attrs['unit']}", ylabel="correlation over time")
    axes.set(xlim=(0, None), ylim=(None, 1.02))
    axes.set_title(
        f"from time {settings_of(dataset)['discard']:g} on, with 95% intervals", size="medium"
    )
    legend_below(axes, 3)


def survival_curves(axes: Axes, dataset: Dataset) -> None:
    times = dataset["generation"].values
    for index in range(len(names_in(dataset, "species"))):
        own, colour = dataset.isel(species=index), f"C{index}"
        axes.step(times, own["survival"], where="post", color=colour)
        band = own["survival_low"], own["survival_high"]
        axes.fill_between(times, *band, step="post", color=colour, alpha=0.2, lw=0)
        if np.isfinite(median := own["extinction_median"].item()):
            axes.plot(median, 0.5, "o", color=colour, ms=5)
    axes.axhline(0.5, color="0.7", lw=0.6, zorder=0)
    axes.set(xlabel="generation", ylabel="share of members not yet extinct", ylim=(-0.02, 1.02))
    axes.set_title("survival, with median and 95% band", size="medium")
