"""Textbook problems, and the steps that a student checks their own working against."""

from pathlib import Path

import numpy as np
import pytest
import references as ref
from helpers import close, quietly, sightings, strict_json

import simharness

STATE = ref.state_from(9000, 0.15, 40, 350, 20, 10)
T_S = np.array([-200.0, 0, 260])
STATES, SITES = ref.ellipse(STATE, T_S), ref.site_at(T_S)


def steps(solver):
    obs = sightings(T_S, STATES[:, :3] - SITES, SITES)
    (track,) = quietly(simharness.solve, obs, solver, explain=True).tracks
    return track.steps, track.state


@pytest.mark.parametrize(
    "solver, timed, within",
    [
        ("gibbs", False, 1e-9),
        ("auto", False, 1e-9),
        ("herrick-gibbs", True, 1e-3),
        ("auto", True, 1e-8),
    ],
)
def test_three_positions(solver, timed, within):
    table = dict(zip("xyz", STATES[:, :3].T, strict=True)) | ({"t_s": T_S} if timed else {})
    (track,) = quietly(simharness.solve, table, solver, explain=True).tracks
    assert track.status == simharness.Status.OK
    close([track.state.v_km_s, track.steps["v2_km_s"]], [STATE[3:]] * 2, within)


def test_only_gibbs_goes_without_times(cli):
    Path("r.csv").write_text(
        "x,y,z\n-294.32,4265.1,5986.7\n-1365.5,3637.6,6346.8\n-2940.3,2473.7,6555.8"
    )
    (track,) = strict_json(
        cli("solve", "r.csv", "--solver", "gibbs", "--json", "--plot", "r.png").out
    )["tracks"]
    close(track["v_km_s"], [-6.2174, -4.0122, 1.5990], 1e-3)  # Curtis, example 5.1
    assert "needs times" in cli("solve", "r.csv", "--solver", "lambert").err


def test_lambert_as_curtis_works_it():
    """His example 5.2."""
    table = {"t_s": [0, 3600], "x_km": [5000, -14600], "y_km": [10000, 2500], "z_km": [2100, 7000]}
    found = quietly(simharness.solve, table, "lambert", explain=True).tracks[0].steps
    close(found["v1_km_s"], [-5.9925, 1.9254, 3.2456], 1e-4)
    expected = {
        "transfer_angle_deg": 100.29,
        "A_km": 12372,
        "z": 1.5398,
        "y_km": 13523,
        "f": -0.18877,
        "g_s": 2278.9,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=2e-4)


def test_the_steps_of_gauss_are_the_solver_s_own():
    found, state = steps("gauss-series")
    r = found["root_used_km"]
    assert r**8 + found["a"] * r**6 + found["b"] * r**3 == pytest.approx(-found["c"], rel=1e-9)
    close([*found["r2_km"], *found["v2_km_s"]], state.vector, 1e-6)


@pytest.mark.parametrize("solver", ["gauss", "gooding", "double-r", "auto"])
def test_iterations_end_at_the_truth(solver):
    first, *_, last = steps(solver)[0]["iterations"]
    ranges = np.linalg.norm(STATES[:, :3] - SITES, axis=1)
    assert abs(first["rho2_km"] - ranges[1]) > 0.1
    close([last[f"rho{k}_km"] for k in (1, 2, 3)], ranges, 1e-4)
    close(last["f3"] * STATE[:3] + last["g3_s"] * STATE[3:], STATES[2, :3], 1e-4)


def test_laplace_s_polynomial_has_its_answer():
    found, state = steps("laplace")
    assert np.abs(found["roots_km"] - np.linalg.norm(state.r_km)).min() < 1e-4


def test_elements_both_ways(cli):
    found = strict_json(cli("elements", "--elements", "9000,0.15,40,350,20,10", "--json").out)
    close(found["r_km"] + found["v_km_s"], STATE, 1e-9)
    expected = {
        "period_s": 2 * np.pi * np.sqrt(9000**3 / ref.MU),
        "perigee_km": 7650,
        "apogee_km": 10350,
        "energy_km2_s2": -ref.MU / 18000,
        "angular_momentum_km2_s": np.sqrt(ref.MU * 9000 * (1 - 0.15**2)),
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    assert (
        "9000.000  0.150000  40.0000  350.0000"
        in cli("elements", "--state", ",".join(map(str, STATE))).out
    )
    assert simharness.elements([7000, 0, 0, 0, 12, 0]).to_dict()["apogee_km"] is None


def test_hohmann_and_its_split_plane_change():
    found = quietly(simharness.transfer, [7000, 0, 0, 0, 0], [42164, 0, 0, 0, 0]).two_impulse
    assert found["total_dv_m_s"] == pytest.approx(3770.7, abs=0.05)
    assert found["flight_time_s"] == pytest.approx(np.pi * np.sqrt(24582**3 / ref.MU), abs=0.5)
    low, high = np.sqrt(ref.MU / np.array([7000, 42164]))
    fast, slow = np.sqrt(ref.MU * (2 / np.array([7000, 42164]) - 1 / 24582))
    turn = np.radians(np.linspace(0, 28.5, 100_000))
    total = sum(
        np.sqrt(a * a + b * b - 2 * a * b * np.cos(x))
        for a, b, x in ((low, fast, turn), (high, slow, turn[::-1]))
    )
    found = quietly(simharness.transfer, [7000, 0, 28.5, 40, 0], [42164, 0, 0, 0, 0]).two_impulse
    assert found["total_dv_m_s"] == pytest.approx(1000 * total.min(), abs=0.01)


def test_a_transfer_between_any_orbits_flies():
    last = [20000, 0.3, 50, 100, 200]
    found = quietly(simharness.transfer, [8000, 0.1, 20, 10, 30], last).two_impulse
    start, end = (np.array(found[x]["r_km"] + found[x]["v_km_s"]) for x in ("departure", "arrival"))
    close(ref.ellipse(start, found["flight_time_s"])[0], end, 1e-4)
    target = np.array([ref.state_from(*last, nu) for nu in np.arange(0, 360, 0.1)])
    there = target[np.linalg.norm(target[:, :3] - end[:3], axis=1).argmin()]
    assert 1000 * np.linalg.norm(there[3:] - end[3:]) == pytest.approx(found["dv_m_s"][1], abs=5)


def test_transfer_explains_its_equation(cli):
    orbits = ("--from", "10000,0.3,0,0,0", "--to", "11000,0.35,0,0,25")
    found = strict_json(cli("transfer", *orbits, "--explain", "--json").out)["steps"]
    for f in np.radians([x["f_deg"] for x in found["points"]]):
        assert found["A_km"] * np.cos(f) + found["B_km"] * np.sin(f) == pytest.approx(found["C_km"])
    assert "A cos f + B sin f = C" in cli("transfer", *orbits, "--explain").out


def test_orbits_that_never_meet_are_not_given_one_position(cli):
    out = cli("transfer", "--from", "7000,0,28,0,0", "--to", "42164,0,0,0,0").out
    rows = {x.split()[1]: x.split()[2:] for x in out.splitlines() if x.startswith("1 ")}
    assert len(rows["from"]) == 6
    assert np.linalg.norm(np.array(rows["to"], float)) == pytest.approx(3.074666)


@pytest.mark.parametrize("three_d", [False, True])
def test_a_transfer_s_legend_is_whole(three_d):
    found = quietly(simharness.transfer, [7000, 0, 28, 0, 0], [42164, 0, 0, 0, 0])
    figure = found.plot(three_d=three_d)
    (legend,) = figure.legends
    assert all(figure.bbox.contains(*x) for x in legend.get_window_extent().corners())
