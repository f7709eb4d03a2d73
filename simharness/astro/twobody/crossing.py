"""Where two conics meet, or come nearest to it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from simharness.arrays import Array, Out, nans
from simharness.astro.twobody.elements import (
    SINGULAR,
    conic_period,
    eccentricity_vector,
    time_from_periapsis,
)
from simharness.astro.vectors import (
    Vec,
    add,
    along,
    angle_about,
    cross,
    dot,
    mix,
    norm,
    put_state,
    scale,
    state_of,
    unit,
)
from simharness.jit import compiled, kernel

#: Two roots in the plane, the tangent direction between them, and the two mutual nodes.
PLACES = 5


class Conic(NamedTuple):
    p: float
    e: Vec
    normal: Vec
    start: Vec  # the direction of the given state


class Places(NamedTuple):
    """Arrays (rows, PLACES, 2, ...): each place, on the first orbit and on the second."""

    states: Array
    flight_s: Array  # from the given state, within a period either way
    period_s: Array  # (rows, 2); infinite if unbound


@compiled
def _conic(state: Array, mu: float) -> Conic:
    r, v = state_of(state)
    h = cross(r, v)
    return Conic(dot(h, h) / mu, eccentricity_vector(r, v, mu), unit(h), unit(r))


@compiled
def _direction(one: Conic, two: Conic, place: int) -> Vec:
    """With u = (cos f, sin f), A cos f + B sin f = C reads (p2 e1 - p1 e2) . u = p1 - p2."""
    if place >= 3:
        return scale(1.0 if place == 3 else -1.0, unit(cross(one.normal, two.normal)))
    lean = mix(two.p, one.e, -one.p, two.e)
    lean = along(lean, -dot(lean, one.normal), one.normal)
    if norm(lean) < 1e-14 * one.p:  # alike in shape: every direction is as near as any
        return one.start
    cosine = (one.p - two.p) / norm(lean)
    if place == 2:
        return scale(math.copysign(1.0, cosine), unit(lean))
    sine = math.sqrt(1.0 - cosine * cosine) * (1.0 if place == 0 else -1.0)
    return mix(cosine, unit(lean), sine, cross(one.normal, unit(lean)))


@compiled
def _reach(conic: Conic, direction: Vec, mu: float, out: Out) -> float:
    """Store the state in a direction, if the conic goes there, and return the time to it."""
    u = unit(along(direction, -dot(direction, conic.normal), conic.normal))
    if not 1.0 + dot(conic.e, u) > 0.0:
        return math.nan
    v = scale(math.sqrt(mu / conic.p), cross(conic.normal, add(conic.e, u)))
    put_state(out, scale(conic.p / (1.0 + dot(conic.e, u)), u), v)
    e = norm(conic.e)
    apse = conic.e if e > SINGULAR else conic.start
    there = time_from_periapsis(conic.p, e, angle_about(conic.normal, apse, u), mu)
    return there - time_from_periapsis(conic.p, e, angle_about(conic.normal, apse, conic.start), mu)


@kernel
def _places(pairs: Array, mu: float, out: Places) -> None:
    for k in range(len(pairs)):
        conics = _conic(pairs[k, 0], mu), _conic(pairs[k, 1], mu)
        for side in range(2):
            conic = conics[side]
            out.period_s[k, side] = conic_period(conic.p, norm(conic.e), mu)
            for place in range(PLACES):
                direction = _direction(conics[0], conics[1], place)
                out.flight_s[k, place, side] = _reach(
                    conic, direction, mu, out.states[k, place, side]
                )


def places(first: Array, second: Array, mu: float) -> Places:
    """Every place where the orbits of two states (rows, 6) may meet. NaN where one does not exist.

    All are tried, because the line of nodes is noise when the planes nearly agree, and noise
    turns a tangent point into two roots or none.
    """
    rows = len(first)
    out = Places(nans(rows, PLACES, 2, 6), nans(rows, PLACES, 2), nans(rows, 2))
    _places(np.stack([first, second], axis=1), mu, out)
    return out
