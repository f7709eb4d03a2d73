"""What ``update`` is given: files of sightings, and files of orbits."""

from __future__ import annotations

import hashlib
import io
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from simharness.api.inputs import sound_sets
from simharness.api.solve import observations_of
from simharness.errors import InputError, silenced
from simharness.estimator.tracking.frames import with_formed_tracks
from simharness.formats.ccsds import message_kind
from simharness.formats.database.connection import is_database
from simharness.formats.database.orbits import Orbit
from simharness.formats.observations.reading import holds_sightings
from simharness.formats.orbits.catalogue import Catalogue
from simharness.formats.orbits.reading import is_ephemeris, listed_sets
from simharness.formats.satellites import label_of
from simharness.formats.text import decode, is_binary, name_of, read_bytes
from simharness.measurements.observations import Observations
from simharness.measurements.tracks import with_reused_names_split, without_repeats


class Source(NamedTuple):
    name: str
    digest: str
    obs: Observations | None
    orbits: list[tuple[str, Orbit]]  # each with the name of its object


def digest_of(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _orbits(text: str, source: str, skip_damaged: bool) -> list[tuple[str, Orbit]]:
    """Empty for a file that holds none."""
    if sets := sound_sets(listed_sets(text, source) or (), skip_damaged):
        return list(sets)
    if not (message_kind(text) == "OPM" or is_ephemeris(text) or text.lstrip().startswith("{")):
        return []
    file = Catalogue(source, text)
    names: list[Any] = file.names or [None]
    found: list[tuple[str, Orbit]] = []
    for start in (file.orbit(name, None, latest=True) for name in names):
        if start.epoch is None:
            raise InputError(f"{source}: its orbit has no date; give a dated one")
        found.append((label_of(start.name or os.path.basename(source)), start))
    return found


def _tracks(obs: Observations) -> Observations:
    if obs.epoch is None or obs.are_fixes:
        lack = "dates" if obs.epoch is None else "sightings, but positions"
        raise InputError(f"{obs.source}: it has no {lack}; give dated sightings, or orbits")
    obs = with_reused_names_split(without_repeats(obs))
    return with_formed_tracks(obs.as_made()).as_made()


def source_of(given: Any, reading: Mapping[str, Any]) -> Source:
    if not isinstance(given, str | os.PathLike):
        obs = _tracks(observations_of(given, reading))
        numbers = np.column_stack([obs.t_s[0], obs.direction[0], obs.site_km[0]])
        return Source(obs.source, digest_of(numbers.tobytes()), obs, [])
    if is_database(os.fspath(given)):
        raise InputError(f"{given}: this is a catalogue; name it first, and then the files to add")
    name, data = name_of(os.fspath(given)), read_bytes(os.fspath(given))
    if not is_binary(data):
        with silenced():
            text = decode(data, name, reading.get("encoding"))
        skip = bool(reading.get("skip_bad_rows"))
        is_sightings = not is_ephemeris(text) and holds_sightings(text, name)
        if not is_sightings and (orbits := _orbits(text, name, skip)):
            return Source(name, digest_of(data), None, orbits)
    file = io.BytesIO(data)
    file.name = name
    obs = _tracks(observations_of(file, reading))
    beside = [x for x in obs.element_sets or [obs.element_set] if x and x.number]
    return Source(name, digest_of(data), obs, [(str(x.number), x) for x in beside])
