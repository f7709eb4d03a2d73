"""The bound that knows the biases and the smallest detectable burn, against plain Monte Carlo."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import block, close, run

import simharness
from simharness.campaigns.scoring.nuisance import force_columns
from simharness.truth.forcing import RandomForces

GEO = {"geo_lon_deg": -100, "i_deg": 3}


@pytest.mark.parametrize(
    "bias",
    [
        {"night_bias_arcsec": 3},
        {"bias_arcsec": {"normal": [0, 3]}},
        {"bias_arcsec": {"uniform": [-5, 5]}, "angles": "radec"},
        {"clock_offset_s": {"normal": [0, 0.3]}, "angles": "radec"},
        {"range_bias_km": {"normal": [0, 2]}, "range_noise_km": 0.5},
    ],
    ids=str,
)
def test_generalised_least_squares_on_simulated_errors_reaches_the_biased_bound(tmp_path, bias):
    """The errors' covariance is taken from the simulator, and the partials by differences."""
    plan = {"count": 5, "spacing_s": 5000, "noise_arcsec": 0.5, "light_time": False, **bias}
    summary = run(
        tmp_path, GEO, trials=1, observations=plan, solvers=["batch"], error_budget=False
    ).summary
    sim, obs = block(20000, GEO, observations=plan)

    def measured(lines, ranges):
        angles = [np.arctan2(lines[..., 1], lines[..., 0]), np.arcsin(lines[..., 2])]
        return np.concatenate(angles + [ranges] * (obs.range_km is not None), axis=-1)

    def predicted(state):
        r = np.array(
            [simharness.propagate(state, t).final.r_km for t in obs.t_s[0] - obs.middle_s[0]]
        )
        lines = r - obs.site_km[0]
        return measured(
            lines / np.linalg.norm(lines, axis=1)[:, None], np.linalg.norm(lines, axis=1)
        )

    state, steps = sim.states[0, 0, 2], np.diag([0.1] * 3 + [1e-5] * 3)
    design = np.array(
        [(predicted(state + x) - predicted(state - x)) / (2 * x.sum()) for x in steps]
    ).T
    errors = np.cov(measured(obs.direction, obs.range_km).T)
    covariance = np.linalg.inv(design.T @ np.linalg.solve(errors, design))
    expected = np.sqrt(np.trace(covariance[:3, :3]))
    assert summary.position_biased_bound_km.item() == pytest.approx(expected, rel=0.025)
    assert expected > 1.1 * summary.position_bound_km.item()


def test_a_burn_of_the_detectable_size_raises_chi_square_by_sixty(tmp_path):
    plan = {
        "tracks_at_s": [0, 30000, 80000, 110000],
        "count": 5,
        "spacing_s": 900,
        "noise_arcsec": 2,
    }
    burn = {"at_s": 50000, "dv_rtn_m_s": [0, 3, 4]}
    goal = {"metric": "detectable_dv_m_s", "max": 1}
    found = run(tmp_path, GEO, trials=1, observations=plan, maneuvers=[burn], plan=goal).summary
    size = found.detectable_dv_m_s.item()
    burn["dv_rtn_m_s"] = [0, 0.6 * size, 0.8 * size]
    _, obs = block(1, GEO, observations=plan | {"noise_arcsec": 0}, maneuvers=[burn])
    one_track = replace(obs, track=0 * obs.track, track_names=("1",))
    (fitted,) = simharness.solve(
        one_track, sigma_arcsec=2, options={"reject_outliers": False}
    ).tracks
    assert 40 * (fitted.rms_arcsec / 2) ** 2 == pytest.approx(60, rel=0.01)
    assert found.meets_plan.item() == 1


def test_the_columns_of_a_random_force_have_the_covariance_of_simulated_paths():
    forces = {"model": "j2", "acceleration_noise_m_s2": 1e-6, "acceleration_time_s": 8000}
    sim, _ = block(1500, GEO, dynamics=forces, observations={"offsets_s": [0, 40000, 90000]})
    truth, t_s = sim.scene.truth, sim.scene.t_s[0, 0]
    _, (partials,) = truth.dynamics.partials(truth.orbits[0, :1], 0.0, t_s[None])
    design = partials[:, :6, :3].mT.reshape(-1, 6)
    random = RandomForces(0, 1e-9, 0.0, 8000.0)
    columns = force_columns(design, t_s.repeat(3), truth.dynamics, truth.orbits[0, 0], 0.0, random)
    simulated = sim.states[0, :, :, :3].reshape(1500, -1).std(axis=0)
    np.testing.assert_allclose(np.linalg.norm(columns, axis=1)[3:], simulated[3:], rtol=0.08)


def test_coverage_is_given_at_two_levels_and_the_budget_adds_up(tmp_path):
    plan = {"count": 9, "spacing_s": 120, "noise_arcsec": 1, "range_noise_km": 0.5}
    found = run(tmp_path, trials=20000, observations=plan, solvers=["batch"])
    close([found.summary.coverage_50.item(), found.summary.coverage.item()], [0.5, 0.95], 0.012)
    first = found.trials.isel(trial=slice(200))
    parts, total = (first.position_budget_km**2).sum(), (first.position_error_km**2).sum()
    assert parts == pytest.approx(total.item(), rel=0.1)
