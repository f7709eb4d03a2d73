"""No command loses what it read, and none leaves a file that belongs to another result."""

import json
import os
from pathlib import Path

import pandas as pd
import pytest
from element_sets import GEO_SETS, night_of, tle
from helpers import MEO, strict_json

from simharness.formats.orbits.catalogue import Catalogue


@pytest.fixture
def night(cli):
    pd.concat(map(night_of, (70001, 70002))).to_csv("night.csv", index=False)
    night_of(70001).to_csv("one.csv", index=False)


@pytest.mark.parametrize(
    ("line", "known"),
    [
        ("link night.csv --catalogue known.tle --out known.tle", list(GEO_SETS)),
        ("fit night.csv --orbit known.tle --out symbolic.tle", list(GEO_SETS)),
        ("fit one.csv --orbit known.tle --out hard.tle", [70001, 70002]),
        ("fit one.csv --orbit known.tle --out known.tle", [70001, 70001]),
    ],
)
def test_orbits_that_were_not_updated_are_not_lost(cli, night, line, known):
    Path("known.tle").write_text(before := "".join(GEO_SETS[k] for k in known))
    os.symlink("known.tle", "symbolic.tle")
    os.link("known.tle", "hard.tle")
    done = cli(*line.split())
    assert done.code == 2 and "would be lost" in done.err
    assert Path("known.tle").read_text() == before


@pytest.mark.parametrize(("file", "known"), [("one.csv", [70001]), ("night.csv", [70001, 70002])])
def test_a_file_of_orbits_may_be_replaced_by_the_update_of_all_of_them(cli, night, file, known):
    Path("known.tle").write_text(before := "".join(GEO_SETS[k] for k in known))
    assert cli("fit", file, "--orbit", "known.tle", "--out", "known.tle").code == 0
    assert Catalogue.read("known.tle").names == list(map(str, known))
    assert Path("known.tle").read_text() != before


def test_a_sites_file_is_not_lost(cli, night):
    Path("sites.csv").write_text(before := "site,lat_deg,lon_deg,alt_m\na,1,2,3\n")
    done = cli("fit", "one.csv", "--sites", "sites.csv", "--residuals", "sites.csv")
    assert done.code == 2 and Path("sites.csv").read_text() == before


def test_no_companion_of_an_earlier_simulation_stays(cli):
    quiet = {"orbit": MEO, "observations": {"tracks_at_s": [0, 7200]}}
    Path("quiet.yaml").write_text(json.dumps(quiet))
    burns = [{"at_s": 3600, "dv_rtn_m_s": [0, 1, 0]}]
    Path("burn.yaml").write_text(json.dumps(quiet | {"maneuvers": burns}))
    for line, left in (
        ("burn.yaml", {"x", "x-truth", "x-truth-burns"}),
        ("quiet.yaml", {"x", "x-truth"}),
        ("burn.yaml --trials 2 --seed 1", {"x", "x-burns"}),
        ("quiet.yaml", {"x", "x-truth"}),
    ):
        cli("simulate", *line.split(), "--out", "x.csv")
        assert {path.stem for path in Path().glob("*.csv")} == left
    Path("x-burns.csv").write_text("my own notes")
    assert "x-burns.csv does not belong" in cli("simulate", "quiet.yaml", "--out", "x.csv").err
    assert Path("x-burns.csv").exists()


def test_no_companion_of_an_earlier_figure_stays(cli, night):
    cli("reconstruct", "one.csv", "--orbit-as", "guess", "--plot", "x.png")
    assert len(list(Path().glob("x*.png"))) == 3
    cli("fit", "one.csv", "--plot", "x.png")
    assert [path.name for path in Path().glob("x*.png")] == ["x.png"]


def test_an_eclipse_splits_a_night_and_a_satellite_that_is_left_out_is_named(cli):
    """Near an equinox, a geostationary satellite is in shadow for up to 72 minutes."""
    over_asia = tle(70009, 19, 42164, 0, 0, 300)
    Path("a.tle").write_text(tle(70001, 19, 42164, 0, 0, 70) + over_asia)
    line = ["predict", "a.tle", "--site", "psudo", "--start", "2024-03-20T01:00Z", "--hours", 12]
    (only,) = strict_json(cli(*line, "--json").out)["satellites"][0]["passes"]
    (_, enters), (leaves, _) = only["visible_windows"]
    assert 66 < (pd.Timestamp(leaves) - pd.Timestamp(enters)).total_seconds() / 60 < 72
    printed = cli(*line).out
    assert printed.count(" 70001 ") == 2 and "Do not rise: 70009" in printed
    done = cli(*line[:-1], 200, "--step", 1)
    assert done.code == 2 and "2 satellites would make" in done.err
