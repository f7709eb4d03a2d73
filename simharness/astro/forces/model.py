"""The accelerations of the force model, in km/s^2.

A new force goes into ``perturbation``. It needs a term in ``gradient`` only if it changes with
position about as fast as the Moon's pull does.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from simharness.arrays import Array
from simharness.astro.constants import AU, EARTH_RATE, FLATTENING, SOLAR_PRESSURE, SUN_RADIUS
from simharness.astro.earth.tables import MOON, SUN, EarthTables, earth_axes, look_up
from simharness.astro.forces.atmosphere import (
    AIRLESS_KM,
    AirTable,
    exponential_density,
    tabulated_density,
)
from simharness.astro.forces.geopotential import geopotential
from simharness.astro.vectors import (
    AXES,
    Z_AXIS,
    ZERO,
    Triad,
    Vec,
    add,
    along,
    components,
    compose,
    cross,
    dot,
    mix,
    norm,
    rtn_axes,
    scale,
    sub,
)
from simharness.jit import compiled, inlined

TWO_BODY, J2_DRIFT, J2_ONLY, FULL, PRECISE = range(5)
#: The step of the differences that give the gradient of the field, as a share of the radius.
GRADIENT_STEP = 1e-7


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
    has_drag: bool
    degree: int  # of EGM2008, for the precise model; 0 to choose it from the orbit
    thinning_air: bool = True  # whether partials have the change of density with height


class Environment(NamedTuple):
    """The tables that the forces read."""

    earth: EarthTables
    field: Array
    air: AirTable


class Craft(NamedTuple):
    """What acts on the satellite over one leg of its path."""

    drag_m2_kg: float
    radiation_m2_kg: float
    push_rtn: Vec  # thrust and any unmodelled acceleration
    push_gcrf: Vec
    degree: int


class Accelerations(NamedTuple):
    total: Vec  # everything but the central attraction
    drag: Vec  # for a coefficient of 1 m^2/kg
    radiation: Vec  # the same
    density_slope: float  # of its logarithm by the height


class Surroundings(NamedTuple):
    """What the forces need to know of one instant."""

    x_axis: Vec
    y_axis: Vec
    pole: Vec
    sun: Vec
    moon: Vec


@compiled
def surroundings(forces: Forces, tables: EarthTables, t: float) -> Surroundings:
    if forces.level < FULL:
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
    """Height of the Sun's centre over the Earth's limb, in solar radii: the penumbra is -1 to 1.

    Space is stretched along the pole until the Earth is a sphere.
    """
    r, sun = (r[0], r[1], r[2] / (1.0 - FLATTENING)), (sun[0], sun[1], sun[2] / (1.0 - FLATTENING))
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


@inlined
def wind(near: Surroundings, r: Vec, v: Vec) -> Vec:
    """The velocity through air that turns with the Earth."""
    return along(v, -EARTH_RATE, cross(near.pole, r))


@inlined
def _density(
    forces: Forces, air: AirTable, near: Surroundings, t: float, r: Vec
) -> tuple[float, float]:
    radius = norm(r)
    sine = dot(r, near.pole) / radius
    height = radius - forces.radius * (1.0 - FLATTENING * sine**2)
    if not height < AIRLESS_KM:
        return 0.0, 0.0
    if forces.level == FULL:
        return exponential_density(height)
    cosine = math.sqrt(max(1.0 - sine * sine, 0.0))
    latitude = math.atan2(sine, cosine) + 2.0 * FLATTENING * sine * cosine * forces.radius / radius
    return tabulated_density(
        air, t, height, latitude, math.atan2(dot(r, near.y_axis), dot(r, near.x_axis))
    )


@inlined
def _largest_terms(forces: Forces, near: Surroundings, r: Vec) -> Vec:
    """J2 to J4, C22 and S22, which are all of the field that ``full`` has."""
    a = zonal(forces, r, near.pole)
    return a if forces.level < FULL else add(a, tesseral(forces, r, near.x_axis, near.y_axis))


@inlined
def perturbation(
    forces: Forces, world: Environment, near: Surroundings, craft: Craft, t: float, r: Vec, v: Vec
) -> Accelerations:
    if forces.level == PRECISE:
        axes = (near.x_axis, near.y_axis, cross(near.x_axis, near.y_axis))
        a = compose(axes, geopotential(world.field, craft.degree, components(axes, r)))
    else:
        a = _largest_terms(forces, near, r)
    if craft.push_rtn != ZERO or craft.push_gcrf != ZERO:
        a = add(a, add(craft.push_gcrf, compose(rtn_axes(r, v), craft.push_rtn)))
    if forces.level < FULL:
        return Accelerations(a, ZERO, ZERO, 0.0)
    a = add(a, third_body(r, near.sun, forces.mu_sun))
    a = add(a, third_body(r, near.moon, forces.mu_moon))
    light, flow = radiation(forces, r, near.sun), wind(near, r, v)
    density, slope = _density(forces, world.air, near, t, r) if forces.has_drag else (0.0, 0.0)
    drag = scale(-500.0 * density * norm(flow), flow)  # a half, and 1,000 m in a km
    total = along(along(a, craft.radiation_m2_kg, light), craft.drag_m2_kg, drag)
    return Accelerations(total, drag, light, slope)


@inlined
def _tide(r: Vec, mu: float, axis: Vec) -> Vec:
    """How the pull of a point mass changes along an axis."""
    r2 = dot(r, r)
    pull = mu / (r2 * math.sqrt(r2))
    return mix(3.0 * pull * dot(r, axis) / r2, r, -pull, axis)


@inlined
def gradient(
    forces: Forces, near: Surroundings, craft: Craft, felt: Accelerations, r: Vec, v: Vec
) -> tuple[Triad, Triad]:
    """How the whole acceleration changes along each axis of position, and of velocity.

    The field's higher terms are left out: they are a thousandth of J2's, and would cost four
    times as much as the state does.
    """
    radius, here = norm(r), _largest_terms(forces, near, r)
    h, drag = GRADIENT_STEP * radius, scale(craft.drag_m2_kg, felt.drag)
    by_r = by_v = (ZERO, ZERO, ZERO)
    for axis in AXES:
        moved = sub(_largest_terms(forces, near, along(r, h, axis)), here)
        on_r, on_v = along(_tide(r, forces.mu, axis), 1.0 / h, moved), ZERO
        if forces.level >= FULL:
            on_r = add(on_r, _tide(sub(r, near.sun), forces.mu_sun, axis))
            on_r = add(on_r, _tide(sub(r, near.moon), forces.mu_moon, axis))
        if drag != ZERO:
            flow = wind(near, r, v)
            on_r = along(
                on_r, forces.thinning_air * felt.density_slope * dot(r, axis) / radius, drag
            )
            on_v = mix(dot(flow, axis) / dot(flow, flow), drag, -norm(drag) / norm(flow), axis)
        by_r, by_v = (by_r[1], by_r[2], on_r), (by_v[1], by_v[2], on_v)
    return by_r, by_v
