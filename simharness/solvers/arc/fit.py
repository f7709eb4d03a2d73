"""The estimator without burns, as an arc solver."""

from typing import Any

import numpy as np

from simharness.estimation.parameters import COEFFICIENT_SIGMAS
from simharness.measurements.observations import Observations
from simharness.solvers.arc.assess import without_burns
from simharness.solvers.arc.pipeline import reconstructed, worlds_for
from simharness.solvers.estimate import ArcEstimate
from simharness.solvers.registry import solver


@solver(kind="arc", needs=(), sightings=1, covariance=True, cost_us=500_000)
def fit(
    obs: Observations, dynamics: Any = None, estimate: Any = tuple(COEFFICIENT_SIGMAS)
) -> ArcEstimate:
    """One orbit through all the tracks. It is not ok if they call for a burn."""
    obs = obs.select(np.newaxis)
    with np.errstate(all="ignore"):
        outcome = reconstructed(obs, worlds_for(obs, dynamics, estimate))
        return (without_burns(outcome) if outcome.histories else outcome).estimate()
