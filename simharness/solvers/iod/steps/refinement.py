"""Fit seed orbits to a whole track, leave out its outliers, and rank what remains."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from simharness.arrays import POSITION, STATE, Array, dots, least, lengths, nans, pick
from simharness.astro.propagation.dynamics import Dynamics
from simharness.fitting.differential_correction import fit
from simharness.fitting.least_squares import LinearSystem, linearise
from simharness.fitting.outliers import fewest_kept, outliers
from simharness.fitting.parameters import STATE_ONLY
from simharness.measurements.model import PackedSightings
from simharness.measurements.observations import Observations
from simharness.solvers.estimate import Estimate
from simharness.solvers.iod.steps.doubt import vagueness
from simharness.solvers.iod.steps.ranking import (
    EQUAL_FIT,
    SAME,
    misfit_penalty,
    misses_grossly,
    rank,
)
from simharness.status import AMBIGUOUS, DEGENERATE, NO_SOLUTION, NOT_CONVERGED, OK, answered

#: Two fits within this many sigmas are one orbit, unless this share of the radius parts them.
SAME_SIGMAS, NEVER_SAME = 0.1, 0.05
#: In the ranking, the worst fit that is still kept counts as much as a perigee in the air.
MISFIT_WEIGHT = 10.0


def _fit_seeds(
    seen: PackedSightings, dynamics: Dynamics, seeds: Array, t0: Array, reject: bool
) -> tuple[Array, Array, Array]:
    """Fitted states (trials, k, 6), their chi2, and the sightings that were used."""
    states, chi2, use = nans(*seeds.shape), nans(*seeds.shape[:2]), np.isfinite(seen.t_s)
    fewest = fewest_kept(use.sum(axis=1))
    todo = np.isfinite(seeds[..., 0])
    for _ in range(seen.t_s.shape[1]):
        trial, slot = np.nonzero(todo)
        if not len(trial):
            break
        result = fit(
            seen, trial, dynamics, dynamics.orbits(seeds[trial, slot]), t0[trial], use=use[trial]
        )
        states[trial, slot], chi2[trial, slot] = result.orbits[:, STATE], result.chi2
        order = np.lexsort((result.linear.chi2, trial))
        rows, first = np.unique(trial[order], return_index=True)
        best = LinearSystem(*(array[order[first]] for array in result.linear))
        bad = outliers(best, use[rows], use[rows].sum(axis=1) - fewest[rows]) & reject
        use[rows] &= ~bad
        todo[rows[~bad.any(axis=1)]] = False
    return states, chi2, use


def correct_and_rank(
    obs: Observations, seeds: Array, failure: Array, dynamics: Dynamics, reject: bool
) -> tuple[Estimate, Array]:
    """An estimate with its covariance, and its mean square residual in sigmas.

    ``seeds`` (trials, k, 6) are two-body states at the middle sighting. ``failure`` is the status
    of a trial that has none.
    """
    seen, t0, everyone = PackedSightings.of(obs), obs.middle_s, np.arange(obs.trials)
    use = np.isfinite(seen.t_s)
    exact = obs.count == 3 and obs.range_km is None and obs.range_rate_km_s is None
    if exact and obs.direction_rate_rad_s is None and dynamics.level == 0:
        estimate = rank(seeds, failure, mu=dynamics.mu)[0]  # the seeds already fit exactly
    else:
        states, chi2, use = _fit_seeds(seen, dynamics, seeds, t0, reject)
        leader = dynamics.orbits(pick(states, least(chi2)))
        best = linearise(seen, everyone, dynamics, leader, t0, STATE_ONLY, use=use)
        variance = np.fmax(best.chi2 / np.maximum(best.measurement_count - 6, 1), 1.0)
        position_sigma = np.sqrt(
            np.fmin(best.chi2, 1.0)
            * dots(best.sqrt_covariance[:, POSITION].mT, best.sqrt_covariance[:, POSITION].mT).sum(
                1
            )
        )
        same = np.fmin(
            SAME + SAME_SIGMAS * np.nan_to_num(position_sigma) / lengths(leader[:, POSITION]),
            NEVER_SAME,
        )
        failure = np.where(np.isfinite(seeds[..., 0]).any(axis=1), NOT_CONVERGED, failure)
        penalty = MISFIT_WEIGHT * misfit_penalty(chi2, EQUAL_FIT * variance)
        estimate = rank(states, failure, penalty, same, dynamics.mu)[0]
    final = linearise(
        seen, everyone, dynamics, dynamics.orbits(estimate.state), t0, STATE_ONLY, use=use
    )
    estimate = replace(
        estimate, covariance=final.state_covariance, rejected=np.isfinite(seen.t_s) & ~use
    )
    return _judged(obs, estimate, final), final.chi2 / np.maximum(final.measurement_count - 6, 1)


def _judged(obs: Observations, estimate: Estimate, final: LinearSystem) -> Estimate:
    """Withdraw answers that the data does not fix or does not fit."""
    status, covariance = estimate.status, estimate.covariance
    assert covariance is not None and estimate.candidates is not None
    if obs.sigma_known and obs.sigma_rad.any():
        status[(status == OK) & (vagueness(estimate.state, covariance) > 1)] = AMBIGUOUS
    status[answered(status) & ~np.isfinite(covariance).all(axis=(1, 2))] = DEGENERATE
    status[answered(status) & misses_grossly(final)] = NO_SOLUTION
    lost = ~answered(status)
    estimate.candidates[lost] = estimate.state[lost] = covariance[lost] = np.nan
    return estimate
