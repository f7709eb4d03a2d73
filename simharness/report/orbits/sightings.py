"""Sightings on the sky, and what a fit leaves of them."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from simharness.arrays import POSITION, VELOCITY, Array, dots, lengths, units
from simharness.astro.constants import ARCSEC
from simharness.astro.earth.sites import angles, direction_rates
from simharness.astro.earth.time import stamp
from simharness.astro.twobody.elements import to_elements
from simharness.measurements.observations import Observations
from simharness.measurements.sightline import slowness
from simharness.report.canvas import FAILED, colour, drawing, log_ticks, wrapped
from simharness.report.orbits.space import time_unit

MOST_NAMED = 10


def _sight_lines(obs: Observations, states: Array) -> Array:
    """From the site to the fitted satellite, where it was when its light left."""
    lines = states[:, POSITION] - obs.site_km
    return lines - (slowness(obs.light_time) * lengths(lines))[:, None] * states[:, VELOCITY]


def draw_residuals(
    axes: Any, obs: Observations, states: Array, rejected: Array | None = None
) -> None:
    """Observed less fitted, for one trial's ``obs`` and the fitted state at each sighting."""
    one, (unit, name) = obs.select(0), time_unit(np.ptp(obs.t_s))
    lines, t = _sight_lines(one, states), (one.t_s - one.t_s.min()) / unit
    if one.has("angles").any() or one.range_km is None:
        (ra, dec), off = angles(lines), one.direction - units(lines)
        east = units(direction_rates(ra, dec, 1 + 0 * ra, 0 * ra, None))
        series = {
            "RA × cos Dec": dots(off, east) / ARCSEC,
            "Dec": dots(off, np.cross(units(lines), east)) / ARCSEC,
        }
        axes.set_ylabel("observed − fitted (arcsec)")
    else:
        series = {"range": one.range_km - lengths(lines)}
        axes.set_ylabel("observed − fitted (km)")
    for k, (label, values) in enumerate(series.items()):
        axes.plot(t, values, "os"[k], color=colour(k), markersize=3.5, alpha=0.8, label=label)
        if rejected is not None and rejected.any():
            axes.plot(
                t[rejected],
                values[rejected],
                "x",
                color=FAILED,
                markersize=9,
                label=None if k else "left out",
            )
    axes.axhline(0, color="black", linewidth=0.6)
    axes.set(title="Residuals", xlabel=f"time from {time_text(obs, one.t_s.min())} ({name})")
    axes.legend(loc="upper right", bbox_to_anchor=(1, 1.02), ncols=3)
    axes.margins(y=0.15)
    axes.grid()


def time_text(obs: Observations, t_s: float) -> str:
    when = stamp(obs.epoch, t_s)
    return when[:19].replace("T", " ") + " UTC" if isinstance(when, str) else f"t = {when:.0f} s"


def _on_sky(lines: Array, centre: float) -> tuple[Array, Array]:
    ra, dec = np.degrees(angles(lines))
    return (ra - centre + 180) % 360 + centre - 180, dec


def _draw_region(axes: Any, obs: Observations, samples: Mapping[int, Array]) -> None:
    """The orbits that fit each short track: by range and its rate, and by a and e."""
    by_range, by_shape = axes
    for k, states in itertools.islice(samples.items(), MOST_NAMED):
        track = obs.tracks(k).select(0)
        line = states[:, POSITION] - track.site_km[track.count // 2]
        rate = dots(units(line), states[:, VELOCITY] - track.site_km_s[track.count // 2])
        a, e, *_ = to_elements(states).T
        style = {"color": colour(k), "markersize": 4, "alpha": 0.5}
        by_range.plot(lengths(line), rate, ".", **style)
        by_shape.plot(a, e, ".", **style)
    by_range.set(xlabel="range (km)", ylabel="range rate (km/s)")
    by_range.set_title("Orbits that fit, each as likely as the others")
    by_shape.set(xlabel="semi-major axis (km)", ylabel="eccentricity", xscale="log")
    by_shape.set_title("Their sizes and shapes")
    log_ticks(by_shape.xaxis)
    for panel in axes:
        panel.grid()


def draw_solution(
    path: str | Path | None,
    obs: Observations,
    states: Array,
    rejected: Array,
    solver: str,
    samples: Mapping[int, Array],
) -> Figure:
    one = obs.select(0)
    fitted = _sight_lines(one, states)
    centre = float(np.degrees(angles(np.nansum(units(fitted), axis=0))[0]))
    rows, title = 1 + bool(samples), f"{Path(obs.source).name}, solved by {solver}"
    with drawing(path, 11.5, 0.6 + 4.2 * rows, title) as figure:
        (sky, residuals), *region = figure.subplots(rows, 2, squeeze=False)
        if region:
            _draw_region(region[0], obs, samples)
        for k, name in enumerate(obs.track_names):
            own = obs.track == k
            label = f"track {wrapped(name, 20)}" if k < MOST_NAMED else None
            sky.plot(
                *_on_sky(one.direction[own], centre),
                "o",
                color=colour(k),
                markersize=4,
                fillstyle="none",
            )
            ra, dec = _on_sky(fitted[own], centre)
            ra[1:][np.abs(np.diff(ra)) > 180] = np.nan
            # Sites turn at under 0.5 km/s, so a faster jump is to another site, with its own sky.
            hops = lengths(np.diff(one.site_km[own], axis=0)) > 0.5 * np.diff(one.t_s[own])
            style = "." if hops.any() else "-"
            sky.plot(ra, dec, style, color=colour(k), linewidth=1, markersize=3, label=label)
        sky.set(
            title="Sightings (circles) and the fitted track",
            xlabel="right ascension (deg)",
            ylabel="declination (deg)",
        )
        sky.xaxis.set_major_formatter(lambda value, _: f"{value % 360:g}")
        sky.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8)
        sky.grid()
        draw_residuals(residuals, obs, states, rejected)
    return figure
