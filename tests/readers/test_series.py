import numpy as np
import openpyxl
import pytest

import lattice_agg as la

SPECIES = ("hosts", "parasitoids")
GAPPED = [[20, 2], [30, 3], [np.nan, np.nan], [50, 5]]


@pytest.mark.parametrize(
    "text",
    [
        "yr,Parasitoid,HOST|1981,5,50|1978,2,20|1979,3,30",
        ",hosts,parasitoids|1978,20,2|1979,30,3|1981,50,5",
        "Winter,n_hosts,n_parasitoids|1998/99,20,2|1999/00,30,3|2001/02,50,5",
        "date,hosts,parasitoids|1979-01-02,20,2|1979-12-28,30,3|1982-01-05 10:30,50,5",
        "when,hosts,parasitoids|01/06/2020,20,2|15/06/2020,30,3|13/07/2020,50,5",
        "day,hosts,parasitoids|7,20,2|21,30,3|49,50,5",
        "hosts,parasitoids|20,2|30,3|,|50,5",
        "year,parasitoids,hosts|,per tree,per tree|1978,2,20|1979,3,30|1981,5,50",
        "year,parasitoids,hosts|AD,wasps,moths|1978,2,20|1979,3,30|1981,5,50",
        "year,hosts,parasitoids|,-,-|1978,20,2|1979,30,3|1981,50,5",
        "time,season,date,hosts,parasitoids|9:30,wet,1978-06-01,20,2|9:00,wet,1979-06-01,30,3|"
        "8:00,dry,1981-06-01,50,5",
        "# t parasitoids hosts|0 2 20|1 3 30|3 5 50",
        "1978,20,2|1979,30,3|1981,50,5",
        "taxon,gen,n|parasitoid,0,2|host,0,20|fly,0,9|host,1,30|parasitoid,1,3|"
        "host,3,50|parasitoid,3,5",
        "species,1978,1979,1981|parasitoids,2,3,5|hosts,20,30,50",
    ],
)
def test_each_layout_gives_the_same_series(text, table):
    np.testing.assert_array_equal(la.read_series(table(text), species=SPECIES), GAPPED)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,wasps,moths|1978,2,20|1979,3,30", "Say with --columns"),
        (
            "date,hosts,parasitoids|01/02/2020,1,1|01/03/2020,1,1|02/03/2020,1,1",
            "day could come|no whole",
        ),
        (",hosts,parasitoids|3,1,1|4,1,1|7,1,1", "--time 1 or --time none"),
        (
            "site,year,hosts,parasitoids|A,1978,1,1|B,1978,1,1",
            "1978 occurs on lines 2 and 3.*--site",
        ),
        ("site,year,hosts,parasitoids|A,1978,1,1|B,1979,1,1", "several sites"),
        ("year,species,eggs,adults|1,hosts,1,1|1,parasitoids,1,1", "eggs or adults could hold"),
    ],
)
def test_what_the_file_leaves_open_is_asked(text, message, table):
    with pytest.raises(la.InputError, match=message):
        la.read_series(table(text), species=SPECIES)


@pytest.mark.parametrize(
    "text",
    [
        "site,year,host|B,1991,3|A,1992,2|A,1991,1|B,1992,4",
        "patch,X1992,X1991|B,4,3|A,2,1",
        "year,site,species,count|1991,B,hosts,3|1992,A,hosts,2|1991,A,hosts,1|1992,B,hosts,4",
    ],
)
def test_sites_are_joined_to_patches(text, table):
    network = la.Network(np.ones((2, 2)), names=["A", "B"])
    found = la.read_series(table(text), species=["hosts"], network=network)
    assert found.tolist() == [[[1, 3]], [[2, 4]]]
    assert la.read_series("t.csv", species=["hosts"], site="B").tolist() == [[3], [4]]


def test_counts_near_2000_are_not_taken_for_years(table):
    rows = [[2000 + n, n] for n in range(5)]
    table("|".join(["hosts,parasitoids", *(f"{n},{p}" for n, p in rows)]))
    assert la.read_series("t.csv", species=SPECIES).tolist() == rows


def test_a_workbook_asks_for_its_sheet_and_for_the_values_of_formulas():
    book = openpyxl.Workbook()
    book.active.append(["=1+1", 2])
    book.create_sheet("Counts").append(["hosts", "parasitoids"])
    for row in GAPPED:
        book["Counts"].append([None if np.isnan(value) else value for value in row])
    book.save("b.xlsx")
    for found in (la.read_series("b.xlsx", sheet="counts"), la.read_series("b.xlsx#2")):
        np.testing.assert_array_equal(found, GAPPED)
    for name, message in [("b.xlsx", "sheets: Sheet, Counts"), ("b.xlsx#1", "row 1: a formula")]:
        with pytest.raises(la.InputError, match=message):
            la.read_series(name)


def test_a_code_page_is_assumed_aloud_or_given(table):
    table(",икра,малёк|икра,0,5|малёк,0.3,0.2", encoding="cp1251")
    assert la.read_matrix("t.csv", encoding="cp1251")[1] == ["икра", "малёк"]
    with pytest.warns(UserWarning, match="cp1252 is assumed"):
        la.read_matrix("t.csv")


@pytest.mark.parametrize(
    ("names", "births"), [("0,1", "1"), ("0,1", "0"), ("Seed: new,b", "Seed: new:b")]
)
def test_births_are_found_by_position_or_by_any_name(names, births, command, table):
    first, second = names.split(",")
    table(f"age,{names}|{first},0,5|{second},0.3,0.2")
    assert "R0 1.875" in command.text(["matrix", "t.csv", "--fertility", births])
