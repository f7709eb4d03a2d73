"""Three positions for Gibbs's and Herrick's methods: from measured range, or else from Gauss's."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from simharness.arrays import Array, Out, dots, lengths, nans, spread, units
from simharness.astro.vectors import vec
from simharness.jit import kernel
from simharness.solvers.iod.gauss_series import middle_ranges, outer_ranges
from simharness.solvers.iod.steps.triplet import Triplets, is_degenerate, triplet_of
from simharness.status import DEGENERATE, NO_SOLUTION

#: Positions that stray more than this from one plane through the Earth's centre are no orbit.
COPLANAR_RAD = math.radians(3.0)


@kernel
def _ranges(
    t: Array,
    lines: Array,
    sites: Array,
    sigma: Array,
    measured: Array,
    mu: float,
    out: Out,
    failure: Out,
) -> None:
    for k in range(len(t)):
        tri, rho = triplet_of(t[k], lines[k], sites[k], 0.0, mu), vec(measured[k])
        failure[k] = DEGENERATE
        if not math.isnan(rho[0] + rho[1] + rho[2]):
            if tri.tau1 < 0.0 < tri.tau3:
                out[k, 0, 0], out[k, 0, 1], out[k, 0, 2] = rho
        elif not is_degenerate(tri, sigma[k]):
            failure[k] = NO_SOLUTION
            for slot, rho2 in enumerate(middle_ranges(tri)):
                rho1, rho3, _ = outer_ranges(tri, rho2)
                if rho1 > 0.0 and rho3 > 0.0:
                    out[k, slot, 0], out[k, slot, 1], out[k, slot, 2] = rho1, rho2, rho3


def coplanar(r: Array) -> Array:
    """For positions (rows, 3, 3): whether an outer one lies in the plane of the other two."""
    a, b, c = np.moveaxis(units(r), 1, 0)
    first, second = np.cross(a, b), np.cross(b, c)
    # The nearer pair gives the stricter test, unless it is too near to have a plane at all.
    base = np.maximum(np.minimum(lengths(first), lengths(second)), 1e-4)
    return np.abs(dots(first, c)) <= math.sin(COPLANAR_RAD) * base


def from_positions(
    velocity: Callable[[Array, Array, float], Array], three: Triplets, mu: float
) -> tuple[Array, Array]:
    """Run a method that maps positions (rows, 3, 3), their times and mu to middle velocities."""
    trials = len(three.t)
    ranges, failure = nans(trials, 3, 3), np.empty(trials, dtype=np.int8)
    measured = spread(np.nan if three.ranges is None else three.ranges, trials, 3)
    _ranges(three.t, three.lines, three.sites, three.sigma, measured, mu, ranges, failure)
    trial, slot = np.nonzero(np.isfinite(ranges[..., 1]))
    rho = ranges[trial, slot]
    r = three.sites[trial] + rho[..., None] * three.lines[trial]
    with np.errstate(all="ignore"):
        v = velocity(r, three.t[trial] - three.t[trial, 1:2] - three.delay * rho, mu)
    good = coplanar(r) & np.isfinite(dots(v, v))
    lag, radius = three.delay * rho[:, 1:2], lengths(r[:, 1:2])
    gravity = -mu / (radius * radius * radius) * r[:, 1]
    states = np.hstack([r[:, 1] + lag * (v + 0.5 * lag * gravity), v + lag * gravity])
    found = nans(trials, 3, 6)
    found[trial[good], slot[good]] = states[good]
    return found, failure
