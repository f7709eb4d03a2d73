import csv
import json
import shutil
import warnings

import numpy as np
import pytest
import xarray as xr
from helpers import ROOT, close, run

import simharness
from simharness.campaigns.storage import layout

FIXTURE = ROOT / "tests/fixtures/format-1.zip"
BURN = {
    "maneuvers": [{"at_s": 3600, "dv_rtn_m_s": [5, 30, 10]}],
    "observations": {"tracks_at_s": [0, 7200], "count": 5, "spacing_s": 600, "noise_arcsec": 0.1},
    "solvers": ["gauss", "auto", "intersection", "joint"],
}
SWEEP = {"maneuvers.0.dv_rtn_m_s.1": [30, 60], "observations.noise_arcsec": [0, 0.1, 1]}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return run(tmp_path_factory.mktemp("run"), trials=24, sweep=SWEEP, **BURN)


def test_plain_xarray_opens_both_datasets(results):
    with warnings.catch_warnings(action="error"):
        trials, summary = (
            xr.open_zarr(results.path / "trials.zarr"),
            xr.load_dataset(results.path / "summary.nc"),
        )
    assert trials.status.dims == ("solver", "dv_rtn_m_s_1", "noise_arcsec", "track", "trial")
    assert trials.dv_error_m_s.dims == (
        "burn_solver",
        "dv_rtn_m_s_1",
        "noise_arcsec",
        "burn",
        "trial",
    )
    assert trials.status.attrs["flag_meanings"].split()[:2] == ["pending", "ok"]
    for data in (trials, summary):
        assert data.attrs["format_version"] == 2 and "numpy" in data.attrs["versions"]
        assert all({"units", "long_name"} <= x.attrs.keys() for x in data.values())


def test_errors_are_those_of_solving_the_same_trial_alone(results):
    trial = simharness.simulate({"orbit": results.campaign["orbit"], **BURN}, trial=5)
    off = (
        simharness.solve(trial.observations).tracks[1].state.r_km - trial.truth["tracks"][1]["r_km"]
    )
    stored = results.trials.sel(solver="auto", dv_rtn_m_s_1=30, noise_arcsec=0.1, track=1, trial=5)
    close(stored.position_error_km, np.linalg.norm(off), 1e-5)
    close(
        stored.position_error_r_km,
        off @ trial.truth["tracks"][1]["r_km"] / 26600,
        0.02 * np.linalg.norm(off),
    )


def test_results_do_not_depend_on_chunks_workers_or_extension(results, tmp_path, monkeypatch):
    monkeypatch.setattr(layout, "chunking", lambda job: ((1, 2), 5))
    run(tmp_path, trials=7, sweep=SWEEP, workers=2, **BURN)
    extended = run(tmp_path, trials=24, sweep=SWEEP, workers=2, **BURN)
    xr.testing.assert_equal(extended.trials, results.trials)


def test_the_resolved_campaign_gives_the_same_run(results, tmp_path):
    xr.testing.assert_equal(
        simharness.run(results.path / "campaign.yaml", tmp_path, plots=False).trials, results.trials
    )


def test_the_summary_exports_as_tidy_csv(results, cli):
    assert cli("export", results.path, "--out", "s.csv").code == 0
    with open("s.csv", encoding="utf-8") as file:
        rows = [x for x in csv.DictReader(file) if x["metric"] == "dv_error_m_s"]
    close([float(x["value"]) for x in rows], results.summary.dv_error_m_s.values.ravel(), 0)


def assert_made_again(again, stored):
    """But for the winners, where a lead inside the sampling error is now a tie."""
    names = [name for name in stored if not name.endswith("winner")]
    xr.testing.assert_allclose(again[names].sel(statistic=stored.statistic), stored[names])


def test_a_run_of_format_1_opens_whole(tmp_path, cli):
    shutil.unpack_archive(FIXTURE, folder := tmp_path / "old")
    stored = simharness.open_results(folder)
    expected = json.loads((ROOT / "tests/fixtures/format-1.json").read_text())
    assert sorted(stored.trials.load()) == expected["variables"]
    close(stored.trials.dv_error_m_s.values.ravel(), expected["dv_error_m_s"], 0)
    (folder / "summary.nc").unlink()
    assert_made_again(simharness.open_results(folder).summary, stored.summary)
    assert cli("plot", folder).code == cli("compare", folder, folder).code == 0


def test_a_run_of_format_1_is_kept_whole_and_never_extended(tmp_path, cli):
    shutil.unpack_archive(FIXTURE, folder := tmp_path / "old")
    before, line = (
        simharness.open_results(folder).trials.load(),
        ("run", "old/campaign.yaml", "--no-plots"),
    )
    assert cli(*line, "--out", "old").code == 0
    xr.testing.assert_identical(
        simharness.open_results(folder).trials.drop_attrs(), before.drop_attrs()
    )
    assert (
        result := cli(*line, "--out", "old", "--trials", "500")
    ).code == 2 and "begun by" in result.err
    assert cli(*line, "--out", "new").code == 0 and "paired" in cli("compare", "old", "new").out


def test_a_run_of_format_2_opens_whole(tmp_path):
    shutil.unpack_archive(FIXTURE.with_name("format-2.zip"), tmp_path)
    stored = simharness.open_results(tmp_path)
    assert {"arc_status", "prediction_error_km", "dv_biased_bound_m_s"} <= set(stored.trials.load())
    (tmp_path / "summary.nc").unlink()
    again = simharness.open_results(tmp_path).summary
    assert_made_again(again, stored.summary)


def test_a_newer_format_is_refused_by_name(tmp_path, cli):
    shutil.unpack_archive(FIXTURE, tmp_path / "new")
    file = tmp_path / "new/trials.zarr/.zmetadata"
    whole = json.loads(file.read_text())
    whole["metadata"][".zattrs"]["format_version"] = 3
    file.write_text(json.dumps(whole))
    for arguments in (("plot", "new"), ("run", "new/campaign.yaml", "--out", "new")):
        assert (result := cli(*arguments)).code == 2 and "format_version 3" in result.err
