"""Gauss's weighted least squares on a whole track, started from the orbits of ``gauss``."""

from typing import Any

from simharness.astro.propagation.dynamics import Dynamics
from simharness.measurements.observations import Observations
from simharness.solvers.estimate import Estimate
from simharness.solvers.iod.gauss import gauss
from simharness.solvers.iod.steps.refinement import correct_and_rank
from simharness.solvers.registry import solver


@solver(batch=True, covariance=True, cost_us=20)
def batch(obs: Observations, dynamics: Any = "two-body", reject_outliers: bool = True) -> Estimate:
    """Weighted least squares on all sightings, with a covariance and outlier rejection."""
    model = Dynamics.of(dynamics, obs.epoch)
    start = gauss(obs, model.mu)
    return correct_and_rank(obs, start.candidates, start.status, model, reject_outliers)[0]
