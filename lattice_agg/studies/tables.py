"""The thresholds of Nguyen-Huu and Auger (2008), and what they depend on."""

from collections.abc import Mapping

import numpy as np

import lattice_agg as la
from lattice_agg.base.types import StateFunction
from lattice_agg.plot.common import legend_below
from lattice_agg.plot.threshold import lifetimes, persistence_curve
from lattice_agg.studies.context import CLASSIC, LOGISTIC, Context, Finding
from lattice_agg.threshold.result import Threshold

TABLE_1 = {30: 3, 50: 5, 100: 11}
TABLE_2 = {30: 2, 50: 3, 100: 8, 200: 10}
COSTLY_FROM = 200  # a side at which one persistent member takes many seconds


def table_1(context: Context) -> list[Finding]:
    """Nguyen-Huu and Auger 2008, Table 1: k~ of the classic model."""
    members = context.choose({30: 2000, 50: 2000, 100: 500}, {30: 200, 50: 50})
    return _table(context, "classic", CLASSIC, TABLE_1, members)


def table_2(context: Context) -> list[Finding]:
    """Nguyen-Huu and Auger 2008, Table 2: k~ of the logistic model."""
    members = context.choose({30: 1000, 50: 1000, 100: 100, 200: 100}, {30: 100, 50: 20})
    return _table(context, "logistic", LOGISTIC, TABLE_2, members)


def protocol(context: Context) -> list[Finding]:
    """How the classic k~ at A = 30 moves with the boundary, the start and the number of members."""
    findings, members = [], context.choose(2000, 40)
    by_start, by_members = context.panels(1, 2, 5, 4)
    starts = context.choose(
        ("point", "uniform", "spiral", "near-equilibrium"), ("point", "uniform")
    )
    for offset, boundary in enumerate(("reflecting", "absorbing", "periodic")):
        system, found = la.Metapopulation(CLASSIC, la.Lattice(30, boundary)), []
        for start in starts:
            result = context.threshold(
                f"classic-30-{boundary}-{start}", system, members, start=start, ramp=False
            )[0]
            found.append(result.k_tilde)
            findings.append(
                Finding(
                    f"k~, {boundary} edges, {start} starts", "", str(found[-1]), _evidence(result)
                )
            )
        by_start.bar(np.arange(len(starts)) + 0.27 * (offset - 1), found, 0.25, label=boundary)
    by_start.set_xticks(range(len(starts)), starts)
    by_start.set(xlabel=f"start ({members} members)", ylabel="k~")
    system, counts = (
        la.Metapopulation(CLASSIC, la.Lattice(30)),
        context.choose((10, 100, 1000, 10_000, 100_000), (10, 100, 1000)),
    )
    results = [
        context.threshold("classic-30-reflecting-point", system, count, ramp=False)[0]
        for count in counts
    ]
    for count, result in zip(counts, results, strict=True):
        findings.append(
            Finding(f"k~ from {count} members", "", str(result.k_tilde), _evidence(result))
        )
    by_members.semilogx(
        counts, [result.k_tilde for result in results], "o-", label="reflecting, point"
    )
    by_members.set(xlabel="members", ylabel="k~")
    for axes in (by_start, by_members):
        axes.axhline(TABLE_1[30], color="black", linestyle=":", label="published")
        axes.set_ylim(0, axes.get_ylim()[1] + 0.4)
        axes.locator_params(axis="y", integer=True)
        legend_below(axes)
    return findings


def growth_with_size(context: Context) -> list[Finding]:
    """Whether the classic k~ grows like A or like A^2, from random starts and from any start."""
    sizes, members = context.choose(((20, 30, 40, 50, 60, 70), 500), ((20, 30), 40))
    random, any_start, findings = {}, {}, []
    for size in sizes:
        system = la.Metapopulation(CLASSIC, la.Lattice(size))
        result = context.threshold(f"classic-{size}", system, members)[0]
        random[size], any_start[size] = result.k_tilde or np.nan, result.k_tilde_any_start or np.nan
        findings += _thresholds(size, TABLE_1.get(size), result)
    axes = context.panel(6, 5)
    series: dict[str, Mapping[int, float]] = {
        "published k~": TABLE_1,
        f"k~ from {members} point starts": random,
        "k~ from any start": any_start,
    }
    for label, points in series.items():
        power = np.polyfit(np.log(list(points)), np.log(list(points.values())), 1)[0]
        axes.loglog(list(points), list(points.values()), "o-", label=f"{label}: slope {power:.2f}")
        if points is not TABLE_1:
            findings.append(
                Finding(
                    f"power of A in {label}", "about 1" if points is random else "", f"{power:.2f}"
                )
            )
    axes.set(xlabel="side of the lattice, A", ylabel="dispersal steps per generation")
    axes.minorticks_off()
    axes.set_xticks([20, 30, 50, 70, 100], ["20", "30", "50", "70", "100"])
    axes.set_yticks([1, 2, 5, 10, 20, 50], ["1", "2", "5", "10", "20", "50"])
    legend_below(axes, columns=1)
    return findings


def _table(
    context: Context,
    name: str,
    local: StateFunction,
    published: dict[int, int],
    members: dict[int, int],
) -> list[Finding]:
    findings, columns = [], context.panels(2, len(members), 4.4, 4.2).T
    for column, (size, count) in zip(columns, members.items(), strict=True):
        system = la.Metapopulation(local, la.Lattice(size))
        stop_after = 4 if size >= COSTLY_FROM else 16
        result, seconds = context.threshold(f"{name}-{size}", system, count, stop_after=stop_after)
        dataset, label = result.to_dataset(), f"published: {published[size]}"
        for draw, axes in zip((persistence_curve, lifetimes), column, strict=True):
            draw(axes, dataset)
            axes.axvline(published[size], color="black", linewidth=0.8, label=label)
            legend_below(axes)
        column[0].set_title(f"A = {size}, {count} members")
        protocol = f"{count} members, reflecting edges, point starts; {seconds:.0f} s for both; "
        findings += _thresholds(size, published[size], result, protocol)
    return findings


def _thresholds(
    size: int, published: int | None, result: Threshold, protocol: str = ""
) -> list[Finding]:
    marginal = f" Marginal: k = {', '.join(map(str, result.marginal))}." * bool(result.marginal)
    printed = str(published or "")
    return [
        Finding(f"k~ at A = {size}", printed, str(result.k_tilde), protocol + _evidence(result)),
        Finding(
            f"k~ from any start at A = {size}",
            printed,
            str(result.k_tilde_any_start),
            (result.ramp.verdict if result.ramp else "") + marginal,
        ),
    ]


def _evidence(result: Threshold) -> str:
    if result.witness is None:
        return "no member lasts"
    point = next(point for point in result.curve if point.k == result.witness.k)
    return f"at k = {point.k}, {point.persistent} of {point.members} persist and one lasts"
