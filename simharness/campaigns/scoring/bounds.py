"""The Cramér-Rao bound of each trial: the inverse of HᵀWH at the truth.

It counts the white noise of the sightings that were made and no other error, and takes the
true forces as known.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from simharness.arrays import BURN_TIME, POSITION, VELOCITY, Array, lengths
from simharness.astro.propagation.layout import COEFFICIENTS, ONE_BURN, OrbitLayout
from simharness.astro.twobody.elements import periods
from simharness.campaigns.scoring.gaps import splits, visible_tracks
from simharness.estimation.least_squares import linearise
from simharness.estimation.parameters import SolveFor
from simharness.measurements.model import PackedSightings
from simharness.measurements.observations import Observations
from simharness.sim.sensor import Simulated
from simharness.truth.draws import blocked, common, flat

#: A cell's bound is pooled over its first trials, this many at most.
BOUND_TRIALS = 4096
#: The bound is not linear once it passes this share of the range or of the speed...
LINEAR_SHARE = 0.1
#: ...or, for a burn's time, this share of the period.
LINEAR_PERIODS = 0.025
_SIGMAS = ("sigma_rad", "sigma_range_km", "sigma_range_rate_km_s", "sigma_rate_rad_s")


def _variances(sim: Simulated, obs: Observations, orbits: Array, t0: Array) -> Array:
    """Of each parameter: infinite if the data cannot fix them, and 0 if it has no noise."""
    free = SolveFor.of(orbits[:1], sim.scene.truth.dynamics).free[0]
    free[OrbitLayout.of(orbits).times] = True
    sqrt_covariance = linearise(
        PackedSightings.of(obs), np.arange(obs.trials), sim.scene.truth.dynamics, orbits, t0, free
    ).sqrt_covariance
    variances = (sqrt_covariance * sqrt_covariance).sum(axis=2)
    sigmas = [getattr(obs, name) for name in _SIGMAS[not obs.has("angles").any() :]]
    variances *= sum(sigma[:, :1] for sigma in sigmas if sigma is not None) > 0
    return np.where(np.isfinite(variances).all(axis=1)[:, None], variances, np.inf)


def _size(variances: Array) -> Array:
    return np.sqrt(variances[:, 0] + variances[:, 1] + variances[:, 2])


def bounds(sim: Simulated, burns: int) -> Iterator[tuple[str, int, Array]]:
    """Each variable's name, its track or burn, and its values as ``Trials`` describes."""
    truth, middles = sim.scene.truth, sim.scene.middles
    shape = common(
        sim.states,
        sim.made,
        sim.horizon.position,
        *(x for name, x in sim.measured.items() if name in _SIGMAS),
    )
    obs, states = sim.observations(shape), flat(sim.states[:, :, middles], shape)
    body, impulses = flat(truth.orbits[..., COEFFICIENTS], shape), flat(truth.burns, shape)
    visible = flat(visible_tracks(sim.made, sim.scene.shape), shape)
    for k in range(len(middles)):
        track, state = obs.tracks(k), states[:, k]
        variances = _variances(sim, track, np.hstack([state, body]), track.middle_s)
        r, v = _size(variances), _size(variances[:, VELOCITY])
        share = np.maximum(
            r / lengths(state[:, POSITION] - obs.site_km[:, middles[k]]),
            v / lengths(state[:, VELOCITY]),
        )
        found = {
            "position_bound_km": r,
            "velocity_bound_m_s": 1000 * v,
            "nonlinear": share > LINEAR_SHARE,
        }
        for name, values in found.items():
            yield name, k, blocked(np.where(visible[:, k], values, np.nan), shape)
    for k in range(min(burns, impulses.shape[1])):
        out = np.full((3, obs.trials), np.nan)
        for split in splits(obs, visible, impulses[..., BURN_TIME], k, alone=True):
            rows, last = split.rows, split.before[-1]
            t0 = np.minimum(obs.t_s[rows, middles[last]], impulses[rows, k, BURN_TIME])
            orbits = truth.dynamics.orbits(states[rows, last], impulses[rows, k, None])
            orbits[:, COEFFICIENTS] = body[rows]
            variances = _variances(sim, split.tracks(obs, split.before, split.after), orbits, t0)
            dv, t = _size(variances[:, ONE_BURN.dv(0)]), np.sqrt(variances[:, ONE_BURN.time(0)])
            out[:, rows] = 1000 * dv, t, t > LINEAR_PERIODS * periods(orbits)
        for name, values in zip(
            ("dv_bound_m_s", "burn_time_bound_s", "burn_nonlinear"), out, strict=True
        ):
            yield name, k, blocked(values, shape)
