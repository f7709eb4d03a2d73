"""What a plug-in's author need not write again: motion, measurements and the RTN frame.

Everything is in km, s, rad and GCRF, and a state is x, y, z, vx, vy, vz.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from simharness import arrays
from simharness.api.flight import epoch_of
from simharness.arguments import public
from simharness.arrays import POSITION, STATE, STATE_SIZE, Array, dots, units
from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.dynamics import Dynamics
from simharness.errors import InputError, quoted
from simharness.measurements.model import (
    ANGLES,
    FIRST_ANGLE,
    SECOND_ANGLE,
    PackedSightings,
    compare,
    sky_axes,
)
from simharness.measurements.observations import Observations
from simharness.measurements.sightline import predicted

__all__ = ["Measurements", "measurements", "rtn_axes", "states_at", "transitions"]


class Measurements(NamedTuple):
    """Sightings against states. Angles are east and north on the sky, two rows for a sighting."""

    direction: Array  #: (n, 3): the predicted sight lines
    range_km: Array  #: (n,), predicted
    range_rate_km_s: Array
    sighting: Array  #: (m,): which sighting each scalar measurement belongs to
    residual: Array  #: (m,): observed less predicted
    sigma: Array  #: (m,): its noise, which is never 0
    partials: Array  #: (m, 6): of the predicted value, by the state at its own time


def _numbers(given: Any, name: str, *tail: int) -> Array:
    try:
        values = np.asarray(getattr(given, "vector", given), dtype=float)
        if values.shape[values.ndim - len(tail) :] == tail and values.ndim <= len(tail) + 1:
            return values
    except (TypeError, ValueError):
        pass
    wanted = "six numbers for each state" if tail else "seconds, as a number or a list"
    raise InputError(f"{name} is {quoted(given)}; give {wanted}")


def _moved(
    state: Any, t0_s: float, t_s: Any, dynamics: Any, epoch: Any
) -> tuple[Dynamics, tuple[Array, float, Array]]:
    model = Dynamics.of(
        dynamics, epoch if epoch is None or isinstance(epoch, Epoch) else epoch_of(epoch, "epoch")
    )
    if (start := _numbers(state, "state", STATE_SIZE)).size != STATE_SIZE:
        raise InputError(f"state has the shape {start.shape}; give one state of six numbers")
    return model, (model.orbits(start.reshape(1, -1)), t0_s, _numbers(t_s, "t_s").reshape(1, -1))


@public
def states_at(
    state: Any, t0_s: float, t_s: Any, dynamics: Any = "two-body", epoch: Any = None
) -> Array:
    """The states (n, 6) at the times ``t_s``, from one at ``t0_s``. A single time gives (6,).

    ``dynamics`` is a name or a mapping of settings. "full" and "precise" need ``obs.epoch``.
    """
    model, given = _moved(state, t0_s, t_s, dynamics, epoch)
    return model.states(*given).reshape(*np.shape(t_s), STATE_SIZE)


@public
def transitions(
    state: Any, t0_s: float, t_s: Any, dynamics: Any = "two-body", epoch: Any = None
) -> tuple[Array, Array]:
    """As ``states_at``, and the matrices (n, 6, 6) of each state's partials by the given one."""
    model, given = _moved(state, t0_s, t_s, dynamics, epoch)
    (states,), (partials,) = model.partials(*given)
    shape = (*np.shape(t_s), STATE_SIZE)
    return states.reshape(shape), partials[:, STATE].mT.reshape(*shape, STATE_SIZE)


def measurements(obs: Observations, states: Any, sightings: Any = None) -> Measurements:
    """One trial's sightings against the states at their times, with light time if they hold it.

    ``sightings`` picks some by their indices, or one by its own; there is a state for each.
    """
    if not isinstance(obs, Observations) or obs.t_s.size != obs.count:
        raise InputError("measurements takes the Observations of one trial; pass obs.select(k)")
    own = obs if obs.t_s.ndim > 1 else obs.select(np.newaxis)
    index = (
        np.arange(own.count)
        if sightings is None
        else np.atleast_1d(np.arange(own.count)[sightings])
    )
    own, given = (
        own.sightings(index),
        _numbers(states, "states", STATE_SIZE).reshape(-1, STATE_SIZE),
    )
    if len(given) != own.count:
        raise InputError(
            f"there are {len(given)} states for {own.count} sightings; give one for each"
        )
    seen = PackedSightings.of(own)
    value, sigma, partials, _ = (
        x[0] for x in compare(seen, np.zeros(1, np.int64), seen.t_s, given[None])
    )
    line, distance, range_rate = predicted(given, own.site_km[0], own.site_km_s[0], seen.delay)
    # The model's two axes across the sight line are turned to east and north, unless an error of
    # the time has already set the first along the track.
    turn = dots(
        sky_axes(replace(own, zenith=None), line)[:, :, None],
        units(partials[:, None, ANGLES, POSITION]),
    )
    even = sigma[:, FIRST_ANGLE] == sigma[:, SECOND_ANGLE]
    value[even, ANGLES] = (turn @ value[:, ANGLES, None])[even, :, 0]
    partials[even, ANGLES] = (turn @ partials[:, ANGLES])[even]
    made = np.nonzero(np.isfinite(sigma))
    return Measurements(
        line, distance, range_rate, index[made[0]], value[made], sigma[made], partials[made]
    )


def rtn_axes(states: Any) -> Array:
    """(3, 3), or (n, 3, 3): its rows are the radial, transverse and normal unit vectors."""
    return arrays.rtn_axes(_numbers(states, "states", STATE_SIZE))
