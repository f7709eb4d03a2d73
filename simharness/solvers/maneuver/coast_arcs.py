"""Orbits that fit runs of tracks, grown a track at a time.

A short track leaves the number of revolutions to the next one open, so several are carried.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from simharness.arrays import (
    POSITION,
    STATE,
    VELOCITY,
    Array,
    dots,
    least,
    lengths,
    nans,
    pick,
    units,
)
from simharness.astro.constants import TWO_PI
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.propagation.layout import COASTING
from simharness.astro.twobody.elements import periods
from simharness.fitting.differential_correction import MAX_ITERATIONS, Fit, fit
from simharness.fitting.parameters import FitModel
from simharness.measurements.model import PackedSightings
from simharness.measurements.observations import Observations
from simharness.solvers.iod.steps.circular import circular_orbits
from simharness.solvers.iod.steps.ranking import implausible

#: How many orbits are carried for a trial, and how much worse in chi2 than its best they may be.
BEAM, BEAM_CHI2 = 6, 100.0
#: The chi2 that an orbit which is unbound or hits the Earth must gain to be preferred.
IMPLAUSIBLE_CHI2 = 16.0
#: The share by which the semi-major axis of a rough or ill-fixed orbit is taken to be in doubt.
ROUGH = 0.02
#: Below this doubt in the phase, in rad, a fit finds its own way to the next track.
SURE_PHASE = 0.02
MOST_TURNS = 8
#: A seed is dropped early if it promises a chi2 over this many times the best, plus this much.
HOPELESS_RATIO, HOPELESS_CHI2 = 100.0, 1e3
#: Every seed gets this many steps before the worse ones are dropped.
FIRST_STEPS = 7


class CoastArcs(NamedTuple):
    """Orbits, one a row, in order of trial and then of merit. An unfitted one has infinite chi2."""

    trial: Array
    orbits: Array
    t0: Array
    chi2: Array
    measurement_count: Array  # of scalar measurements
    sqrt_covariance: Array  # of the covariance

    @classmethod
    def rough(cls, states: Array, t0: Array, dynamics: Dynamics) -> CoastArcs:
        """From states (trials, k, 6), where they are not NaN."""
        trial, slot = np.nonzero(np.isfinite(states[..., 0]))
        orbits, rows = dynamics.orbits(states[trial, slot]), len(trial)
        return cls(
            trial,
            orbits,
            t0[trial],
            np.full(rows, np.inf),
            nans(rows),
            nans(rows, COASTING.size, COASTING.size),
        )

    def rows(self, index: Any) -> CoastArcs:
        return CoastArcs(*(array[index] for array in self))

    def plus(self, *others: CoastArcs) -> CoastArcs:
        return CoastArcs(*map(np.concatenate, zip(self, *others, strict=True)))

    def best(self, trials: int) -> CoastArcs:
        """Exactly one row for each trial, NaN where it has no fitted orbit."""
        fitted = self.rows(np.isfinite(self.chi2))
        found, first = np.unique(fitted.trial, return_index=True)
        out = CoastArcs(np.arange(trials), *(nans(trials, *array.shape[1:]) for array in self[1:]))
        for whole, part in zip(out[1:], fitted[1:], strict=True):
            whole[found] = part[first]
        return out


def _leaders(trial: Array, score: Array, orbits: Array, mu: float, within: Any) -> Array:
    """Rows of the best distinct orbits of each trial, in order."""
    order = np.lexsort((score, trial))
    order = order[np.isfinite(score[order])]
    period, plane = (
        periods(orbits[order], mu),
        units(np.cross(orbits[order, POSITION], orbits[order, VELOCITY])),
    )
    same = (np.abs(np.diff(np.log(period))) < 1e-4) & (lengths(np.diff(plane, axis=0)) < 0.05)
    same &= (np.diff(trial[order]) == 0) & (np.diff(score[order]) < 1 + 1e-3 * score[order][1:])
    order = np.delete(order, np.flatnonzero(same) + 1)
    first = np.searchsorted(trial[order], trial[order])
    return order[
        (np.arange(len(order)) - first < BEAM) & (score[order] <= within(score[order][first]))
    ]


def fitted(obs: Observations, model: FitModel, seeds: CoastArcs) -> CoastArcs:
    """The distinct orbits that the seeds converge to on all of ``obs``."""
    seen, mu = PackedSightings.of(obs), model.dynamics.mu

    def improve(some: CoastArcs, steps: int) -> tuple[CoastArcs, Fit]:
        solve_for = model.solve_for(some.orbits)
        result = fit(seen, some.trial, model.dynamics, some.orbits, some.t0, solve_for, None, steps)
        linear = result.linear
        return CoastArcs(
            some.trial,
            result.orbits,
            some.t0,
            linear.chi2,
            linear.measurement_count,
            linear.sqrt_covariance,
        ), result

    arcs, result = improve(seeds, FIRST_STEPS)
    promise = result.linear.chi2 - result.linear.predicted_drop * 0.999
    rows = _leaders(
        arcs.trial, promise, arcs.orbits, mu, lambda best: HOPELESS_RATIO * best + HOPELESS_CHI2
    )
    rows = np.union1d(rows, np.flatnonzero(result.converged))
    slow, result = improve(arcs.rows(rows[~(done := result.converged[rows])]), MAX_ITERATIONS)
    arcs = arcs.rows(rows[done]).plus(slow.rows(result.converged))
    score = arcs.chi2 + IMPLAUSIBLE_CHI2 * implausible(arcs.orbits, mu)
    return arcs.rows(
        _leaders(arcs.trial, score, arcs.orbits, mu, lambda best: 3 * best + BEAM_CHI2)
    )


def circles(track: Observations, dynamics: Dynamics) -> CoastArcs:
    return CoastArcs.rough(circular_orbits(track), track.middle_s, dynamics)


def _size_doubt(arcs: CoastArcs, mu: float) -> tuple[Array, Array, Array]:
    """a, its sigma as a share of it, and the change of the state that best gives a unit share."""
    r, v = arcs.orbits[:, POSITION], arcs.orbits[:, VELOCITY]
    a = 1 / (2 / lengths(r) - dots(v, v) / mu)
    slope = 2 * a[:, None] * np.hstack([r / lengths(r)[:, None] ** 3, v / mu])
    parts = (slope[:, :, None] * arcs.sqrt_covariance[:, STATE]).sum(axis=1)
    variance = (parts * parts).sum(axis=1)
    return (
        a,
        np.sqrt(variance),
        (arcs.sqrt_covariance[:, STATE] * parts[:, None]).sum(axis=2) / variance[:, None],
    )


def is_loose(arcs: CoastArcs, mu: float) -> Array:
    """Where the size of an orbit is too ill fixed for a linear view of it."""
    return ~(_size_doubt(arcs, mu)[1] < 0.1 * ROUGH)


def _lead_s(arcs: CoastArcs, track: Observations, dynamics: Dynamics) -> Array:
    """How far ahead in time of each orbit, within half a period, the track's middle sighting is."""
    middle, kepler = track.count // 2, Dynamics(mu=dynamics.mu)
    there = dynamics.propagated(arcs.orbits, arcs.t0, track.middle_s[arcs.trial])
    line, site = track.direction[arcs.trial, middle, None], track.site_km[arcs.trial, middle, None]
    lead, width = np.zeros(len(there)), periods(there, dynamics.mu)
    for _ in range(2):
        offsets = lead[:, None] + width[:, None] * np.linspace(-0.5, 0.5, 64)
        nearness = dots(units(kepler.states(there, 0.0, offsets)[..., POSITION] - site), line)
        lead, width = pick(offsets, least(-nearness)), width / 30
    return lead


def rephased(arcs: CoastArcs, track: Observations, dynamics: Dynamics) -> CoastArcs:
    """Variants whose period brings them to the track on time, where their phase is in doubt."""
    dt, period = track.middle_s[arcs.trial] - arcs.t0, periods(arcs.orbits, dynamics.mu)
    a, doubt, _ = _size_doubt(arcs, dynamics.mu)
    open_ = (TWO_PI * 1.5 * np.abs(dt) * np.fmin(doubt, ROUGH) > SURE_PHASE * period) & (a > 0)
    some = arcs.rows(open_)
    return on_time(some, dt[open_], _lead_s(some, track, dynamics), dynamics.mu, ROUGH, MOST_TURNS)


def on_time(
    arcs: CoastArcs, dt: Array, lead_s: Array, mu: float, most_doubt: float, most_turns: int
) -> CoastArcs:
    """Orbits resized to make up a lead over the time ``dt``, for each count of turns in reach."""
    (a, doubt, lever), turns = _size_doubt(arcs, mu), np.arange(-most_turns, most_turns + 1)
    doubt_s = 1.5 * np.abs(dt) * np.fmin(doubt, most_doubt)
    lead = lead_s[:, None] + periods(arcs.orbits, mu)[:, None] * turns
    row, turn = np.nonzero((np.abs(lead) < 4 * doubt_s[:, None]) | (turns == 0))
    growth = np.maximum(1 + lead[row, turn] / dt[row], 0.1) ** (-2 / 3)
    out = arcs.rows(row)
    firm = (doubt[row] < 3 * most_doubt)[:, None]
    out.orbits[:, STATE] += np.where(firm, (growth - 1)[:, None] * lever[row], 0.0)
    r, v = out.orbits[:, POSITION], out.orbits[:, VELOCITY]
    speed2 = mu * (2 / lengths(r) - 1 / (a[row] * growth))
    v *= np.sqrt(np.abs(speed2) / dots(v, v))[:, None]
    return out.rows(speed2 > 0)


def grown(obs: Observations, track: Observations, model: FitModel, arcs: CoastArcs) -> CoastArcs:
    """The orbits that fit all of ``obs``, from ``arcs`` that have not yet seen its ``track``."""
    with np.errstate(all="ignore"):
        return fitted(obs, model, arcs.plus(rephased(arcs, track, model.dynamics)))


def through(
    obs: Observations, model: FitModel, states: Array, t0: Array, backwards: bool
) -> CoastArcs:
    """One orbit a trial through all the tracks, from a state on the first, or on the last."""
    tracks = np.unique(obs.track)[:: -1 if backwards else 1]
    dynamics, own = model.dynamics, obs.tracks(tracks[0])
    with np.errstate(all="ignore"):
        arcs = fitted(own, model, CoastArcs.rough(states[:, None], t0, dynamics))
        loose = is_loose(arcs.best(obs.trials), dynamics.mu)
    rough = circles(own, dynamics)
    arcs, done = arcs.plus(rough.rows(loose[rough.trial])), 0
    while done < len(tracks) - 1:  # each fit holds for about twice its own span
        done = min(max(2 * done - 1, done + 1), len(tracks) - 1)
        ends = sorted((tracks[0], tracks[done]))
        arcs = grown(obs.tracks(*ends), obs.tracks(tracks[done]), model, arcs)
    return arcs.best(obs.trials)
