"""Equilibria, spectra, Lyapunov exponents, continuation and fitting."""
