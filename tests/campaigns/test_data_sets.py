import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import MEO, close, process, quietly, run

import simharness

BURNING = {
    "orbit": MEO,
    "trials": 10,
    "observations": {"tracks_at_s": [0, 6000], "spacing_s": 600},
    "maneuvers": [{"at_s": 3000, "dv_rtn_m_s": [0, 50, 20]}],
}
SCORES = """
import simharness

@simharness.solver(kind="arc")
def plain(obs):
    return simharness.ArcEstimate(score=-obs.direction[-1, 0])

@simharness.solver(kind="arc")
def near_one(obs):
    return 1 - 1e-9 * (1 + obs.direction[-1, 0])
"""


def test_a_score_needs_no_state_and_keeps_its_order(cli):
    Path("p.py").write_text(SCORES)
    solvers = ["p.py:plain", "p.py:near_one"]
    Path("c.yaml").write_text(json.dumps(BURNING | {"solvers": solvers, "detection": True}))
    result = cli("run", "c.yaml", "--no-plots")
    assert result.code == 0 and "plain has no plausible" not in result.out
    assert simharness.open_results("results/c").summary.auc.values.tolist() == [1, 1]


def test_the_chi_square_test_uses_the_campaign_s_forces_unless_told(tmp_path):
    plan = {"tracks_at_s": [0, 43000], "count": 9, "spacing_s": 600, "noise_arcsec": 0.1}
    campaign = BURNING | {"observations": plan | {"min_elevation_deg": -90}, "dynamics": "j2"}
    for k, (detection, alarms) in enumerate(((True, 0), ({"dynamics": "two-body"}, 1))):
        found = quietly(run, tmp_path / str(k), **campaign, detection=detection, error_budget=False)
        assert found.summary.false_alarm_rate.item() == alarms


def test_a_quiet_twin_has_the_same_noise_and_no_burn_and_trials_keep_their_dates(tmp_path):
    simharness.simulate(BURNING, trials=3, quiet_twins=True).write(tmp_path / "a.nc")
    data = xr.load_dataset(tmp_path / "a.nc")
    assert data.is_quiet_twin.values.tolist() == [0, 1] * 3
    assert np.isnan(data.burn_t_s[1::2]).all() and (data.burn_t_s[::2] == 3000).all()
    close(data.az_deg[2, :3], data.az_deg[3, :3], 1e-9)
    assert np.abs(data.az_deg[2, 3:] - data.az_deg[3, 3:]).min() > 0.01
    read = simharness.read_observations(data.isel(trial=2).to_dataframe())
    made = simharness.simulate(BURNING, trial=1).observations
    close(read.direction, made.direction, 1e-10)
    assert (read.dynamics, read.epoch.iso(read.t_s[0, 0])) == ("two-body", made.epoch.iso(-600))


def test_the_trials_that_are_scored_come_with_a_warning_and_a_seed_gives_others():
    scored = BURNING | {"solvers": ["gauss"]}
    with pytest.warns(simharness.SimharnessWarning, match="very trials"):
        (same,) = simharness.simulate(scored, trials=1)
    (other,) = simharness.simulate(scored, trials=1, seed=5)
    assert (same.observations.direction != other.observations.direction).all()


def test_lost_sightings_are_put_down_to_their_own_site_and_cause(cli):
    teide = {"lat_deg": 28.3, "lon_deg": -16.5, "name": "Teide"}
    campaign = {"epoch": "2026-12-01", "orbit": {"geo_lon_deg": -60}, "sites": ["psudo", teide]}
    campaign["observations"] = {"nights": 2, "night_hours": [21, 3], "optical": True}
    with pytest.warns(simharness.SimharnessWarning, match="6 sightings from Teide, it is daylight"):
        simharness.simulate(campaign)
    Path("c.yaml").write_text("orbit: {geo_lon_deg: 70}")
    result = cli("simulate", "c.yaml", "--trials", 3, "--out", "x.nc")
    assert (
        result.code == 1 and "below min_elevation_deg" in result.err and not Path("x.nc").exists()
    )


def test_a_full_disk_gives_a_plain_error_and_leaves_nothing(tmp_path):
    resource = pytest.importorskip("resource")
    simharness.simulate(BURNING, trials=1).write(tmp_path / "x.nc")
    whole = (tmp_path / "x.nc").read_bytes()
    (tmp_path / "c.yaml").write_text(json.dumps(BURNING))
    result = process(
        "simulate", "c.yaml", "--trials", 500, "--out", "x.nc", cwd=tmp_path,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)),
    )  # fmt: skip
    assert result.returncode == 2 and "x.nc: cannot write it" in result.stderr
    assert {x.name for x in tmp_path.iterdir()} == {"c.yaml", "x.nc"}
    assert (tmp_path / "x.nc").read_bytes() == whole and "Traceback" not in result.stderr
