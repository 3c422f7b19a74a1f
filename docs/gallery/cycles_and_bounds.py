"""A fast process with a cycle, and bounds on the error

The commuters swap places at every fast step, so odd and even k tend to different growth rates.
The bars are certain to hold the complete model's, and halve with each step.
"""

import matplotlib.pyplot as plt
import numpy as np

import lattice_agg as la

ks = np.arange(1, 15)
models = [la.models.build("commuters", k=k) for k in ks]
bounds = [la.aggregate(model).error_bounds() for model in models]
rates = np.array([model.growth_rate() for model in models])
lower, upper, limit = np.array([(b.lower, b.upper, b.growth_rate) for b in bounds]).T

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for first, name in enumerate(("odd", "even")):
    own, colour = slice(first + 2, None, 2), f"C{first}"
    left.axhline(limit[first], color=colour, ls="--", lw=1, label=f"aggregated, {name} k")
    left.vlines(ks[own], lower[own], upper[own], color=colour, alpha=0.4, lw=5)
left.plot(ks[2:], rates[2:], "k.", label="complete")
left.set(xlabel="k", ylabel="growth rate")
left.legend(loc="lower right")
right.semilogy(ks, np.maximum(upper - limit, limit - lower), label="bound")
right.semilogy(ks, np.abs(rates - limit), "k.", label="true")
right.set(xlabel="k", ylabel="error in the growth rate")
right.legend()
figure.savefig("cycles_and_bounds.png", dpi=100)
