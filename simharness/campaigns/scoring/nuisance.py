"""The errors that a campaign states beside white noise, as columns of a linear model.

With y = A x + N c + e, whitened, and c of unit variance, the information on x is
A' (I + N N')^-1 A. It is found by QR, with the columns of N first.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from simharness.arrays import (
    POSITION,
    STATE,
    STATE_SIZE,
    VELOCITY,
    Array,
    dots,
    qr_factor,
    rtn_axes,
    units,
)
from simharness.astro.constants import ARCSEC, EARTH_RATE, MU
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.propagation.layout import DRAG
from simharness.astro.twobody.elements import periods
from simharness.astro.vectors import Z_AXIS
from simharness.measurements.alignment import state_rates
from simharness.measurements.model import (
    ALL_CHANNELS,
    ANGLES,
    RANGE,
    PackedSightings,
    Residuals,
    compare,
)
from simharness.measurements.observations import Observations
from simharness.sim.errors import nights
from simharness.sim.sensor import Simulated
from simharness.truth.draws import Trials, flat
from simharness.truth.forcing import RandomForces

#: The settings of the observations that count as biases.
STATED_BIASES = ("bias_arcsec", "night_bias_arcsec", "range_bias_km", "clock_offset_s")
#: The prior weight that keeps a parameter solvable where the sightings do not fix it.
NO_WEIGHT = 1e-15
#: The most values of one matrix that are held at once.
MOST_VALUES = 4_000_000
#: A random force is held constant over this share of a revolution.
FORCE_STEP = 1 / 16


class Biases(NamedTuple):
    """One row a trial. A drawn constant counts with its RMS."""

    angle_rad: Array
    nightly_rad: Array
    range_km: Array
    clock_s: Array
    night: Array  # (rows, n)
    pole: Array  # (rows, n, 3): of the two angles
    handed: Array  # -1 for azimuth, which grows the other way round its pole than RA does

    @staticmethod
    def sizes(trials: Trials) -> list[Array]:
        angle, _, distance, clock = (trials.rms(f"observations.{x}") for x in STATED_BIASES)
        nightly = np.abs(trials["observations.night_bias_arcsec"])
        return [ARCSEC * angle, ARCSEC * nightly, distance, clock]

    @classmethod
    def of(cls, trials: Trials, sim: Simulated, shape: tuple[int, ...]) -> Biases:
        azel, each = trials.settings.observations.angles == "azel", (*shape, sim.made.shape[2])
        pole = sim.horizon.axes[..., 2, :] if azel else np.array(Z_AXIS)
        by_sighting = np.broadcast_to(nights(sim.scene), each), np.broadcast_to(pole, (*each, 3))
        handed = np.full((1, 1), -1.0 if azel else 1.0)
        return cls(*(flat(x, shape) for x in (*cls.sizes(trials), *by_sighting, handed)))

    def part(self, rows: Any, sightings: Any = slice(None)) -> Biases:
        return Biases(*(x[rows] if x.ndim == 1 else x[rows][:, sightings] for x in self))


def _bias_columns(obs: Observations, states: Array, found: Residuals, biases: Biases) -> Array:
    """(rows, n, channels, count), each scaled to its prior."""
    lines = units(states[..., POSITION] - obs.site_km)
    first = units(np.cross(biases.pole, lines))
    axes = np.stack([biases.handed[:, None, None] * first, np.cross(lines, first)], axis=-1)
    by_angles = np.zeros((*found.sigma.shape, 2))
    by_angles[:, :, ANGLES] = units(found.partials[:, :, ANGLES, POSITION]) @ axes

    relative = state_rates(states.reshape(-1, STATE_SIZE), MU).reshape(states.shape)
    relative[..., POSITION] -= obs.site_km_s
    by_clock = (found.partials * relative[:, :, None]).sum(axis=-1)
    carried = EARTH_RATE * np.cross(Z_AXIS, lines) * (biases.handed < 0)[:, None, None]
    by_clock[:, :, ANGLES] -= dots(
        units(found.partials[:, :, ANGLES, POSITION]), carried[:, :, None]
    )
    by_range = np.broadcast_to(np.arange(found.sigma.shape[2]) == RANGE, found.sigma.shape)

    constant = np.stack([by_angles.sum(axis=-1), by_range, by_clock], axis=-1)
    sizes = np.column_stack([biases.angle_rad, biases.range_km, biases.clock_s])
    columns = [constant * sizes[:, None, None]]
    if biases.nightly_rad.any():
        night = biases.night - biases.night.min(axis=1, keepdims=True)
        slot = night * len(obs.site_names) + obs.site_index
        own = (slot[..., None] == np.unique(slot)) * biases.nightly_rad[:, None, None]
        columns += [own[:, :, None] * by_angles[..., [axis]] for axis in range(2)]
    return np.concatenate(columns, axis=-1)


def whitened(
    obs: Observations, dynamics: Dynamics, orbits: Array, t0: Array, biases: Biases
) -> tuple[Array, Array]:
    """The partials (rows, measurements, columns) by the orbit's parameters and by the biases."""
    seen = PackedSightings.of(obs)
    states, by_orbit = dynamics.partials(orbits, t0, seen.t_s)
    found = compare(seen, np.arange(obs.trials), seen.t_s, states)
    design, nuisance = (
        np.nan_to_num(x / found.sigma[..., None]).reshape(obs.trials, -1, x.shape[-1])
        for x in (found.partials @ by_orbit.mT, _bias_columns(obs, states, found, biases))
    )
    return design, nuisance


def information_root(design: Array, nuisance: Array) -> Array:
    """The triangular square root of the information that is left on the design's parameters."""
    count, size = nuisance.shape[2], design.shape[2]
    prior = np.diag([1.0] * count + [NO_WEIGHT] * size)
    whole = np.concatenate([nuisance, design], axis=2)
    prior = np.broadcast_to(prior, (len(whole), *prior.shape))
    return qr_factor(np.concatenate([whole, prior], axis=1))[:, count:, count:]


def biased_variances(
    obs: Observations, dynamics: Dynamics, orbits: Array, t0: Array, free: Array, biases: Biases
) -> Array:
    """(rows, parameters), with 0 for those that are not ``free``."""
    out = np.zeros(orbits.shape)
    each = ALL_CHANNELS * obs.count * (orbits.shape[1] + 2 * len(np.unique(obs.track)))
    step = max(MOST_VALUES // each, 1)
    for rows in (slice(k, k + step) for k in range(0, obs.trials, step)):
        design, nuisance = whitened(
            obs.select(rows), dynamics, orbits[rows], t0[rows], biases.part(rows)
        )
        root = np.linalg.inv(information_root(design[..., free], nuisance))
        out[rows, free] = (root * root).sum(axis=2)
    return out


def force_columns(
    design: Array, t_s: Array, dynamics: Dynamics, coast: Array, t0: float, random: RandomForces
) -> Array:
    """For one trial: what its random forces do to the measurements, in as few columns as serve.

    ``design`` (measurements, 6) is by the state at ``t0``, and ``t_s`` has each one's time.
    """
    from scipy.signal import lfilter  # slow to import

    first, last = np.nanmin(t_s), np.nanmax(t_s)
    count = math.ceil((last - first) / (FORCE_STEP * float(periods(coast, dynamics.mu)))) + 1
    nodes, step = np.linspace(first, last, count + 1, retstep=True)
    (states,), (partials,) = dynamics.partials(coast[None], t0, nodes[None])
    inverses = np.linalg.inv(np.nan_to_num(partials[:, STATE].mT) + NO_WEIGHT * np.eye(STATE_SIZE))
    by_push = inverses[..., VELOCITY] @ rtn_axes(states).mT * step * random.acceleration_km_s2
    by_drag = inverses @ partials[:, DRAG, :, None] * coast[DRAG] * random.drag_share
    changes = np.concatenate([(by_push[1:] + by_push[:-1]) / 2, np.diff(by_drag, axis=0)], axis=2)
    felt = np.clip((np.nan_to_num(t_s)[:, None] - nodes[:-1]) / step, 0, 1)
    columns = np.einsum("mi,kij->mkj", design, changes) * felt[..., None]
    # A Gauss-Markov process is a sum of independent kicks, each of which fades over later steps.
    kept = math.exp(-step / random.correlation_s)
    kicks = lfilter([1.0], [1.0, -kept], columns[:, ::-1], axis=1)
    kicks[:, :-1] *= math.sqrt(1 - kept * kept)
    return qr_factor(np.nan_to_num(kicks).reshape(len(design), -1).T).T
