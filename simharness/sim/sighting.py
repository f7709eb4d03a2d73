"""What the sites see of a scene before any noise, and drawing orbits until they are seen."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from simharness.arrays import BURN_TIME, POSITION, STATE_SIZE, Array, lengths
from simharness.astro.earth.sites import Horizon
from simharness.astro.propagation.dynamics import TWO_BODY
from simharness.astro.propagation.layout import DURATION
from simharness.errors import NoResultError
from simharness.measurements.sightline import slowness
from simharness.sim import errors
from simharness.sim.scene import Scene, scene_of
from simharness.sim.visibility import SiteView, look, stations
from simharness.truth.draws import Trials
from simharness.truth.fields import draws_in
from simharness.truth.trajectories import Truth

#: ``in_view`` draws these again: the orbit, the sites, and the times of the sightings.
_GEOMETRY: Any = {
    "orbit": True,
    "site": {"lat_deg", "lon_deg", "alt_m"},
    "sites": {"__all__": {"lat_deg", "lon_deg", "alt_m"}},
    "observations": {
        "tracks_at_s", "night_hour", "night_hours", "spacing_s", "spacing_periods", "spacing_ratio",
        "offsets_s",
    },
}  # fmt: skip
#: A trial is drawn at most this many times. To search for its passes costs far more than to look.
MOST_ATTEMPTS, MOST_PASS_ATTEMPTS = 1 << 18, 1 << 7
#: An attempt draws as the trial whose number is this many times the attempt's further on.
ATTEMPT_STRIDE = 1 << 40
#: About this many sightings are tried at once.
ROUND_SIGHTINGS = 150_000


def _as_light_left(truth: Truth, t_s: Array, states: Array, sites: Array) -> Array:
    """The states at ``t_s``, without any impulse that came after the light had left."""
    left_s = t_s - slowness(True) * lengths(states[..., POSITION] - sites)
    is_unseen = np.zeros(left_s.shape, bool)
    for burn in np.moveaxis(truth.log, 2, 0):
        at_s, is_impulse = burn[..., BURN_TIME, None], burn[..., DURATION, None] == 0
        is_unseen = is_unseen | (is_impulse & (left_s < at_s) & (at_s <= t_s))
    if not is_unseen.any():
        return states
    earlier = TWO_BODY.orbits(truth.states(left_s).reshape(-1, STATE_SIZE))
    later_s = np.broadcast_to(t_s, left_s.shape).reshape(-1, 1)
    coasted = TWO_BODY.states(earlier, left_s.ravel(), later_s).reshape(*left_s.shape, STATE_SIZE)
    return np.where(is_unseen[..., None], coasted, states)


def sighted(trials: Trials, scene: Scene) -> tuple[Array, Horizon, Horizon, SiteView]:
    """The truth at the time tags, the sites as stated and as they are, and what those see."""
    light_time = trials.settings.observations.light_time
    which = scene.site_numbers if scene.site_count > 1 else [0]
    tagged = states = scene.truth.states(t_s := scene.t_s)
    true = stated = stations(scene.epoch, t_s, scene.sites[:, :, which])
    early, sites = errors.clock_error(trials, scene), errors.true_sites(trials, scene)
    if early.any() or sites is not scene.sites:
        t_s = t_s - early
        states, true = scene.truth.states(t_s), stations(scene.epoch, t_s, sites[:, :, which])
    if light_time and scene.truth.log.shape[2]:
        states = _as_light_left(scene.truth, t_s, states, true.position)
    return (
        tagged,
        stated,
        true,
        look(scene.epoch, t_s, states, true, scene.limits, slowness(light_time)),
    )


def is_in_view(trials: Trials) -> Array:
    """(cells, trials): whether every sighting of the first track can be made."""
    *_, view = sighted(trials, scene_of(trials).first_track())
    return np.broadcast_to(view.seen.all(axis=-1), trials.shape)


def _first_seen(trials: Trials, paths: list[str]) -> Array:
    """(paths, trials): for one cell, the values of each trial's first attempt that is in view."""
    found, left = np.empty((len(paths), len(trials.index))), np.arange(len(trials.index))
    most = MOST_PASS_ATTEMPTS if trials.settings.observations.passes else MOST_ATTEMPTS
    done = 0
    while len(left):
        if done >= most:
            raise NoResultError(
                f"orbit.in_view: the site never sees this orbit, in {most:,} draws; widen its "
                "ranges, move the site, shorten the track, or ease the limits on what is seen"
            )
        room = ROUND_SIGHTINGS // (len(left) * trials.settings.sightings)
        count = min(max(min(room, 4 * done), 1), most - done)
        tries = trials.some(np.repeat(left, count))
        attempts = np.tile(done + np.arange(count), len(left))
        redrawn = replace(tries, index=tries.index + ATTEMPT_STRIDE * attempts)
        values = {path: np.broadcast_to(redrawn[path], tries.shape) for path in paths}
        seen = is_in_view(replace(tries, pinned={**tries.pinned, **values})).reshape(-1, count)
        is_found = seen.any(axis=1)
        first = (count * np.arange(len(left)) + seen.argmax(axis=1))[is_found]
        found[:, left[is_found]] = [x[0, first] for x in values.values()]
        left, done = left[~is_found], done + count
    return found


def placed(trials: Trials) -> Trials:
    """With the draws that ``in_view`` has chosen pinned."""
    if not trials.settings.orbit.in_view:
        return trials
    drawn = (path for path, _ in draws_in(trials.settings.model_dump(include=_GEOMETRY)))
    if not (paths := [x for x in drawn if x not in trials.pinned and x not in trials.swept]):
        return trials
    by_geometry: dict[tuple[float, ...], Array] = {}
    cells = []
    for cell in map(trials.cell, range(trials.cells)):
        geometry = tuple(x[0] for path, x in cell.swept.items() if not path.endswith("arcsec"))
        if geometry not in by_geometry:
            _first_seen(cell.some([0]), paths)  # so that a hopeless orbit costs one trial
            by_geometry[geometry] = _first_seen(cell, paths)
        cells.append(by_geometry[geometry])
    values = np.stack(cells[:1] if len(by_geometry) == 1 else cells, axis=1)
    return replace(trials, pinned={**trials.pinned, **dict(zip(paths, values, strict=True))})
