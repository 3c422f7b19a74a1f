"""Which patterns grow

The growth rate of each spatial mode at a uniform equilibrium, and the shape of the fastest. Faster
movement slides the modes to the right, out of the shaded band.
"""

import lattice_agg as la

system = la.Metapopulation(la.models.build("rosenzweig-macarthur"), la.Lattice(10), eps=0.1)
la.plot.draw(la.stability(system, box=[(0.1, 5), (0.1, 5)]), "modes.png")
