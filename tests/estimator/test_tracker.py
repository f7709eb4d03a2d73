"""The tracker's steps, and the names that it gives."""

import json

import numpy as np
import pandas as pd
import references as ref
from element_sets import sky, tle
from helpers import burn, close, geo, quietly

import simharness
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.propagation.tle import parse_tle
from simharness.estimator import priors
from simharness.estimator.arc.error_model import next_noon_s
from simharness.estimator.tracker import Tracker, linked, objects_of
from simharness.estimator.tracking.predict import belief_in, predicted
from simharness.estimator.tracking.state import TrackerState


def tracked(table, *sets):
    obs = simharness.read_observations(table).as_made()
    entries = {x[2:7]: parse_tle(*x.splitlines()) for x in sets}
    return linked(obs, Tracker(Dynamics.of("precise", obs.epoch), lambda _: entries))


def owners(objects):
    """A track's name opens with its true object."""
    return {x.key: {name.split("-")[0] for name in x.tracks} for x in objects}


def test_a_burn_at_an_unknown_time_spreads_the_prediction_as_drawn_burns_do():
    state, rng, offsets = ref.state_from(42164, 0, 1, 0, 0, 0), np.random.default_rng(0), []
    dynamics, sigmas = Dynamics(), priors.TRACKED_BURNS[1, :3] / 1000
    belief = belief_in(dynamics.orbits(state), np.zeros((6, 6)), 0.0)
    covariance = predicted(belief, dynamics, np.array([86400.0])).covariances[0, 0, 2, :3, :3]
    for t_s in np.linspace(100, 86300, 60):
        for dv in np.diag(sigmas):
            kicked = ref.kicked(ref.ellipse(state, np.array([t_s]))[0], rng.choice([-1, 1]) * dv)
            offsets.append(ref.ellipse(kicked, np.array([86400 - t_s]))[0, :3])
    offsets = np.array(offsets) - ref.ellipse(state, np.array([86400.0]))[0, :3]
    drawn = np.sqrt(np.linalg.eigvalsh(offsets.T @ offsets / 60))
    close(np.sqrt(np.linalg.eigvalsh(covariance))[1:] / drawn[1:], 1, 0.1)


def test_a_state_that_is_stored_each_night_goes_on_as_if_it_had_not_been():
    neighbour = {"orbit": {"geo_lon_deg": -100.03, "i_deg": 0.05}}
    trial = geo([burn(3.6, [0, 0.1, 0.5])], neighbours=[neighbour], tagged=False, nights=5)
    obs = trial.observations.as_made()
    tracker, noon_s = Tracker(Dynamics.of("precise", obs.epoch)), next_noon_s(obs)
    *_, whole = tracker.nights(obs, TrackerState(), noon_s, is_all=False)
    state = TrackerState()
    for _ in range(5):
        next(tracker.nights(obs, state, noon_s, is_all=False))
        state = TrackerState.from_dict(json.loads(json.dumps(state.to_dict())))
    assert objects_of(state) == objects_of(whole)
    assert [len(x.tracks) for x in objects_of(state)] == [15, 15]


def test_a_stranger_that_is_seen_more_often_does_not_take_its_neighbour_s_name():
    known, stranger = tle(70001, 0, 42165, 1, 60, 355), tle(70002, 0, 42165, 1.02, 60, 355.05)
    own = sky({"70001": known}, 4)
    own = own[own.track.isin(["70001-1", "70001-3", "70001-6", "70001-9", "70001-12"])]
    others = sky({"70002": stranger}, 4)
    found = tracked(pd.concat([own, others[others.track != "70002-1"]]), known)
    assert list(owners(found).values()) == [{"70001"}, {"70002"}] and found[0].key == "70001"
    assert [len(x.tracks) for x in found] == [5, 11]


def test_an_object_is_followed_through_a_burn_that_takes_it_out_of_the_gate():
    known = tle(70001, 0, 42165, 1, 60, 355)
    (found,) = tracked(sky({"70001": known}, 5, {"70001": [burn(2.6, [0, 12, 3])]}), known)
    assert (found.key, len(found.tracks)) == ("70001", 15)


def test_a_train_in_low_orbit_is_sorted_with_no_catalogue():
    tables = []
    for k in range(3):
        orbit = {"a_km": 7100 + k, "i_deg": 53, "raan_deg": 40, "nu_deg": 1.5 * k}
        plan = {"passes": 5, "count": 5, "spacing_s": 30, "angles": "radec"}
        campaign = {"orbit": orbit, "dynamics": {"model": "precise"}, "observations": plan}
        table = quietly(simharness.simulate, campaign).to_dataframe()
        tables.append(table.assign(track=f"{k}-" + table.track))
    found = tracked(pd.concat(tables))
    assert sorted(map(sorted, owners(found).values())) == [["0"], ["1"], ["2"]]
    assert [len(x.tracks) for x in found] == [5] * 3
