"""Orbits seen from above their plane."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.patches import Circle

from simharness.arrays import POSITION, VELOCITY, Array, lengths, rtn_axes, units
from simharness.astro.constants import EARTH_RADIUS


def plane_of(state: Array) -> Array:
    """(2, 3): axes in an orbit's plane, the first toward its ascending node."""
    normal = rtn_axes(state)[2]
    node = np.cross([0.0, 0.0, 1.0], normal)
    node = (
        units(node) if lengths(node) > 1e-3 else units(np.array([1.0, 0, 0]) - normal[0] * normal)
    )
    return np.array([node, np.cross(normal, node)])


def set_scene(axes: Any, earth: bool = True) -> None:
    if earth:
        axes.add_patch(Circle((0, 0), EARTH_RADIUS, color="#cfe3f3", zorder=0))
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="toward the ascending node (km)", ylabel="90 deg on, in the orbit's plane (km)")
    axes.locator_params(nbins=6)
    axes.grid()


def draw_path(
    axes: Any, plane: Array, states: Array, arrows: tuple[float, ...], **style: Any
) -> None:
    """A path, with arrows for the direction of motion at those shares of its points."""
    (line,) = axes.plot(*(states[:, POSITION] @ plane.T).T, **style)
    arrow = {
        "arrowstyle": "-|>",
        "color": line.get_color(),
        "mutation_scale": 16,
        "shrinkA": 0,
        "shrinkB": 0,
    }
    for state in states[(np.array(arrows) * (len(states) - 1)).astype(int)]:
        at, step = plane @ state[POSITION], plane @ units(state[VELOCITY]) * 1e-3 * lengths(state)
        axes.annotate("", at + step, at, arrowprops=arrow)


def time_unit(span_s: float) -> tuple[float, str]:
    """Seconds in the unit that suits a span, and its name."""
    for seconds, name in ((86400.0, "days"), (3600.0, "h"), (60.0, "min")):
        if abs(span_s) >= 3 * seconds:
            return seconds, name
    return 1.0, "s"
