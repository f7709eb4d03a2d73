"""The smallest size at which each true burn would be found, from the partials alone.

For a burn along w, it is sqrt(lambda / w'Fw). F is the information on the burn once the orbit,
its coefficients, the stated biases and the stated random forces have taken what they can mimic.
"""

import math

import numpy as np

from simharness.arrays import STATE, Array, nans, units
from simharness.astro.propagation.layout import COAST, ONE_BURN
from simharness.campaigns.scoring.bounds import AtTruth
from simharness.campaigns.scoring.nuisance import force_columns, information_root, whitened
from simharness.estimator.arc.sensitivity import DETECTABLE_CHI2
from simharness.estimator.priors import COEFFICIENT_SPREAD
from simharness.fitting.parameters import COEFFICIENT_SIGMAS
from simharness.measurements.observations import Observations
from simharness.sim.sensor import Simulated
from simharness.truth.draws import Trials, blocked, flat
from simharness.truth.forcing import RandomForces
from simharness.truth.trajectories import Truth

#: A cell's value is the median over its first trials, this many at most.
DETECTABLE_TRIALS = 32
_ALONG_TRACK = np.array([0.0, 1.0, 0.0])


def _with_random_forces(
    design: Array, nuisance: Array, obs: Observations, truth: Truth, coasts: Array, t0: Array,
    random: RandomForces,
) -> Array:  # fmt: skip
    t_s = np.repeat(np.where(obs.made(), obs.t_s, np.nan), design.shape[1] // obs.count, axis=1)
    forces = np.zeros((*design.shape[:2], design.shape[1]))
    for k, coast in enumerate(coasts):
        own = RandomForces(*(x[k] for x in random))
        columns = force_columns(design[k, :, STATE], t_s[k], truth.dynamics, coast, t0[k], own)
        forces[k, :, : columns.shape[1]] = columns
    return np.concatenate([nuisance, forces], axis=2)


def detectable_m_s(trials: Trials, sim: Simulated, burn: int) -> Array:
    """As ``Trials`` describes. NaN where the burn has no track on a side, or shares its gap."""
    seen, truth = AtTruth.of(trials, sim), sim.scene.truth
    out = nans(seen.obs.trials)
    for split, sightings, orbits, t0 in seen.around(burn):
        rows, obs = split.rows, seen.obs.select(split.rows).sightings(sightings)
        biases = seen.biases.part(rows, sightings)
        dv = orbits[:, ONE_BURN.dv(0)]
        heading = np.where(dv.any(axis=1, keepdims=True), units(dv), _ALONG_TRACK)
        dv[:] = 0.0  # a burn near the limit leaves the orbit as it was
        design, nuisance = whitened(obs, truth.dynamics, orbits, t0, biases)
        signal = design[..., ONE_BURN.dv(0)] @ heading[..., None]
        free = [k for name, (k, _) in COEFFICIENT_SIGMAS.items() if truth.dynamics.has(name)]
        nuisance = np.concatenate([nuisance, COEFFICIENT_SPREAD * design[..., free]], axis=2)
        if truth.random:
            random = RandomForces(*(flat(x, seen.shape)[rows] for x in truth.random))
            nuisance = _with_random_forces(
                design, nuisance, obs, truth, orbits[:, COAST], t0, random
            )
        root = information_root(np.concatenate([design[..., STATE], signal], axis=2), nuisance)
        out[rows] = 1000 * math.sqrt(DETECTABLE_CHI2) / np.abs(root[:, -1, -1])
    return blocked(out, seen.shape)
