"""Seasons

Growth follows a cycle of 12 generations. One species spreads from a single cell, and its total
then follows the seasons, as the aggregated model predicts.
"""

import matplotlib.pyplot as plt
import numpy as np

import lattice_agg as la

local = la.models.build("seasonal-ricker")
start = np.zeros((1, 20, 20))
start[0, 0, 0] = 1

figure, axes = plt.subplots(figsize=(8, 3.4), layout="constrained")
for k in (1, 8):
    system = la.Metapopulation(local, la.Lattice(20), k=k)
    axes.plot(la.simulate(system, start, 60).totals, label=f"k = {k}")
axes.plot(la.simulate(la.aggregate(system), [1.0], 60).totals, "k--", lw=1, label="aggregated")
axes.set(xlabel="generation", ylabel="total", xlim=(0, 60))
axes.legend(loc="lower right")
figure.savefig("seasons.png", dpi=110)
