"""Every number that solve and reconstruct print, against mechanics written apart from them."""

import numpy as np
import pytest
import references as ref
from helpers import MEO, close, sightings

import simharness

START, BURN = ref.state_from(26560, 0.1, 55, 340, 20, 10), [0.005, 0.03, 0.01, 9000.0]
T_S = np.concatenate([start + 600.0 * np.arange(9) for start in (0, 14000)])
SIGMA_ARCSEC, STEPS = 0.01, [1e-3] * 3 + [1e-7] * 3


def lines(state, burns, t_s):
    return ref.unit(ref.flown(state, burns, t_s)[:, :3] - ref.site_at(t_s))


@pytest.fixture(scope="module")
def obs():
    noise = SIGMA_ARCSEC * ref.ARCSEC * np.random.default_rng(1).normal(size=(len(T_S), 3))
    seen = lines(START, [BURN], T_S) + noise
    return sightings(T_S, seen, ref.site_at(T_S), np.arange(18) // 9, SIGMA_ARCSEC)


def rms_arcsec(found, obs, rows):
    states = ref.ellipse(np.array(found["r_km"] + found["v_km_s"]), T_S[rows] - found["epoch"])
    off = obs.direction[0, rows] - ref.unit(states[:, :3] - obs.site_km[0, rows])
    return np.sqrt((off**2).sum(axis=1).mean() / 2) / ref.ARCSEC


def test_solve(obs):
    found = simharness.solve(obs).to_dict()["tracks"][0]
    true = ref.ellipse(START, 2400.0)[0]
    covariance = ref.cramer_rao(
        lambda x: ref.unit(ref.ellipse(x, T_S[:9] - 2400)[:, :3] - ref.site_at(T_S[:9])),
        true,
        STEPS,
        SIGMA_ARCSEC * ref.ARCSEC,
    )
    sigmas = np.sqrt(np.diag(covariance))
    state = np.array(found["r_km"] + found["v_km_s"])
    assert (np.abs(state - true) < 4 * sigmas).all()
    close(ref.state_from(*found["elements"].values()), state, 1e-7)
    expected = {
        "epoch": 2400,
        "position_sigma_km": np.linalg.norm(sigmas[:3]),
        "velocity_sigma_m_s": 1000 * np.linalg.norm(sigmas[3:]),
        "rms_arcsec": rms_arcsec(found, obs, slice(9)),
        "sigma_arcsec": SIGMA_ARCSEC,
        "sightings": 9,
        "rejected": 0,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=2e-3)


def test_reconstruct(obs):
    found = simharness.reconstruct(obs).to_dict()
    (burn,), orbits = found["burns"], found["orbits"]
    truth, steps = np.append(START, BURN), STEPS + [1e-7] * 3 + [0.01]
    covariance = ref.cramer_rao(
        lambda x: lines(x[:6], [x[6:]], T_S), truth, steps, SIGMA_ARCSEC * ref.ARCSEC
    )
    sigmas = np.sqrt(np.diag(covariance))[6:] * [1000, 1000, 1000, 1]
    assert [*burn["sigma_rtn_m_s"], burn["sigma_epoch_s"]] == pytest.approx(sigmas, rel=0.05)
    assert (
        np.abs(np.subtract([*burn["dv_rtn_m_s"], burn["epoch"]], [5, 30, 10, 9000])) < 4 * sigmas
    ).all()
    close([burn["dv_m_s"], found["total_dv_m_s"]], np.linalg.norm(burn["dv_rtn_m_s"]), 1e-9)
    assert found["sigma_arcsec"] == pytest.approx(SIGMA_ARCSEC)
    alone = [
        ref.ellipse(x.state.vector, burn["epoch"] - x.epoch)[0]
        for x in simharness.solve(obs).tracks
    ]
    assert burn["miss_km"] == pytest.approx(np.linalg.norm((alone[0] - alone[1])[:3]), rel=0.01)
    for orbit, rows in zip(orbits, (slice(9), slice(9, 18)), strict=True):

        def position(x, t_s=orbit["epoch"]):
            return ref.flown(x[:6], [x[6:]], np.array([t_s]))[0, :3]

        slopes = np.column_stack(
            [(position(truth + h) - position(truth - h)) / (2 * h.sum()) for h in np.diag(steps)]
        )
        sigma = np.sqrt(np.trace(slopes @ covariance @ slopes.T))
        assert orbit["position_sigma_km"] == pytest.approx(sigma, rel=0.05)
        assert orbit["rms_arcsec"] == pytest.approx(rms_arcsec(orbit, obs, rows), rel=1e-3)
        close(orbit["r_km"], position(truth), 4 * sigma)


def test_an_orbit_without_angles_has_no_angle_residual():
    sites = ["psudo", {"lat_deg": 38, "lon_deg": -100}, {"lat_deg": 36, "lon_deg": -118}]
    plan = {"angles": "none", "range_noise_km": 0.001, "count": 5, "spacing_s": 600}
    seen = simharness.simulate({"orbit": MEO, "sites": sites, "observations": plan}).observations
    assert simharness.solve(seen).to_dict()["tracks"][0]["rms_arcsec"] is None
    assert simharness.reconstruct(seen).to_dict()["orbits"][0]["rms_arcsec"] is None
