import pytest

from lattice_agg.threshold import runner


@pytest.fixture
def short_slices():
    """Slices of a few hundred generations on 30x30 cells, whatever the clock says."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(runner, "FIRST_SLICE_WORK", 3e6)
        patch.setattr(runner, "MOST_GROWTH", 1)
        patch.setattr(runner, "SLICE_SECONDS", 1e6)
        yield patch
