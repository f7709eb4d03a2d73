"""``link``: the objects among a file's tracks, whatever their tags."""

from __future__ import annotations

from collections import Counter
from collections.abc import Container, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from simharness.api.many import for_each
from simharness.api.objects import FoundObject, Objects
from simharness.api.reconstruction import reconstruction_of
from simharness.api.solve import observations_of
from simharness.arguments import public
from simharness.astro.propagation.element_set import ElementSet
from simharness.astro.propagation.start import Start
from simharness.errors import InputError, warn
from simharness.estimator.satellite.pipeline import settings_for
from simharness.estimator.satellite.request import (
    Request,
    Subject,
    progress_notes,
    with_known_orbit,
)
from simharness.estimator.satellite.two_sided import METHODS
from simharness.estimator.tracker import Tracked, Tracker, check_size, linked
from simharness.estimator.tracking.frames import with_formed_tracks
from simharness.fitting.parameters import COEFFICIENT_SIGMAS
from simharness.formats.orbits.catalogue import Catalogue
from simharness.formats.satellites import same_satellite
from simharness.measurements.observations import Observations
from simharness.measurements.tracks import with_reused_names_split, without_repeats


def _tags(obs: Observations) -> dict[str, str]:
    """By the name of the track."""
    if obs.tag is None:
        return dict.fromkeys(obs.track_names, obs.satellites[0]) if obs.satellites else {}
    pairs = zip(obs.track, obs.tag[0], strict=True)
    return {obs.track_names[track]: obs.satellites[tag] for track, tag in pairs}


def keyed(entries: Sequence[ElementSet]) -> dict[str, ElementSet]:
    """By each one's number, or its name if it has no number of its own."""
    users = Counter(x.number for x in entries)
    return {
        x.name if x.number is None or users[x.number] > 1 else str(x.number): x for x in entries
    }


def _names(objects: Sequence[Tracked], tags: dict[str, str], listed: Container[str]) -> list[str]:
    """A catalogue's, or else the tag that is on most of an object's tracks and mostly on those."""
    names = {k: x.key for k, x in enumerate(objects) if x.key in listed}
    votes = Counter(
        (k, tags[track]) for k, x in enumerate(objects) for track in x.tracks if track in tags
    )
    for (k, tag), count in votes.most_common():
        is_free = not any(same_satellite(tag, name) for name in names.values())
        if k not in names and is_free and 2 * count >= len(objects[k].tracks):
            names[k] = tag
    return [names.get(k, f"object {k + 1}") for k in range(len(objects))]


def _subject(obs: Observations, found: Tracked, name: str, entry: ElementSet | None) -> Subject:
    own = obs.of_tracks(found.tracks)
    own = replace(own, satellites=(name,), tag=None, element_set=None, element_sets=())
    subject = with_known_orbit(own, Start.on(entry, entry.epoch) if entry else None)
    return subject._replace(may_be_swapped=found.is_ambiguous, is_tracked=True)


def _answers_to(tag: str, name: str, entry: ElementSet | None) -> bool:
    return any(
        same_satellite(tag, x) for x in (name, *((entry.name, entry.designator) if entry else ()))
    )


@public
def link(
    observations: Any,
    *,
    catalogue: str | Path | None = None,
    dynamics: Any = None,
    estimate: Iterable[str] | str = tuple(COEFFICIENT_SIGMAS),
    min_probability: float = 0.5,
    workers: int | None = None,
    scheduler: Any = None,
    **reading: Any,
) -> Objects:
    """Sort the tracks of several objects, whatever their tags, and reconstruct each.

    catalogue: a file of TLEs or OMMs. It names the objects, and each one's entry is its prior.

    The other arguments are those of ``reconstruct``.
    """
    request = Request(METHODS[0], dynamics, estimate, min_probability=min_probability)
    check_size(obs := observations_of(observations, reading))
    obs = with_reused_names_split(without_repeats(obs))
    obs = with_formed_tracks(obs.as_made()).in_time_order().as_made()
    if catalogue is not None and obs.epoch is None:
        raise InputError(f"{obs.source}: it has no dates, so no catalogue can name its objects")
    entries: dict[str, ElementSet] = {}
    if catalogue is not None and obs.epoch:
        first = obs.epoch.shifted(float(obs.t_s.min()))
        entries = keyed(Catalogue.read(catalogue).element_sets(first))
    forces = settings_for(obs, dynamics, estimate)[0].model.dynamics
    objects, tags = (
        linked(obs, Tracker(forces, lambda _: entries, progress=progress_notes())),
        _tags(obs),
    )
    names = _names(objects, tags, entries)
    subjects = (
        _subject(obs, x, name, entries.get(x.key)) for x, name in zip(objects, names, strict=True)
    )
    results = for_each(
        partial(reconstruction_of, request), subjects, len(objects), workers, scheduler
    )
    found, contradicted, left = [], [], []
    for one, name, done in zip(objects, names, results, strict=True):
        own, entry = one.tracks, entries.get(one.key)
        found.append(FoundObject.of(name, own, done))
        wrong = (x for x in own if x in tags and not _answers_to(tags[x], name, entry))
        contradicted += [{"track": x, "tag": tags[x], "object": name} for x in wrong]
        if entry and done.value and done.value._result.has_left_known_orbit:
            left.append(name)
    taken = {track for x in found for track in x.tracks}
    unlisted = (name for x, name in zip(objects, names, strict=True) if x.key not in entries)
    result = Objects(
        tuple(found),
        unlinked=tuple(name for name in obs.track_names if name not in taken),
        contradicted=tuple(contradicted),
        new=tuple(unlisted) if entries else (),
        left_element_set=tuple(left),
        _obs=obs,
    )
    for text in result.warnings:
        warn(text)
    return result
