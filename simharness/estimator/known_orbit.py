"""An orbit that is known before the sightings, as the prior of an arc's first state."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from simharness.arrays import (
    POSITION,
    STATE_SIZE,
    VELOCITY,
    Array,
    dots,
    lengths,
    rtn_axes,
    tnw_axes,
)
from simharness.astro.constants import TWO_PI
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.twobody.elements import periods
from simharness.estimator import priors
from simharness.measurements.alignment import state_rates

SLIDING_STEPS = 3


def element_set_sigmas(a_km: Array, rate: Array, age_s: Array) -> tuple[Array, Array, Array]:
    """Of element sets of some age, in km: across the track, along it, and of the orbit's size."""
    worn = a_km * (1 + np.abs(age_s) / priors.ELEMENT_SET_AGEING_S)
    drift = 1.5 * rate * np.abs(age_s) * priors.ELEMENT_SET_DRIFT * worn
    along = np.hypot(2 * priors.ELEMENT_SET_ERROR * a_km, drift)
    return (
        priors.ELEMENT_SET_ERROR * worn,
        along,
        priors.ELEMENT_SET_SIZE_ERROR * np.sqrt(a_km * worn),
    )


def element_set_root(state: Array, age_s: float, mu: float) -> Array:
    """(6, 6): a root of an element set's covariance. Only one column changes the orbit's size."""
    r, v = state[POSITION], state[VELOCITY]
    rate = TWO_PI / periods(state, mu)
    a_km, radius, speed = (mu / rate**2) ** (1 / 3), lengths(r), lengths(v)
    across, along, size = element_set_sigmas(a_km, rate, np.array(age_s))
    (ahead, inward, normal), none = tnw_axes(state), np.zeros(3)
    return np.column_stack([
        state_rates(state, mu) * along / (rate * a_km),
        np.append(none, ahead) * size * mu / (2 * a_km**2 * speed),
        np.append(inward, -ahead * mu * dots(r, inward) / (radius**3 * speed)) * across,
        np.append(none, inward) * across * rate,
        np.append(normal, none) * across,
        np.append(none, normal) * across * rate,
    ])  # fmt: skip


class KnownOrbit(NamedTuple):
    """At the first sighting."""

    state: Array
    root: Array  # (6, 6), of its covariance
    since_s: float = math.inf  # when the orbit was made, from which on it may have burned

    def abreast_of(self, state: Array, mu: float) -> KnownOrbit:
        """As it is seen from a path's state, which may be far ahead or behind.

        The orbit curves away from its long ellipsoid of error. So it is slid along itself to lie
        abreast of the path, and the slide is put back as a straight line.
        """
        kepler, lead_s, here = Dynamics(mu=mu), 0.0, self.state
        for _ in range(SLIDING_STEPS):
            lead_s += float(
                dots(state - here, here[VELOCITY]) / dots(here[VELOCITY], here[VELOCITY])
            )
            here = kepler.states(kepler.orbits(self.state[None]), 0.0, np.array([[lead_s]]))[0, 0]
        turn = np.kron(np.eye(STATE_SIZE // 3), rtn_axes(here).T @ rtn_axes(self.state))
        return KnownOrbit(here - lead_s * state_rates(here, mu), turn @ self.root)
