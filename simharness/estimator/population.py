"""How common an orbit is among satellites.

The prior is a mixture of Gaussians in the orbit's size, eccentricity and tilt. It is widened by the
orbit's covariance, so that it also holds for one short track, which fixes those far less well than
the prior does.
"""

import math

import numpy as np

from simharness.arrays import POSITION, VELOCITY, Array, dots, lengths, units
from simharness.astro.constants import GEO_RADIUS_KM, TWO_PI
from simharness.estimator import priors
from simharness.estimator.search.evidence import log_sum


def _shape(states: Array, mu: float) -> Array:
    """(..., 5): the log of a over GEO's, the eccentricity vector in RTN, and the plane's tilt."""
    r, v = states[..., POSITION], states[..., VELOCITY]
    radius, momentum = lengths(r), np.cross(r, v)
    size, h = np.abs(2 / radius - dots(v, v) / mu), lengths(momentum)
    tilt = units(momentum)
    parts = (
        -np.log(size * GEO_RADIUS_KM),
        h * h / (mu * radius) - 1,
        h * dots(r, v) / (mu * radius),
    )
    return np.stack([*parts, tilt[..., 0], tilt[..., 1]], axis=-1)


def log_population(states: Array, root: Array, mu: float) -> Array:
    """The density of orbits in km and km/s, about states (n, 6) with covariance roots (n, 6, 6)."""
    small, here = 1e-4, _shape(states, mu)
    by_root = (_shape(states[:, None] + small * root.mT, mu) - here[:, None]) / small
    share, sigmas = priors.POPULATIONS[:, 0], priors.POPULATIONS[:, [1, 2, 2, 3, 3]]
    covariance = (by_root.mT @ by_root)[:, None] + sigmas[:, None] ** 2 * np.eye(5)
    covariance = np.where(np.isfinite(covariance), covariance, np.eye(5))
    distance = (here[:, None, None] @ np.linalg.solve(covariance, here[:, None, :, None]))[
        ..., 0, 0
    ]
    density = log_sum(
        np.log(share) - (distance + np.linalg.slogdet(TWO_PI * covariance)[1]) / 2, axis=1
    )
    # In Delaunay's variables, d^3r d^3v is L^3 / 2 times that of these five and the phase.
    return density - 1.5 * np.log(mu * GEO_RADIUS_KM * np.exp(here[:, 0])) + math.log(2 / TWO_PI)
