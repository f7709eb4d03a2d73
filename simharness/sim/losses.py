"""Why the sightings of one trial were not made."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from simharness.arrays import Array
from simharness.sim import errors
from simharness.sim.sensor import Simulated
from simharness.sim.visibility import look
from simharness.truth.draws import Trials

TOO_LOW = "the satellite is below min_elevation_deg"
#: The causes that no other time of observing would avoid.
WEATHER = CLOUD, DROPPED = "the night is cloudy", "drop_rate took them"


def _causes(trials: Trials, sim: Simulated) -> Iterator[tuple[str, Array]]:
    """Each cause, with the sightings that it would lose. An earlier one hides a later one."""
    scene = sim.scene

    def unseen_within(lowest: Array | float, brightest: Array | float) -> Array:
        limits = np.stack(np.broadcast_arrays(lowest, brightest, scene.limits[..., 0])[:2], -1)
        return ~look(scene.epoch, scene.t_s, sim.states, sim.horizon, limits, 0.0).seen

    lowest, brightest = np.moveaxis(scene.limits, -1, 0)
    yield "no pass was found", np.isnan(scene.t_s)
    yield "the orbit has hit the Earth", np.isnan(sim.states[..., 0])
    yield TOO_LOW, unseen_within(lowest, np.nan)
    if trials.settings.observations.optical:
        yield "the satellite is in the Earth's shadow", unseen_within(-np.pi / 2, np.pi / 2)
        yield "it is daylight or twilight", unseen_within(-np.pi / 2, brightest)
    yield CLOUD, ~errors.is_clear(trials, scene)
    yield DROPPED, errors.happens(trials, scene, "drop_rate")
    yield TOO_LOW, np.ones((1, 1, 1), bool)  # at the very limit, light time or an error decides


def losses(trials: Trials, sim: Simulated) -> dict[tuple[int, str], Array]:
    """The lost sightings of a block's first trial, by their site and their cause."""
    site, found = sim.scene.site_numbers, dict[tuple[int, str], Array]()
    left = ~np.broadcast_to(sim.made[0, 0], site.shape)
    for cause, is_lost in _causes(trials, sim):
        for k in np.unique(site[left & is_lost[0, 0]]).tolist():
            own = np.flatnonzero(left & is_lost[0, 0] & (site == k))
            found[k, cause] = np.union1d(found.get((k, cause), own), own)
        left = left & ~is_lost[0, 0]
    return found
