"""``catalogue``: what a catalogue knows, now or at any time."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from simharness.api.flight import epoch_of
from simharness.api.keeping.story import Json
from simharness.api.state import AXES, ELEMENTS, State, state_dict, strict
from simharness.arguments import public
from simharness.astro.constants import MU
from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.propagation.element_set import ElementSet
from simharness.astro.propagation.start import Start
from simharness.astro.propagation.tle import catalogue_number
from simharness.display import Displayed, columns_from
from simharness.errors import NoResultError, silenced, warn
from simharness.estimator.known_orbit import element_set_root
from simharness.estimator.mean_elements import fitted_elements
from simharness.estimator.satellite.outlook import carried_to
from simharness.formats.database.connection import reading
from simharness.formats.database.objects import stored_objects
from simharness.formats.database.orbits import GivenOrbits, Orbit
from simharness.formats.database.sightings import track_rows
from simharness.formats.orbits.element_sets import write_tles
from simharness.formats.orbits.omm import omm_lines
from simharness.formats.orbits.reading import start_of_result
from simharness.formats.satellites import chosen_satellite, name_of_satellite, same_satellite
from simharness.formats.saving import output_kind, write_columns, write_lines
from simharness.report.text import counted
from simharness.status import Status

OUTPUTS = ("tle", "omm", "csv", "json", "html")


def _orbit_dict(status: str, epoch: Epoch, state: Any, covariance: Any) -> Json:
    head = {"status": status, "epoch": epoch.iso(0.0)}
    found = State.of(state) if np.isfinite(state).all() else None
    return strict(head | state_dict(found) | {"covariance": covariance if found else None})


def _given_at(orbit: Orbit, at: Epoch | None) -> Json:
    assert orbit.epoch is not None
    at, status = at or orbit.epoch, str(Status.PENDING)
    if isinstance(orbit, Start):
        return _orbit_dict(status, at, *carried_to(orbit, at))
    (state,) = orbit.states(at, np.zeros(1))
    with np.errstate(invalid="ignore"):  # it has NaN once it has decayed
        root = element_set_root(state, at.since(orbit.epoch), MU)
    return _orbit_dict(status, at, state, root @ root.T)


def _unseen(name: str, orbit: Orbit, at: Epoch | None) -> Json:
    """An object that has only the orbit that was given."""
    nothing: Json = {"tracks": [], "burns": [], "totals": None, "last_seen": None, "fading": False}
    return (
        {"name": name, "status": str(Status.PENDING)}
        | nothing
        | {"last_orbit": _given_at(orbit, at)}
    )


def _start(found: Json, source: str) -> Start | None:
    if not (found["last_orbit"] or {}).get("r_km"):
        return None
    with silenced():
        return start_of_result(found, source, latest=True)


def _seen(found: Json, at: Epoch | None, source: str) -> Json:
    if at is None or (start := _start(found, source)) is None:
        return found
    status = found["last_orbit"]["status"]
    if any(
        x["epoch"] and at.iso(0.0) < (x["epoch_window"][1] or x["epoch"]) for x in found["burns"]
    ):
        warn(f"{found['name']} has burned since that time, and is flown back without its burns")
        status = str(max(Status[status.upper()], Status.AMBIGUOUS))
    return found | {"last_orbit": _orbit_dict(status, at, *carried_to(start, at))}


@dataclass(frozen=True, repr=False)
class Listing(Displayed):
    """What a catalogue knows."""

    objects: list[Json]  #: as in the JSON of ``link``, with ``last_seen`` and ``fading``
    unlinked: list[str]
    source: str
    _given: Mapping[str, Orbit] = field(repr=False)

    def to_dict(self) -> Json:
        """What ``catalogue --json`` prints."""
        return {"objects": self.objects, "unlinked": self.unlinked}

    def _summary(self) -> str:
        objects, left = counted(len(self.objects), "object"), counted(len(self.unlinked), "track")
        return f"{objects}; {left} unlinked"

    def _columns(self) -> dict[str, Any]:
        def cells(found: Json) -> list[Any]:
            last = found["last_orbit"] or {}
            head = [found["name"], found["status"], len(found["tracks"]), len(found["burns"])]
            head += [found["last_seen"], str(found["fading"]).lower(), last.get("epoch")]
            if not last.get("r_km"):
                return head + [None] * (len(AXES) + len(ELEMENTS) + 1)
            sigma_km = math.sqrt(sum(last["covariance"][k][k] or 0.0 for k in range(3)))
            return [*head, *last["r_km"], *last["v_km_s"], *last["elements"].values(), sigma_km]

        header = ["name", "status", "tracks", "burns", "last_seen", "fading", "epoch"]
        return columns_from(
            [*header, *AXES, *ELEMENTS, "position_sigma_km"], map(cells, self.objects)
        )

    def _element_sets(self) -> Iterator[ElementSet]:
        for found in self.objects:
            given = self._given.get(name := found["name"])
            if isinstance(given, ElementSet) and not found["tracks"]:
                yield given
            elif start := _start(found, self.source):
                dynamics = Dynamics.of({"model": "precise"} | dict(start.dynamics), start.epoch)
                designator = given.designator if isinstance(given, ElementSet) else ""
                try:
                    yield replace(
                        fitted_elements(dynamics, start.state).elements,
                        number=catalogue_number(name),
                        name=given.name if given and given.name else name,
                        designator=designator,
                    )
                except NoResultError as error:
                    warn(f"{name} is left out of the element sets: {error}")
            else:
                warn(f"{name} has no orbit, and is left out of the element sets")

    def write(self, path: str | Path) -> None:
        """.tle and .omm: an element set of each object. .csv: its orbit. .json, or .html: all."""
        kind = output_kind(path, *OUTPUTS)
        if kind == "csv":
            write_columns(path, self._columns())
        elif kind == "json":
            write_lines(path, [json.dumps(self.to_dict(), indent=2)])
        elif kind == "tle":
            write_tles(path, list(self._element_sets()))
        elif kind == "omm":
            write_lines(path, (line for x in self._element_sets() for line in omm_lines(x, ())))
        else:
            from simharness.report.orbits.catalogue_page import catalogue_page

            write_lines(path, [catalogue_page(Path(self.source).name, self.objects, self.unlinked)])


@public
def catalogue(path: str | Path, *, at: Any = None, satellite: str | int | None = None) -> Listing:
    """The objects of a catalogue, with their tracks, burns and last orbits.

    at: a UTC date, or "now", at which to give every orbit and its covariance.
    satellite: the only object to give.
    """
    when, source = None if at is None else epoch_of(at, "--at"), str(path)
    with reading(path) as database:
        seen, given = stored_objects(database), GivenOrbits(database).at(math.inf)
        unlinked = [row["name"] for row in track_rows(database) if not row["object"]]
    names = sorted({*seen, *given}, key=lambda name: (len(name), name))
    if wanted := name_of_satellite(satellite):
        called = (name for name, x in given.items() if same_satellite(x.name, wanted))
        names = [chosen_satellite(names, next(called, wanted), source)]
    objects = [
        _seen(seen[name], when, source) if name in seen else _unseen(name, given[name], when)
        for name in names
    ]
    return Listing(objects, unlinked, source, given)
