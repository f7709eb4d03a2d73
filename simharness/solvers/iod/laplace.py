"""Laplace's method of 1780: the equation of motion, applied at the middle sighting.

A parabola through the three sight lines gives their rate and their second derivative, here called
the bend. Two-body motion then ties the slant range rho to the radius r by rho = A + B / r^3, which
``range_equation`` solves. d is the determinant of the line, its rate and its bend.
"""

from __future__ import annotations

from simharness.arrays import Out
from simharness.astro.constants import MU
from simharness.astro.vectors import Triad, Vec, add, along, cross, dot, mix, norm, sub
from simharness.jit import inlined
from simharness.measurements.observations import Observations
from simharness.solvers.estimate import Estimate
from simharness.solvers.iod.gauss_series import put_seen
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
def _derivatives(tri: Triplet, values: Triad) -> tuple[Vec, Vec]:
    """First and second derivatives, at the middle, of the parabola through three values."""
    back, ahead = sub(values[0], values[1]), sub(values[2], values[1])
    span = tri.tau3 - tri.tau1
    w1, w3 = -1.0 / (tri.tau1 * span), 1.0 / (tri.tau3 * span)
    return mix(-tri.tau3 * w1, back, -tri.tau1 * w3, ahead), mix(2.0 * w1, back, 2.0 * w3, ahead)


@inlined
def _orbits(tri: Triplet, found: Out) -> tuple[int, int]:
    line, site = tri.lines[1], tri.sites[1]
    rate, bend = _derivatives(tri, tri.lines)
    site_rate, site_bend = _derivatives(tri, tri.sites)
    normal, other = cross(line, rate), cross(line, bend)
    d, count = dot(normal, bend), 0
    a, b = -dot(normal, site_bend) / d, -tri.mu * dot(normal, site) / d
    for rho in admissible_ranges(a, b, site, line):
        if rho > 0.0:
            pull = tri.mu / norm(along(site, rho, line)) ** 3
            rho_rate = dot(other, along(site_bend, pull, site)) / (2.0 * d)
            put_seen(found[count], tri, rho, add(mix(rho_rate, line, rho, rate), site_rate))
            count += 1
    return count, NO_SOLUTION


_method = triplet_method(_orbits, ROOTS)


@solver(batch=True, sites=1, order=1, cost_us=0.3)
def laplace(obs: Observations, mu: float = MU) -> Estimate:
    """Laplace's method, from the sight line's first two derivatives at one site."""
    return within_series(obs, solve_triplets(obs, _method, mu), mu)
