"""Each trial's stored inputs, and the ways to draw orbits and sites."""

import numpy as np
import pytest
import references as ref
from helpers import MEO, block, close, run
from scipy import stats

import simharness
from simharness.campaigns.storage import layout

TURN = {"uniform": [0, 360]}
LOW = {
    "a_km": {"uniform": [7000, 8000]},
    "i_deg": {"uniform": [0, 180]},
    "raan_deg": TURN,
    "nu_deg": TURN,
}


def test_the_inputs_are_those_of_the_trial_s_own_sightings_and_truth(tmp_path):
    campaign = {
        "orbit": MEO | {"e": {"uniform": [0, 0.2]}},
        "observations": {
            "tracks_at_s": [0, 6000],
            "spacing_s": 600,
            "noise_arcsec": 0,
            "light_time": False,
        },
        "maneuvers": [{"at_s": {"uniform": [1000, 5000]}, "dv_rtn_m_s": [30, -40, 0]}],
    }
    stored = run(tmp_path, trials=4, **campaign).trials.isel(trial=3, track=0, burn=0)
    one = simharness.simulate(campaign, trial=3)
    truth, lines = one.truth["tracks"][0], one.observations.direction[0]
    ends = ref.ellipse(np.r_[truth["r_km"], truth["v_km_s"]], np.array([-600.0, 600]))[:, :3]
    expected = {f"true_{name}": x for name, x in truth["elements"].items()} | {
        "drawn_e": truth["elements"]["e"],
        "elevation_deg": one.to_dataframe().el_deg[1],
        "range_km": np.linalg.norm(truth["r_km"] - one.observations.site_km[0, 1]),
        "arc_deg": np.degrees(np.arccos(np.dot(*ref.unit(ends)))),
        "coplanarity": abs(lines[1] @ ref.unit(np.cross(lines[0], lines[2]))),
        "true_dv_m_s": 50,
        "true_dv_t_m_s": -40,
        "gap_s": 4800,
        "burn_place": (float(stored.drawn_at_s) - 600) / 4800,
    }
    del expected["true_argp_deg"]  # it is 0 or 360
    assert {name: float(stored[name]) for name in expected} == pytest.approx(expected, rel=1e-5)
    assert (stored.drawn_at_s.units, stored.range_km.units) == ("s", "km")


def test_in_view_keeps_the_orbits_that_are_seen_whatever_the_chunks(tmp_path, monkeypatch):
    campaign = {
        "site": {"lat_deg": {"uniform": [-90, 90]}, "lon_deg": 0},
        "observations": {"clock_offset_s": {"normal": [0, 5]}},
    }
    free = run(tmp_path / "free", LOW, trials=20000, error_budget=False, **campaign).trials.load()
    kept = run(tmp_path / "kept", LOW | {"in_view": True}, trials=500, **campaign).trials.load()
    is_seen = (free.status != 4).values.ravel()
    assert is_seen.mean() < 0.1 and (kept.status != 4).all()
    for name in ("drawn_a_km", "drawn_lat_deg", "drawn_i_deg"):
        assert stats.ks_2samp(kept[name], free[name][is_seen]).pvalue > 0.01
    close(kept.drawn_clock_offset_s, free.drawn_clock_offset_s[:500], 0)
    monkeypatch.setattr(layout, "chunking", lambda job: ((), 7))
    again = run(tmp_path / "again", LOW | {"in_view": True}, trials=20, **campaign).trials
    close(again.position_error_km, kept.position_error_km[..., :20], 0)


def test_an_orbit_that_can_never_be_seen_is_an_error(tmp_path):
    orbit = {"a_km": 7000, "nu_deg": TURN, "in_view": True}
    with pytest.raises(simharness.NoResultError, match="never sees this orbit"):
        run(tmp_path / "out", orbit, site={"lat_deg": 80, "lon_deg": 0})
    assert not (tmp_path / "out").exists()


def test_a_preset_takes_other_ranges_and_a_choice_has_mass_on_its_edges(tmp_path):
    orbit = {"population": "meo", "i_deg": {"choice": [180, {"uniform": [100, 120]}]}}
    found = run(tmp_path, orbit, trials=200).trials
    tilt = found.true_i_deg.values
    assert (
        70 < (tilt == 180).sum() < 130
        and tilt[tilt < 180].min() >= 100
        and (found.status != 4).all()
    )
    assert 20000 <= found.true_a_km.min() < found.true_a_km.max() < 29600


@pytest.mark.parametrize(
    "angles, line", [("azel", ("azimuth", "elevation")), ("radec", ("ra", "dec"))]
)
def test_an_orbit_can_be_put_on_a_sight_line(angles, line):
    orbit = {
        "perigee_km": 9000,
        "e": 0.3,
        "nu_deg": 50,
        "heading_deg": 90,
        f"{line[0]}_deg": 130,
        f"{line[1]}_deg": 40,
    }
    plan = {"tracks_at_s": [5000], "angles": angles, "noise_arcsec": 0, "light_time": False}
    one = simharness.simulate({"orbit": orbit, "observations": plan | {"min_elevation_deg": -90}})
    close(one.to_dataframe().iloc[1, 2:4].astype(float), [130, 40], 1e-8)
    truth = one.truth["tracks"][0]
    close([truth["elements"][x] for x in ("a_km", "e", "nu_deg")], [9000 / 0.7, 0.3, 50], 1e-6)
    # Heading east, it is at the top or the bottom of its path.
    close(
        np.sin(np.radians(truth["elements"]["i_deg"])),
        abs(ref.unit(np.array(truth["r_km"]))[2]),
        1e-9,
    )


def test_gaps_go_by_the_period_and_a_burn_by_its_gap():
    burn = {"in_gap": 0.25, "after_track": 1, "dv_rtn_m_s": [0, 1, 0]}
    sim, obs = block(observations={"gaps_periods": [0.5, 2], "spacing_s": 100}, maneuvers=[burn])
    period = 2 * np.pi * np.sqrt(26560.0**3 / ref.MU)
    close(np.diff(obs.t_s[0])[[2, 5]], [period / 2, 2 * period], 1e-5)
    close(sim.scene.truth.burns[0, 0, 0, 3], obs.t_s[0, 5] + period / 2, 1e-5)


def test_a_site_may_have_its_own_noise():
    sites = ["psudo", {"name": "psudo", "noise_arcsec": 10}]
    _, obs = block(2000, sites=sites, observations={"noise_arcsec": 2})
    scatter = np.sqrt(obs.direction.var(axis=0).sum(axis=1) / 2) / ref.ARCSEC
    assert scatter == pytest.approx([2, 10] * 3, rel=0.05)
    close(obs.sigma_rad[0] / ref.ARCSEC, [2, 10] * 3, 1e-12)
