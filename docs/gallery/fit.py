"""An ODE fitted to uneven censuses.

Prey and predators were simulated with r = 1, a = 0.1 and m = 0.5, and counted at 20 uneven times
with 8% error. `fit` finds the rates from a poor guess, and draws the path between the counts.
"""

import jax.numpy as jnp
import numpy as np

import lattice_agg as la


def lotka_volterra(state, r=0.7, a=0.15, m=0.7):
    prey, predators = state
    return jnp.array([r * prey - a * prey * predators, 0.2 * a * prey * predators - m * predators])


lotka_volterra.species = ("prey", "predators")

rng = np.random.default_rng(1)
times = np.append(0, np.cumsum(rng.uniform(0.4, 1.4, 19)))
truth = lambda state: lotka_volterra(state, r=1.0, a=0.1, m=0.5)
counts = la.simulate(truth, [40, 5], times=times, continuous=True).totals.copy()
counts[1:] *= rng.lognormal(0, 0.08, counts[1:].shape)

result = la.fit(lotka_volterra, counts, times=times, continuous=True, log=True, guesses=8)
la.plot.draw(result).savefig("fit.png")
