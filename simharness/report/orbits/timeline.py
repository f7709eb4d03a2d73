"""The timeline of ``reconstruct``: what could be seen, when each burn was, and what it changed."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from simharness.arrays import POSITION, Array, lengths, rtn_axes
from simharness.astro.constants import GEO_RADIUS_KM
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
#: An orbit within this share of the geostationary radius is shown by its longitude.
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
    edges = [t for x in parts for t in (x.start_s - INSTANT_S, x.end_s)]
    t_s = np.sort([result.obs.t_s.min(), *edges, result.obs.t_s.max()])
    total = np.zeros((len(t_s), 2))
    for part in parts:
        made = np.clip((t_s - part.start_s + INSTANT_S) / (part.duration_s + INSTANT_S), 0, 1)
        total += 1000 * np.outer(made, [lengths(part.dv_km_s), part.dv_km_s[1]])
    return np.column_stack([t_s, total])


def orbit_series(result: ArcResult) -> dict[str, Array]:
    """At each sighting: longitude and inclination in GEO, and otherwise size and inclination."""
    obs, states = result.obs, result.states
    a, _, inclination = to_elements(states, result.model.dynamics.mu)[:, :3].T
    a = a if result.mean_a_km is None else result.mean_a_km
    if not obs.epoch or not abs(np.nanmedian(a) / GEO_RADIUS_KM - 1) < NEAR_GEO:
        kind = "osculating" if result.mean_a_km is None else "mean"
        return {f"{kind} semi-major axis (km)": a, "inclination (deg)": np.degrees(inclination)}
    axes = frame_axes("ITRF", obs.epoch, obs.t_s[0])
    (x, y, _), (_, _, up) = (
        (axes @ vectors[..., None])[..., 0].T
        for vectors in (states[:, POSITION], rtn_axes(states)[:, -1])
    )
    longitude, known = np.degrees(np.arctan2(y, x)), np.isfinite(x)
    longitude[known] = np.unwrap(longitude[known], period=360)
    return {"east longitude (deg)": longitude, "inclination (deg)": np.degrees(np.arccos(up))}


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


def draw_timeline(
    path: str | Path | None, result: ArcResult, burns: Sequence[BurnReport]
) -> Figure:
    obs, (unit, name) = result.obs, time_unit(np.ptp(result.obs.t_s))

    def clock(t_s: Any) -> Any:
        return (t_s - obs.t_s.min()) / unit

    series, count = orbit_series(result), 5 if burns else 3
    title = f"{Path(obs.source).name}: {counted(len(burns), 'burn')}"
    with drawing(path, 11, 1 + 1.8 * count, title) as figure:
        panels: Any = figure.subplots(count, 1, sharex=True)
        _draw_tracks(panels[0], result, clock)
        if burns:
            _draw_posteriors(panels[1], result, burns, clock)
            t_s, size, along_track = _running_dv(result, burns).T
            panels[2].plot(clock(t_s), size, color="black", label="size")
            panels[2].plot(clock(t_s), along_track, "--", color=colour(0), label="along track")
            panels[2].set(title="The running Δv", ylabel="Δv (m/s)")
        own = ~np.isin(obs.track, result.foreign_tracks)
        for axes, (label, values) in zip(panels[-2:], series.items(), strict=True):
            axes.plot(clock(obs.t_s[0, own]), values[own], ".", color=colour(0), markersize=3)
            _mark_burns(axes, burns, clock)
            axes.set_ylabel(wrapped(label, 22))
        panels[-2].set_title(
            "The fitted orbit. A line or a band is a burn, and red if it is not ok"
        )
        for axes in panels:
            axes.grid(axis="y")
            if axes.get_legend_handles_labels()[0]:
                axes.legend(loc="upper left", bbox_to_anchor=(1.005, 1))
        panels[-1].set_xlabel(f"time from {time_text(obs, obs.t_s.min())} ({name})")
    return figure
