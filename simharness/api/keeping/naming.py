"""The names of a catalogue's objects, which last however the tracker's work is redone."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from simharness.astro.propagation.tle import FIRST_OWN_NUMBER, catalogue_number
from simharness.estimator.tracker import Tracked
from simharness.formats.database.connection import Database, setting, store_setting


def _elected(
    votes: Iterable[tuple[str, str]], names: dict[str, str], taken: Collection[str]
) -> None:
    """Give each key that has no name the free one with the most votes."""
    for (key, name), _ in Counter(votes).most_common():
        if key not in names and name not in taken and name not in names.values():
            names[key] = name


def names_of(
    database: Database,
    objects: Sequence[Tracked],
    tracks: Mapping[str, Any],
    given: Collection[str],
) -> dict[str, str]:
    """By key. An object that was given keeps that name. Any other takes the name that most of its
    tracks had, or a catalogue number that most are tagged with, or else a number never used."""
    names = {x.key: x.key for x in objects if x.key in given}
    rows = [(x.key, tracks[name]) for x in objects if x.key not in names for name in x.tracks]
    _elected(((key, row["object"]) for key, row in rows if row["object"]), names, given)
    numbers = [(key, catalogue_number(row["tag"] or "")) for key, row in rows]
    votes = Counter((key, str(number)) for key, number in numbers if number and number < 99_999)
    sizes = {x.key: len(x.tracks) for x in objects}
    _elected((x for x, count in votes.items() if 2 * count > sizes[x[0]]), names, given)
    unused = map(str, itertools.count(setting(database, "next_number") or FIRST_OWN_NUMBER))
    for one in (x for x in objects if x.key not in names):
        names[one.key] = next(x for x in unused if x not in given and x not in names.values())
        store_setting(database, "next_number", int(names[one.key]) + 1)
    return names
