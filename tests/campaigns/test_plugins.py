from pathlib import Path

import pytest
from helpers import run

import simharness
from simharness import Status

FAULTY = """
import simharness
from simharness.solvers.iod.gauss import gauss

def high(obs):
    return obs.direction[..., 0, 2] > 0.5

@simharness.solver(batch=True)
def raises(obs):
    if high(obs).any():
        raise RuntimeError("too high")
    return gauss(obs)

@simharness.solver
def misshapen(obs):
    return [1.0] * (5 if high(obs) else 6)
"""


def test_a_fault_costs_only_its_trials_and_is_shown_once(tmp_path):
    (file := tmp_path / "faulty.py").write_text(FAULTY)
    with pytest.warns(simharness.SimharnessWarning) as caught:
        found = run(
            tmp_path / "out",
            "leo",
            trials=60,
            solvers=["gauss", f"{file}:raises", f"{file}:misshapen"],
        )
    good, raising, misshapen = found.trials.status.values[:, 0]
    lost = raising == Status.SOLVER_ERROR
    assert 0 < lost.sum() < 60 and (raising[~lost] == good[~lost]).all()
    assert ((misshapen == Status.SOLVER_ERROR) == lost).all()
    assert sum("too high" in str(x.message) for x in caught) == 1


def test_reading_results_runs_no_code_and_a_changed_plugin_is_refused(cli):
    Path("p.py").write_text(FAULTY)
    Path("c.yaml").write_text(
        "orbit: geo\ntrials: 5\nobservations: {spacing_s: 900}\nsolvers: [gauss, 'p.py:raises']\n"
    )
    assert cli("run", "c.yaml", "--no-plots").code == 0
    assert cli("replay", "results/c", "--worst", "--allow-plugins").out.count("identical") == 2
    Path("p.py").write_text(FAULTY + "open('ran', 'w').close()\n")
    for arguments in (
        ["plot", "--metric", "success_rate"],
        ["replay", "--worst"],
        ["compare", "results/c"],
    ):
        assert cli(*arguments, "results/c").code == 0
    assert not Path("ran").exists()
    assert (
        result := cli("run", "c.yaml")
    ).code == 2 and 'plug-in "raises" has changed' in result.err


def test_an_entry_point(cli, tmp_path, monkeypatch):
    (tmp_path / "installed_solver.py").write_text(FAULTY)
    (record := tmp_path / "installed_solver-1.dist-info").mkdir()
    (record / "METADATA").write_text("Name: installed-solver\nVersion: 1\n")
    (record / "entry_points.txt").write_text(
        "[simharness.solvers]\ntheirs = installed_solver:raises\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert "theirs" in cli("solvers").out
    assert run(
        tmp_path / "out", "geo", trials=3, solvers=["theirs"]
    ).summary.solver.values.tolist() == ["theirs"]
