"""What `simulate` prints of a run."""

import math
from typing import TYPE_CHECKING

from lattice_agg.cli.options import given
from lattice_agg.cli.report import Table

if TYPE_CHECKING:
    from lattice_agg.systems.extinction import Extinction
    from lattice_agg.systems.run import Run

ROWS_SHOWN, COLUMNS_SHOWN, JUMPS_SHOWN = 11, 12, 10


def as_data(run: "Run") -> dict[str, object]:
    data: dict[str, object] = {
        name: getattr(run, name) for name in ("totals", "times", "species", "status")
    }
    if ends := run.extinction:
        # JSON has null for both "never there" and "beyond the end"; `present` tells them apart.
        data["extinction"] = vars(ends) | {"present": ends.times >= 0}
    if run.settings.get("aggregated") and run.times.dtype.kind == "f":
        data["jumps"] = [vars(jump) for jump in run.jumps]
    return data | given(variance=run.variance) | {"settings": run.settings}


def in_words(run: "Run") -> list[str | Table]:
    import numpy as np

    from lattice_agg.systems.run import summed_over_places

    many = run.totals.ndim == 3
    names, totals = summed_over_places(run.species, run.totals, run.settings)
    totals = np.median(totals, axis=0) if many else totals
    steps = np.unique(np.linspace(0, len(totals) - 1, ROWS_SHOWN).round().astype(int))
    time = "generation" if run.times.dtype.kind == "i" else "time"
    parts: list[str | Table] = [f"Median totals of {len(run.totals)} members:"] if many else []
    rows = [(run.times[t], *totals[t, :COLUMNS_SHOWN]) for t in steps]
    parts.append(Table((time, *names[:COLUMNS_SHOWN]), rows))
    if min(len(names), COLUMNS_SHOWN) < len(run.species):
        parts.append(f"Each of the {len(run.species)} totals is in --json and in --out.")
    if exploded := int(np.sum(run.status == "exploded")):
        counted = " What was alive then counts as alive to the end." if run.extinction else ""
        parts.append(f"{exploded} run(s) exploded: a total overflowed.{counted}")
    if negative := int(np.sum(run.status == "negative")):
        parts.append(f"In {negative} run(s) a density turned negative.")
    parts += _of_jumps(run) if run.jumps else []
    return parts + (_of_extinction(run.extinction, int(run.times[-1])) if run.extinction else [])


def _of_jumps(run: "Run") -> list[str | Table]:
    count = len(run.jumps)
    short = lambda values: ", ".join(f"{value:.7g}" for value in values)
    rows = [
        (f"{jump.time:.7g}", jump.kind, *map(short, (jump.totals, jump.before, jump.after)))
        for jump in run.jumps[:JUMPS_SHOWN]
    ]
    parts: list[str | Table] = [
        f"The fast equilibrium jumps {'once' if count == 1 else f'{count} times'}:",
        Table(("time", "kind", "totals", "state before", "state after"), rows),
    ]
    return parts + [f"All {count} are in --json and in --out."] * (count > JUMPS_SHOWN)


def _of_extinction(ends: "Extinction", last: int) -> list[str | Table]:
    count = len(ends.times)
    parts = _of_ensemble(ends, last) if count > 1 else _of_one_member(ends, last)
    for name, members, returned in zip(ends.species, ends.members, ends.returned, strict=True):
        if count > 1 and members < count:
            parts.append(
                f"{name}: never present in {count - members} member(s), which are left out."
            )
        if returned:
            parts.append(f"{name}: came back in {returned} member(s). The first loss is counted.")
    return parts


def _of_one_member(ends: "Extinction", last: int) -> list[str | Table]:
    fates = [
        f"{name} "
        + (
            "never present"
            if math.isnan(time)
            else f"alive in generation {last}"
            if time > last
            else f"gone in generation {time:.0f}"
        )
        for name, time in zip(ends.species, ends.times[0], strict=True)
    ]
    return [f"Extinction: {'; '.join(fates)}. For a median with its interval, add --members 200."]


def _of_ensemble(ends: "Extinction", last: int) -> list[str | Table]:
    when = lambda time: f"over {last}" if time > last else f"{time:.0f}"
    rows = [
        (
            ends.species[index],
            f"{ends.extinct[index]} of {ends.members[index]}",
            when(ends.median[index]),
            " to ".join(dict.fromkeys(map(when, ends.median_interval[index]))),
            "{:.1%} ({:.1%} to {:.1%})".format(
                ends.survival[-1, index], *ends.survival_interval[-1, index]
            ),
        )
        for index in ends.members.nonzero()[0]
    ]
    columns = ("species", "extinct", "median", "95% interval", f"alive in generation {last}")
    return ["Time to extinction, in generations:", Table(columns, rows)]
