"""Linking as an arc solver, so that campaigns score what users run on files."""

from dataclasses import replace
from typing import Any

import numpy as np

from simharness.estimator.satellite.assess import as_possibly_swapped
from simharness.estimator.satellite.pipeline import searched, settings_for
from simharness.estimator.tracker import Tracker, linked
from simharness.fitting.parameters import COEFFICIENT_SIGMAS
from simharness.measurements.observations import Observations
from simharness.solvers.estimate import ArcEstimate
from simharness.solvers.registry import solver
from simharness.status import NO_SOLUTION, answered


@solver(kind="arc", needs=("angles",), sightings=1, covariance=True, cost_us=2_000_000)
def link(
    obs: Observations, dynamics: Any = None, estimate: Any = tuple(COEFFICIENT_SIGMAS)
) -> ArcEstimate:
    """Sorts the tracks into objects, and reconstructs each. The one with the most comes first."""
    obs = obs.select(np.newaxis).as_made()
    choices, found = settings_for(obs, dynamics, estimate), []
    for one in linked(obs, Tracker(choices[0].model.dynamics)):
        is_own = np.isin(obs.track_names, one.tracks)[obs.track]
        result = searched(obs.sightings(is_own), choices).result()
        found.append((as_possibly_swapped(result) if one.is_ambiguous else result).estimate())
    found = sorted((x for x in found if answered(x.status)), key=lambda x: -len(x.tracks or ()))
    return replace(found[0], others=tuple(found[1:])) if found else ArcEstimate.failed(NO_SOLUTION)
