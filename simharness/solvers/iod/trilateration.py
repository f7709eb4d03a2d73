"""Trilateration: a position where the spheres of three simultaneous ranges meet.

a and b lead from the first site to the other two. Subtracting the spheres' equations gives the
foot of the position in the sites' plane, and one sphere then gives its height. The velocity comes
from three range rates, or else from Lambert's problem between two such positions.
"""

from typing import Any

import numpy as np

from simharness.arrays import (
    POSITION,
    STATE,
    STATE_SIZE,
    VELOCITY,
    Array,
    dots,
    least,
    lengths,
    pick,
    units,
)
from simharness.astro.constants import MU
from simharness.astro.propagation.dynamics import Dynamics
from simharness.fitting.least_squares import misfits
from simharness.measurements.model import PackedSightings
from simharness.measurements.observations import Observations
from simharness.measurements.sightline import slowness
from simharness.solvers.estimate import Estimate
from simharness.solvers.iod.lambert import transfers
from simharness.solvers.iod.steps.positions import ranges_to
from simharness.solvers.iod.steps.ranking import GROSS_SIGMAS, choose
from simharness.solvers.iod.steps.triplet import outer_pair
from simharness.solvers.registry import solver
from simharness.status import DEGENERATE, IMPLAUSIBLE, NO_SOLUTION, succeeded

#: Sites fix nothing if their triangle is narrower than this share of the range.
IN_LINE = 2e-5
#: Ranges do not fix a satellite that is nearer than this angle, in rad, to the sites' plane.
IN_PLANE = 1e-4
#: Each pass shrinks the light-time error by about v / c times the geometry's dilution.
LIGHT_PASSES = 4
#: How far below the geocentric horizon a site may see, in rad.
HORIZON = 0.03
#: Two fixes this nearly opposite, in rad, fix no plane.
OPPOSITE = 1e-4
#: The sides of the sites' plane on which the two fixes may lie. A satellite can cross it.
SIDES = ((1, 1), (-1, -1), (1, -1), (-1, 1))
#: An orbit that fits this many times better than those in sight is kept, wherever it lies.
DECISIVE = 1e4
#: An orbit whose ranges are off by this share, and by many sigmas, is not the one that was seen.
GROSS_SHARE = 1e-3


def _fix(sites: Array, ranges: Array, side: float) -> Array:
    """Where three spheres (rows, 3, 3) meet: for side 1, on the side away from the Earth."""
    a, b = sites[:, 1] - sites[:, 0], sites[:, 2] - sites[:, 0]
    normal = np.cross(a, b)
    first = ranges[:, 0]
    on_a = 0.5 * ((first - ranges[:, 1]) * (first + ranges[:, 1]) + dots(a, a))
    on_b = 0.5 * ((first - ranges[:, 2]) * (first + ranges[:, 2]) + dots(b, b))
    foot = np.cross(on_a[:, None] * b - on_b[:, None] * a, normal) / dots(normal, normal)[:, None]
    height = np.copysign(np.sqrt(first * first - dots(foot, foot)), dots(normal, sites[:, 0]))
    height[np.abs(height) < IN_PLANE * first] = np.nan
    return sites[:, 0] + foot + side * height[:, None] * units(normal)


def _seen_from(obs: Observations, index: Array, state: Array, mu: float) -> tuple[Array, Array]:
    """Sites moved by the satellite's travel in each light time, and its velocity's change in it."""
    assert obs.range_km is not None
    lag = slowness(obs.light_time) * pick(obs.range_km, index)[..., None]
    radius = lengths(state[:, None, POSITION])[..., None]
    gravity = -mu * state[:, None, POSITION] / (radius * radius * radius)
    travel = np.nan_to_num(lag * (state[:, None, VELOCITY] - 0.5 * lag * gravity))
    return pick(obs.site_km, index) + travel, np.nan_to_num(lag * gravity)


def _from_rates(obs: Observations, index: Array, mu: float, side: float) -> Array:
    assert obs.range_km is not None and obs.range_rate_km_s is not None
    ranges, rates = pick(obs.range_km, index), pick(obs.range_rate_km_s, index)
    state = np.full((obs.trials, 6), np.nan)
    for _ in range(LIGHT_PASSES if obs.light_time else 1):
        sites, speeding = _seen_from(obs, index, state, mu)
        r = _fix(sites, ranges, side)
        lines = units(r[:, None] - sites)
        along = (rates + dots(lines, pick(obs.site_km_s, index))) / (
            1 - slowness(obs.light_time) * rates
        )
        along += dots(lines, speeding)
        duals = np.cross(np.roll(lines, -1, axis=1), np.roll(lines, -2, axis=1))
        v = (along[..., None] * duals).sum(axis=1) / dots(lines[:, 0], duals[:, 0])[:, None]
        state = np.hstack([r, v])
    return state


def _from_two_fixes(
    obs: Observations, ends: list[Array], mu: float, sides: tuple[int, int]
) -> Array:
    assert obs.range_km is not None
    dt = pick(obs.t_s, ends[1][:, 0]) - pick(obs.t_s, ends[0][:, 0])
    dynamics, states = Dynamics(mu=mu), [np.full((obs.trials, 6), np.nan)] * 2
    for _ in range(LIGHT_PASSES if obs.light_time else 1):
        fixes = [
            _fix(_seen_from(obs, index, state, mu)[0], pick(obs.range_km, index), side)
            for index, state, side in zip(ends, states, sides, strict=True)
        ]
        first = transfers(np.stack(fixes, axis=1), dt, 0, mu)[:, 0]
        start, end = map(units, fixes)
        first[lengths(start + end) < OPPOSITE] = np.nan
        states = [first, dynamics.propagated(dynamics.orbits(first), 0.0, dt)[:, STATE]]
    return states[0]


def _trios(obs: Observations, valid: Array) -> tuple[Array, Array, Array]:
    """Runs of three valid sightings: their indices (trials, n, 3), times, and which are usable."""
    order = np.argsort(~valid, axis=1, kind="stable")
    index = order[:, np.minimum(np.arange(obs.count)[:, None] + np.arange(3), obs.count - 1)]
    t, sites = pick(np.where(valid, obs.t_s, np.nan), index), pick(obs.site_km, index)
    a, b = sites[:, :, 1] - sites[:, :, 0], sites[:, :, 2] - sites[:, :, 0]
    assert obs.range_km is not None
    narrowest = lengths(np.cross(a, b)) / np.maximum(lengths(a), lengths(b))
    spread = narrowest > IN_LINE * pick(obs.range_km, index)[..., 0]
    return index, t[..., 0], (t[..., 0] == t[..., 2]) & spread


@solver(batch=True, needs=("range",), sightings=1, sites=3, cost_us=5)
def trilateration(obs: Observations, mu: float = MU) -> Estimate:
    """Simultaneous ranges from three sites: one instant with range rates, or two without."""
    with np.errstate(all="ignore"):
        index, t, usable = _trios(obs, obs.has("range"))
        pair = outer_pair(t, usable)
        t_found = pick(t, pair[:, 0])
        solvable = usable.any(axis=1) & (pick(t, pair[:, 1]) > t_found)
        ends = [pick(index, end) for end in pair.T]
        states = np.stack([_from_two_fixes(obs, ends, mu, sides) for sides in SIDES], axis=1)
        if obs.range_rate_km_s is not None:
            index, t, usable = _trios(obs, obs.has("range") & obs.has("range_rate"))
            nearest = least(np.where(usable, np.abs(t - obs.middle_s[:, None]), np.nan))
            rated = usable.any(axis=1)
            trio = pick(index, nearest)
            for slot, side in enumerate((1, -1)):
                states[rated, slot] = _from_rates(obs, trio, mu, side)[rated]
            states[rated, 2:] = np.nan
            ends[0][rated] = trio[rated]
            t_found, solvable = np.where(rated, pick(t, nearest), t_found), solvable | rated
    # Each fix has a mirror image in the plane of the sites, which mostly lies out of their sight.
    sites = pick(obs.site_km, ends[0])[:, None]
    in_sight: Any = (
        dots(units(states[:, :, None, POSITION] - sites), units(sites)) > -HORIZON
    ).all(axis=2)
    states[~(solvable[:, None] & np.isfinite(states).all(axis=2))] = np.nan
    chi2, count = misfits(PackedSightings.of(obs), Dynamics(mu=mu), states, t_found)
    best_in_sight = np.fmin.reduce(np.where(in_sight, chi2, np.nan), axis=1)[:, None]
    is_decisive = DECISIVE * np.maximum(chi2, count[:, None]) < best_in_sight
    states[~in_sight & ~is_decisive & ~np.isnan(best_in_sight)] = np.nan
    # With no range to spare, a crossing of the plane could not be told from the usual case.
    states[count <= STATE_SIZE, 2:] = np.nan
    estimate, _ = choose(
        obs, states, t_found, np.where(solvable, NO_SOLUTION, DEGENERATE), mu, True
    )
    return _checked(obs, estimate, mu)


def _checked(obs: Observations, estimate: Estimate, mu: float) -> Estimate:
    """Two fixes are joined the short way round, which the other ranges may contradict."""
    assert obs.range_km is not None and obs.sigma_range_km is not None
    delay = slowness(obs.light_time)
    off = np.abs(
        ranges_to(estimate.state, obs.middle_s, obs.t_s, obs.site_km, delay, mu) - obs.range_km
    )
    is_gross = (off > GROSS_SIGMAS * obs.sigma_range_km) & (off > GROSS_SHARE * obs.range_km)
    estimate.status[succeeded(estimate.status) & is_gross.any(axis=1)] = IMPLAUSIBLE
    return estimate
