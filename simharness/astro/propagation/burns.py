"""Impulses, given as radial, transverse and normal parts in the frame before the burn."""

from __future__ import annotations

import math

from simharness.astro.vectors import Vec, compose, dot, rtn_axes
from simharness.jit import compiled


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
