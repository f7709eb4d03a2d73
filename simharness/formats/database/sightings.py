"""The sources of a catalogue, and their tracks as they came."""

from __future__ import annotations

import json
import math
import os
from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np

from simharness.astro.earth.sites import angles
from simharness.errors import InputError, quoted
from simharness.formats.database.connection import Database, epoch_of
from simharness.formats.observations.assembly import codes
from simharness.measurements.observations import Observations

_VECTORS = (
    "direction", "site_km", "site_km_s", "direction_rate_rad_s", "zenith", "other_astrometry",
    "other_refraction",
)  # fmt: skip
_SCALARS = (
    "t_s", "sigma_rad", "sigma_time_s", "range_km", "sigma_range_km", "range_rate_km_s",
    "sigma_range_rate_km_s", "two_way", "sigma_rate_rad_s",
)  # fmt: skip
_NUMBERS = ", ".join([*_SCALARS, *(f"{name}_{axis}" for name in _VECTORS for axis in "xyz")])
#: What a file says of all its sightings.
_STATED = ("light_time", "sigma_known", "astrometry", "refracted", "troposphere", "dynamics")
_SIGHTINGS = "sightings JOIN tracks ON tracks.id = track"


def add_source(database: Database, name: str, digest: str) -> int | None:
    """None if the catalogue has it already."""
    insert = "INSERT OR IGNORE INTO sources (name, digest) VALUES (?, ?)"
    done = database.execute(insert, [name, digest])
    return done.lastrowid if done.rowcount else None


def sources_like(database: Database, name: str, digest: str | None) -> list[int]:
    """The one with this content, or else all that had this name."""
    rows = database.execute("SELECT id, name, digest FROM sources").fetchall()
    for is_meant in (
        lambda row: row["digest"] == digest,
        lambda row: row["name"] == name,
        lambda row: os.path.basename(row["name"]) == name,
    ):
        if found := [row["id"] for row in rows if is_meant(row)]:
            return found
    raise InputError(f"{name}: the catalogue holds no such file; its sources table lists them")


def _mark_repeats(database: Database, first: str, last: str) -> None:
    """A sighting that two files hold counts once."""
    database.execute(
        """UPDATE sightings AS own SET is_repeat = EXISTS (
            SELECT 1 FROM sightings WHERE time = own.time AND id < own.id
            AND abs(site_km_x - own.site_km_x) + abs(site_km_z - own.site_km_z) < 1e-3
            AND coalesce(abs(ra_deg - own.ra_deg) + abs(dec_deg - own.dec_deg) < 1e-6,
                ra_deg IS own.ra_deg AND range_km IS own.range_km
                AND range_rate_km_s IS own.range_rate_km_s)
        ) WHERE time BETWEEN ? AND ?""",
        [first, last],
    )


def _free_name(database: Database, name: str, start: str) -> str:
    found, count = name, 1
    while database.execute("SELECT 1 FROM tracks WHERE name = ?", [found]).fetchone():
        found, count = f"{name} at {start[:19]}" + (f" ({count})" if count > 1 else ""), count + 1
    return found


def add_sightings(database: Database, source: int, obs: Observations) -> None:
    """Of one trial, with dates. A track whose name is taken gains its time."""
    assert obs.epoch is not None
    other = "SELECT name FROM sources WHERE light_time != ?"
    if differs := database.execute(other, [obs.light_time]).fetchone():
        raise InputError(
            f"{obs.source}: it differs from {quoted(differs[0])} in whether it holds light time; "
            "keep it in a catalogue of its own, or pass --light-time or --no-light-time"
        )
    stated = ", ".join(f"{name} = ?" for name in _STATED)
    values = [getattr(obs, name) for name in _STATED]
    database.execute(f"UPDATE sources SET {stated} WHERE id = ?", [*values, source])
    t_s = np.round(obs.t_s[0] + obs.epoch.since(epoch_of(database, obs.epoch)), 6)
    times, ids = obs.epoch.iso_times(obs.t_s[0]), {}
    for row in np.argsort(t_s, kind="stable").tolist():
        if (track := obs.track[row]) not in ids:
            name = obs.track_names[track]
            tag = (
                obs.satellites[0 if obs.tag is None else obs.tag[0, row]]
                if obs.satellites
                else None
            )
            ids[track] = database.execute(
                "INSERT INTO tracks (name, source, name_in_source, tag, start, start_s) "
                "VALUES (?, ?, ?, ?, ?, ?)",
                [_free_name(database, name, times[row]), source, name, tag, times[row], t_s[row]],
            ).lastrowid
    columns = [t_s]
    for name in (*_SCALARS[1:], *_VECTORS):
        shape = (obs.count, 3 if name in _VECTORS else 1)
        columns.append(np.full(shape, np.nan) if (x := getattr(obs, name)) is None else x[0])
    numbers = np.column_stack([*np.degrees(angles(obs.direction[0])), *columns]).tolist()
    rows = zip(obs.track, times, obs.site_index[0], numbers, strict=True)
    database.executemany(
        f"INSERT INTO sightings (track, time, site, ra_deg, dec_deg, {_NUMBERS}) "
        f"VALUES (?, ?, ?{', ?' * len(numbers[0])})",
        ([ids[track], time, obs.site_names[site], *rest] for track, time, site, rest in rows),
    )
    _mark_repeats(database, min(times), max(times))


def first_track_s(database: Database, source: int) -> float:
    query = "SELECT min(start_s) FROM tracks WHERE source = ?"
    (first_s,) = database.execute(query, [source]).fetchone()
    return math.inf if first_s is None else first_s


def remove_source(database: Database, source: int) -> None:
    span = f"SELECT min(time), max(time) FROM {_SIGHTINGS} WHERE source = ?"
    first, last = database.execute(span, [source]).fetchone()
    database.execute("DELETE FROM sources WHERE id = ?", [source])
    _mark_repeats(database, first, last)


def track_rows(database: Database) -> list[Any]:
    """In time order, without those that only repeat others."""
    return database.execute(
        "SELECT name, source, tag, start, start_s, pinned_to, object FROM tracks WHERE EXISTS "
        "(SELECT 1 FROM sightings WHERE track = tracks.id AND NOT is_repeat) ORDER BY start_s, name"
    ).fetchall()


def _stated(database: Database, sources: Collection[int]) -> dict[str, Any]:
    """What most of these files say. The noise is known only if all of them state it."""
    query = f"SELECT {', '.join(_STATED)} FROM sources WHERE id IN (SELECT value FROM json_each(?))"
    rows = database.execute(query, [json.dumps(list(sources))]).fetchall()
    stated = {name: Counter(row[name] for row in rows).most_common(1)[0][0] for name in _STATED}
    stated["sigma_known"] = all(row["sigma_known"] for row in rows)
    return stated | {name: bool(stated[name]) for name in ("light_time", "refracted")}


def observations(database: Database, tracks: Collection[str], source: str) -> Observations:
    """Of the tracks of these names, in time order."""
    rows = database.execute(
        f"SELECT name, site, source, {_NUMBERS} FROM {_SIGHTINGS} WHERE NOT is_repeat "
        "AND name IN (SELECT value FROM json_each(?)) ORDER BY t_s, direction_x, direction_z",
        [json.dumps(list(tracks))],
    ).fetchall()
    numbers, first = np.array([row[3:] for row in rows], float)[None], len(_SCALARS)
    arrays: dict[str, Any] = {name: numbers[..., k].copy() for k, name in enumerate(_SCALARS)}
    vectors = np.split(numbers[..., first:], len(_VECTORS), axis=-1)
    arrays |= {name: x.copy() for name, x in zip(_VECTORS, vectors, strict=True)}
    arrays = {name: x for name, x in arrays.items() if name == "direction" or np.isfinite(x).any()}
    for name in arrays.keys() & {"sigma_time_s", "two_way"}:
        arrays[name] = np.nan_to_num(arrays[name])
    for name in arrays.keys() & {"other_astrometry", "other_refraction"}:
        arrays[name] = np.where(np.isnan(arrays[name]), arrays["direction"], arrays[name])
    (names, track), (sites, site) = (codes([row[k] for row in rows]) for k in (0, 1))
    return Observations(
        **arrays,
        **_stated(database, {row["source"] for row in rows}),
        track=track,
        track_names=tuple(names),
        site=site[None],
        site_names=tuple(sites),
        epoch=epoch_of(database),
        source=source,
    )
