"""No compiled code, saved work or result is ever another model's."""

import shutil
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import lattice_agg as la

STORED = Path(__file__).with_name("version_1")
SWAP = np.array([[-1.0, 1], [1, -1]])
CLASSIC = la.Metapopulation(la.models.NicholsonBailey(), la.Lattice(3))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.nc"


@pytest.mark.medium
def test_a_changed_closure_reaches_every_compiled_road():
    rate = [0.1]
    slow = lambda x: rate[0] * x
    ode = la.SlowFastODE(fast=SWAP, slow=slow, state=[1, 1])
    mapped = la.SlowFastMap(fast=np.full((2, 2), 0.5), slow=slow, state=[1, 1])
    lattice = la.Metapopulation(slow, la.Lattice(2), [1])
    small_ode, small_map = la.aggregate(ode), la.aggregate(mapped)
    for rate[0] in (0.1, 0.7):
        for model in (ode, small_ode):
            total = la.simulate(model, duration=1).totals[-1]
            assert total == pytest.approx(2 * np.exp(rate[0]))
        assert small_map([2.0]) == small_ode([2.0]) == pytest.approx(2 * rate[0])
        assert la.simulate(lattice, np.ones((1, 2, 2)), 1).totals[-1] == pytest.approx(4 * rate[0])


@pytest.mark.parametrize(
    "through",
    [
        lambda grow, x: jax.lax.cond(x[0] > 0, grow, jnp.negative, x),
        lambda grow, x: jax.jit(grow)(x),
    ],
)
def test_a_changed_value_reaches_a_helper_whose_trace_jax_remembers(through):
    rate = [2.0]
    grow = lambda x: rate[0] * x
    system = la.Metapopulation(lambda x: through(grow, x), la.Network.ring(1), [1])
    for rate[0] in (2.0, 3.0):
        assert la.simulate(system, [[1.0]], 1).final == rate[0]


@pytest.mark.medium
def test_new_values_renew_all_that_aggregating_derived():
    fast, slow = np.kron(np.eye(2), np.full((2, 2), 0.5)), np.diag([0.5, 0.5, 0, 0])
    reduced = la.aggregate(la.SlowFastMatrix(slow=slow, fast=fast))
    assert la.with_parameters(reduced, slow=slow + np.diag([0, 0, 2, 2])).growth_rate() == 2
    delay = la.SlowFastDelay(SWAP, np.diag([-1.0, 1]), {1: np.zeros((2, 2))})
    apart = la.with_parameters(la.aggregate(delay), migration=np.zeros((2, 2)))
    assert apart.names == ("x1", "x2") and apart.growth_rate() == pytest.approx(1)
    binding = lambda x, size=1.0: (x[0] - x[1]) * jnp.array([-size, 1])
    reduced = la.aggregate(la.SlowFastODE(fast=binding, slow=np.diag([-1.0, 0]), state=[1, 1]))
    assert la.with_parameters(reduced, size=3)([4.0]) == pytest.approx(-1)


def small_systems(value):
    rates = lambda age: [0.1, 0.1 * value if age > 4 else 0.1]
    chain = [[1 - value / 4, value / 4], [0.5, 0.5]]
    return [
        la.SlowFastODE(fast=value * SWAP, slow=np.diag([0.5, -1]), state=[1, 1]),
        la.SlowFastAge(lambda age: SWAP, rates, lambda age: 0.2, max_age=5),
        la.SlowFastMatrix(
            slow=[np.eye(2), 2 * np.eye(2)], fast=np.full((2, 2), 0.5), transition=chain
        ),
    ]


@pytest.mark.medium
@pytest.mark.parametrize("index", range(3))
def test_save_replaces_only_the_same_models_result(index, path):
    for _ in range(2):
        la.simulate(small_systems(1)[index]).save(path)
    with pytest.raises(la.StorageError, match="the model's code or its values"):
        la.simulate(small_systems(2)[index]).save(path)


def test_catalogue_models_that_differ_only_by_a_word_are_told_apart(path):
    system = lambda name: la.Metapopulation(la.models.AgeClasses(name), la.Lattice(2))
    la.simulate(system("ricker"), np.ones((3, 2, 2)), 2, out=path)
    with pytest.raises(la.StorageError, match="the model's code"):
        la.simulate(system("hassell"), np.ones((3, 2, 2)), 4, out=path)


def test_a_start_function_is_known_by_all_the_members_in_the_file(path):
    def outbreaks(chance):
        return lambda rng: (30 if rng.random() < chance else 1) * rng.uniform(1, 9, (2, 3, 3))

    run = lambda members, chance: la.estimate_threshold(
        CLASSIC, members, start=outbreaks(chance), k=1, generations=5, out=path
    )
    run(60, 0.01), run(2, 0.01), run(70, 0.01), run(2, 0.01)
    with pytest.raises(la.StorageError, match="the start function draws other states"):
        run(2, 0.05)


def test_a_sweep_runs_each_case_as_it_was_built_and_keeps_to_one_model(path):
    shared = {}

    def build(factor, power=1):
        shared["factor"] = factor
        return la.Metapopulation(lambda x: shared["factor"] * x**power, la.Lattice(1), [1])

    options = {"start": np.ones((1, 1, 1)), "k": 1, "generations": 200, "out": path}
    sweep = la.sweep_threshold(build, {"factor": [0.1, 1]}, **options)
    assert [result.curve[0].persistent for result in sweep.results.values()] == [0, 1]
    la.sweep_threshold(build, {"factor": [3]}, **options)
    with pytest.raises(la.StorageError, match="the model's code"):
        la.sweep_threshold(lambda factor: build(factor, 2), {"factor": [5]}, **options)


def test_results_own_their_arrays():
    starts, times, values = np.ones((2, 2, 3, 3)), np.array([1.0, 2]), np.array([1.0, 2])
    capacity = np.array([1.0, 6, 8])
    model = la.models.AgeClasses(f=capacity)
    found = la.estimate_threshold(CLASSIC, start=starts, k=1, generations=2)
    unmoved = la.simulate(CLASSIC, starts, 0)
    run = la.simulate(la.models.build("juvenile-adult"), times=times)
    orbits = la.analysis.orbit_diagram(CLASSIC.local, "lam", values, [1, 1], transient=0, keep=1)
    for array in (starts, times, values, capacity):
        array *= 0
    for owned in (found.witness.start, unmoved.final, run.times, orbits.values, model.f):
        assert owned.all()


def test_a_witness_is_not_replayed_with_another_model():
    rate = [1.0]
    system = la.Metapopulation(lambda x: rate[0] * x, la.Lattice(1), [1])
    found = la.estimate_threshold(system, start=np.ones((1, 1, 1)), k=1, generations=2)
    rate[0] = 2.0
    with pytest.raises(la.InputError, match="The model has changed"):
        found.replay()


@pytest.mark.medium
def test_stored_identities_hold_in_any_process():
    # With another recipe for the first, users' saved work would be refused as another model's.
    assert CLASSIC.describe()["identity"] == "catalogue 8c02d040c76c037b"
    code = (
        "import jax, lattice_agg as la; local = lambda x: jax.nn.softplus(x) / (1 + x.sum());"
        "identity = la.Metapopulation(local, la.Lattice(2), [1]).identity()"
    )
    exec(code, here := {})
    other = subprocess.check_output([sys.executable, "-c", f"{code}; print(identity)"], text=True)
    assert other.strip() == here["identity"]


OWN = "threshold --model own.py:ricker --size 3 --members 2 --k 1 --generations 5"
AGES = "simulate --model age-ricker --size 3 --start uniform --generations 3"


@pytest.mark.parametrize(
    ("name", "line", "missing"),
    [("own_model", OWN, "your own model"), ("age_classes", AGES, "recruitment")],
)
def test_an_old_file_that_does_not_identify_its_model_is_left_alone(name, line, missing, command):
    shutil.copy(STORED / "own_model.py", "own.py")
    old = Path(shutil.copy(STORED / f"{name}.nc", "old.nc")).read_bytes()
    assert missing in command.error(f"{line} --out old.nc")
    assert Path("old.nc").read_bytes() == old
    assert "keeps it" in command.run(f"{line} --out old.nc --overwrite")[2]
    assert Path("old-0.1.0.nc").read_bytes() == old != Path("old.nc").read_bytes()


def test_an_old_file_of_a_start_function_is_left_alone(path):
    shutil.copy(STORED / "start_function.nc", path)
    start = lambda rng: rng.uniform(1, 9, (2, 3, 3))
    with pytest.raises(la.StorageError, match="which start function"):
        la.estimate_threshold(CLASSIC, 6, start=start, k=1, generations=5, out=path)


@pytest.mark.medium
@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("sweep", "threshold --sweep size=4,5 --members 3 --generations 20 --k 1:3"),
        ("comparison", "compare --size 3 --k 1,4 --generations 4"),
        ("stability", "stability --model logistic-nicholson-bailey --size 3"),
    ],
)
def test_the_command_behind_an_old_catalogue_file_runs_again(name, line, command):
    old = la.load(shutil.copy(STORED / f"{name}.nc", "old.nc"))
    command.text(f"{line} --out old.nc")
    for variable in old.data_vars:
        if old[variable].dtype.kind == "f" and "pattern" not in variable:
            # Rounding decides the order of eigenvalues of equal modulus.
            order = np.sort if "eigenvalue" in variable else np.asarray
            new = la.load("old.nc")[variable]
            np.testing.assert_allclose(order(new), order(old[variable]), 1e-7, 1e-9)
