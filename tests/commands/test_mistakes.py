"""Ordinary mistakes, and the words that must mend each."""

from pathlib import Path

import pytest
from helpers import ISS

GEO = "trials: 2\norbit: {geo_lon_deg: -100}\n"
BURN = (
    GEO + "observations: {tracks_at_s: [0, 9000], spacing_s: 600}\nmaneuvers: [{at_s: 4000, "
    "dv_rtn_m_s: %s}]"
)


@pytest.mark.parametrize(
    "campaign, words",
    [
        (GEO + "sweep: {spacing_s: [60, 600]}", "write observations.spacing_s: [60, 600]"),
        (GEO + "sweep: {noise: [1, 2]}", "write observations.noise_arcsec: [1, 2]"),
        (GEO + "sweep: {observations: {count: [3, 5]}}", "like observations.count: [3, 5]"),
        (
            GEO + "observations: {spacing_s: [60, 600]}",
            "under sweep: observations.spacing_s: [60, 600]",
        ),
        (GEO + "observations: {count: [3, 5]}", "under sweep: observations.count: [3, 5]"),
        (GEO + "observations: {spacing_s: '60'}", "in quotes"),
        (GEO + "field_of_view_arcmin: 20", 'under "predict"'),
        ("trials: 2\norbit: {a_km: 26560000}", "in metres, give 26560"),
        (BURN % "[0, 1, 0]", "not scored"),
        (BURN % "1", "three parts: radial, along-track and normal, like [0, 1, 0]"),
        (BURN % "[0, 1]", "three parts"),
    ],
)
def test_in_campaigns(cli, campaign, words):
    Path("c.yaml").write_text(campaign)
    assert words in cli("run", "c.yaml", "--no-plots").err


@pytest.mark.parametrize(
    "line, words",
    [
        ("predict iss.tle --site 40", "LAT,LON,ALT_M"),
        ("predict iss.tle --site psudo --start tonight", "like 2025-03-01T03:00:00Z"),
        ("predict iss.tle --site psudo --hours -1", "give 0 to"),
        ("predict iss.tle --site psudo --step 0", "positive time"),
        ("predict iss.tle --site psudo --astrometry catalog", 'did you mean "catalogue"'),
        ("predict iss.tle --site psudo --out a.tle", "end the name in .csv"),
        ("predict iss.tle --site psudo --satellite 25545", 'did you mean "25544"'),
        ("predict iss.tle --site psudo --start 2008-12-01", "use nearer ones"),
        ("predict iss.tle --site psudo --field-of-view-arcmin 20", "no covariance"),
        ("predict iss.tle --site 89,0 --plot a.png", "no pass to draw"),
        ("predict s.csv --site psudo", "run fit first"),
        ("fit iss.tle", "give it to propagate or predict"),
        ("propagate iss.tle", "--seconds or --to"),
        ("propagate --state 7000,0,0,0,7.5,0 --to 2025-01-01", "give --epoch"),
        ("elements", "--state or --elements"),
        ("elements --elements 7000000,0,0,0,0,0", "in metres"),
        ("elements --state 7000000,0,0,0,7500,0", "km and km/s"),
        ("solve s.csv --solver fit", "use it with"),
    ],
)
def test_on_the_command_line(cli, line, words):
    Path("iss.tle").write_text("\n".join(ISS))
    Path("s.csv").write_text("time,az_deg,el_deg\n2025-03-01T03:00:00Z,10,20")
    assert words in cli(*line.split()).err


def test_who_is_blamed(cli):
    Path("c.yaml").write_text(
        "orbit: {geo_lon_deg: 80}\nobservations: {min_elevation_deg: -90, spacing_s: 900}"
    )
    cli("simulate", "c.yaml", "--out", "s.csv")
    said = cli("solve", "s.csv").err
    assert "below the site's horizon" in said and "longitude" not in said
    rows = (
        f"2025-03-01T03:{k}0:00Z,{a},{b}"
        for k, (a, b) in enumerate([(10, 20), (200, 70), (90, 5), (300, 40), (20, 80)])
    )
    Path("s.csv").write_text("\n".join(["time,az_deg,el_deg", *rows]))
    Path("iss.tle").write_text("\n".join(ISS).replace("08264", "25060").replace("2927", "292"))
    assert "sign of its longitude" in cli("solve", "s.csv", "--site", "32,108").err
