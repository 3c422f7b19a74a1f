"""Distributed delays

Juveniles mature after 1 to 2 time units at one site, and after a long-tailed time at the other.
The aggregated model needs the history site by site: from its total alone, it falls behind.
"""

import numpy as np
from matplotlib.figure import Figure

import lattice_agg as la

system = la.models.build("spread-maturation")
reduced, delays = la.aggregate(system), np.linspace(0, 8, 401)

figure = Figure(figsize=(10, 3.4), layout="constrained")
left, right = figure.subplots(1, 2)
left.plot(delays, [np.diag(system.kernel(s)) for s in delays], label=["site 1", "site 2"])
left.set(xlabel="delay", ylabel="kernel")
for model, history, style, label in (
    (system, [3, 1], "C2", "complete, eps = 0.1"),
    (reduced, [3, 1], "k--", "aggregated, history per site"),
    (reduced, [4], "C3:", "aggregated, settled history"),
):
    run = la.simulate(model, history, duration=6)
    right.plot(run.times, run.totals, style, label=label)
right.set(xlabel="time", ylabel="adults")
left.legend()
right.legend()
figure.savefig("distributed_delay.png", dpi=100)
