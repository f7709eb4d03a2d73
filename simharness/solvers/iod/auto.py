"""Seed orbits from every method that the data allows, fit them all, and rank the fits."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from simharness.arrays import Array, pick
from simharness.astro.propagation.dynamics import Dynamics
from simharness.measurements.observations import MEASUREMENTS, Observations
from simharness.solvers.estimate import Estimate, gathered, rows_of
from simharness.solvers.iod.gauss import exact_gauss
from simharness.solvers.iod.gooding import all_gooding
from simharness.solvers.iod.lambert import lambert
from simharness.solvers.iod.site_track import site_track
from simharness.solvers.iod.steps.circular import circular_orbits
from simharness.solvers.iod.steps.doubt import with_honest_doubt
from simharness.solvers.iod.steps.orbit_priors import PRIORS
from simharness.solvers.iod.steps.range_equation import ROOTS
from simharness.solvers.iod.steps.ranking import choose
from simharness.solvers.iod.steps.refinement import correct_and_rank
from simharness.solvers.iod.steps.triplet import SPANS, triplets
from simharness.solvers.iod.trilateration import trilateration
from simharness.solvers.registry import solver
from simharness.status import answered, succeeded

#: Mean square residual, in sigmas, above which more seeds are tried.
DOUBTFUL_FIT = 4.0
#: How many of a method's best candidates are worth a fit.
MOST_SEEDS_FROM_RANGES, MOST_SEEDS_FROM_ANGLES = 4, 3


def _from_angles(obs: Observations, span: float, mu: float) -> Estimate:
    three = triplets(obs, span)
    found, failure = all_gooding(three, mu)
    # Gauss's iteration needs no plane through the outer positions, and may succeed without one.
    if len(rows := np.flatnonzero(np.isnan(found[:, 0, 0]))):
        some = triplets(obs.select(rows), span)
        found[rows, :ROOTS] = exact_gauss(some, mu)[0]
    return choose(obs, found, three.t[:, 1], failure, mu, False)[0]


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
    joined = np.concatenate(seeds, axis=1) if len(seeds) > 1 else seeds[0]
    empty = np.isnan(joined[..., 0])
    width = max((~empty).sum(axis=1).max(initial=0), 1)
    return pick(joined, np.argsort(empty, axis=1, kind="stable")[:, :width])


def best_fits(obs: Observations, model: Dynamics, reject_outliers: bool) -> Estimate:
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
    return estimate


@solver(batch=True, needs=(), sightings=1, covariance=True, cost_us=30)
def auto(obs: Observations, dynamics: Any = "two-body", reject_outliers: bool = True) -> Estimate:
    """Finds every orbit that fits any kind of data, ranks them, and says how sure it is."""
    with np.errstate(all="ignore"):
        estimate = best_fits(obs, Dynamics.of(dynamics, obs.epoch), reject_outliers)
        return with_honest_doubt(obs, estimate, PRIORS[0])
