"""Three positions for Gibbs's and Herrick's methods: from measured ranges, or from Gauss's."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from simharness.arrays import Array, Out, dots, lengths, nans, spread, units
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.twobody.elements import periods
from simharness.astro.vectors import vec
from simharness.jit import kernel
from simharness.measurements.observations import Observations
from simharness.measurements.sightline import predicted
from simharness.solvers.estimate import Estimate
from simharness.solvers.iod.gauss import exact_gauss
from simharness.solvers.iod.gauss_series import middle_ranges, outer_ranges
from simharness.solvers.iod.steps.triplet import Triplets, is_degenerate, solve_triplets, triplet_of
from simharness.status import DEGENERATE, NO_SOLUTION

#: Positions that stray more than this from one plane through the Earth's centre are no orbit.
COPLANAR_RAD = math.radians(3.0)
NEARLY_A_PERIOD = 0.9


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


def ranges_to(states: Array, t0: Array, t_s: Array, sites: Array, delay: float, mu: float) -> Array:
    """(rows, n): the ranges that sites (rows, n, 3) would measure to two-body orbits."""
    dynamics = Dynamics(mu=mu)
    there = dynamics.states(dynamics.orbits(states), t0, t_s).reshape(-1, 6)
    sites = sites.reshape(-1, 3)
    return predicted(there, sites, np.zeros_like(sites), delay)[1].reshape(t_s.shape)


def slant_ranges(three: Triplets, mu: float, source: str | None) -> tuple[Array, Array]:
    """(trials, roots, 3), and the status of a trial that has none.

    Without a ``source``, they are the measured ones where there are any, and else the series'.
    """
    trials = len(three.t)
    ranges, failure = nans(trials, 3, 3), np.empty(trials, dtype=np.int8)
    if source == "refined":
        found, failure = exact_gauss(three, mu)
        trial, slot = np.nonzero(np.isfinite(found[..., 0]))
        t_s, sites = three.t[trial], three.sites[trial]
        ranges[trial, slot] = ranges_to(found[trial, slot], t_s[:, 1], t_s, sites, three.delay, mu)
        return ranges, failure
    measured = spread(np.nan if three.ranges is None else three.ranges, trials, 3)
    _ranges(three.t, three.lines, three.sites, three.sigma, measured, mu, ranges, failure)
    if source == "measured":
        ranges[np.isnan(measured).any(axis=1)] = np.nan
    return ranges, failure


def coplanar(r: Array) -> Array:
    """For positions (rows, 3, 3): whether an outer one lies in the plane of the other two."""
    a, b, c = np.moveaxis(units(r), 1, 0)
    first, second = np.cross(a, b), np.cross(b, c)
    # The nearer pair gives the stricter test, unless it is too near to have a plane at all.
    base = np.maximum(np.minimum(lengths(first), lengths(second)), 1e-4)
    return np.abs(dots(first, c)) <= math.sin(COPLANAR_RAD) * base


#: A method that maps positions (rows, 3, 3), their times and mu to the middle velocities.
VelocityMethod = Callable[[Array, Array, float], Array]


def _from_positions(
    velocity: VelocityMethod, source: str | None, three: Triplets, mu: float
) -> tuple[Array, Array]:
    trials, (ranges, failure) = len(three.t), slant_ranges(three, mu, source)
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
    if three.ranges is not None:
        # Over a revolution, the positions' order no longer gives the sense of the motion. The
        # other sense is then a candidate too, and the times decide.
        is_measured = np.isfinite(three.ranges[trial]).all(axis=1)
        with np.errstate(all="ignore"):
            is_long = np.ptp(three.t[trial], axis=1) > NEARLY_A_PERIOD * periods(states, mu)
        either = good & is_measured & is_long
        backwards = np.hstack([r[:, 1] + lag * (0.5 * lag * gravity - v), lag * gravity - v])
        found[trial[either], 1] = backwards[either]
    return found, failure


def solve_positions(
    obs: Observations, velocity: VelocityMethod, mu: float, source: str | None
) -> Estimate:
    is_ranged = source in (None, "measured")
    return solve_triplets(obs, partial(_from_positions, velocity, source), mu, ranged=is_ranged)
