"""One orbit on one site's sky: where it is at given times, and its passes."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass
from typing import NamedTuple

import numpy as np

from simharness.arrays import Array, nans, pick
from simharness.astro.earth.sites import Horizon, Site, angles, horizons
from simharness.astro.earth.time import Epoch
from simharness.sim.visibility import SiteView, look

#: The search steps by this share of the period, and by this many seconds at most.
STEP_PERIODS, LONGEST_STEP_S = 1 / 100, 300.0
#: A bracket is cut into so many parts, so many times. That takes a step down to milliseconds.
PARTS, ROUNDS = 16, 5
#: A pass is tested for visibility in this many steps, or in more that are at most so long.
VISIBILITY_STEPS, VISIBILITY_STEP_S = 100, 60.0
#: The sky is dark when the Sun is under this elevation: civil twilight has ended.
DARK_RAD = math.radians(-6.0)
_ANY = math.pi / 2


class PassTimes(NamedTuple):
    """Seconds. ``rise`` or ``set`` is NaN if the satellite is up at that end of the search."""

    rise: float
    culmination: float
    set: float
    max_elevation: float
    visible: Array  # (windows, 2): each span in which it is sunlit under a dark sky


def _spans(t_s: Array, holds: Callable[[Array], Array]) -> tuple[Array, Array]:
    """(spans, 2): when a test begins and ceases to hold, and the next indices into the times.

    An end that lies beyond the times is NaN.
    """
    edges = np.flatnonzero(np.diff(holds(t_s), prepend=False, append=False))
    times, inner = nans(len(edges)), (edges > 0) & (edges < len(t_s))
    early, late = t_s[edges[inner] - 1], t_s[edges[inner]]
    for _ in range(ROUNDS if inner.any() else 0):
        parts = np.linspace(early, late, PARTS + 1, axis=1)
        held = holds(parts)
        after = np.maximum((held != held[:, :1]).argmax(axis=1), 1)
        early, late = pick(parts, after - 1), pick(parts, after)
    times[inner] = (early + late) / 2
    return times.reshape(-1, 2), edges.reshape(-1, 2)


@dataclass(frozen=True)
class SiteSky:
    states: Callable[[Array], Array]
    epoch: Epoch
    site: Site
    delay: float

    def horizon(self, t_s: Array) -> Horizon:
        found = horizons(self.epoch, t_s[None], np.array(astuple(self.site), dtype=float))
        return Horizon(*(part[0] for part in found))

    def view(self, t_s: Array, states: Array, brightest: float = _ANY) -> SiteView:
        """``seen`` marks where it is sunlit, with the Sun under the elevation ``brightest``."""
        horizon = Horizon(*(part[None, None] for part in self.horizon(t_s)))
        limits = np.array([[[-_ANY, brightest]]])
        found = look(self.epoch, t_s[None, None], states[None, None], horizon, limits, self.delay)
        return SiteView(*(part[0, 0] for part in found))

    def elevation(self, t_s: Array) -> Array:
        flat = t_s.ravel()
        direction = self.view(flat, self.states(flat), math.nan).direction
        return angles(direction, self.horizon(flat))[1].reshape(t_s.shape)

    def _peaks(self, early: Array, late: Array) -> Array:
        for _ in range(ROUNDS):
            t_s = np.linspace(early, late, PARTS + 1, axis=1)
            best = self.elevation(t_s).argmax(axis=1)
            early, late = (pick(t_s, np.clip(best + x, 0, PARTS)) for x in (-1, 1))
        return (early + late) / 2

    def _is_visible(self, t_s: Array) -> Array:
        flat = t_s.ravel()
        return self.view(flat, self.states(flat), DARK_RAD).seen.reshape(t_s.shape)

    def _visible(self, start: float, end: float) -> Array:
        steps = max(VISIBILITY_STEPS, math.ceil((end - start) / VISIBILITY_STEP_S))
        t_s = np.linspace(start, end, steps + 1)
        spans = _spans(t_s, self._is_visible)[0]
        return np.where(np.isnan(spans), [start, end], spans)

    def passes(self, first: float, last: float, lowest: float, period: float) -> list[PassTimes]:
        """Every peak of elevation is refined first, so that a grazing pass is not stepped over."""
        step = min(STEP_PERIODS * period, LONGEST_STEP_S)
        grid = np.linspace(first, last, math.ceil((last - first) / step) + 1)
        around = np.pad(self.elevation(grid), 1, constant_values=-np.inf)
        top = np.flatnonzero((around[1:-1] >= around[:-2]) & (around[1:-1] >= around[2:]))
        peaks = self._peaks(*(grid[np.clip(top + x, 0, len(grid) - 1)] for x in (-1, 1)))
        t_s = np.union1d(grid, peaks)
        height = self.elevation(t_s)
        times, edges = _spans(t_s, lambda t: self.elevation(t) >= lowest)
        within = np.where(np.isnan(times), [first, last], times)
        best = [start + height[start:end].argmax() for start, end in edges]
        return [
            PassTimes(rise, t_s[k], sets, height[k], self._visible(*span))
            for (rise, sets), k, span in zip(times, best, within, strict=True)
        ]
