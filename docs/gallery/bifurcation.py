"""A bifurcation diagram

Equilibria of hosts and parasitoids as the carrying capacity K grows. The parasitoids can invade
from K = 12.5, and their equilibrium is stable from 17.7 to 40.1. A richer habitat brings cycles.
"""

import lattice_agg as la

result = la.bifurcation(la.models.LogisticNicholsonBailey(), "K", (5, 50))
print(result)
la.plot.draw(result, "bifurcation.png")
