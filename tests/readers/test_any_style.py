"""Known values, written in random styles, come back the same or are refused."""

import gzip
import random
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import lattice_agg as la

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NAMES = [["A", "B", "C", "D"], ["P1", "P10", "P2", "P3"], ["007", "20", "2E1", "7"], list("0123")]


def saved(rng, header, rows, row_names=True):
    """As R, pandas, Excel or a person might."""
    if header and row_names and rng.random() < 0.3:
        first = rng.choice([0, 1])
        header, rows = ["", *header], [[str(n), *row] for n, row in enumerate(rows, first)]
    lines = [header] * bool(header) + rows
    if rng.random() < 0.15:
        book = openpyxl.Workbook()
        for line in [["Field notes"], []] * rng.randrange(2) + lines:
            book.active.append([None if cell != cell else cell for cell in line])
        book.save("t.xlsx")
        return "t.xlsx"
    delimiter, point = rng.choice([",.", ";,", ";.", "\t.", "\t,", " ."])
    missing, quote = rng.choice(["NA", "nan", "" if delimiter != " " else "-"]), rng.randrange(2)

    def written(cell):
        if isinstance(cell, str):
            return f'"{cell}"' if quote or " " in cell or (not cell and delimiter == " ") else cell
        return missing if cell != cell else repr(cell).replace(".", point)

    text = [delimiter.join(map(written, line)) for line in lines]
    text = rng.choice([[], ["Field notes", ""], ["# checked twice"]]) + text
    content = (
        rng.choice(["\n", "\r\n"]).join(text).encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
    )
    Path("t.csv").write_bytes(gzip.compress(content) if rng.random() < 0.2 else content)
    return "t.csv"


def numbers(rng, *shape):
    values = np.random.default_rng(rng.randrange(10**6)).uniform(1, 90, shape)
    return values.round(rng.choice([0, 2, 9]))


def series(rng):
    values = numbers(rng, 6, 2)
    values[rng.randrange(1, 5)] = np.nan
    clock, stamp = rng.choice(
        [
            ("Year", lambda t: 1997 + t),
            ("gen", lambda t: t),
            ("season", lambda t: f"{1997 + t}/{(98 + t) % 100:02}"),
            ("Date", lambda t: f"{1997 + t}-06-{rng.randrange(10, 28)}"),
            ("sampled", lambda t: f"{rng.randrange(13, 28)}.06.{1997 + t}"),
        ]
    )
    names = rng.choice(
        [["hosts", "parasitoids"], ["Host", "Parasitoid"], ["n_hosts", "n_parasitoids"]]
    )
    seen = [
        (stamp(t), row)
        for t, row in enumerate(values.tolist())
        if row[0] == row[0] or rng.randrange(2)
    ]
    header, rows = [clock, *names], [[time, *row] for time, row in seen]
    if rng.randrange(2):
        header = [clock, "species", "count"]
        rows = [[time, name, row[i]] for time, row in seen for i, name in enumerate(names)]
    order = rng.sample(range(3), 3)
    rows = [[row[c] for c in order] for row in rng.sample(rows, len(rows))]
    path = saved(rng, [header[c] for c in order], rows)
    return values, lambda: la.read_series(path, species=["hosts", "parasitoids"])


def matrix(rng):
    values, names, style = numbers(rng, 4, 4), rng.choice(NAMES), rng.randrange(3)
    names = NAMES[0] if style == 1 else names  # numbers down the side alone would be in doubt
    order = rng.sample(range(4), 4) if style == 2 else range(4)
    rows = [
        [name] * bool(style) + row
        for name, row in zip(names, values[:, order].tolist(), strict=True)
    ]
    header = [rng.choice(["", "stage"]), *(names[c] for c in order)] if style == 2 else None
    path = saved(rng, header, rows, row_names=False)
    return values, lambda: la.read_matrix(path)[0]


def network(rng):
    names, weights = rng.choice(NAMES), numbers(rng, 4, 4) * (1 - np.eye(4))
    header = rng.choice(
        [["from", "to", "weight"], ["Source", "Sink", "flow"], ["origin_id", "dest_id", "w"]]
    )
    rows = [[names[i], names[j], float(weights[i, j])] for i, j in np.argwhere(weights)]
    order = rng.sample(range(3), 3)
    rows = [[row[c] for c in order] for row in rng.sample(rows, len(rows))]
    path = saved(rng, [header[c] for c in order], rows)

    def read():
        found = la.read_network(path, directed=True)
        places = [found.names.index(name) for name in names]
        return found.transfer.toarray().T[np.ix_(places, places)]

    return weights / weights.sum(axis=1, keepdims=True), read


def grid(rng):
    values = numbers(rng, 4, 5)
    values[2, 1] = np.nan
    header, side = rng.choice(
        [
            (None, None),
            ([f"V{n}" for n in range(1, 6)], None),
            (["row", *(f"c{n}" for n in range(5))], range(1, 5)),
            (["", *range(5)], range(4)),
            ([rng.choice(["", "y"]), *range(5000, 5500, 100)], range(4300, 3900, -100)),
        ]
    )
    rows = [[*([side[i]] if side else []), *row] for i, row in enumerate(values.tolist())]
    path = saved(rng, header, rows, side is None)
    return values, lambda: la.read_landscape(path).values


@pytest.mark.parametrize("kind", [series, matrix, network, grid])
def test_the_values_are_right_or_refused_and_mostly_right(kind):
    refusals = []
    for seed in range(120):
        expected, read = kind(random.Random(seed))
        try:
            np.testing.assert_allclose(read(), expected, rtol=1e-12, err_msg=f"seed {seed}")
        except la.InputError as error:
            refusals.append((seed, str(error)))
    assert len(refusals) <= 6, refusals
