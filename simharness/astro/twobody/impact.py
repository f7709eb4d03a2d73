"""Whether a stretch of orbit meets the ground."""

from __future__ import annotations

import math

from simharness.astro.twobody.elements import conic_period, shape_of, time_from_periapsis
from simharness.astro.vectors import Vec, dot, norm
from simharness.jit import compiled


@compiled
def hits_sphere(r: Vec, v: Vec, dt: float, radius: float, mu: float) -> bool:
    """Whether the osculating orbit is inside the sphere at some time from 0 to ``dt``."""
    p, e = shape_of(r, v, mu)
    if p >= radius * (1.0 + e):
        return False
    distance = norm(r)
    if distance < radius:
        return True
    outward = math.copysign(1.0, dt) * dot(r, v) / distance
    now = time_from_periapsis(p, e, math.atan2(outward * math.sqrt(p / mu), p / distance - 1.0), mu)
    entry = -time_from_periapsis(p, e, math.acos((p / radius - 1.0) / e), mu)
    return abs(dt) >= entry - now + (conic_period(p, e, mu) if now > 0.0 else 0.0)
