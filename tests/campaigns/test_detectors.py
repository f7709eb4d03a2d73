"""Curves, reliability and data sets, and stored runs that lose a part."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from element_sets import tle
from helpers import MEO, close, quietly, run
from scipy.stats import norm

import simharness
from simharness.campaigns.analysis.roc import FALSE_ALARMS, roc
from simharness.report.campaign.answers import answers
from simharness.report.campaign.sentences import size_of

TRACKS = {"tracks_at_s": [0, 90000, 176000, 255000], "count": 5, "spacing_s": 3600}
BURNING = {"orbit": "geo", "observations": TRACKS, "error_budget": False}
BURNING |= {"maneuvers": [{"at_s": 130_000, "dv_rtn_m_s": [0, 1, 0]}]}
PLUGIN = """
import simharness

@simharness.solver(kind="arc")
def blind(obs):
    assert obs.t_s.ndim == 1
    return simharness.ArcEstimate([42164, 0, 0, 0, 3.07, 0], obs.t_s[0], score=1.0)
"""


def test_the_curve_of_two_gaussians_is_the_binormal_one():
    quiet = norm.ppf((np.arange(5000) + 0.5) / 5000)
    area, rates = roc(quiet + 2, quiet)
    close(area, norm.cdf(2 / np.sqrt(2)), 1e-3)
    close(rates, norm.sf(norm.isf(FALSE_ALARMS) - 2), 0.015)


def test_a_rate_needs_enough_quiet_trials_and_no_score_gives_no_curve():
    _, rates = roc(np.ones(20), np.zeros(20))
    assert np.array_equal(np.isnan(rates), np.less(FALSE_ALARMS, 0.05))
    assert np.isnan(roc(np.full(20, -np.inf), np.full(20, -np.inf))[0])


def test_every_detector_gets_a_curve_and_a_blind_one_is_chance(tmp_path):
    (tmp_path / "mine.py").write_text(PLUGIN)
    solvers = ["reconstruct", f"{tmp_path}/mine.py:blind"]
    results = run(tmp_path / "out", **BURNING, solvers=solvers, detection=True, trials=5)
    summary = results.summary
    close([*summary.auc.values, summary.chi2_auc.item()], [1, 0.5, 1], 1e-9)
    close(summary.arc_detection_rate.sel(false_alarm=0.2), [1, 0.2], 1e-6)
    assert summary.real_ok_burns[0] == summary.ok_burns[0] > 0 and summary.found_large_burns[0] == 1
    (roc,) = results.plot(tmp_path / "roc.png", metric="roc").axes
    assert (roc.get_xlabel(), roc.get_ylabel()) == ("false alarms (%)", "burns detected (%)")
    at_a_fifth = {x.get_label()[:5]: x.get_ydata()[x.get_xdata() == 20].item() for x in roc.lines}
    close([at_a_fifth[name] for name in ("recon", "blind", "chanc")], [100, 20, 20], 1e-4)
    assert "held (%)" in results.plot(tmp_path / "r.png", metric="reliability").axes[0].get_xlabel()


def test_a_plug_in_runs_on_what_simulate_returns():
    namespace = {}
    exec(PLUGIN, namespace)
    assert namespace["blind"](simharness.simulate(BURNING).observations).t_s == -7200


def test_a_data_set_has_every_cell_with_its_labels(cli, tmp_path):
    plan = {"count": 4, "outlier_rate": 0.3, "outlier_arcsec": 5000, "angles": "radec"}
    campaign = {
        "orbit": MEO,
        "observations": plan,
        "maneuvers": [{"at_s": 20, "dv_rtn_m_s": [0, 2, 0]}],
    }
    swept = campaign | {"sweep": {"observations.count": [4, 6]}}
    for name in ("a.nc", "a.csv"):
        simharness.simulate(swept, trials=40).write(tmp_path / name)
    data, table = xr.load_dataset(tmp_path / "a.nc"), pd.read_csv(tmp_path / "a.csv")
    assert data.sizes["trial"] == 80 and np.isfinite(data.ra_deg).sum() == len(table) == 400
    close(data.ra_deg[7, :4], simharness.simulate(campaign, trial=7).to_dataframe().ra_deg, 1e-12)
    close(pd.read_csv(tmp_path / "a-burns.csv").burn_dv_t_m_s, data.burn_dv_t_m_s[:, 0], 1e-12)
    off = np.abs(table.dec_deg - table.groupby("t_s").dec_deg.transform("median")) * 3600
    assert off[table.is_outlier == 0].max() < 6 and off[table.is_outlier == 1].median() > 1000
    close(np.linalg.norm(table[["true_x_km", "true_y_km", "true_z_km"]], axis=1), 26340, 20)


@pytest.mark.parametrize(
    "damage", [lambda x: x.unlink(), lambda x: x.write_bytes(x.read_bytes()[:-9])]
)
def test_a_lost_chunk_is_pending_and_a_resumed_run_makes_it_again(tmp_path, damage):
    whole = run(tmp_path, trials=20).trials.position_error_km.values
    damage(next((tmp_path / "trials.zarr/position_error_km").glob("0*")))
    with pytest.warns(simharness.SimharnessWarning, match="missing or cut short|partial"):
        assert simharness.open_results(tmp_path).pending == 20
    np.testing.assert_array_equal(quietly(run, tmp_path, trials=20).trials.position_error_km, whole)


def test_a_changed_space_weather_file_is_a_different_campaign(tmp_path):
    head = "DATE,F10.7_OBS," + ",".join(f"AP{k + 1}" for k in range(8))
    dynamics = {"model": "precise", "space_weather": str(tmp_path / "sw.csv")}
    (tmp_path / "sw.csv").write_text(f"{head}\n2025-03-01,200" + ",4" * 8)
    run(tmp_path / "out", dynamics=dynamics, trials=1)
    (tmp_path / "sw.csv").write_text(f"{head}\n2025-03-01,100" + ",4" * 8)
    with pytest.raises(simharness.InputError, match="sw.csv has changed"):
        run(tmp_path / "out", dynamics=dynamics, trials=2)


def test_a_cluster_with_no_workers_is_given_up_after_the_stated_wait(tmp_path, monkeypatch):
    from distributed import Client, LocalCluster

    monkeypatch.setenv("SIMHARNESS_WORKER_WAIT_S", "0.5")
    cluster = LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with (
        cluster,
        Client(cluster) as client,
        pytest.raises(simharness.NoResultError, match="worker"),
    ):
        quietly(simharness.run, {"orbit": MEO}, tmp_path, scheduler=client, plots=False)


def test_the_satellites_of_a_file_can_be_swept(tmp_path):
    (tmp_path / "a.tle").write_text(tle(1, 0, 26560, 55, 0, 0) + tle(2, 0, 42165, 3, 0, 0))
    settings = {"observations": {"min_elevation_deg": -90}, "sweep": {"orbit.satellite": [1, 2]}}
    bounds = run(tmp_path / "both", {"file": str(tmp_path / "a.tle")}, trials=1, **settings).summary
    second = {"file": str(tmp_path / "a.tle"), "satellite": "2"}
    alone = run(tmp_path / "one", second, trials=1, observations=settings["observations"]).summary
    first, second = bounds.position_bound_km.values.ravel()
    assert first != second == alone.position_bound_km.item()


def test_a_plan_for_the_geometry_advises_the_fewest_looks_and_names_no_solver(tmp_path):
    summary = run(
        tmp_path, {"geo_lon_deg": -101}, trials=1, observations={"nights": 6, "night_hours": [0]},
        maneuvers=[{"at_s": 230_000, "dv_rtn_m_s": [0, 0.05, 0]}],
        sweep={"observations.night_hours": [[20, 4], [20]]},
        plan={"metric": "detectable_dv_m_s", "max": 1},
    ).summary  # fmt: skip
    said = " ".join([size_of(summary), *answers(summary)])
    assert (
        "night_hours = [20] (" in said.partition("least observing")[2]
        and "gauss" not in said
        and "visible" not in said
    )


def test_gibbs_overtakes_herrick_gibbs_where_the_truncation_error_says(tmp_path):
    """On a circle, with an angle x between positions and a radial noise s, as shares of the speed:

    Herrick-Gibbs gives (sin x / x)(1 + x^2 / 6), which is short by 7 x^4 / 360. Gibbs takes the
    speed from the curvature, a second difference, so its sigma is sqrt(6) s / (2 r x^2).
    """
    plan = {"range_noise_km": 0.001, "noise_arcsec": 0, "light_time": False}
    summary = run(
        tmp_path, MEO | {"e": 0}, trials=2000, observations=plan,
        solvers=["gibbs", "herrick-gibbs"],
        sweep={"observations.spacing_periods": [0.005, 0.01, 0.02, 0.04]}, error_budget=False,
    ).summary  # fmt: skip
    first = answers(summary)[0]
    assert first.startswith("gibbs overtakes herrick-gibbs in median velocity error")
    by_hand = (norm.ppf(0.75) * np.sqrt(6) / 2 * 0.001 / 26560 * 360 / 7) ** (1 / 6)
    assert 2 * np.pi * float(first.split()[-1].rstrip(".")) == pytest.approx(by_hand, rel=0.05)
