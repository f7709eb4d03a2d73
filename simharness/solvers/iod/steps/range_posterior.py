"""The posterior of a short track over all ranges: where to look, what to report, and samples."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simharness.arrays import POSITION, STATE_SIZE, Array, lengths, pick, spread
from simharness.astro.propagation.dynamics import TWO_BODY
from simharness.measurements.observations import Observations
from simharness.solvers.estimate import Estimate, position_sigma_km
from simharness.solvers.iod.steps.circular import circular_orbits
from simharness.solvers.iod.steps.orbit_priors import HIGHEST_KM
from simharness.solvers.iod.steps.range_profile import Profile, Track, profile, track_of
from simharness.solvers.iod.steps.ranking import EQUAL_FIT

#: The ranges that are always tried, in km.
COARSE_KM = np.geomspace(130.0, 400_000.0, 36)
#: About each orbit that fits, ranges are tried at these many of its sigmas.
ABOUT_FITS = np.array([-4.5, -3, -2, -1, 0, 1, 2, 3, 4.5])
#: About each circular orbit, where the prior has peaks, at these shares of its radius.
ABOUT_CIRCLES = np.array([-0.04, -0.015, -0.005, -0.002, 0, 0.002, 0.005, 0.015, 0.04])
MOST_FITS = 2
#: Then this many more are tried where the posterior has turned out to be.
REFINED = 32
#: The share of the posterior that a radius holds.
HELD = 0.95
#: A range that is not wanted is put here, where no orbit is admissible.
FAR_KM = 2 * HIGHEST_KM
_MOST_PROBABLE = np.array([[0.0, 0.0, 0.0, 0.0, 0.5]])


def _draws(count: int) -> Array:
    """The same for every trial, so that no answer depends on its batch."""
    rng = np.random.default_rng(0)
    return np.column_stack([rng.normal(size=(count, 4)), rng.permutation(count) + 0.5]) / [
        1,
        1,
        1,
        1,
        count,
    ]


def _interpolated(x: Array, known_x: Array, known_y: Array) -> Array:
    """``np.interp`` for each row."""
    after = np.clip((known_x[:, None] < x[..., None]).sum(axis=2), 1, known_x.shape[1] - 1)
    x0, x1, y0, y1 = (pick(a, k) for a in (known_x, known_y) for k in (after - 1, after))
    return y0 + np.clip(np.nan_to_num((x - x0) / (x1 - x0)), 0, 1) * (y1 - y0)


@dataclass(frozen=True)
class RangePosterior:
    """One row a trial, with the ranges in rising order."""

    obs: Observations
    track: Track
    prior: str
    ranges: Array
    found: Profile

    @classmethod
    def of(cls, obs: Observations, estimate: Estimate, prior: str) -> RangePosterior:
        """``estimate`` has any orbits that fit, which show where a narrow peak may be."""
        use = np.ones(obs.t_s.shape, bool) if estimate.rejected is None else ~estimate.rejected
        track = track_of(obs, use)
        site = pick(track.sites, track.three[:, 1])[:, None]
        fits = (
            estimate.state[:, None]
            if estimate.candidates is None
            else estimate.candidates[:, :MOST_FITS]
        )
        rho, circles = lengths(fits[..., POSITION] - site), circular_orbits(obs)[..., POSITION]
        sigma = np.fmin(position_sigma_km(estimate)[:, None], rho / 5)
        about = (
            rho[..., None] + sigma[..., None] * ABOUT_FITS,
            lengths(circles - site)[..., None] + lengths(circles)[..., None] * ABOUT_CIRCLES,
        )
        ranges = np.hstack(
            [
                spread(COARSE_KM, obs.trials, len(COARSE_KM)),
                *(x.reshape(obs.trials, -1) for x in about),
            ]
        )
        ranges = np.sort(np.where(ranges > COARSE_KM[0], ranges, FAR_KM), axis=1)
        coarse = cls(
            obs,
            track,
            prior,
            ranges,
            profile(track, ranges, prior, spread(_MOST_PROBABLE, ranges.shape[1], 5)),
        )
        # The square root of the density spreads the new ranges into the tails, and to its edges.
        more = _interpolated(_shares(obs.trials, REFINED), coarse.below(power=0.5), ranges)
        extra = profile(track, more, prior, _draws(REFINED))
        ranges = np.hstack([ranges, more])
        order = np.argsort(ranges, axis=1, kind="stable")
        joined = (
            pick(np.concatenate(x, axis=1), order) for x in zip(coarse.found, extra, strict=True)
        )
        return cls(obs, track, prior, pick(ranges, order), Profile(*joined))

    def below(self, power: float = 1.0) -> Array:
        """The share of the posterior that is nearer than each range."""
        log = self.found.log_density
        density = np.exp(power * (log - log.max(axis=1, keepdims=True)))
        steps = (density[:, 1:] + density[:, :-1]) * np.diff(self.ranges)
        total = np.cumsum(np.pad(steps, ((0, 0), (1, 0))), axis=1)
        return total / total[:, -1:]

    @property
    def fits(self) -> Array:
        """Where some admissible orbit fits within the noise."""
        measured = 2 * np.isfinite(self.track.t_s).sum(axis=1)
        spare = np.maximum(measured - STATE_SIZE, 0)
        return self.found.chi2.min(axis=1) <= spare + 5 * np.sqrt(2 * spare) + EQUAL_FIT

    def _states(self, shares: Array, draws: Array) -> Array:
        """At these shares of the range's posterior, carried to the middle sighting."""
        wanted = _interpolated(shares, self.below(), self.ranges)
        states = profile(self.track, wanted, self.prior, draws).state
        # A range just past the edge of the admissible region takes the nearest orbit inside it.
        apart = np.abs(self.ranges[:, None] - wanted[..., None])
        nearest = np.where(np.isfinite(self.found.log_density)[:, None], apart, np.inf).argmin(
            axis=2
        )
        states = np.where(np.isnan(states), pick(self.found.state, nearest), states)
        late = self.obs.middle_s - pick(self.obs.t_s, self.track.three[:, 1])
        orbits = TWO_BODY.orbits(states.reshape(-1, STATE_SIZE))
        return TWO_BODY.states(orbits, 0.0, late.repeat(len(draws))[:, None]).reshape(states.shape)

    def samples(self, count: int) -> Array:
        """(trials, count, 6), each as likely as the others."""
        return self._states(_shares(self.obs.trials, count), _draws(count))

    def median(self) -> Array:
        """The orbit of the median range, and of the median rate at that range."""
        return self._states(np.full((self.obs.trials, 1), 0.5), _MOST_PROBABLE)[:, 0]

    def radius_km(self, states: Array) -> Array:
        """The distance from these states that holds 95 % of the posterior."""
        rho = lengths(states[:, POSITION] - self.obs.site_km[:, self.obs.count // 2])[:, None]
        apart, below = np.sort(np.abs(self.ranges - rho), axis=1), self.below()
        inside = _interpolated(rho + apart, self.ranges, below) - _interpolated(
            rho - apart, self.ranges, below
        )
        return _interpolated(np.full(rho.shape, HELD), inside, apart)[:, 0]


def _shares(trials: int, count: int) -> Array:
    return spread((np.arange(count) + 0.5) / count, trials, count)
