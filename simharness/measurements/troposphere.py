"""What the troposphere adds to a range and to its rate, in standard air."""

from __future__ import annotations

import numpy as np

from simharness.arrays import Array, dots, lengths, units
from simharness.astro.constants import EARTH_RADIUS, FLATTENING
from simharness.measurements.corrections import SCALE_HEIGHT_M

#: The delay at the zenith from sea level, in km: of green light, and of radio with 0.1 m for the
#: water vapour. The weather changes the first by 1 % and the second by 5 %.
ZENITH_DELAY_KM = {"optical": 2.45e-3, "radio": 2.41e-3}
_STRETCH = np.array([1.0, 1.0, (1 - FLATTENING) ** -2])


def delay(site_km: Array, line: Array, turning: Array, band: str) -> tuple[Array, Array]:
    """In km and km/s, along a unit line of sight that turns at a rate against the ground.

    The mapping to low elevations is Black and Eisner's (1984), which holds down to about 5 deg.
    """
    up = units(site_km * _STRETCH)
    height_km = lengths(site_km) - EARTH_RADIUS * (1 - FLATTENING * up[..., 2] ** 2)
    zenith = ZENITH_DELAY_KM[band] * np.exp(-1000 * np.maximum(height_km, -1.0) / SCALE_HEIGHT_M)
    sine = np.maximum(dots(line, up), 0.0)
    slant = 1.001 * zenith / np.sqrt(0.002001 + sine**2)
    return slant, -slant * sine / (0.002001 + sine**2) * dots(turning, up)
