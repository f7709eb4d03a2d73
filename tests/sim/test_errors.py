"""Each statistical test has a tolerance of 4 %, so it fails if a sigma is 10 % off."""

import numpy as np
import pytest
import references as ref
from helpers import MEO, block, close

from simharness.astro.earth.sites import Horizon, angles

TRIALS, LIGHT_KM_S = 6000, 299792.458
PERFECT = {
    "noise_arcsec": 0,
    "range_noise_km": 0,
    "range_rate_noise_km_s": 0,
    "angle_rate_noise_arcsec_s": 0,
}


def pair(count=TRIALS, **errors):
    """Observations with the errors and without, and the sites' horizons."""
    (sim, clean), noisy = (
        block(observations=PERFECT),
        block(count, observations=PERFECT | errors)[1],
    )
    return noisy, clean, Horizon(*(part[0, 0] for part in sim.horizon))


def on_sky(count=TRIALS, **errors):
    """(trials, sightings, 2) in arcsec."""
    noisy, clean, horizon = pair(count, **errors)
    horizon = None if errors.get("angles") == "radec" else horizon
    (az, el), (az0, el0) = angles(noisy.direction, horizon), angles(clean.direction, horizon)
    return np.stack([(az - az0) * np.cos(el0), el - el0], axis=-1) / ref.ARCSEC


def near(sigma):
    return pytest.approx(sigma, rel=0.04)


@pytest.mark.parametrize("kind", ["azel", "radec"])
def test_white_noise_is_gaussian_and_independent_on_each_axis_of_the_sky(kind):
    off = on_sky(noise_arcsec=3, angles=kind).reshape(TRIALS, 6)
    assert off.std(axis=0) == near([3] * 6)
    close(np.corrcoef(off.T), np.eye(6), 0.05)
    close((np.abs(off) > 6).mean(), 0.0455, 0.004)


@pytest.mark.parametrize(
    "setting, field, sigma",
    [
        ("range_noise_km", "range_km", 0.02),
        ("range_rate_noise_km_s", "range_rate_km_s", 0.02),
        ("angle_rate_noise_arcsec_s", "direction_rate_rad_s", 0.02 * ref.ARCSEC * (2 / 3) ** 0.5),
    ],
)
def test_noise_of_other_measurements(setting, field, sigma):
    noisy, clean, _ = pair(**{setting: 0.02})
    assert (getattr(noisy, field) - getattr(clean, field)).std() == near(sigma)


def test_biases():
    close(on_sky(1, bias_arcsec=5), 5, 1e-3)
    noisy, clean, _ = pair(1, range_bias_km=0.3)
    close(noisy.range_km - clean.range_km, 0.3, 1e-9)
    assert on_sky(bias_arcsec={"normal": [0, 2]})[:, 0, 1].std() == near(2)


def test_clock_offset_and_jitter():
    def lateness(*args, **errors):
        noisy, clean, _ = pair(*args, **errors)
        assert (noisy.t_s == clean.t_s).all()
        return (clean.range_km - noisy.range_km) / clean.range_rate_km_s

    close(lateness(1, clock_offset_s=0.05), 0.05, 1e-4)
    assert lateness(clock_jitter_s=0.01).std(axis=0) == near([0.01] * 3)


def test_a_site_error_holds_for_a_whole_trial():
    noisy, clean, _ = pair(site_error_m=30)
    off = noisy.range_km - clean.range_km
    assert off.std() == near(0.03) and np.corrcoef(off.T).min() > 0.999
    assert (noisy.site_km == clean.site_km).all()


def test_correlated_noise_decays_exponentially():
    off = on_sky(correlated_noise_arcsec=2, correlation_time_s=100)[..., 0]
    assert off.std(axis=0) == near([2] * 3)
    close(np.corrcoef(off.T)[0], np.exp(-np.array([0, 60, 120]) / 100), 0.03)


def test_outliers():
    off = on_sky(outlier_rate=0.3, outlier_arcsec=50)
    wild = np.abs(off).max(axis=-1) > 1e-6
    assert wild.mean() == near(0.3) and off[wild].std() == near(50)


def test_dropped_sightings():
    assert (~pair(drop_rate=0.3)[0].made()).mean() == near(0.3)


def test_refraction_follows_bennetts_formula():
    _, clean, horizon = pair(1)
    el = np.degrees(angles(clean.direction[0], horizon)[1])
    off = on_sky(1, refraction=1)[0]
    assert off[:, 1] == near(60 / np.tan(np.radians(el + 7.31 / (el + 4.4))))
    close(off[:, 0], 0, 1e-6)


def test_light_time_is_to_where_the_satellite_was():
    sim, obs = block(observations=PERFECT)
    state, site, lag = sim.states[0, 0, 1], obs.site_km[0, 1], 0.0
    for _ in range(4):
        line = ref.ellipse(state, -lag)[0, :3] - site
        lag = np.linalg.norm(line) / LIGHT_KM_S
    close(obs.direction[0, 1], ref.unit(line), 1e-12)
    close(obs.range_km[0, 1], lag * LIGHT_KM_S, 1e-7)


def test_rates_are_the_derivatives_of_the_measurements():
    obs = block(orbit=MEO, observations=PERFECT | {"spacing_s": 0.5})[1].select(0)
    close(obs.range_rate_km_s[1], obs.range_km[2] - obs.range_km[0], 1e-8)
    close(obs.direction_rate_rad_s[1], obs.direction[2] - obs.direction[0], 1e-11)


def test_thin_air_refracts_less():
    def lift(alt_m):
        site = {"lat_deg": 31.9466, "lon_deg": -108.8977, "alt_m": alt_m}
        clean, bent = (
            block(site=site, observations=PERFECT | {"refraction": x})[1] for x in (0, 1)
        )
        return np.linalg.norm(bent.direction - clean.direction, axis=-1)

    close(lift(3000) / lift(0), 701.1 / 1013.25, 0.015)  # the standard atmosphere's pressures
