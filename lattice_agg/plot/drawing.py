"""Draw any result, from memory or from its file."""

import io
import os
from pathlib import Path

from matplotlib.figure import Figure

from lattice_agg.base.errors import InputError
from lattice_agg.base.types import Dataset, PathLike
from lattice_agg.plot import analyses, chance, fits, runs, threshold
from lattice_agg.storage.atomic import check_writable, write_atomically
from lattice_agg.storage.result_file import Result, load

FIGURES = {
    "simulation": runs.simulation_figure,
    "correlogram": chance.correlogram_figure,
    "comparison": runs.comparison_figure,
    "fit": fits.fit_figure,
    "landscape": runs.landscape_figure,
    "threshold": threshold.threshold_figure,
    "sweep": threshold.sweep_figure,
    "stability": analyses.stability_figure,
    "cycle-synchrony": analyses.cycle_synchrony_figure,
    "demography": analyses.demography_figure,
    "region": analyses.region_figure,
    "orbits": analyses.orbits_figure,
    "bifurcation": analyses.bifurcation_figure,
    "curves": analyses.curves_figure,
}
FORMATS = (".png", ".pdf", ".svg", ".gif")
DOTS_PER_INCH, GIF_DOTS_PER_INCH, FRAMES_PER_SECOND = 110, 70, 10


class _Picture(Figure):
    """A figure that a notebook shows without pyplot, and so without global state."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=80, bbox_inches="tight")
        return image.getvalue()


def draw(result: Result | Dataset | PathLike, path: PathLike | None = None) -> Figure:
    """Draw the figure that suits a result.

    Args:
        result: a result that can be saved, its dataset, or its file.
        path: where to save the figure, if anywhere: a .png, .pdf or .svg file. A path ending in
            .gif animates the last 200 snapshots of a simulation on a lattice.

    Returns:
        A Matplotlib `Figure`, which a notebook shows and which can be changed further.

    Example:
        >>> import lattice_agg as la
        >>> run = la.simulate(la.models.NicholsonBailey(), [20, 5], 3)
        >>> figure = la.plot.draw(run, "run.png")
        >>> figure.axes[0].get_xlabel()
        'generation'
    """
    target = None if path is None else checked_picture_path(path)
    if isinstance(result, str | os.PathLike):
        result = load(result)
    dataset = result.to_dataset() if isinstance(result, Result) else result
    if (kind := getattr(dataset, "attrs", {}).get("kind")) not in FIGURES:
        raise InputError(
            f"There is no figure for a {kind or type(result).__name__}. Give a result or its file."
        )
    figure = new_figure()
    if target and target.suffix.lower() == ".gif":
        movie = runs.animation(figure, dataset)
        movie.save(target, writer="pillow", fps=FRAMES_PER_SECOND, dpi=GIF_DOTS_PER_INCH)
        return figure
    FIGURES[kind](figure, dataset)
    if target:
        save_figure(figure, target)
    return figure


def new_figure() -> Figure:
    return _Picture(layout="constrained")


def save_figure(figure: Figure, path: Path) -> None:
    image = io.BytesIO()
    figure.savefig(image, format=path.suffix[1:].lower(), dpi=DOTS_PER_INCH, bbox_inches="tight")
    write_atomically(path, image.getbuffer())


def checked_picture_path(path: PathLike) -> Path:
    target = Path(path).expanduser()
    if target.suffix.lower() not in FORMATS:
        raise InputError(f"Cannot draw to {target}. End the name with one of {', '.join(FORMATS)}.")
    check_writable(target)
    return target
