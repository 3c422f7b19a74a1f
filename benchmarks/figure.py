"""The figure of the kernel timings."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure


def draw(cases: list[dict[str, Any]], hardware: str, path: Path) -> None:
    figure = Figure(figsize=(11, 7), layout="constrained")
    groups: dict[str, list[dict[str, Any]]] = {}
    for case in cases:
        groups.setdefault(f"{case['model']}, {case['dtype']}", []).append(case)
    panels = figure.subplots(2, 2, sharey=True).ravel()
    for axes, (title, rows) in zip(panels, groups.items(), strict=True):
        for offset, name in enumerate(rows[0]["ns"]):
            median, low, high = (
                np.array([row["ns"][name][key] for row in rows])
                for key in ("median", "low", "high")
            )
            places = np.arange(len(rows)) + 0.16 * (offset - 2)
            axes.bar(places, median, 0.15, yerr=[median - low, high - median], label=name)
        labels = [f"{row['size']}x{row['size']}\nk={row['k']}" for row in rows]
        axes.set_xticks(range(len(rows)), labels)
        axes.set(title=title, yscale="log", ylabel="ns per cell and generation")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.suptitle(f"Lower is faster. Median and range; {hardware}")
    figure.savefig(path, dpi=90)
