"""Several satellites: sorting their tracks, naming them, and updating their orbits."""

import json

import numpy as np
import pandas as pd
import pytest
from element_sets import GEO_SETS as SETS
from element_sets import night_of, tle
from helpers import ROOT, burn, close, geo, quietly, run, strict_json

import simharness
from simharness import Status
from simharness.estimator.satellite.pipeline import settings_for
from simharness.estimator.tracker import Tracker, linked

NEIGHBOURS = [
    {"orbit": {"geo_lon_deg": -100.04, "i_deg": 0.03, "e": 0.0002}},
    {"orbit": {"geo_lon_deg": -99.95, "i_deg": 0.06, "e": 0.0001}},
]


def true_groups(trial):
    tracks = trial.truth["tracks"]
    return {frozenset(x["track"] for x in tracks if x["object"] == k) for k in range(3)} - {
        frozenset()
    }


def test_a_cluster_is_sorted_across_a_burn(tmp_path):
    trial = geo([burn(2.6, [0, 0.1, 0])], neighbours=NEIGHBOURS, tagged=False, nights=6)
    result = quietly(simharness.link, trial.observations, workers=1)
    assert {frozenset(x.tracks) for x in result.objects} == true_groups(trial)
    assert sorted(len(x.burns) for x in result.objects) == [0, 0, 1] and result.unlinked == ()
    sky = result.plot(tmp_path / "who.png").axes[-1]
    assert "deg" in sky.get_xlabel() and "deg" in sky.get_ylabel()
    drawn = [len(x.get_xdata()) for x in sky.lines if len(x.get_xdata())]
    assert sum(drawn) == trial.observations.count and len(drawn) == 3


def test_tracks_are_formed_from_sightings_that_share_their_frames():
    table = geo(neighbours=NEIGHBOURS[:1], tagged=False, nights=3).to_dataframe()
    result = quietly(simharness.link, table.drop(columns="track"), workers=1)
    assert [len(x.tracks) for x in result.objects] == [9, 9]
    assert all(x.orbits[0].rms_arcsec < 1.3 for x in result.objects)


@pytest.fixture
def night(tmp_path):
    (tmp_path / "old.tle").write_text("".join(SETS.values()))
    pd.concat(map(night_of, SETS)).to_csv(tmp_path / "night.csv", index=False)
    return tmp_path


def test_a_catalogue_names_objects_lists_the_new_and_contradicts_a_wrong_tag(night):
    (night / "two.tle").write_text(SETS[70001] + SETS[70002])
    table = pd.read_csv(night / "night.csv")
    table.loc[table.track == "70002-2", "satellite"] = 70001
    result = quietly(simharness.link, table, catalogue=night / "two.tle", workers=1)
    named = {x.name: set(x.tracks) for x in result.objects}
    assert named == {str(k): {f"{k}-1", f"{k}-2"} for k in SETS} and result.new == ("70003",)
    assert [x["track"] for x in result.contradicted] == ["70002-2"]


def stale(number):
    """Its element set, 7 km behind the satellite."""
    k = number - 70001
    return tle(number, 0, 42165, 2 + k, 60, 355 - 10 * k - 0.01)


def test_a_night_s_file_updates_every_tle_and_gives_one_observing_list(cli, night):
    (night / "stale.tle").write_text("".join(map(stale, SETS)))
    with (night / "night.csv").open("a") as file:  # one sighting of an object that has no orbit
        night_of(70001).head(1).assign(satellite=5, track="x").to_csv(
            file, header=False, index=False
        )
    done = cli(
        "fit", "night.csv", "--orbit", "stale.tle", "--out", "new.tle", "--json", "--workers", 1
    )
    statuses = {x["name"]: x["status"] for x in strict_json(done.out)["objects"]}
    assert statuses == dict.fromkeys(map(str, SETS), "ok") | {"5": "no_solution"}
    when = ("--site", "psudo", "--start", "2024-03-04T09:00Z", "--hours", 0, "--json")
    true, old, new = (
        np.array([x["pointings"][0]["ra_deg"] for x in listed["satellites"]])
        for name in ("old.tle", "stale.tle", "new.tle")
        for listed in [strict_json(cli("predict", name, *when).out)]
    )
    assert (abs(old - true) > 0.01).all() and (abs(new - true) < 0.002).all()


def test_one_sighting_updates_an_orbit_and_a_wrong_orbit_is_dropped(night):
    (night / "one.tle").write_text(stale(70001))
    table = night_of(70001, hours=(20, 23, 2, 4))
    (orbit,) = simharness.fit(table.head(1), orbit=night / "one.tle").orbits
    true, old = (
        simharness.propagate(file=night / name, to=orbit.epoch, satellite=70001).final.r_km
        for name in ("old.tle", "one.tle")
    )
    assert np.linalg.norm(orbit.state.r_km - true) < 0.3 * np.linalg.norm(np.subtract(old, true))
    (night / "wrong.tle").write_text(tle(70001, 0, 42100, 2.5, 60, 350))
    with pytest.warns(simharness.SimharnessWarning, match="dropped"):
        (orbit,) = simharness.fit(table, orbit=night / "wrong.tle").orbits
    assert orbit.rms_arcsec < 4


def test_the_covariance_of_a_prior_is_used(tmp_path):
    table = geo(nights=4).to_dataframe()
    first, last = table.iloc[:-15], table.tail(5)
    known = simharness.fit(first).to_dict()
    sigmas = []
    for factor in (1, 1e4):
        covariance = (factor * np.array(known["last_orbit"]["covariance"])).tolist()
        given = known | {"last_orbit": known["last_orbit"] | {"covariance": covariance}}
        (tmp_path / "known.json").write_text(json.dumps(given))
        (orbit,) = simharness.fit(last, orbit=tmp_path / "known.json").orbits
        sigmas.append(orbit.position_sigma_km)
    (whole,) = simharness.fit(pd.concat([first, last])).orbits
    assert whole.position_sigma_km / 2 < sigmas[0] < 2 * whole.position_sigma_km
    assert sigmas[1] > 5 * sigmas[0]


def test_two_satellites_that_could_have_changed_places_are_ambiguous():
    twin = {"orbit": {"geo_lon_deg": -100.0003, "i_deg": 0.1}}
    trial = geo(neighbours=[twin], tagged=False, nights=3)
    result = quietly(simharness.link, trial.observations, workers=1)
    assert {x.status for x in result.objects} == {Status.AMBIGUOUS}


def test_an_orbit_that_is_too_loose_for_a_tle_says_so(tmp_path):
    result = quietly(simharness.fit, night_of(70001, hours=(22, 22.3)))
    with pytest.warns(simharness.SimharnessWarning, match="loose"):
        result.write(tmp_path / "a.tle")


def test_too_many_tracks_are_refused_at_once():
    k = np.arange(20_001)
    rows = {"mjd": 60370.2 + k / 1e5, "track": k, "ra_deg": 150 + 0 * k, "dec_deg": 30 + 0 * k}
    with pytest.raises(simharness.InputError, match="at most 20,000"):
        simharness.link(rows, site="psudo")


def test_a_campaign_scores_the_links_of_any_arc_solver(tmp_path):
    plan = {"nights": 3, "night_hours": [21, 0, 3], "count": 5, "tagged": False}
    summary = quietly(
        run, tmp_path, {"geo_lon_deg": -100}, neighbours=NEIGHBOURS[:1], observations=plan,
        solvers=["link", "reconstruct"], trials=1,
    ).summary  # fmt: skip
    close(summary.link_recall.values, [1, 0], 0)
    assert summary.link_precision.values[0] == 1 and summary.arc_position_error_km[0, 0] < 5
    assert np.array_equal(summary.arc_orbit_outcomes.sel(outcome=str(Status.OK)), [1, 0])


def test_a_satellite_that_burns_takes_no_track_of_a_neighbour_on_its_old_orbit():
    """Seed 100 of geo-cluster in orekit_arcs.py. A track's name opens with its object."""
    obs = simharness.read_observations(ROOT / "tests/data/orekit-cluster.csv.gz", site="psudo")
    obs = obs.in_time_order().as_made()
    objects = linked(obs, Tracker(settings_for(obs, None, ())[0].model.dynamics))
    owners = sorted("".join(name[0] for name in x.tracks) for x in objects)
    assert owners == [30 * k for k in "0123"]


def test_a_burn_between_a_known_orbit_and_the_first_sighting_is_found(tmp_path):
    table = geo([burn(3.6, [0, 0.3, 1.5])], nights=6).to_dataframe()
    before, after = (table[is_own] for is_own in (table.index < 60, table.index >= 60))
    (tmp_path / "known.json").write_text(json.dumps(simharness.fit(before).to_dict()))
    result = quietly(simharness.reconstruct, after, orbit=tmp_path / "known.json")
    (found,) = result.burns
    close(np.abs(found.dv_rtn_m_s[1:]), [0.3, 1.5], 0.05)
    assert found.epoch < after.time.min() and len(result.residuals) == len(after)
    assert [len(x.tracks) for x in result.orbits] == [0, 6]
    result.plot(tmp_path / "burn.png")
