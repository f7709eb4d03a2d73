from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import references as ref

import simharness
from simharness import Estimate, Status
from simharness.arrays import least, lengths, pick
from simharness.estimator.satellite.pipeline import searched
from simharness.solvers.registry import BUILT_IN, find_solver
from simharness.verification.suite import suite_of

gauss, series, batch, joint = map(find_solver, ("gauss", "gauss-series", "batch", "joint"))


SEARCHED = {}


@pytest.fixture(autouse=True)
def one_search_for_each_arc(monkeypatch):
    """fit, reconstruct and the broken solvers get the same seeded arcs, and search alike."""

    def remembered(obs, choices):
        key = obs.t_s.tobytes(), obs.direction.tobytes()
        if key not in SEARCHED:
            SEARCHED[key] = searched(obs, choices)
        return SEARCHED[key]

    for name in ("fit", "reconstruct"):
        monkeypatch.setattr(f"simharness.solvers.arc.{name}.searched", remembered)


@pytest.fixture(autouse=True)
def cases_stay_out_of_the_checkout(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def quick(solver):
    """Slow solvers get a share of the cases here, and all in benchmarks/verification.py."""
    name, kind = find_solver(solver).name, find_solver(solver).kind
    effort = {"arc": 0.2, "burn": 0.1 if name == "joint" else 0.5}.get(kind, 1.0)
    return suite_of(solver, {}, 0, effort, None)


@pytest.mark.parametrize("check", [x for name in BUILT_IN for x in quick(name)], ids=str)
def test_built_in(check):
    assert check()


def sign_error(obs):
    found = gauss(obs)
    return Estimate(found.state * [1, 1, 1, -1, -1, -1], found.status)


def largest_root(obs):
    found = gauss(obs)
    return Estimate(pick(found.candidates, least(-lengths(found.candidates))), found.status)


def halved_covariance(obs):
    found = batch(obs)
    return replace(found, covariance=found.covariance / 2)


def ok_with_nan(obs):
    return Estimate(gauss(obs).state, Status.OK)


def default_radius(obs):
    return np.nan_to_num(gauss(obs).state, nan=7000.0)


def absolute_time(obs):
    found = gauss(obs)
    return Estimate(found.state * (1 + 1e-8 * obs.middle_s[:, None]), found.status)


def always_ok(gap):
    return replace(joint(gap), status=Status.OK)


@pytest.mark.parametrize(
    "function, declared, caught_by",
    [
        (sign_error, {}, "recovery-leo"),
        (largest_root, {}, "root-choice"),
        (lambda obs: gauss(obs, mu=1.0001 * ref.MU), {}, "recovery-geo"),
        (lambda obs: series(obs, mu=1.001 * ref.MU), {"order": 1}, "order"),
        (lambda obs: series(obs), {"order": 4}, "order"),
        (halved_covariance, {}, "covariance-meo"),
        (ok_with_nan, {}, "degenerate-coplanar"),
        (default_radius, {}, "degenerate-one-instant"),
        (absolute_time, {}, "time-shift"),
        (lambda obs: np.abs(gauss(obs).state), {}, "rotation"),
        (lambda obs: gauss(obs).state * (1 + 1e-8 * obs.trials), {}, "batch-independence"),
        (always_ok, {"kind": "burn"}, "degenerate-two-burns"),
    ],
)
def test_a_broken_solver_fails(function, declared, caught_by):
    (check,) = (
        x
        for x in simharness.checks(simharness.solver(function, batch=True, **declared))
        if x.name == caught_by
    )
    with pytest.raises(AssertionError):
        check()


estimator = partial(find_solver("reconstruct"), dynamics="two-body")


def changed(**changes):
    """The estimator, with some of its answer replaced by functions of it and the sightings."""
    return lambda obs: replace(
        found := estimator(obs), **{k: f(found, obs) for k, f in changes.items()}
    )


def anything(obs):
    return simharness.ArcEstimate(np.array([26000.0, 0, 0, 0, 3, 2]), obs.t_s[0])


SPURIOUS = simharness.BurnEstimate(100.0, np.zeros(3))


@pytest.mark.parametrize(
    "function, caught_by",
    [
        *(
            (changed(t_s=lambda x, _: x.t_s + 10), f"recovery-{name}")
            for name in ("leo", "meo", "geo")
        ),
        (changed(burns=lambda x, _: (SPURIOUS,)), "false-burns"),
        (changed(burns=lambda x, _: ()), "burn-leo"),
        (
            changed(burns=lambda x, _: [replace(b, dv_rtn_km_s=-b.dv_rtn_km_s) for b in x.burns]),
            "burn-geo",
        ),
        (changed(state=lambda x, _: np.abs(x.state)), "rotation"),
        (changed(t_s=lambda x, obs: x.t_s - obs.t_s[0]), "time-shift"),
        (anything, "degenerate-one-instant"),
        (changed(covariance=lambda x, _: x.covariance / 4), "covariance-meo"),
    ],
)
def test_a_broken_arc_solver_fails(function, caught_by):
    broken = simharness.solver(function, kind="arc", covariance=True)
    (check,) = (x for x in quick(broken) if x.name == caught_by)
    with pytest.raises(AssertionError) as failure:
        check()
    assert "Traceback" not in str(failure.value)


@pytest.mark.parametrize("name, order", [("gibbs", None), ("herrick-gibbs", 3)])
def test_from_measured_ranges_gibbs_is_exact_and_herrick_s_series_is_of_third_order(name, order):
    strict = replace(find_solver(name), order=order)
    assert all(
        x() for x in simharness.checks(strict, ranges="measured") if "two-sites" not in x.name
    )
