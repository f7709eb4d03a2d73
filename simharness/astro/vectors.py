"""3-vectors as tuples, which compiled code keeps in registers."""

from __future__ import annotations

import math
from typing import TypeAlias

from simharness.arrays import Array, Out
from simharness.jit import compiled, inlined

Vec: TypeAlias = tuple[float, float, float]
Triad: TypeAlias = tuple[Vec, Vec, Vec]

ZERO = (0.0, 0.0, 0.0)
NOWHERE = (math.nan, math.nan, math.nan)
Z_AXIS = (0.0, 0.0, 1.0)
AXES = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), Z_AXIS)


@inlined
def vec(a: Array) -> Vec:
    return a[0], a[1], a[2]


@inlined
def triad(a: Array) -> Triad:
    return vec(a[0]), vec(a[1]), vec(a[2])


@inlined
def state_of(a: Array) -> tuple[Vec, Vec]:
    return (a[0], a[1], a[2]), (a[3], a[4], a[5])


@inlined
def put(out: Out, u: Vec) -> None:
    out[0], out[1], out[2] = u


@inlined
def put_state(out: Out, r: Vec, v: Vec) -> None:
    out[0], out[1], out[2] = r
    out[3], out[4], out[5] = v


@inlined
def add(u: Vec, v: Vec) -> Vec:
    return u[0] + v[0], u[1] + v[1], u[2] + v[2]


@inlined
def sub(u: Vec, v: Vec) -> Vec:
    return u[0] - v[0], u[1] - v[1], u[2] - v[2]


@inlined
def scale(a: float, u: Vec) -> Vec:
    return a * u[0], a * u[1], a * u[2]


@inlined
def along(u: Vec, b: float, v: Vec) -> Vec:
    """u + b v"""
    return u[0] + b * v[0], u[1] + b * v[1], u[2] + b * v[2]


@inlined
def mix(a: float, u: Vec, b: float, v: Vec) -> Vec:
    """a u + b v"""
    return a * u[0] + b * v[0], a * u[1] + b * v[1], a * u[2] + b * v[2]


@inlined
def dot(u: Vec, v: Vec) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@inlined
def cross(u: Vec, v: Vec) -> Vec:
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


@inlined
def norm(u: Vec) -> float:
    return math.sqrt(dot(u, u))


@inlined
def unit(u: Vec) -> Vec:
    return scale(1.0 / norm(u), u)


@inlined
def components(axes: Triad, u: Vec) -> Vec:
    """The parts of u along each of three axes."""
    return dot(axes[0], u), dot(axes[1], u), dot(axes[2], u)


@inlined
def compose(axes: Triad, parts: Vec) -> Vec:
    """The vector that has these parts along three axes."""
    return along(mix(parts[0], axes[0], parts[1], axes[1]), parts[2], axes[2])


@inlined
def solve3(rows: Triad, b: Vec) -> Vec:
    """x with rows . x = b, by Cramer's rule. Not finite when the rows are dependent."""
    adjugate = cross(rows[1], rows[2]), cross(rows[2], rows[0]), cross(rows[0], rows[1])
    return scale(1.0 / dot(rows[0], adjugate[0]), compose(adjugate, b))


@inlined
def perpendiculars(u: Vec) -> tuple[Vec, Vec]:
    """Two unit vectors that complete the unit vector u to an orthonormal triad."""
    sign = math.copysign(1.0, u[2])
    a = -1.0 / (sign + u[2])
    b = u[0] * u[1] * a
    return (
        (1.0 + sign * u[0] * u[0] * a, sign * b, -sign * u[0]),
        (b, sign + u[1] * u[1] * a, -u[1]),
    )


@inlined
def rotate(u: Vec, axis: Vec, angle: float) -> Vec:
    """u turned right-handedly about a unit axis."""
    c, s = math.cos(angle), math.sin(angle)
    return along(mix(c, u, s, cross(axis, u)), (1.0 - c) * dot(axis, u), axis)


@compiled
def angle_about(axis: Vec, u: Vec, v: Vec) -> float:
    """The angle from u to v about a unit axis normal to both, in (-pi, pi]."""
    return math.atan2(dot(axis, cross(u, v)), dot(u, v))


@inlined
def rtn_axes(r: Vec, v: Vec) -> Triad:
    radial, normal = unit(r), unit(cross(r, v))
    return radial, cross(normal, radial), normal
