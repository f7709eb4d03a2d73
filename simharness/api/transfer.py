"""``transfer``: where two orbits meet, and the impulse that leads from one to the other."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from simharness.api.state import check_mu, from_elements, numbers_of, strict
from simharness.arrays import POSITION, VELOCITY, Array, lengths, rtn_axes
from simharness.astro.constants import EARTH_RADIUS, MU
from simharness.astro.twobody.crossing import places
from simharness.astro.twobody.nearest import nearest_points
from simharness.errors import warn

#: Orbits meet if they pass within this share of their radius, and such points are one point.
TOUCHING, SAME_POINT = 1e-7, 1e-5


@dataclass(frozen=True)
class Point:
    radius_km: float
    r_km: Array
    v_from_km_s: Array
    v_to_km_s: Array
    dv_m_s: float
    dv_rtn_m_s: Array
    miss_km: float

    @classmethod
    def between(cls, one: Array, two: Array) -> Point:
        dv = 1000 * (two - one)[VELOCITY]
        radius, size, miss = (float(lengths(x)) for x in (one, dv, two - one))
        return cls(
            radius, one[POSITION], one[VELOCITY], two[VELOCITY], size, rtn_axes(one) @ dv, miss
        )


@dataclass(frozen=True)
class Transfer:
    """The points where two orbits meet, by radius. If they never do, the nearest ones."""

    points: tuple[Point, ...]
    meet: bool

    def to_dict(self) -> dict[str, Any]:
        """What ``transfer --json`` prints."""
        return strict(asdict(self))


def _state(elements: Any, flag: str, mu: float) -> Array:
    values = numbers_of(elements, flag, "a,e,i,raan,argp")
    state = from_elements(np.append(values, 0.0), flag, mu)
    if (depth := EARTH_RADIUS - lengths(state)) > 0 and abs(mu / MU - 1) < 0.01:
        warn(f"the {flag} orbit dips {depth:,.0f} km inside the Earth at periapsis")
    return state


def transfer(first: Any, second: Any, *, mu: float = MU) -> Transfer:
    """Each orbit is a in km, e, and i, raan and argp in degrees."""
    check_mu(mu)
    one, two = _state(first, "--from", mu), _state(second, "--to", mu)
    pairs = places(one[None], two[None], mu).states[0]
    pairs = pairs[lengths(pairs[:, 1] - pairs[:, 0]) <= TOUCHING * lengths(pairs[:, 0])]
    if len(pairs) > 2 and (lengths(pairs[0, 0] - pairs[1, 0]) > SAME_POINT * lengths(pairs[0, 0])):
        pairs = pairs[:2]  # two roots are all there can be; the rest only come near them
    meet = bool(len(pairs))
    points: list[Point] = []
    for pair in pairs if meet else nearest_points(one, two, mu):
        point = Point.between(*pair)
        if all(lengths(point.r_km - x.r_km) > SAME_POINT * x.radius_km for x in points):
            points.append(point)
    if not meet:
        meet = points[0].miss_km <= TOUCHING * points[0].radius_km
    if not meet:
        warn(
            f"these orbits never meet: they are {points[0].miss_km:,.3f} km apart at their "
            "nearest, so no single impulse joins them. The Δv is the velocity difference there"
        )
    return Transfer(tuple(sorted(points, key=lambda x: (round(x.radius_km, 6), x.dv_m_s))), meet)
