"""Two kinds of event in a history: a step that a burn makes, and a run of bad sets.

A set is fitted to the days before its epoch, so the first few after a burn may lag or overshoot by
about as much as the step. A step therefore comes with errors of its own in those sets. A run of
bad sets is those errors with no step.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simharness.arrays import Array
from simharness.astro.constants import DAY
from simharness.estimator import priors
from simharness.estimator.history.model import HistoryEvent, HistoryModel
from simharness.estimator.search.evidence import log_sum, shares
from simharness.estimator.search.loop import Explanation, Kind

#: Events that are added together are at least this many gaps apart, and a step is refined over so
#: many to each side.
APART, REACH = 7, 4
#: An event is proposed if its log odds are over this.
HOPELESS_ODDS = -2.0
#: The first estimate of each event's size has this prior sigma, in sigmas of one change.
WIDE = 1e4


@dataclass(frozen=True, kw_only=True)
class Step(HistoryEvent):
    gap: int
    #: Its posterior, with a node for each gap and each lag: the day and the step in both series.
    weight: Array
    days: Array
    sigma_days: Array
    size: Array  # (nodes, 2)
    variance: Array  # (nodes, 2)


@dataclass(frozen=True, kw_only=True)
class BadSets(HistoryEvent):
    sets: range


class _Weighed(NamedTuple):
    """Candidates, one a row."""

    gap: Array
    bad_sets: Array
    log_bayes: Array  # under the Gaussian priors of its columns
    log_prior: Array
    sigmas: Array  # (n, 4): those priors, for each of the model's shapes
    size: Array  # (n, 2): of the step
    variance: Array


def _solved(gram: Array, signal: Array, sigmas: Array) -> tuple[Array, Array, Array]:
    """The log Bayes factor, the estimates and their variances, under these prior sigmas."""
    scaled = gram * sigmas[:, None] * sigmas[..., None] + np.eye(sigmas.shape[1])
    inverse = np.linalg.inv(scaled)
    estimate = (inverse @ (sigmas * signal)[..., None])[..., 0]
    log_bayes = ((estimate * sigmas * signal).sum(axis=1) - np.linalg.slogdet(scaled)[1]) / 2
    return log_bayes, estimate * sigmas, np.abs(np.diagonal(inverse, axis1=1, axis2=2)) * sigmas**2


@dataclass
class _Scan:
    """The shapes of some gaps, against what an explanation leaves."""

    model: HistoryModel
    held: Explanation
    gaps: range

    def __post_init__(self) -> None:
        shapes = self.model.shapes[:, :, self.gaps.start : self.gaps.stop]
        columns, residual = self.model.whitened(self.held, shapes.reshape(len(shapes), -1))
        self.gram, self.signal = columns.T @ columns, residual @ columns
        self.noise = 1 / np.sqrt(np.median(np.diag(self.gram).reshape(4, -1), axis=1))

    def _equations(self, bad_sets: int, has_step: bool) -> tuple[Array, Array, Array, Array]:
        """Each candidate's gap, the shape of each of its columns, and their normal equations."""
        count = len(self.gaps)
        first = np.arange(max(count - bad_sets, 0))  # a sound set must follow the bad ones
        shape = np.array([0, 1] * has_step + [2, 3] * bad_sets)
        later = np.array([0, 0] * has_step + np.repeat(np.arange(bad_sets), 2).tolist(), int)
        index = first[:, None] + later + count * shape
        return (
            self.gaps.start + first,
            shape,
            self.gram[index[..., None], index[:, None]],
            self.signal[index],
        )

    def unconstrained(self, shape: Array, gram: Array, signal: Array) -> tuple[Array, Array]:
        """The estimates and their variances, under priors that are too wide to matter."""
        return _solved(gram, signal, np.tile(WIDE * self.noise[shape], (len(gram), 1)))[1:]

    def steps(self, bad_sets: int, log_chance: float) -> _Weighed:
        model, (gap, shape, gram, signal) = self.model, self._equations(bad_sets, True)
        rough, variance = self.unconstrained(shape, gram, signal)
        parts, dt = 2 if model.is_vector else 1, model.dt[gap]
        size = np.sqrt((rough[:, :parts] ** 2 + variance[:, :parts]).mean(axis=1))
        size = np.maximum(size, priors.LEAST_STEP_SIGMAS * self.noise[0])
        # A burn early in its gap leaves the satellite behind at its end, and a late one ahead.
        place = size if model.is_vector else size * model.drift * dt * priors.STEP_PLACE_SHARE
        lag = priors.LAG_SHARE * size
        sigmas = np.column_stack([size, place, lag, lag * max(model.drift * priors.LAG_DAYS, 1.0)])
        log_bayes, estimate, variance = _solved(gram, signal, sigmas[:, shape])
        log_rate = model.habits.log_rate(DAY * model.dt.sum()) + np.log(DAY * dt)
        log_prior = (
            log_rate + log_chance - priors.STEP_SIZE_COST - priors.PLANE_STEP_COST * model.is_vector
        )
        return _Weighed(
            gap,
            np.full(len(gap), bad_sets),
            log_bayes,
            log_prior,
            sigmas,
            estimate[:, :2],
            variance[:, :2],
        )

    def bad_runs(self, bad_sets: int) -> _Weighed:
        gap, shape, gram, signal = self._equations(bad_sets, False)
        rough, variance = self.unconstrained(shape, gram, signal)
        sigmas = np.zeros((len(gap), 4))
        sigmas[:, 2:] = np.sqrt((rough**2 + variance).reshape(len(gap), bad_sets, 2).mean(axis=1))
        log_bayes, *_ = _solved(gram, signal, sigmas[:, shape])
        log_prior = np.full(len(gap), -priors.BAD_SET_COST - priors.BAD_RUN_COST * (bad_sets - 1))
        return _Weighed(
            gap,
            np.full(len(gap), bad_sets),
            log_bayes,
            log_prior,
            sigmas,
            sigmas[:, :2],
            sigmas[:, :2],
        )

    def all_steps(self) -> _Weighed:
        return _joined(
            [self.steps(lag, math.log(chance)) for lag, chance in priors.LAG_CHANCES.items()]
        )


def _joined(parts: list[_Weighed]) -> _Weighed:
    return _Weighed(*map(np.concatenate, zip(*parts, strict=True)))


def _columns(model: HistoryModel, found: _Weighed, k: int) -> Array:
    gap, sigmas = found.gap[k], found.sigmas[k]
    errors = model.shapes[:, 2:, gap : gap + found.bad_sets[k]] * sigmas[2:, None]
    whole = np.column_stack(
        [model.shapes[:, :2, gap] * sigmas[:2], errors.reshape(len(errors), -1)]
    )
    return whole[:, whole.any(axis=0)]


def _step(model: HistoryModel, found: _Weighed, near: Array) -> Step:
    """The likeliest of some candidates, with them all as its posterior."""
    log_odds = (found.log_bayes + found.log_prior)[near]
    best, gap, size = near[np.argmax(log_odds)], found.gap[near], found.size[near]
    dt, start = model.dt[gap], model.elements.t_days[gap]
    late, sigma = np.zeros(len(near)), dt / math.sqrt(12)
    if model.drift:
        late = np.clip(size[:, 1] / (model.drift * size[:, 0]), -dt / 2, dt / 2)
        sigma = np.minimum(
            np.sqrt(found.variance[near, 1]) / np.abs(model.drift * size[:, 0]), sigma
        )
    days, weight = start + dt / 2 + late, shares(log_odds)
    order = np.argsort(days)
    return Step(
        day=float(days[order[np.searchsorted(np.cumsum(weight[order]), 0.5)]]),
        columns=_columns(model, found, best),
        log_prior=float(log_sum(log_odds) - found.log_bayes[best]),
        gap=int(found.gap[best]),
        weight=weight,
        days=days,
        sigma_days=sigma,
        size=size,
        variance=found.variance[near],
    )


def step_sigmas(model: HistoryModel, held: Explanation) -> Array:
    """At each gap, the sigma of a further step in the first series, after a usual lag."""
    scan = _Scan(model, held, range(len(model.dt)))
    gap, shape, gram, signal = scan._equations(min(1, len(model.dt) - 1), True)
    _, variance = scan.unconstrained(shape, gram, signal)
    return np.interp(np.arange(len(model.dt)), gap, np.sqrt(variance[:, 0]))


def propose(model: HistoryModel, held: Explanation) -> Iterator[Explanation]:
    """Every peak of the odds at once, as far as the peaks are apart."""
    scan = _Scan(model, held, range(len(model.dt)))
    steps, runs = (
        scan.all_steps(),
        _joined([scan.bad_runs(k) for k in range(1, priors.LONGEST_BAD_RUN + 1)]),
    )
    both = _joined([steps, runs])
    log_odds, events = (
        np.nan_to_num(both.log_bayes + both.log_prior, nan=-np.inf),
        list[HistoryEvent](),
    )
    # A large event raises the odds of false ones far around it, so those much weaker must wait.
    while (top := log_odds[k := int(np.argmax(log_odds))]) > HOPELESS_ODDS:
        gap = int(both.gap[k])
        if k < len(steps.gap):
            events.append(_step(model, steps, np.flatnonzero(abs(steps.gap - gap) <= REACH)))
        else:
            sets, day = range(gap + 1, gap + 1 + both.bad_sets[k]), model.elements.t_days[gap + 1]
            events.append(
                BadSets(
                    day=day,
                    columns=_columns(model, both, k),
                    log_prior=both.log_prior[k],
                    sets=sets,
                )
            )
        apart = abs(both.gap - gap)
        log_odds[
            (apart < APART) | (log_odds < top * (APART / 8 / np.maximum(apart, 1)) ** 2 - 4)
        ] = -np.inf
    if events:
        yield held.plus(*events)


def refine(model: HistoryModel, held: Explanation) -> Explanation:
    for old in held.of_kind(Step):
        reach = range(
            max(old.gap - REACH, 0),
            min(old.gap + REACH + max(priors.LAG_CHANCES) + 1, len(model.dt)),
        )
        found = _Scan(model, held.without(old), reach).all_steps()
        held = held.swapped(
            old, _step(model, found, np.flatnonzero(abs(found.gap - old.gap) <= REACH))
        )
    return held


KIND = Kind(propose, refine)
