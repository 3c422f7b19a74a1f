import numpy as np
import pytest

import lattice_agg as la

pytestmark = pytest.mark.slow


def test_two_files_give_the_phase_the_bounds_and_a_guaranteed_k(command):
    model = la.models.build("commuters")
    np.save("slow.npy", model.slow)
    np.save("fast.npy", model.fast)
    found = command.json("matrix slow.npy --fast fast.npy --k 11 --tolerance 1e-4 --out a.nc")
    assert (found["period"], found["phase"]) == (2, 1)
    assert found["growth_rate"] == pytest.approx(1.3595361171, abs=1e-9)
    assert found["bounds"]["lower"] < 1.3591841254 < found["bounds"]["upper"]
    assert found["guaranteed_k"] == la.aggregate(model).guaranteed_k(1e-4) > 11
    assert "guaranteed_k" in str(la.load("a.nc").attrs)
    assert "k = 0 modulo 2" in command.text("matrix --model commuters --fertility nursery")


def test_bounds_that_do_not_hold_are_refused_if_asked_for(command):
    np.save("slow.npy", [[2, 0], [1, 0.5]])
    np.save("fast.npy", np.eye(2))
    assert "reproductive value" in command.json("matrix slow.npy --fast fast.npy")["no_bounds"]
    assert "reproductive value" in command.error("matrix slow.npy --fast fast.npy --tolerance 0.1")
    assert "only with --fast" in command.error("matrix slow.npy --k 3")
    assert "no SlowFastMatrix" in command.error("matrix --model leaky-reserve")
