"""Gate: the pairs of track and object that are possible, with their likelihoods.

A cheap test on predicted positions comes first. A pair that passes is weighed by the Kalman
filter's own likelihood, for each part of the prediction. With whitened equations z = A d + noise
and the prior d ~ N(0, P),

    log p = -(z' S^-1 z + log det S) / 2,    S = I + A P A'.

An orbit curves away from its long ellipsoid of error. So it is first slid along itself to the
place that the track looks at, and the slide is put back as a straight line.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from sgp4.api import SatrecArray

from simharness.arrays import POSITION, STATE, STATE_SIZE, VELOCITY, Array, dots, lengths
from simharness.astro.constants import DAY, EARTH_RADIUS, GEO_RADIUS_KM, J2, MU
from simharness.astro.earth.frames import JD_MINUS_MJD, frame_axes
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.propagation.element_set import ElementSet
from simharness.astro.propagation.layout import COEFFICIENTS
from simharness.astro.twobody.elements import apsides
from simharness.estimator import priors
from simharness.estimator.arc.solution import LEAST_COEFFICIENT
from simharness.estimator.known_orbit import element_set_sigmas
from simharness.estimator.search.evidence import log_sum
from simharness.estimator.start.rough_fit import POINTS
from simharness.estimator.tracking.pool import TrackPool, log_orbit_cost
from simharness.estimator.tracking.predict import KINDS, Prediction
from simharness.estimator.tracking.state import Belief
from simharness.measurements.alignment import leads_s, state_rates
from simharness.solvers.maneuver.coast_arcs import CoastArcs

#: The cheap test allows for so many sigmas, and for the drift from a burn of this many km/s.
GATE_SIGMAS, GATE_BURN_KM_S = 4.0, 3e-3
#: It works on about this many pairs at once, to bound the memory.
BLOCK_PAIRS = 200_000
#: Sliding by two-body motion is off by this share of the way.
SLIDE_ERROR = 1e-3
#: An orbit is in the belt if it stays within this share of its radius.
BELT = 0.01
#: A belief keeps this many parts, of those within so many nats of the heaviest.
MOST_PARTS, PART_NATS = 4, 9.0


def _blocks(count: int, tracks: int) -> Iterator[slice]:
    step = max(BLOCK_PAIRS // tracks, 1)
    return (slice(k, k + step) for k in range(0, count, step))


def _miss_km(positions: Array, sites: Array, lines: Array) -> Array:
    """From each position to the ray along which its track was seen."""
    offset = positions - sites
    return lengths(offset - np.maximum(dots(offset, lines), 0.0)[..., None] * lines)


def near_beliefs(pool: TrackPool, beliefs: Mapping[str, Belief], tracks: Array) -> dict[str, Array]:
    """For each object, those of the tracks that it could have reached, if any."""
    if not beliefs or not len(tracks):
        return {}
    middle, mu = POINTS * tracks + 1, pool.dynamics.mu
    sites, lines = pool.points.site_km[0, middle], pool.points.direction[0, middle]
    orbits = np.array([x.orbits[0] for x in beliefs.values()])
    variances = np.array([np.diag(x.covariances[0]) for x in beliefs.values()])
    t0 = np.array([x.t_s for x in beliefs.values()])
    sigma_km, sigma_km_s = (np.sqrt(variances[:, x].sum(axis=1)) for x in (POSITION, VELOCITY))
    # An osculating orbit that is taken as a mean one drifts by about J2 times its perigee's speed.
    perigee, apogee = apsides(orbits, mu)
    mismatch = J2 * (EARTH_RADIUS / perigee) ** 2 * np.sqrt(mu / perigee) * apogee / perigee
    drift_km_s = 3 * (GATE_BURN_KM_S + GATE_SIGMAS * sigma_km_s + mismatch)
    cheap, near = Dynamics("j2-drift", mu=mu), []
    for own in _blocks(len(orbits), len(tracks)):
        times = np.tile(pool.t_s[tracks], (len(t0[own]), 1))
        there = cheap.states(orbits[own], t0[own], times)[..., POSITION]
        reach_km = drift_km_s[own, None] * (np.abs(times - t0[own, None]) + 3600.0)
        near += list(_miss_km(there, sites, lines) < GATE_SIGMAS * sigma_km[own, None] + reach_km)
    return {key: tracks[own] for key, own in zip(beliefs, near, strict=True) if own.any()}


@dataclass(frozen=True)
class Entries:
    """The element sets of a catalogue, by their keys."""

    sets: Mapping[str, ElementSet]

    @cached_property
    def _records(self) -> list[Any]:
        return [entry.record() for entry in self.sets.values()]

    def near(self, pool: TrackPool, tracks: Array) -> dict[str, Array]:
        """As ``near_beliefs``, within the heaviest tail of an element set's error."""
        if not self.sets or not len(tracks) or (epoch := pool.obs.epoch) is None:
            return {}
        t_s, middle = pool.t_s[tracks], POINTS * tracks + 1
        axes = frame_axes("TEME", epoch, t_s)
        sites, lines = (
            (axes @ x[0, middle, :, None])[..., 0]
            for x in (pool.points.site_km, pool.points.direction)
        )
        mjd, seconds = epoch.utc()
        day, fraction = np.full(len(t_s), JD_MINUS_MJD + mjd), (seconds + t_s) / DAY
        near = []
        for own in _blocks(len(self.sets), len(tracks)):
            records = self._records[own]
            rate = np.array([[x.no_kozai / 60] for x in records])
            age_s = DAY * (day + fraction - [[x.jdsatepoch + x.jdsatepochF] for x in records])
            along_km = element_set_sigmas((MU / rate**2) ** (1 / 3), rate, age_s)[1]
            reach_km = GATE_SIGMAS * priors.ELEMENT_SET_FACTORS[0, -1] * along_km
            there = SatrecArray(records).sgp4(day, fraction)[1]
            near += list(_miss_km(there, sites, lines) < reach_km)
        return {key: tracks[own] for key, own in zip(self.sets, near, strict=True) if own.any()}


class Weighed(NamedTuple):
    """Measurements at each time of a prediction, against each of its parts."""

    prediction: Prediction
    orbits: Array  # (m, parts, 8): slid, and then moved back in a straight line
    covariances: Array  # (m, parts, kinds, 8, 8), about those
    design: Array  # (m, parts, rows, 6)
    residual: Array  # (m, parts, rows)
    noise: Array  # (kinds,): the variance of the whitened measurements
    log_weights: Array  # (m, parts, kinds), with the likelihood

    @property
    def log_likelihood(self) -> Array:
        return log_sum(self.log_weights.reshape(len(self.orbits), -1), axis=1)

    def rows(self, kept: Array) -> Weighed:
        """At some of its times."""
        prediction = Prediction(*(x[kept] for x in self.prediction))
        return Weighed(
            prediction, self.orbits[kept], self.covariances[kept], self.design[kept],
            self.residual[kept], self.noise, self.log_weights[kept],
        )  # fmt: skip

    def updated(self, k: int, before: Belief | None) -> Belief:
        """The belief after the measurements of one time."""
        shares = self.log_weights[k] - self.log_likelihood[k]
        heaviest = np.argsort(-shares, axis=None)[:MOST_PARTS]
        heaviest = heaviest[shares.flat[heaviest] > shares.max() - PART_NATS]
        part, kind = np.unravel_index(heaviest, shares.shape)
        prior, noise = self.covariances[k, part, kind], self.noise[kind, None, None]
        design = np.pad(self.design[k, part], ((0, 0), (0, 0), (0, 2)))
        innovation = design @ prior @ design.mT + noise * np.eye(design.shape[1])
        gain = np.linalg.solve(innovation, design @ prior).mT
        orbits = self.orbits[k, part] + (gain @ self.residual[k, part, :, None])[..., 0]
        orbits[:, COEFFICIENTS] = np.where(
            self.orbits[k, part, COEFFICIENTS] > 0,
            np.maximum(orbits[:, COEFFICIENTS], LEAST_COEFFICIENT),
            0.0,
        )
        kept = np.eye(prior.shape[1]) - gain @ design  # Joseph's form stays positive
        t_s, seen = float(self.prediction.t_s[k]), np.zeros(KINDS)
        seen[: shares.shape[1] - 1] = np.exp(shares).sum(axis=0)[:-1]
        return Belief(
            t_s,
            orbits,
            kept @ prior @ kept.mT + noise * gain @ gain.mT,
            shares[part, kind] - log_sum(shares[part, kind]),
            seen + (before.burns_seen if before else 0.0),
            before.watched_s + abs(t_s - before.t_s) if before else 0.0,
        )


def _slid(orbits: Array, lead_s: Array, mu: float) -> tuple[Array, Array]:
    """Orbits (m, parts, 8) after two-body motion, with its transition matrices (m, parts, 6, 6)."""
    flat = orbits.reshape(lead_s.size, -1)
    states, partials = Dynamics(mu=mu).partials(flat, 0.0, lead_s.reshape(-1, 1))
    moved = np.concatenate([states[:, 0], flat[:, COEFFICIENTS]], axis=1)
    return moved.reshape(orbits.shape), partials[:, 0, STATE].mT.reshape(*lead_s.shape, 6, 6)


def _weighed(
    prediction: Prediction, lead_s: Array, slid: tuple[Array, Array], equations: Array, mu: float
) -> Weighed:
    """From whitened equations (m, parts, rows, 7) about the slid orbits."""
    (orbits, matrices), design = slid, equations[..., STATE]
    back = -lead_s[..., None] * state_rates(orbits[..., STATE], mu)
    orbits = orbits + np.pad(back, ((0, 0), (0, 0), (0, 2)))
    residual = equations[..., -1] - (design @ back[..., None])[..., 0]
    transition = np.tile(np.eye(orbits.shape[-1]), (*lead_s.shape, 1, 1, 1))
    transition[:, :, 0, STATE, STATE] = matrices
    covariances = transition @ prediction.covariances @ transition.mT
    sizes = np.stack([lengths(back[..., x]) for x in (POSITION, VELOCITY)], axis=-1)
    diagonal = np.arange(STATE_SIZE)
    covariances[..., diagonal, diagonal] += (
        SLIDE_ERROR * sizes.repeat(3, axis=-1)[:, :, None]
    ) ** 2
    # The last kind is a quiet object in a poor track.
    covariances = np.concatenate([covariances, covariances[:, :, :1]], axis=2)
    poor = prediction.log_weights[..., :1] + math.log(priors.POOR_TRACK_SHARE)
    noise = np.append(np.ones(covariances.shape[2] - 1), priors.POOR_TRACK_FACTOR**2)
    each = design[:, :, None]
    innovation = each @ covariances[..., STATE, STATE] @ each.mT
    innovation += noise[:, None, None] * np.eye(design.shape[2])
    is_sound = np.isfinite(innovation).all(axis=(-2, -1)) & np.isfinite(residual).all(-1)[..., None]
    innovation[~is_sound] = np.eye(design.shape[2])
    z = np.nan_to_num(residual)[:, :, None, :, None]
    chi2 = np.abs(z.mT @ np.linalg.solve(innovation, z))[..., 0, 0]
    log_weights = np.concatenate([prediction.log_weights, poor], axis=2)
    log_weights -= (chi2 + np.linalg.slogdet(innovation)[1]) / 2
    log_weights[~is_sound] = -np.inf
    return Weighed(prediction, orbits, covariances, design, residual, noise, log_weights)


def of_neighbour(prediction: Prediction) -> Prediction | None:
    """Of an unknown object that shares this one's slot, if that is in the geostationary belt."""
    if not (abs(np.array(apsides(prediction.orbits[0, 0], MU)) / GEO_RADIUS_KM - 1) < BELT).all():
        return None
    sizes = np.stack([lengths(prediction.orbits[..., x]) for x in (POSITION, VELOCITY)], axis=-1)
    covariances, diagonal = prediction.covariances[:, :, :1].copy(), np.arange(STATE_SIZE)
    covariances[..., diagonal, diagonal] += (
        priors.NEIGHBOUR_SHARE * sizes.repeat(3, -1)[:, :, None]
    ) ** 2
    log_weights = prediction.log_weights[..., :1] - priors.NEIGHBOUR_COST
    return prediction._replace(covariances=covariances, log_weights=log_weights)


def against_tracks(pool: TrackPool, prediction: Prediction, tracks: Array) -> Weighed:
    """One track at each time of the prediction."""
    (count, parts, _), mu = prediction.orbits.shape, pool.dynamics.mu
    points = pool.points_of(tracks.repeat(parts)[:, None])
    states = prediction.orbits[..., STATE].reshape(-1, 1, STATE_SIZE)
    lead_s = np.nan_to_num(leads_s(points.sightings([1]), states, mu)).reshape(count, parts)
    slid = _slid(prediction.orbits, lead_s, mu)
    equations, volume = pool.equations_of(points, slid[0].reshape(count * parts, -1))
    equations = equations.reshape(count, parts, -1, STATE_SIZE + 1)
    volume = np.nan_to_num(volume.reshape(count, parts, 1), nan=np.inf)
    found = _weighed(prediction, lead_s, slid, equations, mu)
    return found._replace(log_weights=found.log_weights - volume / 2)


def against_orbit(prediction: Prediction, orbit: CoastArcs, mu: float) -> tuple[float, Weighed]:
    """The same for the orbit of some tracks, with the log of the odds against a new object."""
    (state,), (root,) = orbit.orbits[:, STATE], orbit.sqrt_covariance
    here = prediction.orbits[..., STATE]
    normal = np.cross(here[..., POSITION], here[..., VELOCITY])
    sine = dots(np.cross(here[..., POSITION], state[POSITION]), normal) / lengths(normal)
    angle = np.arctan2(sine, dots(here[..., POSITION], state[POSITION]))
    lead_s = np.nan_to_num(angle * lengths(here[..., POSITION]) ** 2 / lengths(normal))
    slid, design = _slid(prediction.orbits, lead_s, mu), np.linalg.inv(root)
    residual = design @ (state - slid[0][..., STATE])[..., None]
    equations = np.concatenate([np.broadcast_to(design, (*lead_s.shape, 6, 6)), residual], axis=-1)
    found = _weighed(prediction, lead_s, slid, equations, mu)
    return float(found.log_likelihood[0] - log_orbit_cost(state[None], root[None], mu)[0]), found
