import numpy as np
from helpers import MEO, block, close

import simharness
from simharness.measurements.model import PackedSightings, compare

EVERYTHING = dict.fromkeys(
    ("noise_arcsec", "range_noise_km", "range_rate_noise_km_s", "angle_rate_noise_arcsec_s"), 0
)


def test_partials_match_finite_differences():
    sim, obs = block(observations=EVERYTHING | {"light_time": False})
    seen, trial, states = PackedSightings.of(obs), np.zeros(1, int), sim.states[0]
    exact = compare(seen, trial, obs.t_s, states)
    close(exact.value, 0, 1e-9)
    for column, step in enumerate([1e-2] * 3 + [1e-5] * 3):
        ahead, behind = (
            compare(seen, trial, obs.t_s, states + sign * step * np.eye(6)[column]).value
            for sign in (1, -1)
        )
        expected = (behind - ahead) / (2 * step)
        np.testing.assert_allclose(exact.partials[..., column], expected, rtol=1e-5, atol=1e-13)


def test_each_sighting_knows_its_site(tmp_path):
    sites = ["psudo", {"lat_deg": 38, "lon_deg": -100}]
    trial = simharness.simulate({"orbit": MEO, "sites": sites})
    assert trial.observations.site.tolist() == [[0, 1] * 3]
    trial.write(tmp_path / "a.csv")
    read = simharness.read_observations(tmp_path / "a.csv")
    names = np.array(read.site_names)[read.site[0]]
    assert names.tolist() == ["31.9466, -108.8977", "38.0000, -100.0000"] * 3
