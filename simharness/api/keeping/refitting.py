"""Fit the objects whose tracks have changed, and store them."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from simharness.api.keeping.given import digest_of
from simharness.api.keeping.story import Json, Part, parts_of, story_of
from simharness.api.many import Done, for_each
from simharness.api.objects import FoundObject
from simharness.api.reconstruction import reconstruction_of
from simharness.astro.propagation.element_set import ElementSet
from simharness.astro.propagation.start import Start
from simharness.estimator.satellite.request import Request, Subject, with_known_orbit
from simharness.estimator.satellite.restart import Restart
from simharness.formats.database import objects as stored
from simharness.formats.database.connection import Database
from simharness.formats.database.orbits import GivenOrbits, Orbit
from simharness.formats.database.sightings import observations


class Plan(NamedTuple):
    """One part of one object's story."""

    name: str
    part: Part
    known: Orbit | None
    is_ambiguous: bool

    @property
    def digest(self) -> str:
        """Of all that its fit depends on."""
        epoch = self.known and self.known.epoch and self.known.epoch.iso(0.0)
        return digest_of(json.dumps([self.part.tracks, epoch, self.is_ambiguous]).encode())


def _fitted(request: Request, subject: Subject) -> Json:
    """A worker's job. Only plain data comes back."""
    result = reconstruction_of(request, subject)
    found = FoundObject.of("", subject.obs.track_names, Done(result)).to_dict()
    return found | {"restart": (restart := result._result.restart) and restart.to_dict()}


@dataclass(frozen=True)
class Refitting:
    database: Database
    source: str
    orbits: GivenOrbits
    tracks: Mapping[str, Any]  # their rows, by name
    doubtful: set[str]

    def _plans(self, name: str, tracks: Sequence[str]) -> Iterator[Plan]:
        """An orbit that was given is the prior of the first part only."""
        for k, part in enumerate(parts_of(tracks, [self.tracks[x]["start"] for x in tracks])):
            known = None if k else self.orbits.at(self.tracks[tracks[0]]["start_s"], name).get(name)
            yield Plan(name, part, known, not self.doubtful.isdisjoint(part.tracks))

    def _subject(self, plan: Plan, earlier: Json | None) -> Subject:
        obs = replace(
            observations(self.database, plan.part.tracks, self.source), satellites=(plan.name,)
        )
        known = (
            Start.on(plan.known, plan.known.epoch)
            if isinstance(plan.known, ElementSet)
            else plan.known
        )
        restart = (
            Restart.from_dict(earlier["restart"]) if earlier and earlier.get("restart") else None
        )
        return with_known_orbit(obs, known)._replace(
            may_be_swapped=plan.is_ambiguous, restart=restart, is_tracked=True
        )

    def run(
        self,
        tracks_of: Mapping[str, Sequence[str]],
        request: Request,
        workers: int | None,
        scheduler: Any,
    ) -> dict[str, Json]:
        """The stories that have changed, by name."""
        digests, plans, fits, due = stored.fit_digests(self.database), {}, {}, []
        for name, tracks in tracks_of.items():
            own, before = list(self._plans(name, tracks)), digests.get(name, [])
            if [x.digest for x in own] != before:
                plans[name], fits[name] = (
                    own,
                    dict(enumerate(stored.stored_fits(self.database, name))),
                )
                due += [(k, x) for k, x in enumerate(own) if [x.digest] != before[k : k + 1]]
        # A part starts from its own last answer, or else from that of the part before it.
        subjects = (
            self._subject(x, fits[x.name].get(k) or fits[x.name].get(k - 1)) for k, x in due
        )
        results = (
            for_each(partial(_fitted, request), subjects, len(due), workers, scheduler)
            if due
            else []
        )
        for (k, plan), done in zip(due, results, strict=True):
            found = done.value or FoundObject.of("", plan.part.tracks, done).to_dict()
            said = dict.fromkeys([*done.warnings, *found["warnings"]])
            fits[plan.name][k] = found | {"name": plan.name, "warnings": list(said)}
        stories = {}
        for name, own in plans.items():
            kept = [fits[name][k] for k in range(len(own))]
            stories[name] = story_of(kept, [x.part for x in own])
            pairs = [(x.digest, fit) for x, fit in zip(own, kept, strict=True)]
            stored.store_object(self.database, stories[name], pairs)
        return stories
