"""A fast cycle

Algae and grazers cycle while the total nutrient rises. The averaged model follows the total, and
the mean of the algae, without following the cycle.
"""

from matplotlib.figure import Figure

import lattice_agg as la

system = la.models.build("plankton-cycle", eps=0.08)
averaged = la.aggregate(system, average=True)
complete, small = la.simulate(system, duration=6), la.simulate(averaged, duration=6)
mean_algae = [averaged.expand(totals)[1] for totals in small.totals[::25]]

figure = Figure(figsize=(10, 3.4), layout="constrained")
left, right = figure.subplots(1, 2)
left.plot(complete.times, complete.snapshots[:, 1], lw=1)
left.plot(small.times[::25], mean_algae, "k--")
left.set(xlabel="time", ylabel="algae")
right.plot(complete.times, complete.totals, lw=1, label="complete, eps = 0.08")
right.plot(small.times, small.totals, "k--", label="averaged")
right.set(xlabel="time", ylabel="total nutrient")
right.legend(loc="lower right")
figure.savefig("fast_cycle.png", dpi=100)
