import numpy as np
import pytest
import references as ref
from helpers import block, close, quietly, run, sightings

import simharness
from simharness import Status
from simharness.solvers.registry import find_solver


def solved(name, t_s, states, sites):
    found = find_solver(name)(sightings(t_s, states[:, :3] - sites, sites))
    return found, np.linalg.norm(found.candidates[0, :, :3] - states[len(t_s) // 2, :3], axis=1)


@pytest.mark.parametrize(
    "name, among, first", [("gauss", 0.98, 0.95), ("gooding", 0.98, 0.98), ("auto", 0.998, 0.98)]
)
def test_reference_triplets(shared, name, among, first):
    tracks = quietly(simharness.solve, shared / "cases/triplets.csv", name, light_time=False).tracks
    rows = np.genfromtxt(
        shared / "cases/triplets-truth.csv", delimiter=",", skip_header=1, dtype=str
    )
    truth = {row[0]: row[1:4].astype(float) for row in rows}
    right = [
        [np.linalg.norm(x.r_km - truth[track.track]) < 1e-3 for x in track.candidates] or [False]
        for track in tracks
    ]
    assert np.mean([any(x) for x in right]) >= among and np.mean([x[0] for x in right]) >= first
    assert all(x[0] for x, track in zip(right, tracks, strict=True) if track.status == Status.OK)


def test_error_grows_in_proportion_to_small_noise(tmp_path):
    sweep = {"observations.noise_arcsec": [0.001, 0.01, 0.1]}
    errors = run(
        tmp_path, trials=200, observations={"spacing_s": 600}, sweep=sweep
    ).summary.position_error_km
    assert np.diff(np.log10(errors.sel(statistic="median").values.ravel())) == pytest.approx(
        [1, 1], abs=0.005
    )


def test_a_hyperbolic_flyby_is_solved_and_called_implausible():
    t_s, start = np.array([-600.0, 0, 500]), ref.state_from(-20000, 1.8, 40, 340, 20, 10)
    found, off = solved(
        "auto", t_s, np.array([ref.integrate(start, t) for t in t_s]), ref.site_at(t_s)
    )
    assert off[0] < 1e-3 and found.status[0] == Status.IMPLAUSIBLE


@pytest.mark.parametrize("t_s", [[0, 0, 300, 300], [0, 200, 500]])
def test_two_sites(t_s):
    t_s = np.array(t_s, float)
    sites = np.where(np.arange(len(t_s))[:, None] % 2, ref.site_at(t_s, 45, 20), ref.site_at(t_s))
    found, off = solved(
        "auto", t_s, ref.ellipse(ref.state_from(20000, 0.1, 50, 340, 0, 40), t_s), sites
    )
    assert off[0] < 1e-3 and found.status[0] == Status.OK


@pytest.mark.parametrize("name", ["gooding", "auto"])
@pytest.mark.parametrize("hours", [(0, 26, 45), (0, 21, 51), (3, 24, 53)])
def test_geo_on_successive_nights(name, hours):
    t_s = 3600.0 * np.array(hours)
    found, off = solved(
        name, t_s, ref.ellipse(ref.state_from(42164, 0.0005, 3, 10, 0, 5), t_s), ref.site_at(t_s)
    )
    assert off[0] < 1e-3


@pytest.mark.parametrize("name", ["gauss", "laplace", "double-r", "gooding", "batch", "auto"])
@pytest.mark.parametrize("count", [3, 9])
def test_coplanar_triplets_are_degenerate(name, count):
    t_s = np.linspace(0, 2400, count)
    found, _ = solved(
        name, t_s, ref.ellipse(ref.state_from(20000, 0.1, 0, 0, 0, 5), t_s), ref.site_at(t_s, 0)
    )
    if (name, count) == ("auto", 9):  # nine angles in the plane are enough for a fit
        close(found.state[0], ref.ellipse(ref.state_from(20000, 0.1, 0, 0, 0, 5), 1200.0)[0], 1e-3)
    else:
        assert found.status[0] == Status.DEGENERATE and np.isnan(found.state).all()


@pytest.mark.parametrize(
    "name",
    ["gauss", "double-r", "gooding", "lambert", "site-track", "trilateration", "batch", "auto"],
)
def test_light_time_is_taken_out(name):
    plan = {"spacing_s": 300, "noise_arcsec": 0}
    if name in ("lambert", "site-track", "trilateration"):
        plan |= {"range_noise_km": 0, "range_rate_noise_km_s": 0, "angle_rate_noise_arcsec_s": 0}
    sites = ["psudo", {"lat_deg": 38, "lon_deg": -100}, {"lat_deg": 36, "lon_deg": -118}]
    sim, obs = block(20, "meo", observations=plan, sites=sites[: find_solver(name).sites or 1])
    off = find_solver(name)(obs).state - sim.states[0, :, obs.count // 2]
    close(off[:, :3], 0, 1e-4)
    close(off[:, 3:], 0, 1e-7)


def test_batch_leaves_out_outliers():
    rng, t_s = np.random.default_rng(3), np.arange(21) * 120.0
    states, sites = ref.ellipse(ref.state_from(26560, 0.01, 55, 340, 0, 30), t_s), ref.site_at(t_s)
    noise = rng.normal(size=(21, 3)) * np.where(np.isin(np.arange(21), [0, 13]), 200, 1)[:, None]
    obs = sightings(
        t_s, ref.unit(states[:, :3] - sites) + ref.ARCSEC * noise, sites, sigma_arcsec=1
    )
    with pytest.warns(simharness.SimharnessWarning, match="2 outliers"):
        track = simharness.solve(obs, "batch").tracks[0]
    assert np.flatnonzero(track.rejected).tolist() == [0, 13]
    assert np.linalg.norm(track.state.r_km - states[10, :3]) < 3 * track.position_sigma_km < 100


def test_auto_says_that_a_noisy_short_arc_cannot_decide():
    sim, obs = block(200, observations={"spacing_s": 10})
    found = find_solver("auto")(obs)
    assert (found.status == Status.AMBIGUOUS).mean() > 0.95 and not (
        found.status == Status.OK
    ).any()


def test_course_triplets(shared):
    tracks = quietly(simharness.solve, shared / "data/course/measurements.csv").tracks
    close(
        [x.state.elements["a_km"] for x in tracks],
        [7000, 10965, 10965, 18465, 18465, 24465, 42000, 42000],
        0.5,
    )


@pytest.mark.parametrize("name, within_km", [("gauss", 100), ("auto", 25)])
def test_real_gps_sightings(shared, name, within_km):
    file, site = shared / "data/telescope/gps28.csv", "32.9030556,-105.5295556,2225.04"
    (track,) = quietly(simharness.solve, file, name, site=site).tracks
    off = np.linalg.norm(track.state.r_km - [17644.291, -16630.297, 11239.390])
    assert off < within_km
    assert name == "gauss" or track.rms_arcsec < 0.6 and off < track.position_sigma_km < 60
