"""Gooding's iteration from one pair of outer ranges, and the twin of its solution.

rho1 and rho3 are the outer slant ranges. x and y measure the miss at the middle sighting, on two
axes across its sight line. Gooding differenced the miss and took Halley's steps. Here its partials
are exact, from those of Lagrange's f and g, and the steps are Newton's.
"""

import math
from typing import NamedTuple

from simharness.arrays import Out
from simharness.astro.constants import EARTH_RADIUS
from simharness.astro.twobody.kepler import (
    KeplerSolution,
    lagrange,
    lagrange_gradients,
    pull_back,
    solve_arc,
)
from simharness.astro.twobody.lambert import lambert_near
from simharness.astro.vectors import (
    NOWHERE,
    Vec,
    along,
    cross,
    dot,
    mix,
    norm,
    perpendiculars,
    solve3,
)
from simharness.jit import compiled, inlined
from simharness.measurements.sightline import sight
from simharness.solvers.iod.steps.ranking import is_new
from simharness.solvers.iod.steps.triplet import LEAST_RANGE_KM, Triplet

MAX_STEPS = 25
#: Convergence is quadratic, so a relative step this small leaves millimetres at most.
LAST_STEP = 1e-5
#: After a relative step this small, the last shot is the best guess for the next.
NEARBY = 0.1
#: A start is given up after this many damped steps, or this near to a known solution.
MOST_STRIDES, CAPTURE = 4, 1e-2
#: So is one whose semi-latus rectum is under this. One that clears the Earth has thrice as much.
LEAST_LATUS_KM = EARTH_RADIUS / 3
#: The valley of the miss is probed at the first share of the ranges, and its parabola is trusted as
#: far as the second.
PROBE, FARTHEST_TWIN = 0.01, 0.3

#: The partials of x, and then of y, by rho1 and rho3.
Jacobian = tuple[float, float, float, float]


class Way(NamedTuple):
    """Which of Lambert's solutions joins the outer positions."""

    half_turns: int
    branch: float


class Warm(NamedTuple):
    """What a nearby shot can start from: Lambert's x, and the anomalies of the later sightings."""

    x: float
    middle: float
    last: float


class Root(NamedTuple):
    """The middle state, which is NaN if none was found, and how it was reached."""

    r: Vec
    v: Vec
    rho1: float
    rho3: float
    jacobian: Jacobian
    warm: Warm


@inlined
def _shot(
    tri: Triplet, rho1: float, rho3: float, way: Way, warm: Warm
) -> tuple[Vec, Vec, KeplerSolution, float, Vec, Vec, Warm]:
    """The first state, the arc to the middle, the whole time of flight and the middle state."""
    r1, r3 = along(tri.sites[0], rho1, tri.lines[0]), along(tri.sites[2], rho3, tri.lines[2])
    dt = tri.delay * rho1 - tri.tau1
    span = dt + tri.tau3 - tri.delay * rho3
    v1, x, last = lambert_near(r1, r3, span, way.half_turns, way.branch, tri.mu, warm.x)
    arc = solve_arc(r1, v1, dt, tri.mu, warm.middle)
    f, g, f_dot, g_dot = lagrange(arc, tri.mu)
    return r1, v1, arc, span, mix(f, r1, g, v1), mix(f_dot, r1, g_dot, v1), Warm(x, arc.s, last)


@compiled
def _sensitivity(
    tri: Triplet,
    r1: Vec,
    v1: Vec,
    to_middle: KeplerSolution,
    arc: KeplerSolution,
    across: tuple[Vec, Vec],
) -> tuple[float, float, float, float]:
    """Partials of the middle position, along both ``across`` vectors, by the two ranges."""
    mu, first = tri.mu, tri.lines[0]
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
def iterate(
    tri: Triplet, rho1: float, rho3: float, way: Way, widest: float, known: Out, stop_at: int
) -> Root:
    """Newton's method. It stops at a miss of over ``widest`` radians, or at a ``known`` state."""
    across, size, cosine = perpendiculars(tri.lines[1]), math.inf, math.cos(widest)
    strides, x1, x3, y1, y3 = 0, math.nan, math.nan, math.nan, math.nan
    warm = Warm(math.nan, 0.0, 0.0)
    for iteration in range(MAX_STEPS):
        if not (LEAST_RANGE_KM < rho1 < 1e7 and LEAST_RANGE_KM < rho3 < 1e7):
            break
        near = warm if size < NEARBY else Warm(math.nan, 0.0, 0.0)
        r1, v1, arc, span, r, v, warm = _shot(tri, rho1, rho3, way, near)
        line, rho2, _ = sight(r, v, tri.sites[1], tri.delay)
        x, y, ahead = dot(across[0], line), dot(across[1], line), dot(tri.lines[1], line)
        miss = abs(x) + abs(y)
        hit = ahead > 0.0 and rho2 > LEAST_RANGE_KM and miss < (1e-9 if size < LAST_STEP else 1e-15)
        if hit or iteration == stop_at:
            return Root(r, v, rho1, rho3, (x1, x3, y1, y3), warm)
        if not ahead >= cosine or not is_new(known, len(known), r, v, CAPTURE):
            break
        if widest < math.pi and norm(cross(r1, v1)) ** 2 < tri.mu * LEAST_LATUS_KM:
            break
        whole = solve_arc(r1, v1, span, tri.mu, warm.last)
        x1, x3, y1, y3 = _sensitivity(tri, r1, v1, arc, whole, across)
        over = rho2 / (x1 * y3 - x3 * y1)
        d1, d3 = (y * x3 - x * y3) * over, (x * y1 - y * x1) * over
        size = max(abs(d1) / rho1, abs(d3) / rho3)
        damping = min(1.0, 0.6 / size)
        strides += damping < 1.0
        if strides > MOST_STRIDES and widest < math.pi:
            break
        rho1, rho3 = rho1 + damping * d1, rho3 + damping * d3
    return Root(NOWHERE, NOWHERE, rho1, rho3, (x1, x3, y1, y3), warm)


@compiled
def twin_ranges(tri: Triplet, root: Root, way: Way) -> tuple[float, float]:
    """Where a second solution lies across a fold, or NaN if none is near.

    Along the Jacobian's weakest direction d, the part u of the miss that no other step can remove
    is about slope s + bend s^2. Its other zero is the twin.
    """
    x1, x3, y1, y3 = root.jacobian
    d1, d3 = (x3, -x1) if abs(x1) + abs(x3) > abs(y1) + abs(y3) else (y3, -y1)
    ux, uy = (y1, -x1) if abs(x1) + abs(y1) > abs(x3) + abs(y3) else (y3, -x3)
    size = max(abs(d1) / root.rho1, abs(d3) / root.rho3)
    d1, d3 = d1 / size, d3 / size
    slope = ux * (x1 * d1 + x3 * d3) + uy * (y1 * d1 + y3 * d3)
    _, _, _, _, r, v, _ = _shot(tri, root.rho1 + PROBE * d1, root.rho3 + PROBE * d3, way, root.warm)
    line, rho2, _ = sight(r, v, tri.sites[1], tri.delay)
    across = perpendiculars(tri.lines[1])
    miss = rho2 * dot(mix(ux, across[0], uy, across[1]), line)
    s = -slope * PROBE**2 / (miss - slope * PROBE)
    s = s if abs(s) < FARTHEST_TWIN else math.nan
    return root.rho1 + s * d1, root.rho3 + s * d3
