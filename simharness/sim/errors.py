"""The errors of a sensor. Arrays are as ``Trials`` describes, then by sighting."""

from __future__ import annotations

import erfa
import numpy as np

from simharness.arrays import Array, dots, lengths
from simharness.astro.constants import ARCSEC
from simharness.astro.earth.sites import earth_fixed, geodetic_from_fixed
from simharness.sim.scene import Scene
from simharness.truth.draws import Trials, common

#: The standard air: pressure at sea level (hPa) and its scale height (m), then deg C, relative
#: humidity and the wavelength in microns.
SEA_LEVEL_HPA, SCALE_HEIGHT_M, AIR = 1013.25, 8400.0, (10.0, 0.5, 0.55)
#: ERFA's series in the tangent of the zenith distance fails below this elevation, so it is held.
LOWEST_REFRACTED = np.radians(3.0)


def size(trials: Trials, name: str) -> Array:
    """A setting that cannot be negative, ready to multiply values for each sighting."""
    return np.abs(trials[f"observations.{name}"])[..., None]


def white(trials: Trials, scene: Scene, name: str, axes: int = 1) -> Array:
    """Independent noise whose sigma is a setting; with two axes, on a further last one."""
    sigma = size(trials, name)
    noise = (
        sigma[..., None] * trials.pairs(name, scene.slots)
        if sigma.any()
        else np.zeros((1, 1, 1, 2))
    )
    return noise[..., 0] if axes == 1 else noise


def happens(trials: Trials, scene: Scene, name: str) -> Array:
    chance = size(trials, name)
    return (
        trials.pairs(name, scene.slots, normal=False)[..., 0] < chance
        if chance.any()
        else np.zeros((1, 1, 1), bool)
    )


def clock_error(trials: Trials, scene: Scene) -> Array:
    """How far each time tag is ahead of the truth."""
    return trials["observations.clock_offset_s"][..., None] + white(trials, scene, "clock_jitter_s")


def true_sites(trials: Trials, scene: Scene) -> Array:
    sigma = size(trials, "site_error_m")[..., None] / 1000
    if not sigma.any():
        return scene.sites
    count = scene.site_count
    moves = trials.pairs("site_error_m", np.arange(2 * count)).reshape(1, -1, count, 4)[..., :3]
    moved = geodetic_from_fixed(earth_fixed(scene.sites)[0] + sigma * moves)
    return np.where(sigma > 0, moved, scene.sites)


def _correlated(trials: Trials, scene: Scene) -> Array:
    tau, sites = size(trials, "correlation_time_s"), scene.site_count
    noise = trials.pairs("correlated_noise_arcsec", scene.slots)
    gaps = np.abs(scene.t_s[..., sites:] - scene.t_s[..., :-sites])
    kept = np.nan_to_num(np.exp(-gaps / tau))[..., None]
    noise = np.array(np.broadcast_to(noise, (*common(noise, kept), *noise.shape[2:])))
    for j in range(kept.shape[2]):
        memory = kept[:, :, j]
        noise[:, :, j + sites] = (
            memory * noise[:, :, j] + np.sqrt(1 - memory * memory) * noise[:, :, j + sites]
        )
    return size(trials, "correlated_noise_arcsec")[..., None] * noise


def angle_error(trials: Trials, scene: Scene) -> Array:
    """(..., n, 2) in rad, along the two axes on the sky."""
    error = white(trials, scene, "noise_arcsec", 2)
    if (bias := trials["observations.bias_arcsec"]).any():
        error = error + bias[..., None, None]
    if size(trials, "correlated_noise_arcsec").any():
        error = error + _correlated(trials, scene)
    if (wild := happens(trials, scene, "outlier_rate")).any():
        error = error + wild[..., None] * white(trials, scene, "outlier_arcsec", 2)
    return ARCSEC * error


def refracted(trials: Trials, direction: Array, up: Array, height_m: Array) -> Array:
    """Directions raised towards the zenith, as the air raises a star."""
    share = size(trials, "refraction")
    if not share.any():
        return direction
    a, b = erfa.refco(SEA_LEVEL_HPA * np.exp(-height_m / SCALE_HEIGHT_M), *AIR)
    sine = dots(direction, up)
    upward = up - sine[..., None] * direction
    cosine = lengths(upward)
    zenith = np.minimum(np.arctan2(cosine, sine), np.pi / 2 - LOWEST_REFRACTED)
    lift = np.zeros_like(zenith)
    for _ in range(4):  # the series is in the apparent zenith distance
        tangent = np.tan(zenith - lift)
        lift = tangent * (a + b * tangent * tangent)
    lift = (share * lift)[..., None]
    return np.cos(lift) * direction + np.sin(lift) * upward / np.maximum(cosine, 1e-300)[..., None]
