"""The stage-structured examples of Auger et al. (2008) and Dib (2015)."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import brentq

import lattice_agg as la
from lattice_agg.plot.analyses import region_map
from lattice_agg.studies.context import Context, Finding

LESLIE_TABLE = {
    2: 1.3641662953971972,
    5: 1.3740916698468009,
    10: 1.3738576343292196,
    20: 1.3738581986146792,
    30: 1.3738581986180112,
}
LESLIE_AGGREGATED = 1.3738581986180112
TUNED = "our parameters were tuned to this, so it is no evidence"


def leslie(context: Context) -> list[Finding]:
    """Auger et al. 2008, Example 5: the dominant eigenvalue of the Leslie model against k."""
    growth = lambda k: la.models.build("two-patch-leslie", k=k).growth_rate()
    reduced = la.aggregate(la.models.build("two-patch-leslie"))
    ks, axes = np.arange(1, 26), context.panel(6, 4)
    axes.semilogy(
        ks,
        [abs(growth(k) - reduced.growth_rate()) for k in ks],
        "o",
        label="complete less aggregated",
    )
    axes.semilogy(
        ks, 0.1 * reduced.error_rate**ks, label=f"a factor {reduced.error_rate:.2g} per step"
    )
    axes.set(xlabel="k", ylabel="error in the growth rate")
    axes.legend()
    findings = [
        Finding(f"k = {k}", f"{value:.14f}", f"{growth(k):.14f}")
        for k, value in LESLIE_TABLE.items()
    ]
    return [
        *findings,
        Finding("aggregated", f"{LESLIE_AGGREGATED:.14f}", f"{reduced.growth_rate():.14f}"),
    ]


def beetle(context: Context) -> list[Finding]:
    """Auger et al. 2008: the beetle's viability against the share of wood and k."""
    model = lambda wood, k=1: la.models.build("beetle", shares=(1 - wood, wood, 0, 0), k=k)
    limit = lambda wood: la.aggregate(model(wood)).growth_rate()
    woods, axes = np.linspace(0.01, 0.99, 50), context.panel(6, 4)
    for k in (1, 3, 5, 12, 30):
        axes.plot(woods, [model(wood, k).growth_rate() for wood in woods], label=f"k = {k}")
    axes.plot(woods, [limit(wood) for wood in woods], "k--", label="aggregated")
    axes.axhline(1, color="0.5", lw=1)
    axes.set(xlabel="share of wood", ylabel="growth rate", title="illustrative parameters")
    axes.legend()
    critical = brentq(lambda wood: limit(wood) - 1, 0.01, 0.99)
    return [
        Finding("critical share of wood at large k", "about 1/3", f"{critical:.4f}", TUNED),
        Finding(
            "k from which the growth rates are within 0.05",
            "13",
            str(la.aggregate(la.models.build("beetle")).smallest_k(0.05)),
            TUNED,
        ),
    ]


def two_ages(context: Context) -> list[Finding]:
    """Dib 2015: the stability region of two ages, in the share m1 of young parents and H."""
    shares, strengths = np.linspace(0.01, 0.99, 99), np.linspace(0.05, 5, 100) + 0.003
    region = la.analysis.stability_region(_two_age_ricker, {"m1": shares, "H": strengths})
    axes = context.panel(6.4, 4.6)
    region_map(axes, region.to_dataset())
    m1, H = np.meshgrid(shares, strengths, indexing="ij")
    corrected = (H - 1) * np.maximum(1 - m1, 2 * m1 - 1) < 1
    agreement = (region.stable == corrected).mean()
    return [
        Finding("stable wherever 0 < H < 2", "yes", "yes" if region.stable[H < 2].all() else "no"),
        Finding("largest stable H", "4", f"{H[region.stable].max():.2f}", "on a grid of step 0.05"),
        Finding(
            "grid points that agree with the closed form",
            "",
            f"{agreement:.1%}",
            "eq. 32 applied only where m1 > 1/2",
        ),
    ]


def _two_age_ricker(state: jax.Array, m1: float = 0.5, H: float = 1.5) -> jax.Array:
    """With Ricker recruitment, H = ln R0."""
    fertilities = jnp.exp(H) * jnp.stack([m1, 1 - m1])
    return la.models.AgeClasses("ricker", f=fertilities, P=[1.0])(state)
