"""Seed orbits from every method that the data allows, fit them all, and rank the fits."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from simharness.arrays import STATE, Array, least, lengths, pick
from simharness.astro.constants import EARTH_RADIUS
from simharness.astro.propagation.dynamics import Dynamics
from simharness.estimation.least_squares import linearise, misfits
from simharness.estimation.parameters import STATE_ONLY
from simharness.measurements.model import PackedSightings
from simharness.measurements.observations import MEASUREMENTS, Observations
from simharness.solvers.estimate import Estimate, gathered, rows_of
from simharness.solvers.iod.gauss import exact_gauss
from simharness.solvers.iod.gooding import all_gooding
from simharness.solvers.iod.lambert import lambert
from simharness.solvers.iod.site_track import site_track
from simharness.solvers.iod.steps.circular import circular_orbits
from simharness.solvers.iod.steps.ranking import AIR_KM, EQUAL_FIT, choose
from simharness.solvers.iod.steps.refinement import correct_and_rank
from simharness.solvers.iod.steps.triplet import SPANS, triplets
from simharness.solvers.iod.trilateration import trilateration
from simharness.solvers.registry import solver
from simharness.status import (
    AMBIGUOUS,
    IMPLAUSIBLE,
    NO_SOLUTION,
    NOT_CONVERGED,
    answered,
    succeeded,
)

#: Mean square residual, in sigmas, above which more seeds are tried.
DOUBTFUL_FIT = 4.0
#: How many of a method's best candidates are worth a fit.
MOST_SEEDS_FROM_RANGES, MOST_SEEDS_FROM_ANGLES = 4, 3


def _from_angles(obs: Observations, span: float, mu: float) -> Estimate:
    three = triplets(obs, span)
    (near, _), (far, failure) = exact_gauss(three, mu), all_gooding(three, mu)
    return choose(obs, np.concatenate([near, far], axis=1), three.t[:, 1], failure, mu, False)[0]


def _from_ranges(obs: Observations, mu: float) -> Iterator[Array]:
    if obs.range_km is not None:
        yield lambert(obs, mu=mu).candidates[:, :MOST_SEEDS_FROM_RANGES]
        yield trilateration(obs, mu).candidates
    if all(getattr(obs, field) is not None for field in MEASUREMENTS.values()):
        yield site_track(obs, mu).candidates


def _rough_seeds(obs: Observations, mu: float) -> Iterator[Array]:
    yield circular_orbits(obs)
    for span in SPANS[1:]:
        if obs.count * span >= 1.5:
            yield _candidates(_from_angles(obs, span, mu))[:, :MOST_SEEDS_FROM_ANGLES]


def _candidates(estimate: Estimate) -> Array:
    assert estimate.candidates is not None
    return estimate.candidates


def _packed(seeds: list[Array]) -> Array:
    """Seeds side by side, without the slots that no trial uses."""
    joined = np.concatenate(seeds, axis=1)
    empty = np.isnan(joined[..., 0])
    width = max((~empty).sum(axis=1).max(initial=0), 1)
    return pick(joined, np.argsort(empty, axis=1, kind="stable")[:, :width])


def _with_circles(obs: Observations, estimate: Estimate, model: Dynamics) -> Estimate:
    """On a short arc, noise can leave no plausible best fit although many orbits fit within it.

    A circular one then stands for them all, as ``ambiguous``.
    """
    # An implausible orbit that fits exactly yields only to a noise that the user has stated.
    open_to = (NO_SOLUTION, NOT_CONVERGED, *([IMPLAUSIBLE] * obs.sigma_known))
    if not len(rows := np.flatnonzero(np.isin(estimate.status, open_to))):
        return estimate
    some = obs.select(rows)
    seen, t0, circles = PackedSightings.of(some), some.middle_s, circular_orbits(some)
    state = pick(circles, least(misfits(seen, model, circles, t0)[0]))
    linear = linearise(seen, np.arange(len(rows)), model, model.orbits(state), t0, STATE_ONLY)
    covariance = linear.covariance[:, STATE, STATE]
    fits = (linear.chi2 <= linear.measurement_count + EQUAL_FIT) & np.isfinite(covariance).all(
        axis=(1, 2)
    )
    fits &= lengths(state) > EARTH_RADIUS + AIR_KM
    candidates = np.concatenate([state[:, None], _candidates(estimate)[rows]], axis=1)
    found = Estimate(state, np.full(len(rows), AMBIGUOUS), candidates, covariance)
    return gathered(estimate, [(rows[fits], rows_of(found, fits))])


@solver(batch=True, needs=(), sightings=1, covariance=True, cost_us=30)
def auto(obs: Observations, dynamics: Any = "two-body", reject_outliers: bool = True) -> Estimate:
    """Finds every orbit that fits any kind of data, ranks them, and gives a covariance."""
    model = Dynamics.of(dynamics, obs.epoch)
    start = _from_angles(obs, SPANS[0], model.mu)
    seeds = _packed([_candidates(start), *_from_ranges(obs, model.mu)])
    estimate, misfit = correct_and_rank(obs, seeds, start.status, model, reject_outliers)

    settled = succeeded(estimate.status) & (misfit < DOUBTFUL_FIT)
    if len(rows := np.flatnonzero((obs.measurement_count() > 6) & ~settled)):
        some = obs.select(rows)
        seeds = _packed([_candidates(estimate)[rows], *_rough_seeds(some, model.mu)])
        retry = correct_and_rank(some, seeds, start.status[rows], model, reject_outliers)[0]
        better = answered(retry.status)
        estimate = gathered(estimate, [(rows[better], rows_of(retry, better))])
    return _with_circles(obs, estimate, model)
