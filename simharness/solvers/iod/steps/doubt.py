"""How far a track's orbit may be from the truth, and whether it is known well enough to name."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simharness.arrays import POSITION, STATE_SIZE, VELOCITY, Array, lengths, radius_95
from simharness.astro.constants import MU
from simharness.astro.propagation.dynamics import TWO_BODY
from simharness.fitting.quality import fit_quality
from simharness.measurements.observations import Observations
from simharness.solvers.estimate import Estimate, chosen_first, gathered, rows_of
from simharness.solvers.iod.steps.range_posterior import MOST_FITS, RangePosterior
from simharness.solvers.iod.steps.ranking import implausible
from simharness.status import AMBIGUOUS, IMPLAUSIBLE, NO_SOLUTION, answered

#: An orbit can be named if the sigmas of its position and its velocity are under the first of these
#: shares, and that of its semi-major axis under the second. A covariance holds up to about there.
NAMEABLE_STATE, NAMEABLE_AXIS = 0.04, 0.065
#: The covariance of a wide posterior is taken from this many samples.
MOMENT_SAMPLES = 24
#: Sightings within this share of a track's reach from its middle are a cluster.
CLUSTER = 0.02
#: The doubt of a user's track is carried by this many.
SAMPLES = 200


def vagueness(states: Array, covariance: Array, mu: float = MU) -> Array:
    """Over 1 where an orbit is not known well enough to name."""
    variances = np.diagonal(covariance, axis1=1, axis2=2)
    r, v = states[:, POSITION], states[:, VELOCITY]
    radius, speed = lengths(r), lengths(v)
    state = np.maximum(
        variances[:, POSITION].sum(axis=1) / radius**2,
        variances[:, VELOCITY].sum(axis=1) / speed**2,
    )
    by_state = np.hstack([r * (mu / radius**3)[:, None], v])  # of the energy
    energy = (
        np.einsum("ki,kij,kj->k", by_state, covariance, by_state)
        / (speed**2 / 2 - mu / radius) ** 2
    )
    return np.sqrt(np.maximum(state / NAMEABLE_STATE**2, energy / NAMEABLE_AXIS**2))


def linear_radius_km(estimate: Estimate) -> Array:
    """From the covariance. Where other orbits fit too, it reaches the farthest plausible one."""
    assert estimate.covariance is not None
    radius = radius_95(estimate.covariance[:, POSITION, POSITION])
    if estimate.candidates is not None and len(
        rows := np.flatnonzero(estimate.status == AMBIGUOUS)
    ):
        others = estimate.candidates[rows]
        apart = np.where(implausible(others, MU), 0.0, lengths(others - estimate.state[rows, None]))
        radius[rows] += np.fmax.reduce(apart, axis=1, initial=0.0)
    return radius


def is_short(obs: Observations, estimate: Estimate) -> Array:
    """Where a track has angles alone, and its fit is vague or not admissible."""
    assert estimate.covariance is not None
    vague = ~(vagueness(estimate.state, estimate.covariance) <= 1) | (
        estimate.status == IMPLAUSIBLE
    )
    angles = obs.has("angles") & np.isfinite(obs.t_s)
    t_s = np.where(angles, obs.t_s, np.nan)
    timed = np.fmax.reduce(t_s, axis=1) > np.fmin.reduce(t_s, axis=1)
    return (
        vague
        & timed
        & (obs.measurement_count() == 2 * angles.sum(axis=1))
        & (obs.sigma_rad[:, 0] > 0)
    )


def with_honest_doubt(
    obs: Observations, estimate: Estimate, prior: str, *, always: bool = False
) -> Estimate:
    """With its 95 % radius. A short track gets the median of its posterior, as ``ambiguous``.

    An orbit that fits exactly yields only to a noise that the user has stated, or ``always``.
    """
    assert estimate.covariance is not None and estimate.candidates is not None
    radius, status = linear_radius_km(estimate), estimate.status
    stated = obs.sigma_known or always
    estimate = replace(estimate, radius_95_km=radius)
    if not obs.sigma_rad.any() or not len(
        rows := np.flatnonzero(is_short(obs, estimate) & (stated | (status >= NO_SOLUTION)))
    ):
        return estimate
    some = rows_of(estimate, rows)
    posterior = RangePosterior.of(obs.select(rows), some, prior)
    state = posterior.median()
    off = posterior.samples(MOMENT_SAMPLES) - state[:, None]
    assert some.candidates is not None  # the orbits that fit best stay among the candidates
    candidates = np.concatenate([state[:, None], some.candidates], axis=1)
    found = Estimate(
        state, np.full(len(rows), AMBIGUOUS), candidates, off.mT @ off / MOMENT_SAMPLES,
        some.rejected, posterior.radius_km(state),
    )  # fmt: skip
    sound = posterior.fits & np.isfinite(off).all(axis=(1, 2))
    estimate = gathered(estimate, [(rows[sound], rows_of(found, sound))])
    return _with_doubt_of_cluster(obs, estimate, rows[~sound & answered(some.status)], prior)


def _with_doubt_of_cluster(
    obs: Observations, estimate: Estimate, rows: Array, prior: str
) -> Estimate:
    """For tracks that are a close cluster of sightings and some far later or earlier.

    The posterior cannot be followed across such a gap, and many orbits bridge it besides the one
    that was found. The doubt is then that of the cluster alone.
    """
    t_s = np.where(obs.made(), obs.t_s, np.nan)[rows]
    apart = np.abs(t_s - obs.middle_s[rows, None])
    is_far = apart > CLUSTER * np.fmax.reduce(apart, axis=1)[:, None]
    has_cluster = ((apart > 0) & ~is_far).any(axis=1)
    if not len(rows := rows[has_cluster]):
        return estimate
    some = replace(rows_of(estimate, rows), rejected=is_far[has_cluster])
    posterior = RangePosterior.of(obs.select(rows), some, prior)
    radius = posterior.radius_km(some.state)
    assert estimate.radius_95_km is not None
    is_wider = posterior.fits & (radius > estimate.radius_95_km[rows])
    estimate.radius_95_km[rows[is_wider]] = radius[is_wider]
    estimate.status[rows[is_wider]] = AMBIGUOUS
    return estimate


class SampledDoubt(NamedTuple):
    radius_95_km: Array
    short: Array  # true where a track's samples are of its posterior over range
    samples: dict[int, Array]  # by row: of those, and of tracks that several distinct orbits fit


def _about_each(one: Estimate) -> Array | None:
    """Samples that are shared evenly among one track's plausible orbits, if it has several."""
    orbits = np.array(chosen_first(one.state, one.candidates))
    orbits = orbits[~implausible(orbits, MU)]
    if len(orbits) < 2 or one.covariance is None or not np.isfinite(one.covariance).all():
        return None
    noise = np.random.default_rng(0).multivariate_normal(
        np.zeros(STATE_SIZE), one.covariance, SAMPLES, check_valid="ignore"
    )
    return orbits[np.arange(SAMPLES) % len(orbits)] + noise


def sampled_doubt(obs: Observations, estimate: Estimate, prior: str) -> SampledDoubt:
    """For any solver's estimate. Whether a track is short depends on its sightings alone."""
    use = np.ones(obs.t_s.shape, bool) if estimate.rejected is None else ~estimate.rejected
    others = estimate.state[:, None] if estimate.candidates is None else estimate.candidates
    short, fits = np.zeros(obs.trials, bool), []
    for states in (estimate.state, *others.swapaxes(0, 1)[1:MOST_FITS]):
        covariance = fit_quality(obs, TWO_BODY, states, use, None).covariance
        fits.append(replace(estimate, state=states, covariance=covariance))
        matters = np.isfinite(states[:, 0]) & (estimate.status == AMBIGUOUS if fits[1:] else True)
        short |= is_short(obs, fits[-1]) & matters
    radius, samples = linear_radius_km(estimate), {}
    if len(rows := np.flatnonzero(short)):
        posterior = RangePosterior.of(obs.select(rows), rows_of(fits[0], rows), prior)
        drawn = posterior.samples(SAMPLES)
        short[rows] = sound = posterior.fits & np.isfinite(drawn).all(axis=(1, 2))
        radius[short] = posterior.radius_km(estimate.state[rows])[sound]
        samples = dict(zip(rows[sound].tolist(), drawn[sound], strict=True))
    for row in np.flatnonzero((estimate.status == AMBIGUOUS) & ~short).tolist():
        if (shared := _about_each(rows_of(estimate, row))) is not None:
            samples[row] = shared
    return SampledDoubt(radius, short, samples)
