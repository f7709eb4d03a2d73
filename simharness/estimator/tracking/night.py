"""The steps of the tracker, on the tracks of one night and those that still wait."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from simharness.arrays import Array
from simharness.estimator.priors import ALTERNATIVE, LOST_S
from simharness.estimator.tracking.assign import Assignment, doubtful_tracks, prediction_of, settle
from simharness.estimator.tracking.gate import Entries, against_orbit, near_beliefs
from simharness.estimator.tracking.initiate import LONG, Initiation, Tentative
from simharness.estimator.tracking.pool import TrackPool
from simharness.estimator.tracking.predict import belief_in
from simharness.estimator.tracking.state import Belief, Hypothesis, Labels, Target, TrackerState

#: While more tracks may come, a short set becomes an object if it has this many and no near rival.
CONFIRMING_TRACKS = 4
#: A new object's key is this, and the name of its first track.
NEW = "new "


@dataclass(frozen=True)
class Night:
    state: TrackerState
    pool: TrackPool
    entries: Entries
    labels: Labels
    progress: Callable[[str], None]

    def unassigned(self) -> Array:
        taken = {x.name for target in self.state.targets.values() for x in target.tracks}
        return np.flatnonzero([x.name not in taken for x in self.pool.tracks])

    def _beliefs(self) -> dict[str, Belief]:
        """Of the objects that are not lost."""
        beliefs = {key: x.belief for key, x in self.state.targets.items() if x.belief}
        return {key: x for key, x in beliefs.items() if abs(self.pool.t_s[-1] - x.t_s) < LOST_S}

    def gate(self, tracks: Array) -> dict[str, Array]:
        """The tracks that each object could have made."""
        beliefs, seen = self._beliefs(), self.state.targets
        near = {
            key: x for key, x in self.entries.near(self.pool, tracks).items() if key not in seen
        }
        near |= near_beliefs(self.pool, beliefs, tracks)
        for track in tracks.tolist():
            key = self.labels.pins.get(self.pool.tracks[track].name)
            if key is not None and (key in beliefs or key in self.entries.sets):
                near[key] = np.union1d(near.get(key, tracks[:0]), [track])
        return near

    def assign(self, near: Mapping[str, Array]) -> None:
        Assignment(self.state, self.pool, self.entries, near, self.labels).run(
            range(len(self.pool.t_s))
        )

    def _owners(
        self, found: Tentative, near: Mapping[str, Array]
    ) -> list[tuple[float, str, Target]]:
        """The objects that a set of tracks may go on from, the likeliest first, with their odds.

        One track may be too little to show that an object has made a large burn, or that an element
        set is stale. An orbit is not.
        """
        targets, tracks = self.state.targets, [self.pool.tracks[k] for k in found.tracks]
        ended = [key for key, x in self._beliefs().items() if x.t_s < tracks[0].start_s]
        owners = []
        for key in dict.fromkeys([*(k for k in near if found.tracks[0] in near[k]), *ended]):
            target = targets.get(key, Target())
            if any(x.overlaps(target.tracks) for x in tracks):
                continue
            prediction = prediction_of(key, target, self.entries, self.pool, found.orbit.t0)
            log_odds, weighed = against_orbit(prediction, found.orbit, self.pool.dynamics.mu)
            if log_odds > 0:
                whole = tuple(sorted((*target.tracks, *tracks)))
                owners.append((log_odds, key, Target(whole, weighed.updated(0, target.belief))))
        return sorted(owners, key=lambda x: -x[0])

    def _confirm(self, found: Tentative) -> str:
        """As a new object or as part of a known one, whose key is returned."""
        tracks, (root,) = (
            tuple(self.pool.tracks[k] for k in found.tracks),
            found.orbit.sqrt_covariance,
        )
        belief = belief_in(found.orbit.orbits[0], root @ root.T, float(found.orbit.t0[0]))
        as_new = 0.0, NEW + tracks[0].name, Target(tracks, belief)
        owners = self._owners(found, self.gate(np.array(found.tracks[:1])))
        (log_odds, key, target), *others = *owners, as_new
        if min([found.margin, *(log_odds - x[0] for x in others)]) < ALTERNATIVE:
            self.state.contested |= {x.name for x in tracks}
        settle(self.state, key, target)
        return key

    def initiate(self, seeds: Array, is_last: bool) -> None:
        """Make objects of unassigned tracks, and let them take those that come after them."""
        is_free = np.isin(np.arange(len(self.pool.t_s)), self.unassigned())
        is_free &= [x.name not in self.labels.pins for x in self.pool.tracks]
        tentatives = Initiation(self.pool, is_free, self.progress).tentatives(seeds[is_free[seeds]])
        keys = [
            self._confirm(x)
            for x in sorted(tentatives, key=lambda x: x.tracks)
            if is_last
            or len(x.tracks) >= LONG
            or (len(x.tracks) >= CONFIRMING_TRACKS and x.margin > ALTERNATIVE)
        ]
        targets, near = self.state.targets, self.gate(self.unassigned()) if keys else {}
        self.assign({
            key: near[key][self.pool.t_s[near[key]] > max(targets[key].tracks).end_s]
            for key in near.keys() & keys
        })  # fmt: skip

    def look_back(self, before: Mapping[str, Target]) -> None:
        """Each object that has gained tracks goes back for any that it passed over on the way.

        A track just after a burn can fit far better from the orbit that follows it.
        """
        targets = self.state.targets
        since_s = {key: max(x.tracks).end_s for key, x in before.items() if x.tracks}
        beliefs = {
            key: x.belief
            for key, x in targets.items()
            if x.belief and x.tracks and max(x.tracks).end_s > since_s.get(key, -math.inf)
        }
        near = {
            key: own[self.pool.t_s[own] > since_s.get(key, -math.inf)]
            for key, own in near_beliefs(self.pool, beliefs, self.unassigned()).items()
        }
        back = TrackerState([[Hypothesis(0.0, {key: targets[key]})] for key in near])
        tracks = reversed(range(len(self.pool.t_s)))
        Assignment(back, self.pool, self.entries, near, self.labels).run(tracks)
        self.state.contested |= doubtful_tracks(back)
        for key, found in back.targets.items():
            if len(found.tracks) > len(targets[key].tracks):
                settle(self.state, key, Target(tuple(sorted(found.tracks)), targets[key].belief))
