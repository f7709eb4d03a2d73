"""The equation rho = A + B / r^3 that Gauss's and Laplace's methods both come to.

Cleared of roots it is their eighth-degree polynomial in r. It is solved here in y = rho + E, the
distance along the sight line from its nearest point to the Earth's centre, where r^2 = y^2 + d^2.
F(y) = y - (A + E) - B / r^3 bends one way between -d/2 and d/2 and the other way outside. On each
of these stretches Newton's method, from any end where F F'' > 0, runs straight to the next root or
shows that there is none. So no root is missed.
"""

from __future__ import annotations

import math

from simharness.astro.vectors import Vec, dot
from simharness.jit import inlined
from simharness.solvers.iod.steps.triplet import LEAST_RANGE_KM

MAX_STEPS = 60
#: The equation has at most this many positive roots.
ROOTS = 3


@inlined
def _value(y: float, k: float, b: float, d2: float) -> tuple[float, float]:
    """F and its slope."""
    over_r2 = 1.0 / (y * y + d2)
    pull = b * over_r2 * math.sqrt(over_r2)
    return y - k - pull, 1.0 + 3.0 * pull * y * over_r2


@inlined
def _newton(y: float, other_end: float, bend: float, k: float, b: float, d2: float) -> float:
    f, slope = _value(y, k, b, d2)
    if not f * bend >= 0.0:
        return math.nan
    for _ in range(MAX_STEPS):
        h = -f / slope
        if abs(h) < 1e-8 * (abs(y) + 1.0):
            return y + h
        if not 0.0 < h / (other_end - y) <= 1.0:
            break
        y += h
        f, slope = _value(y, k, b, d2)
    return math.nan


@inlined
def admissible_ranges(a: float, b: float, site: Vec, line: Vec) -> Vec:
    """Up to three positive ranges, farthest first, padded with NaN."""
    e = dot(site, line)
    d2 = max(dot(site, site) - e * e, 1.0)
    k, turn, nearest = a + e, 0.5 * math.sqrt(d2), e + LEAST_RANGE_KM
    top = (k if b < 0.0 else max(k, 0.0) + math.sqrt(math.sqrt(b))) + 1.0
    ranges = (math.nan, math.nan, math.nan)
    for stretch in range(3):
        low = nearest if stretch == 0 else max(nearest, -turn if stretch == 1 else turn)
        high = top if stretch == 2 else min(top, turn if stretch == 1 else -turn)
        bend = b if stretch == 1 else -b
        for end in range(2 if low < high else 0):
            start, other_end = (high, low) if end else (low, high)
            rho = _newton(start, other_end, bend, k, b, d2) - e
            if rho > 0.0 and not rho - ranges[0] < 1e-7 * rho:
                ranges = (rho, ranges[0], ranges[1])
    return ranges
