"""Where one track ends and another begins, and sightings that a file holds twice."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from simharness.arrays import Array
from simharness.errors import note, quoted
from simharness.measurements.observations import Observations

#: A new track starts after a gap longer than both of these: seconds, and usual spacings.
TRACK_GAP_S, TRACK_GAP_SPACINGS = 600.0, 10.0
#: A track that the file names is split only at a gap that no one pass could have.
REUSED_GAP_S = 3600.0


def split_at_gaps(t_s: Array, group: Array, least_s: float = TRACK_GAP_S) -> Array:
    """A number for each run of a group's sightings, by group and then by time."""
    order = np.lexsort((t_s, group))
    gaps, changed = np.diff(t_s[order]), np.diff(group[order]) != 0
    steps = np.sort(gaps[(gaps > 0) & ~changed])
    usual = steps[(len(steps) - 1) // 2] if len(steps) else 0.0
    starts = changed | (gaps > max(least_s, TRACK_GAP_SPACINGS * usual))
    track = np.empty(len(t_s), dtype=np.int64)
    track[order] = np.concatenate([[0], np.cumsum(starts)])
    return track


def without_repeats(obs: Observations) -> Observations:
    """One trial, with each sighting once, whatever tracks it was exported under."""
    parts = (obs.t_s, obs.site_km, obs.direction, obs.range_km, obs.range_rate_km_s)
    values = np.column_stack([x[0] for x in parts if x is not None])
    first = np.unique(np.nan_to_num(values), axis=0, return_index=True)[1]
    if len(first) == obs.count:
        return obs
    note(f"{obs.source}: {obs.count - len(first)} repeated sightings are counted once")
    return obs.sightings(np.sort(first)).without_empty_tracks()


def with_reused_names_split(obs: Observations) -> Observations:
    """One trial, in which a track that goes on after a long gap becomes NAME, NAME (2)..."""
    track = split_at_gaps(obs.t_s[0], obs.track, REUSED_GAP_S)
    before = [obs.track_names[k] for k in obs.track[np.unique(track, return_index=True)[1]]]
    uses, names = Counter[str](), []
    for name in before:
        uses[name] += 1
        names.append(name if uses[name] == 1 else f"{name} ({uses[name]})")
    if not (reused := [name for name, count in uses.items() if count > 1]):
        return obs
    note(
        f"{obs.source}: {len(reused)} track names, such as {quoted(reused[0])}, come again after a "
        "long gap, and are taken as new tracks there"
    )
    return replace(obs, track=track, track_names=tuple(names)).by_track()


def has_track_within_track(obs: Observations) -> bool:
    """Whether one trial has sightings of another track within a long gap of one."""
    order = np.argsort(obs.t_s[0], kind="stable")
    track, run = obs.track[order], split_at_gaps(obs.t_s[0], obs.track, REUSED_GAP_S)[order]
    starts = np.sort(np.unique(run, return_index=True)[1])
    return bool(np.count_nonzero(np.diff(track[starts])) >= len(np.unique(track)))
