import numpy as np
import pytest

import lattice_agg as la
from lattice_agg.readers.series import series_in
from lattice_agg.readers.source import Source


def read(folder, name, stamps):
    (path := folder / "counts.csv").write_text(
        f"{name},n\n" + "".join(f"{stamp},{row}\n" for row, stamp in enumerate(stamps))
    )
    return series_in(Source.of(path), None, None, None, None, None, real_time=True)


@pytest.mark.parametrize(
    ("name", "stamps", "times", "unit"),
    [
        ("day", [7, 14, 28], [7, 14, 28], "day, as written"),
        ("time", [0, 0.25, 1.5], [0, 0.25, 1.5], "time, as written"),
        ("season", ["1978/79", "1979/80", "1982/83"], [1978, 1979, 1982], "years"),
        ("date", ["2020-02-27", "2020-03-01", "2021-03-01"], [0, 3, 368], "days since 2020-02-27"),
        ("date", ["2020-01-01 06:00", "2020-01-01 6:00 PM"], [0, 0.5], "days since"),
        ("date", ["2020-01-01T00:00Z", "2020-01-02T06:00+06:00"], [0, 1], "days since"),
    ],
)
def test_times_are_never_rescaled(tmp_path, name, stamps, times, unit):
    series = read(tmp_path, name, stamps)
    np.testing.assert_allclose(series.times, times)
    assert series.unit.startswith(unit)


def test_rows_are_put_in_order(tmp_path):
    assert read(tmp_path, "time", [2.5, 0, 1]).values.ravel().tolist() == [1, 2, 0]


@pytest.mark.parametrize(
    ("name", "stamps", "message"),
    [
        ("date", ["01/02/2020", "01/03/2020"], "before or after the month"),
        ("elapsed", [0, 0.5], "Name it with --time"),
        ("time", [0, 0.5, 0.5], "occurs on lines"),
    ],
)
def test_doubtful_times_are_refused(tmp_path, name, stamps, message):
    with pytest.raises(la.InputError, match=message):
        read(tmp_path, name, stamps)
