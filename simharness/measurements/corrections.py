"""What real angles can hold beyond our model: annual aberration and refraction.

The model gives the apparent direction, with no air. A position that is measured against catalogue
stars lacks the aberration that those stars show, and so differs from it by up to 20.5 arcsec.
"""

from __future__ import annotations

import functools
from typing import Any

import erfa
import numpy as np

from simharness.arrays import Array, dots, lengths
from simharness.astro.constants import AU, DAY, LIGHT_SPEED
from simharness.astro.earth.time import JD_MINUS_MJD, Epoch

#: The standard air: pressure at sea level (hPa) and its scale height (m), then deg C and relative
#: humidity.
SEA_LEVEL_HPA, SCALE_HEIGHT_M, AIR = 1013.25, 8400.0, (10.0, 0.5)
#: Water vapour bends radio waves more than light, and all their wavelengths alike.
WAVELENGTH_MICRONS = {"optical": 0.55, "radio": 1e5}
#: ERFA's series in the tangent of the zenith distance is used down to this elevation. Below it,
#: Bennett's formula is scaled to meet the series, and that is held from the second elevation down.
SERIES_ENDS, LOWEST_REFRACTED = np.radians(10.0), np.radians(-1.0)
#: Each pass from a true elevation to the apparent one gains a factor of four at the least.
REFRACTION_PASSES = 12
#: Linear interpolation of the Earth's velocity over this long is good to 0.0001 arcsec.
VELOCITY_NODE_DAYS = 0.25


@functools.lru_cache(maxsize=65536)
def _earth_velocity(node: int) -> Array:
    """About the barycentre, over the speed of light."""
    _, barycentric, _ = erfa.ufunc.epv00(JD_MINUS_MJD, node * VELOCITY_NODE_DAYS)
    return barycentric["v"] * (AU / DAY / LIGHT_SPEED)


def with_aberration(direction: Array, epoch: Epoch, t_s: Array, share: Any = 1.0) -> Array:
    """Apparent directions from catalogue ones. A ``share`` of -1 goes the other way."""
    when = (epoch.mjd + (epoch.tai_s + np.nan_to_num(t_s)) / DAY) / VELOCITY_NODE_DAYS
    nodes, which = np.unique(np.floor(when).astype(int), return_inverse=True)
    early, late = (
        np.array([_earth_velocity(int(k)) for k in nodes + x])[which.reshape(when.shape)]
        for x in (0, 1)
    )
    velocity = np.asarray(share)[..., None] * (early + (when % 1)[..., None] * (late - early))
    with np.errstate(invalid="ignore"):
        return erfa.ab(direction, velocity, 1.0, np.sqrt(1 - dots(velocity, velocity)))


def _bennett(elevation: Any) -> Any:
    """Proportional to the refraction at an apparent elevation, down to the horizon."""
    degrees = np.degrees(elevation)
    return 1 / np.tan(np.radians(degrees + 7.31 / (degrees + 4.4)))


def refraction_rad(apparent_elevation: Array, height_m: Array, band: str = "optical") -> Array:
    """How far standard air has raised a star that is seen at this elevation."""
    a, b = erfa.refco(
        SEA_LEVEL_HPA * np.exp(-height_m / SCALE_HEIGHT_M), *AIR, WAVELENGTH_MICRONS[band]
    )
    tangent = 1 / np.tan(np.maximum(apparent_elevation, SERIES_ENDS))
    low = _bennett(np.clip(apparent_elevation, LOWEST_REFRACTED, SERIES_ENDS))
    return tangent * (a + b * tangent * tangent) * low / _bennett(SERIES_ENDS)


def _elevation(direction: Array, up: Array) -> tuple[Array, Array]:
    """And the unit vector along which it grows."""
    sine = dots(direction, up)
    upward = up - sine[..., None] * direction
    cosine = lengths(upward)
    return np.arctan2(sine, cosine), upward / np.maximum(cosine, 1e-300)[..., None]


def _raised(direction: Array, upward: Array, lift: Array) -> Array:
    return np.cos(lift)[..., None] * direction + np.sin(lift)[..., None] * upward


def with_refraction(direction: Array, up: Array, height_m: Array, share: Any = 1.0) -> Array:
    """Directions raised towards the zenith, as the air raises a star."""
    elevation, upward = _elevation(direction, up)
    lift = np.zeros_like(elevation)
    for _ in range(REFRACTION_PASSES):
        lift = refraction_rad(elevation + lift, height_m)
    return _raised(direction, upward, share * lift)


def without_refraction(
    direction: Array, up: Array, height_m: Array, band: str = "optical"
) -> Array:
    elevation, upward = _elevation(direction, up)
    return _raised(direction, upward, -refraction_rad(elevation, height_m, band))
