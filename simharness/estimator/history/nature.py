"""What changes a passive object's mean elements, beyond SGP4's own rates: air, Sun and Moon."""

from __future__ import annotations

import math

import numpy as np

from simharness.arrays import Array
from simharness.astro.constants import DAY, EARTH_RADIUS, MU
from simharness.astro.forces.atmosphere import mean_densities

#: Above this height of perigee, in km, the air changes a size by less than the sets can show.
AIRLESS_KM = 1000.0
#: The density is averaged over a gap at nodes that are this many days apart, and at most so many.
NODE_DAYS, MOST_NODES = 0.5, 20
#: About the scale height of the upper air, in km.
SCALE_HEIGHT_KM = 50.0
#: GM over the cube of the distance, in (rad a day)^2.
SUN_TIDE, MOON_TIDE = 2.959e-4, 6.426e-4
OBLIQUITY, MOON_TILT = math.radians(23.439), math.radians(5.145)
#: The Moon's node on the ecliptic at J2000, in rad, and its rate a day.
J2000_MJD, MOON_NODE, MOON_NODE_RATE = 51544.5, math.radians(125.045), math.radians(-0.0529539)


def fall_in_air(mjd: Array, a_m: Array, e: Array) -> Array:
    """For each gap, the m by which drag lowers an object whose Cd A / m is 1 m^2/kg."""
    from scipy.special import i0e  # slow to import

    perigee_km, dt = a_m * (1 - e) / 1000 - EARTH_RADIUS, np.diff(mjd)
    if perigee_km.min() > AIRLESS_KM:
        return np.zeros(len(dt))
    counts = np.clip(np.round(dt / NODE_DAYS), 1, MOST_NODES).astype(int)
    gap = np.repeat(np.arange(len(dt)), counts)
    share = (np.arange(len(gap)) - (np.cumsum(counts) - counts)[gap] + 0.5) / counts[gap]
    nodes = mjd[gap] + share * dt[gap]
    density = np.bincount(gap, mean_densities(nodes, np.interp(nodes, mjd, perigee_km))) / counts
    # King-Hele's mean over an orbit, on which the density falls off from that at perigee.
    around = i0e((a_m * e)[1:] / 1000 / SCALE_HEIGHT_KM)
    return density * around * np.sqrt(1e9 * MU * a_m[1:]) * DAY * dt


def pole_rates(mjd: Array, poles: Array, rate: Array) -> Array:
    """(n, 3) in rad a day: how the Sun and the Moon turn the poles of circular orbits.

    Each body is smeared into a ring, about whose pole the orbit's own precesses.
    """
    node = MOON_NODE + MOON_NODE_RATE * (mjd - J2000_MJD)
    cos, sin = math.cos(OBLIQUITY), math.sin(OBLIQUITY)
    from_ecliptic = np.array([[1.0, 0.0, 0.0], [0.0, cos, sin], [0.0, -sin, cos]])
    found = np.zeros_like(poles)
    for tide, tilt in ((SUN_TIDE, 0.0), (MOON_TIDE, MOON_TILT)):
        ring = pole_of(np.full(len(mjd), tilt), node) @ from_ecliptic
        found -= (0.75 * tide / rate * (poles * ring).sum(axis=1))[:, None] * np.cross(ring, poles)
    return found


def pole_of(inclination: Array, node: Array) -> Array:
    sin = np.sin(inclination)
    return np.column_stack([sin * np.sin(node), -sin * np.cos(node), np.cos(inclination)])
