"""The timeline of ``reconstruct``: what could be seen, when each burn was, and what it changed."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.figure import Figure

from simharness.arrays import POSITION, Array, lengths, rtn_axes
from simharness.astro.constants import DAY, EARTH_RADIUS, GEO_RADIUS_KM
from simharness.astro.earth.frames import frame_axes
from simharness.astro.twobody.elements import to_elements
from simharness.estimator.arc.burn_report import BurnReport
from simharness.estimator.arc.path import INSTANT_S
from simharness.estimator.satellite.result import ArcResult
from simharness.report.canvas import FAILED, colour, drawing, log_ticks, wrapped
from simharness.report.orbits.maneuvers import burn_label
from simharness.report.orbits.residuals import MOST_SITES_NAMED
from simharness.report.orbits.sightings import time_text
from simharness.report.orbits.space import time_unit
from simharness.report.text import counted
from simharness.status import OK

#: A burn's posterior is drawn in this many bins across the whole arc.
BINS = 400
#: An orbit that stays within this share of the geostationary radius is shown by its longitude.
NEAR_GEO = 0.01
#: The legend has room for this many burns.
MOST_LISTED = 8
Clock = Callable[[Any], Any]


def _draw_tracks(axes: Any, result: ArcResult, clock: Clock) -> None:
    obs, gaps = result.obs, result.gaps[np.isfinite(result.gaps).all(axis=1)]
    for k, site in enumerate(np.unique(obs.site_index)):
        own = obs.t_s[0, obs.site_index[0] == site]
        label = (
            f"sightings from {wrapped(obs.site_names[site], 24)}" if k < MOST_SITES_NAMED else None
        )
        axes.vlines(
            clock(own),
            0,
            1,
            transform=axes.get_xaxis_transform(),
            color=colour(k),
            linewidth=0.7,
            alpha=0.5,
            label=label,
        )
    if (foreign := np.isin(obs.track, result.foreign_tracks)).any():
        where = clock(obs.t_s[0, foreign]), np.full(foreign.sum(), 0.93)
        axes.plot(
            *where, "x", color=FAILED, transform=axes.get_xaxis_transform(), label="foreign tracks"
        )
    if len(gaps):
        start, end, dv = gaps.T
        axes.hlines(
            1000 * dv,
            clock(start),
            clock(end),
            color="black",
            linewidth=2,
            label="smallest detectable",
        )
        axes.set_yscale("log")
        log_ticks(axes.yaxis)
    axes.set(
        title="The tracks, and the smallest along-track burn that each gap would show",
        ylabel="Δv (m/s)",
    )


def _draw_posteriors(
    axes: Any, result: ArcResult, burns: Sequence[BurnReport], clock: Clock
) -> None:
    edges = np.linspace(result.obs.t_s.min(), result.obs.t_s.max() + 1e-6, BINS + 1)
    for k, burn in ((k, burn) for k, burn in enumerate(burns) if np.isfinite(burn.t_s)):
        label, ink = burn_label(k, burn) if k < MOST_LISTED else None, colour(k)
        whole = burn.in_rtn
        if burn.posterior and len(burn.posterior.t_s) > 1:
            order = np.argsort(burn.posterior.t_s)
            below = np.interp(
                edges, burn.posterior.t_s[order], np.cumsum(burn.posterior.weight[order]), left=0
            )
            if (mass := np.diff(below)).any():
                axes.stairs(mass / mass.max(), clock(edges), fill=True, color=ink, alpha=0.7)
        for part in whole.burns() if whole.duration_s else ():
            axes.plot(
                clock(np.array([part.start_s, part.end_s])), [1.08] * 2, color=ink, linewidth=3
            )
        axes.plot(clock(burn.t_s), 1.08, "v", color=ink, label=label)
    title = (
        "The posterior of each burn's time. A bar spans its thrust"
        if burns
        else "No burn was found"
    )
    axes.set(title=title, ylabel="relative probability", ylim=(0, 1.18))


def _running_dv(result: ArcResult, burns: Sequence[BurnReport]) -> Array:
    """Rows of a time, and the sum by then of the Δv's size and of its along-track part, in m/s."""
    parts = [part for burn in burns if np.isfinite(burn.t_s) for part in burn.in_rtn.burns()]
    least = {x.t_s: x.size_interval[0] for x in burns if x.size_interval[1] == np.inf}
    edges = [t for x in parts for t in (x.start_s - INSTANT_S, x.end_s)]
    t_s = np.sort([result.obs.t_s.min(), *edges, result.obs.t_s.max()])
    total = np.zeros((len(t_s), 2))
    for part in parts:
        made = np.clip((t_s - part.start_s + INSTANT_S) / (part.duration_s + INSTANT_S), 0, 1)
        total += 1000 * np.outer(
            made, [least.get(part.t_s, lengths(part.dv_km_s)), part.dv_km_s[1]]
        )
    return np.column_stack([t_s, total])


def orbit_series(result: ArcResult) -> dict[str, Array]:
    """At each sighting: the longitude in GEO and otherwise the height, then the other elements."""
    obs, states, mean = result.obs, result.states, result.mean_elements
    a, e, inclination = (
        to_elements(states, result.model.dynamics.mu)[:, :3] if mean is None else mean
    ).T
    kind = "osculating" if mean is None else "mean"
    found = {f"{kind} height (km)": a - EARTH_RADIUS}
    if obs.epoch and abs(np.nanmedian(a) / GEO_RADIUS_KM - 1) + np.nanmedian(e) < NEAR_GEO:
        axes = frame_axes("ITRF", obs.epoch, obs.t_s[0])
        (x, y, _), (_, _, up) = (
            (axes @ vectors[..., None])[..., 0].T
            for vectors in (states[:, POSITION], rtn_axes(states)[:, -1])
        )
        longitude, known = np.degrees(np.arctan2(y, x)), np.isfinite(x)
        longitude[known] = np.unwrap(longitude[known], period=360)
        found = {"east longitude (deg)": longitude}
        inclination = np.arccos(up) if mean is None else inclination
    return found | {"inclination (deg)": np.degrees(inclination), "eccentricity": e}


def _mark_burns(axes: Any, burns: Sequence[BurnReport], clock: Clock) -> None:
    for burn in (burn for burn in burns if np.isfinite(burn.t_s)):
        whole, ink = burn.in_rtn, "black" if burn.status == OK else FAILED
        if whole.count > 1 or not whole.duration_s:
            axes.vlines(
                clock(whole.times_s),
                0,
                1,
                transform=axes.get_xaxis_transform(),
                color=ink,
                linewidth=0.6,
                alpha=0.4,
            )
        else:
            axes.axvspan(
                clock(whole.start_s), clock(whole.end_s), color=ink, alpha=0.15, linewidth=0
            )


def _clock(result: ArcResult) -> tuple[Clock, str | None]:
    """Dates, if the sightings have them. Otherwise a time from the first, with its label."""
    obs, (unit, name) = result.obs, time_unit(np.ptp(result.obs.t_s))
    if obs.epoch:
        zero = dates.date2num(np.datetime64(obs.epoch.iso(0.0)[:19]))
        return lambda t_s: zero + t_s / DAY, None
    first_s = obs.t_s.min()
    return lambda t_s: (t_s - first_s) / unit, f"time from {time_text(obs, first_s)} ({name})"


def draw_timeline(
    path: str | Path | None, result: ArcResult, burns: Sequence[BurnReport]
) -> Figure:
    obs, series, (clock, time_label) = result.obs, orbit_series(result), _clock(result)
    count = len(series) + bool(burns) + (0 if result.is_history else 1 + bool(burns))
    name = obs.satellites[0] if result.is_history and obs.satellites[0] else Path(obs.source).name
    with drawing(path, 11, 1 + 1.7 * count, f"{name}: {counted(len(burns), 'burn')}") as figure:
        panels: Any = figure.subplots(count, 1, sharex=True)
        free = iter(panels)
        if not result.is_history:
            _draw_tracks(next(free), result, clock)
            if burns:
                _draw_posteriors(next(free), result, burns, clock)
        own = (
            result.residuals.used
            if result.is_history
            else ~np.isin(obs.track, result.foreign_tracks)
        )
        for k, ((label, values), axes) in enumerate(zip(series.items(), free, strict=False)):
            axes.plot(clock(obs.t_s[0, own]), values[own], ".", color=colour(0), markersize=3)
            _mark_burns(axes, burns, clock)
            axes.set_ylabel(wrapped(label, 22))
            axes.ticklabel_format(axis="y", useOffset=False)
            if k == 0 and burns:
                axes.set_title("The orbit. A line or a band is a burn, and red if it is not ok")
        if burns:
            t_s, size, along_track = _running_dv(result, burns).T
            panels[-1].plot(clock(t_s), size, color="black", label="size")
            panels[-1].plot(clock(t_s), along_track, "--", color=colour(0), label="along track")
            panels[-1].set(title="The running Δv", ylabel="Δv (m/s)")
        for axes in panels:
            axes.grid(axis="y")
            if axes.get_legend_handles_labels()[0]:
                axes.legend(loc="upper left", bbox_to_anchor=(1.005, 1))
        if not time_label:
            panels[-1].xaxis.set_major_locator(ticks := dates.AutoDateLocator())
            panels[-1].xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks))
        panels[-1].set_xlabel(time_label or "UTC")
    return figure
