"""Estimate parameters from observations, by gradients through the simulation."""
