"""Cycles that fall out of step

All cells can follow one predator-prey cycle together. With slow prey, the modes in the shaded band
grow and break that synchrony, until faster movement carries the last of them past it.
"""

import lattice_agg as la

cell = la.models.build("rosenzweig-macarthur", K=2, b=20, d=2, q=0)
system = la.Metapopulation(cell, la.Lattice(10), (0.01, 1), eps=0.03)
la.plot.draw(la.analysis.cycle_synchrony(system), "cycle_synchrony.png")
