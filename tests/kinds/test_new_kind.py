"""A kind of system that the package does not know, and the verbs at work on it."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest

import lattice_agg as la

# The example of docs/architecture.md: a share 2^-k of any difference between two banks remains.
SOURCE = re.search(
    r"## Adding a kind.*?```python\n(.*?)```",
    (Path(__file__).parents[2] / "docs" / "architecture.md").read_text(),
    re.DOTALL,
)[1]


@pytest.fixture(scope="module")
def river():
    namespace = {"__name__": "river"}
    exec(SOURCE, namespace)
    return namespace["River"](r=1.5, k=2)


def by_hand(state, r, k):
    mixed = state.mean() + (state - state.mean()) / 2**k
    return mixed * np.exp(r * (1 - mixed))


def test_it_is_simulated_saved_and_drawn(river, tmp_path):
    run = la.simulate(river, [0.2, 1.4], 2)
    np.testing.assert_allclose(run.final, by_hand(by_hand(np.array([0.2, 1.4]), 1.5, 2), 1.5, 2))
    run.save(tmp_path / "run.nc")
    with pytest.raises(la.StorageError, match=r"r was 1.5 and is now 2"):
        la.simulate(la.with_parameters(river, r=2), [0.2, 1.4], 2).save(tmp_path / "run.nc")
    assert la.plot.draw(tmp_path / "run.nc").axes[0].has_data()


def test_it_is_aggregated_and_compared(river):
    assert la.simulate(la.aggregate(river), [0.2, 1.4], 1).final == pytest.approx(1.6 * np.exp(0.3))
    first, second = la.compare(river, [0.2, 1.4], 1, k=[6, 7]).error
    assert first / second == pytest.approx(4, rel=0.01)  # the error is quadratic in the difference


@pytest.mark.slow
def test_it_is_analysed_and_fitted(river):
    point = la.stability(river).equilibria[0]
    np.testing.assert_allclose(point.state, 1)
    np.testing.assert_allclose(point.eigenvalues, [-0.5, -0.5 / 4])
    (flip,) = la.bifurcation(la.aggregate(river), "r", (1, 2.4)).points
    assert (flip.kind, flip.parameter) == ("flip", pytest.approx(2))
    observed = la.simulate(la.with_parameters(river, r=1.2), [0.2, 1.4], 8).snapshots
    assert la.fit(river, observed, "r", guesses=2).parameters["r"] == pytest.approx(1.2)


def test_the_commands_take_it(command):
    Path("river.py").write_text(f"{SOURCE}\nriver = River(r=1.5, k=2)\n")
    model = "--model river.py:river --set r=1"
    total = command.json(f"simulate {model} --k 3 --start 0.2,1.4 --generations 1")["totals"][1]
    assert total == pytest.approx([by_hand(np.array([0.2, 1.4]), 1, 3).sum()])
    assert command.json(f"stability {model} --aggregated")["equilibria"][0]["stable"]
    assert np.all(np.diff(command.json(f"compare {model} --start 0.2,1.4 --k 1,2,3")["error"]) < 0)


@pytest.mark.medium
def test_nothing_tests_for_the_class_of_a_kind():
    package = Path(la.__file__).parent
    trees = {path: ast.parse(path.read_text()) for path in package.rglob("*.py")}
    kinds = {"SpatialSystem", "Aggregated"} | {
        node.name
        for path, tree in trees.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.ClassDef) and "kinds" in path.parts and node.bases
    }
    for path, tree in trees.items():
        for node in ast.walk(tree):
            is_call = isinstance(node, ast.Call) and ast.unparse(node.func) == "isinstance"
            if is_call or isinstance(node, ast.MatchClass):
                tested = re.findall(r"\w+", ast.unparse(node.args[1] if is_call else node.cls))
                assert not (kinds - {"Linear"}) & set(tested), f"{path}:{node.lineno}"
