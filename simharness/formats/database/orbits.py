"""The orbits that a catalogue was given: element sets, and states with or without a covariance."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.element_set import ElementSet
from simharness.astro.propagation.start import Start
from simharness.formats.database.connection import Database, epoch_of

Orbit = ElementSet | Start


def _text(orbit: Orbit) -> str:
    assert orbit.epoch is not None
    fields = vars(orbit) if isinstance(orbit, ElementSet) else {
        "state": orbit.state.tolist(),
        "covariance": None if orbit.covariance is None else orbit.covariance.tolist(),
        "name": orbit.name,
        "dynamics": dict(orbit.dynamics),
        "force_errors": orbit.force_errors,
    }  # fmt: skip
    return json.dumps({**fields, "epoch": [orbit.epoch.mjd, orbit.epoch.tai_s]})


def _orbit(text: str) -> Orbit:
    fields = json.loads(text)
    fields["epoch"] = Epoch(*fields["epoch"])
    if "state" not in fields:
        return ElementSet(**fields | {"lines": fields["lines"] and tuple(fields["lines"])})
    arrays = {name: fields[name] and np.array(fields[name]) for name in ("state", "covariance")}
    return Start(**fields | arrays)


def add_orbits(database: Database, source: int, orbits: list[tuple[str, Orbit]]) -> None:
    """Each with the name of its object."""
    epoch = epoch_of(database, orbits[0][1].epoch)
    rows = (
        (name, source, x.epoch.iso(0.0), x.epoch.since(epoch), _text(x))
        for name, x in orbits
        if x.epoch
    )
    database.executemany("INSERT INTO given_orbits VALUES (?, ?, ?, ?, ?)", rows)


def first_orbit_s(database: Database, source: int, reach_s: float) -> float:
    """The earliest time at which one of a source's orbits is the one that applies."""
    (first_s,) = database.execute(
        """SELECT min(epoch_s - ? * NOT EXISTS (
            SELECT 1 FROM given_orbits WHERE object = own.object AND epoch_s <= own.epoch_s
            AND source != own.source)) FROM given_orbits AS own WHERE source = ?""",
        [reach_s, source],
    ).fetchone()
    return math.inf if first_s is None else first_s


@dataclass(frozen=True)
class GivenOrbits:
    """At a time, an object's latest orbit applies, or else its first if that is within reach."""

    database: Database
    reach_s: float = math.inf

    @cached_property
    def _parsed(self) -> dict[int, Orbit]:
        return {}

    def at(self, t_s: float, name: str | None = None) -> Mapping[str, Orbit]:
        """Of every object, or of one."""
        only, chosen = "" if name is None else "AND object = :name", {}
        for rowid, own, epoch_s in self.database.execute(
            f"SELECT rowid, object, epoch_s FROM given_orbits WHERE epoch_s <= :last {only} "
            "ORDER BY object, epoch_s",
            {"last": min(t_s + self.reach_s, 1e300), "name": name},
        ):
            if epoch_s <= t_s or own not in chosen:
                chosen[own] = rowid
        unread = json.dumps([k for k in chosen.values() if k not in self._parsed])
        query = (
            "SELECT rowid, orbit FROM given_orbits WHERE rowid IN (SELECT value FROM json_each(?))"
        )
        self._parsed.update((k, _orbit(text)) for k, text in self.database.execute(query, [unread]))
        return {own: self._parsed[k] for own, k in chosen.items()}

    def names(self) -> set[str]:
        return {row[0] for row in self.database.execute("SELECT DISTINCT object FROM given_orbits")}
