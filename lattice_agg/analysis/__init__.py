"""Equilibria, spectra, Lyapunov exponents, continuation and fitting."""

from lattice_agg.analysis.correlogram import spatial_synchrony
from lattice_agg.analysis.curves import bifurcation_curves
from lattice_agg.analysis.cycle_modes import cycle_synchrony
from lattice_agg.analysis.cycles import limit_cycle
from lattice_agg.analysis.lyapunov import lyapunov_exponents, synchrony
from lattice_agg.analysis.matrix_free import equilibrium_convergence, leading_eigenvalues
from lattice_agg.analysis.modes import mode_spectrum
from lattice_agg.analysis.projection import demography
from lattice_agg.analysis.scans import orbit_diagram, stability_region

__all__ = [
    "bifurcation_curves",
    "cycle_synchrony",
    "demography",
    "equilibrium_convergence",
    "leading_eigenvalues",
    "limit_cycle",
    "lyapunov_exponents",
    "mode_spectrum",
    "orbit_diagram",
    "spatial_synchrony",
    "stability_region",
    "synchrony",
]
