"""Lambert's problem in Lancaster and Blanchard's variables, iterated as Izzo (2015) does."""

from __future__ import annotations

import math

from simharness.astro.vectors import NOWHERE, Vec, add, cross, mix, norm, scale, sub, unit
from simharness.jit import compiled, inlined

MAX_STEPS = 30
#: Householder's step is of fourth order, so the one after a step this small is rounding.
LAST_STEP = 1e-6
#: There is no transfer if the parabola through a point falls by under this share of its lateness.
OUT_OF_REACH = 0.1
#: The series of the hypergeometric function F(3, 1; 5/2; s), from its highest power down.
_BATTIN = tuple(math.prod((3 + k) / (2.5 + k) for k in range(n)) for n in range(17, 0, -1)) + (1.0,)


@inlined
def _flight_time(x: float, lam: float, revolutions: int) -> tuple[float, float, float, float]:
    """The scaled time of flight and its first three derivatives by x."""
    u = 1.0 - x * x
    y = math.sqrt(1.0 - lam * lam * u)
    eta = y - lam * x if lam * x <= 0.0 else (1.0 - lam * lam) / (y + lam * x)
    s = 0.5 * (1.0 - lam - x * eta)
    if revolutions == 0 and abs(s) < 0.1:  # Battin's series, where the closed form cancels
        q = 0.0
        for coefficient in _BATTIN:
            q = q * s + coefficient
        t = eta * (2.0 / 3.0 * eta * eta * q + 2.0 * lam)
    else:
        root = math.sqrt(abs(u))
        psi = math.atan2(eta * root, x * y + lam * u) if u > 0.0 else math.asinh(eta * root)
        t = ((psi + revolutions * math.pi) / root - x + lam * y) / u
    if revolutions == 0 and abs(u) < 1e-5:  # the parabola's own derivative
        return t, 0.4 * (lam**5 - 1.0), 0.0, 0.0
    over_u, k3 = 1.0 / u, (1.0 - lam * lam) * (lam / y) ** 3
    d1 = (3.0 * t * x - 2.0 + 2.0 * lam**3 * x / y) * over_u
    d2 = (3.0 * t + 5.0 * x * d1 + 2.0 * k3) * over_u
    return t, d1, d2, (7.0 * x * d2 + 8.0 * d1 - 6.0 * k3 * x * (lam / y) ** 2) * over_u


@inlined
def _first_guess(target: float, lam: float, revolutions: int, branch: float) -> float:
    if revolutions > 0:
        turns = revolutions * math.pi
        q = 8.0 * target / turns if branch > 0.0 else (turns + math.pi) / (8.0 * target)
        q = q ** (2.0 / 3.0)
        return (q - 1.0) / (q + 1.0)
    least_energy = math.acos(lam) + lam * math.sqrt(1.0 - lam * lam)
    parabolic = 2.0 / 3.0 * (1.0 - lam**3)
    if target >= least_energy:
        return (least_energy / target) ** (2.0 / 3.0) - 1.0
    if target < parabolic:
        return 2.5 * parabolic * (parabolic - target) / (target * (1.0 - lam**5)) + 1.0
    return 2.0 ** (math.log(target / least_energy) / math.log(parabolic / least_energy)) - 1.0


@inlined
def _solve_x(target: float, lam: float, revolutions: int, branch: float, guess: float) -> float:
    """x on the chosen side of the fastest transfer, or NaN if even that is too slow."""
    if revolutions > 0:
        # From x = 0 the time falls with a slope of at most 4, while the revolutions' part rises.
        turns = revolutions * math.pi
        at_zero = turns + math.acos(lam) + lam * math.sqrt(1.0 - lam * lam)
        if target < max(turns, at_zero - (2.0 if lam > 0.0 else 4.0) ** 2 / (6.0 * turns)):
            return math.nan
    x = _first_guess(target, lam, revolutions, branch) if math.isnan(guess) else guess
    low, high = -1.0, 1.0 if revolutions > 0 else math.inf
    rising = revolutions > 0 and branch > 0.0
    for _ in range(MAX_STEPS):
        t, d1, d2, d3 = _flight_time(x, lam, revolutions)
        late = t - target
        h = -late * (d1 * d1 - 0.5 * late * d2) / (d1 * (d1 * d1 - late * d2) + d3 * late**2 / 6.0)
        own_side = (d1 > 0.0) == rising
        if own_side and abs(late) < LAST_STEP * target and abs(h) < LAST_STEP * (1.0 + abs(x)):
            return x + h
        if revolutions > 0 and late > 0.0 and d1 * d1 < 2.0 * OUT_OF_REACH * late * d2:
            break
        if (own_side and late > 0.0) == rising:
            high = x
        else:
            low = x
        if own_side and low < x + h < high:
            x += h
        else:
            x = 0.5 * (low + high) if high < math.inf else 2.0 * abs(x) + 1.0
    return math.nan


@compiled
def lambert_near(
    r1: Vec, r2: Vec, dt: float, half_turns: int, branch: float, mu: float, guess: float
) -> tuple[Vec, float, float]:
    """``lambert``'s velocity, its x, and the universal anomaly that the transfer sweeps.

    ``guess`` is the x of a nearby problem, or NaN.
    """
    radius1, radius2, chord = norm(r1), norm(r2), norm(sub(r2, r1))
    s = 0.5 * (radius1 + radius2 + chord)
    u1, u2 = scale(1.0 / radius1, r1), scale(1.0 / radius2, r2)
    way = -1.0 if half_turns % 2 else 1.0
    mean_radius = math.sqrt(radius1 * radius2)
    lam = way * mean_radius * norm(add(u1, u2)) / (2.0 * s)
    if not (dt > 0.0 and abs(lam) < 1.0):
        return NOWHERE, math.nan, math.nan
    x = _solve_x(math.sqrt(2.0 * mu / s**3) * dt, lam, half_turns // 2, branch, guess)
    y = math.sqrt(1.0 - lam * lam * (1.0 - x * x))
    gamma, rho = math.sqrt(0.5 * mu * s) / radius1, (radius1 - radius2) / chord
    sigma = mean_radius * norm(sub(u2, u1)) / chord
    ahead = cross(unit(cross(u1, u2)), u1)
    radial = (lam * y - x) - rho * (lam * y + x)
    # The anomaly is the change in r . v, over mu, plus the time over the semi-major axis.
    anomaly = 2.0 * (1.0 - x * x) * dt / s - 2.0 * gamma * radius1 * (lam * y - x) / mu
    return mix(gamma * radial, u1, way * gamma * sigma * (y + lam * x), ahead), x, anomaly


@compiled
def lambert(r1: Vec, r2: Vec, dt: float, half_turns: int, branch: float, mu: float) -> Vec:
    """The velocity at r1 of an orbit that is at r2 after ``dt``, or NaN if there is none.

    ``half_turns`` counts whole half revolutions: 0 is the short way and 1 the long way. From 2
    on there are two orbits, and the sign of ``branch`` chooses one.
    """
    return lambert_near(r1, r2, dt, half_turns, branch, mu, math.nan)[0]
