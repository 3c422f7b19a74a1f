"""Figures of a threshold and of a sweep."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lattice_agg.io.result_file import settings_of
from lattice_agg.plot.common import density_map, literal, panels, whole_ticks


def persistence_curve(axes: Axes, dataset: Any) -> None:
    curve = dataset[["members", "persistent", "low", "high"]].isel(k=dataset["members"].values > 0)
    ks, low, high = (curve[name].values for name in ("k", "low", "high"))
    share = (curve["persistent"] / curve["members"]).values
    found = share > 0
    spread = [(share - low)[found], (high - share)[found]]
    if found.any():
        axes.errorbar(
            ks[found], share[found], spread, fmt="o-", capsize=3, label="share, 95% interval"
        )
    if not found.all():
        axes.plot(
            ks[~found], high[~found], "v", color="C0", fillstyle="none", label="none: upper limit"
        )
    if np.isfinite(k_tilde := float(dataset["k_tilde"])):
        axes.axvline(k_tilde, color="C3", linestyle="--", label=f"k~ = {k_tilde:g}")
    axes.set(
        xlabel="dispersal steps per generation, k",
        ylabel="share of members that persist",
        yscale="log",
    )
    axes.set_ylim(top=1.5)
    whole_ticks(axes)


def threshold_figure(figure: Figure, dataset: Any) -> None:
    ramped = "ramp_last_k" in dataset and dataset["ramp_last_k"].max() > 0
    row = panels(figure, 1, 2 + bool(ramped), 4.8, 3.8)[0]
    persistence_curve(row[0], dataset)
    _outcomes(row[1], dataset)
    if ramped:
        best = dataset.isel(chain=int(dataset["ramp_last_k"].argmax("chain")), species=0)
        density_map(
            row[2], best["ramp_state"].values, literal(best["species"].item()), dataset.coords
        )
        row[2].set_title(f"ramp: still alive at k = {int(best['ramp_last_k'])}")
    if dataset["members"].any():
        row[0].legend(fontsize="small")
        row[1].legend(fontsize="x-small", loc="upper center", ncols=4, columnspacing=0.8)
    settings = settings_of(dataset)
    parts = [settings.get(name) for name in ("model", "size", "boundary")] + [
        f"{settings['start']} starts"
    ]
    figure.suptitle(
        literal(", ".join(filter(None, parts)))
        + ("" if dataset.attrs["finished"] else " (unfinished)")
    )


def _outcomes(axes: Axes, dataset: Any) -> None:
    counted = dataset.isel(k=dataset["members"].values > 0)
    bottom, places = np.zeros(counted.sizes["k"]), np.arange(counted.sizes["k"])
    for name, colour in zip(
        ("persistent", "synchronised", "extinct", "exploded"),
        ("C0", "C2", "0.7", "C1"),
        strict=True,
    ):
        share = (counted[name] / counted["members"]).values
        if share.any():
            axes.bar(places, share, bottom=bottom, color=colour, label=name)
        bottom += share
    every = len(places) // 16 + 1
    axes.set_xticks(places[::every], counted["k"].values[::every])
    axes.set(xlabel="k", ylabel="share of members", ylim=(0, 1.12))  # room for the legend


def sweep_figure(figure: Figure, dataset: Any) -> None:
    axes, k_tilde = panels(figure, 1, 1, 6, 4)[0, 0], dataset["k_tilde"]
    first, *others = k_tilde.dims
    for index in np.ndindex(k_tilde.shape[1:]):
        line = k_tilde[(slice(None), *index)]
        label = ", ".join(f"{name} = {line[name].item()}" for name in others)
        axes.plot(line[first].values, line.values, "o-", label=literal(label))
    axes.set(xlabel=literal(first), ylabel="k~", ylim=(0, None))
    axes.locator_params(axis="y", integer=True)
    if others:
        axes.legend(fontsize="small")
