"""An orbit file that may hold many satellites. It is read once, and each is parsed when wanted."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.element_set import ElementSet
from simharness.astro.propagation.start import Start
from simharness.errors import InputError, quoted, silenced, warn
from simharness.formats import limits
from simharness.formats.observations.reading import holds_sightings
from simharness.formats.orbits.element_sets import Listed, by_satellite, nearest_set
from simharness.formats.orbits.reading import is_ephemeris, listed_sets, orbit_in
from simharness.formats.satellites import chosen_satellite, satellite_key
from simharness.formats.text import name_of, read_small_text


@dataclass(frozen=True)
class Catalogue:
    source: str
    text: str

    @classmethod
    def read(cls, path: str | Path) -> Catalogue:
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

    @property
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
