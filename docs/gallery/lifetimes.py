"""Lifetimes

At each k, 100 runs start from one random cell of 30x30. Most that fail do so in their first few
hundred generations, and faster dispersal ends them sooner.
"""

import numpy as np
from matplotlib.figure import Figure

import lattice_agg as la

system = la.Metapopulation(la.models.NicholsonBailey(), la.Lattice(30))
ks, horizon = (1, 2, 3, 5), 500
result = la.estimate_threshold(system, 100, k=ks, generations=horizon, ramp=False)

figure = Figure(figsize=(7, 3.6), layout="constrained")
axes, generations = figure.subplots(), np.arange(10, horizon)
for k in ks:
    ended = np.where(result.outcomes[k] == "persistent", np.inf, result.decided_at[k])
    axes.semilogx(generations, (ended > generations[:, None]).mean(axis=1), label=f"k = {k}")
axes.set(xlabel="generation", ylabel="share of runs with both species", xlim=(10, horizon))
axes.set_xticks(ticks := [10, 20, 50, 100, 200, 500], ticks)
axes.legend()
figure.savefig("lifetimes.png", dpi=110)
