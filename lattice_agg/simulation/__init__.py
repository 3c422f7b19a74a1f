"""Time stepping, starts, ensembles, workers and devices."""
