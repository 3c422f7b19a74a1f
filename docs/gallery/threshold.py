"""Both thresholds

On 30x30 cells, no pattern grows from 500 random starts at k = 4 or above. But a spiral that is
already there lasts up to k = 8, so the threshold from any start is 9.
"""

import lattice_agg as la

system = la.Metapopulation(la.models.NicholsonBailey(), la.Lattice(30))
result = la.estimate_threshold(system, members=500)
print(result)
la.plot.draw(result, "threshold.png")
