"""`simulate` with time, chance, slopes and richer dispersal, and `synchrony`."""

import json
from pathlib import Path

import numpy as np
import pytest

import lattice_agg as la


@pytest.mark.slow
def test_synchrony_in_one_go_is_that_of_the_saved_run(command):
    line = "simulate --model noisy-gompertz --network chain:5 --mobility 0 --start uniform --seed 3"
    direct = command.json(f"{line} --synchrony --out direct.nc")["synchrony"]
    command.text(f"{line} --snapshots 1 --out run.nc")
    assert command.json("synchrony run.nc")["correlation"] == direct["correlation"]
    logs = np.log(la.load("run.nc")["snapshots"].values[40:, 0])
    expected = [np.corrcoef(logs.T).diagonal(apart).mean() for apart in range(1, 5)]
    np.testing.assert_allclose(la.load("direct.nc")["correlation"][0], expected)
    np.testing.assert_allclose(direct["noise"], np.exp(-np.arange(1, 5) / 2))
    told = command.text("synchrony run.nc")
    assert "before time 40 are left out" in told and "logarithms" in told
    command.text("plot direct.nc --out direct.svg")
    assert "distance d, in links" in Path("direct.svg").read_text()
    assert "would replace the run" in command.error("synchrony run.nc --out run.nc")


@pytest.mark.slow
def test_extinction_is_told_saved_and_drawn_under_the_users_name(command):
    Path("m.py").write_text("def fade(n, r=0.5):\n    return r * n\n")
    np.save("start.npy", [[3.0, 0, 1]])
    name = "$x_$[bold]"
    line = f"simulate --model m.py:fade --network ring:3 --individuals --names {name}"
    line += " --start start.npy --generations 6 --seed 1"
    result = command.json(f"{line} --members 30 --out run.nc")
    totals, saved = np.array(result["totals"])[..., 0], la.load("run.nc")
    times = np.where(totals[:, -1] > 0, np.inf, (totals > 0).sum(axis=1))
    np.testing.assert_array_equal(saved["extinction_time"].sel(species=name), times)
    assert result["extinction"]["median"] == [np.sort(times)[14]]
    assert command.json(f"{line} --member 7")["totals"] == result["totals"][7]
    told = command.text(f"{line} --members 30 --set r=2")
    assert name in told and "0 of 30" in told and "over 6" in told
    command.text("plot run.nc --out run.svg")
    assert "not yet extinct" in Path("run.svg").read_text()


@pytest.mark.slow
def test_a_slope_in_every_cell(command):
    Path("m.py").write_text("def slope(n, *, t):\n    return -t * n\n")
    np.save("start.npy", [[3.0, 0, 1]])
    result = command.json(
        "simulate --model m.py:slope --continuous --eps 0.1 --network ring:3 --start start.npy "
        "--duration 2 --out run.nc --plot run.png"
    )
    expected = 4 * np.exp(-(la.load("run.nc")["time"].values ** 2) / 2)
    np.testing.assert_allclose(np.ravel(result["totals"]), expected, rtol=1e-6)
    assert result["settings"]["eps"] == 0.1


@pytest.mark.slow
def test_a_mobility_function_and_a_kernel_per_species(command):
    Path("m.py").write_text("def leave(x):\n    return 1 / (1 + x / 10)\n")
    command.text(
        "simulate --size 4 --kernel 4,8 --mobility m.py:leave --start uniform --generations 1 "
        "--snapshots 1 --out run.nc"
    )
    saved = la.load("run.nc")
    n, p = (
        x + (la.Lattice(4, kernel=kernel).transfer - np.eye(16)) @ (x / (1 + x / 10))
        for x, kernel in zip(saved["snapshots"].values[0].reshape(2, 16), (4, 8), strict=True)
    )
    np.testing.assert_allclose(saved["final"].values[0].ravel(), 2 * n * np.exp(-0.2 * p))
    assert json.loads(saved.attrs["settings"])["kernel"] == {"hosts": 4, "parasitoids": 8}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--duration 3", "--duration does not apply in discrete time"),
        ("--model rosenzweig-macarthur --generations 3", "Give --duration"),
        ("--model rosenzweig-macarthur --dtype float32", "--dtype applies only"),
        ("--model rosenzweig-macarthur --individuals", "cannot have individuals"),
        ("--noise-scale 2", "only with --noise"),
        ("--discard 3", "only with --synchrony"),
        ("--synchrony --aggregated", "--synchrony applies only"),
        ("--synchrony --generations 1000000 --discard 2e6", "Only 0 snapshots"),
        ("--member 1 --members 3", "goes without --members"),
    ],
)
def test_nonsense_is_refused_by_name(command, options, cause):
    assert cause in command.error(f"simulate --size 4 {options}")


@pytest.mark.slow
def test_set_reaches_a_mobility_function(command):
    Path("m.py").write_text("same = lambda n: n\nleaving = lambda n, share=0.5: share + 0 * n\n")
    np.save("start.npy", [[8.0, 0, 0]])
    line = "simulate --model m.py:same --mobility m.py:leaving --network ring:3 --start start.npy"
    command.text(f"{line} --generations 1 --set share=0.25 --out run.nc")
    np.testing.assert_allclose(la.load("run.nc")["final"].values.ravel(), [6, 1, 1])
