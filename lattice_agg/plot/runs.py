"""Figures of simulations, comparisons and landscapes."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from lattice_agg.base.errors import InputError
from lattice_agg.base.types import Dataset
from lattice_agg.plot.chance import survival_curves
from lattice_agg.plot.common import (
    COLOUR_MAPS,
    MOST_PANELS,
    density_map,
    literal,
    names_in,
    panels,
    spans_decades,
    time_series,
)
from lattice_agg.plot.jumps import jump_panels
from lattice_agg.storage.result_file import settings_of
from lattice_agg.systems.run import summed_over_places

MOST_MEMBERS = 20
MOST_FRAMES = 200


def simulation_figure(figure: Figure, dataset: Dataset) -> None:
    settings, time = settings_of(dataset), dataset["totals"].dims[-2]
    labels, totals = summed_over_places(
        dataset["species"].values.tolist(), dataset["totals"].values, settings
    )
    names = [literal(label) for label in labels[:MOST_PANELS]]
    first = dataset.isel(member=0) if "member" in dataset.dims else dataset
    times, many = dataset[time].values, totals.ndim == 3 and len(totals) > 1
    mapped = names[: len(COLOUR_MAPS)] if "habitat" in dataset.coords else []
    extra = "variance" in dataset or "age" in dataset.dims or (not mapped and len(names) == 2)
    survival = many and "survival" in dataset
    jumps = "jump" in dataset.dims
    row = panels(figure, 1, 1 + extra + survival + len(mapped) + 2 * jumps)[0]
    time_series(
        row[0],
        times,
        totals[:MOST_MEMBERS] if many else totals,
        names,
        lw=1,
        alpha=0.5 if many else 1,
    )
    if len(labels) > len(names):
        row[0].set_title(f"the first {len(names)} of {len(labels)}", size="medium")
    if survival:
        survival_curves(row[1 + extra], dataset)
    if jumps:
        jump_panels(row[0], row[-2], row[-1], dataset)
    row[0].legend(fontsize="small")
    if "variance" in dataset:
        time_series(row[1], times, first["variance"].values[:, None], ["V"], lw=1)
        row[1].set_ylabel("spatial variance, V")
    elif "age" in dataset.dims:
        row[1].plot(
            dataset["age"],
            dataset["final"][:, :6],
            label=names_in(dataset, "site")[0]
            if dataset.sizes["site"] == 1
            else names_in(dataset, "site"),
        )
        row[1].set(xlabel="age", ylabel="final density")
        row[1].legend(fontsize="small")
    elif extra:
        phase_plane(row[1], totals, names, discrete=times.dtype.kind == "i")
    for index, name in enumerate(mapped):
        axes = row[1 + extra + survival + index]
        density_map(
            axes, first["final"].values[index], name, dataset.coords, colours=COLOUR_MAPS[index]
        )
        axes.set_title(f"{time} {times[-1]:.10g}" + (", first member" if many else ""))


def animation(figure: Figure, dataset: Dataset) -> FuncAnimation:
    if (
        dataset.attrs["kind"] != "simulation"
        or "snapshots" not in dataset
        or "row" not in dataset.dims
    ):
        raise InputError("A GIF needs a simulation on a lattice, with snapshots (--snapshots 1).")
    first = dataset.isel(member=0) if "member" in dataset.dims else dataset
    first = first.isel(frame=slice(-MOST_FRAMES, None))
    frames = first["snapshots"].where(dataset["habitat"]).values
    names = names_in(dataset, "species")[: len(COLOUR_MAPS)]
    images = []
    for index, axes in enumerate(panels(figure, 1, len(names), 3.8, 3.3)[0]):
        # Scaled by the later frames, which a first outbreak would otherwise dwarf.
        late = frames[len(frames) // 2 :, index]
        limits = np.minimum(late, np.nanquantile(late, 0.995))
        images.append(
            density_map(
                axes,
                frames[-1, index],
                names[index],
                dataset.coords,
                colours=COLOUR_MAPS[index],
                limits=limits,
            )
        )
    time = dataset["totals"].dims[-2]
    title = figure.suptitle(str(time))
    figure.draw_without_rendering()
    figure.set_layout_engine("none")

    def show(frame: int) -> list[Any]:
        title.set_text(f"{time} {first['frame'][frame].item():.7g}")
        for index, image in enumerate(images):
            picture = cast(AxesImage, image)
            picture.set_data(np.maximum(frames[frame, index], np.asarray(picture.norm.vmin)))
        return images

    return FuncAnimation(figure, show, len(frames))


def phase_plane(
    axes: Axes, totals: np.ndarray, names: Sequence[str], *, discrete: bool, **style: Any
) -> None:
    dots: dict[str, Any] = {"marker": ".", "markersize": 3, "lw": 0.4} if discrete else {}
    axes.plot(totals[:, 0], totals[:, 1], **dots | style)
    axes.set(xlabel=names[0], ylabel=names[1])
    if spans_decades(totals[:, :2]):
        axes.set(xscale="log", yscale="log")
    elif axes.get_xscale() == "linear":
        axes.locator_params(nbins=5)


def _spaced(values: np.ndarray) -> list[float]:
    """Those whose labels do not collide on a logarithmic axis."""
    ticks, least_ratio = [values.min()], (values.max() / values.min()) ** (1 / 5)
    for value in np.sort(values):
        if value > least_ratio * ticks[-1]:
            ticks.append(value)
    return ticks


def comparison_figure(figure: Figure, dataset: Dataset) -> None:
    parameter, time = dataset["complete"].dims[:2]
    values, names = dataset[parameter].values, names_in(dataset, "species")
    row = panels(figure, 1, 3 if len(names) > 1 else 2)[0]
    slope = float(dataset["slope"])
    row[0].plot(
        values, dataset["error"], "o-", label=f"slope {slope:.2f}" if np.isfinite(slope) else None
    )
    row[0].set(xlabel=parameter, ylabel="largest error in a total", xscale="log")
    ticks = _spaced(values)
    row[0].set_xticks(ticks, [f"{value:g}" for value in ticks])
    row[0].set_xticks([], minor=True)
    if (dataset["error"] > 0).any():
        row[0].set_yscale("log")
    if np.isfinite(slope):
        row[0].legend()
    fastest = int(np.argmin(values) if parameter == "eps" else np.argmax(values))
    lines: list[tuple[str, np.ndarray, dict[str, Any]]] = [
        (f"complete, {parameter} = {values[i]:g}", dataset["complete"].values[i], {})
        for i in np.unique(np.linspace(0, len(values) - 1, 3).astype(int))
    ]
    lines.append(
        ("aggregated", dataset["aggregated"].values[fastest], {"color": "black", "linestyle": "--"})
    )
    for label, totals, style in lines:
        row[1].plot(dataset[time], totals[:, 0], label=label, **style)
        if len(names) > 1:
            phase_plane(row[2], totals, names, discrete=time == "generation", **style)
    row[1].set(xlabel=time, ylabel=names[0])
    if spans_decades(dataset["complete"].values[..., 0]):
        row[1].set_yscale("log")
    row[1].legend(fontsize="small")


def landscape_figure(figure: Figure, dataset: Dataset) -> None:
    row = panels(figure, 1, 1 + ("value" in dataset), 5.2, 4.2)[0]
    if "value" in dataset:
        density_map(row[0], dataset["value"].values, "value", dataset.coords)
    parts, label = dataset["component"].values.astype(float), "component, largest first"
    limits = np.array([0.5, parts.max() + 0.5])
    image = density_map(row[-1], parts, label, dataset.coords, colours="plasma", limits=limits)
    if colorbar := getattr(image, "colorbar", None):
        colorbar.set_ticks(np.unique(np.linspace(1, parts.max(), 6).round()))
    figure.suptitle(literal(dataset.attrs["source"]))
