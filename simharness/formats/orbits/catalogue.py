"""An orbit file that may hold many satellites. It is read once, and each is parsed when wanted."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.element_set import ElementSet
from simharness.astro.propagation.start import Start
from simharness.errors import InputError, quoted, silenced, warn
from simharness.formats import limits
from simharness.formats.database.connection import is_database, reading
from simharness.formats.database.objects import stored_objects
from simharness.formats.database.orbits import GivenOrbits, Orbit
from simharness.formats.observations.reading import holds_sightings
from simharness.formats.orbits.element_sets import Listed, by_satellite, nearest_set
from simharness.formats.orbits.reading import is_ephemeris, listed_sets, orbit_in, start_of_result
from simharness.formats.satellites import chosen_satellite, satellite_key
from simharness.formats.text import name_of, read_small_text


@dataclass(frozen=True)
class Catalogue:
    source: str
    text: str

    @classmethod
    def read(cls, path: str | Path) -> Catalogue:
        if is_database(path):
            return StoredCatalogue.of(path)
        return cls(name_of(path), read_small_text(path, limits.FILE_BYTES))

    @cached_property
    def _sets(self) -> dict[str, list[Listed]]:
        return by_satellite(listed_sets(self.text, self.source) or ())

    @cached_property
    def _objects(self) -> dict[str, Any]:
        """Those of the JSON of ``link``, or of a fit of several satellites."""
        try:
            return {str(x["name"]): x for x in json.loads(self.text)["objects"]}
        except (ValueError, TypeError, LookupError, RecursionError):
            return {}

    @cached_property
    def _aliases(self) -> dict[object, str]:
        listed = ((label, x) for label, own in self._sets.items() for x in own)
        found = {
            satellite_key(name): label
            for label, x in listed
            for name in (x.name, x.designator)
            if name
        }
        return found | {satellite_key(label): label for label in self.names}

    @cached_property
    def names(self) -> list[str]:
        """Empty for a file that is not a list of satellites."""
        return [*self._sets, *self._objects]

    def is_replaced_by(self, satellites: Sequence[str]) -> bool:
        """Whether new orbits of these satellites leave nothing of it that would be missed."""
        if holds_sightings(self.text, self.source) or is_ephemeris(self.text):
            return False
        if any(len(own) > 1 for own in self._sets.values()):
            return False
        return set(self.names) <= {self._aliases.get(satellite_key(x)) for x in satellites}

    def orbit(self, satellite: str | None, near: Epoch | None, latest: bool = False) -> Start:
        """As ``read_orbit`` gives it."""
        if not self._objects:
            return orbit_in(self.text, self.source, satellite, near, latest)
        name = chosen_satellite(self.names, satellite, self.source)
        start = orbit_in(json.dumps(self._objects[name]), self.source, None, near, latest)
        return replace(start, name=name)

    def orbit_of(self, satellite: str, near: Epoch | None, latest: bool = False) -> Start:
        """Of one among many, without a search through the file and without notes."""
        if (label := self._aliases.get(satellite_key(satellite))) is None:
            raise InputError(f"{self.source} has no orbit of {quoted(satellite)}")
        with silenced():
            if self._objects:
                return self.orbit(label, near, latest)
            elements = nearest_set(self._sets[label], near)
        return Start.on(elements, elements.epoch)

    def element_sets(self, near: Epoch) -> Sequence[ElementSet]:
        """Each satellite's that is nearest to a time. Damaged ones are left out, with a warning."""
        if not self._sets:
            raise InputError(
                f"{self.source}: it holds no element sets; give a file of TLEs or OMMs"
            )
        found, faults = [], []
        with silenced():
            for listed in self._sets.values():
                try:
                    found.append(nearest_set(listed, near))
                except InputError as error:
                    faults.append(error)
        if faults and not found:
            raise faults[0]
        if faults:
            warn(f"{faults[0]}. {len(faults)} of {len(self._sets)} satellites are left out")
        return found


@dataclass(frozen=True)
class StoredCatalogue(Catalogue):
    """One that ``update`` keeps. An object that it has not seen has the orbit that was given."""

    seen: Mapping[str, Any]
    given: Mapping[str, Orbit]

    @classmethod
    def of(cls, path: str | Path) -> StoredCatalogue:
        with reading(path) as database:
            return cls(str(path), "", stored_objects(database), GivenOrbits(database).at(math.inf))

    @cached_property
    def names(self) -> list[str]:
        return list({**self.given, **self.seen})

    @cached_property
    def _aliases(self) -> dict[object, str]:
        called = {satellite_key(x.name): name for name, x in self.given.items() if x.name}
        return called | {satellite_key(name): name for name in self.names}

    def orbit(self, satellite: str | None, near: Epoch | None, latest: bool = False) -> Start:
        known = self._aliases.get(satellite_key(satellite or ""))
        name = known or chosen_satellite(self.names, satellite, self.source)
        if name in self.seen:
            return replace(start_of_result(self.seen[name], self.source, True), name=name)
        given = self.given[name]
        return Start.on(given, given.epoch) if isinstance(given, ElementSet) else given

    def orbit_of(self, satellite: str, near: Epoch | None, latest: bool = False) -> Start:
        if satellite_key(satellite) not in self._aliases:
            raise InputError(f"{self.source} has no orbit of {quoted(satellite)}")
        with silenced():
            return self.orbit(satellite, near)

    def element_sets(self, near: Epoch) -> Sequence[ElementSet]:
        raise InputError(
            f"{self.source}: this catalogue names new tracks itself; add them with update, or "
            "write its element sets with catalogue --out"
        )
