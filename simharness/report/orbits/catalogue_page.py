"""One page for a catalogue, with each object's timeline and residuals.

The charts are drawn as SVG by the template, since a thousand figures would take minutes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2
import numpy as np

from simharness.report.orbits.catalogue_tables import Json, burn_table, object_table

#: A chart's time axis has at most this many dates.
MOST_DATES = 8
_DAY = np.timedelta64(1, "D")


class Clock(NamedTuple):
    """The span of all the charts, in whole days."""

    first: Any
    days: int

    def share(self, epoch: str) -> float:
        since = np.datetime64(epoch.removesuffix("Z")) - self.first
        return float(np.clip(since / _DAY / self.days, 0, 1))

    def dates(self) -> list[tuple[float, str]]:
        step = math.ceil(self.days / MOST_DATES)
        return [(k / self.days, str(self.first + k * _DAY)) for k in range(0, self.days, step)]


def _span(burn: Json, clock: Clock) -> tuple[float, float]:
    """Its window, and the time for which it goes on."""
    early, late = (clock.share(x or burn["epoch"]) for x in burn["epoch_window"])
    half, repeats = burn["duration_s"] / 2 / 86400 / clock.days, burn["repeats"]
    series = (repeats["count"] - 1) * repeats["every_s"] / 86400 / clock.days if repeats else 0.0
    return max(early - half, 0.0), min(late + half + series, 1.0)


def _chart(found: Json, clock: Clock) -> Json:
    rows = [x for x in found.get("residuals", ()) if None not in x["arcsec"]]
    largest = max((abs(value) for x in rows if x["used"] for value in x["arcsec"]), default=1.0)
    limit = math.ceil(largest) or 1
    points = [
        (
            clock.share(x["epoch"]),
            float(np.clip(value / limit, -1, 1)),
            axis if x["used"] else "out",
        )
        for x in rows
        for axis, value in zip(("east", "north"), x["arcsec"], strict=True)
    ]
    timed = [x for x in found["burns"] if x["epoch"]]
    burns = [(*_span(x, clock), clock.share(x["epoch"]), x["status"] == "ok") for x in timed]
    table = burn_table("", [{"name": found["name"]} | x for x in found["burns"]])
    return {"object": found, "limit": limit, "points": points, "burns": burns, "table": table}


def catalogue_page(title: str, objects: Sequence[Json], unlinked: Sequence[str]) -> str:
    seen = [x for x in objects if x["tracks"]]
    days = [row["epoch"][:10] for x in seen for row in x.get("residuals", ())] or ["2000-01-01"]
    first, last = np.datetime64(min(days)), np.datetime64(max(days))
    clock = Clock(first, int((last - first) / _DAY) + 1)
    template = files(__package__).joinpath("catalogue_page.html.j2").read_text(encoding="utf-8")
    page = jinja2.Template(
        template, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    return page.render(
        title=title,
        table=object_table(seen),
        unseen=[x["name"] for x in objects if not x["tracks"]],
        unlinked=unlinked,
        dates=clock.dates(),
        charts=[_chart(x, clock) for x in seen],
    )
