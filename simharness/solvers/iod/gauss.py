"""Gauss's method, with each root refined to the exact two-body orbit.

The roots come from the classical polynomial in ``gauss_series``. In place of the textbook's
fixed-point iteration on f and g, which can diverge, Newton's method adjusts the middle range and
velocity until the orbit crosses both outer sight lines.

rho1, rho2 and rho3 are the slant ranges, and r and v are the middle state. tau1 and tau3 are the
times from the middle sighting, f and g are Lagrange's coefficients, and s is the universal anomaly.
"""

from __future__ import annotations

import math

from simharness.arrays import Out
from simharness.astro.constants import MU
from simharness.astro.twobody.kepler import lagrange, lagrange_gradients, pull_back, solve_arc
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
    sub,
)
from simharness.jit import compiled, inlined
from simharness.measurements.observations import Observations
from simharness.solvers.estimate import Estimate
from simharness.solvers.iod.gauss_series import (
    middle_ranges,
    outer_ranges,
    put_seen,
    series_velocity,
)
from simharness.solvers.iod.steps.range_equation import ROOTS
from simharness.solvers.iod.steps.triplet import (
    LEAST_RANGE_KM,
    Triplet,
    solve_triplets,
    triplet_method,
)
from simharness.solvers.registry import solver
from simharness.status import NO_SOLUTION, NOT_CONVERGED

MAX_STEPS = 25
#: Convergence is quadratic, so what remains after a relative step this small is rounding.
LAST_STEP = 1e-6
#: A step of up to ten times that is also the last, if the two latest steps show that the next
#: would be under this share: a millimetre or so.
NEXT_STEP = 5e-11
#: Where to start, as multiples of the site's radius, when no root leads to an orbit.
SPARE_RANGES = (0.3, 1.0, 3.0, 6.0)

#: One equation: its residual, and its gradients by the middle range and by the velocity.
Equation = tuple[float, float, Vec]


@inlined
def _leg(
    tri: Triplet, j: int, r: Vec, v: Vec, rho2: float, rho: float, guess: float
) -> tuple[Equation, Equation, float, float]:
    """How far the orbit passes from sight line j, across it both ways; its range and anomaly."""
    line, middle, delay = tri.lines[j], tri.lines[1], tri.delay
    dt = (tri.tau1 if j == 0 else tri.tau3) - delay * (rho - rho2)
    arc = solve_arc(r, v, dt, tri.mu, guess)
    f, g, f_dot, g_dot = lagrange(arc, tri.mu)
    df, dg, _, _ = lagrange_gradients(arc, tri.mu)
    offset, there = sub(mix(f, r, g, v), tri.sites[j]), mix(f_dot, r, g_dot, v)
    # The light time was taken from the last range. Slide along the orbit to suit this one.
    slide = delay / (1.0 + delay * dot(line, there))
    e1, e2 = perpendiculars(line)
    rows = ((0.0, 0.0, NOWHERE), (0.0, 0.0, NOWHERE))
    for e in (e1, e2):
        lag = slide * dot(e, there)
        tilted = along(e, -lag, line)
        by_r, by_v = pull_back(tilted, r, v, arc.r0, f, g, df, dg, tri.mu)
        rows = (rows[1], (dot(tilted, offset) + lag * rho, dot(by_r, middle) + lag, by_v))
    seen = dot(line, offset)
    return rows[0], rows[1], seen - slide * dot(line, there) * (seen - rho), arc.s


@inlined
def _newton_step(a: Equation, b: Equation, c: Equation, d: Equation) -> tuple[float, Vec]:
    """Solve the four equations: first the blend of them in which the velocity cancels."""
    ab, cd = cross(a[2], b[2]), cross(c[2], d[2])
    wa, wb, wc, wd = dot(b[2], cd), -dot(a[2], cd), dot(d[2], ab), -dot(c[2], ab)
    d_rho = -(wa * a[0] + wb * b[0] + wc * c[0] + wd * d[0]) / (
        wa * a[1] + wb * b[1] + wc * c[1] + wd * d[1]
    )
    if abs(wd) > abs(wc):  # of the last two, keep the one that the others imply least
        d = c
    left = (-a[0] - a[1] * d_rho, -b[0] - b[1] * d_rho, -d[0] - d[1] * d_rho)
    return d_rho, solve3((a[2], b[2], d[2]), left)


@compiled
def refine(tri: Triplet, rho2: float, stop_at: int) -> tuple[float, Vec]:
    """The exact middle range and velocity near a guess of the range, or NaN.

    If it gets as far as the iteration ``stop_at``, that iterate is given.
    """
    rho1, rho3, over_r3 = outer_ranges(tri, rho2)
    v, s1, s3 = series_velocity(tri, rho1, rho3, over_r3), 0.0, 0.0
    size = 0.0
    for iteration in range(MAX_STEPS):
        if iteration == stop_at:
            return rho2, v
        r = along(tri.sites[1], rho2, tri.lines[1])
        a, b, rho1, s1 = _leg(tri, 0, r, v, rho2, rho1, s1)
        c, d, rho3, s3 = _leg(tri, 2, r, v, rho2, rho3, s3)
        d_rho, dv = _newton_step(a, b, c, d)
        before, size = size, max(abs(d_rho) / rho2, norm(dv) / norm(v))
        if math.isnan(size):
            break
        damping = min(1.0, 0.6 / size)
        rho2, v = rho2 + damping * d_rho, along(v, damping, dv)
        if rho2 < LEAST_RANGE_KM:
            break
        rounding = abs(a[0]) + abs(b[0]) + abs(c[0]) + abs(d[0]) < 4e-15 * norm(r)
        foreseen = size < 10.0 * LAST_STEP and size**3 < NEXT_STEP * before**2
        if size < LAST_STEP or foreseen or rounding:
            return (rho2, v) if min(rho1, rho3) > 0.0 else (math.nan, NOWHERE)
        if size > 0.05:
            s1 = s3 = 0.0
    return math.nan, NOWHERE


@inlined
def _orbits(tri: Triplet, found: Out) -> tuple[int, int]:
    roots, count = middle_ranges(tri), 0
    for start in range(ROOTS + len(SPARE_RANGES)):
        if start >= ROOTS and count > 0:
            break
        guess = roots[start] if start < ROOTS else SPARE_RANGES[start - ROOTS] * norm(tri.sites[1])
        if guess > 0.0:
            rho2, v = refine(tri, guess, MAX_STEPS)
            if rho2 > 0.0:
                put_seen(found[count], tri, rho2, v)
                count += 1
    return count, NO_SOLUTION if math.isnan(roots[0]) else NOT_CONVERGED


exact_gauss = triplet_method(_orbits, ROOTS)


@solver(batch=True, cost_us=1.5)
def gauss(obs: Observations, mu: float = MU) -> Estimate:
    """Every root of Gauss's polynomial, refined to the exact two-body orbit."""
    return solve_triplets(obs, exact_gauss, mu, exact=True)
