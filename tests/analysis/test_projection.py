import numpy as np
import pytest

import lattice_agg as la

LESLIE = la.models.build("two-patch-leslie", k=3)


def test_a_two_by_two_matrix_against_closed_forms():
    result = la.analysis.demography([[1, 4], [0.5, 0]], [[True, True], [False, False]])
    assert (result.growth_rate, result.damping_ratio, result.R0) == pytest.approx((2, 2, 3))
    np.testing.assert_allclose(result.stable_stage, [0.8, 0.2])
    np.testing.assert_allclose(result.reproductive_value, [1, 2])
    np.testing.assert_allclose(result.sensitivities, np.outer([1, 2], [0.8, 0.2]) / 1.2)
    assert result.elasticities.sum() == pytest.approx(1)


def test_a_stage_after_breeding_has_no_reproductive_value():
    result = la.analysis.demography(
        [[0.5, 2, 0, 0], [0.5, 0, 0, 0], [0, 0.9, 0, 0], [0, 0, 0.9, 0]]
    )
    assert (
        result.reproductive_value[2:].tolist() == [0, 0] and np.isfinite(result.sensitivities).all()
    )


@pytest.mark.parametrize(
    "convert", [lambda system: system, la.aggregate], ids=["complete", "aggregated"]
)
def test_sensitivities_to_the_slow_matrix_and_R0(convert):
    growth = lambda slow: convert(la.SlowFastMatrix(slow, LESLIE.fast, 3)).growth_rate()
    births = np.arange(16).reshape(4, 4) < 8
    result = la.analysis.demography(convert(LESLIE), births)
    nudge = 1e-6 * np.outer(np.eye(4)[0], np.eye(4)[2])
    assert result.slow_sensitivities[0, 2] == pytest.approx(
        (growth(LESLIE.slow + nudge) - growth(LESLIE.slow - nudge)) / 2e-6
    )
    assert growth(np.where(births, LESLIE.slow / result.R0, LESLIE.slow)) == pytest.approx(1)
