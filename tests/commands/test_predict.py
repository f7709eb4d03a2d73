"""Passes, pointings and element sets, against Skyfield and independent arcs."""

import json
from pathlib import Path

import numpy as np
import pytest
import references as ref
from helpers import ISS, close, quietly, strict_json
from skyfield.api import EarthSatellite, load, wgs84

import simharness
from simharness.astro.earth.sites import angles, directions
from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.propagation.tle import tle_lines
from simharness.astro.propagation.trajectory import Forcing
from simharness.estimator.growth import grown_covariance
from simharness.estimator.mean_elements import fitted_elements

SCALE = ref.skyfield_timescale()
SITE, PLACE = "40.8,-77.9,350", wgs84.latlon(40.8, -77.9, 350)


def moment(iso):
    return SCALE.utc(
        *map(int, (iso[:4], iso[5:7], iso[8:10], iso[11:13], iso[14:16])), float(iso[17:-1])
    )


def apart_arcsec(first, second, other):
    """Between two angles in degrees, and another such pair."""
    one, two = (directions(*np.radians(x)) for x in ((first, second), other))
    return np.linalg.norm(one - two, axis=-1).item() / ref.ARCSEC


@pytest.fixture
def iss(tmp_path):
    (path := tmp_path / "iss.tle").write_text("\n".join(["ISS", *ISS]))
    return path


def test_passes_agree_with_skyfield(iss):
    found, satellite = simharness.predict(iss, SITE, hours=48), EarthSatellite(*ISS)
    times, _ = satellite.find_events(PLACE, satellite.epoch, satellite.epoch + 2, 0.0)
    ours = [moment(t) for x in found.passes for t in (x.rise, x.culmination, x.set)]
    assert len(ours) == len(times) > 30
    close([86400 * (a - b) for a, b in zip(ours, times, strict=True)], 0, 1)
    assert {x.visible for x in found.passes} == {True, False}


def test_pointings_agree_with_skyfield(iss):
    satellite = EarthSatellite(*ISS)
    for x in simharness.predict(iss, SITE, step_s=200).pointings:
        t = moment(x["epoch"])
        line = (
            satellite.at(t - x["range_km"] / 299792.458 / 86400).position.km
            - PLACE.at(t).position.km
        )
        assert apart_arcsec(x["ra_deg"], x["dec_deg"], np.degrees(angles(line))) < 0.5
        assert np.linalg.norm(line) == pytest.approx(x["range_km"], abs=0.002)


def test_rates_are_the_differences_of_the_angles(iss):
    peak = max(simharness.predict(iss, SITE).passes, key=lambda x: x.max_el_deg).rise
    table = simharness.predict(iss, SITE, start=peak, hours=0.02, step_s=1).to_dataframe()
    for name in ("ra", "dec", "az", "el"):
        slope = np.gradient(np.unwrap(table[f"{name}_deg"], period=360))
        close(slope[1:-1], table[f"{name}_rate_deg_s"][1:-1], 1e-5)


def test_what_predict_adds_reading_takes_out(iss):
    plain = simharness.predict(iss, SITE).to_dataframe()
    seen = simharness.predict(iss, SITE, astrometry="catalogue", refracted=True).to_dataframe()
    for names, held in (
        (["ra_deg", "dec_deg"], {"astrometry": "catalogue"}),
        (["az_deg", "el_deg"], {"refracted": True}),
    ):
        assert np.abs(seen[names] - plain[names]).max().max() > 10 / 3600
        read = [
            simharness.read_observations(table[["epoch", *names]], site=SITE, **said).direction
            for table, said in ((plain, {}), (seen, held))
        ]
        close(*read, 0.01 * ref.ARCSEC)


@pytest.mark.parametrize("kind", ["geo-quiet-0", "leo-quiet-0"])
def test_the_radius_holds_a_later_night_by_every_route(shared, cli, kind):
    arc = shared / "cases/arcs" / kind
    tracks = json.loads(arc.with_suffix(".json").read_text())["tracks"]
    header, *rows = arc.with_suffix(".csv").read_text().splitlines()
    last = tracks[-1]
    Path("early.csv").write_text("\n".join([header, *(x for x in rows if x < last["epoch"][:10])]))
    Path("fit.json").write_text(cli("fit", "early.csv", "--json", "--out", "fit.opm").out)
    when = (
        "--site",
        "psudo",
        "--start",
        last["epoch"],
        "--hours",
        0,
        "--min-elevation-deg",
        -90,
        "--json",
    )
    (x,), (y,) = (
        strict_json(cli("predict", name, *when).out)["pointings"]
        for name in ("fit.json", "fit.opm")
    )
    assert x["radius_95_arcsec"] == pytest.approx(y["radius_95_arcsec"], rel=1e-3)
    state = ",".join(map(str, last["state_km"]))
    Path("truth.json").write_text(
        cli("propagate", "--state", state, "--epoch", last["epoch"], "--seconds", 0, "--json").out
    )
    (truth,) = strict_json(cli("predict", "truth.json", *when).out)["pointings"]
    miss = apart_arcsec(x["ra_deg"], x["dec_deg"], (truth["ra_deg"], truth["dec_deg"]))
    assert truth["radius_95_arcsec"] is None and miss < x["radius_95_arcsec"] < 30 * miss


def test_growth_matches_flown_draws():
    dynamics = Dynamics("j2", epoch=Epoch.parse("2025-03-01T00:00:00Z"))
    orbit, t_s = (
        dynamics.orbits(ref.state_from(7200, 0.01, 50, 0, 0, 0)[None]),
        np.array([-4e3, 9e3]),
    )
    errors = {"acceleration_m_s2": 1e-5, "acceleration_time_s": 1500.0}
    found = grown_covariance(dynamics, orbit, np.zeros((6, 6)), errors, t_s)
    kicks, kept = np.random.default_rng(1).normal(size=(130, 600, 4)), np.exp(-100 / 1500)
    for k in range(1, len(kicks)):
        kicks[k] = kept * kicks[k - 1] + np.sqrt(1 - kept**2) * kicks[k]
    forcing = Forcing(
        np.full(600, -4e3), np.full(600, 100.0), 1e-8 * kicks.transpose(1, 0, 2).copy()
    )
    flown = dynamics.states(orbit.repeat(600, 0), 0.0, t_s[None].repeat(600, 0), forcing=forcing)
    assert np.einsum("kii->k", found[:, :3, :3]) == pytest.approx(
        flown[..., :3].var(0).sum(1), rel=0.2
    )


def test_a_short_track_is_soon_lost_and_the_command_says_when(cli):
    plan = {"orbit": {"geo_lon_deg": -100}, "observations": {"spacing_s": 60, "noise_arcsec": 2}}
    Path("c.yaml").write_text(json.dumps(plan))
    cli("simulate", "c.yaml", "--out", "s.csv")
    Path("s.json").write_text(cli("solve", "s.csv", "--json", "--plot", "s.png").out)
    field = ("--site", "psudo", "--field-of-view-arcmin", 20)
    result = cli("predict", "s.json", *field, "--out", "p.csv", "--plot", "p.png")
    found = strict_json(cli("predict", "s.json", *field, "--json").out)
    radii = [x["radius_95_arcsec"] for x in found["pointings"]]
    first = found["pointings"][int(np.argmax(np.array(radii) > 600))]
    assert (
        radii[0] < 10 and found["leaves_field"] == first["epoch"] and "may be outside" in result.out
    )
    assert len(Path("p.csv").read_text().splitlines()) == 1 + len(radii) and Path("p.png").exists()


@pytest.mark.parametrize(
    "elements, within_km",
    [
        ((6800, 0.0001, 51.6, 30, 0, 0), 2),
        ((7100, 0.001, 98, 200, 90, 40), 2),
        ((7000, 0, 0, 0, 0, 0), 2),
        ((42164, 0, 0, 0, 0, 100), 5),
        ((42164, 0.0002, 0.15, 80, 0, 9), 5),
        ((42164, 0.001, 6, 40, 10, 250), 5),
        ((26560, 0.72, 63.4, 50, 270, 150), 10),
    ],
)
def test_skyfield_follows_our_element_sets(elements, within_km):
    when, state = "2025-03-01T03:00:00Z", ref.state_from(*elements)
    found = fitted_elements(Dynamics("precise", epoch=Epoch.parse(when)), state)
    t_s = np.arange(0, found.span_s + 1, 900)
    ours = simharness.propagate(state, times=t_s, epoch=when, dynamics="precise").states[:, :3]
    theirs = EarthSatellite(*tle_lines(found.elements)).at(moment(when) + t_s / 86400).position.km
    off = np.linalg.norm(theirs.T - ours, axis=1)
    assert off[t_s <= 86400].max() < within_km and found.span_s > 7 * 86400
    assert off.max() == pytest.approx(found.max_error_km, rel=0.15)


def test_fit_writes_a_numbered_tle_and_omm(shared, cli):
    lines = (shared / "real/amateur-25148.iod").read_text().splitlines()
    Path("few.iod").write_text("\n".join(lines[: len(lines) // 3]))
    given = ("few.iod", "--sites", shared / "real/sites.txt")
    assert "stays within" in cli("fit", *given, "--out", "a.tle").out
    said = strict_json(cli("fit", *given, "--out", "a.omm", "--json").out)
    assert Path("a.tle").read_text().splitlines()[1:] == said["element_set"]["tle"]
    assert load.tle_file("a.tle")[0].model.satnum == 25148
    one, two = (
        simharness.propagate(file=x, to=said["last_orbit"]["epoch"]) for x in ("a.tle", "a.omm")
    )
    close(one.final.r_km, two.final.r_km, 1e-3)
    close(one.final.r_km, said["last_orbit"]["r_km"], said["element_set"]["max_error_km"] + 1e-3)


def test_propagate_takes_dates_and_lists_of_times():
    state, when = ref.state_from(9000, 0.2, 30, 0, 0, 0), "2016-12-31T23:00:00Z"
    close(
        simharness.propagate(state, to="2017-01-01T00:00:00Z", epoch=when).final.vector,
        ref.ellipse(state, 3601)[0],
        1e-6,
    )
    found = simharness.propagate(state, times=[500, "2016-12-31T22:59:00Z", 20], epoch=when)
    close(found.states, ref.ellipse(state, [500, -60, 20]), 1e-6)
    with pytest.raises(simharness.InputError, match="give --epoch"):
        quietly(simharness.propagate, state, to=when)
