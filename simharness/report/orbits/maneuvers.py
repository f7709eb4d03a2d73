"""The figures of ``reconstruct``. A burn is its time, its size in m/s and its status."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from simharness.arrays import DV, Array, lengths
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.twobody.elements import to_elements
from simharness.astro.twobody.nearest import points_of
from simharness.report.canvas import FAILED, colour, drawing, log_ticks
from simharness.report.orbits.sightings import draw_residuals, time_text
from simharness.report.orbits.space import draw_path, plane_of, set_scene, time_unit
from simharness.report.text import counted, number
from simharness.solvers.arc.bridging import Bridge, Bridger
from simharness.solvers.arc.partition import Partition
from simharness.solvers.maneuver.criteria import curves, normalised_rms
from simharness.solvers.maneuver.joint import TIME

Burns = Sequence[tuple[float, float, str]]
#: The scan figure has a column for each of the first burns, and the legend a line for each orbit.
MOST_SCANS, MOST_NAMED = 6, 12


def _named(k: int, burn: tuple[float, float, str]) -> str:
    return f"burn {k + 1}: {number(burn[1], 5 if burn[1] > 100 else 3)} m/s" + (
        "" if burn[2] == "ok" else f", {burn[2]}"
    )


def draw_orbits(
    path: str | Path, dynamics: Dynamics, orbits: Sequence[tuple[float, Array]], burns: Burns
) -> None:
    """Each orbit is a time and the state then, which is NaN if it has none."""
    solved = [(k, *orbit) for k, orbit in enumerate(orbits) if np.isfinite(orbit[1]).all()]
    plane, farthest = plane_of(solved[0][2]), 10 * max(lengths(state) for *_, state in solved)
    title = f"{counted(len(orbits), 'orbit')} and {counted(len(burns), 'burn')}"
    title += ", projected on the first orbit's plane"
    with drawing(path, 11, 7.5, title) as figure:
        axes: Any = figure.subplots()
        set_scene(axes)
        for k, _, state in solved:
            a, e, i = to_elements(state, dynamics.mu)[:3]
            points = points_of(state, dynamics.mu, np.linspace(-np.pi, np.pi, 721))
            label = f"orbit {k + 1}: a {a:,.1f} km, e {e:.4f}, i {np.degrees(i):.2f}°"
            shares = ((0.1 + 0.04 * k) % 1, (0.68 + 0.04 * k) % 1)
            draw_path(
                axes,
                plane,
                points[lengths(points) < farthest],
                shares,
                color=colour(k),
                linewidth=1.2,
                label=label if k < MOST_NAMED else None,
            )
        marked: list[Array] = []
        for k, burn in ((k, burn) for k, burn in enumerate(burns) if np.isfinite(burn[0])):
            t0, state = orbits[k]
            at = (
                plane
                @ dynamics.states(dynamics.orbits(state[None]), t0, np.array([[burn[0]]]))[0, 0, DV]
            )
            ink = "black" if burn[2] == "ok" else FAILED
            axes.plot(
                *at,
                "*",
                color=ink,
                markersize=12,
                label=_named(k, burn) if k < MOST_NAMED else None,
            )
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
        axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))


def _draw_scan(
    column: Any, bridger: Bridger, bridge: Bridge, burn: tuple[float, float, str]
) -> None:
    linker, choice = bridger.linker, bridger.choice
    local_minima = np.column_stack([bridge.joined.orbits[..., TIME], [burn[0]]])
    curve = curves(bridge.sides, linker.model.dynamics, local_minima, choice.prior)
    early, late = bridge.sides.window[0]
    (unit, name), rms = time_unit(late - early), normalised_rms(bridge.sides, curve)[0]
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
        axes.axvline((burn[0] - early) / unit, color=FAILED, linewidth=0.9, label="chosen time")
        axes.set_ylabel(label)
        axes.grid()
    column[0].axhline(choice.rms_cap, color="black", linestyle=":", linewidth=1, label="RMS cap")
    column[0].set_yscale("log")
    log_ticks(column[0].yaxis)
    # Far from any fit the scan, which is linear, asks for absurd impulses.
    reach = 3 * np.fmax.reduce([burn[1], 1e-6, *series["Δv (m/s)"][under]])
    column[1].set_ylim(0, min(column[1].get_ylim()[1], reach))
    column[2].set_ylim(np.clip(column[2].get_ylim(), -reach, reach))
    column[2].set_xlabel(f"burn time ({name}) from\n{time_text(linker.obs, early)}")


def draw_scans(
    path: str | Path, bridger: Bridger, parts: Partition, states: Array, burns: Burns
) -> None:
    """``states`` are the fitted ones at every sighting."""
    scanned = [(k, found[0]) for k, found in enumerate(parts.bridges) if found]
    shown, obs = scanned[:MOST_SCANS], bridger.linker.obs
    title = (
        "What one impulse at each time of a gap would need, and how well it would fit"
        if shown
        else "No burn was estimated"
    )
    title += (
        f" (the first {MOST_SCANS} of {len(scanned)} gaps)" if len(scanned) > MOST_SCANS else ""
    )
    with drawing(path, max(9, 3.6 * len(shown)), 10 if shown else 4.5, title) as figure:
        lower: Any = figure
        if shown:
            upper, lower = figure.subfigures(2, 1, height_ratios=[2.7, 1], squeeze=False)[:, 0]
            grid = upper.subplots(3, len(shown), sharex="col", squeeze=False)
            for column, (k, bridge) in zip(grid.T, shown, strict=True):
                _draw_scan(column, bridger, bridge, burns[k])
                column[0].set_title(_named(k, burns[k]))
            upper.legend(
                *grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3
            )
        axes = lower.subplots()
        draw_residuals(axes, obs, states)
        for t_s, *_ in burns:
            axes.axvline(
                (t_s - obs.t_s.min()) / time_unit(np.ptp(obs.t_s))[0], color=FAILED, linewidth=0.9
            )
