"""The ODE examples of Auger et al. (2008) and Auger, El Abdllaoui and Mchich (2006)."""

import numpy as np

import lattice_agg as la
from lattice_agg.analysis.events import BifurcationPoint
from lattice_agg.analysis.verdict import Equilibrium
from lattice_agg.plot.analyses import branch_diagram, curve_diagram
from lattice_agg.plot.runs import phase_plane
from lattice_agg.studies.context import Context, Finding

AXES = ("prey", "predators")
ILLUSTRATIVE = "illustrative parameters"


def refuge(context: Context) -> list[Finding]:
    """Auger et al. 2008: the refuge model at orders 0 and 1, for eps 0.1 and 0.05."""
    system = la.models.build("refuge")
    orders = [la.compare(system, eps=(0.1, 0.05), order=order, duration=20) for order in (0, 1)]
    for index, axes in enumerate(context.panels(1, 2, 4.8, 4)):
        phase_plane(axes, orders[0].complete[index], AXES, discrete=False, label="complete")
        for order, result in enumerate(orders):
            phase_plane(
                axes,
                result.aggregated[index],
                AXES,
                discrete=False,
                ls="--",
                label=f"order {order}",
            )
        axes.set_title(f"eps = {orders[0].values[index]}")
        axes.legend(loc="upper right")
    findings = []
    for order, published in enumerate(("a centre", "a stable focus")):
        point = la.stability(la.aggregate(system, order)).equilibria[0]
        findings.append(
            Finding(
                f"order {order} at eps = 0.1",
                published,
                _eigenvalues(point),
                point.verdict.split(":")[0],
            )
        )
        errors = ", ".join(f"{error:.3g}" for error in orders[order].error)
        findings.append(
            Finding(f"order {order}: largest error at eps = 0.1, 0.05", "", errors, "up to time 20")
        )
    return [
        *findings,
        Finding(
            "complete model at eps = 0.1",
            "a stable focus",
            _eigenvalues(la.stability(system).equilibria[0]),
        ),
    ]


def limit_cycle(context: Context) -> list[Finding]:
    """Auger et al. 2008: predators that follow their prey bring about a limit cycle."""
    reduced = la.aggregate(la.models.build("predators-follow", Kp=25))
    result, cycle = la.bifurcation(reduced, "Kp", (1, 30)), la.analysis.limit_cycle(reduced)
    diagram, plane = context.panels(1, 2, 4.8, 4)
    branch_diagram(diagram, result.to_dataset(), 1)
    phase_plane(plane, cycle.states, AXES, discrete=False)
    plane.set_title("the cycle at Kp = 25")
    findings = [
        Finding("Hopf point in Kp", "a stable cycle appears", _hopf(p), ILLUSTRATIVE)
        for p in result.points
        if p.kind == "hopf"
    ]
    return [
        *findings,
        Finding(
            "period at Kp = 25", "", f"{cycle.period:.5f}", "stable" if cycle.stable else "unstable"
        ),
    ]


def degenerate_hopf(context: Context) -> list[Finding]:
    """Auger et al. 2008, Fig. 5.5: fleeing prey give a focus of either kind, or a centre."""
    reduced, findings = la.aggregate(la.models.build("prey-flee")), []
    cases = {0.5: "a stable focus", 2.0: "a centre", 4.0: "an unstable focus"}
    for axes, (beta, published) in zip(context.panels(1, 3), cases.items(), strict=True):
        model = la.with_parameters(reduced, beta=beta)
        phase_plane(
            axes,
            la.simulate(model, [1.2, 2], times=np.linspace(0, 60, 1200)).totals,
            AXES,
            discrete=False,
            lw=0.8,
        )
        axes.set_title(f"beta = {beta:g}")
        findings.append(
            Finding(
                f"eigenvalues at beta = {beta:g}",
                published,
                _eigenvalues(la.stability(model).equilibria[0]),
            )
        )
    points = la.bifurcation(reduced, "beta", (0.5, 4)).points
    return findings + [
        Finding("Hopf point in beta", "2, degenerate", _hopf(p)) for p in points if p.kind == "hopf"
    ]


def hawk_dove(context: Context) -> list[Finding]:
    """Auger et al. 2008, Fig. 5.7: the stability of the hawk-dove model in cost and K."""
    reduced = la.aggregate(la.models.build("hawk-dove", mu=0.45))
    result = la.analysis.bifurcation_curves(reduced, {"delta": (0.1, 8), "K": (1, 60)})
    axes = context.panel(6, 4.4)
    curve_diagram(axes, result.to_dataset())
    axes.set(
        xlabel="cost of a fight, delta",
        title="Hopf points at mu = 0.45: cycles above, stable below",
    )
    window = sorted(curve[np.argmax(curve[:, 1]), 0] for curve in result.curves)
    return [
        Finding(
            "costs at which the equilibrium is stable up to K = 60",
            "a window round the gain, 2",
            " to ".join(f"{cost:.3f}" for cost in window),
            ILLUSTRATIVE,
        )
    ]


def three_site(context: Context) -> list[Finding]:
    """Auger, El Abdllaoui and Mchich 2006: the equilibrium, the cycle and the two Hopf points."""
    reduced = la.aggregate(la.models.build("three-site-density"))
    result = la.bifurcation(reduced, "delta", (0.01, 0.7495))
    calm, cycling = (la.with_parameters(reduced, delta=delta) for delta in (0.1, 0.141))
    point, cycle = la.stability(calm).equilibria[0], la.analysis.limit_cycle(cycling, [2, 0.3])
    diagram, focus, plane = context.panels(1, 3, 4.4, 3.8)
    branch_diagram(diagram, result.to_dataset(), 0)
    phase_plane(
        focus,
        la.simulate(calm, [1.2, 0.3], times=np.linspace(0, 600, 2000)).totals,
        AXES,
        discrete=False,
        lw=0.8,
    )
    phase_plane(plane, cycle.states, AXES, discrete=False)
    focus.set_title("delta = 0.1")
    plane.set_title("the cycle at delta = 0.141")
    hopfs = [p for p in result.points if p.kind == "hopf"]
    findings = [
        Finding("Hopf point in delta", printed, _hopf(p))
        for printed, p in zip(("0.1401078", "0.7490992"), hopfs, strict=True)
    ]
    below = la.stability(la.with_parameters(reduced, delta=0.01)).equilibria[0]
    return [
        *findings,
        Finding(
            "equilibrium at delta = 0.1",
            "stable",
            ", ".join(f"{x:.7f}" for x in point.state),
            point.verdict,
        ),
        Finding(
            "period of the cycle at delta = 0.141",
            "",
            f"{cycle.period:.4f}",
            "stable" if cycle.stable else "unstable",
        ),
        Finding(
            "lower end of the range of delta",
            "0.0651",
            "none found",
            f"at 0.01 there is still an equilibrium ({below.state[0]:.4f}, {below.state[1]:.4f}). "
            f"{below.verdict}",
        ),
    ]


def _eigenvalues(point: Equilibrium) -> str:
    leading = point.eigenvalues[0]
    return f"{round(leading.real, 7) + 0:.7f} +- {leading.imag:.7f}i"


def _hopf(point: BifurcationPoint) -> str:
    return f"{point.parameter:.7f}, {point.criticality}"
