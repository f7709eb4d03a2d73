"""R. H. Gooding's method: adjust the outer ranges until their Lambert arc meets the middle line.

``steps.shooting`` has the iteration. This file chooses where to start it. Each count of half turns,
and each of Lambert's two branches, is a problem of its own.
"""

from __future__ import annotations

import math

from simharness.arrays import Out
from simharness.astro.constants import EARTH_RADIUS, MU
from simharness.astro.twobody.kepler import kepler
from simharness.astro.vectors import Vec, along, cross, dot, norm, put_state, state_of, vec
from simharness.jit import compiled, inlined
from simharness.measurements.observations import Observations
from simharness.measurements.sightline import range_to_radius
from simharness.solvers.estimate import Estimate
from simharness.solvers.iod.gauss_series import middle_ranges, outer_ranges
from simharness.solvers.iod.steps import shooting
from simharness.solvers.iod.steps.ranking import IMPLAUSIBLE_SCORE, SAME, is_new, unlikeliness
from simharness.solvers.iod.steps.shooting import LEAST_LATUS_KM, Way, iterate, twin_ranges
from simharness.solvers.iod.steps.triplet import Triplet, solve_triplets, triplet_method
from simharness.solvers.registry import solver
from simharness.status import NO_SOLUTION

SLOTS = 8
MOST_HALF_TURNS = 200
#: Radii to start from, in km, for arcs of less than a revolution.
START_RADII = (6900.0, 8500.0, 12000.0, 17000.0, 24000.0, 33000.0, 45000.0, 80000.0)
#: A start within this factor of a known solution's radius would only lead to it, or to its twin.
SAME_BASIN = 1.5
#: Gauss's polynomial has every root at radii where the arc is under this many radians.
SHORT_ARC = 0.5
#: A start that misses the middle sight line by more than this many radians is given up.
WIDE_MISS = 0.35
#: Positions this near to a line through the Earth's centre, in rad, fix Lambert's plane poorly.
NEARLY_IN_LINE = 0.35
#: A perigee may lie between sight lines that are this far apart, in rad, after this many seconds.
FAR_APART, SWING_S = 1.5, 1500.0
#: The satellite is then within this radius, in km, and a start may miss by this many radians.
SWING_KM, SWING_MISS = 30_000.0, 3.0
#: The outer radii to start from over revolutions, as shares of the semi-major axis.
SHAPES = ((1.0, 1.0), (0.85, 0.85), (1.5, 1.5), (0.6, 1.4), (1.4, 0.6), (0.5, 0.5))


@compiled
def _keep(found: Out, count: int, r: Vec, v: Vec, mu: float) -> int:
    """Add a solution, in place of the least likely one if there is no room."""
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


@inlined
def _looks_away(tri: Triplet, rho1: float, rho3: float) -> bool:
    """Whether the middle sight line leaves the outer positions' plane too steeply to be met."""
    r1, r3 = along(tri.sites[0], rho1, tri.lines[0]), along(tri.sites[2], rho3, tri.lines[2])
    normal = cross(r1, r3)
    rise = dot(normal, tri.lines[1])
    steep = rise * rise > math.sin(WIDE_MISS) ** 2 * dot(normal, normal)
    return steep and rise * dot(normal, tri.sites[1]) > 0.0


@compiled
def _search(
    tri: Triplet, rho1: float, rho3: float, way: Way, widest: float, found: Out, count: int,
    to_middle: float,
) -> int:  # fmt: skip
    """Keep the solution from one start, and its twin. Over revolutions they must be plausible.

    ``to_middle`` is the time from this triplet's middle sighting to the track's.
    """
    known = found[: 0 if to_middle else count]
    for _ in range(2):
        if not min(rho1, rho3) > 0.0 or widest == WIDE_MISS and _looks_away(tri, rho1, rho3):
            break
        root = iterate(tri, rho1, rho3, way, widest, known, shooting.MAX_STEPS)
        if math.isnan(root.r[0]):
            break
        r, v = kepler(root.r, root.v, to_middle, tri.mu)
        if unlikeliness(r, v, tri.mu) < IMPLAUSIBLE_SCORE or way.half_turns < 2 and not to_middle:
            count = _keep(found, count, r, v, tri.mu)
        (rho1, rho3), known = twin_ranges(tri, root, way), found[:0]
    return count


@inlined
def _range_at(tri: Triplet, j: int, radius: float) -> float:
    return range_to_radius(tri.sites[j], tri.lines[j], radius)


@compiled
def _apart(tri: Triplet, radius: float) -> float:
    """The angle at the Earth's centre between the outer sight lines, where they reach a radius."""
    if radius < EARTH_RADIUS:
        return 0.0
    a = along(tri.sites[0], _range_at(tri, 0, radius), tri.lines[0])
    b = along(tri.sites[2], _range_at(tri, 2, radius), tri.lines[2])
    return math.atan2(norm(cross(a, b)), dot(a, b))


@inlined
def _turn(half_turns: int, apart: float) -> float:
    return math.pi * half_turns + (math.pi - apart if half_turns % 2 else apart)


@compiled
def _aimed_at(tri: Triplet, aim: int) -> tuple[Triplet, float]:
    """With the first or the last sighting in the middle's place, and the time back from it."""
    times, first = (tri.tau1, 0.0, tri.tau3), 1 if aim == 0 else 0
    return Triplet(
        times[first] - times[aim], times[first + 1] - times[aim],
        (tri.lines[first], tri.lines[aim], tri.lines[first + 1]),
        (tri.sites[first], tri.sites[aim], tri.sites[first + 1]), tri.delay, tri.mu,
    ), -times[aim]  # fmt: skip


@compiled
def _by_another_pair(tri: Triplet, axis: float, found: Out, count: int) -> int:
    """Where the outer positions fix no plane, join the middle one to either, and aim at the other.

    The start is the orbit through that pair that has the semi-major axis ``axis``.
    """
    for aim in (0, 2):
        pair, to_middle = _aimed_at(tri, aim)
        radius, dt = axis, pair.tau3 - pair.tau1
        turn = dt * math.sqrt(tri.mu / axis**3)
        half_turns = int(turn / math.pi)
        lead = _turn(half_turns, _apart(pair, radius)) - turn
        if not abs(lead) < NEARLY_IN_LINE:
            continue
        step = 0.01 * radius
        for _ in range(3):  # the secant method
            radius, before = radius + step, lead
            turn = dt * math.sqrt(tri.mu * (2.0 / radius - 1.0 / axis)) / radius
            lead = _turn(half_turns, _apart(pair, radius)) - turn
            step *= lead / (before - lead) if before != lead else 0.0
        rho1, rho3 = _range_at(pair, 0, radius), _range_at(pair, 2, radius)
        for branch in range(1 if half_turns < 2 else 2):
            way = Way(half_turns, branch - 0.5)
            count = _search(pair, rho1, rho3, way, math.pi, found, count, to_middle)
    return count


@compiled
def _any_plausible(found: Out, count: int, mu: float) -> bool:
    for slot in range(count):
        r, v = state_of(found[slot])
        if unlikeliness(r, v, mu) < IMPLAUSIBLE_SCORE:
            return True
    return False


@inlined
def _any_near(found: Out, count: int, radius: float) -> bool:
    near = False
    for slot in range(count):
        near |= radius / SAME_BASIN < norm(vec(found[slot])) < radius * SAME_BASIN
    return near


@compiled
def _within_a_revolution(
    tri: Triplet, found: Out, count: int, widest: float, to_middle: float
) -> int:
    """Start from the radii at which the arc is too long for Gauss's series."""
    span, thorough = tri.tau3 - tri.tau1, widest > WIDE_MISS
    for radius in START_RADII:
        arc = span * math.sqrt(tri.mu / radius**3)
        # A pair that is aimed at a third sighting lies on one side of a low perigee.
        for half_turns in range(2 if not to_middle else 1 if radius < SWING_KM else 0):
            if not (0.25 * SHORT_ARC if thorough else SHORT_ARC) + 1.5 * half_turns < arc:
                continue
            if arc > 3.0 * math.pi * (1 + half_turns) and not thorough:
                continue
            if half_turns == 0 and not thorough:
                if _any_near(found, count, radius):
                    continue
                apart = _apart(tri, radius)  # over apogee, the semi-latus rectum is then about:
                if radius * (0.125 + 1.0 / arc**2) * apart**2 < LEAST_LATUS_KM:
                    continue
            for lean in (1.0, 0.5, 2.0):
                if lean == 1.0 or thorough:
                    rho1, rho3 = _range_at(tri, 0, radius), _range_at(tri, 2, lean * radius)
                    way = Way(half_turns, 0.0)
                    count = _search(tri, rho1, rho3, way, widest, found, count, to_middle)
    return count


@compiled
def _over_revolutions(tri: Triplet, found: Out, count: int, widest: float) -> int:
    """Start from the near-circular orbit of each number of half turns, and from some beside it."""
    span = tri.tau3 - tri.tau1
    for half_turns in range(1, MOST_HALF_TURNS):
        radius = (tri.mu * (span / (math.pi * (half_turns + 0.5))) ** 2) ** (1.0 / 3.0)
        if radius < 0.8 * EARTH_RADIUS:
            break
        for _ in range(2):
            apart = _apart(tri, radius)
            radius = (tri.mu * (span / _turn(half_turns, apart)) ** 2) ** (1.0 / 3.0)
        if min(apart, math.pi - apart) < NEARLY_IN_LINE and radius > EARTH_RADIUS:
            count = _by_another_pair(tri, radius, found, count)
        for first, last in SHAPES:
            # No orbit that clears the Earth reaches so far. The margin is for a rough axis.
            if half_turns > 1 and max(first, last) * radius < 2.0 * radius - 0.5 * EARTH_RADIUS:
                rho1, rho3 = _range_at(tri, 0, first * radius), _range_at(tri, 2, last * radius)
                for branch in (-1.0, 1.0):
                    way = Way(half_turns, branch)
                    count = _search(tri, rho1, rho3, way, widest, found, count, 0.0)
    return count


@inlined
def _orbits(tri: Triplet, found: Out) -> tuple[int, int]:
    count = 0
    for rho2 in middle_ranges(tri):
        rho1, rho3, _ = outer_ranges(tri, rho2)
        count = _search(tri, rho1, rho3, Way(0, 0.0), math.pi, found, count, 0.0)
    count = _within_a_revolution(tri, found, count, WIDE_MISS, 0.0)
    count = _over_revolutions(tri, found, count, WIDE_MISS)
    back, ahead = dot(tri.lines[1], tri.lines[0]), dot(tri.lines[1], tri.lines[2])
    if min(back, ahead) < math.cos(FAR_APART) and tri.tau3 - tri.tau1 > SWING_S:
        count = _within_a_revolution(tri, found, count, SWING_MISS, 0.0)
        pair, to_middle = _aimed_at(tri, 0 if back < ahead else 2)  # the nearer pair
        count = _within_a_revolution(pair, found, count, SWING_MISS, to_middle)
    if not _any_plausible(found, count, tri.mu):  # as a last resort, no start is given up
        count = _within_a_revolution(tri, found, count, math.pi, 0.0)
        count = _over_revolutions(tri, found, count, math.pi)
    return count, NO_SOLUTION


all_gooding = triplet_method(_orbits, SLOTS)


@solver(batch=True, cost_us=10)
def gooding(obs: Observations, mu: float = MU) -> Estimate:
    """Gooding's iteration on two ranges; also solves long and multi-revolution arcs."""
    return solve_triplets(obs, all_gooding, mu, exact=True)
