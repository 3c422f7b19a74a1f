import numpy as np
import pytest

import lattice_agg as la

SYSTEM = la.Metapopulation(la.models.LogisticNicholsonBailey(), la.Lattice(3))


def test_one_number_fills_a_vector_and_an_array_becomes_a_map():
    changed = la.with_parameters(SYSTEM, mobility=0.5, K=np.full((3, 3), 20.0))
    built = la.Metapopulation(la.models.LogisticNicholsonBailey(K=20), la.Lattice(3), (0.5, 0.5))
    state = np.arange(18.0).reshape(2, 3, 3)
    np.testing.assert_allclose(changed(state), built(state))


@pytest.mark.parametrize(
    ("system", "values", "message"),
    [
        (SYSTEM, {"mobility": (3, 3)}, "from 0 to 1"),
        (SYSTEM, {"mobility": (1, 1, 1)}, "needs the shape"),
        (la.models.build("beetle"), {"k": 2.5}, "whole number"),
        (la.models.build("refuge"), {"eps": -1}, "above 0"),
        (la.Metapopulation(lambda x, k=1.0: k * x, la.Lattice(2)), {"k": 2}, "Rename"),
        (la.SlowFastODE(lambda x, r=5: r * x, lambda x, r=1: r * x, state=[1]), {"r": 2}, "Rename"),
    ],
)
def test_bad_or_ambiguous_values_are_refused(system, values, message):
    with pytest.raises(la.InputError, match=message):
        la.with_parameters(system, **values)
