"""Time to extinction

Whole hosts and parasitoids on 6x6 cells, in 60 runs. If they move fast, the
parasitoids die out sooner. Dots mark the medians, and bands are 95% intervals.
"""

import matplotlib.pyplot as plt

import lattice_agg as la

local = la.models.build("solitary-nicholson-bailey")
figure, axes = plt.subplots(figsize=(7, 3.6), layout="constrained")
for mobility in (0.1, 1.0):
    system = la.Metapopulation(local, la.Lattice(6), mobility)
    run = la.simulate(system, "uniform", 70, members=60)
    ends = run.extinction
    (line,) = axes.step(run.times, ends.survival[:, 1], where="post", label=f"mobility {mobility}")
    axes.fill_between(run.times, *ends.survival_interval[:, 1].T, step="post", alpha=0.2)
    axes.plot(ends.median[1], 0.5, "o", color=line.get_color())
axes.set(xlabel="generation", ylabel="share of runs with parasitoids", xlim=(0, 70))
axes.legend()
figure.savefig("extinction.png", dpi=110)
