import gzip
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio
import xarray

import lattice_agg as la

HEADER = "ncols 3\nnrows 2\nxllcorner 100\nyllcorner 200\ncellsize 10\nNODATA_value -1.7e+308\n"
GRID = HEADER + "0.1 -1.7e+308 1234567.891\n4 5 6\n"
VALUES = np.array([[0.1, np.nan, 1234567.891], [4, 5, 6]])


def write(name, text, encoding="utf-8"):
    Path(name).write_text(text, encoding)
    return name


@pytest.mark.parametrize(
    ("name", "text", "encoding"),
    [
        ("a.asc", GRID, "utf-8"),
        ("a.asc", GRID.upper().replace("\n", " \r\n"), "utf-16"),
        ("a.txt", GRID.replace(".", ","), "utf-8-sig"),
        ("a.asc", GRID.replace("-1.7e+308", "nan"), "utf-8"),
        ("a.csv", "0.1,,1234567.891\n4,5,6\n", "utf-8"),
        ("a.csv", ",V1,V2,V3\n1,0.1,NA,1234567.891\n2,4,5,6\n", "utf-8"),
    ],
)
def test_grids_are_read_in_float64(name, text, encoding):
    np.testing.assert_array_equal(la.read_landscape(write(name, text, encoding)).values, VALUES)


def test_a_geotiff_keeps_its_place_in_the_results(command):
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 100, 0, -10, 220)}
    with rasterio.open("a.tif", "w", "GTiff", 3, 2, 1, dtype="float64", nodata=-1, **place) as file:
        file.write(np.nan_to_num(VALUES, nan=-1), 1)
    command.text(
        "simulate --landscape a.tif --set lam=@a.tif --scale 1,1 --generations 1 --out run.nc"
    )
    saved = la.load("run.nc")
    assert (saved["x"].values.tolist(), saved["y"].values.tolist()) == ([105, 115, 125], [215, 205])
    assert rasterio.CRS.from_wkt(saved["spatial_ref"].attrs["crs_wkt"]).to_epsg() == 32633
    np.testing.assert_array_equal(saved["parameter_lam"], VALUES)


def test_the_landscape_command_tells_what_was_read(command):
    np.save("a.npy", [[1, 2, np.nan, 4]])
    found = command.json("landscape a.npy --plot map.png")
    assert [found[key] for key in ("shape", "valid_cells", "sum", "components")] == [
        [1, 4],
        3,
        7,
        2,
    ]
    assert found["mixing_times"] == pytest.approx([-1 / np.log(0.75), 0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GRID.replace("4 5", "4 x"), "line 8: 'x'"),
        (GRID + "7\n", "7 values, but its header promises 2 x 3"),
        (GRID[:-3], "5 values"),
        (GRID.replace("ncols 3", "ncols 3000000000"), "the limit is 25,000,000"),
    ],
)
def test_a_broken_grid_is_refused(text, message):
    with pytest.raises(la.InputError, match=message):
        la.read_landscape(write("a.asc", text))


def test_a_bad_first_cell_is_no_corner_of_labels(table):
    with pytest.raises(la.InputError, match="line 1, column 1: 'inf'"):
        la.read_landscape(table("inf,2,3,7|4,5,6,1|7,8,9,2"))


def test_without_rasterio_one_line_says_how_to_get_it(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "rasterio", None)
    assert "pip install rasterio" in command.error(f"landscape {write('a.asc', GRID)}")


def test_cells_that_are_not_square_bring_a_warning():
    with pytest.warns(UserWarning, match="30 by 20, not square"):
        la.read_landscape(write("a.asc", GRID.replace("cellsize 10", "dx 30\ndy 20"))).lattice()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--set a=@wide.csv", "is 1x4 cells and the lattice 2x3"),
        ("--set a=@hole.csv", "NODATA in 1 cell(s) (the first at row 2, column 3)"),
        ("--set a=@moved.asc", "50 map units off"),
        ("--start full.csv,full.csv", "outside the habitat"),
    ],
)
def test_layers_that_disagree_are_refused(options, message, command):
    (
        write("wide.csv", "3,1,1,1\n"),
        write("hole.csv", "1,NA,1\n1,1,NA\n"),
        write("full.csv", "1,1,1\n1,1,1\n"),
    )
    write("moved.asc", GRID.replace("xllcorner 100", "xllcorner 150"))
    assert message in command.error(f"simulate --landscape {write('a.asc', GRID)} {options}")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("0.0e+00 1.0e+00 3\n1.0e+00 2.0e+00 1\n1 0 3\n2 1 1\n0 0 0\n", {}),
        ("Weight;To;From\n1,5;b;a\n0,5;c;b\n", {}),
        ("from,to,weight\na,b,7\nb,a,3\nb,c,1\nc,b,9\n", {"directed": True}),
        (",a,b,c\na,0,1,0\nb,3,0,1\nc,0,1,0\n", {}),
    ],
)
def test_networks_from_edges_and_matrices(text, options):
    network = la.read_network(write("n.csv", text), **options)
    np.testing.assert_allclose(
        network.transfer.toarray().T, [[0, 1, 0], [0.75, 0, 0.25], [0, 1, 0]]
    )


def test_a_network_from_coordinates_with_a_parameter_and_a_start_per_patch(command):
    write("p.csv", "id,x,y,lam\na,0,0,2\nb,3,4,3\nc,3,14,4\n")
    write("s.csv", "patch,parasitoids,hosts\nc,0,0\na,0,0\nb,0,10\n")
    line = (
        "simulate --network p.csv --distance-scale 5 --set lam=@p.csv --start s.csv --generations 1"
    )
    to_a = np.exp(-1) / (np.exp(-1) + np.exp(-2))
    assert command.json(line)["totals"][1][0] == pytest.approx(10 * (2 * to_a + 4 * (1 - to_a)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1,1\n1,0,1\n1,2,0\n", "could be edges or matrix"),
        ("from,to,weight\na,b,1\nb,a,2\n", "line 3.*--directed"),
    ],
)
def test_a_doubtful_network_is_refused(text, message):
    with pytest.raises(la.InputError, match=message):
        la.read_network(write("n.csv", text))


def geotiff(name, bands, transform=(10, 0, 100, 0, -10, 220), crs="EPSG:32633", **options):
    bands = np.array(bands, options.pop("dtype", "float64"), ndmin=3)
    place = {"crs": crs, "transform": rasterio.Affine(*transform), "dtype": bands.dtype}
    with rasterio.open(name, "w", "GTiff", 3, 2, len(bands), **place, **options) as file:
        file.write(bands)
    return name


@pytest.mark.parametrize("crs", ["EPSG:32633", None])
def test_a_result_on_a_south_up_map_opens_in_gdal_in_its_place(crs, command):
    geotiff("a.tif", VALUES[::-1], (10, 0, 100, 0, 10, 200), crs)
    command.text("landscape a.tif --out map.nc")
    command.text("simulate --landscape a.tif --start a.tif,a.tif --generations 0 --out run.nc")
    for name in ("map.nc:value", "run.nc:final"):
        with rasterio.open(f"NETCDF:{name}") as opened:
            assert tuple(opened.bounds) == (100, 200, 130, 220)
            assert crs is None or opened.crs == crs
            np.testing.assert_array_equal(np.nan_to_num(opened.read(1)), np.nan_to_num(VALUES))
    assert "turned north up" in la.load("run.nc").attrs["settings"]


@pytest.mark.parametrize("code", [-9999, -32768, -3.4028234663852886e38, 65535])
def test_an_undeclared_nodata_is_refused_until_it_is_declared(code):
    geotiff("a.tif", [[1, code, 3], [4, 5, 6]])
    with pytest.raises(la.InputError, match="Give --nodata") as refusal:
        la.read_landscape("a.tif")
    advised = str(refusal.value).split("--nodata ")[1].split(",")[0]
    assert np.nansum(la.read_landscape("a.tif", nodata=advised).values) == 19
    assert la.read_landscape("a.tif", nodata="none").values[0, 1] == code


def test_other_rasters_give_the_same_map():
    grass = "north: 220\nsouth: 200\neast: 130\nwest: 100\nrows: 2\ncols: 3\n"
    Path("a.asc.gz").write_bytes(gzip.compress(GRID.encode()))
    axes = {"x": [105, 115, 125], "y": [205, 215]}
    for name, engine in [("a.nc", "h5netcdf"), ("classic.nc", "scipy")]:
        maps = {"q": (("x", "y"), VALUES[::-1].T), "other": (("x", "y"), np.ones((3, 2)))}
        xarray.Dataset(maps, axes).to_netcdf(name, engine=engine)
    cells = [
        (x, y, VALUES[i, j]) for i, y in enumerate((215, 205)) for j, x in enumerate(axes["x"])
    ]
    for name in [
        write("grass.txt", grass + "0.1 * 1234567.891\n4 5 6\n"),
        write("inf.asc", GRID.replace("-1.7e+308", "-Inf")),
        write("rounded.asc", GRID.replace("-1.7e+308", "-1.7000001e+308", 1)),
        write("a.xyz", "\n".join(" ".join(map(str, cell)) for cell in cells)),
        *("a.asc.gz", "a.nc#q", "classic.nc#q"),
    ]:
        found = la.read_landscape(name)
        np.testing.assert_array_equal(found.values, VALUES, err_msg=name)
        assert found.georeference.y.tolist() == [215, 205]
    with pytest.raises(la.InputError, match="the maps: q, other"):
        la.read_landscape("a.nc")


def test_an_alpha_band_masks():
    bands = [[[1, 2, 3], [4, 5, 6]], [[0, 255, 255], [255] * 3]]
    assert (
        np.nansum(la.read_landscape(geotiff("a.tif", bands, dtype="uint8", alpha="YES")).values)
        == 20
    )


def test_an_old_or_empty_projection_file():
    write("a.prj", "Projection UTM\nZone 31\nDatum WGS84\nUnits METERS\nParameters\n")
    crs = la.read_landscape(write("a.asc", GRID)).georeference.crs
    assert rasterio.CRS.from_wkt(crs).to_epsg() == 32631
    write("a.prj", "")
    assert la.read_landscape("a.asc").georeference.crs == ""


def test_square_degrees_far_north_are_not_square():
    name = geotiff("a.tif", np.full((2, 3), 2), (0.01, 0, 20, 0, -0.01, 60.01), "EPSG:4326")
    with pytest.warns(UserWarning, match="0.556 by 1.112 km"):
        la.read_landscape(name).lattice()


def test_land_cover_gives_the_habitat_and_a_parameter_per_class(command, table):
    line = (
        f"simulate --landscape {table('2,1,3|3,2,2')} --generations 0 --scale 1,1 --habitat-classes"
    )
    command.text(f"{line} 2,3 --set lam=@t.csv:2=5,3=7 --out run.nc")
    np.testing.assert_array_equal(la.load("run.nc")["parameter_lam"], [[5, np.nan, 7], [7, 5, 5]])
    assert "Class 3 of t.csv" in command.error(f"{line} 2,3 --set lam=@t.csv:2=5")
    assert "no class 4. It has: 1, 2, 3" in command.error(f"{line} 4")


@pytest.mark.parametrize(
    "option", ["--directed", "--distance-scale 3", "--layout edges", "--sheet a", "--decimal comma"]
)
def test_an_option_without_effect_is_refused(option, command):
    assert option.split()[0] in command.error(f"landscape {write('a.asc', GRID)} {option}")


def test_a_file_that_unpacks_to_too_much_is_refused():
    Path("a.csv.gz").write_bytes(gzip.compress(b"1,1\n" * 2**22, 1) * 5)
    with pytest.raises(la.InputError, match="once unpacked: the limit for this kind of file is 64"):
        la.read_matrix("a.csv.gz")
