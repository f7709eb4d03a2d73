import numpy as np
import pytest
import references as ref
from helpers import block, close, run
from scipy import stats

from simharness import Status
from simharness.campaigns.analysis import intervals, tallies

GAPS_S = {"leo": 2000, "meo": 14000, "geo": 28000}


@pytest.mark.parametrize("regime", GAPS_S)
def test_batch_and_joint_reach_the_bound_with_honest_covariances(tmp_path, regime):
    gap = GAPS_S[regime]
    plan = {
        "tracks_at_s": [0, gap],
        "count": 9,
        "spacing_s": gap / 40,
        "noise_arcsec": 0.01,
        "min_elevation_deg": -90,
    }
    orbit = {
        "a_km": {"leo": 7200, "meo": 26560, "geo": 42164}[regime],
        "e": 0.01,
        "i_deg": 20,
        "nu_deg": 70,
    }
    burn = {"at_s": gap / 2, "dv_rtn_m_s": [3, 20, -8]}
    found = run(
        tmp_path,
        orbit,
        trials=1000,
        observations=plan,
        maneuvers=[burn],
        solvers=["batch", "joint"],
    ).summary
    for name in ("position", "velocity", "dv", "burn_time"):
        close(found[f"{name}_efficiency"], 1, 0.1)
    for prefix, dof in (("", 6), ("burn_", 4)):
        low, high = stats.chi2.interval(0.99, 1000 * dof)
        assert (
            (low < 1000 * found[f"{prefix}nees"]) & (1000 * found[f"{prefix}nees"] < high)
        ).all()
        close(found[f"{prefix}coverage"], 0.95, 0.02)


def test_the_bounds_match_finite_differences(tmp_path):
    plan = {
        "tracks_at_s": [0, 7200],
        "count": 5,
        "spacing_s": 600,
        "noise_arcsec": 0.5,
        "light_time": False,
    }
    campaign = {"observations": plan, "maneuvers": [{"at_s": 3600, "dv_rtn_m_s": [5, 30, 10]}]}
    found, obs = (
        run(tmp_path, trials=2, solvers=["joint"], **campaign).summary,
        block(**campaign)[1].select(0),
    )
    truth = np.append(ref.state_from(26560, 0.01, 55, 40, 0, 35), [0.005, 0.03, 0.01, 3600])
    steps, sigma = [1e-2] * 3 + [1e-6] * 6 + [0.1], 0.5 * ref.ARCSEC

    def lines(x):
        return ref.unit(ref.flown(x[:6], x[6:].reshape(-1, 4), obs.t_s)[:, :3] - obs.site_km)

    orbit = np.diag(ref.cramer_rao(lambda x: lines(x)[:5], truth[:6], steps[:6], sigma))
    burn = np.diag(ref.cramer_rao(lines, truth, steps, sigma))
    expected = np.sqrt([orbit[:3].sum(), 1e6 * orbit[3:].sum(), 1e6 * burn[6:9].sum(), burn[9]])
    names = ("position_bound_km", "velocity_bound_m_s", "dv_bound_m_s", "burn_time_bound_s")
    assert [found[name].values[0] for name in names] == pytest.approx(expected, rel=1e-4)


def test_intervals_cover_the_truth_95_times_in_100():
    rng, count = np.random.default_rng(1), 400
    sizes = np.sort(np.abs(rng.normal(size=(4000, count))), axis=1)
    ends = {1.0: intervals.rms_interval((sizes**2).sum(1), (sizes**4).sum(1), np.full(4000, count))}
    ends[0.9] = intervals.rate_interval(rng.binomial(count, 0.9, 4000), np.full(4000, count))
    for share in (0.5, 0.95):
        ends[stats.halfnorm.ppf(share)] = [
            sizes[:, k[0]] for k in intervals.quantile_ranks(np.array([count]), share)
        ]
    for truth, (low, high) in ends.items():
        assert 0.935 < ((low <= truth) & (truth <= high)).mean() < 0.975


@pytest.mark.parametrize("streamed", [False, True])
def test_quantiles_are_exact_and_count_failures_as_infinite(tmp_path, monkeypatch, streamed):
    if streamed:
        monkeypatch.setattr(tallies, "SORTED_VALUES", 1000)
        monkeypatch.setattr(tallies, "STREAMED_VALUES", 1000)
    found = run(
        tmp_path,
        trials=50_001,
        observations={"spacing_s": 60, "drop_rate": 0.05},
        error_budget=False,
    )
    errors, status = (found.trials[name].values.ravel() for name in ("position_error_km", "status"))
    counted = np.sort(np.nan_to_num(errors[status != Status.NOT_VISIBLE].astype(float), nan=np.inf))
    median, p95, rms = found.summary.position_error_km.values.ravel()[:3]
    assert 0.05 < np.isinf(counted).mean() < 0.5 and p95 == np.inf
    assert [median, rms] == pytest.approx(
        [np.median(counted), np.sqrt(np.nanmean(errors.astype(float) ** 2))], rel=1e-12
    )
    close(found.summary.visible_rate, 0.95**3, 0.005)


def test_slopes_winners_and_the_plan(tmp_path):
    sweep = {"observations.spacing_s": [300, 600, 1200], "observations.noise_arcsec": [0.001, 0.01]}
    solvers = ["gauss", "gauss-series"]
    found = run(
        tmp_path / "a", trials=300, sweep=sweep, solvers=solvers, plan={"max": 0.3}
    ).summary.isel(track=0)
    slopes = found.position_slope.sel(spacing_s=600, noise_arcsec=0.001)
    close(slopes, [[-2, 1], [2, 0]], 0.1)
    assert (found.position_winner == 0).all()
    assert found.best_spacing_s.values.tolist() == [[1200, 1200], [300, 300]]
    assert (found.meets_plan == (found.position_error_km.sel(statistic="median") <= 0.3)).all()
    alike = run(
        tmp_path / "b", trials=300, observations={"spacing_s": 600}, solvers=["gauss", "gooding"]
    )
    assert (alike.summary.position_winner == -1).all()


def test_bias_and_the_error_budget_find_a_clock_error(tmp_path):
    plan = {
        "count": 7,
        "spacing_s": 600,
        "noise_arcsec": 0.001,
        "clock_offset_s": 2,
        "angles": "radec",
        "bias_arcsec": 0.01,
    }
    found = run(tmp_path, trials=100, observations=plan, solvers=["batch"]).summary.squeeze()
    assert abs(found.position_error_t_km_bias) > 100 * found.position_error_t_km_scatter
    assert found.position_budget_km.idxmax("source") == "clock offset"


def test_detection_rises_with_size_at_the_false_alarm_rate_set(tmp_path):
    plan = {"tracks_at_s": [0, 7200], "count": 5, "spacing_s": 600, "noise_arcsec": 0.1}
    found = run(
        tmp_path,
        trials=1000,
        observations=plan,
        maneuvers=[{"at_s": 3600, "dv_rtn_m_s": [0, 1, 0]}],
        detection={"false_alarm": 0.1},
        sweep={"maneuvers.0.dv_rtn_m_s.1": [1e-5, 3]},
    ).summary.squeeze()
    close(found.detection_rate, [0.1, 1], 0.03)
    close(found.false_alarm_rate, 0.1, 0.03)


def test_the_parts_of_an_error_budget_add_up_because_the_weights_are_kept(tmp_path):
    plan = {"count": 9, "spacing_s": 120, "noise_arcsec": 1, "range_noise_km": 0.5}
    found = run(tmp_path, trials=200, observations=plan, solvers=["batch"]).summary.squeeze()
    angle, distance, _ = found.position_budget_km.values
    assert 0.08 < distance < 0.16 and 0.03 < angle < 0.05
    close(np.hypot(angle, distance) / found.position_error_km.sel(statistic="median"), 1, 0.15)


def test_two_burns_in_one_gap_are_a_failure_of_a_one_burn_solver_and_not_unseen(tmp_path):
    burns = [{"at_s": t, "dv_rtn_m_s": [0, 150, n]} for t, n in ((3000, 60), (11000, -60))]
    plan = {"tracks_at_s": [0, 14000], "count": 9, "spacing_s": 350, "min_elevation_deg": -90}
    expect = [{"metric": "burn_success_rate", "min": 0.5}]
    results = run(
        tmp_path,
        trials=5,
        maneuvers=burns,
        observations=plan,
        solvers=["auto", "joint"],
        expect=expect,
    )
    assert (results.trials.burn_status == Status.IMPLAUSIBLE).all() and not results.passed
