"""What the tracker knows between two nights, as plain data. Times are seconds from one epoch."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from simharness.arrays import Array


class Track(NamedTuple):
    """They sort by time."""

    start_s: float
    end_s: float
    site: str
    name: str

    def overlaps(self, others: Iterable[Track]) -> bool:
        """One site cannot see one object in two tracks at once."""
        return any(
            x.site == self.site and x.start_s <= self.end_s and self.start_s <= x.end_s
            for x in others
        )


class Labels(NamedTuple):
    """What people have said of tracks: the key of an object, by the name of the track."""

    pins: Mapping[str, str] = {}  # these are final
    tags: Mapping[str, str] = {}  # and these are usually right


class Belief(NamedTuple):
    """A Gaussian sum over an object's state and its two coefficients, the heaviest part first."""

    t_s: float
    orbits: Array  # (parts, 8)
    covariances: Array
    log_weights: Array
    #: The expected count of each kind of burn that it has made, and the time for which it was seen.
    burns_seen: Array
    watched_s: float = 0.0


@dataclass(frozen=True, eq=False)
class Target:
    """An object, under one history of its tracks."""

    tracks: tuple[Track, ...] = ()
    belief: Belief | None = None  # None for a catalogue's entry that has not been seen


class Hypothesis(NamedTuple):
    """One way to share out the tracks among some objects, by their keys."""

    log_odds: float
    targets: dict[str, Target]

    def differences(self, other: Hypothesis) -> set[Track]:
        """The tracks that the two give to different objects."""
        pairs = ((x, other.targets[key]) for key, x in self.targets.items())
        return {track for x, y in pairs if x is not y for track in {*x.tracks} ^ {*y.tracks}}


#: The hypotheses of objects that compete for tracks, the best first. Most hold one, of one object.
Cluster = list[Hypothesis]


@dataclass
class TrackerState:
    clusters: list[Cluster] = field(default_factory=list)
    #: The tracks whose object was fixed while a rival was still near.
    contested: set[str] = field(default_factory=set)
    until_s: float = -math.inf  # every track that starts before this has been taken in

    @property
    def targets(self) -> dict[str, Target]:
        """Under the best hypotheses."""
        return {key: x for cluster in self.clusters for key, x in cluster[0].targets.items()}

    def to_dict(self) -> dict[str, Any]:
        def plain(target: Target) -> list[Any]:
            belief = target.belief and [np.asarray(x).tolist() for x in target.belief]
            return [target.tracks, belief]

        clusters = [
            [[x.log_odds, {key: plain(target) for key, target in x.targets.items()}] for x in own]
            for own in self.clusters
        ]
        return {"clusters": clusters, "contested": sorted(self.contested), "until_s": self.until_s}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> TrackerState:
        def target(tracks: list[Any], belief: list[Any] | None) -> Target:
            parts: list[Any] = [np.array(x) if isinstance(x, list) else x for x in belief or ()]
            return Target(tuple(map(Track._make, tracks)), Belief(*parts) if parts else None)

        clusters = [
            [Hypothesis(odds, {key: target(*x) for key, x in own.items()}) for odds, own in cluster]
            for cluster in data["clusters"]
        ]
        return cls(clusters, set(data["contested"]), data["until_s"])
