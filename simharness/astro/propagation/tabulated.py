"""An orbit that is given as a table of states or positions, as an OEM or an SP3 file holds it.

States are interpolated by Hermite's polynomial, and positions alone by Lagrange's. Both are
evaluated in Newton's form, which also gives the velocity. No polynomial spans two segments.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simharness.arrays import POSITION, STATE_SIZE, VELOCITY, Array, dots, lengths, nans
from simharness.astro.earth.time import Epoch

#: The nodes of one polynomial, with velocities and without them. In low orbit these hold a
#: millimetre at a step of one minute, and a few centimetres at four.
HERMITE_NODES, LAGRANGE_NODES = 4, 10
#: A step that is this many times those beside it is a hole, and is not interpolated.
HOLE_STEPS = 3.5
#: A step holds a burn if the polynomials of both its sides miss the far end by this many times
#: more than at the steps near it, and by over this.
BURN_FACTOR, LEAST_BURN_KM = 30.0, 1e-3
#: Times in files are rounded to this.
TIME_ROUNDING_S = 1e-6
#: Times are interpolated this many at once, to bound the memory.
BLOCK = 50_000


class Segment(NamedTuple):
    """A stretch of the table over which the motion is smooth."""

    t_s: Array  # rising
    values: Array  # (n, 6) states or (n, 3) positions, in GCRF
    usable_s: tuple[float, float] = (-np.inf, np.inf)
    reach_s: tuple[float, float] = (0.0, 0.0)  # beyond its ends, as far as a burn there

    @property
    def span_s(self) -> tuple[float, float]:
        first, last = self.t_s[0] - self.reach_s[0], self.t_s[-1] + self.reach_s[1]
        return max(first, self.usable_s[0]), min(last, self.usable_s[1])

    def between_holes(self) -> list[Segment]:
        """Cut wherever a step is far longer than those on both sides of it."""
        steps = np.diff(self.t_s)
        beside = np.fmax(np.append(np.nan, steps[:-1]), np.append(steps[1:], np.nan))
        cuts = 1 + np.flatnonzero(steps > HOLE_STEPS * beside)
        parts = zip(np.split(self.t_s, cuts), np.split(self.values, cuts), strict=True)
        found = [Segment(t_s, values, self.usable_s) for t_s, values in parts if len(t_s) > 1]
        return [x for x in found if x.span_s[0] <= x.span_s[1]] if len(cuts) else [self]

    def _sides(self, steps: Array, early_s: Array, late_s: Array) -> tuple[Array, Array]:
        """The states from only the nodes before each step, and from only those after it."""
        before = self._through(steps + 1 - HERMITE_NODES, HERMITE_NODES, late_s)
        return before, self._through(steps + 1, HERMITE_NODES, early_s)

    def _burn_steps(self) -> Array:
        steps, misses = np.arange(HERMITE_NODES - 1, len(self.t_s) - HERMITE_NODES), []
        if self.values.shape[1] != STATE_SIZE or len(steps) < 2:
            return steps[:0]
        for k in np.array_split(steps, len(steps) // BLOCK + 1):
            early_s, late_s = self.t_s[k], self.t_s[k + 1]
            off = np.array(self._sides(k, early_s, late_s)) - self.values[[k + 1, k]]
            size = lengths(off[..., POSITION]) + (late_s - early_s) * lengths(off[..., VELOCITY])
            misses.append(size.min(axis=0))
        miss = np.pad(np.concatenate(misses), 2)
        near = np.max([miss[:-4], miss[1:-3], miss[3:-1], miss[4:]], axis=0)
        return steps[miss[2:-2] > np.maximum(BURN_FACTOR * near, LEAST_BURN_KM)]

    def between_burns(self) -> list[Segment]:
        """Cut at each impulse that the states show. Both sides are carried on until they meet."""
        if not len(steps := self._burn_steps()):
            return [self]
        early_s, late_s = self.t_s[steps], self.t_s[steps + 1]
        burn_s = (early_s + late_s) / 2
        for _ in range(3):
            apart = np.subtract(*self._sides(steps, burn_s, burn_s))
            r, v = apart[:, POSITION], apart[:, VELOCITY]
            burn_s = np.clip(burn_s - dots(r, v) / np.maximum(dots(v, v), 1e-30), early_s, late_s)
        reaches = zip([0.0, *(late_s - burn_s)], [*(burn_s - early_s), 0.0], strict=True)
        parts = zip(
            *(np.split(x, steps + 1) for x in (self.t_s, self.values)), reaches, strict=True
        )
        found = (Segment(t_s, values, self.usable_s, reach) for t_s, values, reach in parts)
        return [x for x in found if x.span_s[0] <= x.span_s[1]]

    def _terms(self, more: int = 0) -> tuple[int, int]:
        """The nodes of a polynomial, and how many of its coefficients each one fixes."""
        hermite = self.values.shape[1] == STATE_SIZE
        return min(HERMITE_NODES if hermite else LAGRANGE_NODES, len(self.t_s)) + more, 1 + hermite

    def errors_km(self, t_s: Array) -> Array:
        """The likely error at each time: how far a polynomial through more nodes differs.

        A kink among the nodes spoils those alike, so the nodes are also moved by one each way.
        """
        nodes, _ = self._terms()
        if nodes == 1:
            return 0.0 * t_s
        others = [self.states(t_s, min(2, len(self.t_s) - nodes) or -1)]
        others += [self.states(t_s, moved=k) for k in (-1, 1)]
        return np.max(lengths((others - self.states(t_s))[..., POSITION]), axis=0)

    def states(self, t_s: Array, more_nodes: int = 0, moved: int = 0) -> Array:
        nodes, _ = self._terms(more_nodes)
        first = np.searchsorted(self.t_s, t_s) - nodes // 2 + moved
        return self._through(np.clip(first, 0, len(self.t_s) - nodes), nodes, t_s)

    def _through(self, first: Array, nodes: int, t_s: Array) -> Array:
        """By the polynomial through so many nodes, from each one's first."""
        _, each = self._terms()
        index = first[:, None] + np.arange(nodes).repeat(each)
        offset, table = self.t_s[index] - t_s[:, None], self.values[index, POSITION]
        for order in range(1, index.shape[1]):
            width = (offset[:, order:] - offset[:, :-order])[..., None]
            table[:, order:] = np.diff(table[:, order - 1 :], axis=1) / np.where(width, width, 1.0)
            if order < each:  # the difference over a repeated node is its derivative
                table[:, 1::each] = self.values[index[:, 1::each], VELOCITY]
        r = v = np.zeros((len(t_s), 3))
        for k in reversed(range(index.shape[1])):
            r, v = table[:, k] - offset[:, k, None] * r, r - offset[:, k, None] * v
        return np.hstack([r, v])

    def error_km(self) -> float:
        """The usual error of interpolation, scaled from that of a table with twice the step."""
        half = Segment(self.t_s[::2], self.values[::2])
        left_out = slice(1, min(2 * len(half.t_s) - 1, 2 * BLOCK), 2)
        if len(half.t_s) < 2:
            return 0.0
        miss = half.states(self.t_s[left_out])[:, POSITION] - self.values[left_out, POSITION]
        nodes, each = half._terms()
        return float(np.median(lengths(miss))) / 2 ** (nodes * each)


@dataclass(frozen=True)
class TabulatedOrbit:
    epoch: Epoch  #: of the segments' times
    segments: tuple[Segment, ...]  #: in time order
    name: str = ""
    flagged_s: tuple[tuple[float, float], ...] = ()  #: the gaps in which it says that it maneuvered
    designator: str = ""

    def nodes(self) -> tuple[Array, Array]:
        """The times and positions that hold: those that are usable, and in no later segment."""
        kept, spans = [], np.array([x.span_s for x in self.segments])
        for k, segment in enumerate(self.segments):
            (first, last), later, t_s = spans[k], spans[k + 1 :], segment.t_s
            holds = (t_s >= first - TIME_ROUNDING_S) & (t_s <= last + TIME_ROUNDING_S)
            for start, end in later[later[:, 0] <= last + TIME_ROUNDING_S]:
                holds &= (t_s < start - TIME_ROUNDING_S) | (t_s > end)
            kept.append(np.column_stack([t_s, segment.values[:, POSITION]])[holds])
        rows = np.vstack(kept)
        t_s, once = np.unique(rows[:, 0], return_index=True)
        return t_s, rows[once, 1:]

    @property
    def span_s(self) -> tuple[float, float]:
        return self.segments[0].span_s[0], max(segment.span_s[1] for segment in self.segments)

    def worst_error_km(self, epoch: Epoch, t_s: Array) -> tuple[float, float]:
        """The greatest likely error of interpolation at some times, and the time of it."""
        t_s, worst = t_s[:: len(t_s) // BLOCK + 1], (0.0, 0.0)
        times = t_s + epoch.since(self.epoch)
        for segment in self.segments:
            if (inside := (times >= segment.span_s[0]) & (times <= segment.span_s[1])).any():
                errors = segment.errors_km(times[inside])
                worst = max(worst, (float(errors.max()), float(t_s[inside][np.argmax(errors)])))
        return worst

    def states(self, epoch: Epoch, t_s: Array) -> Array:
        """GCRF states (..., 6), NaN outside the segments. Where two meet, the later one holds."""
        times, out = t_s.ravel() + epoch.since(self.epoch), nans(t_s.size, STATE_SIZE)
        for segment in self.segments:
            start, end = segment.span_s
            inside = (times >= start - TIME_ROUNDING_S) & (times <= end + TIME_ROUNDING_S)
            for part in np.array_split(np.flatnonzero(inside), inside.sum() // BLOCK + 1):
                out[part] = segment.states(times[part])
        return out.reshape(*t_s.shape, STATE_SIZE)
