"""What the figures share."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from lattice_agg.base.types import Dataset

if TYPE_CHECKING:
    import xarray

COLOUR_MAPS = ("viridis", "magma", "cividis")
MOST_PANELS = 6


def literal(text: object) -> str:
    """A user's name as it is: matplotlib would read $...$ as mathematics, and hide _labels."""
    text = str(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def panels(
    figure: Figure, rows: int, columns: int, width: float = 4.2, height: float = 3.4
) -> np.ndarray:
    figure.set_size_inches(width * columns, height * rows)
    return figure.subplots(rows, columns, squeeze=False)


def names_in(dataset: Dataset, axis: str) -> list[str]:
    return [literal(name) for name in dataset[axis].values[:MOST_PANELS]]


def legend_below(axes: Axes, columns: int = 2) -> None:
    """Outside the axes, where it can cover no data."""
    if axes.get_legend_handles_labels()[0]:
        clear_of_label = ScaledTranslation(0, -0.45, axes.figure.dpi_scale_trans)  # inches
        axes.legend(
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=axes.transAxes + clear_of_label,
            ncols=columns,
            fontsize="small",
            frameon=False,
        )


def whole_ticks(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def spans_decades(values: np.ndarray) -> bool:
    """Whether a log axis shows these values better."""
    finite = values[np.isfinite(values)]
    positive = finite[finite > 0]
    return bool(positive.size and finite.min() >= 0 and positive.max() > 1e3 * positive.min())


def density_map(
    axes: Axes,
    values: np.ndarray,
    label: str,
    coords: "Mapping[Hashable, xarray.DataArray] | None" = None,
    *,
    colours: str = COLOUR_MAPS[0],
    limits: np.ndarray | None = None,
) -> ScalarMappable | Line2D:
    """One field of a lattice or a network. `coords` are the dataset's: habitat, x and y."""
    coords = {} if coords is None else coords
    values = np.where(coords["habitat"].values, values, np.nan) if "habitat" in coords else values
    norm = colour_scale(values if limits is None else limits)
    if isinstance(norm, LogNorm):
        values = np.maximum(values, norm.vmin or 0)
    placed = "x" in coords and "y" in coords
    if values.ndim == 1 and not placed:
        axes.set(xlabel="patch", ylabel=label)
        whole_ticks(axes)
        return axes.plot(values, "o")[0]
    image: Any
    if values.ndim == 1:
        image = axes.scatter(coords["x"], coords["y"], c=values, s=22, cmap=colours, norm=norm)
        image.set(edgecolor="0.4", linewidth=0.3)
        axes.set_aspect("equal")
    else:
        extent = (
            (*_edges(coords["x"].values), *_edges(coords["y"].values)[::-1]) if placed else None
        )
        image = axes.imshow(values, colours, norm=norm, extent=extent, interpolation="nearest")
        axes.set_facecolor("0.85")
    axes.set(xlabel="x" if placed else "column", ylabel="y" if placed else "row")
    axes.locator_params(nbins=4, integer=not placed)
    axes.figure.colorbar(image, ax=axes, label=label, shrink=0.85)
    return image


def colour_scale(values: np.ndarray) -> Normalize:
    """Linear, unless a few peaks would leave the rest of the map blank."""
    finite = values[np.isfinite(values)]
    if not finite.any():  # as when a species has died out
        return Normalize(0, 1)
    top, middle = finite.max(), np.median(finite)
    if middle > 0 and finite.min() >= 0 and top > 100 * middle:
        return LogNorm(max(np.quantile(finite[finite > 0], 0.02), top * 1e-6), top)
    return Normalize(finite.min(), top)


def time_series(
    axes: Axes, times: np.ndarray, totals: np.ndarray, names: Sequence[str], **style: Any
) -> None:
    for index, name in enumerate(names):
        shown = np.where(np.abs(totals[..., index]) < 1e200, totals[..., index], np.nan)
        axes.plot(times, shown.T, color=f"C{index}", **style)[0].set_label(name)
    axes.set(xlabel="generation" if times.dtype.kind == "i" else "time", ylabel="total")
    if spans_decades(totals[np.abs(totals) < 1e200]):
        axes.set_yscale("log")


def _edges(centres: np.ndarray) -> tuple[float, float]:
    half = (centres[1] - centres[0]) / 2 if len(centres) > 1 else 0.5
    return centres[0] - half, centres[-1] + half
