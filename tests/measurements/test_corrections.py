import json

import numpy as np
import pytest
import references as ref
from helpers import close

import simharness
from simharness.astro.constants import ARCSEC, EARTH_RATE, LIGHT_SPEED
from simharness.astro.earth.sites import directions
from simharness.astro.earth.time import Epoch
from simharness.measurements.corrections import refraction_rad, with_aberration
from simharness.measurements.model import RANGE, RANGE_RATE, PackedSightings, compare

PASS = {"orbit": "leo", "dynamics": "j2", "observations": {"count": 9, "spacing_s": 20}}


def test_aberration_of_theta_persei_is_that_of_meeus_example_23a():
    ra, dec = np.radians([[41.0540613], [49.2277489]])
    found = with_aberration(directions(ra, dec), Epoch.parse("2028-11-13T04:33:36"), np.zeros(1))
    expected = directions(ra + 0.000145252, dec + 0.000032723)
    close(found / ARCSEC, expected / ARCSEC, 0.02)


@pytest.mark.parametrize(
    "elevation, arcmin", [(45, 0.97), (10, 5.3), (5, 9.9), (2, 18.3), (0, 34.5)]
)
def test_refraction_is_the_almanacs_down_to_the_horizon(elevation, arcmin):
    close(refraction_rad(np.radians(elevation), 0.0) / ARCSEC / 60 / arcmin, 1, 0.025)


def written(path, **observations):
    plan = PASS["observations"] | observations
    simharness.simulate(PASS | {"observations": plan}).write(path)
    return path


@pytest.mark.parametrize(
    "effect, flag, least_arcsec",
    [
        ({"aberration": 1, "angles": "radec"}, {"astrometry": "catalogue"}, 3),
        ({"refraction": 1}, {"refracted": True}, 10),
    ],
)
def test_the_reading_flags_take_out_what_the_simulator_leaves_in(
    effect, flag, least_arcsec, tmp_path
):
    clean = simharness.read_observations(
        written(tmp_path / "a.csv", angles=effect.get("angles", "azel"))
    )
    path = written(tmp_path / "b.csv", **effect)
    close(simharness.read_observations(path, **flag).direction, clean.direction, 0.01 * ARCSEC)
    assert (
        abs(simharness.read_observations(path).direction - clean.direction).max()
        > least_arcsec * ARCSEC
    )


def test_an_azel_tdm_is_warned_of_and_an_unapplied_aberration_is_applied(tmp_path):
    with pytest.warns(simharness.SimharnessWarning, match=r"up to \d+ arcsec. Pass --refracted"):
        simharness.read_observations(written(tmp_path / "a.tdm", refraction=1))
    clean = simharness.read_observations(written(tmp_path / "b.tdm", angles="radec"))
    path = written(tmp_path / "c.tdm", angles="radec", aberration=1)
    said = "CORRECTION_ABERRATION_YEARLY = 0.0056932\nCORRECTIONS_APPLIED = NO\nMETA_STOP"
    path.write_text(path.read_text().replace("META_STOP", said))
    close(simharness.read_observations(path).direction, clean.direction, 0.01 * ARCSEC)


def residuals(state, site, velocity, **fields):
    given = {"site_km": site, "site_km_s": velocity, "sigma_rad": ARCSEC, "t_s": 0.0, **fields}
    arrays = {name: np.array([[x]], float) for name, x in given.items()}
    obs = simharness.Observations(**arrays, track=np.zeros(1, int), light_time=True)
    found = compare(PackedSightings.of(obs), np.zeros(1, int), obs.t_s, np.array([[state]]))
    return found.value[0, 0], found.sigma[0, 0], found.partials[0, 0]


def test_a_time_error_widens_only_the_axis_along_the_track():
    state = np.array([7378.0, 0, 0, 0, 4.2, 5.6])
    _, sigma, partials = residuals(
        state, [6378, 0, 0], [0, 0, 0], direction=[1, 0, 0], sigma_time_s=0.05
    )
    close(sigma[:2] / ARCSEC, [np.hypot(1, 0.05 * 7 / 1000 / ARCSEC), 1], 0.01)
    close(1000 * partials[0, :3], [0, 0.6, 0.8], 1e-4)


def test_two_way_range_and_doppler_are_half_of_the_round_trip():
    state = ref.state_from(42164, 0.1, 10, 0, 0, 50)

    def site(t):
        return 6378 * np.array([np.cos(EARTH_RATE * t), np.sin(EARTH_RATE * t), 0])

    def half_trip(t):
        down = up = 0.1
        for _ in range(4):
            bounce = ref.integrate(state, t - down)[:3]
            down = np.linalg.norm(bounce - site(t)) / LIGHT_SPEED
            up = np.linalg.norm(bounce - site(t - down - up)) / LIGHT_SPEED
        return (down + up) / 2 * LIGHT_SPEED

    measured = {
        "direction": [np.nan] * 3, "range_km": half_trip(0), "sigma_range_km": 1,
        "range_rate_km_s": (half_trip(1) - half_trip(-1)) / 2, "sigma_range_rate_km_s": 1,
    }  # fmt: skip
    two, one = (
        residuals(state, site(0), [0, 6378 * EARTH_RATE, 0], two_way=x, **measured)[0]
        for x in (1, 0)
    )
    assert abs(two[RANGE]) < 5e-6 and abs(two[RANGE_RATE]) < 1e-8
    assert abs(one[RANGE]) > 0.02 and abs(one[RANGE_RATE]) > 1e-7


@pytest.mark.parametrize("count, step, columns", [(3, 300, True), (9, 30, False), (3, 300, False)])
def test_an_orbiting_observers_velocity_is_given_or_derived_or_asked_for(
    count, step, columns, tmp_path
):
    states = [
        ref.integrate(ref.state_from(7000, 0, 20, 0, 0, 0), step * (k + 1)) for k in range(count)
    ]
    header = "t_s,ra_deg,dec_deg,range_rate_km_s,site_x_km,site_y_km,site_z_km"
    header += ",site_vx_km_s,site_vy_km_s,site_vz_km_s" * columns
    rows = [
        f"{step * k},10,10,1," + ",".join(map(str, x[: 6 if columns else 3]))
        for k, x in enumerate(states)
    ]
    (path := tmp_path / "a.csv").write_text("\n".join([header, *rows]))
    if count == 3 and not columns:
        with pytest.raises(simharness.InputError, match="add the columns site_vx_km_s"):
            simharness.read_observations(path)
    else:
        close(simharness.read_observations(path).site_km_s[0], np.array(states)[:, 3:], 1e-6)


@pytest.mark.parametrize("name", ["a.opm", "a.json"])
def test_an_orbit_keeps_its_model(name, tmp_path):
    dynamics = {"model": "precise", "degree": 6, "drag_m2_kg": 0.05, "without": ["sun", "moon"]}
    solution = simharness.solve(written(tmp_path / "a.csv"), dynamics=dynamics)
    solution.write(tmp_path / "a.opm")
    (tmp_path / "a.json").write_text(json.dumps(solution.to_dict()))
    (track,) = solution.tracks
    expected = simharness.propagate(track.state, 9000, dynamics=dynamics, epoch=track.epoch)
    close(
        simharness.propagate(file=tmp_path / name, seconds=9000).final.r_km,
        expected.final.r_km,
        1e-5,
    )
    assert simharness.propagate(file=tmp_path / name, seconds=9, dynamics="j2").dynamics == "j2"
    plan = {"tracks_at_s": [9000], "min_elevation_deg": -90}
    truth = simharness.simulate(
        {"orbit": {"file": str(tmp_path / name)}, "observations": plan}
    ).truth
    close(truth["tracks"][0]["r_km"], expected.final.r_km, 1e-4)


def test_the_reference_inputs_give_their_right_results(shared):
    folder = shared / "cases/inputs"
    (track,) = simharness.solve(folder / "refracted.tdm", dynamics="j2", refracted=True).tracks
    miss = np.linalg.norm(track.state.r_km - [-613.966, 6341.214, 3195.544])
    assert miss < 3 * track.position_sigma_km < 2
    (track,) = simharness.solve(
        folder / "time-uncertainty.iod", sites=shared / "real/sites.txt"
    ).tracks
    assert 7150 < track.state.elements["a_km"] < 7400 and track.state.elements["e"] < 0.02
