"""``update``: add a night to a catalogue, and tell what is new."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from simharness.api.keeping.given import Source, digest_of, source_of
from simharness.api.keeping.naming import names_of
from simharness.api.keeping.refitting import Refitting
from simharness.api.keeping.story import Json
from simharness.arguments import public
from simharness.astro.constants import DAY
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.propagation.element_set import ElementSet
from simharness.astro.propagation.start import Start
from simharness.display import Displayed, columns_from
from simharness.errors import InputError, note, quoted, warn
from simharness.estimator.arc.error_model import next_noon_s
from simharness.estimator.priors import WAITING_S
from simharness.estimator.satellite.request import Request, progress_notes
from simharness.estimator.satellite.two_sided import METHODS
from simharness.estimator.tracker import Tracker, objects_of
from simharness.estimator.tracking import custody
from simharness.estimator.tracking.assign import doubtful_tracks
from simharness.estimator.tracking.state import Labels, TrackerState
from simharness.fitting.parameters import COEFFICIENT_SIGMAS
from simharness.formats.database import objects as stored
from simharness.formats.database import sightings
from simharness.formats.database.connection import Database, changing, epoch_of, setting
from simharness.formats.database.orbits import GivenOrbits, add_orbits, first_orbit_s
from simharness.formats.satellites import label_of
from simharness.formats.text import read_bytes
from simharness.report.text import counted

#: An orbit that was given also applies for this long before its epoch.
REACH_S = 2 * WAITING_S


@dataclass(frozen=True, repr=False)
class Update(Displayed):
    """The news of one update."""

    tracks: int  #: how many were added
    named: int  #: how many of those belong to an object
    new: list[str]  #: the objects that were found
    burns: list[Json]  #: those that were not known before, or not as ``ok``, each with its ``name``
    fading: list[str]
    unlinked: list[str]  #: all the tracks that are still waiting
    warnings: list[str]

    def to_dict(self) -> Json:
        """What ``update --json`` prints."""
        return asdict(self)

    def _summary(self) -> str:
        counts = (self.tracks, "track"), (len(self.new), "new object"), (len(self.burns), "burn")
        return ", ".join(counted(*x) for x in counts)

    def _columns(self) -> dict[str, Any]:
        header = ["name", "status", "epoch", "dv_m_s", "probability"]
        return columns_from(header, ([x[key] for key in header] for x in self.burns))


def _first_change_s(database: Database, source: int) -> float:
    return min(sightings.first_track_s(database, source), first_orbit_s(database, source, REACH_S))


def _take_back(database: Database, file: str) -> float:
    """Gives the time from which the tracker must start again, as ``_add`` and ``_pin`` do."""
    digest, changed_s = digest_of(read_bytes(file)) if os.path.isfile(file) else None, math.inf
    for source in sightings.sources_like(database, file, digest):
        changed_s = min(changed_s, _first_change_s(database, source))
        sightings.remove_source(database, source)
    return changed_s


def _add(database: Database, given: Source, added: set[int]) -> float:
    if (source := sightings.add_source(database, given.name, given.digest)) is None:
        note(f"{given.name} is in the catalogue already; to read it another way, --remove it first")
        return math.inf
    if given.obs:
        sightings.add_sightings(database, source, given.obs)
    if given.orbits:
        add_orbits(database, source, given.orbits)
    added.add(source)
    return _first_change_s(database, source)


def _pin(database: Database, track: str, name: str | None) -> float:
    name = label_of(str(name)) if name else None
    if name and name not in {*stored.tracker_keys(database), *GivenOrbits(database).names()}:
        raise InputError(f"--pin: the catalogue has no object {quoted(name)}; see catalogue")
    query = "UPDATE tracks SET pinned_to = ? WHERE name = ? RETURNING start_s"
    if not (rows := database.execute(query, [name, track]).fetchall()):
        raise InputError(f"--pin: the catalogue has no track {quoted(track)}; see catalogue --json")
    return rows[0][0]


def _forces(database: Database) -> Dynamics:
    return Dynamics.of("precise", epoch_of(database))


def _tracked(
    database: Database, source: str, tracks: Mapping[str, Any], changed_s: float
) -> TrackerState:
    """From the last night that nothing has changed."""
    before = stored.state_before(database, changed_s)
    state, orbits = (
        TrackerState.from_dict(before) if before else TrackerState(),
        GivenOrbits(database, REACH_S),
    )
    recent = [name for name, x in tracks.items() if x["start_s"] > state.until_s - WAITING_S - DAY]
    if not recent or tracks[recent[-1]]["start_s"] < state.until_s:
        return state
    obs, keys, dynamics = (
        sightings.observations(database, recent, source),
        stored.tracker_keys(database),
        _forces(database),
    )
    pins = {x: keys.get(name, name) for x in recent if (name := tracks[x]["pinned_to"])}
    tags = {x: label_of(tag) for x in recent if (tag := tracks[x]["tag"])}

    def catalogue(t_s: float) -> dict[str, ElementSet]:
        given, seen = orbits.at(t_s), state.targets
        for name, start in given.items():
            if isinstance(start, Start) and name not in seen:
                custody.begin(state, name, start, dynamics)
        return {name: x for name, x in given.items() if isinstance(x, ElementSet)}

    tracker = Tracker(dynamics, catalogue, Labels(pins, tags), progress_notes())
    for _ in tracker.nights(
        obs, state, setting(database, "noon_s", next_noon_s(obs)), is_all=False
    ):
        stored.store_state(database, state.to_dict())
    return state


def _is_news(burn: Json, before: Sequence[Json]) -> bool:
    """Unless the catalogue had a burn near it that was as sure."""

    def is_same(old: Json) -> bool:
        first, last = (x or old["epoch"] or "" for x in old["epoch_window"])
        early, late = (x or burn["epoch"] or "" for x in burn["epoch_window"])
        goes_on = (
            old["repeats"] and burn["repeats"] or min(old["duration_s"], burn["duration_s"]) > DAY
        )
        return bool(goes_on) or (first[:10] <= late[:10] and early[:10] <= last[:10])

    return not any(is_same(x) and (x["status"] == "ok" or burn["status"] != "ok") for x in before)


def _rebuilt(
    database: Database,
    source: str,
    changed_s: float,
    added: set[int],
    workers: int | None,
    scheduler: Any,
) -> Update:
    tracks = {row["name"]: row for row in sightings.track_rows(database)}
    state, orbits = _tracked(database, source, tracks, changed_s), GivenOrbits(database, REACH_S)
    objects, given, known = objects_of(state), orbits.names(), stored.tracker_keys(database)
    names = names_of(database, objects, tracks, given)
    owners = {track: names[x.key] for x in objects for track in x.tracks}
    pins = {track: row["pinned_to"] for track, row in tracks.items() if row["pinned_to"]}
    tracks_of: dict[str, list[str]] = {}
    for track in tracks:
        if name := pins.get(track) or owners.get(track):
            tracks_of.setdefault(name, []).append(track)
    burns_before = stored.burns_by_object(database)
    refitting = Refitting(database, source, orbits, tracks, doubtful_tracks(state) - pins.keys())
    stories = refitting.run(
        tracks_of, Request(METHODS[0], None, tuple(COEFFICIENT_SIGMAS)), workers, scheduler
    )
    held = {track: name for name, own in tracks_of.items() for track in own}
    fading = sorted(names[key] for key in custody.fading(state, _forces(database)))
    keys = {name: name for name in tracks_of} | {
        name: key for key, name in names.items() if name in tracks_of
    }
    moved = {x: held.get(x) for x, row in tracks.items() if held.get(x) != row["object"]}
    stored.store_custody(database, keys, moved, fading)
    tonight = [x for x, row in tracks.items() if row["source"] in added]
    return Update(
        len(tonight),
        sum(x in held for x in tonight),
        [name for name in tracks_of if name not in known and name not in given],
        [
            {"name": name} | burn
            for name, story in stories.items()
            for burn in story["burns"]
            if _is_news(burn, burns_before.get(name, ()))
        ],
        fading,
        [
            x
            for x, row in tracks.items()
            if x not in held and row["start_s"] > state.until_s - WAITING_S
        ],
        [f"{name}: {x['warnings'][-1]}" for name, x in stories.items() if not x["last_orbit"]],
    )


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


@public
def update(
    catalogue: str | Path,
    *files: Any,
    remove: Iterable[str | Path] | str | Path = (),
    pin: Mapping[str, Any] | None = None,
    rebuild: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    **reading: Any,
) -> Update:
    """Add sightings or orbits to a catalogue, which is made if need be, and give the news.

    files: paths, or sightings in any form that ``read_observations`` takes.
    remove: files to take back.
    pin: the object of some tracks, by their names. None frees a track again.
    rebuild: whether to find everything again from the tracks.
    workers, scheduler: the local processes, or a Dask address or client.
    reading: any keyword of ``read_observations``.
    """
    sources = [source_of(x, reading) for given in files for x in _listed(given)]
    if not sources and not os.path.lexists(catalogue):
        raise InputError(f"{catalogue}: there is no such catalogue; give a file to start it from")
    added: set[int] = set()
    with changing(catalogue) as database:
        changes_s = [_take_back(database, os.fspath(x)) for x in _listed(remove)]
        changes_s += [_add(database, x, added) for x in sources]
        changes_s += [_pin(database, str(track), name) for track, name in (pin or {}).items()]
        if rebuild:
            database.execute("DELETE FROM fits")
        changed_s = -math.inf if rebuild else min(changes_s, default=math.inf)
        news = _rebuilt(database, str(catalogue), changed_s, added, workers, scheduler)
    for text in news.warnings:
        warn(text)
    return news
