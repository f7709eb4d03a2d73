"""Like is compared with like, and each sentence agrees with the stored trials."""

import re

import numpy as np
import pytest
from helpers import MEO, ROOT, close, quietly, run

import simharness
from simharness.report.campaign.answers import answers
from simharness.report.campaign.sentences import findings
from simharness.report.campaign.tables import overview

NUMBER = r"([\d.,e-]*\d)"
THESIS = {
    "trials": 100,
    "maneuvers": [{"at_s": 3000, "dv_rtn_m_s": [0, 50, 20]}],
    "observations": {"tracks_at_s": [0, 6000]},
    "solvers": ["gauss", "gibbs", "herrick-gibbs"]
    + [{"name": "intersection", "orbits": x, "label": f"dv-{x}"} for x in ("gauss", "gibbs")],
    "sweep": {"observations.spacing_s": [30, 480, 1920], "observations.noise_arcsec": [0.1, 10]},
}
POSITIONS = """
import numpy as np, simharness
from simharness.solvers.iod.gibbs import gibbs_velocity

@simharness.solver(needs=["angles", "range"])
def mine(obs):
    r = obs.site_km + obs.range_km[:, None] * obs.direction
    return r[1], gibbs_velocity(r[None], obs.t_s, 398600.4418)[0]
"""


@pytest.fixture(scope="module")
def thesis(tmp_path_factory):
    return run(tmp_path_factory.mktemp("thesis"), **THESIS)


def trials_of(results, label):
    """One solver's main errors, with no answer as infinite, and where it succeeded."""
    dim, error, status = (
        ("burn_solver", "dv_error_m_s", "burn_status")
        if label.startswith("dv-")
        else ("solver", "position_error_km", "status")
    )
    own = results.trials.sel({dim: label})
    return own[error].where(own[status] <= 3, np.inf).load(), (own[status] <= 2).load()


def stated(text):
    return pytest.approx(float(text.replace(",", "")), rel=0.006)


def test_each_sentence_agrees_with_the_trials(thesis):
    checked = set()
    for sentence in {*answers(thesis.summary), *findings(thesis.summary)}:
        if best := re.match(
            rf"At \w+ best, with (.*\d), (.*) ha\w+ a median .* of {NUMBER} \S+ \(", sentence
        ):
            at = {name: float(x) for name, x in re.findall(r"(\w+) = ([\d.]+)", best[1])}
            for label in re.split(", | and ", best[2]):
                errors, succeeds = trials_of(thesis, label)
                medians = errors.median("trial").where(succeeds.mean("trial") >= 0.5)
                assert medians.sel(at).item() == medians.min().item() == stated(best[3])
            assert ("53.9 m/s" in sentence) == ("Δv" in sentence)
            checked.add("best")
        elif lost := re.match(rf"(\S+) has no plausible answer in {NUMBER} %", sentence):
            assert 100 - 100 * trials_of(thesis, lost[1])[1].mean().item() == stated(lost[2])
            checked.add("lost")
        elif unsure := re.match(rf"(dv\S+) calls {NUMBER} %", sentence):
            status = thesis.trials.burn_status.sel(burn_solver=unsure[1])
            assert 100 * (status == 2).mean().item() == stated(unsure[2])
            checked.add("ambiguous")
        elif wins := re.match(
            r"Of (\d+) cases .* least position error is from gauss in (\d+)", sentence
        ):
            (ours, good), (theirs, _) = trials_of(thesis, "gauss"), trials_of(thesis, "gibbs")
            ratio = (theirs.median("trial") / ours.median("trial")).where(good.mean("trial") >= 0.5)
            assert int(wins[1]) == ratio.notnull().sum()
            assert (ratio > 2).sum() <= int(wins[2]) <= (ratio > 1.05).sum()
            checked.add("wins")
        elif trend := re.match(
            rf"For (\S+?),? .*doubling noise_arcsec .* about {NUMBER}", sentence
        ):
            errors = trials_of(thesis, trend[1])[0].median("trial").sel(spacing_s=1920)
            assert (errors[1] / errors[0]).mean() ** (1 / np.log2(100)) == pytest.approx(
                float(trend[2]), rel=0.15
            )
        elif "handed the ranges of the unrefined Gauss series" in sentence:
            assert sentence.startswith("gibbs and herrick-gibbs")
            checked.add("series")
        else:
            assert not re.search(r"\d %|\d km|\d m/s", sentence), f"nothing checks: {sentence}"
    assert checked == {"best", "lost", "ambiguous", "wins", "series"}


def test_failed_cells_count_as_worst_and_are_never_the_best_spacing(thesis):
    assert all(row[4].endswith("to failed") for row in overview(thesis.summary, "track").rows)
    best = thesis.summary.best_spacing_s
    assert thesis.summary.success_rate.sel(spacing_s=best).min() >= 0.5


def test_ranges_come_from_where_they_are_asked_for(tmp_path):
    (tmp_path / "p.py").write_text(POSITIONS)
    solvers = ["gauss", "gauss-series"] + [
        {"name": name, "label": f"{k}-{source}", "ranges": source}
        for k, name in enumerate(["gibbs", f"{tmp_path}/p.py:mine"])
        for source in ("refined", "series", "measured")
    ]
    plan = {"spacing_s": 1920, "noise_arcsec": 0.1, "range_noise_km": 0.001, "light_time": False}
    found = run(tmp_path / "out", trials=40, observations=plan, solvers=solvers, error_budget=False)
    errors = found.trials.position_error_km
    for k in (0, 1):
        close(errors.sel(solver=f"{k}-refined"), errors.sel(solver="gauss"), 1e-5)
        close(errors.sel(solver=f"{k}-series"), errors.sel(solver="gauss-series"), 1e-3)
        assert errors.sel(solver=f"{k}-measured").max() < 0.1 < errors.sel(solver="gauss").max()
    # Each is measured against the bound of its own data, and ranked only among its own group.
    alone = run(tmp_path / "angles", trials=40, observations=plan | {"range_noise_km": None})
    efficiency = found.summary.position_efficiency
    close(efficiency.sel(solver="gauss"), alone.summary.position_efficiency[0], 1e-6)
    assert 0.5 < efficiency.sel(solver="0-measured") < 1.3
    assert found.summary.position_group_winner.values.ravel().tolist() == [-1, -1]
    assert "not ranked together: angles for gauss, gauss-series, 0-refined" in " ".join(
        answers(found.summary)
    )


def test_solve_takes_ranges_from_gauss_for_any_solver_of_positions():
    seen = simharness.simulate({"orbit": MEO, "observations": {"spacing_s": 900}}).observations
    (exact,) = simharness.solve(seen, "gauss").tracks
    for name in ("gibbs", "lambert"):
        (track,) = simharness.solve(seen, name, options={"ranges": "refined"}).tracks
        close(track.state.vector, exact.state.vector, 1e-4)
    with pytest.raises(simharness.InputError, match="needs range_km"):
        simharness.solve(seen, "gibbs", options={"ranges": "measured"})


def test_a_burn_that_mostly_fails_is_shown_and_its_cause_is_named(tmp_path):
    burns = [{"at_s": 3000, "dv_rtn_m_s": [0, 200, 0]}, {"at_s": 9000, "dv_rtn_m_s": [0, 100, 100]}]
    plan = {"tracks_at_s": [0, 6000, 12000], "spacing_s": 1300, "noise_arcsec": 0.01}
    orbit = {"a_km": 30000, "e": 0.05, "i_deg": 30, "raan_deg": 40, "nu_deg": 20}
    found = run(
        tmp_path, orbit, trials=50, maneuvers=burns, observations=plan, solvers=["intersection"]
    )
    said = " ".join(answers(found.summary))
    assert re.search(r"succeeds in \d+ % of trials on burn 0, against 100 % on burn 1", said)
    assert "burn = 0 is 1.9 deg from the line of the velocity" in said
    figure = found.plot(metric="dv_error_m_s")
    assert [x.get_title() for x in figure.axes] == ["burn = 0", "burn = 1"]
    assert "burns of 141 to 200 m/s" in figure.get_suptitle().replace("\n", " ")


def test_being_told_the_true_forces_is_said_and_sites_go_by_their_names(tmp_path):
    sweep = {"sites": [["psudo"], ["psudo", {"lat_deg": 40.8, "lon_deg": -77.9, "name": "PSU"}]]}
    found = run(
        tmp_path,
        trials=1,
        observations={"count": 9, "spacing_s": 300},
        solvers=["fit"],
        sweep=sweep,
    )
    assert found.summary.sites.values.tolist() == ["psudo", "psudo + PSU"]
    assert "fit is given the force model that made the truth" in " ".join(answers(found.summary))


def test_a_telescope_could_take_every_sighting_of_the_demo(tmp_path):
    found = quietly(
        simharness.run, ROOT / "examples/classical.yaml", tmp_path, trials=20, plots=False
    )
    plan = found.campaign["observations"]
    assert plan["optical"] and plan["min_elevation_deg"] >= 10 and "range_noise_km" not in plan
    assert (found.summary.visible_rate == 1).all() and found.summary.meets_plan.any()
