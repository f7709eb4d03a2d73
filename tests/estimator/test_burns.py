import json
from datetime import datetime

import numpy as np
import pytest
import references as ref
from helpers import MEO, ROOT, close, quietly, run, sightings
from random_burns import KINDS, fault, random_case, random_fault

import simharness
from simharness import Status
from simharness.astro.earth.time import Epoch
from simharness.campaigns.spec.job import load


@pytest.mark.parametrize("e", [0, 0.3])
def test_intersection_on_gauss_orbits_is_exact(tmp_path, e):
    burns = [[0, 100, 0], [0, -3.5, 0], [30, 80, -50], [0, 0, 100], [60, 80, 0]]
    plan = {"tracks_at_s": [0, 9000], "spacing_s": 600, "noise_arcsec": 0, "min_elevation_deg": -90}
    trials = run(
        tmp_path,
        MEO | {"e": e, "nu_deg": {"uniform": [0, 360]}},
        trials=40,
        observations=plan,
        solvers=["gauss", "intersection"],
        maneuvers=[{"at_s": 4000, "dv_rtn_m_s": burns[0]}],
        sweep={"maneuvers.0.dv_rtn_m_s": burns},
    ).trials
    decided = (trials.status[0] == Status.OK).all("track").values
    share = trials.dv_error_m_s.values[0, :, 0] / np.linalg.norm(burns, axis=1)[:, None]
    assert decided.mean() > 0.9 and share[decided].max() < 1e-4


def test_coplanar_exercise():
    with pytest.warns(simharness.SimharnessWarning, match="inside the Earth"):
        one, two = simharness.transfer(
            [13000, 0.3, 20, 30, 50], [7226.58, 0.444819, 20, 30, 301.901]
        ).points
    close(
        [one.radius_km, two.radius_km, one.dv_m_s, two.dv_m_s],
        [10129.354, 10131.706, 2078.858, 2079.423],
        1e-3,
    )
    anomalies = [simharness.State(x.r_km, x.v_from_km_s).elements["nu_deg"] for x in (one, two)]
    close(anomalies, [55.9689, 56.0314], 1e-4)
    close(one.r_km, [-6988.976, 6531.776, 3330.754], 1e-3)
    close(
        [one.v_from_km_s, one.v_to_km_s],
        [[-5.763862, -3.845997, -0.163350], [-4.036294, -2.690711, -0.113587]],
        1e-6,
    )


def test_transfer_at_a_tangent_a_node_and_a_miss():
    speed = 1000 * np.sqrt(ref.MU / 7000)
    (point,) = simharness.transfer([7000, 0, 10, 0, 0], [14000, 0.5, 10, 0, 70]).points
    close(point.dv_rtn_m_s, [0, speed * (1.5**0.5 - 1), 0], 1e-3)
    nodes = simharness.transfer([7000, 0, 10, 0, 0], [7000, 0, 30, 0, 0]).points
    close([x.dv_m_s for x in nodes], [2 * speed * np.sin(np.radians(10))] * 2, 1e-6)
    with pytest.warns(simharness.SimharnessWarning, match="never meet"):
        apart = simharness.transfer([7000, 0, 0, 0, 0], [10000, 0.2, 0, 0, 33])
    assert not apart.meet and [x.miss_km for x in apart.points] == pytest.approx([1000])


@pytest.mark.parametrize("kind", KINDS)
def test_random_arcs(kind):
    assert random_fault(kind, 1) is None  # benchmarks/burns.py has fifty of each


def test_the_sigma_of_a_flat_valley_in_time_reaches_the_truth():
    obs, burns, sigmas = random_case("geo-keep", 7)
    (found,) = simharness.reconstruct(obs, dynamics="two-body").burns
    assert abs(found.t_s - burns[0, 3]) < 3 * found.sigma_epoch_s
    assert abs(found.t_s - burns[0, 3]) > 4 * sigmas[0, 3]  # which a covariance would not


@pytest.mark.parametrize("method", ["closest-approach", "intersection"])
def test_other_methods(method):
    obs, burns, _ = random_case("gto-large", 1)
    (found,) = simharness.reconstruct(obs, method, dynamics="two-body").burns
    close(found.dv_rtn_m_s, 1000 * burns[0, :3], 1.0)
    assert found.status == Status.OK and np.isnan(found.sigma_epoch_s)


def test_a_known_time_and_a_prior_are_kept_to():
    obs, burns, sigmas = random_case("geo-keep", 1)
    (timed,) = simharness.reconstruct(
        obs, dynamics="two-body", burn_times=[obs.epoch.iso(burns[0, 3])]
    ).burns
    close(timed.t_s, burns[0, 3], 1e-5)
    assert abs(timed.dv_rtn_m_s[0]) < 4 * timed.sigma_rtn_m_s[0] < 4000 * sigmas[0, 0]
    (held,) = simharness.reconstruct(
        obs, dynamics="two-body", prior_sigma_m_s=[1e-5, 10, 1e-5]
    ).burns
    close(held.dv_rtn_m_s, [0, -0.15, 0], 5e-4)


def test_two_burns_in_one_gap_are_flagged():
    t_s = np.concatenate([start + 600.0 * np.arange(9) for start in (0, 8000, 40000, 48000)])
    burns = [[0, 0.15, 0.06, 16000], [0, 0.15, -0.06, 30000]]
    lines = ref.flown(ref.state_from(26560, 0.01, 55, 0, 0, 0), burns, t_s)[:, :3] - ref.site_at(
        t_s
    )
    obs = sightings(t_s, lines, ref.site_at(t_s), np.arange(36) // 9, 0.5)
    with pytest.warns(simharness.SimharnessWarning, match="one impulse does not explain"):
        (found,) = simharness.reconstruct(obs).burns
    assert found.status == Status.IMPLAUSIBLE and found.miss_km > 100


def test_orbit_raising_example():
    trial = simharness.simulate(ROOT / "examples/orbit-raising.yaml")
    result = simharness.reconstruct(trial.observations, dynamics="two-body")
    assert len(result.orbits) == 5
    close([x.dv_m_s for x in result.burns], [x["dv_m_s"] for x in trial.truth["burns"]], 1.0)


@pytest.mark.parametrize(
    "dynamics, tolerance", [("full", 0.02), ({"model": "full", "without": ["radiation"]}, 0.2)]
)
def test_published_geo_case_has_one_burn_with_or_without_model_error(dynamics, tolerance):
    obs = simharness.simulate(ROOT / "examples/geo-stop.yaml").observations
    (burn,) = quietly(simharness.reconstruct, obs, dynamics=dynamics).burns
    assert burn.dv_m_s == pytest.approx(np.linalg.norm([-0.40, 3.47, -0.42]), rel=tolerance)


def test_nightly_biases_are_not_a_string_of_burns():
    plan = {"nights": 10, "count": 9, "spacing_s": 1800, "noise_arcsec": 0.5}
    plan |= {"bias_arcsec": 2, "correlated_noise_arcsec": 2, "correlation_time_s": 20000}
    obs = simharness.simulate(
        {"orbit": "geo", "dynamics": "full", "observations": plan}
    ).observations
    assert quietly(simharness.reconstruct, obs).burns == ()


@pytest.mark.filterwarnings("ignore:.* outliers")
def test_a_dated_two_body_file_is_recognised():
    obs, burns, sigmas = random_case("geo-keep", 1)
    with pytest.warns(simharness.SimharnessWarning, match="two-body motion fits"):
        assert fault(simharness.reconstruct(obs), burns, sigmas) is None


def test_the_criteria_choose_what_they_name():
    obs = random_case("geo-brake", 1)[0]
    best, least, level = (
        quietly(simharness.reconstruct, obs, dynamics="two-body", criterion=name, rms_cap=10).burns[
            0
        ]
        for name in ("min-rms", "min-dv", "min-radial")
    )
    assert least.dv_m_s < min(best.dv_m_s, level.dv_m_s + 1e-6)
    assert abs(level.dv_rtn_m_s[0]) < 0.01 < 0.3 < abs(best.dv_rtn_m_s[0])


def test_course(shared):
    result = quietly(simharness.reconstruct, shared / "data/course/measurements.csv")
    close([x.dv_m_s for x in result.burns], [1248.5, 796.5, 270.1, 1410.4], 1)
    close([x.epoch for x in result.burns[:3]], [5828.5, 17255.3, 42226.2], 5)
    assert [x.status for x in result.burns] == [Status.OK] * 3 + [Status.IMPLAUSIBLE]
    close(result.burns[3].miss_km, 420, 1)
    same = quietly(simharness.reconstruct, shared / "data/course/IODMeasurements2.mat")
    assert same.to_dict() == result.to_dict()


@pytest.mark.parametrize("kind", KINDS)
def test_reference_burns(shared, kind):
    answers = json.loads((shared / "cases/burns/answers.json").read_text())[kind]
    obs = simharness.read_observations(
        shared / f"cases/burns/{kind}.csv", light_time=False, sigma_arcsec=1
    )
    burns = [
        [*np.divide(x["dv_rtn_m_s"], 1000), Epoch.parse(x["epoch"]).since(obs.epoch)]
        for x in answers
    ]
    sigmas = [[*np.divide(x["sigma_rtn_m_s"], 1000), x["sigma_epoch_s"]] for x in answers]
    result = simharness.reconstruct(obs, dynamics="two-body")
    assert fault(result, burns, sigmas) is None
    assert all(datetime.fromisoformat(x.epoch).year == 2025 for x in result.burns)


def test_amateur_sightings_are_one_orbit(shared):
    folder = shared / "data/amateur"
    result = quietly(
        simharness.reconstruct,
        folder / "37386.iod",
        sites=folder / "sites.csv",
        orbit=folder / "37386.tle",
    )
    (orbit,) = result.orbits
    close(orbit.state.elements["i_deg"], 63.44, 0.15)  # the TLE's is a mean, about the pole of date
    assert orbit.rms_arcsec < 35 and orbit.status == Status.OK


def test_joint_converges_over_two_months_of_sunlight_that_its_model_lacks(tmp_path):
    campaign = load(ROOT / "examples/geo-stop-model-error.yaml").data
    found = simharness.run(
        campaign | {"trials": 1, "solvers": campaign["solvers"][:2]}, tmp_path, plots=False
    ).trials
    assert found.burn_status.item() == Status.OK and found.dv_error_m_s.item() < 0.1
