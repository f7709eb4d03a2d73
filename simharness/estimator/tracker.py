"""The tracker, which decides which tracks belong to which object, a night at a time.

    tracks -> predict, gate, assign -> initiate from those left over -> look back

Each object's tracks then go to ``satellite``, for its orbits, its burns and their statuses.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simharness.arrays import Array
from simharness.astro.constants import DAY
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.propagation.element_set import ElementSet
from simharness.errors import InputError
from simharness.estimator.arc.error_model import next_noon_s
from simharness.estimator.priors import WAITING_S
from simharness.estimator.tracking.assign import close_before, doubtful_tracks
from simharness.estimator.tracking.gate import Entries
from simharness.estimator.tracking.night import Night
from simharness.estimator.tracking.pool import TrackPool, tracking_dynamics
from simharness.estimator.tracking.state import Labels, TrackerState
from simharness.measurements.observations import Observations

MOST_TRACKS = 20_000


@dataclass(frozen=True)
class Tracker:
    dynamics: Dynamics
    #: The element sets that apply at a time, by their keys.
    catalogue: Callable[[float], Mapping[str, ElementSet]] = lambda _: {}
    labels: Labels = Labels()
    progress: Callable[[str], None] = lambda _: None

    def nights(
        self, obs: Observations, state: TrackerState, noon_s: float, *, is_all: bool
    ) -> Iterator[TrackerState]:
        """Take one trial's tracks into a state, which is yielded at each noon. With ``is_all``, no
        more tracks will come, so every tentative object is confirmed at the end."""
        entries, starts_s = Entries({}), _starts_s(obs)
        ends_s = np.unique(
            noon_s + DAY * (1 + (starts_s[starts_s >= state.until_s] - noon_s) // DAY)
        )
        for count, end_s in enumerate(ends_s.tolist(), 1):
            self.progress(f"Tracking night {count:,} of {len(ends_s):,}")
            before, is_last = state.targets, is_all and count == len(ends_s)
            taken = {x.name for target in before.values() for x in target.tracks}
            is_open = np.array([name not in taken for name in obs.track_names])
            is_open &= (starts_s < end_s) & (starts_s > end_s - WAITING_S)
            pool = TrackPool(obs.sightings(is_open[obs.track]), tracking_dynamics(self.dynamics))
            entries = entries if (sets := self.catalogue(end_s)) is entries.sets else Entries(sets)
            night = Night(state, pool, entries, self.labels, self.progress)
            tonight = np.flatnonzero(starts_s[pool.track] >= state.until_s)
            with np.errstate(all="ignore"):  # an orbit that is lost has NaN, and takes no track
                night.assign(night.gate(tonight))
                night.initiate(night.unassigned() if is_last else tonight, is_last)
                night.look_back(before)
            close_before(state, end_s)
            state.until_s = end_s
            yield state


def _starts_s(obs: Observations) -> Array:
    """Of each track. One with no angles never starts."""
    starts_s, angled = np.full(len(obs.track_names), np.inf), obs.has("angles")[0]
    np.minimum.at(starts_s, obs.track[angled], obs.t_s[0, angled])
    return np.where(np.isinf(starts_s), np.nan, starts_s)


class Tracked(NamedTuple):
    """One object."""

    key: str
    tracks: tuple[str, ...]
    is_ambiguous: bool


def objects_of(state: TrackerState) -> list[Tracked]:
    """Those that have tracks, in the order in which they were first seen."""
    doubtful = doubtful_tracks(state)
    seen = sorted((sorted(x.tracks), key) for key, x in state.targets.items() if x.tracks)
    named = ((key, tuple(x.name for x in tracks)) for tracks, key in seen)
    return [Tracked(key, names, not doubtful.isdisjoint(names)) for key, names in named]


def check_size(obs: Observations) -> None:
    if len(obs.track_names) > MOST_TRACKS:
        raise InputError(
            f"{obs.source}: it has {len(obs.track_names):,} tracks, and link takes at most "
            f"{MOST_TRACKS:,}; cut the file by night or by part of the sky"
        )


def linked(obs: Observations, tracker: Tracker) -> list[Tracked]:
    """The objects among all the tracks of one trial."""
    check_size(obs)
    if not obs.has("angles").any():
        raise InputError(f"{obs.source}: it has no angles, which link needs; use reconstruct")
    *_, state = tracker.nights(obs, TrackerState(), next_noon_s(obs), is_all=True)
    return objects_of(state)
