"""The ranges that the suite draws from: all that a user can bring, with mass on the exact edges.

A draw that is listed twice in a choice is twice as likely.
"""

from typing import Any

from simharness.astro.constants import GEO_RADIUS_KM


def uniform(low: float, high: float) -> dict[str, Any]:
    return {"uniform": [low, high]}


def log_uniform(low: float, high: float) -> dict[str, Any]:
    return {"log_uniform": [low, high]}


def mostly(usual: Any, *edges: Any) -> dict[str, Any]:
    """The usual draw three times in five or so, and otherwise one of the edges."""
    return {"choice": [usual] * (len(edges) + len(edges) // 2 + 1) + list(edges)}


def either_sign(low: float, high: float) -> dict[str, Any]:
    """Of any size between two, or 0. The sizes are even within each factor of ten."""
    sizes, size = [], low
    while size < high:
        sizes.append((size, size := min(10 * size, high)))
    signed = [uniform(a, b) for a, b in sizes] + [uniform(-b, -a) for a, b in sizes]
    return {"choice": [*signed, *[0] * len(sizes)]}


TURN = mostly(uniform(0, 360), 0, 180)
SITE = {
    "lat_deg": mostly(uniform(-90, 90), 90, -90, 0, uniform(-90, 90)),
    "lon_deg": mostly(uniform(-180, 180), 0, 180, uniform(180, 360)),
    "alt_m": mostly(uniform(-400, 5000), 0),
}
#: From the epoch: now, within a day, up to a year on, and up to ten years back.
TIME_S = {"choice": [0, uniform(-86400, 86400), log_uniform(1e5, 3e7), uniform(-3e8, -1e6)]}
SHAPE = {
    "perigee_km": mostly(
        log_uniform(6550, 45000), log_uniform(45000, 400_000), round(GEO_RADIUS_KM)
    ),
    "e": {
        "choice": [0, log_uniform(1e-10, 0.01), uniform(0, 0.3), uniform(0, 0.3), uniform(0, 0.95)]
    },
    "nu_deg": TURN,
}
PLANE = {
    "i_deg": mostly(uniform(0, 180), 0, 180, 90, log_uniform(1e-6, 1)),
    "raan_deg": TURN,
    "argp_deg": TURN,
    "at_first_track": True,
}
ORBIT = SHAPE | PLANE
HEADING = mostly(uniform(0, 360), 0, 90, 180, 270)
#: The sight line is drawn first, or the zenith and the poles of the sky would seldom be met.
BY_ELEVATION = SHAPE | {
    "azimuth_deg": HEADING,
    "elevation_deg": mostly(uniform(0, 90), 90, 0, uniform(80, 90), uniform(0, 5)),
    "heading_deg": HEADING,
}
BY_DECLINATION = SHAPE | {
    "ra_deg": mostly(uniform(0, 360), 0, 180, uniform(-1, 1)),
    "dec_deg": mostly(uniform(-90, 90), 90, -90, 0, uniform(85, 90), uniform(-90, -85)),
    "heading_deg": HEADING,
}
ESCAPING = ORBIT | {"e": mostly(uniform(1, 3), 1), "nu_deg": mostly(uniform(-100, 100), 0)}
SPACING = mostly(log_uniform(1e-3, 0.1), log_uniform(1e-4, 1e-3))
UNEVEN = mostly(log_uniform(0.1, 10), 1)
IN_GAP = mostly(uniform(0, 1), 1e-6, 1 - 1e-6, uniform(0, 0.02), uniform(0.98, 1))

#: An ordinary case, by the last part of each setting's path. A failing one is moved towards it.
ORDINARY = {
    "lat_deg": 30, "lon_deg": 10, "alt_m": 0, "tracks_at_s.0": 0, "perigee_km": 20000, "e": 0.1,
    "nu_deg": 40, "i_deg": 50, "raan_deg": 30, "argp_deg": 20, "azimuth_deg": 120,
    "elevation_deg": 45, "heading_deg": 40, "ra_deg": 100, "dec_deg": 20, "spacing_periods": 0.01,
    "spacing_ratio": 1, "gaps_periods": 0.3, "in_gap": 0.4, "dv_rtn_m_s.0": 0, "dv_rtn_m_s.1": 10,
    "dv_rtn_m_s.2": 0,
}  # fmt: skip


def ordinary_value(path: str) -> float | None:
    return next((x for key, x in ORDINARY.items() if f".{key}." in f"{path}."), None)
