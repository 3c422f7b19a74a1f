"""Figures and animations."""

from lattice_agg.plot.drawing import draw

__all__ = ["draw"]
