import os

import hypothesis

# Several devices, for the tests that spread work or shard a lattice, live in subprocesses;
# here the suite sees the machine as a user does.
os.environ.setdefault("MPLBACKEND", "Agg")
hypothesis.settings.register_profile(
    "quick", derandomize=True, deadline=None, max_examples=15, database=None
)
hypothesis.settings.load_profile("quick")
