"""What must hold for any input: each law is tried on a few seeded draws."""

import functools
import tempfile
from pathlib import Path

import numpy as np
import pytest
import references as ref
from element_sets import GEO_SETS, history, sky
from helpers import close, quietly
from hypothesis import given, settings
from hypothesis import strategies as st

import simharness
from simharness.astro.earth.time import Epoch

SEEDS, WHEN = st.integers(1, 2**31), "2024-03-01T00:00:00Z"


def law(count):
    """The test gets a seeded generator, and an empty folder."""

    def decorate(test):
        @settings(max_examples=count, derandomize=True, deadline=None, database=None)
        @given(SEEDS)
        def tried(seed):
            with tempfile.TemporaryDirectory() as folder:
                test(np.random.default_rng(seed), Path(folder))

        return tried

    return decorate


@functools.cache
def pair():
    """Three nights of two satellites, and each one's last state by its tracks."""
    table = sky({str(k): GEO_SETS[k] for k in (70001, 70002)}, 3, hours=(21, 3))
    return table, states_by_tracks(quietly(simharness.link, table, workers=1).to_dict())


def states_by_tracks(found, old_names=None):
    return {
        frozenset((old_names or {}).get(name, name) for name in x["tracks"]): x["last_orbit"][
            "r_km"
        ]
        for x in found["objects"]
    }


def assert_same_objects(found, tolerance_km):
    expected = pair()[1]
    assert found.keys() == expected.keys() and len(expected) == 2
    close([found[key] for key in expected], list(expected.values()), tolerance_km)


@law(2)
def test_the_order_of_rows_and_the_names_of_tracks_change_nothing(rng, _):
    table = pair()[0].sample(frac=1, random_state=rng)
    old = table.track.unique()
    names = dict(zip((f"t{k}" for k in rng.permutation(len(old))), old, strict=True))
    table = table.assign(track=table.track.map({x: new for new, x in names.items()}))
    found = quietly(simharness.link, table, workers=1).to_dict()
    assert_same_objects(states_by_tracks(found, names), 1e-3)


@law(2)
def test_the_split_into_files_and_their_order_change_nothing(rng, folder):
    table = pair()[0]
    file_of = {track: rng.integers(3) for track in table.track.unique()}
    for _, part in table.groupby(table.track.map(file_of)):
        quietly(simharness.update, folder / "sky.db", part, workers=1)
    assert_same_objects(states_by_tracks(simharness.catalogue(folder / "sky.db").to_dict()), 0.3)


@law(3)
def test_a_burn_that_scipy_flies_comes_back_from_fixes(rng, _):
    t_s, at_s = np.arange(0, 30_000, 240.0), rng.uniform(11_000, 19_000)
    state = ref.state_from(rng.uniform(7200, 8000), 0.02, *rng.uniform(5, [175, 360, 360, 360]))
    dv_km_s = 10 ** rng.uniform(-3.5, -2) * ref.unit(rng.normal(size=3))
    kicked = ref.kicked(ref.ellipse(state, np.array([at_s]))[0], dv_km_s)
    r = np.where((t_s < at_s)[:, None], ref.ellipse(state, t_s), ref.ellipse(kicked, t_s - at_s))
    x, y, z = (r[:, :3] + 0.002 * rng.normal(size=(len(r), 3))).T
    (found,) = quietly(simharness.reconstruct, {"t_s": t_s, "x_km": x, "y_km": y, "z_km": z}).burns
    assert np.all(np.abs(found.dv_rtn_m_s - 1000 * dv_km_s) < 4 * found.sigma_rtn_m_s)
    assert abs(found.t_s - at_s) < 4 * found.sigma_epoch_s < 120
    assert found.sigma_rtn_m_s.max() < 0.05 * found.dv_m_s


@law(5)
def test_a_burn_comes_back_from_element_sets(rng, folder):
    day, dv = rng.uniform(10, 25), rng.choice([-1, 1]) * 10 ** rng.uniform(-2, 0)
    (folder / "a.tle").write_text("".join(rng.permutation(history(7, 70, {day: dv}, rng))))
    (found,) = quietly(simharness.reconstruct, folder / "a.tle").burns
    assert found.dv_rtn_m_s[1] == pytest.approx(dv, rel=0.03)
    close(Epoch.parse(found.epoch).since(Epoch.parse(WHEN)) / 86400, day, 0.05)


@law(8)
def test_the_sightings_that_we_write_are_read_back(rng, folder):
    plan = {
        "angles": str(rng.choice(["azel", "radec"])),
        "noise_arcsec": float(rng.uniform(0.1, 30)),
    }
    site = {"lat_deg": float(rng.uniform(-70, 70)), "lon_deg": float(rng.uniform(-180, 180))}
    campaign = {"orbit": str(rng.choice(["leo", "meo", "geo"])), "site": site, "observations": plan}
    trial = simharness.simulate(campaign, seed=int(rng.integers(1000)))
    for name in ("a.csv", "a.tdm"):
        trial.write(folder / name)
        found = quietly(simharness.read_observations, folder / name)
        made = trial.observations
        close(found.t_s + found.epoch.since(made.epoch), made.t_s, 1e-6)
        close(found.direction, made.direction, 1e-8)
        close(found.site_km, made.site_km, 1e-4)
        close(found.sigma_rad / made.sigma_rad, 1, 1e-5)


@law(8)
def test_the_ephemeris_that_we_write_is_read_back(rng, folder):
    state = ref.state_from(rng.uniform(9000, 42000), *rng.uniform(0, [0.2, 180, 360, 360, 360]))
    simharness.propagate(state, 3000, epoch=WHEN, step_s=60).write(folder / "a.oem")
    at_s = float(rng.uniform(300, 2700))
    found = simharness.propagate(file=folder / "a.oem", seconds=at_s).final
    close([*found.r_km, *found.v_km_s], ref.ellipse(state, np.array([at_s]))[0], 1e-5)
