"""Assign: choose the best consistent set of pairs, and keep its rivals until later tracks decide.

This is multiple hypothesis tracking. Tracks are taken one at a time, and each hypothesis of the
objects that could have made one branches: any of them takes it, or none does. Objects share their
hypotheses, as a cluster, only while they compete.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from simharness.arrays import Array
from simharness.astro.constants import DAY
from simharness.estimator.priors import ALTERNATIVE, FOREIGN_COST, UNSEEN_COST
from simharness.estimator.tracking.gate import Entries, Weighed, against_tracks, of_neighbour
from simharness.estimator.tracking.pool import TrackPool
from simharness.estimator.tracking.predict import Prediction, from_element_set, predicted
from simharness.estimator.tracking.state import Cluster, Hypothesis, Labels, Target, TrackerState

#: A cluster keeps this many hypotheses, of those within so many nats of its best.
MOST_HYPOTHESES, HYPOTHESIS_NATS = 30, 12.0
#: Two hypotheses have one future if each object's last so many tracks are the same.
MEMORY_TRACKS = 3
#: A track's object can still change for this long.
OPEN_S = 5 * DAY


def prediction_of(
    key: str, target: Target, entries: Entries, pool: TrackPool, t_s: Array
) -> Prediction:
    if target.belief:
        return predicted(target.belief, pool.dynamics, t_s)
    assert pool.obs.epoch is not None
    return from_element_set(entries.sets[key], pool.dynamics, pool.obs.epoch, t_s)


def _split(cluster: Cluster) -> list[Cluster]:
    """With each object on which all the hypotheses agree in a cluster of its own."""
    best = cluster[0].targets
    agreed = [k for k, x in best.items() if all(y.targets[k].tracks == x.tracks for y in cluster)]
    rest = [
        Hypothesis(
            x.log_odds - cluster[0].log_odds, {k: x.targets[k] for k in best if k not in agreed}
        )
        for x in cluster
    ]
    return [[Hypothesis(0.0, {key: best[key]})] for key in agreed] + (
        [rest] if rest[0].targets else []
    )


def _contest(state: TrackerState, best: Hypothesis, dropped: Iterable[Hypothesis]) -> None:
    for rival in dropped:
        if rival.log_odds > best.log_odds - ALTERNATIVE:
            state.contested |= {track.name for track in rival.differences(best)}


def _pruned(state: TrackerState, hypotheses: Iterable[Hypothesis], slack: float = 0.0) -> Cluster:
    ranked = sorted(hypotheses, key=lambda x: -x.log_odds)
    kept: dict[object, Hypothesis] = {}
    dropped = []
    for one in itertools.takewhile(
        lambda x: x.log_odds > ranked[0].log_odds - HYPOTHESIS_NATS - slack, ranked
    ):
        future = tuple(x.tracks[-MEMORY_TRACKS:] for x in one.targets.values())
        if len(kept) == MOST_HYPOTHESES or kept.setdefault(future, one) is not one:
            dropped.append(one)
    _contest(state, ranked[0], dropped)
    return list(kept.values())


def _joined(state: TrackerState, clusters: Iterable[Cluster]) -> Cluster:
    joint = [Hypothesis(0.0, {})]
    for cluster in clusters:
        pairs = itertools.product(joint, cluster)
        joint = _pruned(
            state, (Hypothesis(x.log_odds + y.log_odds, x.targets | y.targets) for x, y in pairs)
        )
    return joint


def close_before(state: TrackerState, t_s: float) -> None:
    """Fix the objects of the tracks that are too old to change."""
    clusters = []
    for best, *rivals in state.clusters:
        is_old = [min(x.differences(best)).end_s < t_s - OPEN_S for x in rivals]
        _contest(state, best, itertools.compress(rivals, is_old))
        clusters += _split([best, *(x for x, old in zip(rivals, is_old, strict=True) if not old)])
    state.clusters = clusters


def settle(state: TrackerState, key: str, target: Target) -> None:
    """Give an object a history that was found elsewhere, and drop the hypotheses against it."""
    before, clusters = state.targets.get(key, Target()), []
    gained = {*target.tracks} - {*before.tracks}

    def allows(one: Hypothesis) -> bool:
        if one.targets.get(key, before).tracks != before.tracks:
            return False
        return all(gained.isdisjoint(x.tracks) for x in one.targets.values())

    for cluster in state.clusters:
        clusters += _split(list(filter(allows, cluster))) if cluster[1:] else [cluster]
    state.clusters = [x for x in clusters if key not in x[0].targets]
    state.clusters.append([Hypothesis(0.0, {key: target})])


def doubtful_tracks(state: TrackerState) -> set[str]:
    """Those for which another object, or none, fits about as well."""
    now = TrackerState(contested=set(state.contested))
    for best, *rivals in state.clusters:
        _contest(now, best, rivals)
    return now.contested


@dataclass
class Assignment:
    """Of some of a pool's tracks, to the objects that are ``near`` them."""

    state: TrackerState
    pool: TrackPool
    entries: Entries
    near: Mapping[str, Array]
    labels: Labels

    def __post_init__(self) -> None:
        self._cluster_of = {key: x for x in self.state.clusters for key in x[0].targets}
        self._unseen = {key: [Hypothesis(0.0, {key: Target()})] for key in self.near}
        self._weighed: dict[Target, tuple[list[int], Array]] = {}
        self._takeable: dict[Target, tuple[list[int], Weighed]] = {}
        self._taken: dict[tuple[Target, int], Target] = {}
        self._is_done = np.zeros(len(self.pool.t_s), bool)
        self._is_pinned = np.array([x.name in self.labels.pins for x in self.pool.tracks], bool)
        # A track that no known object made is of one anywhere, or of one that flies beside them.
        self._as_new = self.pool.unexplained.copy()
        for key, tracks in self.near.items():
            target = self._cluster_of.get(key, self._unseen[key])[0].targets[key]
            if len(tracks) and (beside := of_neighbour(self._weigh(key, target))):
                found = against_tracks(self.pool, beside, tracks).log_likelihood
                self._as_new[tracks] = np.logaddexp(self._as_new[tracks], found)

    def _weigh(self, key: str, target: Target) -> Prediction:
        """Weigh one history of an object against all the tracks that are to come.

        The covariances fill the memory in a crowd, so they are kept only for tracks it could take.
        """
        tracks = self.near[key][~self._is_done[self.near[key]]]
        prediction = prediction_of(key, target, self.entries, self.pool, self.pool.t_s[tracks])
        found = against_tracks(self.pool, prediction, tracks)
        log_likelihood = found.log_likelihood
        kept = log_likelihood + FOREIGN_COST > self.pool.unexplained[tracks]
        kept |= self._is_pinned[tracks]
        self._weighed[target] = tracks.tolist(), log_likelihood
        self._takeable[target] = tracks[kept].tolist(), found.rows(kept)
        return prediction

    def _log_odds(self, key: str, target: Target, track: int) -> float:
        """That the track is this object's, against its being a new one's."""
        if self.pool.tracks[track].overlaps(target.tracks):
            return -math.inf
        if target not in self._weighed:
            self._weigh(key, target)
        listed, log_likelihood = self._weighed[target]
        log_odds = float(log_likelihood[listed.index(track)] - self._as_new[track])
        is_tagged = self.labels.tags.get(self.pool.tracks[track].name) == key
        return log_odds + (FOREIGN_COST if is_tagged else 0.0)

    def _with(self, target: Target, track: int) -> Target:
        if (target, track) not in self._taken:
            listed, weighed = self._takeable[target]
            belief = weighed.updated(listed.index(track), target.belief)
            self._taken[target, track] = Target((*target.tracks, self.pool.tracks[track]), belief)
        return self._taken[target, track]

    def _branches(
        self, one: Hypothesis, keys: list[str], track: int, least: float
    ) -> Iterator[Hypothesis]:
        for key in keys:
            if (log_odds := self._log_odds(key, one.targets[key], track)) > least:
                taken = {key: self._with(one.targets[key], track)}
                yield Hypothesis(one.log_odds + log_odds, one.targets | taken)

    def _as_stranger(
        self, one: Hypothesis, joint: Cluster, keys: list[str], track: int
    ) -> Hypothesis:
        """With the track left unassigned. If it follows on from another that is, they are one new
        object, which a rival hypothesis is already following under a known object's name."""
        rivals = [(key, x.targets[key]) for x in joint for key in keys]
        taken = {x for target in one.targets.values() for x in target.tracks}
        followed = (
            self._log_odds(key, target, track) - UNSEEN_COST
            for key, target in rivals
            if target.tracks and target.tracks[-1] not in taken
        )
        return one._replace(log_odds=one.log_odds + max([0.0, *followed]))

    def _take(self, track: int, keys: list[str]) -> None:
        # An object takes only a track that it explains better than a new object would.
        least, name = 0.0, self.pool.tracks[track].name
        if name in self.labels.pins:
            least, keys = -math.inf, [key for key in keys if key == self.labels.pins[name]]
        cluster_of = {key: self._cluster_of.get(key) or self._unseen[key] for key in keys}
        keys = [
            key
            for key, cluster in cluster_of.items()
            if any(self._log_odds(key, x.targets[key], track) > least for x in cluster)
        ]
        if not keys:
            return
        joint = _joined(self.state, {id(cluster_of[key]): cluster_of[key] for key in keys}.values())
        branches = [x for one in joint for x in self._branches(one, keys, track, least)]
        if not branches:
            return
        unassigned = [self._as_stranger(one, joint, keys, track) for one in joint]
        unassigned = [] if name in self.labels.pins else unassigned
        # A hypothesis that leaves this track may be about to gain as much from one beside it.
        own, waiting = self.pool.tracks[track], np.concatenate([self.near[key] for key in keys])
        beside = (
            self.pool.tracks[k] for k in waiting.tolist() if k != track and not self._is_done[k]
        )
        gain = max(x.log_odds for x in branches) - joint[0].log_odds
        slack = max(gain, 0.0) if own.overlaps(beside) else 0.0
        for cluster in _split(_pruned(self.state, branches + unassigned, slack)):
            self._cluster_of |= dict.fromkeys(cluster[0].targets, cluster)

    def run(self, tracks: Iterable[int]) -> None:
        """In the order given."""
        keys_of: dict[int, list[str]] = {}
        for key, own in self.near.items():
            for track in own.tolist():
                keys_of.setdefault(track, []).append(key)
        for track in tracks:
            self._take(track, keys_of.get(track, []))
            self._is_done[track] = True
        self.state.clusters = list({id(x): x for x in self._cluster_of.values()}.values())
