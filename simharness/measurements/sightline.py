"""What a site measures of a state: the one model for the simulator and the solvers."""

from __future__ import annotations

import numpy as np

from simharness.arrays import Array, Out
from simharness.astro.constants import LIGHT_SPEED, MU
from simharness.astro.forces.model import central
from simharness.astro.vectors import Vec, along, dot, norm, put, scale, state_of, sub, vec
from simharness.jit import compiled, inlined, kernel


def slowness(light_time: bool) -> float:
    """Seconds of delay per km."""
    return 1.0 / LIGHT_SPEED if light_time else 0.0


@inlined
def nudge(r: Vec, v: Vec, dt: float) -> tuple[Vec, Vec]:
    """The state a light time later or earlier. Taylor's series is good to microns."""
    a = central(r, MU)
    return along(r, dt, along(v, 0.5 * dt, a)), along(v, dt, a)


@compiled
def sight(r: Vec, v: Vec, site: Vec, delay: float) -> tuple[Vec, float, Vec]:
    """Direction, range and the velocity when the light left. ``delay`` is from ``slowness``."""
    line = sub(r, site)
    distance = norm(line)
    if delay > 0.0:
        emitted = distance * distance / (distance + delay * dot(line, v))
        r, v = nudge(r, v, -delay * emitted)
        line = sub(r, site)
        distance = norm(line)
    return scale(1.0 / distance, line), distance, v


@compiled
def sight_rates(
    direction: Vec, distance: float, v: Vec, site_velocity: Vec, delay: float
) -> tuple[float, Vec]:
    """Rates of the range and of the direction, by the clock at the site."""
    range_rate = dot(direction, sub(v, site_velocity)) / (1.0 + delay * dot(direction, v))
    relative = sub(scale(1.0 - delay * range_rate, v), site_velocity)
    return range_rate, scale(1.0 / distance, along(relative, -range_rate, direction))


@inlined
def range_to_radius(site: Vec, direction: Vec, radius: float) -> float:
    """The range at which a sight line leaves a sphere about the Earth's centre."""
    e = dot(site, direction)
    return (e * e + radius * radius - dot(site, site)) ** 0.5 - e


@kernel
def _predict(
    states: Array, sites: Array, moving: Array, delay: float, lines: Out, ranges: Out
) -> None:
    for k in range(len(states)):
        r, v = state_of(states[k])
        line, distance, v = sight(r, v, vec(sites[k]), delay)
        put(lines[k], line)
        ranges[0, k], ranges[1, k] = (
            distance,
            sight_rates(line, distance, v, vec(moving[k]), delay)[0],
        )


def predicted(
    states: Array, sites: Array, moving: Array, delay: float
) -> tuple[Array, Array, Array]:
    """The sight lines, the ranges and the range rates of states (n, 6)."""
    lines, ranges = np.empty((len(states), 3)), np.empty((2, len(states)))
    _predict(states, sites, moving, delay, lines, ranges)
    return lines, ranges[0], ranges[1]
