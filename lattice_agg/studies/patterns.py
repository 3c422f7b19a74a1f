"""The lattice figures of Nguyen-Huu and Auger (2008) and Auger et al. (2008)."""

from collections.abc import Iterable

import numpy as np

import lattice_agg as la
from lattice_agg.plot.common import density_map, time_series
from lattice_agg.plot.runs import phase_plane
from lattice_agg.studies.context import CLASSIC, LOGISTIC, Context, Finding

SPECIES = ("hosts", "parasitoids")


def spirals(context: Context) -> list[Finding]:
    """Nguyen-Huu and Auger 2008: spirals grow with k."""
    cases, findings = (("classic", CLASSIC, 50), ("logistic", LOGISTIC, 100)), []
    for row, (name, local, size) in zip(context.panels(2, 4), cases, strict=True):
        lengths = []
        for k, axes in enumerate(row, start=1):
            system = la.Metapopulation(local, la.Lattice(size), k=k)
            hosts = la.simulate(system, "spiral", context.choose(20_000, 3000)).final[0]
            density_map(axes, hosts, "hosts")
            axes.set_title(f"{name}, k = {k}")
            lengths.append(f"{_wavelength(hosts):.1f}")
        findings.append(
            Finding(
                f"{name}, {size}x{size}: wavelength at k = 1 to 4",
                "grows with k",
                ", ".join(lengths),
                "in cells; spiral start",
            )
        )
    return findings


def totals(context: Context) -> list[Finding]:
    """Nguyen-Huu and Auger 2008: the totals of the classic model at k = 1 and 4."""
    findings = []
    for axes, k in zip(context.panels(1, 2, 5.5), (1, 4), strict=True):
        run = la.simulate(la.Metapopulation(CLASSIC, la.Lattice(50), k=k), "spiral", 1000)
        time_series(axes, run.times[700:], run.totals[700:], SPECIES, lw=1)
        axes.set_title(f"50x50, k = {k}")
        axes.legend(loc="center right")
        hosts = run.totals[500:, 0]
        findings.append(
            Finding(
                f"variation of the host total at k = {k}",
                "",
                f"{hosts.std() / hosts.mean():.1%}",
                "standard deviation / mean",
            )
        )
    return findings


def attractors(context: Context) -> list[Finding]:
    """Nguyen-Huu and Auger 2008: attractors of the complete and aggregated logistic model."""
    findings, generations = [], context.choose(20_000, 3000)
    for (plane, spread), k in zip(context.panels(2, 2, 4.8, 3.6), (1, 3), strict=True):
        system = la.Metapopulation(LOGISTIC, la.Lattice(100), k=k)
        reduced = la.simulate(la.aggregate(system), [2e5, 5e4], 3000).totals[-1000:]
        phase_plane(plane, reduced, SPECIES, discrete=True, lw=0, color="black", label="aggregated")
        for start in ("point", "spiral"):
            run = la.simulate(system, start, generations, variance=True)
            phase_plane(
                plane,
                run.totals[-1000:],
                SPECIES,
                discrete=True,
                lw=0,
                markersize=1.5,
                label=f"{start} start",
            )
            spread.plot(run.variance, lw=0.5, alpha=0.7)
            swing, variance = (
                np.ptp(run.totals[-1000:, 0]) / np.ptp(reduced[:, 0]),
                np.asarray(run.variance)[-1000:].mean(),
            )
            note = f"mean V is {variance:.3g}; the last 1000 of {generations} generations"
            findings.append(
                Finding(
                    f"k = {k}, {start} start: range of the host total / aggregated",
                    "",
                    f"{swing:.2f}",
                    note,
                )
            )
        plane.set_title(f"100x100, k = {k}")
        plane.legend(loc="upper right", markerscale=4)
        spread.set(xlabel="generation", ylabel="spatial variance, V")
        spread.locator_params(axis="x", nbins=5)
    return findings


def patterns(context: Context) -> list[Finding]:
    """Spirals, irregular waves and a crystal lattice, from three pairs of mobilities."""
    start, findings = np.zeros((2, 30, 30)), []
    start[:, 0, 2] = 20, 2
    cases = {"spirals": (1, 0.89), "irregular waves": (0.2, 0.89), "crystal lattice": (0.05, 1)}
    for axes, (name, mobility) in zip(context.panels(1, 3), cases.items(), strict=True):
        system = la.Metapopulation(CLASSIC, la.Lattice(30), mobility)
        state = la.simulate(system, start, 5000).final
        density_map(axes, state[0], "hosts")
        axes.set_title(f"{name}, {mobility}")
        change = np.abs(system(state)[0] - state[0]).sum() / state[0].sum()
        findings.append(
            Finding(
                f"{name}: change of the host map in one generation",
                "",
                f"{change:.1%}",
                f"mobility {mobility}, generation 5000",
            )
        )
    return findings


def dispersal_distance(context: Context) -> list[Finding]:
    """Auger et al. 2008: the distance moved in one generation spreads with k, at mobility 0.5."""
    axes, findings, side = context.panel(6, 4), [], 101
    start = np.zeros((1, side, side))
    start[0, side // 2, side // 2] = 1
    distance = np.hypot(*(np.indices((side, side)) - side // 2))
    for k in (1, 2, 5, 10, 20, 50):
        share = la.Metapopulation(lambda state: state, la.Lattice(side), [0.5], k)(start)[0]
        axes.plot(
            np.bincount(distance.round().astype(int).ravel(), share.ravel())[:18],
            "o-",
            ms=3,
            label=f"k = {k}",
        )
        findings.append(
            Finding(
                f"mean squared distance at k = {k}",
                "",
                f"{(share * distance**2).sum():.4f}",
                f"a random walk gives {0.75 * k:g}",
            )
        )
    axes.set(xlabel="distance, in cells", ylabel="share of individuals")
    axes.legend()
    return findings


def stable_example(context: Context) -> list[Finding]:
    """Auger et al. 2008, Fig. 5.12: both models reach the same stable equilibrium."""
    system = la.Metapopulation(la.models.build("stable-nicholson-bailey"), la.Lattice(50), k=10)
    start = np.zeros(system.state_shape)
    start[:, 25, 25] = 5, 1
    reduced = la.aggregate(system)
    runs = {
        "complete": la.simulate(system, start, 2500),
        "aggregated": la.simulate(reduced, reduced.totals_of(start), 2500),
    }
    for axes, (name, run) in zip(context.panels(1, 2, 4.6, 3.6), runs.items(), strict=True):
        phase_plane(axes, run.totals, SPECIES, discrete=True)
        axes.set(title=name, xscale="linear", yscale="linear")
        axes.locator_params(nbins=5)
    point = la.stability(reduced).equilibria[0]
    findings = [Finding("aggregated equilibrium", "stable", _pair(point.state), point.verdict)]
    return findings + [
        Finding(f"{name} totals at generation 2500", "", _pair(run.totals[-1]))
        for name, run in runs.items()
    ]


def _pair(values: Iterable[float]) -> str:
    return ", ".join(f"{value:.1f}" for value in values)


def _wavelength(field: np.ndarray) -> float:
    """That of the sine wave whose slope and spread are those of the field's logarithm."""
    logs = np.log(field)
    return float(
        2 * np.pi * logs.std() / np.sqrt((np.array(np.gradient(logs)) ** 2).sum(axis=0).mean())
    )
