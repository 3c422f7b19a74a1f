from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import lattice_agg as la


@pytest.mark.medium
def test_threshold_prints_its_protocol_its_evidence_and_how_to_replay(command):
    status, out, err = command.run("threshold --members 60 --extinct-below 1e-40 --out a.nc")
    assert (status, err) == (0, "Saved a.nc\n")
    first, second, third = out.splitlines()[:3]
    assert first.startswith("k~ = 3 from random starts") and "50,000 generations" in first
    assert second.startswith("k~ = 9 from any start") and "Both are lower bounds" in third
    for words in (
        "extinct below 1e-40",
        "start point",
        "horizon 2000",
        "boundary reflecting",
        "0 of 60 rules out",
    ):
        assert words in out
    for lead in ("seed, and ", "space, and "):
        totals = command.json(f"simulate {out.split(lead)[1].splitlines()[0]}")["totals"]
        assert len(totals) == 50_001 and np.min(totals[1:]) > 900e-40
    assert "Choose from: witness, ramp_witness" in command.error("simulate --start a.nc:ramp")


def test_a_range_of_k_includes_both_ends(command):
    result = command.json("threshold --size 8x9 --members 5 --k 1:3")
    assert [(point["k"], point["members"], point["persistent"]) for point in result["curve"]] == [
        (k, 5, 0) for k in (1, 2, 3)
    ]
    assert result["k_tilde"] == 1 and result["curve"][0]["high"] == pytest.approx(1 - 0.025**0.2)


def test_synchrony_comes_with_its_linear_prediction(command):
    result = command.json(
        "threshold --model logistic-nicholson-bailey --size 10 --set r=2.65 --set K=24.966 --set "
        "c=1 --start near-equilibrium --members 8"
    )
    assert result["synchrony"]["k"] == result["k_tilde"] == result["k_tilde_any_start"] == 4


def test_a_users_model_takes_parameters_and_cannot_spoil_the_json(command):
    Path("m.py").write_text(
        "print('hello')\ndef grow(x, r=2):\n    print('traced')\n    return r * x\n"
    )
    np.save("start.npy", np.ones((1, 2, 3)))
    result = command.json(
        "simulate --model m.py:grow --set r=1e200 --size 2x3 --start start.npy --generations 2"
    )
    assert (
        result["totals"] == [[6], [pytest.approx(6e200)], [None]] and result["status"] == "exploded"
    )


@pytest.mark.slow
def test_each_order_has_its_own_option_and_the_released_one_means_either(command):
    for line, option, value in [
        ("simulate --size 3 --generations 2", "--step-order", "grow-first"),
        ("stability --model refuge --aggregated", "--aggregation-order", "1"),
    ]:
        chosen = command.json(f"{line} {option} {value}")
        assert command.json(f"{line} --order {value}") == chosen != command.json(line)
        assert "repeats" in command.error(f"{line} {option} {value} --order {value}")


@pytest.mark.medium
def test_a_users_whole_system(command):
    Path("m.py").write_text(
        "import lattice_agg as la\n"
        "system = la.SlowFastODE([[-1, 1], [1, -1]], lambda x, K=3: "
        "x * (1 - x / K), state=[1, 1])\n"
    )
    point = command.json("stability --model m.py:system --set K=5 --aggregated")["equilibria"][0]
    assert (point["state"], point["stable"], point["spectral_abscissa"]) == (
        pytest.approx([10]),
        True,
        pytest.approx(-1),
    )


def test_matrix_keeps_names_as_text(command):
    Path("m.csv").write_text(",[bold]egg,$\\hen$\n[bold]egg,1,4\n$\\hen$,0.5,0\n")
    assert "[bold]egg" in command.text("matrix m.csv --plot m.png")
    result = command.json("matrix m.csv --fertility 1")
    assert [result[key] for key in ("growth_rate", "damping_ratio", "R0")] == pytest.approx(
        [2, 2, 3]
    )
    assert result["stable_stage"] == pytest.approx([0.8, 0.2])


@pytest.mark.parametrize(
    ("line", "kind"),
    [
        ("threshold --size 8 --members 4", "threshold"),
        ("threshold --sweep size=4,8 --sweep lam=2,3 --members 2", "sweep"),
        ("simulate --size 8 --variance --members 3 --generations 5", "simulation"),
        ("simulate --network ring:5 --generations 5", "simulation"),
        ("simulate --size 8 --aggregated --generations 5", "simulation"),
        ("simulate --model two-site-age --aggregated --duration 2", "simulation"),
        ("compare --size 8 --k 1:3", "comparison"),
        ("compare --model juvenile-adult --eps 0.1,0.05", "comparison"),
        ("stability --model logistic-nicholson-bailey --size 8 --lyapunov", "stability"),
        ("stability --model logistic-nicholson-bailey --region K=10:60 --region r=0.5:3", "region"),
        ("stability --model beetle --aggregated", "demography"),
        ("bifurcation --model logistic-nicholson-bailey --vary K=5:60", "bifurcation"),
        ("bifurcation --model logistic-nicholson-bailey --vary K=5:60 --orbits", "orbits"),
        ("bifurcation --model logistic-nicholson-bailey --vary r=1:2 --vary K=5:60", "curves"),
    ],
)
@pytest.mark.slow
def test_every_result_is_saved_and_redrawn_from_its_file_alone(line, kind, command):
    assert "settings" in command.json(f"{line} --out result.nc --plot direct.png") or kind in (
        "sweep",
        "orbits",
        "demography",
    )
    assert command.json("plot result.nc")["kind"] == kind
    direct, redrawn = (np.asarray(Image.open(name)) for name in ("direct.png", "result.png"))
    assert direct.std() > 0 and np.array_equal(direct, redrawn)


def test_a_gif_has_a_frame_per_snapshot(command):
    command.text("simulate --start spiral --size 8 --generations 6 --plot spirals.gif")
    assert Image.open("spirals.gif").n_frames == 7


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("threshold --mobility 1.5,1", "from 0 to 1"),
        ("simulate --k 0", "k must be at least 1"),
        ("threshold --k 0:3", "k must be at least 1"),
        ("threshold --k 6:1", "--k needs whole numbers"),
        ("threshold --members many", "Invalid value for '--members'"),
        ("threshold --model nicholson-baily", "Did you mean 'nicholson-bailey'?"),
        ("threshold --set lambda=2", "Choose from: lam, a, c"),
        ("threshold --set a=-1", "at least 0"),
        ("threshold --set a=1,2", "The model"),
        ("threshold --size 3x", "ROWSxCOLUMNS"),
        ("threshold --size 500000", "GiB"),
        ("threshold --members 2000000000 --k 1:1000", "GiB"),
        ("threshold --device tpu", "sees no tpu"),
        ("threshold --plot figure.xyz", "End the name"),
        ("threshold --model refuge", "needs a Metapopulation"),
        ("threshold --model logistic-nicholson-bailey --boundary absorbing", "absorbing edges"),
        ("simulate --model raises.py:f", "raised ZeroDivisionError: division by zero at line 2"),
        ("simulate --model fails.py:f", "raised KeyError"),
        ("simulate --model fails.py:g", "It defines: f"),
        ("simulate --model absent.py:f", "Cannot read the model file"),
        ("simulate --size 2 --start negative.npy", "at least 0"),
        ("simulate --size 3 --start ones.npy", "Give (2, 3, 3)"),
        ("simulate --model refuge --size 3", "--size does not apply"),
        ("simulate --model refuge --generations 3", "does not apply"),
        ("stability --aggregated", "--size"),
        ("stability --continuous --size 3", "is a map"),
        ("stability --continuous --lyapunov", "applies only with a map"),
        ("stability --model refuge --order 1", "Add --aggregated"),
        ("simulate --size 3 --directed", "only with --network"),
        ("bifurcation --vary b=1:2", "Unknown parameter 'b'"),
        ("plot ones.npy", "not a result file"),
        ("reproduce table-3", "Unknown study"),
    ],
)
def test_bad_input_gets_one_line_before_any_compiling(line, message, command, compilations):
    Path("raises.py").write_text("\n1 / 0\n")
    Path("fails.py").write_text("def f(x):\n    return {}['a']\n")
    np.save("negative.npy", -np.ones((2, 2, 2)))
    np.save("ones.npy", np.ones((2, 2, 2)))
    assert message in command.error(line)
    assert not compilations


@pytest.mark.slow
def test_reproduce_writes_a_figure_and_a_table(command):
    studies = command.json("reproduce leslie two-ages table-1 --quick --out here")["studies"]
    assert all(
        float(row["ours"]) == pytest.approx(float(row["published"]), abs=1e-12)
        for row in studies["leslie"]
    )
    assert studies["two-ages"][-1]["ours"] == "100.0%"
    assert studies["table-1"][0]["ours"] == str(
        int(la.load("here/quick/saved/classic-30.nc")["k_tilde"])
    )
    assert "| published |" in Path("here/quick/leslie.md").read_text()
    assert Image.open("here/quick/table-1.png").width > 500


def test_files_are_written_though_the_reader_closes_the_pipe(command, monkeypatch, tmp_path):
    def closed(*_, **__):
        raise SystemExit(1)  # as Rich does on a broken pipe

    monkeypatch.setattr("lattice_agg.cli.report.Report.show", closed)
    with pytest.raises(SystemExit):
        command.run("simulate --size 5 --generations 3 --out run.nc --plot run.png")
    assert len(la.load(tmp_path / "run.nc")["generation"]) == 4
    assert (tmp_path / "run.png").stat().st_size
