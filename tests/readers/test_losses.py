"""Networks in which emigrants die, from files."""

import numpy as np
import pytest

import lattice_agg as la

SHARES = np.array([[0.1, 0.3, 0], [0, 0.2, 0.4], [0, 0, 0]])
MATRIX = ",A,B,C|A,0.1,0.3,0|B,0,0.2,0.4|C,0,0,0"
FLIPPED = "to\\from,A,B,C|A,0.1,0,0|B,0.3,0.2,0|C,0,0.4,0"
EDGES = "from,to,weight|A,A,0.1|A,B,0.3|B,B,0.2|B,C,0.4"


@pytest.mark.parametrize("text", [MATRIX, FLIPPED, EDGES])
def test_rows_are_kept_only_if_asked(table, text):
    path, directed = table(text), text == EDGES
    kept = la.read_network(path, directed=directed, losses=True)
    np.testing.assert_allclose(kept.transfer.toarray().T, SHARES)
    with pytest.warns(UserWarning, match="60% .* add --losses"):
        scaled = la.read_network(path, directed=directed)
    expected = [[1 / 4, 3 / 4, 0], [0, 1 / 3, 2 / 3], [0, 0, 1]]
    np.testing.assert_allclose(scaled.transfer.toarray().T, expected)


def test_links_that_run_both_ways(table):
    kept = la.read_network(table("from,to,weight|A,B,0.3|B,C,0.4"), losses=True)
    np.testing.assert_allclose(kept.lost, [0.7, 0.3, 0.6])


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (",A,B|A,10,30|B,5,20", {}, "t.csv: .* patch A sums to 40"),
        (",A,B|A,#DIV/0!,0.3|B,0.5,0.2", {}, "line 2, column 2: '#DIV/0!' is not a number"),
        ("from,to|A,B|B,C", {}, "links with no values"),
        ("from,to,distance|A,B,0.3|B,C,0.2", {"distance_scale": 1}, "read as distances"),
        ("id,x,y|A,0,0|B,300,400", {"distance_scale": 100}, "read as coordinates"),
    ],
)
def test_what_is_no_share_is_refused(table, text, options, cause):
    with pytest.raises(la.InputError, match=cause):
        la.read_network(table(text), losses=True, **options)


@pytest.mark.slow
def test_the_command_lets_them_die_and_says_so(table, command):
    table(MATRIX)
    assert command.json("landscape t.csv --losses")["lost"] == pytest.approx([0.6, 0.4, 1])
    table("def stay(n):|    return n", "m.py")
    np.save("start.npy", [[100.0, 10, 1]])
    line = "simulate --model m.py:stay --network t.csv --losses --start start.npy --generations 2"
    result = command.json(line)
    expected = [([100, 10, 1] @ np.linalg.matrix_power(SHARES, t)).sum() for t in range(3)]
    np.testing.assert_allclose(np.ravel(result["totals"]), expected)
    assert "40% to 100% of emigrants die" in result["read"][0]
    assert "--losses applies only with" in command.error("simulate --network ring:4 --losses")
