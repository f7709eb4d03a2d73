"""Arc solvers and predictions in campaigns, against plug-ins whose errors are known."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import references as ref
import xarray as xr
from helpers import close, quietly, run, strict_json

import simharness
from simharness import Status

#: A circular orbit whose state the plug-ins know by heart, so their errors are exactly those put
#: in.
ORBIT = {"r_km": [26000.0, 0, 0], "v_km_s": [0, 2.5, 3.0]}
PLUGINS = """
import pickle
import numpy as np
import simharness
from simharness import ArcEstimate, BurnEstimate

STATE = np.array([26000.0, 0, 0, 0, 2.5, 3.0])

@simharness.solver(kind="arc")
def told(obs, burns=(), off_km=0.0):
    covariance = np.diag([1e-6, 1e-6, 1e-6, 1e4])
    found = [BurnEstimate(t, np.array([0, dv, 0]) / 1000, covariance=covariance) for t, dv in burns]
    return ArcEstimate(STATE + [0, 0, off_km, 0, 0, 0], 0.0, burns=found, covariance=np.eye(6))

@simharness.solver(kind="arc")
def spy(*given, **more):
    pickle.dump((given, more), open("given.pickle", "wb"))

@simharness.solver(kind="arc")
def crash(obs):
    raise RuntimeError("lost")

@simharness.solver(kind="burn")
def middle(gap):
    return BurnEstimate(gap.window_s.mean(), np.array([0, 0.125, 0]))
"""
TRACKS = {
    "tracks_at_s": [0, 30000, 60000, 90000],
    "count": 5,
    "spacing_s": 600,
    "min_elevation_deg": -90,
}
TWO = [{"at_s": 15000, "dv_rtn_m_s": [0, 10, 0]}, {"at_s": 75000, "dv_rtn_m_s": [0, 20, 0]}]


@pytest.fixture(autouse=True)
def plugins(cli):
    Path("p.py").write_text(PLUGINS)


def campaign(*solvers, out="out", **more):
    settings = {"trials": 3, "observations": TRACKS, "maneuvers": TWO} | more
    return run(out, ORBIT, solvers=list(solvers), **settings)


def told(*burns, **more):
    return {"name": "p.py:told", "burns": [list(x) for x in burns], **more}


@pytest.mark.parametrize(
    "burns, recall, false, right",
    [
        ([(15100, 11), (75000, 20)], [1, 1], 0, 1),
        ([(15100, 11)], [1, 0], 0, 0),
        ([(15100, 11), (45000, 20)], [1, 0], 1, 1),  # the right count, but in the wrong gap
        ([(20000, 1), (15100, 11), (75000, 20)], [1, 1], 1, 0),  # the nearer of two matches
        ([(15100, 11), (59000, 20)], [1, 1], 0, 1),  # beyond a track, but within half a turn
    ],
)
def test_found_burns_are_matched_to_true_ones(burns, recall, false, right):
    summary = campaign(told(*burns)).summary.sel(arc_solver="told")
    assert summary.recall.values.tolist() == recall
    assert (summary.false_burns.item(), summary.right_count_rate.item()) == (false, right)
    first = summary.sel(burn=0, statistic="median")
    close(
        [first.arc_dv_error_m_s, first.arc_dv_error_share, first.arc_burn_time_error_s],
        [1, 0.1, 100],
        1e-4,
    )
    assert (first.arc_nees, first.arc_coverage) == (pytest.approx(2), 1)
    assert np.isinf(summary.arc_dv_error_m_s.sel(burn=1, statistic="median")) == (not recall[1])


def test_a_burn_of_no_size_or_after_the_last_sighting_is_not_counted():
    burns = [TWO[0] | {"dv_rtn_m_s": [0, 0, 0]}, TWO[1] | {"at_s": 95000}]
    summary = campaign(told(), maneuvers=burns).summary
    assert summary.right_count_rate.item() == 1 and summary.recall.isnull().all()


def test_predictions_in_km_and_on_the_sky():
    predict = {"after_s": [0, 20000], "field_of_view_arcmin": 2}
    found = campaign(
        told(off_km=10),
        "gauss",
        maneuvers=[],
        predict=predict,
        observations=TRACKS | {"noise_arcsec": 0},
    )
    later = found.summary.sel(statistic="median")
    state = np.array([*ORBIT["r_km"], *ORBIT["v_km_s"]])
    for after in predict["after_s"]:
        t = 91200 + after
        true, moved = (
            simharness.propagate(x, t).final.r_km for x in (state, state + [0, 0, 10, 0, 0, 0])
        )
        seen = {"orbit": ORBIT, "observations": {"tracks_at_s": [t], "min_elevation_deg": -90}}
        site = simharness.simulate(seen).observations.site_km[0, 1]
        arcsec = np.arccos(ref.unit(true - site) @ ref.unit(moved - site)) / ref.ARCSEC
        own = later.sel(predictor="told", horizon_s=after)
        close(
            [own.prediction_error_km, own.prediction_error_arcsec],
            [np.linalg.norm(moved - true), arcsec],
            2e-3,
        )
        assert own.in_field_rate == (arcsec < 60)
    assert later.in_field_rate.sel(predictor="told").values.tolist() in ([0, 1], [1, 0])
    assert (later.prediction_error_km.sel(predictor="gauss") < 1e-3).all()


def test_an_arc_solver_is_given_nothing_of_the_truth():
    """Two truths that give the same sightings give it the same bytes."""
    given = []
    for late_dv, noise in ((1, 0), (500, 0)):
        burns = [TWO[0], {"at_s": 95000, "dv_rtn_m_s": [0, late_dv, noise]}]
        campaign("p.py:spy", out=f"out-{late_dv}", maneuvers=burns, trials=1, name=f"n{late_dv}")
        given.append(Path("given.pickle").read_bytes())
    (obs,), more = pickle.loads(given[0])
    assert given[0] == given[1] and more == {}
    held = {name for name, value in vars(obs).items() if isinstance(value, np.ndarray)}
    assert held == {
        "t_s",
        "direction",
        "site_km",
        "site_km_s",
        "sigma_rad",
        "track",
        "site",
        "zenith",
    }
    assert obs.dynamics is None and obs.t_s.shape == (20,)


def test_a_crash_is_a_failure_and_never_a_right_count():
    with pytest.warns(simharness.SimharnessWarning, match="lost"):
        summary = campaign("p.py:crash", maneuvers=[]).summary
    assert summary.right_count_rate.item() == summary.arc_orbit_success_rate.item() == 0


def test_reconstruct_in_a_campaign_is_reconstruct_on_its_file(cli):
    solvers = [{"name": x, "dynamics": "two-body"} for x in ("reconstruct", "fit")]
    tracks = TRACKS | {"tracks_at_s": [-30000, 0, 30000, 60000]}
    found = campaign(
        *solvers, maneuvers=TWO[:1], trials=1, observations=tracks, predict={"after_s": [600]}
    )
    assert found.summary.recall.values.ravel().tolist() == [1, 0]
    assert found.trials.arc_status.values.ravel().tolist() == [Status.OK, Status.IMPLAUSIBLE]
    replayed = strict_json(cli("replay", "out", "--worst", "--json", "--out", "x.csv").out)
    assert all(x["exact"] for kind in ("arcs", "arc_burns", "predictions") for x in replayed[kind])
    (burn,) = simharness.reconstruct("x.csv").burns
    close(
        np.linalg.norm(burn.dv_rtn_m_s - [0, 10, 0]), found.trials.arc_dv_error_m_s[0].item(), 2e-3
    )
    assert "Burns that the arc solvers found" in cli("replay", "out", "--trial", "0").out


def test_compare_sees_a_lost_burn_and_processes_give_the_same_results(cli):
    both = campaign(told((15000, 10), (75000, 20)), trials=40)
    campaign(told((15000, 10)), out="worse", trials=40)
    assert (result := cli("compare", "out", "worse")).code == 1 and "right_count_rate" in result.out
    again = simharness.run("out/campaign.yaml", "again", workers=2, plots=False)
    xr.testing.assert_equal(again.trials, both.trials)


def test_plugins_run_on_files(cli):
    settings = {"orbit": ORBIT, "observations": TRACKS | {"noise_arcsec": 0.1}}
    simharness.simulate(settings).write("quiet.csv")
    line = (
        "reconstruct",
        "quiet.csv",
        "--method",
        "p.py:told",
        "--json",
        "--plot",
        "x.png",
        "--out",
        "x.opm",
    )
    Path("p.py").write_text(PLUGINS.replace("0.0, burns=found", "obs.t_s[2], burns=found"))
    found = strict_json(cli(*line).out)
    assert found["method"] == "told" and 0.07 < found["orbits"][0]["rms_arcsec"] < 0.13
    assert (
        result := cli("reconstruct", "quiet.csv", "--method", "p.py:crash")
    ).code == 1 and "lost" in result.err
    simharness.simulate(settings | {"maneuvers": TWO[:1]}).write("burn.csv")
    (burn,) = quietly(simharness.reconstruct, "burn.csv", "p.py:middle").burns
    assert burn.dv_m_s == 125 and burn.probability > 0.99


def test_the_report_answers_for_arcs_and_predictions():
    sweep = {"maneuvers.0.dv_rtn_m_s.1": [1, 10], "observations.noise_arcsec": [1, 2]}
    plan = {"metric": "arc_dv_error_m_s", "max": "20 %"}
    campaign(
        told((15000, 11)),
        maneuvers=TWO[:1],
        sweep=sweep,
        predict={"after_s": [60, 600]},
        plan=plan,
        plots=True,
    )
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "20 % or less, is not yet shown. The figure is within it in 2 of 4 settings" in page
    assert "The chance that a burn is found is 100 % in every cell." in page
    assert not Path("out/recall.png").exists()
    assert "told at dv_rtn_m_s_1 = 10, noise_arcsec = 2: 0.1 (95 % interval" in page
