import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lattice_agg as la

CLEAN = "generation,hôtes,wasps\n0,10.5,3\n1,NA,4.25\n2,1200,0.125\n"
COUNTS = [[10.5, 3], [np.nan, 4.25], [1200, 0.125]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED_AS = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "semicolons": EUROPEAN.encode(),
    "thousands": EUROPEAN.replace("1200", "1.200").encode(),
    "declared": ("sep=;\n" + EUROPEAN).encode(),
    "aligned": CLEAN.replace(",", "   ").encode(),
    "quoted": "\n".join('"' + line.replace(",", '","') + '"' for line in CLEAN.split()).encode(),
    "title and note": ("Cage counts, 2019\n\n" + CLEAN + "\nSource: our cages\n").encode(),
    "padded title": ("Cage counts,,\n,,\n" + CLEAN).encode(),
    "empty rows": CLEAN.replace("\n1", "\n\n,,\n1").encode(),
    "empty column": CLEAN.replace("\n", ",\n").encode(),
    "upper case": CLEAN.upper().encode(),
    "blank for NA": CLEAN.replace("NA", "").encode(),
    "out of order": "generation,hôtes,wasps\n2,1200,0.125\n0,10.5,3\n1,,4.25\n".encode(),
    "R": '"generation" "hôtes" "wasps"\n"1" 0 10.5 3\n"2" 1 NA 4.25\n"3" 2 1200 0.125\n'.encode(),
}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (path := tmp_path / "table.csv").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return path

    return save


@pytest.mark.parametrize("form", SAVED_AS)
def test_every_way_of_saving_gives_the_clean_result(form, saved):
    np.testing.assert_array_equal(la.read_series(saved(SAVED_AS[form]), ["Hôtes", "wasps"]), COUNTS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('a,b\n1,"1,234"\n2,5\n', "line 2.*decimal or a thousands mark"),
        ("a;b\n1;1,5\n2;2.5\n", "mixes decimal marks"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "line 3: there are 3 cells"),
        ("a,b\n1,2x\n3,4\n5,6\n", "line 2, column 2: '2x' is not a number"),
        ("a,b\n1,2\n3,-9999\n", "line 3: a count is negative"),
        ("site,a,b\nx,1,2\nTotal,1,2\n", "line 3: the row 'Total'"),
        ("year,a,b\n1,1,2\n1,3,4\n", "year 1 occurs on lines 2 and 3"),
        ("a,c\n1,2\n", "no column 'b'. It has: a, c"),
        ("", "holds no table"),
        (b"PK\x03\x04", "Save the table as CSV"),
    ],
)
def test_a_doubtful_file_is_refused_by_cause_and_line(content, message, saved):
    with pytest.raises(la.InputError, match=message):
        la.read_series(saved(content), ["a", "b"])


def test_the_decimal_mark_can_be_given(saved):
    path = saved('a,b\n1,"1,234"\n2,5\n')
    assert [la.read_series(path, ["b"], decimal=mark)[0, 0] for mark in ("point", "comma")] == [
        1234,
        1.234,
    ]


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("0,2\n0.5,0.25\n", None),
        ("egg,hen\n0,2\n0.5,0.25\n", ["egg", "hen"]),
        ("egg,0,2\nhen,0.5,0.25\n", ["egg", "hen"]),
        ('"","egg","hen"\n"egg",0,2\n"hen",0.5,0.25\n', ["egg", "hen"]),
        ("stage,Hen,Egg\negg,2,0\nhen,0.25,0.5\n", ["egg", "hen"]),
        (",0,1\n0,0,2\n1,0.5,0.25\n", ["0", "1"]),
    ],
)
def test_a_matrix_with_or_without_names(content, names, saved):
    values, found = la.read_matrix(saved(content))
    assert values.tolist() == [[0, 2], [0.5, 0.25]] and found == names


@given(
    seed=st.integers(0, 9999),
    size=st.integers(2, 6),
    dialect=st.sampled_from([",.", ";,", "\t.", "\t,", " ."]),
)
def test_any_matrix_survives_any_dialect(tmp_path_factory, seed, size, dialect):
    matrix = 10 ** np.random.default_rng(seed).uniform(-8, 8, (size, size))
    path = tmp_path_factory.mktemp("dialect") / "m.txt"
    path.write_text(
        "\n".join(
            dialect[0].join(repr(x).replace(".", dialect[1]) for x in row)
            for row in matrix.tolist()
        )
    )
    np.testing.assert_array_equal(la.read_matrix(path)[0], matrix)


def test_a_gap_in_the_corner_of_a_matrix_is_not_taken_for_a_header(saved):
    with pytest.raises(la.InputError, match="line 1, column 1"):
        la.read_matrix(saved(",0.8,3\n0.3,0.2,0\n0,0.4,0.7\n"))


def test_a_huge_table_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(2**27)
    with pytest.raises(la.InputError, match="the limit for this kind of file is 64 MiB"):
        la.read_matrix(tmp_path / "huge.csv")
