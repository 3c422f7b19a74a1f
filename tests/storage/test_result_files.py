import json
import shutil
import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
import xxhash

import lattice_agg as la
from lattice_agg.plot.drawing import FIGURES

# Written by the release that brought each kind, and never to be regenerated: they stand for
# users' stored work.
STORED = Path(__file__).with_name("version_1")
THRESHOLD = "threshold --size 12 --members 6 --k 1:3 --generations 40 --ramp --max-k 2"
SIMULATION = "simulate --size 3x4 --start uniform --generations 4 --variance --snapshots 2"


def test_a_stored_threshold_opens_whole_and_can_be_extended(command):
    shutil.copy(STORED / "threshold.nc", "old.nc")
    old = la.load("old.nc")
    command.text(f"{THRESHOLD} --out new.nc")
    xarray.testing.assert_equal(
        old[["outcome", "decided_at", "persistent"]],
        la.load("new.nc")[["outcome", "decided_at", "persistent"]],
    )
    command.text("plot old.nc")
    assert (
        command.json(f"{THRESHOLD.replace('members 6', 'members 9')} --out old.nc")["curve"][0][
            "members"
        ]
        == 9
    )


def test_a_stored_simulation_opens_whole_and_can_be_extended(command):
    shutil.copy(STORED / "simulation.nc", "old.nc")
    for name in ("old.nc", "new.nc"):
        command.text(f"{SIMULATION.replace('generations 4', 'generations 6')} --out {name}")
    xarray.testing.assert_allclose(la.load("old.nc"), la.load("new.nc"), rtol=1e-11)


def test_fingerprints_stay_those_of_stored_files():
    # With any other recipe, saved work on a habitat map would be refused as different.
    lattice = la.Lattice(2, habitat=[[1, 0], [1, 1]])
    expected = xxhash.xxh3_64(b"(2, 2)" + struct.pack("<4d", 1, 0, 1, 1)).hexdigest()
    assert lattice.settings()["habitat"] == expected


def test_plain_xarray_reads_the_settings():
    with xarray.open_dataset(STORED / "threshold.nc") as plain:
        assert plain.attrs["format_version"] == 1
        assert json.loads(plain.attrs["settings"])["parameters"] == {"lam": 2, "a": 0.2, "c": 0.4}


def test_a_newer_version_is_refused_by_name(tmp_path):
    with h5py.File(path := shutil.copy(STORED / "threshold.nc", tmp_path), "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(la.StorageError, match=r"format version 2.*Upgrade"):
        la.load(path)


def test_a_flipped_bit_or_a_cut_is_noticed(tmp_path):
    whole = (STORED / "simulation.nc").read_bytes()
    place = whole.index(np.asarray(la.load(STORED / "simulation.nc")["variance"][2]).tobytes())
    for damaged in (
        whole[: len(whole) // 2],
        whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :],
    ):
        (tmp_path / "damaged.nc").write_bytes(damaged)
        with pytest.raises(la.StorageError, match="damaged"):
            la.load(tmp_path / "damaged.nc")


@pytest.mark.parametrize("path", sorted(STORED.glob("*.nc")), ids=lambda path: path.stem)
def test_a_stored_file_opens_whole_and_plots(path):
    loaded = la.load(path)
    with h5py.File(path) as raw:
        stored = {name: raw[name][()] for name in raw if "_Netcdf4Dimid" not in raw[name].attrs}
        stored |= {name: raw[name][()] for name in loaded.variables}
    assert set(stored) == set(loaded.variables)
    for name, values in stored.items():
        if np.asarray(values).dtype.kind in "fiu":
            np.testing.assert_array_equal(loaded[name], values)
    assert any(axes.has_data() for axes in la.plot.draw(path).axes)


def test_a_file_of_every_kind_is_stored():
    assert {la.load(path).attrs["kind"] for path in STORED.glob("*.nc")} == set(FIGURES)
