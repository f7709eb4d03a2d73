"""The search of a whole history, a window at a time, at a cost that is linear in its length."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from simharness.arrays import Array, nans
from simharness.astro.constants import DAY
from simharness.estimator.history import ramps, steps
from simharness.estimator.history.model import HistoryModel
from simharness.estimator.history.series import MeanElements
from simharness.estimator.priors import Habits
from simharness.estimator.search.loop import search

#: A window owns about this many gaps, and sees so many more on each side.
OWN_GAPS, CONTEXT_GAPS = 70, 12
#: Nothing is said of a gap of over this many days, or of a stretch with fewer gaps than this.
LONGEST_GAP_DAYS, FEWEST_GAPS = 60.0, 5
#: A plane that never changes by this many times its scatter holds no step that could be a burn.
QUIET_PLANE_SIGMAS = 15.0


class Thrusting(NamedTuple):
    """Gaps of the whole history under lasting thrust."""

    gaps: range
    log_odds: float


class Findings(NamedTuple):
    """In one pair of series."""

    steps: list[steps.Step]
    thrusts: list[Thrusting]
    is_bad: Array  # for each set
    step_sigma: Array  # at each gap; NaN where it was not searched
    further_log_odds: float  # of the likeliest events that were not kept


def _windows(t_days: Array) -> Iterator[tuple[range, range]]:
    """The gaps that each one sees, and those that it owns."""
    breaks = np.flatnonzero(np.diff(t_days) > LONGEST_GAP_DAYS).tolist()
    for before, end in itertools.pairwise([-1, *breaks, len(t_days) - 1]):
        if (gaps := end - before - 1) >= FEWEST_GAPS:
            edges = np.linspace(before + 1, end, math.ceil(gaps / OWN_GAPS) + 1).round().astype(int)
            for first, last in itertools.pairwise(edges.tolist()):
                yield (
                    range(max(first - CONTEXT_GAPS, before + 1), min(last + CONTEXT_GAPS, end)),
                    range(first, last),
                )


def searched(elements: MeanElements, is_plane: bool, progress: Callable[[str], None]) -> Findings:
    t_days, habits = elements.t_days, Habits.of_element_sets()
    found = Findings([], [], np.zeros(len(t_days), bool), nans(len(t_days) - 1), -math.inf)
    for seen, own in _windows(t_days):
        progress(f"Searching element set {own.start:,} of {len(t_days):,}")
        model = HistoryModel(
            elements.rows(slice(seen.start, seen.stop + 1)),
            is_plane,
            habits,
            (steps.KIND, ramps.KIND),
        )
        best, runner_up = model.start(), None
        if not is_plane or model.largest_change() > QUIET_PLANE_SIGMAS:
            best, runner_up = search(model, best)
        # Each step was placed while others, since pruned, shared its work.
        best = steps.refine(model, steps.refine(model, best)) if best.events else model.tuned(best)
        # A step at the edge may fall to either window, so each reaches a little into the next.
        early, late = t_days[max(own.start - 2, 0)], t_days[own.stop]
        last_day = found.steps[-1].day + 1.0 if found.steps else -math.inf
        owned = [
            x
            for x in best.of_kind(steps.Step)
            if early <= x.day <= late and (x.day > last_day or x.day > t_days[own.start] + 2)
        ]
        found.steps.extend(owned)
        for ramp in best.of_kind(ramps.Ramp):
            gaps = range(
                max(seen.start + ramp.first_gap, own.start),
                min(seen.start + ramp.last_gap + 1, own.stop),
            )
            if gaps and found.thrusts and found.thrusts[-1].gaps.stop == gaps.start:
                gaps = range(found.thrusts.pop().gaps.start, gaps.stop)
            found.thrusts.extend([Thrusting(gaps, ramp.log_odds)] if gaps else [])
        for run in best.of_kind(steps.BadSets):
            found.is_bad[[seen.start + k for k in run.sets if seen.start + k in own]] = True
        sigma = steps.step_sigmas(model, best.without(*best.of_kind(steps.Step)))
        found.step_sigma[own.start : own.stop] = sigma[
            own.start - seen.start : own.stop - seen.start
        ]
        if runner_up and len(runner_up.of_kind(steps.Step)) > len(best.of_kind(steps.Step)):
            found = found._replace(
                further_log_odds=max(found.further_log_odds, runner_up.score - best.score)
            )
        habits = habits.after(len(owned), DAY * (t_days[own.stop] - t_days[own.start]))
    return found
