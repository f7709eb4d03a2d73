"""The figure of ``propagate``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from simharness.arrays import POSITION, VELOCITY, Array, lengths
from simharness.astro.constants import MU
from simharness.astro.earth.sites import geodetic_of
from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.twobody.elements import to_elements
from simharness.report.canvas import colour, drawing, wrapped
from simharness.report.orbits.space import SpaceAxes, time_unit

_ANGLES = ("inclination", "node", "argument of periapsis", "true anomaly")


_ENDS = ((0, "o", "start"), (-1, "x", "end"))
#: A ground track that spans more longitude than this is drawn on a map of the whole Earth.
WHOLE_MAP_DEG = 60.0


def _drifts(dynamics: Dynamics, states: Array) -> dict[str, Array]:
    """Of the quantities that two-body or J2 motion keeps, as shares of their sizes."""
    radius, momentum = lengths(states), np.cross(states[:, POSITION], states[:, VELOCITY])
    energy = lengths(states[:, VELOCITY]) ** 2 / 2 - dynamics.mu / radius
    names, kept = ("energy", "angular momentum"), lengths(momentum)
    if dynamics.model == "j2":
        bulge = (
            dynamics.j2
            * (dynamics.radius_km / radius) ** 2
            * (1.5 * (states[:, 2] / radius) ** 2 - 0.5)
        )
        energy, kept = energy + dynamics.mu / radius * bulge, momentum[:, 2]
        names = ("energy, with J2", "polar angular momentum")
    sizes = max(abs(energy[0]), 1e-3 * dynamics.mu / radius[0]), lengths(momentum[0])
    return {
        f"drift in {name} (relative)": (values - values[0]) / size
        for name, values, size in zip(names, (energy, kept), sizes, strict=True)
    }


def _draw_ground_track(axes: Any, epoch: Epoch | None, t_s: Array, states: Array) -> None:
    lat, lon, _ = geodetic_of(epoch, t_s, states[:, POSITION]).T
    wraps = 1 + np.flatnonzero(np.abs(np.diff(lon)) > 180)
    axes.plot(*(np.insert(x, wraps, np.nan) for x in (lon, lat)), color=colour(0), linewidth=0.9)
    for k, marker, _ in _ENDS:
        axes.plot(lon[k], lat[k], marker, color=colour(2 - 3 * k), markersize=8)
    axes.set(xlabel="east longitude (deg)", ylabel="latitude (deg)")
    axes.set_title(
        "Ground track" + ("" if epoch else ", with Greenwich on the x axis at the start")
    )
    if np.ptp(lon) > WHOLE_MAP_DEG:
        axes.set(
            xlim=(-180, 180), ylim=(-90, 90), xticks=range(-180, 181, 60), yticks=range(-90, 91, 30)
        )
    axes.grid()


def draw_flight(
    path: str | Path | None,
    name: str,
    dynamics: Dynamics,
    t_s: Array,
    states: Array,
    pull: Array,
    three_d: bool,
) -> Figure:
    """``pull`` is the size of the acceleration."""
    elements, (unit, unit_name) = to_elements(states, dynamics.mu), time_unit(t_s[-1])
    elements[:, 3:5] = np.unwrap(elements[:, 3:5], axis=0)
    curves = {"radius (km)": lengths(states), "speed (km/s)": lengths(states[:, VELOCITY])}
    curves |= {
        "acceleration (m/s²)": 1000 * pull,
        "semi-major axis (km)": elements[:, 0],
        "eccentricity": elements[:, 1],
    }
    curves |= {f"{angle} (deg)": np.degrees(elements[:, 2 + k]) for k, angle in enumerate(_ANGLES)}
    drifts = _drifts(dynamics, states)
    with drawing(path, 15, 9.5, f"{t_s[-1]:,.10g} s of {name} motion") as figure:
        grid = figure.add_gridspec(4, 4, width_ratios=[1.9, 1, 1, 1])
        earth = abs(dynamics.mu / MU - 1) < 0.01
        scene = SpaceAxes.on(figure, grid[: 3 if earth else 4, 0], states[0], three_d, earth)
        scene.draw_path(states, (0.13, 0.41, 0.77), color=colour(0), linewidth=0.9)
        for k, marker, label in _ENDS:
            at = scene.place(states[k])
            scene.axes.plot(*at, marker, color=colour(2 - 3 * k), label=label, markersize=8)
        scene.axes.legend()
        if earth:
            _draw_ground_track(figure.add_subplot(grid[3, 0]), dynamics.epoch, t_s, states)
        for k, (label, values) in enumerate((curves | drifts).items()):
            axes = figure.add_subplot(grid[k // 3, 1 + k % 3])
            axes.plot(t_s / unit, values, color=colour(0), linewidth=0.9)
            axes.set(ylabel=wrapped(label, 26), xlabel=f"time ({unit_name})")
            axes.grid()
            middle = float(np.nanmean(values))
            if label in drifts:
                axes.yaxis.set_major_formatter("{x:.2g}")
            elif np.nanmax(np.abs(values - middle)) < 1e-7 * max(abs(middle), 1):  # only rounding
                axes.set_ylim(middle + np.array([-1e-3, 1e-3]) * max(abs(middle), 1))
    return figure
