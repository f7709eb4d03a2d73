"""How far a method's own answer lies from the orbit that fits its track best."""

import numpy as np

from simharness.arrays import POSITION, Array, lengths
from simharness.astro.propagation.dynamics import Dynamics
from simharness.fitting.differential_correction import fit
from simharness.measurements.model import PackedSightings
from simharness.measurements.observations import Observations


def from_best_fit_km(obs: Observations, states: Array, use: Array, dynamics: Dynamics) -> Array:
    """A series' truncation, or what an orbit through a part of the data leaves out.

    The sigmas of a fit do not hold it. It is infinite where no fit is reached from the answer.
    """
    out, rows = np.zeros(obs.trials), np.flatnonzero(np.isfinite(states).all(axis=1))
    if len(rows):
        orbits, t0 = dynamics.orbits(states[rows]), obs.middle_s[rows]
        found = fit(PackedSightings.of(obs), rows, dynamics, orbits, t0, use=use[rows])
        moved = lengths(found.orbits[:, POSITION] - states[rows, POSITION])
        out[rows] = np.where(found.converged, moved, np.inf)
    return out
