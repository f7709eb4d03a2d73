"""Orbits drawn in space."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from simharness.arrays import POSITION, VELOCITY, Array, lengths, rtn_axes, units
from simharness.astro.constants import EARTH_RADIUS, TWO_PI
from simharness.astro.earth.sites import directions


def plane_of(state: Array) -> Array:
    """(2, 3): axes in an orbit's plane, the first toward its ascending node."""
    normal = rtn_axes(state)[2]
    node = np.cross([0.0, 0.0, 1.0], normal)
    node = (
        units(node) if lengths(node) > 1e-3 else units(np.array([1.0, 0, 0]) - normal[0] * normal)
    )
    return np.array([node, np.cross(normal, node)])


@dataclass(frozen=True)
class SpaceAxes:
    """Axes that show orbits: on one orbit's plane, or in three dimensions."""

    axes: Any
    basis: Array  # (2 or 3, 3)

    @classmethod
    def on(
        cls, figure: Figure, place: Any, state: Array, three_d: bool, earth: bool = True
    ) -> SpaceAxes:
        axes: Any = figure.add_subplot(place, projection="3d" if three_d else None)
        if three_d:
            lon, lat = np.meshgrid(
                np.linspace(0, TWO_PI, 25), np.linspace(-np.pi / 2, np.pi / 2, 13)
            )
            if earth:
                globe = np.moveaxis(EARTH_RADIUS * directions(lon, lat), -1, 0)
                axes.plot_wireframe(*globe, color="#9cc3e0", linewidth=0.5)
            axes.set(**{f"{x}label": f"GCRF {x} (km)" for x in "xyz"})
            axes.tick_params(labelsize=7)
        else:
            if earth:
                axes.add_patch(Circle((0, 0), EARTH_RADIUS, color="#cfe3f3", zorder=0))
            axes.set(xlabel="in-plane x, to the ascending node (km)", ylabel="in-plane y (km)")
        axes.locator_params(nbins=4 if three_d else 6)
        axes.grid(True)
        return cls(axes, np.eye(3) if three_d else plane_of(state))

    def place(self, states: Array) -> Array:
        """The coordinates, on the first axis."""
        return self.basis @ states[..., POSITION].T

    def draw_path(self, states: Array, arrows: tuple[float, ...], **style: Any) -> None:
        """On a plane, it has arrows for the direction of motion at those shares of its points."""
        (line,) = self.axes.plot(*self.place(states), **style)
        if len(self.basis) == 3:
            drawn = [np.abs(x.get_data_3d()).max() for x in self.axes.lines]
            reach = max(EARTH_RADIUS * len(self.axes.collections), *drawn)
            self.axes.set_box_aspect((1, 1, 1), zoom=0.9)
            return self.axes.set(**{f"{x}lim": (-reach, reach) for x in "xyz"})
        self.axes.set_aspect("equal", adjustable="datalim")
        arrow = {"arrowstyle": "-|>", "color": line.get_color(), "mutation_scale": 16}
        for state in states[(np.array(arrows) * (len(states) - 1)).astype(int)]:
            at, step = self.place(state), self.place(units(state[VELOCITY])) * 1e-3 * lengths(state)
            self.axes.annotate("", at + step, at, arrowprops=arrow | {"shrinkA": 0, "shrinkB": 0})


def time_unit(span_s: float) -> tuple[float, str]:
    """Seconds in the unit that suits a span, and its name."""
    for seconds, name in ((86400.0, "days"), (3600.0, "h"), (60.0, "min")):
        if abs(span_s) >= 3 * seconds:
            return seconds, name
    return 1.0, "s"
