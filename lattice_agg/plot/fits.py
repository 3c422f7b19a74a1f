"""The figure of a fit."""

from matplotlib.figure import Figure

from lattice_agg.base.types import Dataset
from lattice_agg.plot.common import legend_below, literal, names_in, panels
from lattice_agg.storage.result_file import settings_of


def fit_figure(figure: Figure, dataset: Dataset) -> None:
    names, maps = names_in(dataset, "species"), dataset["observed"].ndim > 2
    for index, axes in enumerate(panels(figure, 1, len(names))[0]):
        observed, predicted = (dataset[name].values[:, index] for name in ("observed", "predicted"))
        if maps:
            axes.plot(predicted[1:].ravel(), observed[1:].ravel(), ".", markersize=2, alpha=0.4)
            axes.axline((0, 0), slope=1, color="black", lw=1)
            axes.set(xlabel=f"fitted {names[index]} per cell", ylabel="observed")
        else:
            clock = dataset["observed"].dims[0]
            axes.plot(dataset[clock], observed, "o", label="observed")
            if "curve" in dataset:
                axes.plot(dataset["curve_time"], dataset["curve"][:, index], label="fitted")
            else:
                axes.plot(dataset[clock], predicted, label="fitted")
            unit = settings_of(dataset).get("time_unit")
            axes.set(xlabel=literal(f"time: {unit}") if unit else clock, ylabel=names[index])
            legend_below(axes)
    estimates = zip(names_in(dataset, "parameter"), dataset["estimate"].values, strict=False)
    figure.suptitle(", ".join(f"{name} = {value:.4g}" for name, value in estimates))
