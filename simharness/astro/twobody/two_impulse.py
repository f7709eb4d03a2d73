"""The two impulses of least Δv between two orbits, at any places and for any time of flight.

Every conic through two positions has the same eccentricity along their chord. The part across the
chord, e_t, is free, and unlike Lambert's time of flight it stays regular at half a revolution.
There the plane is free instead: that is searched apart, along the line where the two planes meet.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from simharness.arrays import POSITION, VELOCITY, Array, columns, dots, lengths, rtn_axes, units
from simharness.astro.constants import TWO_PI
from simharness.astro.twobody.crossing import places
from simharness.astro.twobody.nearest import points_of

#: The first search has so many anomalies on each orbit, values of e_t, and tilts of a free plane.
ANOMALIES, SHAPES, TILTS = 48, 41, 72
#: So many of each family's best points are refined, if they are within this factor of the best.
REFINED, WORTH_REFINING = 2, 3.0
#: Planes that differ by less than this, in rad, are one plane.
COPLANAR = 1e-9


class TwoImpulses(NamedTuple):
    leaving: Array  # the states on the transfer orbit, at its two ends
    arriving: Array
    dv_km_s: tuple[float, float]
    flight_time_s: float


def _joined(one: Array, two: Array, normal: Array, share: Array, mu: float) -> tuple[Array, Array]:
    """The ellipse's velocities at both ends. ``share`` is e_t over the most that an ellipse has."""
    r1, r2 = one[..., POSITION], two[..., POSITION]
    chord = units(r2 - r1)
    along = (lengths(r1) - lengths(r2)) / lengths(r2 - r1)
    across = np.where(np.abs(share) < 1, share, np.nan) * np.sqrt(1 - along**2)
    e = along[..., None] * chord + across[..., None] * np.cross(normal, chord)
    speed = np.sqrt(mu / (lengths(r1) + dots(e, r1)))[..., None]
    return speed * np.cross(normal, e + units(r1)), speed * np.cross(normal, e + units(r2))


def _flight_time(leaving: Array, arriving: Array, mu: float) -> float:
    a = 1 / (2 / lengths(leaving) - lengths(leaving[VELOCITY]) ** 2 / mu)
    rising = [dots(x, x[VELOCITY]) / math.sqrt(mu * a) for x in (leaving, arriving)]
    start, end = (
        math.atan2(sine, 1 - lengths(x) / a) - sine
        for sine, x in zip(rising, (leaving, arriving), strict=True)
    )
    return float((end - start) % TWO_PI * math.sqrt(a**3 / mu))


#: From three parameters (n, 3) to the states on both orbits and the transfer's normal.
Family = Callable[[Array], tuple[Array, Array, Array]]


def _families(first: Array, second: Array, mu: float) -> Iterator[tuple[Family, list[Array]]]:
    """Each with the grid of its first two parameters. The third is the share of e_t."""
    normals = rtn_axes(first)[-1], rtn_axes(second)[-1]
    node, turn = np.cross(*normals), np.linspace(-np.pi, np.pi, ANOMALIES, endpoint=False)
    coplanar = lengths(node) < COPLANAR

    def anywhere(way: float, x: Array) -> tuple[Array, Array, Array]:
        one, two = points_of(first, mu, x[:, 0]), points_of(second, mu, x[:, 1])
        normal = normals[0] if coplanar else units(np.cross(one[:, POSITION], two[:, POSITION]))
        return one, two, way * normal

    def across_nodes(one: Array, two: Array, x: Array) -> tuple[Array, Array, Array]:
        sideways = np.cross(normals[0], units(node))
        return one, two, np.cos(x[:, :1]) * normals[0] + np.sin(x[:, :1]) * sideways

    for way in (1.0, -1.0):
        yield partial(anywhere, way), [turn, turn]
    if not coplanar:
        up, down = places(first[None], second[None], mu).states[0, -2:]
        for one, two in ((up[0], down[1]), (down[0], up[1])):
            yield partial(across_nodes, one, two), [np.linspace(-np.pi, np.pi, TILTS), np.zeros(1)]


def cheapest_transfer(first: Array, second: Array, mu: float) -> TwoImpulses:
    """Between the orbits of two states, by less than one revolution of an ellipse."""
    from scipy.optimize import minimize  # slow to import

    def cost(x: Array, family: Family) -> Array:
        one, two, normal = family(x := np.atleast_2d(x))
        leaving, arriving = _joined(one, two, normal, x[:, 2], mu)
        total = lengths(leaving - one[..., VELOCITY]) + lengths(two[..., VELOCITY] - arriving)
        return np.nan_to_num(total, nan=1e30).squeeze()

    found = []
    with np.errstate(all="ignore"):
        for family, axes in _families(first, second, mu):
            grid = columns(*np.meshgrid(*axes, np.linspace(-0.99, 0.99, SHAPES))).reshape(-1, 3)
            costs = cost(grid, family)
            found += [(costs[k], grid[k], family) for k in np.argsort(costs)[:REFINED]]
        fits, worth = [], WORTH_REFINING * min(x[0] for x in found)
        for _, start, family in (x for x in found if x[0] <= worth):
            simplex = start + np.vstack([np.zeros(3), -0.02 * np.diag(np.where(start < 0, -1, 1))])
            settings = {"initial_simplex": simplex, "xatol": 1e-6, "fatol": 1e-12}
            fits.append((minimize(cost, start, (family,), "Nelder-Mead", options=settings), family))
    best, family = min(fits, key=lambda fit: fit[0].fun)
    one, two, normal = (np.ravel(x) for x in family(best.x[None]))
    speeds = _joined(one, two, normal, best.x[2], mu)
    leaving, arriving = (np.append(x[POSITION], v) for x, v in zip((one, two), speeds, strict=True))
    impulses = float(lengths((leaving - one)[VELOCITY])), float(lengths((two - arriving)[VELOCITY]))
    return TwoImpulses(leaving, arriving, impulses, _flight_time(leaving, arriving, mu))
