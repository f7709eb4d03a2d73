"""R. H. Gooding's method: adjust the outer ranges until their Lambert arc meets the middle line.

rho1 and rho3 are the outer slant ranges. x and y measure the miss at the middle sighting, on two
axes across its sight line. Each count of half turns, and each of Lambert's two branches, is a
problem of its own. Gooding differenced the miss and took Halley's steps. Here its partials are
exact, from those of Lagrange's f and g, and the steps are Newton's.
"""

from __future__ import annotations

import math

from simharness.arrays import Out
from simharness.astro.constants import EARTH_RADIUS, MU
from simharness.astro.twobody.kepler import (
    KeplerSolution,
    kepler_arc,
    lagrange,
    lagrange_gradients,
    pull_back,
)
from simharness.astro.twobody.lambert import lambert
from simharness.astro.vectors import (
    NOWHERE,
    Vec,
    along,
    cross,
    dot,
    mix,
    norm,
    perpendiculars,
    put_state,
    solve3,
    state_of,
)
from simharness.jit import compiled, inlined
from simharness.measurements.observations import Observations
from simharness.measurements.sightline import range_to_radius, sight
from simharness.solvers.estimate import Estimate
from simharness.solvers.iod.gauss_series import middle_ranges, outer_ranges
from simharness.solvers.iod.steps.ranking import IMPLAUSIBLE_SCORE, SAME, is_new, unlikeliness
from simharness.solvers.iod.steps.triplet import (
    LEAST_RANGE_KM,
    Triplet,
    solve_triplets,
    triplet_method,
)
from simharness.solvers.registry import solver
from simharness.status import NO_SOLUTION

MAX_STEPS = 25
LAST_STEP = 1e-7
SLOTS = 8
MOST_HALF_TURNS = 200
#: Radii to start from, in km, for arcs of less than a revolution.
START_RADII = (6900.0, 8500.0, 12000.0, 17000.0, 24000.0, 33000.0, 45000.0, 80000.0)
#: Gauss's polynomial has every root at radii where the arc is under this many radians.
SHORT_ARC = 0.5
#: A start that misses the middle sight line by more than this many radians is given up.
WIDE_MISS = 0.35
#: So is one that needs more damped steps than this, or comes this near to a known solution.
MOST_STRIDES, CAPTURE = 4, 1e-3


@compiled
def _sensitivity(
    tri: Triplet, r1: Vec, v1: Vec, to_middle: KeplerSolution, span: float, across: tuple[Vec, Vec]
) -> tuple[float, float, float, float]:
    """Partials of the middle position, along both ``across`` vectors, by the two ranges."""
    mu, first = tri.mu, tri.lines[0]
    arc = kepler_arc(r1, v1, span, mu)
    f, g, _, _ = lagrange(arc, mu)
    df, dg, _, _ = lagrange_gradients(arc, mu)
    by_v, moved = (NOWHERE, NOWHERE, NOWHERE), NOWHERE
    for axis in ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)):
        on_r, on_v = pull_back(axis, r1, v1, arc.r0, f, g, df, dg, mu)
        by_v, moved = (by_v[1], by_v[2], on_v), (moved[1], moved[2], -dot(on_r, first))
    dv1, dv3 = solve3(by_v, moved), solve3(by_v, tri.lines[2])  # Lambert's velocity, by each range
    f, g, _, _ = lagrange(to_middle, mu)
    df, dg, _, _ = lagrange_gradients(to_middle, mu)
    out = (0.0, 0.0, 0.0, 0.0)
    for e in across:
        on_r, on_v = pull_back(e, r1, v1, arc.r0, f, g, df, dg, mu)
        out = (out[2], out[3], dot(on_r, first) + dot(on_v, dv1), dot(on_v, dv3))
    return out


@compiled
def _iterate(
    tri: Triplet,
    rho1: float,
    rho3: float,
    half_turns: int,
    branch: float,
    widest: float,
    known: Out,
) -> tuple[Vec, Vec]:
    """The middle state by Newton's method from two ranges. NaN if it fails or is ``known``."""
    across, size, cosine = perpendiculars(tri.lines[1]), math.inf, math.cos(widest)
    strides = 0
    for _ in range(MAX_STEPS):
        if not (LEAST_RANGE_KM < rho1 < 1e7 and LEAST_RANGE_KM < rho3 < 1e7):
            break
        r1, r3 = along(tri.sites[0], rho1, tri.lines[0]), along(tri.sites[2], rho3, tri.lines[2])
        dt = tri.delay * rho1 - tri.tau1
        span = dt + tri.tau3 - tri.delay * rho3
        v1 = lambert(r1, r3, span, half_turns, branch, tri.mu)
        arc = kepler_arc(r1, v1, dt, tri.mu)
        f, g, f_dot, g_dot = lagrange(arc, tri.mu)
        r, v = mix(f, r1, g, v1), mix(f_dot, r1, g_dot, v1)
        line, rho2, _ = sight(r, v, tri.sites[1], tri.delay)
        x, y, ahead = dot(across[0], line), dot(across[1], line), dot(tri.lines[1], line)
        miss = abs(x) + abs(y)
        if ahead > 0.0 and rho2 > LEAST_RANGE_KM and miss < (1e-9 if size < LAST_STEP else 1e-15):
            return r, v
        if not ahead >= cosine or not is_new(known, len(known), r, v, CAPTURE):
            break
        x1, x3, y1, y3 = _sensitivity(tri, r1, v1, arc, span, across)
        over = rho2 / (x1 * y3 - x3 * y1)
        d1, d3 = (y * x3 - x * y3) * over, (x * y1 - y * x1) * over
        size = max(abs(d1) / rho1, abs(d3) / rho3)
        damping = min(1.0, 0.6 / size)
        strides += damping < 1.0
        if strides > MOST_STRIDES and widest < math.pi:
            break
        rho1, rho3 = rho1 + damping * d1, rho3 + damping * d3
    return NOWHERE, NOWHERE


@compiled
def _keep(found: Out, count: int, state: tuple[Vec, Vec], mu: float) -> int:
    """Add a solution, in place of the least likely one if there is no room."""
    r, v = state
    if math.isnan(r[0]) or not is_new(found, count, r, v, SAME):
        return count
    slot, worst = count, unlikeliness(r, v, mu)
    for other in range(count if count == len(found) else 0):
        r0, v0 = state_of(found[other])
        if unlikeliness(r0, v0, mu) > worst:
            slot, worst = other, unlikeliness(r0, v0, mu)
    if slot < len(found):
        put_state(found[slot], r, v)
    return min(count + 1, len(found))


@compiled
def _from_radii(
    tri: Triplet,
    radius1: float,
    radius3: float,
    half_turns: int,
    branch: float,
    widest: float,
    known: Out,
) -> tuple[Vec, Vec]:
    rho1 = range_to_radius(tri.sites[0], tri.lines[0], radius1)
    rho3 = range_to_radius(tri.sites[2], tri.lines[2], radius3)
    return _iterate(tri, rho1, rho3, half_turns, branch, widest, known)


@compiled
def _any_plausible(found: Out, count: int, mu: float) -> bool:
    for slot in range(count):
        r, v = state_of(found[slot])
        if unlikeliness(r, v, mu) < IMPLAUSIBLE_SCORE:
            return True
    return False


@compiled
def _within_a_revolution(tri: Triplet, found: Out, count: int, thorough: bool) -> int:
    """Start from the radii at which the arc is too long for Gauss's series."""
    span, widest = tri.tau3 - tri.tau1, math.pi if thorough else WIDE_MISS
    for radius in START_RADII:
        arc = span * math.sqrt(tri.mu / radius**3)
        for half_turns in range(2):
            if not (0.25 * SHORT_ARC if thorough else SHORT_ARC) + 1.5 * half_turns < arc:
                continue
            if arc > 3.0 * math.pi * (1 + half_turns) and not thorough:
                continue
            for lean in (1.0, 0.5, 2.0):
                if lean == 1.0 or thorough:
                    state = _from_radii(
                        tri, radius, lean * radius, half_turns, 0.0, widest, found[:count]
                    )
                    count = _keep(found, count, state, tri.mu)
    return count


@compiled
def _over_revolutions(tri: Triplet, found: Out, count: int, thorough: bool) -> int:
    """Start from the near-circular orbit of each number of half turns, and from some beside it."""
    span, widest = tri.tau3 - tri.tau1, math.pi if thorough else WIDE_MISS
    for half_turns in range(2, MOST_HALF_TURNS):
        radius = (tri.mu * (span / (math.pi * (half_turns + 0.5))) ** 2) ** (1.0 / 3.0)
        if radius < 0.9 * EARTH_RADIUS:
            break
        for _ in range(2):
            r1 = along(
                tri.sites[0], range_to_radius(tri.sites[0], tri.lines[0], radius), tri.lines[0]
            )
            r3 = along(
                tri.sites[2], range_to_radius(tri.sites[2], tri.lines[2], radius), tri.lines[2]
            )
            apart = math.atan2(norm(cross(r1, r3)), dot(r1, r3)) if radius > EARTH_RADIUS else 0.0
            turn = math.pi * half_turns + (math.pi - apart if half_turns % 2 else apart)
            radius = (tri.mu * (span / turn) ** 2) ** (1.0 / 3.0)
        for first, last in (
            (1.0, 1.0),
            (0.85, 0.85),
            (1.5, 1.5),
            (0.6, 1.4),
            (1.4, 0.6),
            (0.5, 0.5),
        ):
            for branch in (-1.0, 1.0):
                state = _from_radii(
                    tri, first * radius, last * radius, half_turns, branch, widest, found[:count]
                )
                if unlikeliness(state[0], state[1], tri.mu) < IMPLAUSIBLE_SCORE:
                    count = _keep(found, count, state, tri.mu)
    return count


@inlined
def _orbits(tri: Triplet, found: Out) -> tuple[int, int]:
    count = 0
    for rho2 in middle_ranges(tri):
        rho1, rho3, _ = outer_ranges(tri, rho2)
        count = _keep(found, count, _iterate(tri, rho1, rho3, 0, 0.0, math.pi, found[:0]), tri.mu)
    for attempt in range(2):
        if attempt == 0 or not _any_plausible(found, count, tri.mu):
            count = _within_a_revolution(tri, found, count, attempt > 0)
            count = _over_revolutions(tri, found, count, attempt > 0)
    return count, NO_SOLUTION


all_gooding = triplet_method(_orbits, SLOTS)


@solver(batch=True, cost_us=10)
def gooding(obs: Observations, mu: float = MU) -> Estimate:
    """Gooding's iteration on two ranges; also solves long and multi-revolution arcs."""
    return solve_triplets(obs, all_gooding, mu)
