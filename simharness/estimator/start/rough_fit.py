"""Many orbits fitted at once to a few tracklets, under cheap dynamics that are known to be wrong.

Each tracklet is allowed an error of its own in the whole state, as large as the forces that the
cheap dynamics lack. Its shape on the sky then still counts in full, and that is what tells the
counts of revolutions apart.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from simharness.arrays import (
    POSITION,
    STATE,
    STATE_SIZE,
    VELOCITY,
    Array,
    lengths,
    nans,
    qr_factor,
    spread,
)
from simharness.astro.constants import ARCSEC, DAY, EARTH_RADIUS, J2, TWO_PI
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.twobody.elements import apsides, periods
from simharness.estimator.arc.linear_arc import ALIGNED_BEYOND_RAD
from simharness.estimator.arc.scatter import TrackScatter, truncation_rad
from simharness.fitting.differential_correction import energy_corrected
from simharness.measurements.alignment import compare_aligned, leads_s, state_rates
from simharness.measurements.model import PackedSightings
from simharness.measurements.observations import Observations
from simharness.solvers.maneuver.coast_arcs import CoastArcs

#: A tracklet is stood for by its first, middle and last sighting.
POINTS = 3
#: No sighting is taken to be better than this, in rad, km and km/s.
ROUGH_SIGMA_RAD, LEAST_SIGMA_KM, LEAST_SIGMA_KM_S = 4 * ARCSEC, 0.05, 1e-3
#: Errors that a tracklet's angles share: aberration in RA and Dec, and a mount's error in az/el.
SKY_BIAS_RAD, MOUNT_BIAS_RAD = 20 * ARCSEC, 300 * ARCSEC
#: A mount that states its noise is off by at most this many times that.
MOUNT_SIGMAS = SKY_BIAS_RAD / ROUGH_SIGMA_RAD
#: The tide of the Sun and the Moon, in km/s^2 for each km of radius, and its secular share.
TIDE, SECULAR_TIDE = 2.5e-13, 0.4
#: The share of J2's effect on each radian that its first-order rates miss.
SECULAR_J2 = 2e-3
#: Along-track drift in km/day^2: of resonance, and of drag at a height, with its scale height.
RESONANCE, DRAG_DRIFT, DRAG_HEIGHT_KM, SCALE_HEIGHT_KM = 2.0, 1.0, 600.0, 70.0
#: The prior sigma of each part of the eccentricity vector, and the e under which most orbits lie.
ECCENTRICITY_SIGMA, ROUND = 0.5, 0.02
#: A step is damped to about this share of the radius and speed.
DAMPING = 0.1
#: An orbit may dip this far into the Earth's air, and reach this far, in km.
LOWEST_PERIGEE_KM, HIGHEST_APOGEE_KM = EARTH_RADIUS + 50.0, 6e5
#: Beyond this share of the radius, the error that is allowed for would let any orbit fit.
MOST_TOLERANCE = 0.01
#: A fit ends when no orbit's step promises more chi-square than this.
SETTLED_CHI2 = 0.05


class RoughFit(NamedTuple):
    arcs: CoastArcs  # whose chi2 ranks them, and so includes the priors
    misfit: Array  # the chi-square of the sightings alone
    volume: Array  # the log-determinant of their errors' covariance, in their own sigmas

    def rows(self, index: Array) -> RoughFit:
        return RoughFit(self.arcs.rows(index), self.misfit[index], self.volume[index])


#: For points, the states (orbits, tracklets, 6) at their middles and the orbits' epochs, it gives
#: the error that each tracklet is allowed: in position (km), and along the track (s).
Tolerance = Callable[[Observations, Array, Array], tuple[Array, Array]]


def thinned(
    obs: Observations, members: list[Array], least_rad: float = ROUGH_SIGMA_RAD
) -> Observations:
    """Three sightings of each tracklet, with repeats blanked. Its scatter sets its noise."""
    shown = TrackScatter.of(obs)
    for rows in members if obs.sigma_known else ():
        if shown.sigma_rad[rows[0]] < truncation_rad(obs, rows):
            shown.sigma_rad[rows] = np.nan
    tame = (rows[shown.wild[rows] == shown.wild[rows].all()] for rows in members)
    index = np.array([rows[[0, len(rows) // 2, -1]] for rows in tame])
    points = obs.sightings(index.ravel())
    repeat = np.column_stack(
        [index[:, 0] == index[:, 1], np.zeros(len(index), bool), index[:, 2] == index[:, 1]]
    )
    floors = {
        "sigma_rad": np.fmax(shown.sigma_rad[index.ravel()], least_rad),
        "sigma_range_km": np.fmax(3 * shown.sigma_km[index.ravel()], LEAST_SIGMA_KM),
        "sigma_range_rate_km_s": LEAST_SIGMA_KM_S,
    }
    sigmas: dict[str, Any] = {
        name: np.maximum(x, least)
        for name, least in floors.items()
        if (x := getattr(points, name)) is not None
    }
    return replace(points, t_s=np.where(repeat.ravel(), np.nan, points.t_s), **sigmas)


def drag_drift_km(states: Array, dt: Array, mu: float) -> Array:
    """How far along track an unknown drag can move an orbit in a time."""
    height_km = np.maximum(apsides(states, mu)[0] - EARTH_RADIUS, 300.0)
    return DRAG_DRIFT * np.exp((DRAG_HEIGHT_KM - height_km) / SCALE_HEIGHT_KM) * (dt / DAY) ** 2


def _bias_rad(points: Observations) -> Array | float:
    """The error that each tracklet's angles may share."""
    if points.zenith is None:
        return SKY_BIAS_RAD
    mount = np.fmin(MOUNT_BIAS_RAD, MOUNT_SIGMAS * points.sigma_rad[:, 1::POINTS])
    is_azel = np.isfinite(points.zenith[:, 1::POINTS, 0])
    return np.where(is_azel, mount if points.sigma_known else MOUNT_BIAS_RAD, SKY_BIAS_RAD)


def cheap_tolerance(
    mu: float, burn_km_s: float, points: Observations, states: Array, _: Array
) -> tuple[Array, Array]:
    """The ``Tolerance`` for what cheap dynamics lack, and for a burn of this size."""
    t_s = points.t_s[:, 1::POINTS]
    dt, rate = np.abs(t_s - np.median(t_s, axis=1, keepdims=True)), TWO_PI / periods(states, mu)
    perigee, radius = (
        np.maximum(apsides(states, mu)[0], EARTH_RADIUS),
        lengths(states[..., POSITION]),
    )
    oblateness = J2 * EARTH_RADIUS**2 / perigee * (1 + SECULAR_J2 * rate * dt)
    tide = TIDE * radius / rate * (1 / rate + SECULAR_TIDE * dt)
    bias = _bias_rad(points) * lengths(states[..., POSITION] - points.site_km[:, 1::POINTS])
    drift_km = RESONANCE * (dt / DAY) ** 2 + drag_drift_km(states, dt, mu) + 3 * burn_km_s * dt
    return np.minimum(
        oblateness + tide + burn_km_s / rate, MOST_TOLERANCE * radius
    ) + bias, drift_km / lengths(states[..., VELOCITY])


def whitened(
    points: Observations,
    dynamics: Dynamics,
    arcs: CoastArcs,
    tolerance: Tolerance,
    untimed: int | None = None,
) -> tuple[Array, Array]:
    """Equations (orbits, tracklets, rows, 7) with the residuals last, and the log-determinant of
    each tracklet's errors. ``points`` is one trial, or holds the trial of each orbit."""
    points = points if points.trials == 1 else points.select(arcs.trial)
    mu, count = dynamics.mu, len(arcs.t0)
    states, partials = dynamics.partials(
        arcs.orbits, arcs.t0, spread(points.t_s, count, points.count)
    )
    found = compare_aligned(
        PackedSightings.of(points), states, leads_s(points, states, mu, ALIGNED_BEYOND_RAD), mu
    )
    made = np.isfinite(found.sigma[..., None])
    by_state = np.where(made, found.partials / found.sigma[..., None], 0.0)
    residual = np.where(made, (found.value / found.sigma)[..., None], 0.0)
    equations = np.concatenate(
        [by_state @ np.nan_to_num(partials[:, :, STATE]).mT, residual], axis=3
    )
    pace = by_state @ np.nan_to_num(state_rates(states, mu))[..., None]
    middles = states[:, 1::POINTS]
    position_km, along_s = tolerance(points, middles, arcs.t0)
    since = np.nan_to_num(points.t_s - points.t_s[:, 1::POINTS].repeat(POINTS, axis=1))[
        ..., None, None
    ]
    turning = (lengths(middles[..., VELOCITY]) / lengths(middles[..., POSITION])).repeat(
        POINTS, axis=1
    )
    by_velocity = (by_state[..., VELOCITY] + since * by_state[..., POSITION]) * turning[
        ..., None, None
    ]
    used = np.flatnonzero(made.any(axis=(0, 1)))
    equations, shifts, pace = (
        x[:, :, used].reshape(count, points.count // POINTS, -1, x.shape[-1])
        for x in (equations, np.concatenate([by_state[..., POSITION], by_velocity], axis=3), pace)
    )
    # The Cholesky factor of I + J J' is found by QR, because J can be very large.
    errors = np.concatenate(
        [shifts * position_km[..., None, None], pace * along_s[..., None, None]], axis=3
    )
    identity = np.broadcast_to(np.eye(errors.shape[2]), (*errors.shape[:3], errors.shape[2]))
    lower = qr_factor(np.concatenate([np.nan_to_num(errors).mT, identity], axis=2)).mT
    solved = np.linalg.solve(
        lower, np.nan_to_num(np.concatenate([equations, pace], axis=3), nan=1e30)
    )
    equations = solved[..., :-1]
    if untimed is not None:
        free = solved[:, untimed, :, -1:]
        equations[:, untimed] -= (
            free * (free.mT @ equations[:, untimed]) / (free.mT @ free + 1e-300)
        )
    volume = 2 * np.log(np.abs(np.diagonal(lower, axis1=2, axis2=3))).sum(axis=2)
    return equations, np.where(np.isfinite(middles).all(axis=2), volume, np.nan)


def _eccentricity_prior(states: Array, mu: float) -> tuple[Array, Array]:
    """Its three equations, and e."""
    r, v = states[:, POSITION, None], states[:, VELOCITY, None]
    radius, rv, eye = np.sqrt(r.mT @ r), r.mT @ v, np.eye(3)
    energy = v.mT @ v / mu - 1 / radius
    by_r = energy * eye + r @ r.mT / radius**3 - v @ v.mT / mu
    by_v, e = (2 * r @ v.mT - v @ r.mT - rv * eye) / mu, energy * r - rv * v / mu
    return np.concatenate([by_r, by_v, -e], axis=2) / ECCENTRICITY_SIGMA, lengths(e[..., 0])


def rough_fit(
    points: Observations, dynamics: Dynamics, arcs: CoastArcs, steps: int, tolerance: Tolerance,
    untimed: int | None = None,
) -> RoughFit:  # fmt: skip
    """The plausible orbits that these lead to. The ``untimed`` tracklet may be anywhere on them."""
    mu, orbits = dynamics.mu, arcs.orbits.copy()
    score, misfit, volumes = nans(3, len(orbits))
    root = nans(len(orbits), STATE_SIZE, STATE_SIZE)
    live, best = np.flatnonzero(np.isfinite(orbits).all(axis=1)), orbits.copy()
    for _ in range(steps):
        if not len(live):
            break
        here = orbits[live]
        equations, volume = whitened(
            points, dynamics, arcs.rows(live)._replace(orbits=here), tolerance, untimed
        )
        equations, volume = equations.reshape(len(live), -1, STATE_SIZE + 1), volume.sum(axis=1)
        (prior, e), chi2 = _eccentricity_prior(here, mu), (equations[..., -1] ** 2).sum(axis=1)
        reach = DAMPING * np.column_stack(
            [lengths(here[:, POSITION]), lengths(here[:, VELOCITY])]
        ).repeat(3, axis=1)
        damping = np.eye(STATE_SIZE, STATE_SIZE + 1) / reach[..., None]
        upper = qr_factor(np.nan_to_num(np.concatenate([equations, prior, damping], axis=1)))
        inverse, promised = np.linalg.inv(upper[:, STATE, STATE]), upper[:, STATE, -1:]
        (perigee, apogee), step = apsides(here, mu), (inverse @ promised)[..., 0]
        now = chi2 + volume + (e / ECCENTRICITY_SIGMA) ** 2 + 2 * np.log1p(e / ROUND)
        better = (
            (perigee > LOWEST_PERIGEE_KM)
            & (apogee < HIGHEST_APOGEE_KM)
            & np.isfinite(now)
            & ~(now > score[live])
        )
        for whole, part in (
            (score, now),
            (misfit, chi2),
            (volumes, volume),
            (root, inverse),
            (best, here),
        ):
            whole[live[better]] = part[better]
        orbits[live, STATE] += step / np.maximum(np.abs(step / reach).max(axis=1) / 2, 1.0)[:, None]
        orbits[live, VELOCITY] = energy_corrected(here, orbits[live], mu)
        live = live[
            ((promised**2).sum(axis=(1, 2)) > SETTLED_CHI2) & np.isfinite(now) & (apogee < np.inf)
        ]
    count = np.isfinite(points.t_s).sum(axis=1) * points.measurement_count() / points.count
    count = np.broadcast_to(count, len(best)) if points.trials == 1 else count[arcs.trial]
    found = RoughFit(CoastArcs(arcs.trial, best, arcs.t0, score, count, root), misfit, volumes)
    return found.rows(np.argsort(score)[: np.isfinite(score).sum()])
