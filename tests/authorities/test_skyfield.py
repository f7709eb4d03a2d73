import numpy as np
import pytest
import references as ref
import skyfield_data
from helpers import ISS, block, close
from skyfield.api import EarthSatellite, load_file, wgs84
from skyfield.positionlib import Geocentric

from simharness.astro.earth.sites import Horizon, angles
from simharness.sim.passes import passes
from simharness.sim.visibility import look, stations

AU_KM = 149597870.7


@pytest.fixture(scope="module")
def clock():
    scale = ref.skyfield_timescale()
    return lambda epoch, t_s: scale.tai_jd(epoch.mjd + 2400000.5, (epoch.tai_s + t_s) / 86400)


def apart_arcsec(sim, obs, seen):
    el, az, _ = seen.altaz()
    ours = angles(obs.direction[0], Horizon(*(part[0, 0] for part in sim.horizon)))
    across = ((ours[0] - az.radians + np.pi) % (2 * np.pi) - np.pi) * np.cos(el.radians)
    return np.hypot(across, ours[1] - el.radians) / ref.ARCSEC


@pytest.mark.parametrize("orbit", ["leo", "geo"])
@pytest.mark.parametrize(
    "epoch, site",
    [
        ("2025-03-01T03:00:00Z", (31.9466, -108.8977, 0)),
        ("2016-12-31T23:59:00Z", (-33.9, 151.2, 1200)),
    ],
)
def test_az_el(clock, orbit, epoch, site):
    plan = {
        "count": 15,
        "spacing_s": 15,
        "noise_arcsec": 0,
        "light_time": False,
        "min_elevation_deg": -90,
    }
    place = dict(zip(("lat_deg", "lon_deg", "alt_m"), site, strict=True))
    sim, obs = block(orbit=orbit, epoch=epoch, site=place, observations=plan)
    t = clock(obs.epoch, obs.t_s[0])
    seen = Geocentric(
        sim.states[0, 0, :, :3].T / AU_KM, np.zeros((3, 15)), t=t, center=399
    ) - wgs84.latlon(*site).at(t)
    seen.center = wgs84.latlon(*site)
    assert apart_arcsec(sim, obs, seen).max() < 0.05


def test_tle_az_el_and_pass_times(clock):
    plan = {
        "passes": 4,
        "min_pass_s": 0,
        "count": 9,
        "spacing_s": 5,
        "noise_arcsec": 0,
        "light_time": False,
    }
    sim, obs = block(orbit={"tle": list(ISS)}, observations=plan)
    satellite, site, scene = EarthSatellite(*ISS), wgs84.latlon(31.9466, -108.8977), sim.scene
    assert apart_arcsec(sim, obs, (satellite - site).at(clock(obs.epoch, obs.t_s[0]))).max() < 0.5

    start = clock(obs.epoch, 0.0)
    times, kinds = satellite.find_events(site, start, clock(obs.epoch, 2 * 86400.0), 10)
    ours = passes(
        scene.truth, scene.epoch, scene.sites[..., 0, :], scene.limits, np.zeros((1, 1)), 4, 2
    )
    close(ours.ravel(), 86400 * (times[kinds != 1] - start)[:8], 1.0)


@pytest.mark.filterwarnings("ignore:The file finals2000A")
def test_sunlight_and_darkness(clock):
    sun = load_file(f"{skyfield_data.get_skyfield_data_path()}/de421.bsp")
    plan = {"optical": True, "min_elevation_deg": -90}
    scene, t_s = (
        block(orbit={"tle": list(ISS)}, observations=plan)[0].scene,
        np.arange(47000.0, 57000.0),
    )
    t = clock(scene.epoch, t_s)
    here = (sun["earth"] + wgs84.latlon(31.9466, -108.8977)).at(t[::100])
    height = np.interp(t_s, t_s[::100], here.observe(sun["sun"]).apparent().altaz()[0].degrees)
    # Skyfield's own shadow is a sphere's. Here the ray to the Sun is set against WGS84.
    axes = np.array([[6378.137], [6378.137], [6356.752]])
    r = EarthSatellite(*ISS).at(t).position.km
    start, ray = r / axes, ((sun["sun"] - sun["earth"]).at(t).position.km - r) / axes
    nearest = start + ray * np.maximum(-(start * ray).sum(axis=0) / (ray * ray).sum(axis=0), 0)
    expected = (np.linalg.norm(nearest, axis=0) > 1) & (height < -6)
    t_s = t_s[None, None]
    horizon = stations(scene.epoch, t_s, scene.sites)
    ours = look(scene.epoch, t_s, scene.truth.states(t_s), horizon, scene.limits, 0.0).seen[0, 0]
    sun.close()
    edges = np.flatnonzero(np.diff(expected))
    assert len(edges) >= 3
    close(np.flatnonzero(np.diff(ours)), edges, 1)
