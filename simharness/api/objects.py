"""What ``link`` returns, and ``fit`` and ``reconstruct`` for a file of several satellites."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simharness.api.many import Done
from simharness.api.reconstruction import Reconstruction, following
from simharness.display import Displayed
from simharness.errors import InputError, NoResultError, warn
from simharness.formats.orbits.element_sets import numbered, write_tles
from simharness.formats.orbits.omm import omm_lines
from simharness.formats.saving import output_kind, write_columns, write_lines
from simharness.measurements.observations import Observations
from simharness.report.text import counted
from simharness.status import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OUTPUTS = ("csv", "tle", "omm")


@dataclass(frozen=True, repr=False)
class FoundObject:
    """One satellite. It also has every attribute of its ``reconstruction``, if it has one."""

    name: str
    tracks: tuple[str, ...]
    reconstruction: Reconstruction | None
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, name: str, tracks: Iterable[str], done: Done) -> FoundObject:
        own = done.value.warnings if done.value else (done.failure,)
        return cls(name, tuple(tracks), done.value, tuple(dict.fromkeys((*done.warnings, *own))))

    @property
    def status(self) -> Status:
        """The worst of its orbits' and its burns'."""
        if (found := self.reconstruction) is None:
            return Status.NO_SOLUTION
        return max([x.status for x in found.orbits] + [x.status for x in found.burns])

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or self.reconstruction is None:
            raise AttributeError(name)
        return getattr(self.reconstruction, name)

    def __repr__(self) -> str:
        return f"<FoundObject: {self.name}, {counted(len(self.tracks), 'track')}, {self.status}>"

    def to_dict(self) -> dict[str, Any]:
        head = {"name": self.name, "status": str(self.status), "tracks": list(self.tracks)}
        found = (
            self.reconstruction.to_dict() if self.reconstruction else {"orbits": [], "burns": []}
        )
        return head | found | {"warnings": list(self.warnings)}


@dataclass(frozen=True, repr=False)
class Objects(Displayed):
    objects: tuple[FoundObject, ...]
    unlinked: tuple[str, ...] = ()  #: the tracks that fit nothing
    #: Each track whose tag is not its object's: its ``track``, its ``tag`` and its ``object``.
    contradicted: tuple[dict[str, str], ...] = ()
    #: With a catalogue, the objects that it lacks, and those that have left their element set.
    new: tuple[str, ...] = ()
    left_element_set: tuple[str, ...] = ()
    _obs: Observations | None = field(default=None, repr=False)

    @property
    def warnings(self) -> tuple[str, ...]:
        tags = (
            f"track {x['track']} is tagged {x['tag']}, but is of {x['object']}"
            for x in self.contradicted
        )
        return (*tags, *(f"{x.name}: {text}" for x in self.objects for text in x.warnings))

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        lists = ("unlinked", "contradicted", "new", "left_element_set", "warnings")
        return {"objects": [x.to_dict() for x in self.objects]} | {
            name: list(getattr(self, name)) for name in lists
        }

    def _summary(self) -> str:
        doubtful = sum(x.status != Status.OK for x in self.objects)
        words = counted(len(self.objects), "object") + (
            f", {doubtful} not ok" if doubtful else ", all ok"
        )
        return words + (
            f"; {counted(len(self.unlinked), 'track')} unlinked" if self.unlinked else ""
        )

    def _solved(self) -> Iterator[tuple[str, Reconstruction]]:
        return ((x.name, x.reconstruction) for x in self.objects if x.reconstruction)

    def _columns(self) -> dict[str, Any]:
        """Each one's burns, or for ``fit`` its orbit, after its name."""
        table: dict[str, list[Any]] = {"object": []}
        for name, found in self._solved():
            own = found._columns()
            table["object"] += [name] * len(own["status"])
            for column, values in own.items():
                table.setdefault(column, []).extend(values)
        return table

    def _with_element_sets(self) -> list[tuple[str, Reconstruction]]:
        found = []
        for name, one in self._solved():
            try:
                found += [(name, one)] if one.element_set else []
            except (NoResultError, InputError) as error:
                warn(f"{name} is left out of the element sets: {error}")
        if not found:
            raise NoResultError("no object has an orbit, so there is no element set to write")
        return found

    def write(self, path: str | Path) -> None:
        """.tle and .omm: every object's element set. .csv: the burns, or for ``fit`` the orbits."""
        if (kind := output_kind(path, *OUTPUTS)) == "csv":
            return write_columns(path, self._columns())
        solved = [one for _, one in self._with_element_sets()]
        sets = numbered([x._element_set.elements for x in solved])
        if kind == "tle":
            return write_tles(path, sets)
        pairs = zip(sets, solved, strict=True)
        each = (omm_lines(own, [following(x.element_set)]) for own, x in pairs)
        write_lines(path, (line for lines in each for line in lines))

    def write_residuals(self, path: str | Path) -> None:
        """As .csv, after each object's name."""
        output_kind(path, "csv")
        rows = [{"object": name} | row for name, x in self._solved() for row in x._residual_rows()]
        names = dict.fromkeys(name for row in rows for name in row)
        write_columns(path, {name: [row.get(name) for row in rows] for name in names})

    def plot(self, path: str | Path | None = None) -> Figure:
        """Draw who is who: each object's tracks and burns in time, and its place on the sky."""
        from simharness.report.orbits.who import Row, draw_who_is_who

        rows = [
            Row(x.name, x.status, x.reconstruction._result if x.reconstruction else None)
            for x in self.objects
        ]
        return draw_who_is_who(path, rows, self._obs, self.unlinked)
