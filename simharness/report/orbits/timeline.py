"""The timeline of ``reconstruct``: what could be seen, when each burn was, and what it changed."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from simharness.arrays import VELOCITY, Array, lengths, rtn_axes
from simharness.astro.twobody.elements import to_elements
from simharness.estimation.arc.burn_report import BurnReport
from simharness.report.canvas import colour, drawing, log_ticks, wrapped
from simharness.report.orbits.maneuvers import MOST_NAMED, burn_label
from simharness.report.orbits.residuals import MOST_SITES_NAMED
from simharness.report.orbits.sightings import time_text
from simharness.report.orbits.space import time_unit
from simharness.report.text import counted
from simharness.solvers.arc.result import ArcResult

#: A burn's posterior is drawn in this many bins across the whole arc.
BINS = 400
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
        label, ink = burn_label(k, burn) if k < MOST_NAMED else None, colour(k)
        if burn.posterior:
            order = np.argsort(burn.posterior.t_s)
            below = np.interp(
                edges, burn.posterior.t_s[order], np.cumsum(burn.posterior.weight[order]), left=0
            )
            axes.stairs(
                np.diff(below) / np.diff(below).max(), clock(edges), fill=True, color=ink, alpha=0.7
            )
        if burn.duration_s:
            axes.plot(
                clock(burn.t_s + np.array([-0.5, 0.5]) * burn.duration_s),
                [1.08] * 2,
                color=ink,
                linewidth=3,
            )
        axes.plot(clock(burn.t_s), 1.08, "v", color=ink, label=label)
    title = "The posterior of each burn's time" if burns else "No burn was found"
    axes.set(title=title, ylabel="relative probability", ylim=(0, 1.18))


def _changes(result: ArcResult, burns: Sequence[BurnReport]) -> Array:
    """Rows of a time and the changes by then of the semi-major axis (km) and plane (deg)."""
    dynamics, rows = result.model.dynamics, [[result.obs.t_s.min(), 0.0, 0.0]]
    for burn, coast in zip(burns, result.coasts, strict=False):
        if np.isfinite(coast.state[0]) and np.isfinite(burn.t_s):
            before = dynamics.states(
                dynamics.orbits(coast.state[None]), coast.t_s, np.array([[burn.t_s]])
            )[0, 0]
            states = np.array([before, before])
            states[1, VELOCITY] += burn.dv_rtn @ rtn_axes(before)
            sizes, (first, second) = to_elements(states, dynamics.mu)[:, 0], rtn_axes(states)[:, -1]
            turn = np.degrees(np.arctan2(lengths(np.cross(first, second)), first @ second))
            _, size, plane = rows[-1]
            rows.append([burn.t_s - burn.duration_s / 2, size, plane])
            rows.append([burn.t_s + burn.duration_s / 2, size + sizes[1] - sizes[0], plane + turn])
    return np.array([*rows, [result.obs.t_s.max(), *rows[-1][1:]]])


def draw_timeline(
    path: str | Path | None, result: ArcResult, burns: Sequence[BurnReport]
) -> Figure:
    obs, (unit, name) = result.obs, time_unit(np.ptp(result.obs.t_s))

    def clock(t_s: Any) -> Any:
        return (t_s - obs.t_s.min()) / unit

    with drawing(
        path, 11, 8.5 if burns else 3.8, f"{Path(obs.source).name}: {counted(len(burns), 'burn')}"
    ) as figure:
        panels: Any = figure.subplots(4 if burns else 1, 1, sharex=True, squeeze=False)[:, 0]
        _draw_tracks(panels[0], result, clock)
        if burns:
            _draw_posteriors(panels[1], result, burns, clock)
            t_s, *changes = _changes(result, burns).T
            for axes, values, label in zip(
                panels[2:], changes, ("semi-major axis (km)", "plane (deg)"), strict=True
            ):
                axes.plot(clock(t_s), values, color="black")
                axes.set_ylabel(label)
            # So that noise does not look like a turn, the scale is what all the Δv could have made.
            speed = np.fmax.reduce([lengths(coast.state[VELOCITY]) for coast in result.coasts])
            could = np.degrees(np.nansum([lengths(burn.dv_rtn) for burn in burns]) / speed)
            panels[3].set_ylim(np.array([-0.05, 1.05]) * max(could, changes[1].max(), 1e-9))
            panels[2].set_title("What the burns have changed, added up")
        for axes in panels:
            axes.grid(axis="y")
            if axes.get_legend_handles_labels()[0]:
                axes.legend(loc="upper left", bbox_to_anchor=(1.005, 1))
        panels[-1].set_xlabel(f"time from {time_text(obs, obs.t_s.min())} ({name})")
    return figure
