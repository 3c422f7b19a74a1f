"""Figures of a threshold and of a sweep."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from lattice_agg.base.types import Dataset
from lattice_agg.plot.common import density_map, legend_below, literal, panels, whole_ticks
from lattice_agg.storage.result_file import settings_of

THRESHOLDS = {"k_tilde": ("k~", "C3", "--"), "k_tilde_any_start": ("any start", "C4", "-.")}
LOG_AXIS_FROM = 20  # the ratio of the largest k to the smallest


def threshold_figure(figure: Figure, dataset: Dataset) -> None:
    ramped = "ramp_last_k" in dataset and dataset["ramp_last_k"].max() > 0
    places = panels(figure, *((2, 2) if ramped else (1, 3)), 5.0, 4.2).ravel()
    for draw, axes in zip((persistence_curve, lifetimes, _outcomes), places, strict=False):
        draw(axes, dataset)
        legend_below(axes)
    if ramped:
        best = dataset.isel(chain=int(dataset["ramp_last_k"].argmax("chain")), species=0)
        density_map(
            places[3], best["ramp_state"].values, literal(best["species"].item()), dataset.coords
        )
        places[3].set_title(f"ramp: alive at k = {int(best['ramp_last_k'])}")
    settings = settings_of(dataset)
    parts = [settings.get(name) for name in ("model", "size", "boundary")] + [
        f"{settings['start']} starts"
    ]
    figure.suptitle(
        literal(", ".join(filter(None, parts)))
        + ("" if dataset.attrs["finished"] else " (unfinished)")
    )


def persistence_curve(axes: Axes, dataset: Dataset) -> None:
    curve = _counted(dataset)
    ks, low, high = (curve[name].values for name in ("k", "low", "high"))
    share = (curve["persistent"] / curve["members"]).values
    found = share > 0
    # Release 0.1.0 followed no member, so its files cannot say which last.
    kinds = {"share, 95% interval": ("C0", found)}
    if "lasting" in curve:
        lasts = curve["lasting"].values > 0
        kinds = {"one lasts": ("C0", lasts), "all are transients": ("C1", found & ~lasts)}
    for label, (colour, shown) in kinds.items():
        if shown.any():
            spread = [(share - low)[shown], (high - share)[shown]]
            axes.errorbar(
                ks[shown], share[shown], spread, fmt="o", color=colour, capsize=3, label=label
            )
    probes = ~found & (curve["members"].values < settings_of(dataset)["members"])
    if (empty := ~found & ~probes).any():
        axes.plot(
            ks[empty], high[empty], "v", color="0.4", fillstyle="none", label="none: upper limit"
        )
    if probes.any():
        along_axis = axes.get_xaxis_transform()
        style: dict[str, Any] = {"color": "0.4", "label": "none in a smaller probe"}
        axes.plot(ks[probes], np.full(probes.sum(), 0.03), ".", transform=along_axis, **style)
    axes.set(ylabel="share that reach the first horizon", yscale="log")
    axes.set_ylim(top=1.5)
    _k_axis(axes, dataset)


def lifetimes(axes: Axes, dataset: Dataset) -> None:
    curve = _counted(dataset)
    ks, ended = curve["k"].values, []
    for index, k in enumerate(ks):
        members = curve.isel(k=index, member=slice(int(curve["members"][index])))
        if len(ages := members["decided_at"].values[members["outcome"].values > 0]):
            ended.append((k, ages.min(), np.median(ages), ages.max()))
    if ended:
        at, low, middle, high = np.array(ended).T
        style: dict[str, Any] = {"fmt": "_", "color": "0.5", "label": "ended early: median, range"}
        axes.errorbar(at, middle, [middle - low, high - middle], **style)
    if len(ks):
        axes.plot(ks, curve["horizon"], ":", color="0.3", linewidth=1, label="first horizon")
    if "lifetime" in curve:
        rows, columns = np.nonzero(curve["lifetime"].values > 0)
        ages, horizons = curve["lifetime"].values[rows, columns], curve["long_horizon"].values[rows]
        _runs(axes, ks[rows], ages, horizons, "member", "C0")
    if "ramp_run_k" in dataset:
        at, ages, horizons = (dataset[f"ramp_run_{n}"].values for n in ("k", "lifetime", "horizon"))
        _runs(axes, at, ages, horizons, "ramp", "C4")
    axes.set(ylabel="lifetime, generations", yscale="log")
    _k_axis(axes, dataset)


def _runs(
    axes: Axes, ks: np.ndarray, ages: np.ndarray, horizons: np.ndarray, name: str, colour: str
) -> None:
    order = 3 if name == "member" else 2  # the witness is in both
    for shown, marker, fate in ((ages >= horizons, "^", "lasts"), (ages < horizons, "x", "ends")):
        if shown.any():
            label = f"{name} {fate}"
            axes.plot(ks[shown], ages[shown], marker, color=colour, label=label, zorder=order)


def _counted(dataset: Dataset) -> Dataset:
    return dataset.isel(k=dataset["members"].values > 0)


def _k_axis(axes: Axes, dataset: Dataset) -> None:
    for name, (label, colour, style) in THRESHOLDS.items():
        if name in dataset and np.isfinite(k := float(dataset[name])):
            axes.axvline(k, color=colour, linestyle=style, linewidth=1.2, label=f"{label}: {k:g}")
    axes.set_xlabel("dispersal steps per generation, k")
    ks = _counted(dataset)["k"].values
    if not len(ks) or ks.max() < LOG_AXIS_FROM * ks.min():
        whole_ticks(axes)
        return
    axes.set_xscale("log")
    digits = (1, 2, 5) if ks.max() < 1000 * ks.min() else (1,)
    ticks = [digit * 10**power for power in range(10) for digit in digits]
    ticks = [tick for tick in ticks if ks.min() <= tick <= ks.max()]
    axes.set_xticks(ticks, map(str, ticks))
    axes.xaxis.set_minor_locator(NullLocator())


def _outcomes(axes: Axes, dataset: Dataset) -> None:
    counted = _counted(dataset)
    bottom, places = np.zeros(counted.sizes["k"]), np.arange(counted.sizes["k"])
    for name, colour in zip(
        ("persistent", "synchronised", "extinct", "exploded", "negative"),
        ("C0", "C2", "0.7", "C1", "C3"),
        strict=True,
    ):
        share = (counted.get(name, 0) / counted["members"]).values
        if share.any():
            axes.bar(places, share, bottom=bottom, color=colour, label=name)
        bottom += share
    every = len(places) // 12 + 1
    axes.set_xticks(places[::every], counted["k"].values[::every])
    axes.set(xlabel="k", ylabel="share at the first horizon", ylim=(0, 1))


def sweep_figure(figure: Figure, dataset: Dataset) -> None:
    axes, k_tilde = panels(figure, 1, 1, 6, 4)[0, 0], dataset["k_tilde"]
    first, *others = k_tilde.dims
    for number, index in enumerate(np.ndindex(k_tilde.shape[1:])):
        for name, (meaning, _, _) in THRESHOLDS.items():
            if name in dataset and np.isfinite(line := dataset[name][(slice(None), *index)]).any():
                label = ", ".join([meaning, *(f"{n} = {line[n].item()}" for n in others)])
                style = "o-" if name == "k_tilde" else "^--"
                axes.plot(
                    line[first].values, line.values, style, color=f"C{number}", label=literal(label)
                )
    axes.set(xlabel=literal(first), ylabel="threshold", ylim=(0, None))
    axes.locator_params(axis="y", integer=True)
    legend_below(axes)
