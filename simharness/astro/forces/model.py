"""The accelerations of the force model, in km/s^2.

A new force needs no partials: the integrator differences ``perturbation``.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from simharness.astro.constants import AU, EARTH_RATE, FLATTENING, SOLAR_PRESSURE, SUN_RADIUS
from simharness.astro.earth.tables import MOON, SUN, EarthTables, earth_axes, look_up
from simharness.astro.vectors import (
    Z_AXIS,
    ZERO,
    Vec,
    add,
    along,
    cross,
    dot,
    mix,
    norm,
    scale,
    sub,
)
from simharness.jit import compiled, inlined

TWO_BODY, J2_DRIFT, J2_ONLY, FULL = range(4)

# The exponential atmosphere of Vallado's table 8-4: base heights (km) and densities (kg/m^3).
_HEIGHTS = (100., 110., 120., 130., 140., 150., 180., 200., 250., 300., 350., 400., 450., 500.,
            600., 700., 800., 900., 1000., 1268.)  # fmt: skip
_LOG_DENSITIES = tuple(map(math.log, (
    5.297e-7, 9.661e-8, 2.438e-8, 8.484e-9, 3.845e-9, 2.070e-9, 5.464e-10, 2.789e-10, 7.248e-11,
    2.418e-11, 9.518e-12, 3.725e-12, 1.585e-12, 6.967e-13, 1.454e-13, 3.614e-14, 1.170e-14,
    5.245e-15, 3.019e-15, 3.019e-15 / math.e,
)))  # fmt: skip
#: Above this height drag is under a millionth of radiation pressure.
AIRLESS_KM = 4000.0


class Forces(NamedTuple):
    level: int
    mu: float
    radius: float
    j2: float
    j3: float
    j4: float
    c22: float
    s22: float
    mu_sun: float
    mu_moon: float


class Surroundings(NamedTuple):
    """What the forces need to know of one instant."""

    x_axis: Vec
    y_axis: Vec
    pole: Vec
    sun: Vec
    moon: Vec


@compiled
def surroundings(forces: Forces, tables: EarthTables, t: float) -> Surroundings:
    if forces.level != FULL:
        return Surroundings(ZERO, ZERO, Z_AXIS, ZERO, ZERO)
    axes, pole = earth_axes(tables, t)
    return Surroundings(axes[0], axes[1], pole, look_up(tables, t, SUN), look_up(tables, t, MOON))


@inlined
def central(r: Vec, mu: float) -> Vec:
    r2 = dot(r, r)
    return scale(-mu / (r2 * math.sqrt(r2)), r)


@inlined
def zonal(forces: Forces, r: Vec, pole: Vec) -> Vec:
    over_r = 1.0 / norm(r)
    s, q = dot(r, pole) * over_r, forces.radius * over_r
    s2 = s * s
    # Derivatives of the Legendre polynomials P2 to P5.
    d2, d3, d4 = 3.0 * s, 7.5 * s2 - 1.5, s * (17.5 * s2 - 7.5)
    d5 = (39.375 * s2 - 26.25) * s2 + 1.875
    k = forces.mu * (over_r * q) ** 2
    outward = forces.j2 * d3 + q * (forces.j3 * d4 + q * forces.j4 * d5)
    southward = forces.j2 * d2 + q * (forces.j3 * d3 + q * forces.j4 * d4)
    return mix(k * outward * over_r, r, -k * southward, pole)


@inlined
def tesseral(forces: Forces, r: Vec, x_axis: Vec, y_axis: Vec) -> Vec:
    x, y, r2 = dot(r, x_axis), dot(r, y_axis), dot(r, r)
    k = 3.0 * forces.mu * forces.radius**2 / (r2 * r2 * math.sqrt(r2))
    by_x, by_y = forces.c22 * x + forces.s22 * y, forces.s22 * x - forces.c22 * y
    level = mix(2.0 * k * by_x, x_axis, 2.0 * k * by_y, y_axis)
    return along(level, -5.0 * k * (x * by_x + y * by_y) / r2, r)


@inlined
def third_body(r: Vec, body: Vec, mu: float) -> Vec:
    return add(central(sub(r, body), mu), central(body, mu))


@compiled
def sun_clearance(r: Vec, sun: Vec, earth_radius: float) -> float:
    """Height of the Sun's centre over the Earth's limb, in solar radii: the penumbra is -1 to 1."""
    to_sun = sub(sun, r)
    distance, radius = norm(to_sun), norm(r)
    apart = math.acos(min(max(-dot(r, to_sun) / (radius * distance), -1.0), 1.0))
    return (apart - math.asin(min(earth_radius / radius, 1.0))) * distance / SUN_RADIUS


@compiled
def radiation(forces: Forces, r: Vec, sun: Vec) -> Vec:
    """For a reflectivity times area over mass of 1 m^2/kg, fading smoothly in the penumbra."""
    x = 1.0 if dot(r, sun) > 0.1 * AU * forces.radius else sun_clearance(r, sun, forces.radius)
    x = min(max(x, -1.0), 1.0)
    lit = 0.5 + x * (0.75 - 0.25 * x * x)
    return central(sub(sun, r), 1e-3 * SOLAR_PRESSURE * AU * AU * lit)


@compiled
def air_density(height: float) -> float:
    """kg/m^3. Held below the table, where an orbit is already lost."""
    height = max(height, _HEIGHTS[0])
    k = len(_HEIGHTS) - 2
    while k > 0 and height < _HEIGHTS[k]:
        k -= 1
    share = (height - _HEIGHTS[k]) / (_HEIGHTS[k + 1] - _HEIGHTS[k])
    return math.exp(_LOG_DENSITIES[k] + share * (_LOG_DENSITIES[k + 1] - _LOG_DENSITIES[k]))


@compiled
def drag(forces: Forces, r: Vec, v: Vec, pole: Vec) -> Vec:
    """For a drag coefficient times area over mass of 1 m^2/kg, in air that turns with the Earth."""
    radius = norm(r)
    height = radius - forces.radius * (1.0 - FLATTENING * (dot(r, pole) / radius) ** 2)
    if not height < AIRLESS_KM:
        return ZERO
    wind = along(v, -EARTH_RATE, cross(pole, r))
    return scale(-500.0 * air_density(height) * norm(wind), wind)


@compiled
def perturbation(
    forces: Forces, near: Surroundings, r: Vec, v: Vec, drag_m2_kg: float, radiation_m2_kg: float
) -> Vec:
    """Everything but the central attraction."""
    a = zonal(forces, r, near.pole)
    if forces.level != FULL:
        return a
    a = add(a, tesseral(forces, r, near.x_axis, near.y_axis))
    a = add(a, third_body(r, near.sun, forces.mu_sun))
    a = add(a, third_body(r, near.moon, forces.mu_moon))
    a = along(a, radiation_m2_kg, radiation(forces, r, near.sun))
    return along(a, drag_m2_kg, drag(forces, r, v, near.pole))
