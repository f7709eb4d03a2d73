"""Systematic ranging: a short track's posterior over the admissible region, under a named prior.

``steps.range_profile`` gives the method and its source. Where the sightings fix the orbit well, the
posterior is the Gaussian about the least-squares fit whatever the prior, and that fit is given.
"""

import numpy as np

from simharness.astro.propagation.dynamics import TWO_BODY
from simharness.errors import InputError, quoted, suggestion
from simharness.measurements.observations import Observations
from simharness.solvers.estimate import Estimate
from simharness.solvers.iod.auto import best_fits
from simharness.solvers.iod.steps.doubt import with_honest_doubt
from simharness.solvers.iod.steps.orbit_priors import PRIORS
from simharness.solvers.registry import solver


@solver(batch=True, sightings=2, covariance=True, cost_us=300)
def ranging(obs: Observations, prior: str = PRIORS[0]) -> Estimate:
    """The median of the posterior over range and range rate, for arcs too short for a fit."""
    if prior not in PRIORS:
        raise InputError(f"unknown prior {quoted(prior)}; {suggestion(prior, PRIORS)}")
    with np.errstate(all="ignore"):
        return with_honest_doubt(obs, best_fits(obs, TWO_BODY, True), prior, always=True)
