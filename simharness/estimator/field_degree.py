"""The degree of the Earth's field that some sightings can see.

Most of the cost of a low orbit lies in terms that move it by metres. Sightings that are good to a
hundred metres do not need them, and the random force takes their place.
"""

from __future__ import annotations

import math

import numpy as np

from simharness.arrays import Array
from simharness.astro.constants import EARTH_RADIUS
from simharness.astro.forces.geopotential import KAULA, needed_degree
from simharness.astro.propagation.dynamics import Dynamics
from simharness.measurements.observations import Observations

#: The field is cut at this degree for sightings that are no better than this, in rad. It keeps the
#: terms that resonate with a low orbit's 13 to 16 revolutions a day.
COARSE_DEGREE, COARSE_RAD = 20, 7e-5
#: The terms that are cut off turn within minutes. They count for this share of a force that lasts
#: for a quarter of a revolution.
LASTING_SHARE = 0.25


def degree_seen_by(obs: Observations) -> int | None:
    """None for the whole field."""
    has_only_angles = obs.range_km is None and obs.range_rate_km_s is None
    is_coarse = obs.sigma_known and has_only_angles and np.nanmedian(obs.sigma_rad) >= COARSE_RAD
    return COARSE_DEGREE if is_coarse else None


def cut_off_gravity(dynamics: Dynamics, radius_km: Array) -> float:
    """By Kaula's rule, the acceleration of the terms that a set degree leaves out."""
    if dynamics.degree is None:
        return 0.0
    degrees = np.arange(dynamics.degree + 1, needed_degree(float(radius_km.min())) + 1)
    squares = (
        2 * (KAULA / degrees) ** 2 * (EARTH_RADIUS / radius_km[::16, None]) ** (2 * degrees + 4)
    )
    surface = dynamics.mu / EARTH_RADIUS**2
    return LASTING_SHARE * surface * math.sqrt(squares.sum(axis=1).mean())
