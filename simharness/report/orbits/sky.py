"""The figure of ``predict``: a pass over the horizon, with its search region."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from simharness.arrays import Array, dots, lengths, units
from simharness.astro.constants import ARCSEC, TWO_PI
from simharness.astro.earth.sites import angles
from simharness.report.canvas import colour, drawing, log_ticks
from simharness.report.orbits.space import time_unit
from simharness.sim.pointing import DARK_RAD, SiteSky

#: The search region is drawn at this many pointings, and the time is written beside so many.
REGIONS, CLOCK_MARKS = 7, 5
#: A pass that, with its search region, spans less than this is drawn close up.
CLOSE_UP_RAD = 0.5
_COMPASS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")


def _circle(line: Array, radius: float) -> Array:
    """Directions at an angle from a sight line."""
    first = units(np.cross(np.eye(3)[np.abs(line).argmin()], line))
    turn = np.linspace(0, TWO_PI, 181)[:, None]
    around = np.cos(turn) * first + np.sin(turn) * np.cross(line, first)
    return np.cos(radius) * line + np.sin(radius) * around


def _draw_path(axes: Any, sky: SiteSky, t_s: Array, marks: Array, radii: Array) -> None:
    """On the whole dome if the axes are polar, and otherwise close up."""
    view, dome = sky.view(t_s, sky.states(t_s), DARK_RAD), axes.name == "polar"
    first = angles(view.direction[:1], sky.horizon(t_s[:1]))[0]

    def placed(lines: Array, times: Array) -> tuple[Array, Array]:
        azimuth, elevation = angles(lines, sky.horizon(times))
        azimuth = np.unwrap(np.append(first, azimuth))[1:]
        return (
            (azimuth, 90 - np.degrees(elevation))
            if dome
            else tuple(np.degrees([azimuth, elevation]))
        )

    x, y = placed(view.direction, t_s)
    axes.plot(x, y, "--", color="#888888", label="in shadow or daylight")
    lit = np.where(view.seen, y, np.nan)
    axes.plot(x, lit, color=colour(0), linewidth=2.5, label="sunlit under a dark sky")
    for k in np.linspace(0, len(t_s) - 1, CLOCK_MARKS).astype(int).tolist():
        axes.plot(x[k], y[k], "o", color="black", markersize=3.5)
        clock = sky.epoch.iso(t_s[k])[11:19]
        axes.annotate(
            clock, (x[k], y[k]), (5, 5), textcoords="offset points", annotation_clip=False
        )
    lines = sky.view(marks, sky.states(marks)).direction if len(marks) else ()
    for k, (t, line, radius) in enumerate(zip(marks, lines, radii, strict=True)):
        label = None if k else "95 % search region"
        axes.plot(*placed(_circle(line, radius), np.array([t])), color=colour(1), label=label)
    if dome:
        axes.set(theta_zero_location="N", ylim=(0, max(90, y.max())))
        axes.set_thetagrids(np.arange(0, 360, 45), _COMPASS)
        axes.set_rgrids([30, 60], ["60°", "30°"])
    else:
        axes.set(xlabel="azimuth (deg)", ylabel="elevation (deg)")
        axes.set_aspect(1 / max(np.cos(np.radians(y.mean())), 0.05), adjustable="datalim")
        axes.grid()
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.09), ncols=2)


def _needs_the_dome(sky: SiteSky, t_s: Array, radii: Array) -> bool:
    local = dots(sky.horizon(t_s).axes, sky.view(t_s, sky.states(t_s)).direction[:, None])
    return bool(lengths(np.ptp(local, axis=0)) + 2 * radii.max(initial=0.0) > CLOSE_UP_RAD)


def _draw_radius(axes: Any, sky: SiteSky, t_s: Array, arcsec: Array, field: float | None) -> None:
    unit, name = time_unit(np.ptp(t_s))
    axes.plot((t_s - t_s[0]) / unit, arcsec / 60, ".", color=colour(1), label="95 % radius")
    if field:
        axes.axhline(field / 2, color="black", linestyle=":", label="half of the field's width")
    axes.set(
        yscale="log", ylabel="search radius (arcmin)", title="How far off each pointing may be"
    )
    axes.set_xlabel(f"time from {sky.epoch.iso(t_s[0])[:19].replace('T', ' ')} UTC ({name})")
    low, high = axes.get_ylim()
    axes.set_ylim(low / 2, 2 * high)
    log_ticks(axes.yaxis)
    axes.legend()
    axes.grid()


def draw_pass(
    path: str | Path | None,
    title: str,
    sky: SiteSky,
    t_s: Array,
    radius: tuple[Array, Array],
    field_arcmin: float | None,
) -> Figure:
    """``radius`` is the time of every pointing, and its 95 % radius in arcsec."""
    times, arcsec = (x[np.isfinite(radius[1])] for x in radius)
    own = np.flatnonzero((times >= t_s[0]) & (times <= t_s[-1]))
    own = own[:: len(own) // REGIONS + 1]
    with drawing(path, 12 if len(times) else 6.5, 6.5, title) as figure:
        dome = _needs_the_dome(sky, t_s, arcsec[own] * ARCSEC)
        axes = figure.add_subplot(1, 1 + bool(len(times)), 1, projection="polar" if dome else None)
        _draw_path(axes, sky, t_s, times[own], arcsec[own] * ARCSEC)
        day = sky.epoch.iso(t_s[0])[:10]
        axes.set_title(f"The pass of {day} UTC" + ", seen from below" * dome, y=1 + 0.07 * dome)
        if len(times):
            _draw_radius(figure.add_subplot(1, 2, 2), sky, times, arcsec, field_arcmin)
    return figure
