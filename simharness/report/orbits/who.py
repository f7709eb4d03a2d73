"""Who is who: the objects of one file, with their tracks and burns."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from simharness.arrays import Array
from simharness.astro.earth.frames import frame_axes
from simharness.astro.earth.sites import angles
from simharness.errors import NoResultError
from simharness.estimator.satellite.result import ArcResult
from simharness.measurements.observations import Observations
from simharness.report.canvas import FAILED, colour, drawing, wrapped
from simharness.report.orbits.sightings import time_text
from simharness.report.orbits.space import time_unit
from simharness.report.text import counted
from simharness.status import OK, Status

#: So many objects have their names on the axis, each in this many inches.
MOST_NAMED, ROW_INCHES = 100, 0.16


class Row(NamedTuple):
    name: str
    status: Status
    result: ArcResult | None


def _on_the_sky(obs: Observations) -> Array:
    """(2, n) in degrees, on axes that turn with the Earth, where a GEO satellite stands still."""
    lines = obs.direction[0]
    if obs.epoch:
        lines = (frame_axes("ITRF", obs.epoch, obs.t_s[0]) @ lines[..., None])[..., 0]
    longitude, declination = np.degrees(angles(lines))
    return np.array([(longitude + 180) % 360 - 180, declination])


def draw_who_is_who(
    path: str | Path | None,
    rows: Sequence[Row],
    everything: Observations | None,
    unlinked: Sequence[str],
) -> Figure:
    solved = [row.result.obs for row in rows if row.result]
    if (first := everything or next(iter(solved), None)) is None:
        raise NoResultError("no object has an orbit, so there is nothing to draw")

    def since_s(obs: Observations, t_s: Any) -> Any:
        return t_s + (obs.epoch.since(first.epoch) if obs.epoch and first.epoch else 0.0)

    times = np.concatenate([since_s(obs, obs.t_s[0]) for obs in (first, *solved)])
    start_s, (unit, name) = times.min(), time_unit(np.ptp(times))
    title = f"{Path(first.source).name}: {counted(len(rows), 'object')}"
    with drawing(
        path, 12, max(4.5, 1.5 + ROW_INCHES * min(len(rows), MOST_NAMED)), title
    ) as figure:
        when, sky = figure.subplots(1, 2)

        def draw(obs: Observations, place: int, marker: str, ink: str) -> None:
            t = (since_s(obs, obs.t_s[0]) - start_s) / unit
            when.plot(t, np.full(len(t), place), marker, color=ink, markersize=4)
            sky.plot(*_on_the_sky(obs), marker, color=ink, markersize=3)

        for k, result in ((k, row.result) for k, row in enumerate(rows) if row.result):
            draw(result.obs, k, "o", colour(k))
            for burn in result.burns:
                ink = "black" if burn.status == OK else FAILED
                when.plot(
                    (since_s(result.obs, burn.t_s) - start_s) / unit,
                    k,
                    "*",
                    color=ink,
                    markersize=9,
                )
        labels = [wrapped(x.name, 24) + ("" if x.status == OK else f" ({x.status})") for x in rows]
        if everything and unlinked:
            is_left = np.isin(np.array(everything.track_names)[everything.track], unlinked)
            draw(everything.sightings(is_left), len(rows), "x", "#555555")
            labels.append("unlinked")
        shown = np.arange(0, len(labels), len(labels) // MOST_NAMED + 1)
        when.set_yticks(shown, [labels[k] for k in shown])
        when.set(
            title="Tracks, and burns as stars: red if not ok",
            xlabel=f"time from {time_text(first, start_s)} ({name})",
            ylim=(len(labels) - 0.5, -0.5),
        )
        sky.set(
            title="The sightings, on a sky that turns with the Earth",
            xlabel="east longitude of the sight line (deg)",
            ylabel="declination (deg)",
        )
        sky.grid()
    return figure
