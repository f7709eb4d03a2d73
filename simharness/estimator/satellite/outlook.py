"""An orbit and its covariance at another time, from what a fit found of its forces."""

from __future__ import annotations

import numpy as np

from simharness.arrays import Array
from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.propagation.start import Start
from simharness.estimator.growth import grown_covariance, usual_force_errors
from simharness.estimator.known_orbit import element_set_root


def carried_to(start: Start, at: Epoch) -> tuple[Array, Array]:
    """The state is NaN once the orbit has decayed."""
    assert start.epoch is not None
    dynamics = Dynamics.of({"model": "precise"} | dict(start.dynamics), start.epoch)
    orbit, t_s = dynamics.orbits(start.state[None]), np.array([at.since(start.epoch)])
    root = element_set_root(start.state, 0.0, dynamics.mu)
    known = root @ root.T if start.covariance is None else start.covariance
    errors = start.force_errors or usual_force_errors(dynamics, start.state)
    (covariance,) = grown_covariance(dynamics, orbit, known, errors, t_s)
    return dynamics.states(orbit, 0.0, t_s[None], solid=True)[0, 0], covariance
