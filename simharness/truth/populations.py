"""Random orbits of each regime, placed in a site's view."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from simharness.arrays import Array, Out, nans
from simharness.astro.constants import MU, TWO_PI
from simharness.astro.twobody.elements import conic_state
from simharness.astro.vectors import Z_AXIS, Vec, dot, norm, put_state, rotate, vec
from simharness.jit import inlined, kernel
from simharness.truth.draws import uniform_at

#: Uniform ranges of the perigee radius (km), e, the inclination and the argument of perigee (deg).
POPULATIONS = {
    "leo": ((6778, 7578), (0, 0.02), (30, 100), (0, 360)),
    "meo": ((20000, 29000), (0, 0.02), (45, 65), (0, 360)),
    "geo": ((42100, 42190), (0, 0.001), (0, 7), (0, 360)),
    "gto": ((6578, 6978), (0.715, 0.73), (5, 30), (0, 360)),
    "molniya": ((6900, 7400), (0.72, 0.74), (62.8, 64), (260, 280)),
}
ATTEMPTS = 300
DRAWS_EACH = 8


def as_elements(population: str) -> dict[str, Any]:
    """A population's ranges as a campaign would draw them. This is even in true anomaly."""
    ranges = dict(
        zip(("perigee_km", "e", "i_deg", "argp_deg"), POPULATIONS[population], strict=True)
    )
    ranges |= {"raan_deg": (0, 360), "nu_deg": (0, 360)}
    draws = {key: {"uniform": list(ends)} for key, ends in ranges.items()}
    return {**draws, "in_view": True, "at_first_track": True}


@inlined
def _within(ranges: Array, j: int, share: float) -> float:
    return ranges[j, 0] + share * (ranges[j, 1] - ranges[j, 0])


@inlined
def _half_width(r: Vec, site: Vec, elevation: float) -> float:
    """How far in longitude from the site a position is still above an elevation. NaN if never."""
    ground, sine = norm(site), math.sin(elevation)
    slant = math.sqrt(dot(r, r) - ground**2 * (1.0 - sine**2)) - ground * sine
    overlap = ground * (ground + slant * sine)  # r . site, at that elevation
    level = math.sqrt((r[0] ** 2 + r[1] ** 2) * (site[0] ** 2 + site[1] ** 2))
    return math.acos(max((overlap - r[2] * site[2]) / level, -1.0))


@kernel
def _draw(ranges: Array, key: int, trials: Array, sites: Array, elevation: Array, out: Out) -> None:
    for k in range(len(trials)):
        trial, site = trials[k], vec(sites[k])
        for first in range(0, ATTEMPTS * DRAWS_EACH, DRAWS_EACH):
            e, nu = (
                _within(ranges, 1, uniform_at(key, trial, first)),
                TWO_PI * uniform_at(key, trial, first + 1),
            )
            if uniform_at(key, trial, first + 2) > ((1.0 - e) / (1.0 + e * math.cos(nu))) ** 2:
                continue  # so that positions are even in time
            p = (1.0 + e) * _within(ranges, 0, uniform_at(key, trial, first + 3))
            i = math.radians(_within(ranges, 2, uniform_at(key, trial, first + 4)))
            argp = math.radians(_within(ranges, 3, uniform_at(key, trial, first + 5)))
            r, v = conic_state(p, e, i, 0.0, argp, nu, MU)
            turn = _half_width(r, site, elevation[k]) * (
                2.0 * uniform_at(key, trial, first + 6) - 1.0
            )
            if not math.isnan(turn):
                turn += math.atan2(r[0] * site[1] - r[1] * site[0], r[0] * site[0] + r[1] * site[1])
                put_state(out[k], rotate(r, Z_AXIS, turn), rotate(v, Z_AXIS, turn))
                break


def in_view(population: str, key: int, trials: Array, sites: Array, elevation: Array) -> Array:
    """A state for each trial, above an elevation from its GCRF site. NaN if there is none."""
    out = nans(len(trials), 6)
    _draw(np.array(POPULATIONS[population], dtype=float), key, trials, sites, elevation, out)
    return out
