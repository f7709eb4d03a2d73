"""What it costs to join two orbits with an impulse, at each time of a gap.

Each side's fit is a Gaussian about its orbit. Making the two positions agree at a time is then
the nine-parameter fit, linearised, so a whole scan reuses the partials of two fits.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from simharness.arrays import STATE, Array, Out, nans, pick
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.propagation.layout import COASTING
from simharness.astro.twobody.elements import periods, to_elements
from simharness.astro.vectors import (
    ZERO,
    Triad,
    Vec,
    add,
    along,
    components,
    compose,
    dot,
    norm,
    put,
    rtn_axes,
    solve3,
    state_of,
    sub,
    vec,
)
from simharness.jit import compiled, inlined, kernel
from simharness.solvers.maneuver.gap import Sides

#: Scan times in a revolution of a circular orbit, in a whole gap at least, and at most.
PER_REVOLUTION, FEWEST, MOST = 24, 12, 20_000
ROOT_STEPS = 12
#: Times are taken this many at once, which bounds the memory of their partials.
BLOCK = 16384
NO_PRIOR = np.array([[0.0] * 3, [np.inf] * 3])


class Scan(NamedTuple):
    """Arrays (trials, times, ...), NaN at the times that only pad a row."""

    t_s: Array
    miss_km: Array  # between the orbits as they stand
    miss_slope: Array  # has the sign of its rate
    sigma_km: Array  # of the miss
    jump: Array  # the difference of their velocities, in RTN
    chi2: Array  # the rise in chi2 that makes them meet
    chi2_slope: Array  # half its rate, leaving out any prior
    dv: Array  # the impulse once they meet, in RTN
    shift: Array  # the change of the first orbit's parameters, in units of its covariance root

    def take(self, index: Array) -> Scan:
        return Scan(*(pick(array, index) for array in self))


@inlined
def _plus_outer(m: Triad, a: Vec, b: Vec) -> Triad:
    return along(m[0], a[0], b), along(m[1], a[1], b), along(m[2], a[2], b)


@compiled
def _mode(partials: Out, sqrt_covariance: Array, column: int, axes: Triad) -> tuple[Vec, Vec]:
    """How one independent error of an orbit moves its position and velocity, along the axes."""
    dr = dv = ZERO
    for row in range(column + 1):
        by_r, by_v = state_of(partials[row])
        dr, dv = (
            along(dr, sqrt_covariance[row, column], by_r),
            along(dv, sqrt_covariance[row, column], by_v),
        )
    return components(axes, dr), components(axes, dv)


@compiled
def _with_prior(dv: Vec, rr: Triad, vr: Triad, vv: Triad, prior: Array) -> tuple[float, Vec]:
    """The further chi2 of a prior on the impulse, and the weights that pull the impulse to it."""
    spread = (
        add(sub(vv[0], components(vr, solve3(rr, vr[0]))), (prior[1, 0] ** 2, 0.0, 0.0)),
        add(sub(vv[1], components(vr, solve3(rr, vr[1]))), (0.0, prior[1, 1] ** 2, 0.0)),
        add(sub(vv[2], components(vr, solve3(rr, vr[2]))), (0.0, 0.0, prior[1, 2] ** 2)),
    )
    off = sub(dv, vec(prior[0]))
    pull = solve3(spread, off)
    return dot(pull, off), pull


@kernel
def _meet(states: tuple, partials: tuple, sqrt_covariances: tuple, prior: Array, out: Scan) -> None:
    for k in range(out.t_s.shape[0]):
        for j in range(out.t_s.shape[1]):
            (r1, v1), (r2, v2) = state_of(states[0][k, j]), state_of(states[1][k, j])
            if math.isnan(r1[0] + r2[0]):
                continue
            axes = rtn_axes(r1, v1)
            d, jump = components(axes, sub(r2, r1)), components(axes, sub(v2, v1))
            rr = vr = vv = (ZERO, ZERO, ZERO)
            for side in range(2):
                for column in range(out.shift.shape[2]):
                    if sqrt_covariances[side][k, column, column] != 0.0:
                        dr, dv = _mode(
                            partials[side][k, j], sqrt_covariances[side][k], column, axes
                        )
                        rr, vr, vv = (
                            _plus_outer(rr, dr, dr),
                            _plus_outer(vr, dv, dr),
                            _plus_outer(vv, dv, dv),
                        )
            force, pull = solve3(rr, d), ZERO
            dv, chi2 = sub(jump, components(vr, force)), dot(force, d)
            out.chi2_slope[k, j] = dot(force, dv)
            if prior[1, 0] < math.inf:
                more, pull = _with_prior(dv, rr, vr, vv, prior)
                force, chi2 = sub(force, solve3(rr, compose(vr, pull))), chi2 + more
                dv = sub(jump, add(components(vr, force), components(vv, pull)))
            out.miss_km[k, j], out.miss_slope[k, j], out.chi2[k, j] = norm(d), dot(d, jump), chi2
            out.sigma_km[k, j] = math.sqrt(rr[0][0] + rr[1][1] + rr[2][2])
            put(out.jump[k, j], jump)
            put(out.dv[k, j], dv)
            for column in range(out.shift.shape[2]):
                dr, dv = _mode(partials[0][k, j], sqrt_covariances[0][k], column, axes)
                out.shift[k, j, column] = dot(dr, force) + dot(dv, pull)


def scan(sides: Sides, dynamics: Dynamics, t_s: Array, prior: Array = NO_PRIOR) -> Scan:
    """At times (trials, n). ``prior`` is the impulse's RTN mean, then its sigmas, in km/s."""
    trials, count = t_s.shape
    tails = ((), (), (), (3,), (), (), (3,), (COASTING.size,))
    out = Scan(np.ascontiguousarray(t_s), *(nans(trials, count, *tail) for tail in tails))
    rows = max(BLOCK // max(count, 1), 1)
    for part in (slice(start, start + rows) for start in range(0, trials, rows)):
        arcs = sides.before.rows(part), sides.after.rows(part)
        states, partials = zip(
            *(dynamics.partials(x.orbits, x.t0, t_s[part]) for x in arcs), strict=True
        )
        sqrt_covariances = tuple(np.array(x.sqrt_covariance, order="C") for x in arcs)
        _meet(states, partials, sqrt_covariances, prior, Scan(*(array[part] for array in out)))
    return out


def grid(sides: Sides, mu: float, density: int = 1) -> Array:
    """Even times across each window, close enough for the faster orbit at its periapsis."""
    width, pace = sides.window[:, 1] - sides.window[:, 0], np.zeros(len(sides.window))
    for arcs in (sides.before, sides.after):
        e = np.minimum(to_elements(arcs.orbits[:, STATE], mu)[:, 1], 0.8)
        pace = np.maximum(pace, 1 / (periods(arcs.orbits, mu) * (1 - e)))
    steps = np.clip(np.ceil(np.nan_to_num(width * pace) * PER_REVOLUTION), FEWEST, MOST) * density
    share = np.arange(steps.max(initial=1) + 1) / steps[:, None]
    return sides.window[:, :1] + width[:, None] * np.where(share <= 1, share, np.nan)


def packed(keep: Array, *arrays: Array) -> list[Array]:
    """The kept entries of each row moved to its front, and NaN after them."""
    order = np.argsort(~keep, axis=1, kind="stable")[:, : max(keep.sum(axis=1).max(initial=0), 1)]
    return [np.where(pick(keep, order), pick(array, order), np.nan) for array in arrays]


def minima(sides: Sides, dynamics: Dynamics, coarse: Scan, slope: str) -> Array:
    """The times (trials, k) of every local minimum of a curve, the window's ends included."""
    t, rate = coarse.t_s, getattr(coarse, slope)
    turning = (rate[:, :-1] < 0) & (rate[:, 1:] >= 0)
    a, b, at_a, at_b = packed(turning, t[:, :-1], t[:, 1:], rate[:, :-1], rate[:, 1:])
    tolerance, live = 1e-7 * np.abs(b - a), np.isfinite(a)
    for _ in range(ROOT_STEPS):  # regula falsi, with the Illinois rule
        step = at_b * (a - b) / (at_b - at_a)
        live &= np.abs(step) > tolerance
        if not live.any():
            break
        at_new = getattr(scan(sides, dynamics, np.where(live, b + step, np.nan)), slope)
        crossed = at_new * at_b < 0
        a, at_a = np.where(crossed, b, a), np.where(crossed, at_b, at_a / 2)
        b, at_b = np.where(live, b + step, b), at_new
    last = np.maximum(np.isfinite(t).sum(axis=1) - 1, 0)
    first = np.where((rate[:, 0] >= 0) | (t[:, 0] == pick(t, last)), t[:, 0], np.nan)
    final = np.where((pick(rate, last) < 0) & (t[:, 0] < pick(t, last)), pick(t, last), np.nan)
    found = np.column_stack([first, b, final])
    return packed(np.isfinite(found), found)[0]
