"""A delayed outbreak

The infection can spread once the growing population passes 1. But it has faded so far by then that
it breaks out only at 1.756, however fast it is.
"""

from matplotlib.figure import Figure

import lattice_agg as la

system = la.models.build("delayed-outbreak")
run = la.simulate(la.aggregate(system), duration=1.6)

figure = Figure(figsize=(9, 3.4), layout="constrained")
plain, logarithmic = figure.subplots(1, 2)
for eps in (0.03, 0.01, 0.003):
    complete = la.simulate(la.with_parameters(system, eps=eps), duration=1.6, tolerance=1e-7)
    plain.plot(complete.totals, complete.snapshots[:, 1], label=f"eps = {eps}")
    logarithmic.semilogy(complete.totals, complete.snapshots[:, 1])
plain.plot(run.totals, run.to_dataset()["fast_state"][:, 1], "k--", label="aggregated")
for axes in (plain, logarithmic):
    axes.set(xlabel="population, S + I", ylabel="infected, I")
    axes.axvline(1, color="0.6", lw=0.8, label="threshold")
logarithmic.axvline(run.jumps[0].totals[0], color="black", ls="--")
plain.legend(fontsize="small")
figure.savefig("delayed_outbreak.png", dpi=100)
