"""Files of TLEs, and the choice of one element set among many."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.element_set import ElementSet
from simharness.astro.propagation.tle import (
    CHECKSUM,
    MOST_NUMBERED,
    NUMBER,
    UNNUMBERED,
    catalogue_number,
    designator_of,
    parse_tle,
    tle_lines,
)
from simharness.errors import InputError, note, quoted, warn
from simharness.formats import ccsds
from simharness.formats.satellites import chosen_satellite, same_satellite
from simharness.formats.saving import write_lines
from simharness.formats.text import numbered_lines

TLE_LINE = re.compile(r"^ *1 [ \w]{5}[A-Z ] .*\n\s*2 [ \w]{5} ", re.MULTILINE)
_FIRST, _SECOND = re.compile(r"1 [ \w]{5}[A-Z ] "), re.compile(r"2 [ \w]{5} ")
#: A name line has at most 24 characters. Amateurs add sizes and heights after it.
_AROUND_NAME = re.compile(r"^0 | {3,}.*")


class Listed(NamedTuple):
    """An element set that is parsed only if it is wanted, so that another's fault does no harm."""

    place: str
    number: int | None
    name: str
    designator: str
    parse: Callable[[], ElementSet]

    @property
    def label(self) -> str:
        return self.name if self.number is None else str(self.number)

    def answers_to(self, wanted: str) -> bool:
        return any(same_satellite(wanted, x) for x in (self.label, self.name, self.designator))


def is_tle_line(line: str) -> bool:
    return bool(_FIRST.match(line) or _SECOND.match(line))


def _parsed(place: str, line1: str, line2: str, name: str) -> ElementSet:
    try:
        elements = parse_tle(line1, line2, name)
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None
    if not (line1[CHECKSUM].strip() and line2[CHECKSUM].strip()):
        note(f"{place}: this TLE has no checksum, so a wrong digit would not be noticed")
    return elements


def listed_tles(text: str, source: str) -> list[Listed]:
    lines = [(k, line.strip()) for k, line in numbered_lines(text, source) if line.strip()]
    padded, found = ["", *(line for _, line in lines), ""], []
    for (number, line), before, after in zip(lines, padded, padded[2:], strict=False):
        # A row of a table of notes can start as a TLE does, but has no epoch.
        if _FIRST.match(line) and re.search(
            r"\d{3}\.\d{5}|\d\.\d{8}", line + after[:70] * after.startswith("2 ")
        ):
            named = not is_tle_line(before) and not re.search(r"\d{12}|^#", before)
            name = _AROUND_NAME.sub("", before[:100]) if named else ""
            place, designator = f"{source}:{number}", designator_of(line[9:17])
            parse = partial(_parsed, place, line, after, name)
            found.append(Listed(place, catalogue_number(line[NUMBER]), name, designator, parse))
    return found


def nearest_set(listed: Sequence[Listed], near: Epoch | None) -> ElementSet:
    """Of one satellite's, the one nearest to a time, or else the latest."""
    sound, faults = [], []
    for entry in listed:
        try:
            sound.append(entry.parse())
        except InputError as error:
            faults.append(error)
    if not sound:
        raise faults[0]
    if faults:
        warn(f"{faults[0]}. {len(faults)} of {len(listed)} element sets are left out")
    target = near or max((x.epoch for x in sound), key=lambda x: x.since(sound[0].epoch))
    best = min(reversed(sound), key=lambda x: abs(x.epoch.since(target)))
    if len(sound) > 1:
        note(f"of {len(sound)} element sets, the one of {best.epoch.iso()[:19]}Z is used")
    return best


def chosen_set(
    listed: Sequence[Listed], source: str, satellite: str | None, near: Epoch | None
) -> ElementSet:
    """``satellite`` is a catalogue number, a name or an international designator."""
    own = [x for x in listed if satellite is None or x.answers_to(satellite)]
    labels = list(dict.fromkeys(x.label for x in own))
    if satellite is not None and len(labels) > 1:
        raise InputError(
            f"{source}: {len(labels)} satellites are named {quoted(satellite)}; choose one by its "
            f"number, like {labels[0]}"
        )
    if len(labels) != 1:
        names = [name for x in listed for name in (x.name, x.label) if name]
        chosen_satellite(labels or list(dict.fromkeys(names)), satellite, source)
    return nearest_set(own, near)


def by_satellite(listed: Sequence[Listed]) -> dict[str, list[Listed]]:
    """By each one's number, or else its name."""
    found: dict[str, list[Listed]] = {}
    for entry in listed:
        found.setdefault(entry.label, []).append(entry)
    return found


def write_tles(path: str | Path, sets: Sequence[ElementSet]) -> None:
    lines = []
    for elements in sets:
        if (elements.number or 0) > MOST_NUMBERED:
            warn(
                f"a TLE cannot hold the number {elements.number}, so it has {UNNUMBERED}; "
                "an .omm can"
            )
        name = ccsds.plain(elements.name)[:24]
        lines += [f"0 {name}" if name[1:2] == " " else name, *tle_lines(elements)]
    write_lines(path, lines)
