"""Geodetic sites on the turning Earth, and angles on their sky."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import erfa
import numpy as np

from simharness.arrays import Array, Out, columns, dots
from simharness.astro.constants import EARTH_RADIUS, EARTH_RATE, FLATTENING, TWO_PI
from simharness.astro.earth.tables import EarthTables, earth_axes, tables_for
from simharness.astro.earth.time import Epoch
from simharness.astro.vectors import compose, cross, put, scale, triad, vec
from simharness.jit import kernel


@dataclass(frozen=True)
class Site:
    lat_deg: float
    lon_deg: float
    alt_m: float = 0.0

    def __str__(self) -> str:
        east = (self.lon_deg + 180) % 360 - 180
        lat = f"{abs(self.lat_deg):.4f} {'NS'[self.lat_deg < 0]}"
        return f"{lat}, {abs(east):.4f} {'EW'[east < 0]}, {self.alt_m:.0f} m"


#: Penn State's PSUDO telescope. Its height is not published.
NAMED_SITES = {"psudo": Site(31.9466, -108.8977)}


class Horizon(NamedTuple):
    """Sites at given times, in GCRF. All but ``axes`` have shape (..., 3)."""

    position: Array
    velocity: Array
    axes: Array  # (..., 3, 3): east, north, up
    spin: Array  # the Earth's angular velocity


@kernel
def _fix(geodetic: Array, position: Out, axes: Out) -> None:
    e2 = FLATTENING * (2.0 - FLATTENING)
    for k in range(len(geodetic)):
        lat, lon = math.radians(geodetic[k, 0]), math.radians(geodetic[k, 1])
        east = (-math.sin(lon), math.cos(lon), 0.0)
        up = (math.cos(lat) * east[1], -math.cos(lat) * east[0], math.sin(lat))
        normal = EARTH_RADIUS / math.sqrt(1.0 - e2 * up[2] * up[2])
        x, y, z = scale(normal + geodetic[k, 2] / 1000.0, up)
        put(position[k], (x, y, z - e2 * normal * up[2]))
        put(axes[k, 0], east)
        put(axes[k, 1], cross(up, east))
        put(axes[k, 2], up)


def earth_fixed(geodetic: Array) -> tuple[Array, Array]:
    """ITRF positions (..., 3) and east-north-up axes (..., 3, 3) from lat, lon (deg), alt (m)."""
    geodetic = np.asarray(geodetic, dtype=float)
    position, axes = np.empty(geodetic.shape), np.empty((*geodetic.shape, 3))
    _fix(geodetic.reshape(-1, 3), position.reshape(-1, 3), axes.reshape(-1, 3, 3))
    return position, axes


@kernel
def _turn(
    tables: EarthTables, t: Array, fixed: Array, local: Array, r: Out, v: Out, axes: Out, spin: Out
) -> None:
    for k in range(t.shape[0]):
        for j in range(t.shape[1]):
            earth, pole = earth_axes(tables, t[k, j])
            position, omega = compose(earth, vec(fixed[k, j])), scale(EARTH_RATE, pole)
            put(r[k, j], position)
            put(v[k, j], cross(omega, position))
            put(spin[k, j], omega)
            enu = triad(local[k, j])
            for axis in range(3):
                put(axes[k, j, axis], compose(earth, enu[axis]))


def horizons(epoch: Epoch | None, t_s: Array, geodetic: Array) -> Horizon:
    """Sites (..., 3) at times (rows, n); the two broadcast against each other."""
    fixed, local = earth_fixed(geodetic)
    shape = np.broadcast_shapes(t_s.shape, fixed.shape[:-1])
    out = Horizon(*(np.empty(shape + tail) for tail in ((3,), (3,), (3, 3), (3,))))
    _turn(
        tables_for(epoch, t_s),
        np.broadcast_to(t_s, shape),
        np.broadcast_to(fixed, (*shape, 3)),
        np.broadcast_to(local, (*shape, 3, 3)),
        *out,
    )
    return out


def geodetic_of(epoch: Epoch | None, t_s: Array, position: Array) -> Array:
    """Latitude, longitude (deg) and height (m) of the points under GCRF positions (n, 3)."""
    y, z, x = np.moveaxis(horizons(epoch, t_s[None], np.zeros(3)).axes[0], 1, 0)  # at 0 N, 0 E
    return geodetic_from_fixed(columns(dots(position, x), dots(position, y), dots(position, z)))


def geodetic_from_fixed(fixed: Array) -> Array:
    lon, lat, height = erfa.gc2gde(EARTH_RADIUS, FLATTENING, fixed)
    return columns(np.degrees(lat), np.degrees(lon), 1000 * height)


def _sky_axes(first: Array, second: Array, horizon: Horizon | None) -> tuple[Array, Array, Array]:
    """The direction, and unit vectors along which its two angles grow."""
    c1, s1, c2, s2 = np.cos(first), np.sin(first), np.cos(second), np.sin(second)
    parts = [(c2 * c1, c2 * s1, s2), (-s1, c1, 0 * c1), (-s2 * c1, -s2 * s1, c2)]
    if horizon is None:
        direction, across, upward = (columns(*part) for part in parts)
    else:
        east, north, up = np.moveaxis(horizon.axes, -2, 0)
        direction, across, upward = (
            a[..., None] * north + b[..., None] * east + c[..., None] * up for a, b, c in parts
        )
    return direction, across, upward


def directions(first: Array, second: Array, horizon: Horizon | None = None) -> Array:
    """GCRF unit vectors from RA and Dec, or from azimuth and elevation at a horizon."""
    return _sky_axes(first, second, horizon)[0]


def angles(direction: Array, horizon: Horizon | None = None) -> tuple[Any, Any]:
    """RA and Dec of GCRF vectors, or their azimuth and elevation at a horizon."""
    if horizon is None:
        x, y, z = np.moveaxis(direction, -1, 0)
    else:
        y, x, z = (dots(direction, axis) for axis in np.moveaxis(horizon.axes, -2, 0))
    return np.arctan2(y, x) % TWO_PI, np.arctan2(z, np.hypot(x, y))


def direction_rates(
    first: Array, second: Array, first_rate: Array, second_rate: Array, horizon: Horizon | None
) -> Array:
    """The inertial rate of a sight line, from its angles and their rates."""
    direction, across, upward = _sky_axes(first, second, horizon)
    rate = (first_rate * np.cos(second))[..., None] * across + second_rate[..., None] * upward
    return rate if horizon is None else rate + np.cross(horizon.spin, direction)


def angle_rates(direction: Array, rate: Array, horizon: Horizon | None) -> tuple[Array, Array]:
    """The inverse of ``direction_rates``."""
    first, second = angles(direction, horizon)
    _, across, upward = _sky_axes(first, second, horizon)
    if horizon is not None:
        rate = rate - np.cross(horizon.spin, direction)
    return dots(rate, across) / np.cos(second), dots(rate, upward)
