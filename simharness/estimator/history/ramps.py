"""Lasting thrust in a history: a steady change of size or plane, far beyond nature's."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from simharness.astro.constants import DAY
from simharness.estimator import priors
from simharness.estimator.history.model import HistoryEvent, HistoryModel
from simharness.estimator.search.loop import Explanation, Kind

#: It spans at least this many gaps, because a step's lag can spread over fewer.
FEWEST_GAPS = 6


@dataclass(frozen=True, kw_only=True)
class Ramp(HistoryEvent):
    first_gap: int
    last_gap: int


def _best(model: HistoryModel, rest: Explanation) -> Ramp | None:
    """Each span's column is a difference of running sums. Its end gaps are left free."""
    count = len(model.dt)
    if count < FEWEST_GAPS:
        return None
    rates = model.changes.reshape(2, -1) / model.dt
    # A plane is held against the Sun and the Moon, so its thrust has one usual direction.
    angle = math.atan2(*np.median(rates, axis=1)[::-1]) if model.is_vector else 0.0
    direction = np.array([math.cos(angle), math.sin(angle)])
    by_gap = np.tensordot(direction, model.shapes[:, :2], (0, 1)) * model.dt
    nature = priors.THRUST_EXCESS * model.natural_rate
    columns, residual = model.whitened(rest, np.cumsum(np.pad(by_gap, ((0, 0), (1, 0))), axis=1))
    gram, signal = columns.T @ columns, residual @ columns
    start, end = np.triu_indices(count + 1, FEWEST_GAPS)
    information = np.maximum(gram[end, end] + gram[start, start] - 2 * gram[start, end], 1e-300)
    rate = (signal[end] - signal[start]) / information
    # The rate must also hold in the span's quietest half, which no one step could give.
    k = int(np.argmax(np.where(np.abs(rate) > nature, rate**2 * information, 0)))
    first, last = int(start[k]), int(end[k]) - 1
    typical = np.median((direction @ rates)[first : last + 1]) * np.sign(rate[k])
    drag = np.mean((model.drag / model.dt)[first : last + 1])
    if not min(typical, abs(rate[k])) > max(nature, priors.THRUST_EXCESS * drag):
        return None
    ends = model.shapes[:, :2][:, :, [max(first - 1, 0), first, last, min(last + 1, count - 1)]]
    ends = ends * np.array([1.0, model.drift / 4])[:, None] * np.median(model.dt) / 2
    unsteady = by_gap[:, first : last + 1] * priors.RAMP_SCATTER
    along = (
        model.shapes[:, 1, first : last + 1]
        * model.dt[first : last + 1] ** 2
        * priors.RAMP_SCATTER
        * model.drift
        / 4
    )
    whole = np.column_stack(
        [by_gap[:, first : last + 1].sum(axis=1), ends.reshape(len(ends), -1), unsteady, along]
    )
    return Ramp(
        day=float(model.elements.t_days[[first, last + 1]].mean()),
        columns=abs(rate[k]) * whole,
        # An end that lies beyond the window is no choice among its gaps.
        log_prior=-priors.LASTING_COST - ((first > 0) + (last < count - 1)) * math.log(count),
        first_gap=first,
        last_gap=last,
    )


def propose(model: HistoryModel, held: Explanation) -> Iterator[Explanation]:
    """Also in the place of the steps that have stood for it."""
    taken = [gap for x in held.of_kind(Ramp) for gap in range(x.first_gap, x.last_gap + 1)]
    others = held.without(*(x for x in held.events if not isinstance(x, Ramp)))
    if (ramp := _best(model, others)) and ramp.first_gap + 1 not in taken:
        early, late = DAY * model.elements.t_days[[ramp.first_gap, ramp.last_gap + 1]]
        inside = (x for x in held.events if not isinstance(x, Ramp) and early <= x.t_s <= late)
        yield held.without(*inside).plus(ramp)


KIND = Kind(propose)
