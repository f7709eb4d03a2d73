"""The tracks at hand, and the evidence that some are of one orbit, from the rough fit.

For tracks with whitened residuals z about their best orbit x, whose covariance is C = S S',

    log p = -(|z|^2 + volume) / 2 + log det S + log prior(x).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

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
    units,
)
from simharness.astro.constants import ARCSEC, EARTH_RADIUS, TWO_PI
from simharness.astro.forces.model import PRECISE
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.twobody.elements import apsides, periods
from simharness.estimator import priors
from simharness.estimator.arc.scatter import tracklets
from simharness.estimator.population import log_population
from simharness.estimator.start.admissible import admissible_seeds
from simharness.estimator.start.association import STRICT_BURN_KM_S, distinct
from simharness.estimator.start.rough_fit import (
    POINTS,
    RoughFit,
    cheap_tolerance,
    drag_drift_km,
    rough_fit,
    thinned,
    whitened,
)
from simharness.estimator.tracking.state import Track
from simharness.measurements.observations import Observations
from simharness.solvers.iod.steps.circular import circular_orbits
from simharness.solvers.maneuver.coast_arcs import CoastArcs

#: No sighting is taken to be better than this, and a track's own bias is this at least.
LEAST_SIGMA_RAD, LEAST_BIAS_RAD = 0.4 * ARCSEC, 0.7 * ARCSEC
#: The fit estimates no coefficient, so it allows for sunlight on an unknown satellite, in km/s^2.
UNKNOWN_FORCE = 6e-11
#: The tracker cuts the Earth's field at this degree, which makes a low orbit nine times cheaper. At
#: the surface, the rest moves a satellite by so many km, and makes it drift as this force would.
DEGREE, FIELD_KM, FIELD_FORCE = 4, 0.5, 5e-9
#: Tracks are not of one orbit if their chi-square is this far over twice their degrees of freedom.
GATE_CHI2 = 25.0
#: A track is looked at if it is this near to where two-body motion puts the orbit: within so many
#: sigmas, and within these angles at least and at most. Low orbits drift too fast for that.
GATE_SIGMAS, GATE_RAD, LOW_PERIOD_S = 4.0, np.radians([0.3, 10.0]), 20_000.0
STEPS = 8

Group = tuple[int, ...]


def tracking_dynamics(dynamics: Dynamics) -> Dynamics:
    return replace(dynamics, degree=DEGREE) if dynamics.level == PRECISE else dynamics


def _field_share(states: Array, dynamics: Dynamics) -> Array:
    """How much of the field that is cut off is left at the perigee."""
    perigee = np.maximum(apsides(states, dynamics.mu)[0], EARTH_RADIUS)
    return (EARTH_RADIUS / perigee) ** (DEGREE + 2) * (dynamics.level == PRECISE)


def unknown_force(states: Array, dynamics: Dynamics) -> Array:
    return UNKNOWN_FORCE + FIELD_FORCE * _field_share(states, dynamics)


def log_orbit_cost(states: Array, root: Array, mu: float) -> Array:
    """What it costs to have one more object, with an orbit that is fixed so well."""
    volume = np.linalg.slogdet(root)[1] + STATE_SIZE / 2 * math.log(TWO_PI)
    return volume + log_population(states, root, mu) + math.log(priors.OBJECTS_IN_VIEW)


class Orbits(NamedTuple):
    """Groups of tracks, each with its orbit and the log of its evidence, the best first."""

    groups: list[Group]
    arcs: CoastArcs
    log_evidence: Array

    def rows(self, index: Sequence[int]) -> Orbits:
        chosen = np.array(index, np.int64)
        return Orbits(
            [self.groups[k] for k in chosen], self.arcs.rows(chosen), self.log_evidence[chosen]
        )


class Offers(NamedTuple):
    """Further tracks that orbits could take, by their linear models. The best gain is first."""

    orbit: Array
    track: Array
    states: Array
    gain: Array  # the log of the odds, against the track being an object of its own


@dataclass(frozen=True)
class TrackPool:
    """The tracks of one trial that have angles, numbered in time order."""

    obs: Observations
    dynamics: Dynamics

    @cached_property
    def _members(self) -> list[Array]:
        """The longest tracklet of each."""
        longest = {int(self.obs.track[x[0]]): x for x in sorted(tracklets(self.obs), key=len)}
        angled = (x[self.obs.has("angles")[0, x]] for x in longest.values())
        usable = [x for x in angled if len(x)]
        return sorted(usable, key=lambda rows: self.obs.t_s[0, rows[len(rows) // 2]])

    @cached_property
    def track(self) -> Array:
        """Each one's number in the observations."""
        return self.obs.track[[rows[0] for rows in self._members]]

    @cached_property
    def points(self) -> Observations:
        return thinned(self.obs, self._members, LEAST_SIGMA_RAD)

    @cached_property
    def t_s(self) -> Array:
        return self.points.t_s[0, 1::POINTS]

    @cached_property
    def _spans(self) -> Array:
        return np.array([self.obs.t_s[0, rows[[0, -1]]] for rows in self._members])

    @cached_property
    def tracks(self) -> list[Track]:
        sites = (self.obs.site_names[k] for k in self.points.site_index[0, 1::POINTS])
        names = (self.obs.track_names[k] for k in self.track)
        return list(map(Track, *self._spans.T.tolist(), sites, names))

    def clashes(self, group: Sequence[int], tracks: Array) -> Array:
        """Which tracks are in a group, or were seen from one site at the same time as one of it."""
        (start, end), site = self._spans.T, self.points.site_index[0, 1::POINTS]
        own = np.array(group)[:, None]
        return (
            (start[own] <= end[tracks]) & (start[tracks] <= end[own]) & (site[own] == site[tracks])
        ).any(axis=0)

    def points_of(self, groups: Sequence[Sequence[int] | Array] | Array) -> Observations:
        """A trial for each of some groups of one length."""
        index = POINTS * np.array(groups)[..., None] + np.arange(POINTS)
        return self.points.stacked(index.reshape(len(groups), -1))

    def tolerance(self, points: Observations, states: Array, t0: Array) -> tuple[Array, Array]:
        dt = points.t_s[:, 1::POINTS] - t0[:, None]
        bias_rad = np.maximum(points.sigma_rad[:, 1::POINTS] / 2, LEAST_BIAS_RAD)
        distance = lengths(states[..., POSITION] - points.site_km[:, 1::POINTS])
        rate = TWO_PI / periods(states, self.dynamics.mu)
        pushed_km = unknown_force(states, self.dynamics) * np.minimum(
            dt**2 / 2, 2 * np.abs(dt) / rate
        )
        along_km = np.hypot(3 * pushed_km, drag_drift_km(states, dt, self.dynamics.mu))
        pushed_km += FIELD_KM * _field_share(states, self.dynamics)
        return np.hypot(bias_rad * distance, pushed_km), along_km / lengths(states[..., VELOCITY])

    def _orbits(self, groups: Sequence[Group], found: RoughFit) -> Orbits:
        arcs = found.arcs
        cost = log_orbit_cost(arcs.orbits[:, STATE], arcs.sqrt_covariance, self.dynamics.mu)
        log_evidence = cost - (found.misfit + found.volume) / 2
        fits = found.misfit < 2 * np.maximum(arcs.measurement_count - STATE_SIZE, 0) + GATE_CHI2
        order = [k for k in np.argsort(-log_evidence) if fits[k] and np.isfinite(log_evidence[k])]
        return Orbits([groups[k] for k in arcs.trial], arcs, log_evidence).rows(order)

    def fitted(
        self, groups: Sequence[Group], states: Array, t0: Array, steps: int = STEPS
    ) -> Orbits:
        """Those of some groups of one length that fit, from seeds. Each is given at its middle."""
        seeds = CoastArcs.rough(states[:, None], t0, self.dynamics)
        middle = self.t_s[np.array(groups)].mean(axis=1)[seeds.trial]
        seeds = seeds._replace(
            orbits=self.dynamics.propagated(seeds.orbits, seeds.t0, middle), t0=middle
        )
        return self._orbits(
            groups, rough_fit(self.points_of(groups), self.dynamics, seeds, steps, self.tolerance)
        )

    @cached_property
    def round_orbits(self) -> Orbits:
        """Of each track alone, from the circular orbits through it."""
        alone = np.arange(len(self.t_s))[:, None]
        seeds = circular_orbits(self.points_of(alone))
        track, slot = np.nonzero(np.isfinite(seeds[..., 0]))
        if not len(track):
            return Orbits([], CoastArcs.rough(seeds, self.t_s, self.dynamics), np.zeros(0))
        return self.fitted([(k,) for k in track.tolist()], seeds[track, slot], self.t_s[track])

    def any_orbits(self, track: int) -> Orbits:
        """Of one track alone, from its whole admissible region."""
        points = self.points_of([[track]])
        seeds = admissible_seeds(points, self.dynamics)
        found = rough_fit(points, self.dynamics, seeds, STEPS, self.tolerance)
        return self._orbits([(track,)], distinct(found, self.dynamics.mu))

    @cached_property
    def alone(self) -> Array:
        """The log evidence of each track as an object of its own."""
        found, orbits = np.full(len(self.t_s), -np.inf), self.round_orbits
        np.maximum.at(found, [group[0] for group in orbits.groups], orbits.log_evidence)
        # One sighting may be anywhere on the sky.
        is_lone = np.ptp(self._spans, axis=1) == 0
        sigma_rad = self.points.sigma_rad[0, 1::POINTS][is_lone]
        found[is_lone] = np.log(priors.OBJECTS_IN_VIEW * sigma_rad**2 / 2)
        for track in np.flatnonzero(~np.isfinite(found)).tolist():
            found[track] = self.any_orbits(track).log_evidence.max(initial=-np.inf)
        return found

    @cached_property
    def unexplained(self) -> Array:
        """The same, or if no orbit fits a track, that of its points being anywhere on the sky."""
        sigma_rad = np.where(np.isfinite(self.points.t_s), self.points.sigma_rad, np.nan)
        anywhere = np.nansum(np.log(sigma_rad**2 / 2).reshape(-1, POINTS), axis=1)
        return np.where(np.isfinite(self.alone), self.alone, anywhere)

    def gain(self, orbits: Orbits) -> Array:
        """The log of the odds that each group is one object, and not an object for each track."""
        return orbits.log_evidence - [self.alone[list(group)].sum() for group in orbits.groups]

    def in_view(self, arcs: CoastArcs, tracks: Array, least_rad: float = GATE_RAD[0]) -> Array:
        """Those of some tracks that are near to where any of the orbits would be."""
        mu, middle = self.dynamics.mu, POINTS * tracks + 1
        if not len(tracks) or (periods(arcs.orbits, mu) < LOW_PERIOD_S).any():
            return tracks
        kepler, times = Dynamics(mu=mu), spread(self.t_s[tracks], len(arcs.t0), len(tracks))
        states, partials = kepler.partials(arcs.orbits, arcs.t0, times)
        lines = states[..., POSITION] - self.points.site_km[0, middle]
        sigma_km = np.linalg.norm(
            arcs.sqrt_covariance.mT[:, None] @ partials[:, :, STATE, POSITION], axis=(2, 3)
        )
        gate = np.minimum(least_rad + GATE_SIGMAS * sigma_km / lengths(lines), GATE_RAD[1])
        return tracks[(lengths(units(lines) - self.points.direction[0, middle]) < gate).any(axis=0)]

    def equations(self, arcs: CoastArcs, tracks: Sequence[int] | Array) -> tuple[Array, Array]:
        """As ``whitened`` gives them, but by each orbit's own errors, scaled to unit variance."""
        equations, volume = whitened(self.points_of([tracks]), self.dynamics, arcs, self.tolerance)
        equations[..., STATE] = equations[..., STATE] @ arcs.sqrt_covariance[:, None]
        return equations, volume

    def equations_of(self, points: Observations, orbits: Array) -> tuple[Array, Array]:
        """As ``whitened`` gives them, for one track a trial, about an orbit at its middle."""
        rows, unfitted = np.arange(len(orbits)), nans(len(orbits))
        arcs = CoastArcs(rows, orbits, points.t_s[:, 1], unfitted, unfitted, unfitted)
        return whitened(points, self.dynamics, arcs, self.tolerance)

    def offers(self, arcs: CoastArcs, tracks: Array) -> Offers:
        if not len(tracks := self.in_view(arcs, tracks)):
            return Offers(tracks, tracks, nans(0, STATE_SIZE), nans(0))
        equations, volume = self.equations(arcs, tracks)
        prior = spread(
            np.eye(STATE_SIZE, STATE_SIZE + 1), *volume.shape, STATE_SIZE, STATE_SIZE + 1
        )
        upper = qr_factor(np.concatenate([np.nan_to_num(equations), prior], axis=2))
        chi2 = upper[..., -1, -1] ** 2
        orbit, k = np.nonzero(
            (chi2 < GATE_CHI2 + equations.shape[2]) & np.isfinite(volume + self.alone[tracks])
        )
        root = arcs.sqrt_covariance[orbit] @ np.linalg.inv(upper[orbit, k, STATE, STATE])
        states = arcs.orbits[orbit, STATE] + (root @ upper[orbit, k, STATE, -1:])[..., 0]
        mu = self.dynamics.mu
        gain = (
            log_orbit_cost(states, root, mu)
            - log_orbit_cost(arcs.orbits[:, STATE], arcs.sqrt_covariance, mu)[orbit]
        )
        gain -= (chi2[orbit, k] + volume[orbit, k]) / 2 + self.alone[tracks[k]]
        order = np.argsort(-np.nan_to_num(gain, nan=-np.inf))[: np.isfinite(gain).sum()]
        return Offers(orbit[order], tracks[k[order]], states[order], gain[order])


class CheapPool(TrackPool):
    """The same tracks under analytic motion, which is allowed the errors that it makes."""

    def tolerance(self, points: Observations, states: Array, t0: Array) -> tuple[Array, Array]:
        return cheap_tolerance(self.dynamics.mu, STRICT_BURN_KM_S, points, states, t0)
