"""Residuals that stay linear when an orbit is far ahead of its sightings, or far behind.

An error of the period puts a satellite anywhere along its orbit, where the angles say nothing
useful. So each sighting is compared with the point of the orbit that it looks at, and the time
from the predicted point to that one, its lead, is carried as a linear term.
"""

from __future__ import annotations

import math

import numpy as np

from simharness.arrays import POSITION, STATE, STATE_SIZE, VELOCITY, Array, Out, lengths, spread
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.twobody.elements import periods
from simharness.astro.twobody.kepler import kepler
from simharness.astro.vectors import Vec, along, dot, norm, state_of, sub, unit, vec
from simharness.jit import compiled, kernel
from simharness.measurements.model import PackedSightings, Residuals, compare
from simharness.measurements.observations import Observations

#: A sighting that is missed by more than this is looked for at so many times round the orbit.
NEAR_RAD, SEARCH_TIMES = 0.05, 64
NEWTON_STEPS = 6


@compiled
def _lead(r: Vec, v: Vec, site: Vec, line: Vec, period: float, mu: float) -> tuple[float, float]:
    lead, miss = 0.0, norm(sub(unit(sub(r, site)), line))
    for k in range(SEARCH_TIMES if miss > NEAR_RAD else 0):
        dt = period * (k / SEARCH_TIMES - 0.5)
        off = norm(sub(unit(sub(kepler(r, v, dt, mu)[0], site)), line))
        if off < miss:
            lead, miss = dt, off
    for _ in range(NEWTON_STEPS):
        there, velocity = kepler(r, v, lead, mu)
        distance, seen = norm(sub(there, site)), unit(sub(there, site))
        across, miss = along(velocity, -dot(velocity, seen), seen), norm(sub(seen, line))
        step = distance * dot(across, line) / dot(across, across)
        lead += math.copysign(min(abs(step), period / SEARCH_TIMES), step)
    return lead, miss


@kernel
def _leads(
    states: Array, period: Array, sites: Array, lines: Array, least: float, mu: float, out: Out
) -> None:
    for k in range(states.shape[0]):
        lead, trial = 0.0, min(k, len(sites) - 1)
        for j in range(states.shape[1]):
            (r, v), site, line = state_of(states[k, j]), vec(sites[trial, j]), vec(lines[trial, j])
            own, miss = 0.0, norm(sub(unit(sub(r, site)), line))
            if miss > least:
                own, miss = _lead(r, v, site, line, period[k, j], mu)
            # Whole revolutions are counted on from the last sighting that lay on the orbit.
            own += period[k, j] * np.rint((lead - own) / period[k, j])
            out[k, j] = lead if math.isnan(own + miss) else own
            lead = own if miss < 4 * NEAR_RAD else lead


def leads_s(obs: Observations, states: Array, mu: float, least_rad: float = 0.0) -> Array:
    """For states (orbits, n, 6) at the sightings of one trial, or of a trial for each orbit.

    A sighting within ``least_rad`` has none.
    """
    out = np.empty(states.shape[:2])
    _leads(states, periods(states, mu), obs.site_km, obs.direction, least_rad, mu, out)
    return out


def state_rates(states: Array, mu: float) -> Array:
    r = states[..., POSITION]
    return np.concatenate([states[..., VELOCITY], -mu * r / lengths(r)[..., None] ** 3], axis=-1)


def compare_aligned(seen: PackedSightings, states: Array, lead_s: Array, mu: float) -> Residuals:
    """As ``compare``, for orbits against one trial's sightings, or each against its own."""
    trial, t_s = np.arange(len(states)) % len(seen.t_s), spread(seen.t_s, *lead_s.shape)
    if not lead_s.any():
        return compare(seen, trial, t_s, states)
    kepler_motion = Dynamics(mu=mu)
    orbits = kepler_motion.orbits(states.reshape(-1, STATE_SIZE))
    moved, partials = kepler_motion.partials(orbits, 0.0, lead_s.reshape(-1, 1))
    moved, matrices = moved.reshape(states.shape), partials[:, 0, STATE].mT
    found = compare(seen, trial, t_s, moved)
    pace = (found.partials * state_rates(moved, mu)[:, :, None]).sum(axis=-1)
    return found._replace(
        value=found.value + pace * lead_s[..., None],
        partials=found.partials @ matrices.reshape(*states.shape, STATE_SIZE),
    )
