"""What a burn does to the velocity: at once as an impulse, or over time as a constant thrust."""

from __future__ import annotations

import math

from simharness.arrays import BURN_TIME, Array
from simharness.astro.propagation.layout import DURATION
from simharness.astro.vectors import ZERO, Vec, along, compose, dot, norm, rtn_axes, scale, sub
from simharness.jit import compiled, inlined

#: Central differences take this share of the state, or this many km/s of an impulse.
DIFFERENCE_STEP = 1e-5


@compiled
def velocity_change(r: Vec, v: Vec, dv_rtn: Vec, forward: bool) -> Vec:
    """What crossing a burn adds to v. Backwards, v is the velocity after the burn.

    Going back assumes that the burn did not reverse the transverse motion.
    """
    axes = rtn_axes(r, v)
    if forward:
        return compose(axes, dv_rtn)
    # The normal part turned the frame about the radius, by this sine.
    sine = dv_rtn[2] / dot(v, axes[1])
    cosine = math.sqrt(1.0 - sine * sine)
    transverse = cosine * dv_rtn[1] + sine * dv_rtn[2]
    normal = cosine * dv_rtn[2] - sine * dv_rtn[1]
    return compose(axes, (-dv_rtn[0], -transverse, -normal))


@inlined
def firing(burn: Array) -> tuple[float, float]:
    """The times of ignition and of cutoff."""
    return burn[BURN_TIME] - 0.5 * burn[DURATION], burn[BURN_TIME] + 0.5 * burn[DURATION]


@inlined
def thrusts_at(burn: Array, t: float) -> bool:
    ignition, cutoff = firing(burn)
    return ignition < t < cutoff


@compiled
def impulse_turning(r: Vec, v: Vec, dv_rtn: Vec, forward: bool, dr: Vec, dv: Vec) -> Vec:
    """How the inertial impulse changes as the state, and so its frame, moves along (dr, dv)."""
    size = norm(dr) / norm(r) + norm(dv) / norm(v)
    if size == 0.0:
        return ZERO
    h = DIFFERENCE_STEP / size
    ahead = velocity_change(along(r, h, dr), along(v, h, dv), dv_rtn, forward)
    behind = velocity_change(along(r, -h, dr), along(v, -h, dv), dv_rtn, forward)
    return scale(0.5 / h, sub(ahead, behind))
