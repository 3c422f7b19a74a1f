import json

import numpy as np
import pytest

import lattice_agg as la

NEAR = 1 / (1 + np.exp(-2))


@pytest.mark.parametrize(
    ("text", "options", "share"),
    [
        ("from,to,dist_km|A,B,1|A,C,3", {"distance_scale": 1}, NEAR),
        (",A,B,C|A,0,1,3|B,1,0,2|C,3,2,0", {"distance_scale": 1}, NEAR),
        ("from,to,Resistance|A,B,1|A,C,9", {}, 0.9),
        ("A,B,1|A,C,9|B,C,-1", {"values": "resistances"}, 0.9),
        ("sink,source,weight|B,A,9|C,A,1|A,B,5", {"directed": True}, 0.9),
        ("to\\from,A,B,C|A,0,5,5|B,9,0,0|C,1,0,0", {}, 0.9),
        ("Core1,Core2,lcDist,notes|1,2,1,5|1,3,3,9|2,3,1,1|3,3,0,0", {"distance_scale": 1}, NEAR),
        ("site_a,site_b|A,B|A,C", {}, 0.5),
        ('"","V1","V2"|"1",11,12|"2",11,13|"3",12,13|"4",13,12|"5",12,11', {}, 0.5),
        ("site,lon,lat|A,20,60|B,20.02,60|C,20,60.01", {"distance_scale": 1}, 0.5),
        ("id,name,UTM_E,UTM_N|1,a,0,0|2,b,1,0|3,c,0,3", {"distance_scale": 1}, NEAR),
    ],
)
def test_the_share_that_goes_from_the_first_patch_to_the_second(text, options, share, table):
    network = la.read_network(table(text), **options)
    assert network.cells == 3 and network.transfer[1, 0] == pytest.approx(share, abs=1e-7)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("from,to,cost|A,B,1", {}, "holds distances. Give --distance-scale"),
        (",A,B,C|A,0,1,3|B,1,0,2|C,3,2,0", {}, "may hold distances"),
        ("from,to,weight|A,B,1", {"distance_scale": 1}, "no effect"),
        (",A,B|A,0,1|B,1,0", {"directed": True}, "no effect"),
        ("left,right|A,B|B,C|C,A|C,D", {}, "could be a header or a link"),
        ("from,to,weight|A,B,#DIV/0!|B,C,1|C,D,1", {}, "line 2, column 3"),
        ("plot,Rechts,Hoch|1,400,660|2,410,670|3,420,680|4,430,690|5,440,700", {}, "none of"),
        ("site,x,y|N,0,0|N,1,0|S,0,1", {"distance_scale": 1}, "'N' 2 times"),
    ],
)
def test_what_the_file_leaves_open_is_asked(text, options, message, table):
    with pytest.raises(la.InputError, match=message):
        la.read_network(table(text), **options)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (",A,B|A,0.1,0.1|B,0.5,0.5", {}, "80% of a patch's emigrants are lost"),
        ("id,x,y|A,20,60|B,20.02,60", {"distance_scale": 1}, "look like degrees"),
    ],
)
def test_a_doubtful_reading_is_warned_of(text, options, message, table):
    with pytest.warns(UserWarning, match=message):
        la.read_network(table(text), **options)


@pytest.mark.parametrize("header", ["patch_id", "", "Teich"])
def test_a_parameter_is_joined_by_names_that_stay_text(header, command, table):
    table("from,to|2E1,20|20,007|007,7|7,2E1|7,20", "links.csv")
    line = "simulate --network links.csv --set lam=@t.csv --scale 1,1 --generations 0"
    table(f"{header},lam|20,1|7,2|2E1,3|007,4")
    told = command.json(f"{line} --out run.nc")["read"]
    saved = la.load("run.nc")
    assert saved["parameter_lam"].sel(patch=["20", "7", "2E1", "007"]).values.tolist() == [
        1,
        2,
        3,
        4,
    ]
    assert told == json.loads(saved.attrs["settings"])["read"] and "joined to patches" in told[1]
    for rows, message in [("07,4", "no patch '07'"), ("7,4", "'7' 2 times"), ("", "patch '007'")]:
        table(f"{header},lam|20,1|7,2|2E1,3|{rows}")
        assert message in command.error(line)


def test_a_saved_state_follows_its_patches_into_another_order(command, table):
    table("id,x,y,parasitoid,host|A,0,0,0,1|B,1,0,0,2|C,0,1,0,3")
    table("id,x,y|C,0,1|A,0,0|B,1,0", "other.csv")
    line = "simulate --distance-scale 1 --generations 0 --network"
    command.text(f"{line} t.csv --start t.csv --out first.nc")
    command.text(f"{line} other.csv --start first.nc --out second.nc")
    assert la.load("second.nc")["final"].values.tolist() == [[3, 1, 2], [0, 0, 0]]
