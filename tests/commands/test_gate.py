"""expect, compare and replay."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import MEO, close, run, strict_json

from simharness.campaigns.execution import replay

SWEEP = {
    "observations.spacing_s": {"from": 200, "to": 900, "steps": 20},
    "observations.noise_arcsec": {"from": 0.01, "to": 1, "steps": 10},
}


@pytest.mark.parametrize(
    "requirement, code",
    [
        ({"cells": {"noise_arcsec": 0.1}, "statistic": "p95", "max": 50}, 0),
        ({"solver": "gauss", "statistic": "p95", "max": 50}, 1),
        ({"metric": "success_rate", "cells": {"noise_arcsec": {"to": 1}}, "min": 0.99}, 0),
        ({"metric": "nees", "max": 7}, 1),  # gauss has none, and nothing must not pass
    ],
)
def test_expect(cli, requirement, code):
    campaign = {
        "orbit": MEO,
        "trials": 100,
        "observations": {"spacing_s": 600},
        "expect": [requirement],
    }
    Path("c.yaml").write_text(
        json.dumps(campaign | {"sweep": {"observations.noise_arcsec": [0.1, 10]}})
    )
    result = cli("run", "c.yaml", "--no-plots")
    assert result.code == code and ("FAIL" if code else "PASS") in result.out


def test_compare_is_quiet_on_other_seeds(cli):
    for seed in range(4):
        run(f"s{seed}", seed=seed, trials=150, sweep=SWEEP, solvers=["gauss", "gibbs"])
    for seed in range(1, 4):
        found = strict_json((result := cli("compare", "s0", f"s{seed}", "--json")).out)
        assert (
            result.code == 0
            and found["tests"] >= 400
            and not found["changes"]
            and not found["paired"]
        )


@pytest.mark.parametrize("seed, trials", [(1, 100), (2, 10_000)])
def test_compare_catches_a_tenth_more_error(cli, seed, trials):
    run("a", trials=trials, observations={"spacing_s": 600, "noise_arcsec": 0.1})
    run("b", trials=trials, seed=seed, observations={"spacing_s": 600, "noise_arcsec": 0.11})
    worse, better = cli("compare", "a", "b"), cli("compare", "b", "a")
    assert (worse.code, better.code) == (1, 0) and "worse" in worse.out and "better" in better.out


def test_replay_has_the_stored_errors_to_the_last_bit(cli, monkeypatch):
    plan = {
        "tracks_at_s": [0, 7200],
        "count": 5,
        "spacing_s": 600,
        "clock_jitter_s": 0.001,
        "correlated_noise_arcsec": 0.1,
    }
    stored = run(
        "out",
        "meo",
        trials=30,
        dynamics="j2",
        observations=plan | {"min_elevation_deg": -90},
        error_budget=False,
        maneuvers=[{"at_s": {"uniform": [3000, 4000]}, "dv_rtn_m_s": [5, 30, 10]}],
        solvers=["auto", "gooding", "intersection", "joint"],
        sweep={"observations.noise_arcsec": [0.1, 1]},
    ).trials
    found = strict_json(cli("replay", "out", "--worst", "--json", "--out", "worst.csv").out)
    assert max(x["position_error_km"] for x in found["tracks"]) == float(
        stored.position_error_km.max()
    )
    assert [x["exact"] for x in found["tracks"] + found["burns"]] == [True] * 6
    again = strict_json(cli("solve", "worst.csv", "--json").out)["tracks"][0]
    close(
        again["r_km"],
        found["tracks"][0]["candidates"][0]["r_km"],
        1e-3 * again["position_sigma_km"],
    )

    monkeypatch.setattr(replay, "versions", lambda: {"numpy": "0.1"})
    result = cli(
        "replay",
        "out",
        "--trial",
        7,
        "--select",
        "noise_arcsec=1",
        "--select",
        "solver=joint",
        "--json",
    )
    burn = stored.dv_error_m_s.sel(burn_solver="joint", noise_arcsec=1, trial=7)
    assert (
        np.float32(strict_json(result.out)["burns"][0]["dv_error_m_s"]) == burn
        and "now 0.1" in result.err
    )
