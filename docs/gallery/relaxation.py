"""A cycle of jumps

Between the totals 4 and 5, patch 1 can be nearly empty or crowded. The aggregated run keeps its
branch to the fold, and jumps. The complete model overshoots each fold, by less as eps shrinks.
"""

import lattice_agg as la

system = la.models.build("relaxation", eps=0.002)
figure = la.plot.draw(la.simulate(la.aggregate(system), duration=2))

complete = la.simulate(system, duration=2, tolerance=1e-7)
totals, _, branches = figure.axes
style = {"color": "0.6", "lw": 1, "zorder": 0, "label": "complete, eps = 0.002"}
totals.plot(complete.times, complete.totals, **style)
branches.plot(complete.totals, complete.snapshots[:, 0], **style)
totals.set_ylim(top=5.5)
totals.legend(fontsize="small", ncols=2, loc="upper center")
figure.savefig("relaxation.png", dpi=100)
