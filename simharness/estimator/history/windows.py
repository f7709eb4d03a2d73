"""The search of a whole history, a window at a time, at a cost that is linear in its length."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from simharness.arrays import Array, nans
from simharness.astro.constants import DAY, GEO_RADIUS_KM
from simharness.estimator import priors
from simharness.estimator.history import ramps, steps
from simharness.estimator.history.model import HistoryModel
from simharness.estimator.history.series import MeanElements, Pair
from simharness.estimator.priors import Habits
from simharness.estimator.search.loop import search

#: A window owns about this many gaps, and sees so many more on each side.
OWN_GAPS, CONTEXT_GAPS = 70, 12
#: Nothing is said of a gap of over this many days, or of a stretch with fewer gaps than this.
LONGEST_GAP_DAYS, FEWEST_GAPS = 60.0, 5
#: A burn shows at least this share of itself in one gap.
QUIET_SHARE = 0.4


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


def jump_scale(elements: MeanElements, pair: Pair, step_sigma: Array | float) -> Array:
    """At each gap, the size of step that is as likely a burn as a jump of the catalogue's fit."""
    radar, optical = priors.RADAR_JUMPS[pair], priors.OPTICAL_JUMPS[pair]
    return np.where(
        elements.rate[1:] < priors.RADAR_RATE,
        np.hypot(optical[0] * step_sigma, optical[1] * elements.a_m[1:] / 1000 / GEO_RADIUS_KM),
        np.hypot(radar[0] * step_sigma, radar[1]),
    )


def _is_quiet(model: HistoryModel) -> bool:
    """Whether a vector has no change that could be a burn, so that it need not be searched."""
    series = model.changes.reshape(2, -1)
    rate = np.median(series / model.dt, axis=1, keepdims=True)
    if model.pair == Pair.PLANE and np.hypot(*rate) > priors.THRUST_EXCESS * model.natural_rate:
        return False
    scale = jump_scale(model.elements, model.pair, model.usual_change)
    return bool((np.hypot(*(series - rate * model.dt)) < QUIET_SHARE * scale).all())


def searched(
    elements: MeanElements, fall: Array, pair: Pair, progress: Callable[[str], None]
) -> Findings:
    t_days, habits = elements.t_days, Habits.of_element_sets()
    found = Findings([], [], np.zeros(len(t_days), bool), nans(len(t_days) - 1), -math.inf)
    kinds = (steps.KIND,) if pair == Pair.SHAPE else (steps.KIND, ramps.KIND)
    for seen, own in _windows(t_days):
        progress(f"Searching element set {own.start:,} of {len(t_days):,}")
        model = HistoryModel(
            elements.rows(slice(seen.start, seen.stop + 1)),
            pair,
            fall[seen.start : seen.stop],
            habits,
            kinds,
        )
        if model.is_vector and _is_quiet(model):
            found.step_sigma[own.start : own.stop] = model.usual_change
            continue
        best, runner_up = search(model, model.start())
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
