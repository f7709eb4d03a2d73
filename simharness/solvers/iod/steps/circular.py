"""Rough orbits from two sight lines, to start a fit when noise defeats the exact methods."""

from __future__ import annotations

import math

import numpy as np

from simharness.arrays import Array, Out, nans, pick
from simharness.astro.constants import MU
from simharness.astro.twobody.kepler import kepler
from simharness.astro.vectors import Vec, along, cross, dot, norm, put_state, scale, sub, unit, vec
from simharness.jit import compiled, kernel
from simharness.measurements.observations import Observations
from simharness.measurements.sightline import range_to_radius, slowness
from simharness.solvers.iod.steps.triplet import outer_pair

#: Heights over the site that are searched, in km: from 100, in 30 steps, to beyond the Moon.
LOWEST, GROWTH, STEPS = 100.0, 1.35, 30


@compiled
def _lead(lines: Array, sites: Array, dt: float, radius: float) -> tuple[float, Vec, Vec]:
    """How far the two sightings are ahead of a circular orbit's pace, and that orbit's state."""
    site1, line1, site2, line2 = vec(sites[0]), vec(lines[0]), vec(sites[1]), vec(lines[1])
    r1 = along(site1, range_to_radius(site1, line1, radius), line1)
    r2 = along(site2, range_to_radius(site2, line2, radius), line2)
    normal, rate = cross(r1, r2), math.sqrt(MU / radius**3)
    return (
        math.atan2(norm(normal), dot(r1, r2)) - rate * dt,
        r1,
        scale(rate, cross(unit(normal), r1)),
    )


@kernel
def _circles(t: Array, lines: Array, sites: Array, middle: Array, delay: float, found: Out) -> None:
    for k in range(len(t)):
        dt, ground, count = t[k, 1] - t[k, 0], norm(vec(sites[k, 0])), 0
        before = math.nan
        for step in range(STEPS):
            high = ground + LOWEST * GROWTH**step
            lead, r, v = _lead(lines[k], sites[k], dt, high)
            if lead * before < 0.0 and count < found.shape[1]:
                low = ground + (high - ground) / GROWTH
                for _ in range(30):
                    radius = 0.5 * (low + high)
                    between, r, v = _lead(lines[k], sites[k], dt, radius)
                    low, high = (radius, high) if between * before > 0.0 else (low, radius)
                left = t[k, 0] - delay * norm(sub(r, vec(sites[k, 0])))
                r, v = kepler(r, v, middle[k] - left, MU)
                put_state(found[k, count], r, v)
                count += 1
            before = lead


def circular_orbits(obs: Observations) -> Array:
    """(trials, 2, 6) at the middle time: circular orbits through the outer sight lines."""
    valid = obs.has("angles")
    ends, found = outer_pair(obs.t_s, valid), nans(obs.trials, 2, 6)
    t = np.where(valid.any(axis=1, keepdims=True), pick(obs.t_s, ends), np.nan)
    _circles(
        t,
        pick(obs.direction, ends),
        pick(obs.site_km, ends),
        obs.middle_s,
        slowness(obs.light_time),
        found,
    )
    return found
