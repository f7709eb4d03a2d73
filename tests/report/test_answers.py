import re

import pytest
from helpers import run

from simharness.report.campaign.answers import answers
from simharness.report.campaign.figures import usual

SWEEP = {"observations.count": [3, 9, 27], "observations.spacing_s": [30, 120, 400]}


def said(folder, limit, **observations):
    plan = {"metric": "position_error_km", "statistic": "p95", "max": limit}
    campaign = {
        "trials": 100,
        "solvers": ["batch"],
        "sweep": SWEEP,
        "plan": plan,
        "error_budget": False,
    }
    summary = run(
        folder, observations={"min_elevation_deg": -90, **observations}, **campaign
    ).summary
    return summary, " ".join(answers(summary))


def test_the_setting_that_meets_the_plan_with_the_fewest_sightings_is_named(tmp_path):
    summary, words = said(tmp_path, 20)
    errors = summary.position_error_km.sel(statistic="p95").squeeze()
    fewest = errors["count"].values[(errors <= 20).any("spacing_s").values].min()
    assert f"met by {int((errors <= 20).sum())} of 9 settings" in words and fewest > 3
    assert f"at count = {fewest}, spacing_s = 400" in words.partition("least observing")[2]
    assert usual(summary)[0] == ("position_error_km", "p95")


def test_a_plan_out_of_reach_says_how_near_it_came_and_why(tmp_path):
    _, words = said(tmp_path, 1e-3)
    assert "No setting meets" in words and "count = 27, spacing_s = 400" in words
    assert "edge of the sweep in count and spacing_s" in words and "noise and the geometry" in words


@pytest.mark.parametrize("bias", [0, 20])
def test_poor_coverage_is_a_finding(tmp_path, bias):
    words = said(tmp_path, 20, bias_arcsec=bias)[1]
    assert bool(re.search(r"sigmas of batch are too small.*? % of trials\.", words)) == bool(bias)


def test_a_solver_that_owes_its_errors_to_its_prior_is_a_finding(tmp_path):
    plan = {"count": 7, "spacing_s": 120, "noise_arcsec": 1}
    campaign = {"orbit": {"geo_lon_deg": -105, "i_deg": 2}, "trials": 30, "error_budget": False}
    summary = run(tmp_path, observations=plan, solvers=["auto", "batch"], **campaign).summary
    words = " ".join(answers(summary))
    assert "auto beats the bound" in words and "batch beats the bound" not in words


def test_a_solver_with_no_prior_is_not_said_to_rest_on_one(tmp_path):
    """A few trials of a population have a huge bound, which sets its RMS."""
    summary = run(
        tmp_path, "meo", observations={"spacing_s": 600}, solvers=["gauss"], trials=5000
    ).summary
    assert summary.position_efficiency.max() > 3 and "prior" not in " ".join(answers(summary))
