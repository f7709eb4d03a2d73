"""The posterior of a short track of angles, at given ranges.

This is systematic ranging (Farnocchia, Chesley and Micheli, 2015). At each range rho of the middle
sighting, five numbers are fitted: the position and the velocity across the sight line, and the
velocity along it. The last is kept in the admissible region. The first four are always well fixed,
so Laplace's method integrates them out. The fifth is integrated numerically, against the prior.
"""

import math
from typing import NamedTuple

import numpy as np

from simharness.arrays import STATE_SIZE, Array, Out, least, pick
from simharness.astro.constants import MU
from simharness.astro.twobody.kepler import kepler_arc, lagrange, lagrange_gradients, pull_back
from simharness.astro.vectors import (
    NOWHERE,
    Triad,
    Vec,
    add,
    along,
    components,
    compose,
    dot,
    mix,
    norm,
    perpendiculars,
    put_state,
    scale,
    vec,
)
from simharness.jit import compiled, inlined, kernel
from simharness.measurements.model import LEAST_SIGMA_RAD
from simharness.measurements.observations import Observations
from simharness.measurements.sightline import sight, slowness
from simharness.solvers.iod.steps.orbit_priors import PRIORS, prior_density
from simharness.solvers.iod.steps.triplet import outer_pair

#: The fitted numbers. The last of them is the velocity along the sight line.
FITTED, RATE = 5, 4
MAX_STEPS, SMALL_DROP = 8, 0.05
#: A first guess of the speed that is this many times the escape speed needs no fit.
TOO_FAST = 1.5
#: A range is passed over if it leaves this much chi-square for each sighting.
HOPELESS_CHI2 = 200.0
#: The rate is integrated over this many sigmas on each side, in so many even steps. These further
#: nodes, as shares of the speed, resolve the prior's peak where the radial velocity is zero.
RATE_SIGMAS, EVEN_NODES = 4.0, 20
NEAR_CIRCULAR = (-0.05, -0.03, -0.015, -0.006, 0.0, 0.006, 0.015, 0.03, 0.05)
RATE_NODES = EVEN_NODES + len(NEAR_CIRCULAR)


class Track(NamedTuple):
    """One row a trial. Times are from the middle, and NaN where there are no angles."""

    t_s: Array
    lines: Array
    sites: Array
    weight: Array
    three: Array  # the indices of the first, the middle and the last sighting
    delay: float


class Profile(NamedTuple):
    """Arrays (trials, ranges, ...)."""

    log_density: Array  # of the range, up to a constant for each trial
    chi2: Array  # the least of any admissible orbit
    state: Array  # one draw from the posterior at that range


class Room(NamedTuple):
    """What the kernel works in."""

    normal: Array  # (5, 6): the normal equations, then their Cholesky factor and reduced right side
    row: Array
    rates: Array
    mass: Array


@compiled
def _first_guess(track: Track, k: int, rho: float) -> tuple[Vec, Vec]:
    """From a constant range, with the f and g of a circular orbit."""
    first, middle, last = track.three[k, 0], track.three[k, 1], track.three[k, 2]
    r1 = along(vec(track.sites[k, first]), rho, vec(track.lines[k, first]))
    r2 = along(vec(track.sites[k, middle]), rho, vec(track.lines[k, middle]))
    r3 = along(vec(track.sites[k, last]), rho, vec(track.lines[k, last]))
    rate = math.sqrt(MU / norm(r2) ** 3)
    back, ahead = rate * track.t_s[k, first], rate * track.t_s[k, last]
    over = rate / math.sin(ahead - back)
    return r2, mix(over * math.cos(back), r3, -over * math.cos(ahead), r1)


@compiled
def _reduce(track: Track, k: int, r: Vec, v: Vec, axes: Triad, room: Room) -> float:
    """Form and factor the normal equations, and return chi-square."""
    normal, row, chi2 = room.normal, room.row, 0.0
    for a in range(FITTED):
        for b in range(FITTED + 1):
            normal[a, b] = 0.0
    for j in range(track.t_s.shape[1]):
        if math.isnan(track.t_s[k, j]):
            continue
        arc = kepler_arc(r, v, track.t_s[k, j], MU)
        f, g, f_dot, g_dot = lagrange(arc, MU)
        df, dg, _, _ = lagrange_gradients(arc, MU)
        there, moving = mix(f, r, g, v), mix(f_dot, r, g_dot, v)
        line, distance, _ = sight(there, moving, vec(track.sites[k, j]), track.delay)
        for e in perpendiculars(line):
            weighted = scale(track.weight[k, j] / distance, e)
            by_r, by_v = pull_back(weighted, r, v, arc.r0, f, g, df, dg, MU)
            row[0], row[1], _ = components(axes, by_r)
            row[2], row[3], row[RATE] = components(axes, by_v)
            row[FITTED] = track.weight[k, j] * dot(e, vec(track.lines[k, j]))
            chi2 += row[FITTED] ** 2
            for a in range(FITTED):
                for b in range(a, FITTED + 1):
                    normal[a, b] += row[a] * row[b]
    for a in range(FITTED):
        for b in range(a, FITTED + 1):
            for c in range(a):
                normal[a, b] -= normal[c, a] * normal[c, b]
            normal[a, b] = (
                math.sqrt(max(normal[a, a], 1e-12)) if a == b else normal[a, b] / normal[a, a]
            )
    return chi2


@inlined
def _moved(
    r: Vec, v: Vec, axes: Triad, room: Room, rate: float, kicks: Array, size: float
) -> tuple[Vec, Vec]:
    """With the rate changed, and the other four at their best plus ``size`` times these sigmas."""
    normal, step = room.normal, room.row
    step[RATE] = rate
    for a in range(RATE - 1, -1, -1):
        left = normal[a, FITTED] + size * kicks[a]
        for b in range(a + 1, FITTED):
            left -= normal[a, b] * step[b]
        step[a] = left / normal[a, a]
    return add(r, compose(axes, (step[0], step[1], 0.0))), add(
        v, compose(axes, (step[2], step[3], rate))
    )


@inlined
def _bound_rates(r: Vec, v: Vec, line: Vec) -> tuple[float, float]:
    """The changes of the rate between which the orbit is bound. Equal if there are none."""
    closing = dot(v, line)
    spare = math.sqrt(max(2.0 * MU / norm(r) - dot(v, v) + closing * closing, 0.0))
    return -closing - spare, -closing + spare


@compiled
def _rate_nodes(r: Vec, v: Vec, line: Vec, best: float, sigma: float, rates: Out) -> None:
    least, most = _bound_rates(r, v, line)
    centre = min(max(best, least), most)
    low, high = max(least, centre - RATE_SIGMAS * sigma), min(most, centre + RATE_SIGMAS * sigma)
    level = -dot(v, r) / dot(line, r)
    for j in range(RATE_NODES):
        if j < EVEN_NODES:
            rate = low + (high - low) * j / (EVEN_NODES - 1)
        else:
            rate = min(max(level + NEAR_CIRCULAR[j - EVEN_NODES] * norm(v), low), high)
        place = j
        while place > 0 and rates[place - 1] > rate:
            rates[place], place = rates[place - 1], place - 1
        rates[place] = rate


@compiled
def _at_range(
    track: Track, k: int, rho: float, prior: int, draw: Array, room: Room
) -> tuple[float, float, Vec, Vec]:
    """``draw`` holds four standard normal numbers, and then a share of the rate's posterior."""
    line = vec(track.lines[k, track.three[k, 1]])
    across, normal, rates, mass = perpendiculars(line), room.normal, room.rates, room.mass
    axes, (r, v) = (across[0], across[1], line), _first_guess(track, k, rho)
    chi2 = best = math.nan
    for _ in range(MAX_STEPS):
        if not dot(v, v) < TOO_FAST**2 * 2.0 * MU / norm(r):
            return -math.inf, math.inf, NOWHERE, NOWHERE
        chi2 = before = _reduce(track, k, r, v, axes, room)
        for a in range(FITTED):
            chi2 -= normal[a, FITTED] ** 2
        least, most = _bound_rates(r, v, line)
        best = normal[RATE, FITTED] / normal[RATE, RATE]
        rate = min(max(best, 0.9 * least + 0.1 * most), 0.1 * least + 0.9 * most)
        reached = chi2 + (normal[RATE, RATE] * (rate - best)) ** 2
        if before - reached < SMALL_DROP * max(reached, 1.0):
            break
        r, v = _moved(r, v, axes, room, rate, draw, 0.0)
    else:
        return -math.inf, math.inf, NOWHERE, NOWHERE
    if not chi2 < HOPELESS_CHI2 * track.t_s.shape[1]:
        return -math.inf, math.inf, NOWHERE, NOWHERE

    _rate_nodes(r, v, line, best, 1.0 / normal[RATE, RATE], rates)
    total, lowest, nearest = 0.0, math.inf, min(max(best, rates[0]), rates[-1])
    floor = (normal[RATE, RATE] * (nearest - best)) ** 2
    for j in range(RATE_NODES):
        excess = (normal[RATE, RATE] * (rates[j] - best)) ** 2
        there, moving = _moved(r, v, axes, room, rates[j], draw, 0.0)
        width = rates[min(j + 1, RATE_NODES - 1)] - rates[max(j - 1, 0)]
        mass[j] = (
            prior_density(there, moving, rho, prior) * math.exp(0.5 * (floor - excess)) * width
        )
        total += mass[j]
        lowest = min(lowest, chi2 + excess) if mass[j] > 0.0 else lowest
    if not total > 0.0:
        return -math.inf, math.inf, NOWHERE, NOWHERE
    j, left = 0, draw[RATE] * total
    while j < RATE_NODES - 1 and left > mass[j]:
        j, left = j + 1, left - mass[j]
    # A node stands for the rates halfway to its neighbours, as far as those are admissible.
    low, high = rates[max(j - 1, 0)], rates[min(j + 1, RATE_NODES - 1)]
    rate = 0.5 * (rates[j] + low + (high - low) * left / mass[j])
    there, moving = _moved(r, v, axes, room, rate, draw, 0.0)
    rate = rate if prior_density(there, moving, rho, prior) > 0.0 else rates[j]
    r, v = _moved(r, v, axes, room, rate, draw, 1.0)
    volume = normal[0, 0] * normal[1, 1] * normal[2, 2] * normal[3, 3]
    return math.log(total / volume) - 0.5 * (chi2 + floor), lowest, r, v


@kernel
def _profile(
    track: Track, ranges: Array, prior: int, draws: Array, room: Room, out: Profile
) -> None:
    for k in range(ranges.shape[0]):
        for j in range(ranges.shape[1]):
            density, chi2, r, v = _at_range(track, k, ranges[k, j], prior, draws[j], room)
            out.log_density[k, j], out.chi2[k, j] = density, chi2
            put_state(out.state[k, j], r, v)


def track_of(obs: Observations, use: Array) -> Track:
    """Of the sightings marked in ``use`` that have angles."""
    use = use & obs.has("angles")
    t_s = np.where(use, obs.t_s, np.nan)
    middle = least(np.abs(t_s - obs.middle_s[:, None]))
    first, last = outer_pair(obs.t_s, use).T
    weight = 1 / np.maximum(obs.sigma_rad, LEAST_SIGMA_RAD)
    arrays = (
        t_s - pick(t_s, middle)[:, None],
        obs.direction,
        obs.site_km,
        weight,
        np.column_stack([first, middle, last]),
    )
    t, lines, sites, weights, three = (np.array(x, order="C") for x in arrays)
    return Track(t, lines, sites, weights, three, slowness(obs.light_time))


def profile(track: Track, ranges: Array, prior: str, draws: Array) -> Profile:
    """At ranges (trials, n). ``draws`` (n, 5) are four standard normals and a uniform one."""
    out = Profile(
        np.empty(ranges.shape), np.empty(ranges.shape), np.empty((*ranges.shape, STATE_SIZE))
    )
    room = Room(np.empty((FITTED, FITTED + 1)), np.empty(FITTED + 1), *np.empty((2, RATE_NODES)))
    _profile(track, ranges, PRIORS.index(prior), draws, room, out)
    return out
