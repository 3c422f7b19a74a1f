"""Figures of eigenvalues, stability regions and bifurcations."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from lattice_agg.base.types import Dataset
from lattice_agg.plot.common import (
    density_map,
    legend_below,
    literal,
    names_in,
    panels,
    time_series,
)
from lattice_agg.storage.result_file import settings_of

MARKERS = {"fold": "s", "transcritical": "D", "hopf": "o", "flip": "^", "neimark-sacker": "o"}


def _complex_plane(axes: Axes, *, continuous: bool) -> None:
    if continuous:
        axes.axvline(0, color="0.5", lw=1)
    else:
        axes.add_patch(Circle((0, 0), 1, fill=False, color="0.5"))
        axes.set_aspect("equal", adjustable="datalim")
        axes.autoscale_view()
    axes.set(xlabel="real part", ylabel="imaginary part", title="eigenvalues")


def stability_figure(figure: Figure, dataset: Dataset) -> None:
    by_mode = "mode_tau" in dataset
    row = panels(figure, 1, 1 + 2 * by_mode, 4.6, 4)[0]
    for index in range(min(dataset.sizes["equilibrium"], 6)):
        point = dataset.isel(equilibrium=index)
        place = ", ".join(f"{value:.3g}" for value in point["state"].values[:4]) + ", ..." * (
            point.sizes["variable"] > 4
        )
        label = f"({place}): {'stable' if point['stable'] else 'not stable'}"
        row[0].plot(
            point["eigenvalue_real"], point["eigenvalue_imag"], "." if by_mode else "o", label=label
        )
    _complex_plane(row[0], continuous=settings_of(dataset)["continuous"])
    if dataset.sizes["equilibrium"]:
        row[0].legend(fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.17))
    if by_mode:
        if "band" in dataset:
            _near_the_axis(row[0], dataset["eigenvalue_real"].values)
            sigmas = (1 - dataset["curve_tau"].values) / settings_of(dataset)["eps"]
            _growth_by_sigma(row[1], dataset, sigmas, dataset["curve_growth"].values)
        else:
            _growth_by_tau(row[1], dataset)
        density_map(row[2], dataset["mode_pattern"].values, "amplitude")
        row[2].set_title("fastest mode")
        pattern = dataset["mode_pattern"].values
        if pattern.ndim == 2 and np.abs(np.diff(pattern)).max() > 0.5 and min(pattern.shape) > 60:
            down, across = np.unravel_index(
                np.argmax(pattern), pattern.shape
            )  # too fine to show whole
            row[2].set(xlim=(across - 15, across + 15), ylim=(down + 15, down - 15))
            row[2].set_title("fastest mode, round its peak")


def _near_the_axis(axes: Axes, rates: np.ndarray) -> None:
    """Fast dispersal throws most eigenvalues far to the left."""
    unit = np.abs(np.nanmax(rates, axis=1)).max()
    if unit and np.nanmin(rates) < -20 * unit:
        axes.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(unit)))


def _growth_by_tau(axes: Axes, dataset: Dataset) -> None:
    axes.plot(1 - dataset["curve_tau"], dataset["curve_growth"], color="C0", lw=0.8)
    axes.plot(1 - dataset["mode_tau"], dataset["mode_growth"], ".")
    axes.axhline(1, color="0.5", lw=1)
    axes.set(
        xlabel="spatial mode, 1 - tau (0 is uniform)",
        ylabel="largest modulus",
        title="growth by mode",
    )


def _growth_by_sigma(axes: Axes, dataset: Dataset, sigmas: np.ndarray, rates: np.ndarray) -> None:
    """In continuous time. The uniform mode, at sigma = 0, is off the logarithmic axis."""
    eps, bands = settings_of(dataset)["eps"], dataset["band"].values
    gaps, growth = 1 - dataset["mode_tau"].values, dataset["mode_growth"].values
    own, growth = gaps[gaps > 1e-12] / eps, growth[gaps > 1e-12]
    marks = np.append(own, bands[(bands > 0) & np.isfinite(bands)])
    low, high = (marks.min() / 10, marks.max() * 2) if marks.size else (0.1, 10)
    shown = (sigmas >= low) & (sigmas <= high)
    axes.plot(sigmas[shown], rates[shown], color="C0", lw=1, label="real sigma" * int(shown.any()))
    axes.plot(own, growth, ".", color="C1", label=f"modes at eps = {eps:.3g}")
    for number, band in enumerate(np.clip(bands, low, high)):
        axes.axvspan(*band, color="C3", alpha=0.1, lw=0, label="" if number else "growing band")
    axes.axhline(0, color="0.5", lw=1)
    every = np.append(rates[shown], growth)
    if (top := every.max(initial=0)) > 0 and every.min() < -8 * top:
        axes.set_ylim(min(-8 * top, 1.5 * growth.max()), 2 * top)
    directed = bool(dataset["mode_tau_imag"].any())
    axes.set(
        xscale="log",
        xlim=(low, high),
        xlabel="real part of " * directed + "sigma = (1 - tau) / eps",
        ylabel="growth rate",
        title=f"{int(dataset['growing'])} mode(s) grow",
    )
    legend_below(axes, 3)


def cycle_synchrony_figure(figure: Figure, dataset: Dataset) -> None:
    left, right = panels(figure, 1, 2, 5.2, 4)[0]
    names = names_in(dataset, "variable")
    time_series(left, dataset["time"].values, dataset["cycle_state"].values, names)
    left.set(ylabel="density", title=f"one cell's cycle, of period {float(dataset['period']):.4g}")
    legend_below(left, 3)
    _growth_by_sigma(right, dataset, dataset["sigma"].values, dataset["sigma_growth"].values)
    if 0 < (critical := float(dataset["critical_eps"])) < np.inf:
        right.set_title(f"{right.get_title()}; none if eps < {critical:.3g}")


def demography_figure(figure: Figure, dataset: Dataset) -> None:
    row, stages = (
        panels(figure, 1, 3, 4.2, 4)[0],
        [literal(name) for name in dataset["stage"].values],
    )
    row[0].plot(dataset["eigenvalue_real"], dataset["eigenvalue_imag"], "o")
    _complex_plane(row[0], continuous=False)
    for axes, name, label in (
        (row[1], "stable_stage", "stable distribution"),
        (row[2], "reproductive_value", "reproductive value"),
    ):
        axes.barh(range(len(stages)), dataset[name], tick_label=stages)
        axes.invert_yaxis()
        axes.set_xlabel(label)
    figure.suptitle(f"growth rate {float(dataset['growth_rate']):.5g}")


def region_map(axes: Axes, dataset: Dataset) -> None:
    first, second = dataset["growth"].dims
    continuous, growth = settings_of(dataset)["continuous"], dataset["growth"].values.T
    grid, critical = (dataset[first].values, dataset[second].values), 0 if continuous else 1
    extremes = np.append(growth[np.isfinite(growth)], [critical - 1e-3, critical + 1e-3])
    norm = TwoSlopeNorm(critical, extremes.min(), extremes.max())
    image = axes.pcolormesh(*grid, growth, cmap="coolwarm", norm=norm, shading="nearest")
    if min(growth.shape) > 1 and (growth < critical).any() and (growth > critical).any():
        axes.contour(*grid, growth, [critical], colors="black")
    axes.figure.colorbar(
        image, ax=axes, label="spectral abscissa" if continuous else "spectral radius"
    )
    axes.set(
        xlabel=literal(first),
        ylabel=literal(second),
        title="blue: stable; blank: no equilibrium found",
    )


def region_figure(figure: Figure, dataset: Dataset) -> None:
    region_map(panels(figure, 1, 1, 6, 4.6)[0, 0], dataset)


def orbits_figure(figure: Figure, dataset: Dataset) -> None:
    parameter, names = dataset["states"].dims[0], names_in(dataset, "variable")
    for index, axes in enumerate(panels(figure, 1, len(names), 5, 3.8)[0]):
        states = dataset["states"].values[..., index]
        values = np.broadcast_to(dataset[parameter].values[:, None], states.shape)
        axes.plot(values.ravel(), states.ravel(), ".", markersize=0.6, color="black", alpha=0.4)
        axes.set(xlabel=literal(parameter), ylabel=names[index])


def branch_diagram(axes: Axes, dataset: Dataset, variable: int) -> None:
    one = dataset.isel(variable=variable)
    for branch in np.unique(one["branch"]):
        part = one.isel(step=one["branch"].values == branch)
        stable = part["stable"].values
        reaches = lambda mask: mask | np.append(mask[1:], False)  # so that the two styles meet
        axes.plot(part["parameter"], part["state"].where(reaches(stable)), "C0-", label="stable")
        axes.plot(
            part["parameter"],
            part["state"].where(reaches(~stable)),
            "--",
            color="0.55",  # two branches in one place fill each other's gaps, and would look solid
            lw=1,
            label="not stable",
        )
    if one.sizes["cycle"]:
        ends = (one["cycle_minimum"], one["cycle_maximum"])
        axes.vlines(one["cycle_parameter"], *ends, color="C2", lw=1, label="range of a cycle")
    for kind in np.unique(one["point_kind"]):
        points = one.isel(point=one["point_kind"].values == kind)
        colour = f"C{3 + list(MARKERS).index(kind)}"
        axes.plot(
            points["point_parameter"],
            points["point_state"],
            MARKERS[kind],
            color=colour,
            label=kind,
        )
    positive = one["state"].values[one["state"].values > 0]
    if positive.size and positive.max() > 100 * (usual := np.quantile(positive, 0.15)):
        axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(usual)))
    axes.set(xlabel=literal(settings_of(dataset)["vary"]), ylabel=literal(one["variable"].item()))
    handles, labels = axes.get_legend_handles_labels()
    unique = dict(zip(labels, handles, strict=True))
    axes.legend(unique.values(), unique, fontsize="small")


def bifurcation_figure(figure: Figure, dataset: Dataset) -> None:
    for index, axes in enumerate(panels(figure, 1, min(dataset.sizes["variable"], 4), 5, 3.8)[0]):
        branch_diagram(axes, dataset, index)


def curve_diagram(axes: Axes, dataset: Dataset) -> None:
    settings, names = settings_of(dataset), names_in(dataset, "parameter")
    for curve in np.unique(dataset["curve"]):
        axes.plot(*dataset["location"].values[dataset["curve"].values == curve].T, "C3")
    across, up = settings["ranges"].values()
    axes.set(
        xlabel=names[0],
        ylabel=names[1],
        xlim=across,
        ylim=up,
        title=f"{settings['bifurcation']} points",
    )


def curves_figure(figure: Figure, dataset: Dataset) -> None:
    curve_diagram(panels(figure, 1, 1, 6, 4.4)[0, 0], dataset)
