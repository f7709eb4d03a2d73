"""Twins, whole revolutions, and the doubt of a short track."""

from dataclasses import replace

import numpy as np
import pytest
import references as ref
from helpers import block, quietly, sightings

import simharness
from simharness import Status
from simharness.solvers.registry import find_solver

SPACINGS = {"leo": 290, "meo": 5000, "geo": 10000, "gto": 4500, "molniya": 5000}


def triplets(regime, count, noise):
    longest = SPACINGS[regime]
    plan = {"spacing_s": {"log_uniform": [longest / 60, longest]}, "noise_arcsec": noise}
    sim, obs = block(count, regime, observations=plan | {"min_elevation_deg": -90})
    return obs, sim.states[0, :, 1]


@pytest.mark.parametrize("regime", SPACINGS)
def test_the_radius_holds_the_truth_nineteen_times_in_twenty(regime):
    obs, truth = triplets(regime, 1500, 2)
    found = find_solver("auto")(obs)
    off = np.linalg.norm(found.state[:, :3] - truth[:, :3], axis=1)
    ok = found.status == Status.OK
    assert (ok | (found.status == Status.AMBIGUOUS)).mean() >= 0.995
    assert 0.92 <= (off <= found.radius_95_km).mean() <= 0.985
    assert (ok & (off > 0.1 * np.linalg.norm(truth[:, :3], axis=1))).mean() <= 0.002
    assert ok.mean() > 0.4


@pytest.mark.parametrize("regime", SPACINGS)
def test_no_exact_triplet_is_ok_and_wrong(regime):
    obs, truth = triplets(regime, 20_000, 0)
    found = find_solver("auto")(obs)
    off = np.linalg.norm(found.state[:, :3] - truth[:, :3], axis=1)
    assert off[found.status == Status.OK].max() < 1


def test_twins_near_a_fold(shared):
    folder = shared / "cases/inputs"
    tracks = quietly(simharness.solve, folder / "missed-triplets.csv", light_time=False).tracks
    rows = np.loadtxt(folder / "missed-triplets-truth.csv", str, delimiter=",", skiprows=1)
    truth = {row[0]: row[1:4].astype(float) for row in rows}
    for track in tracks:
        assert min(np.linalg.norm(x.r_km - truth[track.track]) for x in track.candidates) < 0.1
        assert track.status == Status.AMBIGUOUS


def test_triplets_of_almost_one_revolution():
    rng = np.random.default_rng(2)
    for _ in range(150):
        a = rng.uniform(6900, 7800)
        start = ref.state_from(a, rng.uniform(0, 0.02), *rng.uniform(20, [100, 360, 360, 360]))
        turn = 2 * np.pi * np.sqrt(a**3 / ref.MU) * rng.uniform(0.98, 1.02)
        t_s = turn * np.array([0, rng.uniform(0.02, 0.98), 1])
        states, sites = ref.ellipse(start, t_s), ref.site_at(t_s)
        found = find_solver("auto")(sightings(t_s, states[:, :3] - sites, sites))
        assert np.nanmin(np.linalg.norm(found.candidates[0, :, :3] - states[1, :3], axis=1)) < 0.1


def test_the_prior_matters_only_on_a_short_arc():
    obs, _ = triplets("geo", 200, 2)
    catalogue, uniform = (find_solver("ranging")(obs, prior=x) for x in ("catalogue", "uniform"))
    differ = (catalogue.state != uniform.state).any(axis=1)
    assert differ.any() and (differ == (catalogue.status == Status.AMBIGUOUS)).all()
    with pytest.raises(simharness.InputError, match="did you mean"):
        find_solver("ranging")(obs, prior="catalog")


@pytest.mark.parametrize("solver", ["auto", "gauss"])
@pytest.mark.parametrize("count", [3, 5])
def test_a_short_track_gets_ranges_and_regimes(solver, count):
    t_s = np.arange(count) * 150.0
    states, sites = ref.ellipse(ref.state_from(42164, 0.001, 3, 10, 0, 5), t_s), ref.site_at(t_s)
    obs = sightings(t_s, states[:, :3] - sites, sites, sigma_arcsec=2)
    (track,) = quietly(simharness.solve, obs, solver).tracks
    low, high = track.element_ranges["a_km"]
    assert track.status == Status.AMBIGUOUS and low < 42164 + 300 and high > 42164 - 300
    assert track.short and track.regimes["geo"] > 0.8
    assert sum(track.regimes.values()) == pytest.approx(1)
    assert np.linalg.norm(track.state.r_km - states[count // 2, :3]) < track.radius_95_km
    (exact,) = quietly(
        simharness.solve, replace(obs, sigma_rad=1e-4 * obs.sigma_rad), solver
    ).tracks
    assert exact.status == Status.OK and exact.regimes is None and exact.radius_95_km < 10
