"""The Cramér-Rao bound of each trial: the inverse of HᵀWH at the truth.

It counts the white noise of the sightings that were made, and takes the true forces as known.
A second bound also counts the biases that the campaign states.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from simharness.arrays import BURN_TIME, POSITION, STATE, VELOCITY, Array, lengths, nans
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.propagation.layout import COAST, COEFFICIENTS, ONE_BURN, OrbitLayout
from simharness.astro.twobody.elements import periods
from simharness.campaigns.scoring.gaps import Split, splits, visible_tracks
from simharness.campaigns.scoring.nuisance import Biases, biased_variances
from simharness.fitting.least_squares import linearise
from simharness.fitting.parameters import SolveFor
from simharness.measurements.model import PackedSightings
from simharness.measurements.observations import MEASUREMENTS, Observations
from simharness.sim.sensor import Simulated
from simharness.truth.draws import Trials, blocked, common, flat

#: A cell's bound is pooled over its first trials, this many at most.
BOUND_TRIALS = 4096
#: The bound is not linear once it passes this share of the range or of the speed...
LINEAR_SHARE = 0.1
#: ...or, for a burn's time, this share of the period.
LINEAR_PERIODS = 0.025
_SIGMAS = ("sigma_rad", "sigma_range_km", "sigma_range_rate_km_s", "sigma_rate_rad_s")


class AtTruth(NamedTuple):
    """A block's sightings beside its truth, with a row for each trial in which they differ."""

    shape: tuple[int, ...]
    dynamics: Dynamics
    obs: Observations
    middles: Array
    coasts: Array  # (rows, tracks, parameters), at the middle sightings
    burns: Array
    visible: Array
    biases: Biases
    #: The share of the least sigmas that sightings with no noise are taken to have.
    rounding: float = 0.0

    @classmethod
    def of(cls, trials: Trials, sim: Simulated) -> AtTruth:
        truth, middles = sim.scene.truth, sim.scene.middles
        sigmas = (x for name, x in sim.measured.items() if name in _SIGMAS)
        varied = (sim.states, sim.made, sim.horizon.position, truth.burns, *(truth.random or ()))
        shape = common(*varied, *sigmas, *Biases.sizes(trials))
        coasts = truth.dynamics.orbits(flat(sim.states[:, :, middles], shape))
        coasts[..., COEFFICIENTS] = flat(truth.orbits[..., COEFFICIENTS], shape)[:, None]
        visible = flat(visible_tracks(sim.made, sim.scene.shape), shape)
        return cls(
            shape, truth.dynamics, sim.observations(shape), middles, coasts,
            flat(truth.burns, shape), visible, Biases.of(trials, sim, shape),
        )  # fmt: skip

    def around(self, burn: int) -> Iterator[tuple[Split, Array, Array, Array]]:
        """Rows with the same tracks about a burn: their sightings, and their orbits with it."""
        times = self.burns[..., BURN_TIME]
        for split in splits(self.obs, self.visible, times, burn, alone=True):
            rows, last = split.rows, split.before[-1]
            t0 = np.minimum(self.obs.t_s[rows, self.middles[last]], times[rows, burn])
            orbits = self.dynamics.orbits(
                self.coasts[rows, last, STATE], self.burns[rows, burn, None]
            )
            orbits[:, COAST] = self.coasts[rows, last]
            yield split, np.isin(self.obs.track, [*split.before, *split.after]), orbits, t0

    def variances(self, rows: Any, sightings: Any, orbits: Array, t0: Array) -> dict[str, Array]:
        """By the name of each bound. Infinite if the data cannot fix the parameters."""
        obs, biases = self.obs.select(rows).sightings(sightings), self.biases.part(rows, sightings)
        free = SolveFor.of(orbits[:1], self.dynamics).free[0]
        free[OrbitLayout.of(orbits).times] = True
        root = linearise(
            PackedSightings.of(obs), np.arange(obs.trials), self.dynamics, orbits, t0, free
        ).sqrt_covariance
        sigmas = [getattr(obs, name) for name in _SIGMAS[not obs.has("angles").any() :]]
        noisy = sum(sigma[:, :1] for sigma in sigmas if sigma is not None) > 0
        white = (root * root).sum(axis=2) * np.where(noisy, 1.0, self.rounding**2)
        biased = white
        stated = (biases.angle_rad + biases.nightly_rad + biases.range_km + biases.clock_s) > 0
        if stated.any():
            found = biased_variances(obs, self.dynamics, orbits, t0, free, biases)
            biased = np.where(stated[:, None], found, white)
        fixed = np.isfinite(white).all(axis=1)[:, None]
        return {
            "bound": np.where(fixed, white, np.inf),
            "biased_bound": np.where(fixed, biased, np.inf),
        }


def _size(variances: Array) -> Array:
    return np.sqrt(variances[:, 0] + variances[:, 1] + variances[:, 2])


def _of_track(seen: AtTruth, k: int) -> dict[str, Array]:
    coast, middle, found = seen.coasts[:, k], seen.middles[k], {}
    own = slice(*np.searchsorted(seen.obs.track, [k, k + 1]))
    for name, variances in seen.variances(slice(None), own, coast, seen.obs.t_s[:, middle]).items():
        found[f"position_{name}_km"] = _size(variances)
        found[f"velocity_{name}_m_s"] = 1000 * _size(variances[:, VELOCITY])
    share = np.maximum(
        found["position_bound_km"] / lengths(coast[:, POSITION] - seen.obs.site_km[:, middle]),
        found["velocity_bound_m_s"] / 1000 / lengths(coast[:, VELOCITY]),
    )
    found["nonlinear"] = share > LINEAR_SHARE
    return {name: np.where(seen.visible[:, k], values, np.nan) for name, values in found.items()}


def _of_burn(seen: AtTruth, k: int) -> dict[str, Array]:
    found: dict[str, Array] = defaultdict(lambda: nans(seen.obs.trials))
    for split, sightings, orbits, t0 in seen.around(k):
        rows = split.rows
        for name, variances in seen.variances(rows, sightings, orbits, t0).items():
            found[f"dv_{name}_m_s"][rows] = 1000 * _size(variances[:, ONE_BURN.dv(0)])
            found[f"burn_time_{name}_s"][rows] = np.sqrt(variances[:, ONE_BURN.time(0)])
        reach = LINEAR_PERIODS * periods(orbits)
        found["burn_nonlinear"][rows] = found["burn_time_bound_s"][rows] > reach
    return found


def bounds(
    trials: Trials,
    sim: Simulated,
    burns: int,
    measurements: Collection[str] = MEASUREMENTS,
    rounding: float = 0.0,
) -> Iterator[tuple[str, int, Array]]:
    """Each variable's name, its track or burn, and its values as ``Trials`` describes."""
    seen = AtTruth.of(trials, sim)
    seen = seen._replace(obs=seen.obs.with_only(measurements), rounding=rounding)
    for of_item, count in (
        (_of_track, len(seen.middles)),
        (_of_burn, min(burns, seen.burns.shape[1])),
    ):
        for k in range(count):
            for name, values in of_item(seen, k).items():
                yield name, k, blocked(values, seen.shape)
