"""The satellites in whatever ``fit`` and ``reconstruct`` are given, each as a subject."""

from __future__ import annotations

import io
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from simharness.api.solve import observations_of
from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.element_set import ElementSet
from simharness.errors import InputError, silenced, warn
from simharness.estimator.history.reconstruct import FEWEST_SETS
from simharness.estimator.satellite.request import History, Subject, with_known_orbit
from simharness.formats.observations.reading import holds_sightings
from simharness.formats.orbits.catalogue import Catalogue
from simharness.formats.orbits.element_sets import Listed, by_satellite
from simharness.formats.orbits.fixes import fixes_in
from simharness.formats.orbits.reading import ephemeris_names, is_ephemeris, listed_sets
from simharness.formats.satellites import chosen_satellite, name_of_satellite
from simharness.formats.text import decode, is_binary, name_of, read_bytes, read_open_file
from simharness.measurements.observations import Observations
from simharness.measurements.tracks import (
    has_track_within_track,
    with_reused_names_split,
    without_repeats,
)


class Named(NamedTuple):
    """One satellite of a file. Its subject is made only when its turn comes."""

    name: str
    tracks: tuple[str, ...]
    subject: Callable[[], Subject | History]


def _first(obs: Observations) -> Epoch | None:
    return obs.epoch.shifted(float(obs.t_s.min())) if obs.epoch else None


def _alone(obs: Observations, orbits: Catalogue | None) -> Subject:
    """With the orbit given: of a file that holds several, the one that the sightings name."""
    if orbits is None:
        return with_known_orbit(obs, None)
    name = obs.satellites[0] if len(orbits.names) > 1 and obs.satellites else None
    return with_known_orbit(obs, orbits.orbit(name, _first(obs), latest=True))


def _among_several(obs: Observations, orbits: Catalogue | None) -> Subject:
    try:
        start = orbits.orbit_of(obs.satellites[0], _first(obs), latest=True) if orbits else None
    except InputError as error:
        return with_known_orbit(obs, None)._replace(
            notes=(f"{error}, so it is fitted without one",)
        )
    return with_known_orbit(obs, start)


def _tidied(obs: Observations) -> Observations:
    if obs.trials == 1:
        obs = without_repeats(obs)
        obs = (
            with_reused_names_split(obs)
            if not obs.are_fixes and has_track_within_track(obs)
            else obs
        )
    return obs.in_time_order()


def _sightings(obs: Observations, orbits: Catalogue | None) -> Iterator[Named]:
    if not obs.timed:
        raise InputError(f"{obs.source}: it has no times; add them, or use solve --solver gibbs")
    if obs.tag is None:
        own = _tidied(obs)
        yield Named("".join(obs.satellites), own.track_names, partial(_alone, own, orbits))
        return
    for k, name in enumerate(obs.satellites):
        own = _tidied(obs.of_satellite(k))
        yield Named(name, own.track_names, partial(_among_several, own, orbits))


def sound_sets(listed: Sequence[Listed], skip_damaged: bool) -> list[tuple[str, ElementSet]]:
    """Each with its satellite's label. A damaged one is an error, or is left out with a warning."""
    found, faults = [], []
    with silenced():
        for entry in listed:
            try:
                found.append((entry.label, entry.parse()))
            except InputError as error:
                faults.append(error)
    if faults and not (skip_damaged and found):
        raise InputError(f"{faults[0]}. To leave such element sets out, pass --skip-bad-rows")
    if faults:
        warn(f"{faults[0]}. {len(faults)} of {len(listed)} element sets are left out")
    return found


def _history(listed: Sequence[Listed], source: str, name: str, skip_damaged: bool) -> History:
    return History([x for _, x in sound_sets(listed, skip_damaged)], source, name)


def _histories(
    listed: Sequence[Listed], source: str, wanted: str | None, skip: bool
) -> Iterator[Named]:
    if wanted is not None:
        labels = list(dict.fromkeys(x.label for x in listed if x.answers_to(wanted)))
        label = (
            labels[0] if labels else chosen_satellite(list(by_satellite(listed)), wanted, source)
        )
        listed = [x for x in listed if x.label == label]
    satellites = by_satellite(listed)
    long = {name: own for name, own in satellites.items() if len(own) >= FEWEST_SETS}
    if not long:
        most = max(map(len, satellites.values()), default=0)
        raise InputError(
            f"{listed[0].place if listed else source}: it has at most {most} of any satellite's "
            f"element sets, and a search for burns needs {FEWEST_SETS}; download a history, or "
            "give it to propagate or predict"
        )
    if len(long) == 1 and len(satellites) > 1:
        stray = len(listed) - sum(map(len, long.values()))
        warn(f"{source}: {stray} element sets have other satellites' numbers, and were left out")
        satellites = long
    for name, own in satellites.items():
        yield Named(name, (), partial(_history, own, source, name, skip))


def _ephemeris(text: str, source: str, name: str | None) -> Subject:
    obs, flagged = fixes_in(text, source, name)
    assert (epoch := obs.epoch) is not None
    return Subject(
        obs, flagged_s=tuple((early.since(epoch), late.since(epoch)) for early, late in flagged)
    )


def _from_orbit_file(text: str, source: str, reading: Mapping[str, Any]) -> list[Named] | None:
    wanted = name_of_satellite(reading.get("satellite"))
    if is_ephemeris(text):
        names: list[str | None] = [wanted] if wanted else [*ephemeris_names(text, source)] or [None]
        return [Named(name or "", (), partial(_ephemeris, text, source, name)) for name in names]
    if not holds_sightings(text, source) and (listed := listed_sets(text, source)) is not None:
        return list(_histories(listed, source, wanted, bool(reading.get("skip_bad_rows"))))
    return None


def satellites_of(given: Any, reading: Mapping[str, Any], orbits: Catalogue | None) -> list[Named]:
    """From sightings, position fixes, an ephemeris or a history of element sets."""
    if isinstance(given, str | os.PathLike) or hasattr(given, "read"):
        encoding = reading.get("encoding")
        if hasattr(given, "read"):
            source, data, encoding = read_open_file(given, encoding)
        else:
            source, data = name_of(os.fspath(given)), read_bytes(os.fspath(given))
        if not is_binary(data):
            with silenced():
                text = decode(data, source, encoding)
            if (found := _from_orbit_file(text, source, reading)) is not None:
                return found
        # A pipe cannot be read twice, so what was read is passed on.
        given, reading = io.BytesIO(data), {**reading, "encoding": encoding}
        given.name = source
    return list(_sightings(observations_of(given, reading), orbits))
