"""The orbits that ``reconstruct`` found, and the scan of each gap that holds a burn."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from simharness.arrays import Array, lengths
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.twobody.elements import to_elements
from simharness.astro.twobody.nearest import points_of
from simharness.estimator.arc.burn_report import BurnReport
from simharness.estimator.satellite.result import ArcResult
from simharness.estimator.satellite.two_sided import two_sides
from simharness.report.canvas import FAILED, colour, drawing, log_ticks
from simharness.report.orbits.residuals import draw_arc_residuals, residual_series
from simharness.report.orbits.sightings import time_text
from simharness.report.orbits.space import SpaceAxes, time_unit
from simharness.report.text import counted, number
from simharness.solvers.maneuver.criteria import BurnCriteria, curves, normalised_rms
from simharness.solvers.maneuver.gap import Sides
from simharness.status import OK, Status

#: The scan figure has a column for each of the first burns, and the legend a line for each orbit.
MOST_SCANS, MOST_NAMED = 6, 12


def burn_label(k: int, burn: BurnReport) -> str:
    size = 1000 * float(lengths(burn.dv_rtn))
    status = "" if burn.status == OK else f", {Status(burn.status)}"
    each = f"{count} of " if (count := burn.in_rtn.count) > 1 else ""
    return f"burn {k + 1}: {each}{number(size, 5 if size > 100 else 3)} m/s{status}"


def draw_orbits(
    path: str | Path | None,
    dynamics: Dynamics,
    orbits: Sequence[tuple[float, Array]],
    burns: Sequence[BurnReport],
    three_d: bool = False,
) -> Figure:
    """Each orbit is a time and the state then."""
    solved = [(k, *orbit) for k, orbit in enumerate(orbits) if np.isfinite(orbit[1]).all()]
    farthest = 10 * max(lengths(state) for *_, state in solved)
    title = counted(len(orbits), "orbit") + (f" and {counted(len(burns), 'burn')}" if burns else "")
    title += "" if three_d else ", projected on the first orbit's plane"
    with drawing(path, 11, 7.5, title) as figure:
        scene = SpaceAxes.on(figure, 111, solved[0][2], three_d)
        axes = scene.axes
        for k, _, state in solved:
            a, e, i = to_elements(state, dynamics.mu)[:3]
            points = points_of(state, dynamics.mu, np.linspace(-np.pi, np.pi, 721))
            label = f"orbit {k + 1}: a {a:,.1f} km, e {e:.4f}, i {np.degrees(i):.2f}°"
            shares = ((0.1 + 0.04 * k) % 1, (0.68 + 0.04 * k) % 1)
            scene.draw_path(
                points[lengths(points) < farthest],
                shares,
                color=colour(k),
                linewidth=1.2,
                label=label if k < MOST_NAMED else None,
            )
        marked: list[Array] = []
        for k, burn in ((k, burn) for k, burn in enumerate(burns) if np.isfinite(burn.t_s)):
            t0, state = orbits[k]
            orbit = dynamics.orbits(state[None])
            at = scene.place(dynamics.states(orbit, t0, np.array([[burn.t_s]]))[0, 0])
            ink = "black" if burn.status == OK else FAILED
            axes.plot(
                *at,
                "*",
                color=ink,
                markersize=12,
                label=burn_label(k, burn) if k < MOST_NAMED else None,
            )
            if three_d:
                axes.text(*at, f"  {k + 1}", color=ink, weight="bold")
                continue
            crowd = sum(np.hypot(*(at - other)) < 0.005 * farthest for other in marked)
            axes.annotate(
                f"{k + 1}",
                at,
                (-4 + 11 * crowd, -18),
                textcoords="offset points",
                color=ink,
                weight="bold",
            )
            marked.append(at)
        figure.legend(loc="outside right center")
    return figure


def _draw_scan(
    column: Any, result: ArcResult, sides: Sides, burn: BurnReport, choice: BurnCriteria
) -> None:
    times = np.array([[x.t_s for x in (burn, *burn.alternatives)]])
    curve, (early, late) = (
        curves(sides, result.model.dynamics, times, choice.prior),
        sides.window[0],
    )
    (unit, name), rms = time_unit(late - early), normalised_rms(sides, curve)[0]
    t, under = (curve.t_s[0] - early) / unit, rms <= choice.rms_cap
    series = {
        "normalised RMS": rms,
        "Δv (m/s)": 1000 * lengths(curve.dv[0]),
        "radial Δv (m/s)": 1000 * curve.dv[0, :, 0],
    }
    for axes, (label, values) in zip(column, series.items(), strict=True):
        axes.plot(t, values, color="#999999", linewidth=1)
        axes.plot(
            t[under], values[under], ".", color=colour(0), markersize=3, label="under the RMS cap"
        )
        axes.axvline((burn.t_s - early) / unit, color=FAILED, linewidth=0.9, label="chosen time")
        axes.set_ylabel(label)
        axes.grid()
    column[0].axhline(choice.rms_cap, color="black", linestyle=":", linewidth=1, label="RMS cap")
    column[0].set_yscale("log")
    log_ticks(column[0].yaxis)
    # Far from any fit the scan, which is linear, asks for absurd impulses.
    reach = 3 * np.fmax.reduce(
        [1000 * float(lengths(burn.dv_rtn)), 1e-6, *series["Δv (m/s)"][under]]
    )
    column[1].set_ylim(0, min(column[1].get_ylim()[1], reach))
    column[2].set_ylim(np.clip(column[2].get_ylim(), -reach, reach))
    column[2].set_xlabel(f"burn time ({name}) from\n{time_text(result.obs, early)}")


def draw_scans(
    path: str | Path | None, result: ArcResult, burns: Sequence[BurnReport], choice: BurnCriteria
) -> Figure:
    timed = [k for k, burn in enumerate(burns) if np.isfinite(burn.t_s + burn.miss_km)]
    shown = [(k, sides) for k in timed[:MOST_SCANS] if (sides := two_sides(result, k))]
    rows = len(residual_series(result))
    title = (
        "What one impulse at each time of a gap would need, and how well it would fit"
        if shown
        else "No gap has a burn with an orbit on each side to scan"
    )
    title += f" (the first {MOST_SCANS} of {len(timed)} burns)" if len(timed) > MOST_SCANS else ""
    with drawing(
        path, max(10, 3.6 * len(shown)), 7 * bool(shown) + 1 + 1.6 * rows, title
    ) as figure:
        lower: Any = figure
        if shown:
            upper, lower = figure.subfigures(
                2, 1, height_ratios=[7, 1 + 1.6 * rows], squeeze=False
            )[:, 0]
            grid = upper.subplots(3, len(shown), sharex="col", squeeze=False)
            for column, (k, sides) in zip(grid.T, shown, strict=True):
                _draw_scan(column, result, sides, burns[k], choice)
                column[0].set_title(burn_label(k, burns[k]))
            upper.legend(
                *grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3
            )
        panels = lower.subplots(rows, 1, sharex=True, squeeze=False)[:, 0]
        draw_arc_residuals(panels, result, [burns[k].t_s for k in timed])
    return figure
