"""The figure of ``propagate``."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from simharness.arrays import POSITION, VELOCITY, Array, lengths
from simharness.astro.constants import MU
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.twobody.elements import to_elements
from simharness.report.canvas import colour, drawing
from simharness.report.orbits.space import draw_path, plane_of, set_scene, time_unit

_ANGLES = ("inclination", "node", "argument of periapsis", "true anomaly")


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


def draw_flight(
    path: str | Path, name: str, dynamics: Dynamics, t_s: Array, states: Array, pull: Array
) -> None:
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
    with drawing(path, 14, 8.5, f"{t_s[-1]:,.10g} s of {name} motion") as figure:
        grid = figure.add_gridspec(4, 4, width_ratios=[1.9, 1, 1, 1])
        axes, plane = figure.add_subplot(grid[:, 0]), plane_of(states[0])
        set_scene(axes, earth=abs(dynamics.mu / MU - 1) < 0.01)
        draw_path(axes, plane, states, (0.13, 0.41, 0.77), color=colour(0), linewidth=0.9)
        for k, marker, label in ((0, "o", "start"), (-1, "x", "end")):
            axes.plot(
                *(plane @ states[k, POSITION]),
                marker,
                color=colour(2 - 3 * k),
                label=label,
                markersize=8,
            )
        axes.legend()
        for k, (label, values) in enumerate((curves | drifts).items()):
            axes = figure.add_subplot(grid[k // 3, 1 + k % 3])
            axes.plot(t_s / unit, values, color=colour(0), linewidth=0.9)
            axes.set(title=label, xlabel=f"time ({unit_name})")
            axes.grid()
            middle = float(np.nanmean(values))
            if label in drifts:
                axes.yaxis.set_major_formatter("{x:.2g}")
            elif np.nanmax(np.abs(values - middle)) < 1e-7 * max(abs(middle), 1):  # only rounding
                axes.set_ylim(middle + np.array([-1e-3, 1e-3]) * max(abs(middle), 1))
