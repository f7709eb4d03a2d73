"""Gauss's method of 1809, with f and g cut off after their terms in 1 / r^3.

The three positions lie in one plane, so r2 = c1 r1 + c3 r3. With the truncated series, c1 and c3
depend on the middle radius alone, and so does the middle slant range: rho2 = A + B / r2^3.
``range_equation`` solves that. tau1 and tau3 are the times from the middle sighting, and f and g
are Lagrange's coefficients, which give the velocity from the outer positions.

The error goes as the square of the spacing only where that is even and
otherwise as its first power.
"""

from __future__ import annotations

import math

from simharness.arrays import Out
from simharness.astro.constants import MU
from simharness.astro.vectors import Vec, along, cross, dot, mix, put_state
from simharness.jit import compiled, inlined
from simharness.measurements.observations import Observations
from simharness.measurements.sightline import nudge
from simharness.solvers.estimate import Estimate
from simharness.solvers.iod.steps.range_equation import ROOTS, admissible_ranges
from simharness.solvers.iod.steps.triplet import (
    Triplet,
    solve_triplets,
    triplet_method,
    within_series,
)
from simharness.solvers.registry import solver
from simharness.status import NO_SOLUTION


@inlined
def _weights(tri: Triplet) -> tuple[float, float, float, float]:
    """r2 = c1 r1 + c3 r3, with c1 = a1 + b1 / r2^3 and c3 = a3 + b3 / r2^3."""
    tau = tri.tau3 - tri.tau1
    a1, a3, sixth = tri.tau3 / tau, -tri.tau1 / tau, tri.mu / 6.0
    return a1, a1 * sixth * (tau**2 - tri.tau3**2), a3, a3 * sixth * (tau**2 - tri.tau1**2)


@compiled
def middle_ranges(tri: Triplet) -> Vec:
    """The admissible roots of Gauss's polynomial, as ranges at the middle sighting."""
    a1, b1, a3, b3 = _weights(tri)
    normal = cross(tri.lines[0], tri.lines[2])
    over_bend = 1.0 / dot(tri.lines[1], normal)
    d1, d2, d3 = dot(tri.sites[0], normal), dot(tri.sites[1], normal), dot(tri.sites[2], normal)
    a, b = (a1 * d1 - d2 + a3 * d3) * over_bend, (b1 * d1 + b3 * d3) * over_bend
    return admissible_ranges(a, b, tri.sites[1], tri.lines[1])


@inlined
def outer_ranges(tri: Triplet, rho2: float) -> tuple[float, float, float]:
    """The first and last ranges that go with a middle one, and 1 / r2^3."""
    a1, b1, a3, b3 = _weights(tri)
    r2 = along(tri.sites[1], rho2, tri.lines[1])
    over_r2 = 1.0 / dot(r2, r2)
    over_r3 = over_r2 * math.sqrt(over_r2)
    c1, c3 = a1 + b1 * over_r3, a3 + b3 * over_r3
    rest = along(along(r2, -c1, tri.sites[0]), -c3, tri.sites[2])
    normal = cross(tri.lines[0], tri.lines[2])
    size2 = dot(normal, normal)
    rho1 = dot(cross(rest, tri.lines[2]), normal) / (c1 * size2)
    return rho1, dot(cross(tri.lines[0], rest), normal) / (c3 * size2), over_r3


@inlined
def series_velocity(tri: Triplet, rho1: float, rho3: float, over_r3: float) -> Vec:
    z1, z3 = tri.mu * over_r3 * tri.tau1**2, tri.mu * over_r3 * tri.tau3**2
    f1, f3 = 1.0 - 0.5 * z1, 1.0 - 0.5 * z3
    g1, g3 = tri.tau1 * (1.0 - z1 / 6.0), tri.tau3 * (1.0 - z3 / 6.0)
    r1, r3 = along(tri.sites[0], rho1, tri.lines[0]), along(tri.sites[2], rho3, tri.lines[2])
    over = 1.0 / (f1 * g3 - f3 * g1)
    return mix(-f3 * over, r1, f1 * over, r3)


@inlined
def put_seen(out: Out, tri: Triplet, rho2: float, v: Vec) -> None:
    """Store the state at the middle sighting's time, given the one when its light left."""
    r = along(tri.sites[1], rho2, tri.lines[1])
    if tri.delay > 0.0:
        r, v = nudge(r, v, tri.delay * rho2)
    put_state(out, r, v)


@inlined
def _orbits(tri: Triplet, found: Out) -> tuple[int, int]:
    count = 0
    for rho2 in middle_ranges(tri):
        if math.isnan(rho2):
            break
        rho1, rho3, over_r3 = outer_ranges(tri, rho2)
        if rho1 > 0.0 and rho3 > 0.0:
            put_seen(found[count], tri, rho2, series_velocity(tri, rho1, rho3, over_r3))
            count += 1
    return count, NO_SOLUTION


_method = triplet_method(_orbits, ROOTS)


@solver(name="gauss-series", batch=True, order=1, cost_us=0.3)
def gauss_series(obs: Observations, mu: float = MU) -> Estimate:
    """Classical Gauss: the polynomial and truncated f and g, unrefined."""
    return within_series(obs, solve_triplets(obs, _method, mu), mu)
