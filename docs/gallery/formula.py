"""A formula from two patches

Growth is linear in each patch, but individuals flee the first when it is crowded. The formula that
is derived for the total has a square root and a stable equilibrium. Dots are the complete model.
"""

import matplotlib.pyplot as plt
import numpy as np
import sympy

import lattice_agg as la

system = la.models.build("emergence-crowding", eps=0.02)
equations = la.aggregate(system).equations(names=["Y"], fixed=["alpha", "m2", "r1", "r2"])
slope = sympy.lambdify(sympy.Symbol("Y"), equations["Y"])

figure, axes = plt.subplots(figsize=(6, 3.6), layout="constrained")
totals = np.linspace(0, 20, 200)
axes.plot(totals, slope(totals), label=f"${equations.latex(equations['Y'])}$")
for start in ([0.2, 0.02], [5.5, 15.0]):
    run = la.simulate(system, start, times=np.linspace(0, 12, 25))
    states = run.snapshots[1:]
    axes.plot(states.sum(axis=1), [system(state).sum() for state in states], "k.")
axes.axhline(0, color="0.7", linewidth=0.8)
axes.set(xlabel="total $Y$", ylabel="$dY/dt$")
axes.legend(frameon=False, fontsize=12, loc="lower left")
figure.savefig("formula.png", dpi=130)
