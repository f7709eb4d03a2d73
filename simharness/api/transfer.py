"""``transfer``: where two orbits meet, and the impulse that leads from one to the other."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from simharness.api.state import AXES, State, check_mu, from_elements, numbers_of, strict
from simharness.arguments import public
from simharness.arrays import POSITION, VELOCITY, Array, lengths, rtn_axes, units
from simharness.astro.constants import EARTH_RADIUS, MU
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.twobody.crossing import places
from simharness.astro.twobody.elements import to_elements
from simharness.astro.twobody.nearest import nearest_points
from simharness.astro.twobody.two_impulse import cheapest_transfer
from simharness.display import Displayed, columns_from
from simharness.errors import warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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


@dataclass(frozen=True, repr=False)
class Transfer(Displayed):
    """The points where two orbits meet, by radius. If they never do, the nearest ones."""

    points: tuple[Point, ...]
    meet: bool
    #: If they never meet: ``dv_m_s`` of both impulses, ``total_dv_m_s``, ``flight_time_s``, and the
    #: transfer orbit's states at ``departure`` and ``arrival``.
    two_impulse: dict[str, Any] | None = None
    steps: dict[str, Any] | None = None  #: with ``explain``
    _orbits: tuple[State, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """What ``transfer --json`` prints."""
        more = {name: x for name in ("two_impulse", "steps") if (x := getattr(self, name))}
        return strict({"points": [asdict(x) for x in self.points], "meet": self.meet} | more)

    def _summary(self) -> str:
        if self.two_impulse:
            total = self.two_impulse["total_dv_m_s"]
            return f"the orbits never meet; two impulses take {total:,.1f} m/s"
        return f"the orbits meet; one impulse takes {min(x.dv_m_s for x in self.points):,.1f} m/s"

    def _columns(self) -> dict[str, Any]:
        header = [
            "radius_km",
            *AXES[POSITION],
            "dv_m_s",
            *(f"dv_{x}_m_s" for x in "rtn"),
            "miss_km",
        ]
        rows = ([x.radius_km, *x.r_km, x.dv_m_s, *x.dv_rtn_m_s, x.miss_km] for x in self.points)
        return columns_from(header, rows)

    def plot(self, path: str | Path | None = None, *, three_d: bool = False) -> Figure:
        """Draw the first orbit, any transfer orbit, and the last."""
        from simharness.report.orbits.maneuvers import draw_orbits

        orbits = [(0.0, x.vector) for x in self._orbits]
        return draw_orbits(path, Dynamics(mu=self._orbits[0].mu), orbits, (), three_d)


def _steps(one: Array, two: Array, points: Sequence[Point], mu: float) -> dict[str, Any]:
    """f is the angle from the first orbit's periapsis, and dw that to the second's."""
    (a1, e1, *_), (a2, e2, *_) = to_elements(np.array([one, two]), mu)
    p1, p2, (radial, ahead, normal), other = (
        a1 * (1 - e1 * e1),
        a2 * (1 - e2 * e2),
        rtn_axes(one),
        rtn_axes(two)[-1],
    )

    def angle_deg(r: Array) -> float:
        return math.degrees(math.atan2(r @ ahead, r @ radial)) % 360

    tilt = math.degrees(math.atan2(lengths(np.cross(normal, other)), normal @ other))
    steps: dict[str, Any] = {
        "p1_km": p1,
        "e1": e1,
        "p2_km": p2,
        "e2": e2,
        "angle_between_planes_deg": tilt,
    }
    if lengths(np.cross(normal, other)) < TOUCHING:
        dw = math.radians(angle_deg(two[POSITION]))
        a, b, c = p2 * e1 - p1 * e2 * math.cos(dw), -p1 * e2 * math.sin(dw), p1 - p2
        steps |= {"dw_deg": math.degrees(dw), "equation": "A cos f + B sin f = C"}
        steps |= {"A_km": a, "B_km": b, "C_km": c, "sqrt_A2_plus_B2_km": math.hypot(a, b)}
    else:
        nodes = places(one[None], two[None], mu).states[0, -2:]
        steps["equation"] = "r1 = r2 on the line where the planes meet"
        steps |= {
            "line_of_nodes": units(np.cross(normal, other)),
            "r1_r2_at_each_node_km": lengths(nodes),
        }
    steps["points"] = [
        {"f_deg": angle_deg(x.r_km), "r_km": x.radius_km}
        | {
            f"{name}{k}_km_s": value
            for k, v in enumerate((x.v_from_km_s, x.v_to_km_s), 1)
            for name, value in (
                ("v_r", v @ units(x.r_km)),
                ("v_t", lengths(np.cross(units(x.r_km), v))),
            )
        }
        | {"dv_m_s": x.dv_m_s}
        for x in points
    ]
    return steps


def _state(elements: Any, flag: str, mu: float) -> Array:
    values = numbers_of(elements, flag, "a,e,i,raan,argp")
    state = from_elements(np.append(values, 0.0), flag, mu)
    if (depth := EARTH_RADIUS - lengths(state)) > 0 and abs(mu / MU - 1) < 0.01:
        warn(f"the {flag} orbit dips {depth:,.0f} km inside the Earth at periapsis")
    return state


@public
def transfer(first: Any, second: Any, *, mu: float = MU, explain: bool = False) -> Transfer:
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
    points.sort(key=lambda x: (round(x.radius_km, 6), x.dv_m_s))
    orbits, two_impulse = [State.of(one, mu), State.of(two, mu)], None
    if not meet:
        leaving, arriving, impulses, flight_s = cheapest_transfer(one, two, mu)
        orbits.insert(1, State.of(leaving, mu))
        two_impulse = {
            "dv_m_s": [1000 * dv for dv in impulses],
            "total_dv_m_s": 1000 * sum(impulses),
            "flight_time_s": flight_s,
            "departure": orbits[1].to_dict(),
            "arrival": State.of(arriving, mu).to_dict(),
        }
        warn(
            f"these orbits never meet: they are {points[0].miss_km:,.3f} km apart at their "
            "nearest, so no single impulse joins them. The Δv of that point is only the velocity "
            "difference there"
        )
    steps = _steps(one, two, points, mu) if explain else None
    return Transfer(tuple(points), meet, two_impulse, steps, tuple(orbits))
