"""What a burn solver is given."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from simharness.arrays import Array
from simharness.errors import InputError, quoted
from simharness.fitting.parameters import FitModel
from simharness.measurements.observations import Observations
from simharness.solvers.maneuver.coast_arcs import CoastArcs, through


@dataclass(frozen=True)
class Gap:
    """The sightings on both sides of one burn, and the orbit of the nearest track on each side.

    Arrays have trials on the first axis, except for a one-trial solver.
    """

    before: Observations
    after: Observations
    state_before: Array  #: (trials, 6) at ``t_before_s``
    state_after: Array
    t_before_s: Array
    t_after_s: Array
    window_s: Array  #: (trials, 2): the earliest and latest time of the burn

    @property
    def trials(self) -> int:
        return len(self.window_s)

    def select(self, trials: Any) -> Gap:
        arrays = (getattr(self, field.name)[trials] for field in fields(self)[2:])
        return Gap(self.before.select(trials), self.after.select(trials), *arrays)


class Sides(NamedTuple):
    """The orbit fitted to each side, one row a trial, and the window between them."""

    before: CoastArcs
    after: CoastArcs
    window: Array

    @classmethod
    def of(cls, gap: Gap, model: FitModel, window_s: Any = None) -> Sides:
        return cls(
            through(gap.before, model, gap.state_before, gap.t_before_s, backwards=True),
            through(gap.after, model, gap.state_after, gap.t_after_s, backwards=False),
            narrowed(gap.window_s, window_s),
        )

    def rows(self, index: Any) -> Sides:
        return Sides(self.before.rows(index), self.after.rows(index), self.window[index])

    @property
    def chi2(self) -> Array:
        return self.before.chi2 + self.after.chi2

    @property
    def measurement_count(self) -> Array:
        return self.before.measurement_count + self.after.measurement_count

    @property
    def variance(self) -> Array:
        """How many times the stated variance the two sides' own residuals show, at least 1."""
        return np.fmax(self.chi2 / np.maximum(self.measurement_count - 12, 6), 1.0)


def narrowed(window: Array, known: Any) -> Array:
    """The part of each window that a known time, or [earliest, latest], leaves. NaN if none."""
    if known is None:
        return window
    try:
        early, late = np.broadcast_to(np.asarray(known, dtype=float), 2)
    except (TypeError, ValueError):
        early = late = np.nan
    if not early <= late:
        raise InputError(
            f"window_s is {quoted(known)}; give a time or [earliest, latest], in seconds"
        )
    left = np.column_stack([np.maximum(window[:, 0], early), np.minimum(window[:, 1], late)])
    return np.where(left[:, :1] <= left[:, 1:], left, np.nan)
