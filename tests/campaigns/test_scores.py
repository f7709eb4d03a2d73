"""Every stored number, from plug-ins that answer with the truth plus a known offset."""

import re

import numpy as np
import pytest
import references as ref
from helpers import run

import simharness
from simharness.campaigns.variables import INPUTS

ELEMENTS = np.array([26560, 0.01, 55, 0.01, 30, 5])
OFFSETS = np.array([3, 0.002, 0.05, -0.03, 0.2, -0.1])  # the node passes through 0
TRUE, FOUND = ref.state_from(*ELEMENTS), ref.state_from(*(ELEMENTS + OFFSETS))
SIGMAS = np.array([30, 40, 50, 0.004, 0.005, 0.006])
BURN, BURN_OFFSET = np.array([0.005, 0.03, 0.01, 3600]), np.array([1e-3, -2e-3, 4e-4, -7])
BURN_SIGMAS = np.array([1e-3, 1e-3, 2e-4, 14])
PLUGINS = f"""
import numpy as np
import simharness

@simharness.solver(covariance=True)
def orbit(obs):
    candidates = np.array([{FOUND.tolist()}, {(TRUE + [0, 0.3, 0.4, 0, 0, 0]).tolist()}])
    covariance = np.diag({(SIGMAS**2).tolist()})
    return simharness.Estimate(candidates[0], "ambiguous", candidates, covariance)

@simharness.solver(kind="burn", covariance=True)
def burn(gap):
    *dv, t_s = {(BURN + BURN_OFFSET).tolist()}
    return simharness.BurnEstimate(t_s, dv, 2.5, covariance=np.diag({(BURN_SIGMAS**2).tolist()}))
"""
PLAN = {"tracks_at_s": [0, 7200], "count": 5, "spacing_s": 600, "min_elevation_deg": -90}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    (file := tmp_path_factory.mktemp("scores") / "offset.py").write_text(PLUGINS)
    names = ("a_km", "e", "i_deg", "raan_deg", "argp_deg", "nu_deg")
    return run(
        file.parent / "out",
        dict(zip(names, ELEMENTS.tolist(), strict=True)),
        trials=3,
        observations=PLAN,
        maneuvers=[{"at_s": 3600, "dv_rtn_m_s": [5, 30, 10]}],
        solvers=[f"{file}:orbit", f"{file}:burn"],
    )


def expected_errors():
    off, size = FOUND - TRUE, np.linalg.norm
    axes = np.array([(ref.kicked(TRUE, e) - TRUE)[3:] for e in np.eye(3)])
    names = ("a_error_km", "e_error", *(f"{x}_error_deg" for x in ("i", "raan", "argp", "nu")))
    out = dict(zip(names, OFFSETS, strict=True))
    for name, parts in (
        ("position_error{}_km", axes @ off[:3]),
        ("velocity_error{}_m_s", 1000 * axes @ off[3:]),
        ("dv_error{}_m_s", [1, -2, 0.4]),
    ):
        out[name.format("")] = size(parts)
        out |= {name.format(f"_{axis}"): x for axis, x in zip("rtn", parts, strict=True)}
    size_error = size([6, 28, 10.4]) - size([5, 30, 10])
    return out | {"dv_size_error_m_s": size_error, "burn_time_error_s": -7, "miss_km": 2.5}


def test_every_stored_variable(results):
    expected = expected_errors() | {
        "rival_error_km": 0.5,
        "dv_error_share": expected_errors()["dv_error_m_s"] / np.linalg.norm([5, 30, 10]),
        "nees": (((FOUND - TRUE) / SIGMAS) ** 2).sum(),
        "burn_nees": 1 + 4 + 4 + 0.25,
        "status": simharness.Status.AMBIGUOUS,
        "burn_status": simharness.Status.OK,
    }
    first = results.trials.isel(solver=0, burn_solver=0, track=0, burn=0, trial=0)
    assert {name: float(first[name]) for name in expected} == pytest.approx(expected, rel=1e-5)
    # The bounds and the inputs have tests of their own. Any other new variable needs a value here.
    others = first.keys() - expected.keys() - INPUTS.keys()
    assert all(re.search("bound|nonlinear|detectable", name) for name in others)


def test_the_summary_of_those_errors(results):
    first = results.summary.isel(solver=0, burn_solver=0, track=0, burn=0)
    for name, error in expected_errors().items():
        assert first[name].values == pytest.approx([abs(error)] * 6, rel=1e-5), name
        if f"{name}_bias" in first:
            assert float(first[f"{name}_bias"]) == pytest.approx(error, rel=1e-5)
    rates = ("success_rate", "visible_rate", "unchosen_rate", "coverage", "burn_coverage")
    assert [float(first[name]) for name in rates] == [1] * 5


@pytest.mark.parametrize("noise_arcsec, flag", [(0.01, 0), (1000, 1)])
def test_a_bound_is_marked_only_where_it_is_not_linear(tmp_path, noise_arcsec, flag):
    found = run(
        tmp_path,
        trials=2,
        observations=PLAN | {"noise_arcsec": noise_arcsec},
        maneuvers=[{"at_s": 3600, "dv_rtn_m_s": [5, 30, 10]}],
        solvers=["gauss", "intersection"],
    )
    for flags in (
        found.trials.nonlinear,
        found.trials.burn_nonlinear,
        found.summary.bound_nonlinear,
    ):
        assert (flags == flag).all()
