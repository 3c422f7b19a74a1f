"""One home for each kind of system: how it is built, started, simulated and aggregated."""
