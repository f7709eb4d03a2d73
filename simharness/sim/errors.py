"""The errors of a sensor. Arrays are as ``Trials`` describes, then by sighting."""

from __future__ import annotations

import numpy as np

from simharness.arrays import Array
from simharness.astro.constants import ARCSEC, DAY, EARTH_RATE
from simharness.astro.earth.sites import earth_fixed, geodetic_from_fixed
from simharness.astro.vectors import Z_AXIS
from simharness.measurements.corrections import with_aberration, with_refraction
from simharness.measurements.troposphere import delay
from simharness.sim.scene import Scene
from simharness.sim.visibility import SiteView
from simharness.truth.draws import Trials, common

#: Draws of the nightly bias are numbered by the day, and then by the site.
_NIGHT_SLOTS = 1 << 16
#: Weather stays alike for about this many nights.
SPELL_NIGHTS = 3


def size(trials: Trials, name: str) -> Array:
    """A setting that cannot be negative, ready to multiply values for each sighting."""
    return np.abs(trials[f"observations.{name}"])[..., None]


def sigma_of(trials: Trials, scene: Scene, name: str) -> Array:
    """``size``, for a noise that a site can have of its own."""
    usual, settings = size(trials, name), trials.settings
    sites = ["site"] if settings.site else [f"sites.{k}" for k in range(scene.site_count)]
    if not any(own := [trials.has(f"{site}.{name}") for site in sites]):
        return usual
    each = [
        np.abs(trials[f"{site}.{name}"])[..., None] if has_own else usual
        for site, has_own in zip(sites, own, strict=True)
    ]
    return np.concatenate(np.broadcast_arrays(*each), axis=-1)[..., scene.site_numbers]


def white(trials: Trials, scene: Scene, name: str, axes: int = 1) -> Array:
    """Independent noise whose sigma is a setting; with two axes, on a further last one."""
    sigma = sigma_of(trials, scene, name)
    noise = (
        sigma[..., None] * trials.pairs(name, scene.slots)
        if sigma.any() and name not in trials.silent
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


def nights(scene: Scene) -> Array:
    """The number of each sighting's night, which is the one that its track's middle falls in."""
    longitude, (mjd, seconds) = scene.sites[:, :, scene.site_numbers, 1], scene.epoch.utc()
    middle_s = np.nan_to_num(scene.t_s[..., scene.middles[scene.track_numbers]])
    return mjd + np.floor((seconds + middle_s) / DAY + longitude / 360 - 0.5).astype(np.int64)


def is_clear(trials: Trials, scene: Scene) -> Array:
    """For each sighting. A night's weather is a moving sum of draws, cut at the clear share."""
    from scipy.special import ndtr  # slow to import

    share = size(trials, "clear_share")
    if (share >= 1).all():
        return np.ones((1, 1, 1), bool)
    night = nights(scene)
    spell = (night[..., None] - np.arange(SPELL_NIGHTS)) * _NIGHT_SLOTS + scene.site_numbers[
        :, None
    ]
    slots, which = np.unique(spell, return_inverse=True)
    draws = trials.pairs("clear_share", slots)[0, :, :, 0]
    weather = draws[np.arange(len(draws))[:, None, None], which.reshape(spell.shape)].sum(axis=-1)
    return ndtr(weather / np.sqrt(SPELL_NIGHTS)) < share


def _nightly(trials: Trials, scene: Scene) -> Array:
    night = nights(scene)
    slots, which = np.unique(night * _NIGHT_SLOTS + scene.site_numbers, return_inverse=True)
    draws = trials.pairs("night_bias_arcsec", slots)[0]
    noise = draws[np.arange(len(draws))[:, None], which.reshape(night.shape)]
    return size(trials, "night_bias_arcsec")[..., None] * noise


def angle_error(trials: Trials, scene: Scene) -> Array:
    """(..., n, 2) in rad, along the two axes on the sky."""
    error = white(trials, scene, "noise_arcsec", 2)
    if (bias := trials["observations.bias_arcsec"]).any():
        error = error + bias[..., None, None]
    if size(trials, "night_bias_arcsec").any():
        error = error + _nightly(trials, scene)
    if size(trials, "correlated_noise_arcsec").any():
        error = error + _correlated(trials, scene)
    if (wild := happens(trials, scene, "outlier_rate")).any():
        error = error + wild[..., None] * white(trials, scene, "outlier_arcsec", 2)
    return ARCSEC * error


def ranging_errors(
    trials: Trials, scene: Scene, view: SiteView, site_km: Array
) -> tuple[Array, Array]:
    """What is added to range and to range rate, besides their noise."""
    bias, offset, drift = (
        trials[f"observations.{name}"][..., None]
        for name in ("range_bias_km", "transmitter_offset_km_s", "transmitter_drift_km_s2")
    )
    if drift.any():
        offset = offset + drift * (scene.t_s - scene.t_s[..., scene.middles[scene.track_numbers]])
    if not (share := size(trials, "troposphere")).any():
        return bias, offset
    turning = view.turning - EARTH_RATE * np.cross(Z_AXIS, view.direction)
    slant, rate = delay(site_km, view.direction, turning, "radio")
    return bias + share * slant, offset + share * rate


def uncorrected(trials: Trials, scene: Scene, direction: Array, up: Array) -> Array:
    """Directions with the shares of aberration and of refraction that are left in them."""
    if (share := size(trials, "aberration")).any():
        moved = with_aberration(direction, scene.epoch, scene.t_s, -share)
        direction = np.where(share[..., None] > 0, moved, direction)
    if (share := size(trials, "refraction")).any():
        direction = with_refraction(direction, up, scene.sites[:, :, scene.site_numbers, 2], share)
    return direction
