"""What a site would measure of a true state, and whether it can see it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from simharness.arrays import Array
from simharness.astro.constants import EARTH_RADIUS
from simharness.astro.earth.sites import Horizon, horizons
from simharness.astro.earth.tables import SUN, EarthTables, look_up, tables_for
from simharness.astro.earth.time import Epoch
from simharness.astro.forces.model import sun_clearance
from simharness.astro.vectors import dot, put, state_of, sub, unit, vec
from simharness.jit import kernel
from simharness.measurements.sightline import sight, sight_rates
from simharness.truth.draws import blocked, common, flat


class SiteView(NamedTuple):
    """Arrays (cells, trials, n, ...)."""

    direction: Array
    range_km: Array
    range_rate: Array
    turning: Array  # the rate of the direction
    seen: Array


def stations(epoch: Epoch, t_s: Array, geodetic: Array) -> Horizon:
    """Sites (cells, trials, n or 1, 3) at times (cells, trials, n)."""
    shape = common(t_s, geodetic)
    return Horizon(
        *(blocked(x, shape) for x in horizons(epoch, flat(t_s, shape), flat(geodetic, shape)))
    )


@kernel
def _look(
    tables: EarthTables,
    t: Array,
    states: Array,
    sites: Array,
    moving: Array,
    ups: Array,
    limits: Array,
    delay: float,
    out: SiteView,
) -> None:
    for k in range(states.shape[0]):
        lowest, brightest = math.sin(limits[k, 0]), math.sin(limits[k, 1])
        for j in range(states.shape[1]):
            (r, v), site, up = state_of(states[k, j]), vec(sites[k, j]), vec(ups[k, j])
            line, distance, emitted = sight(r, v, site, delay)
            out.range_rate[k, j], turning = sight_rates(
                line, distance, emitted, vec(moving[k, j]), delay
            )
            put(out.direction[k, j], line)
            put(out.turning[k, j], turning)
            out.range_km[k, j], seen = distance, dot(line, up) >= lowest - 1e-15
            if seen and not math.isnan(brightest):
                sun = look_up(tables, t[k, j], SUN)
                seen = (
                    dot(unit(sub(sun, site)), up) <= brightest
                    and sun_clearance(r, sun, EARTH_RADIUS) > 0.0
                )
            out.seen[k, j] = seen


def look(
    epoch: Epoch, t_s: Array, states: Array, horizon: Horizon, limits: Array, delay: float
) -> SiteView:
    """``limits`` is the least elevation and, unless NaN, the Sun's greatest, in rad."""
    shape = common(states, horizon.position, limits)
    size = (shape[0] * shape[1], states.shape[2])
    out = SiteView(
        np.empty((*size, 3)),
        np.empty(size),
        np.empty(size),
        np.empty((*size, 3)),
        np.empty(size, bool),
    )
    given = (t_s, states, horizon.position, horizon.velocity, horizon.axes[..., 2, :], limits)
    tables = tables_for(None if np.isnan(limits[..., 1]).all() else epoch, t_s)
    _look(tables, *(flat(x, shape) for x in given), delay, out)  # type: ignore[call-arg, arg-type]
    return SiteView(*(blocked(x, shape) for x in out))
