"""Kinds of track on which a classical method once called a wrong answer ok."""

import numpy as np
import pytest
import references as ref
from helpers import close, quietly, sightings

import simharness

LOW = ref.state_from(7100, 0.01, 60, 20, 30, 40)


def fixes(state, t_s):
    states = ref.ellipse(state, np.array(t_s, float))
    return dict(zip(("x_km", "y_km", "z_km"), states[:, :3].T, strict=True)) | {"t_s": t_s}, states


def test_gibbs_takes_the_sense_of_the_motion_from_the_times():
    table, states = fixes(LOW, [0, 5700, 11400])  # each a little under a revolution later
    (track,) = quietly(simharness.solve, table, "gibbs").tracks
    close(track.state.v_km_s, states[1, 3:], 1e-6)


def test_a_series_beyond_its_reach_is_not_ok():
    (track,) = quietly(simharness.solve, fixes(LOW, [0, 1500, 3000])[0], "herrick-gibbs").tracks
    assert str(track.status) == "implausible"


@pytest.mark.parametrize("solver", ["laplace", "gauss-series"])
def test_the_radius_of_a_series_holds_its_truncation(solver):
    t_s = np.array([0.0, 900, 2700])
    states, sites = ref.ellipse(ref.state_from(26560, 0.2, 55, 0, 0, 30), t_s), ref.site_at(t_s)
    seen = sightings(t_s, states[:, :3] - sites, sites, sigma_arcsec=0.01)
    (track,) = quietly(simharness.solve, seen, solver).tracks
    error = np.linalg.norm(track.state.r_km - states[1, :3])
    assert 10 * track.position_sigma_km < error < track.radius_95_km < 1.2 * error


def test_lambert_says_when_it_has_not_tried_every_count_of_revolutions():
    table, states = fixes(LOW, [0, 174000])
    with pytest.warns(simharness.SimharnessWarning) as given:
        simharness.solve(table, "lambert")
    (advice,) = (str(x.message) for x in given if "max_revolutions=" in str(x.message))
    options = {"max_revolutions": int(advice.rpartition("=")[2])}
    (track,) = quietly(simharness.solve, table, "lambert", options=options).tracks
    assert min(np.abs(x.v_km_s - states[1, 3:]).max() for x in track.candidates) < 1e-6


def test_lambert_counts_revolutions_in_any_units():
    table, states = fixes(LOW, [0, 13000])
    seconds = np.sqrt(7000.0**3 / ref.MU)
    scaled = {name: np.divide(x, seconds if name == "t_s" else 7000) for name, x in table.items()}
    (track,) = quietly(simharness.solve, scaled, "lambert", options={"mu": 1}).tracks
    speeds = [x.v_km_s * 7000 / seconds for x in track.candidates]
    assert np.abs(speeds - states[1, 3:]).max(axis=1).min() < 1e-6


def test_opposite_positions_are_named_as_the_cause_of_the_doubt():
    circle = ref.state_from(9000, 0, 30, 0, 0, 0)
    table, _ = fixes(circle, [0, 0.99999 * np.pi * np.sqrt(9000.0**3 / ref.MU)])
    with pytest.warns(simharness.SimharnessWarning, match="nearly opposite positions"):
        simharness.solve(table, "lambert")


def test_a_close_pair_and_a_far_sighting_keep_the_doubt_of_the_pair(shared):
    file = shared / "cases/failing/classical/pair-and-one.csv"
    (track,) = quietly(simharness.solve, file, sigma_arcsec=1).tracks
    error = np.linalg.norm(track.state.r_km - [3455.634, 37178.669, 16593.498])
    assert str(track.status) == "ambiguous" and error < track.radius_95_km
