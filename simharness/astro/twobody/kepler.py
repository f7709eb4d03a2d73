"""Two-body motion in universal variables, with its partial derivatives.

With beta = 2 mu / r0 - v0^2, eta = r0 . v0 and G_k = s^k c_k(beta s^2), Kepler's equation is
t = r0 G1 + eta G2 + mu G3 on every conic.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from simharness.astro.vectors import Vec, along, dot, mix, norm, scale
from simharness.jit import compiled, inlined

MAX_STEPS = 100
#: A step this small, relative to the anomaly and to a radian, is finished by Taylor's series.
LAST_STEP = 1e-6
_C4 = tuple(1 / math.factorial(4 + 2 * k) for k in range(8))
_C5 = tuple(1 / math.factorial(5 + 2 * k) for k in range(8))


class KeplerSolution(NamedTuple):
    """Kepler's equation, solved: the anomaly s, G0 to G5, and the radii at both ends."""

    s: float
    g0: float
    g1: float
    g2: float
    g3: float
    g4: float
    g5: float
    r0: float
    r: float
    eta: float
    beta: float


@inlined
def _alternating(c: tuple[float, ...], z: float) -> float:
    z2 = z * z
    low = (c[0] - z * c[1]) + z2 * (c[2] - z * c[3])
    return low + z2 * z2 * ((c[4] - z * c[5]) + z2 * (c[6] - z * c[7]))


@inlined
def _stumpff(z: float) -> tuple[float, float, float, float]:
    """c2 to c5."""
    if abs(z) < 1.0:
        c4, c5 = _alternating(_C4, z), _alternating(_C5, z)
        return 0.5 - z * c4, 1.0 / 6.0 - z * c5, c4, c5
    x, inverse = math.sqrt(abs(z)), 1.0 / z
    c0, sine = (math.cos(x), math.sin(x)) if z > 0.0 else (math.cosh(x), math.sinh(x))
    c2, c3 = (1.0 - c0) * inverse, (1.0 - sine / x) * inverse
    return c2, c3, (0.5 - c2) * inverse, (1.0 / 6.0 - c3) * inverse


@inlined
def _first_guess(r0: float, eta: float, beta: float, dt: float, mu: float) -> float:
    s = dt / r0
    if (abs(beta) + mu / r0) * s * s < 2.0:
        bend = eta * s / r0
        return s * (1.0 - 0.5 * bend + 0.5 * bend * bend - (mu / r0 - beta) * s * s / 6.0)
    if beta > 0.0 and beta * math.sqrt(beta) * abs(dt) > 0.5 * mu:
        return (beta * dt - eta) / mu
    reach = min(abs(s), (6.0 * abs(dt) / mu) ** (1.0 / 3.0))
    if beta < 0.0:
        k = math.sqrt(-beta)
        growth = 2.0 * k**3 * abs(dt) / (mu - beta * r0 + math.copysign(1.0, dt) * eta * k)
        reach = min(reach, math.log(1.8 + abs(growth)) / k)
    return math.copysign(reach, dt)


@inlined
def solve_arc(r: Vec, v: Vec, dt: float, mu: float, guess: float) -> KeplerSolution:
    """Solve Kepler's equation by Halley's method inside a shrinking bracket.

    ``guess`` is a nearby anomaly, or 0. The result is NaN if the input is.
    """
    r0, eta = norm(r), dot(r, v)
    beta = 2.0 * mu / r0 - dot(v, v)
    s = guess if guess * dt > 0.0 else _first_guess(r0, eta, beta, dt, mu)
    low, high = (0.0, math.inf) if dt >= 0.0 else (-math.inf, 0.0)
    last = math.inf
    for _ in range(MAX_STEPS):
        s2 = s * s
        c2, c3, c4, c5 = _stumpff(beta * s2)
        g2, g3 = s2 * c2, s2 * s * c3
        g0, g1 = 1.0 - beta * g2, s - beta * g3
        late = r0 * g1 + eta * g2 + mu * g3 - dt
        radius = r0 * g0 + eta * g1 + mu * g2
        slope = eta * g0 + (mu - beta * r0) * g1
        h = -late * radius / (radius * radius - 0.5 * late * slope)
        if abs(h) <= LAST_STEP * abs(s) and abs(beta) * h * h < LAST_STEP**2:
            g4, g5, half = s2 * s2 * c4, s2 * s2 * s * c5, 0.5 * h * h
            g5, g4 = g5 + h * g4, g4 + h * g3
            g3, g2 = g3 + h * g2 + half * g1, g2 + h * g1 + half * g0
            g0, g1 = 1.0 - beta * g2, g1 + h * g0 - half * beta * g1
            return KeplerSolution(
                s + h, g0, g1, g2, g3, g4, g5, r0, r0 * g0 + eta * g1 + mu * g2, eta, beta
            )
        if math.isnan(s):
            break
        overflowed = math.isnan(late)
        if (s > 0.0) if overflowed else (late > 0.0):
            high = s
        else:
            low = s
        bounded = high - low < math.inf
        if low < s + h < high and not (bounded and abs(h) > 0.5 * last):
            s, last = s + h, abs(h)
        else:
            s, last = (0.5 * (low + high) if bounded else 2.0 * s), high - low
    nan = math.nan
    return KeplerSolution(nan, nan, nan, nan, nan, nan, nan, r0, nan, eta, beta)


@inlined
def lagrange(arc: KeplerSolution, mu: float) -> tuple[float, float, float, float]:
    """f, g and their rates."""
    over_r0, over_r = mu / arc.r0, 1.0 / arc.r
    return (
        1.0 - over_r0 * arc.g2,
        arc.r0 * arc.g1 + arc.eta * arc.g2,
        -over_r0 * over_r * arc.g1,
        1.0 - mu * over_r * arc.g2,
    )


@compiled
def kepler_arc(r: Vec, v: Vec, dt: float, mu: float) -> KeplerSolution:
    return solve_arc(r, v, dt, mu, 0.0)


@compiled
def kepler(r: Vec, v: Vec, dt: float, mu: float) -> tuple[Vec, Vec]:
    """The state ``dt`` later, or earlier if it is negative."""
    if dt == 0.0:
        return r, v
    f, g, f_dot, g_dot = lagrange(kepler_arc(r, v, dt, mu), mu)
    return mix(f, r, g, v), mix(f_dot, r, g_dot, v)


@inlined
def lagrange_gradients(arc: KeplerSolution, mu: float) -> tuple[Vec, Vec, Vec, Vec]:
    """Gradients of f, g and their rates by (r0, eta, beta), at a fixed time of flight."""
    s, g0, g1, g2, g3, g4, g5, r0, r, eta, beta = arc
    b1, b2, b3 = 0.5 * (g3 - s * g2), g4 - 0.5 * s * g3, 1.5 * g5 - 0.5 * s * g4  # dG_k / dbeta
    over_r0, over_r = 1.0 / r0, 1.0 / r
    ds = scale(-over_r, (g1, g2, r0 * b1 + eta * b2 + mu * b3))
    dg1 = along((0.0, 0.0, b1), g0, ds)
    dg2 = along((0.0, 0.0, b2), g1, ds)
    dg3 = along((0.0, 0.0, b3), g2, ds)
    dr = along(along((g0, g1, -r0 * g2), eta, dg1), mu - beta * r0, dg2)
    return (
        along((mu * g2 * over_r0 * over_r0, 0.0, 0.0), -mu * over_r0, dg2),
        scale(-mu, dg3),
        scale(-mu * over_r * over_r0, along(dg1, -g1, along((over_r0, 0.0, 0.0), over_r, dr))),
        mix(-mu * over_r, dg2, mu * g2 * over_r * over_r, dr),
    )


@inlined
def pull_back(
    e: Vec, r: Vec, v: Vec, r0: float, f: float, g: float, df: Vec, dg: Vec, mu: float
) -> tuple[Vec, Vec]:
    """Gradients of e . (f r + g v) by the first position and by the first velocity.

    With the rates of f and g in their place, it is the velocity's part along e.
    """
    q = mix(dot(e, r), df, dot(e, v), dg)
    over_r0 = 1.0 / r0
    on_r = (q[0] - 2.0 * mu * q[2] * over_r0 * over_r0) * over_r0
    return along(mix(on_r, r, q[1], v), f, e), along(mix(q[1], r, -2.0 * q[2], v), g, e)
