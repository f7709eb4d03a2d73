"""Seed orbits for one tracklet, from its admissible region.

A short tracklet fixes a direction and its rate, and leaves the range and the range rate open. The
region is where those two give an orbit that is bound and clears the Earth.
"""

from __future__ import annotations

import numpy as np

from simharness.arrays import STATE_SIZE, lengths, nans
from simharness.astro.constants import EARTH_RADIUS
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.twobody.elements import apsides
from simharness.estimator.start.rough_fit import HIGHEST_APOGEE_KM
from simharness.measurements.observations import Observations
from simharness.solvers.iod.steps.circular import circular_orbits
from simharness.solvers.maneuver.coast_arcs import CoastArcs

#: Ranges are tried between these, in km, each this many times the last.
NEAREST_KM, FARTHEST_KM, FARTHER = 150.0, 400_000.0, 1.2
#: Range rates are tried at these shares of the circular speed there.
RATES = np.array([-0.9, -0.6, -0.3, 0.0, 0.3, 0.6, 0.9])
#: A seed is rough, so its perigee may be as low as this share of the Earth's radius.
LOWEST_PERIGEE = 0.6


def admissible_seeds(tracklet: Observations, dynamics: Dynamics) -> CoastArcs:
    """At the tracklet's middle sighting."""
    mu, angled = (
        dynamics.mu,
        np.flatnonzero(tracklet.has("angles")[0] & np.isfinite(tracklet.t_s[0])),
    )
    if len(np.unique(tracklet.t_s[0, angled])) < 2:
        return CoastArcs.rough(nans(1, 1, STATE_SIZE), tracklet.middle_s, dynamics)
    three = angled[[0, len(angled) // 2, -1]]
    t_s, lines, sites = (
        tracklet.t_s[0, three],
        tracklet.direction[0, three],
        tracklet.site_km[0, three],
    )
    ranges = NEAREST_KM * FARTHER ** np.arange(np.log(FARTHEST_KM / NEAREST_KM) / np.log(FARTHER))
    speeds = np.sqrt(mu / lengths(sites[1] + ranges[:, None] * lines[1]))
    rho = (ranges[:, None, None] + (speeds[:, None] * RATES)[..., None] * (t_s - t_s[1])).reshape(
        -1, 3
    )
    if tracklet.range_km is not None and np.isfinite(tracklet.range_km[0, three]).all():
        rho = np.vstack([tracklet.range_km[:, three], rho])
    first, middle, last = np.moveaxis(sites + rho[(rho > 0).all(axis=1), :, None] * lines, 1, 0)
    # Lagrange's coefficients of a circular orbit turn the outer positions into a velocity.
    rate = np.sqrt(mu / lengths(middle) ** 3)[:, None]
    (f1, _, f3), (g1, _, g3) = (x(rate * (t_s - t_s[1])).T[..., None] for x in (np.cos, np.sin))
    states = np.hstack([middle, rate * (f1 * last - f3 * first) / (f1 * g3 - f3 * g1)])
    perigee, apogee = apsides(states, mu)
    sound = (perigee > LOWEST_PERIGEE * EARTH_RADIUS) & (apogee < HIGHEST_APOGEE_KM)
    grid = CoastArcs.rough(states[None, sound], t_s[1:2], dynamics)
    return grid.plus(
        CoastArcs.rough(circular_orbits(tracklet.sightings(three)), t_s[1:2], dynamics)
    )
