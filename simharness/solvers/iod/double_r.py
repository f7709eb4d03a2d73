"""Escobal's double-r iteration: adjust two radii until their conic keeps both times of flight.

The first two radii fix two positions, and so the orbit's plane, whose normal is w. The third sight
line meets that plane at the third position. The conic through all three has the semi-latus rectum
p, the eccentricity e, and the true anomaly nu2 at the middle. rho1 to rho3 are the slant ranges.
"""

from __future__ import annotations

import math

from simharness.arrays import Out
from simharness.astro.constants import MU
from simharness.astro.twobody.elements import conic_period, time_from_periapsis
from simharness.astro.vectors import NOWHERE, Vec, along, angle_about, cross, dot, mix, norm, unit
from simharness.jit import compiled, inlined
from simharness.measurements.observations import Observations
from simharness.measurements.sightline import range_to_radius
from simharness.solvers.estimate import Estimate
from simharness.solvers.iod.gauss import MAX_STEPS as POLISHING_STEPS
from simharness.solvers.iod.gauss import refine
from simharness.solvers.iod.gauss_series import middle_ranges, outer_ranges, put_seen
from simharness.solvers.iod.steps.range_equation import ROOTS
from simharness.solvers.iod.steps.triplet import (
    LEAST_RANGE_KM,
    Triplet,
    solve_triplets,
    triplet_method,
)
from simharness.solvers.registry import solver
from simharness.status import NOT_CONVERGED

MAX_STEPS = 40
#: Converged when the step in radius, and the error in time, are this small a share.
LAST_STEP, ON_TIME = 1e-8, 1e-5
#: Polishing that moves the range by more than this share has found another root.
SAME_ROOT = 1e-3
#: Radii to start from, in km, when Gauss's polynomial offers none that leads to an orbit.
SPARE_RADII = (7000.0, 8500.0, 12000.0, 18000.0, 26500.0, 42164.0, 70000.0)


@compiled
def _lateness(
    tri: Triplet, radius1: float, radius2: float, side: float
) -> tuple[float, float, float, Vec]:
    """Relative errors in the two times of flight, and the middle range and velocity.

    ``side`` is -1 for a sight line that meets the sphere of its radius on the way in.
    """
    rho1 = range_to_radius(tri.sites[0], tri.lines[0], radius1)
    rho2 = range_to_radius(tri.sites[1], tri.lines[1], radius2)
    if side < 0.0:
        rho1 = -rho1 - 2.0 * dot(tri.sites[0], tri.lines[0])
        rho2 = -rho2 - 2.0 * dot(tri.sites[1], tri.lines[1])
    r1, r2 = along(tri.sites[0], rho1, tri.lines[0]), along(tri.sites[1], rho2, tri.lines[1])
    w = unit(cross(r1, r2))
    rho3 = -dot(tri.sites[2], w) / dot(tri.lines[2], w)
    if not (rho1 > LEAST_RANGE_KM and rho2 > LEAST_RANGE_KM and rho3 > 0.0):
        return math.nan, math.nan, math.nan, NOWHERE
    r3 = along(tri.sites[2], rho3, tri.lines[2])
    back, ahead = angle_about(w, r2, r1), angle_about(w, r2, r3)
    # 1 / r = 1 / r2 + c (cos x - 1) - s sin x at an angle x past r2.
    # c and s are e cos nu2 / p, e sin nu2 / p.
    c1, s1 = -2.0 * math.sin(0.5 * back) ** 2, -math.sin(back)
    c3, s3 = -2.0 * math.sin(0.5 * ahead) ** 2, -math.sin(ahead)
    u1, u3 = 1.0 / radius1 - 1.0 / radius2, 1.0 / norm(r3) - 1.0 / radius2
    c, s = (u1 * s3 - u3 * s1) / (c1 * s3 - c3 * s1), (c1 * u3 - c3 * u1) / (c1 * s3 - c3 * s1)
    p = 1.0 / (1.0 / radius2 - c)
    e, nu2 = p * math.hypot(c, s), math.atan2(s, c)
    t2, period = time_from_periapsis(p, e, nu2, tri.mu), conic_period(p, e, tri.mu)
    t21 = t2 - time_from_periapsis(p, e, nu2 + back, tri.mu)
    t32 = time_from_periapsis(p, e, nu2 + ahead, tri.mu) - t2
    t21 += (period if t21 < 0.0 else 0.0) + tri.delay * (rho2 - rho1)
    t32 += (period if t32 < 0.0 else 0.0) + tri.delay * (rho3 - rho2)
    h = math.sqrt(tri.mu * p)
    v = mix(h * s / radius2, r2, h / radius2**2, cross(w, r2))
    return -t21 / tri.tau1 - 1.0, t32 / tri.tau3 - 1.0, rho2, v


@compiled
def iterate_radii(
    tri: Triplet, radius1: float, radius2: float, side: float, stop_at: int
) -> tuple[float, Vec]:
    """Newton's method, along and across the valley in which both radii grow together."""
    late1, late3, rho2, v = _lateness(tri, radius1, radius2, side)
    for iteration in range(MAX_STEPS):
        if iteration == stop_at:
            return rho2, v
        h, tilt = 1e-5, 1e-7
        a1, a3, _, _ = _lateness(tri, radius1 * (1.0 + h), radius2 * (1.0 + h), side)
        b1, b3, _, _ = _lateness(tri, radius1 * (1.0 - h), radius2 * (1.0 - h), side)
        c1, c3, _, _ = _lateness(tri, radius1 * (1.0 + tilt), radius2, side)
        d1, d3, _, _ = _lateness(tri, radius1 * (1.0 - tilt), radius2, side)
        det = (a1 - b1) * (c3 - d3) - (a3 - b3) * (c1 - d1)
        grow = -2.0 * h * (late1 * (c3 - d3) - late3 * (c1 - d1)) / det
        lean = -2.0 * tilt * ((a1 - b1) * late3 - (a3 - b3) * late1) / det
        size = max(abs(grow), abs(lean))
        if math.isnan(size):
            break
        damping = min(1.0, 0.3 / size)
        for _ in range(8):
            both = 1.0 + damping * grow
            new1, new2 = radius1 * both * (1.0 + damping * lean), radius2 * both
            late1, late3, rho2, v = _lateness(tri, new1, new2, side)
            if math.isfinite(late1 + late3):
                break
            damping *= 0.5
        radius1, radius2, late = new1, new2, abs(late1) + abs(late3)
        if (size < LAST_STEP and late < ON_TIME) or late < 1e-11:
            return rho2, v
    return math.nan, NOWHERE


@inlined
def radii_of(tri: Triplet, root: float) -> tuple[float, float, float]:
    """The two radii and the side that go with a root of Gauss's polynomial."""
    r1 = along(tri.sites[0], outer_ranges(tri, root)[0], tri.lines[0])
    r2 = along(tri.sites[1], root, tri.lines[1])
    return norm(r1), norm(r2), dot(r2, tri.lines[1])


@inlined
def _orbits(tri: Triplet, found: Out) -> tuple[int, int]:
    roots, count = middle_ranges(tri), 0
    for start in range(ROOTS + len(SPARE_RADII)):
        side = 1.0
        if start < ROOTS:
            radius1, radius2, side = radii_of(tri, roots[start])
        elif count == 0:
            radius1 = radius2 = SPARE_RADII[start - ROOTS]
        else:
            break
        if not radius1 > 0.0:
            continue
        rho2, v = iterate_radii(tri, radius1, radius2, side, MAX_STEPS)
        # The velocity comes from the conic's shape, which loses digits on a short arc, and may
        # not settle there at all. Newton's method on the sight lines restores them.
        near = rho2 if rho2 > 0.0 or start >= ROOTS else roots[start]
        polished, velocity = refine(tri, near, POLISHING_STEPS) if near > 0.0 else (near, v)
        if polished > 0.0 and not abs(polished - rho2) > SAME_ROOT * rho2:
            rho2, v = polished, velocity
        if rho2 > 0.0:
            put_seen(found[count], tri, rho2, v)
            count += 1
    return count, NOT_CONVERGED


_method = triplet_method(_orbits, ROOTS)


@solver(name="double-r", batch=True, cost_us=10)
def double_r(obs: Observations, mu: float = MU) -> Estimate:
    """Escobal's iteration on two radii; suits arcs of tens of degrees."""
    return solve_triplets(obs, _method, mu, exact=True)
