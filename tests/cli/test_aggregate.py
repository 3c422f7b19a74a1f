import numpy as np
import pytest

import lattice_agg as la
from lattice_agg.analysis.trust import find_trust
from lattice_agg.verbs.compare import Comparison

SLOW = np.array([[0, 0, 3, 0], [0, 0.5, 0, 2], [0.3, 0, 0, 0], [0, 0.7, 0, 0]])
FAST = np.array([[0.3, 0.4, 0, 0], [0.7, 0.6, 0, 0], [0, 0, 0.5, 0.8], [0, 0, 0.5, 0.2]])
SUMS = np.kron(np.eye(2), [1, 1])


def with_error(parameter, error, aggregated=1.0):
    def compare(values):
        small = np.full((1, 1, 1), aggregated)
        complete = small + error(values[0])
        return Comparison(parameter, np.array(values), np.arange(1), complete, small, ("n",), {})

    return compare


@pytest.mark.parametrize(
    ("error", "limit"),
    [
        (lambda k: 0.9**k, 44),
        (lambda k: 0.0, 1),
        (lambda k: 0.0 if k == 2 else 0.9**k, 44),  # a dip by chance
        (lambda k: 0.9**k * (k % 2 == 1), 44),  # every power of two passes
        (lambda k: np.nan if k < 20 else 0.0, 20),
        (lambda k: 0.5, None),
    ],
)
def test_the_search_for_k(error, limit):
    assert find_trust(with_error("k", error), "k", 0.01, 1024).limit == limit


def test_the_search_for_eps_errs_on_the_safe_side():
    limit = find_trust(with_error("eps", lambda eps: 3 * eps), "eps", 0.01, 1024).limit
    assert 0.88 * 0.01 / 3 < limit <= 0.01 / 3


def test_the_search_stops_if_the_aggregated_run_breaks_down():
    trust = find_trust(with_error("k", lambda k: 0.0, np.nan), "k", 0.01, 1024)
    assert (trust.limit, trust.aggregate_failed, len(trust.comparison.values)) == (None, True, 3)


def relative_error(k):
    run = lambda steps: np.array(
        [
            SUMS @ np.linalg.matrix_power(SLOW @ np.linalg.matrix_power(FAST, steps), t).sum(1)
            for t in range(21)
        ]
    )
    return (np.abs(run(k) - run(200)) / run(200).max(axis=0)).max()


@pytest.mark.slow
def test_a_matrix_model(command):
    told = command.json("aggregate --model two-patch-leslie --tolerance 0.001 --out tried.nc")
    assert told["totals"] == ["n11 + n12", "n21 + n22"]
    assert told["fast_equilibrium"]["n11"] == pytest.approx(2 * 4 / 11)
    assert pytest.approx(0.7) in [one["margin"] for one in told["conditions"]]
    limit = max(k for k in range(1, 40) if relative_error(k) > 1e-3) + 1
    assert told["trust"]["limit"] == limit <= told["trust"]["guaranteed"]
    assert list(la.load("tried.nc").k) == told["trust"]["tried"]


@pytest.mark.slow
def test_a_lattice(command):
    text = command.text("aggregate --size 6 --generations 5")
    assert "exp(-a*parasitoids/A**2)" in text and "one uniform start, trust it for k >= " in text
    assert "Your k = 1 is outside" in text
    second = np.sort(np.abs(np.linalg.eigvalsh(la.Lattice(6).transfer.toarray())))[-2]
    assert f"takes k = {np.ceil(np.log(0.01) / np.log(second)):.0f} to fade" in text
    latex = command.text("aggregate --size 6 --latex --totals N,P")
    assert latex.startswith("\\begin{aligned}") and "P(t+1)" in latex


@pytest.mark.slow
def test_a_kind_without_a_formula_gets_the_rest(command):
    told = command.json("aggregate --model juvenile-adult --duration 3 --tolerance 0.05")
    assert told["equations"] is None and "no formula" in told["no_equations"]
    assert told["trust"]["parameter"] == "eps" and told["trust"]["limit"] > 0
    assert "no formula" in command.error("aggregate --model juvenile-adult --latex")


def test_bad_options(command):
    assert "Repeat --set" in command.error("aggregate --set a=0.1,c=0.3")
    assert "relative error" in command.error("aggregate --model beetle --tolerance 5")
    assert "a name for each" in command.error("aggregate --model beetle --totals N")
    assert "alone" in command.error("aggregate --model beetle --latex --plot error.png")
