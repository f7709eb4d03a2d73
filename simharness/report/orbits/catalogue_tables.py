"""A catalogue's objects and burns as tables, from their JSON."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

from simharness.report.text import Table, duration, fixed, number

Json = dict[str, Any]


def _minute(epoch: str | None) -> str:
    return epoch[:16].replace("T", " ") if epoch else "-"


def _value(x: float | None) -> float:
    return math.nan if x is None else x


def _goes_on(burn: Json) -> str:
    if repeats := burn["repeats"]:
        return f"{repeats['count']} times, every {duration(repeats['every_s'])}"
    return f"for {duration(burn['duration_s'])}" if burn["duration_s"] else "-"


def burn_table(title: str, burns: Iterable[Json]) -> Table:
    """Each has the ``name`` of its object."""
    header = ["object", "status", "UTC", "earliest", "latest", "Δv m/s", "R", "T", "N", "goes on"]
    rows = [
        [
            x["name"],
            x["status"],
            *map(_minute, (x["epoch"], *x["epoch_window"])),
            *(fixed(_value(dv), 3) for dv in (x["dv_m_s"], *x["dv_rtn_m_s"])),
            _goes_on(x),
        ]
        for x in burns
    ]
    return Table(title, header, rows)


def _orbit_cells(orbit: Json | None) -> list[str]:
    if not orbit or not orbit["r_km"]:
        return ["-"] * 5
    a_km, e, i_deg = (_value(orbit["elements"][name]) for name in ("a_km", "e", "i_deg"))
    sigma_km = math.sqrt(sum(_value(orbit["covariance"][k][k]) for k in range(3)))
    return [
        _minute(orbit["epoch"]),
        fixed(a_km, 3),
        fixed(e, 6),
        fixed(i_deg, 4),
        number(sigma_km, 2),
    ]


def object_table(objects: Iterable[Json]) -> Table:
    header = ["object", "status", "tracks", "burns", "last seen", "orbit at", "a km", "e", "i deg"]
    rows = [
        [
            x["name"],
            x["status"] + (", fading" if x["fading"] else ""),
            *(str(len(x[key])) for key in ("tracks", "burns")),
            _minute(x["last_seen"]),
            *_orbit_cells(x["last_orbit"]),
        ]
        for x in objects
    ]
    has_unseen = any(row[1] == "pending" for row in rows)
    note = (
        "An object is pending until it is seen, and has the orbit that was given."
        if has_unseen
        else ""
    )
    return Table("Objects, with times in UTC", [*header, "± km"], rows, note)
