"""Files of TLEs, and the choice of one element set among many."""

import itertools
import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from simharness.arrays import lengths
from simharness.astro.constants import DAY
from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.element_set import ElementSet
from simharness.astro.propagation.tle import (
    CHECKSUM,
    FIRST_OWN_NUMBER,
    MOST_NUMBERED,
    NUMBER,
    UNNUMBERED,
    catalogue_number,
    designator_of,
    has_tle_year,
    in_columns,
    parse_tle,
    tle_lines,
)
from simharness.errors import InputError, note, quoted, silenced, warn
from simharness.formats import ccsds
from simharness.formats.satellites import MOST_LISTED, chosen_satellite, same_satellite
from simharness.formats.saving import write_lines
from simharness.formats.text import numbered_lines

TLE_LINE = re.compile(
    r"^[ \t]*1(?: [ \w]{5}[A-Z ] |\s+\w{1,5}[A-Z][ \t]).*\n\s*2(?: [ \w]{5} |\s+\w{1,5}[ \t])",
    re.MULTILINE,
)
_FIRST, _SECOND = re.compile(r"1 [ \w]{5}[A-Z ] "), re.compile(r"2 [ \w]{5} ")
#: A name line has at most 24 characters. Amateurs add sizes and heights after it.
_AROUND_NAME = re.compile(r"^0 | {3,}.*")

#: These numbers stand for any satellite that has none yet.
_PLACEHOLDERS = (0, UNNUMBERED)
#: Sets of one number and one day are of two satellites if they are this far apart.
APART_KM = 1000.0
#: Sets whose epochs are this close are issues of one.
REISSUE_S = 1.0


class Listed(NamedTuple):
    """An element set that is parsed only if it is wanted, so that another's fault does no harm."""

    place: str
    number: int | None
    name: str
    designator: str
    parse: Callable[[], ElementSet]
    #: Its epoch as text, to about a second, and what tells its issues apart, the latest greatest.
    when: str = ""
    issue: tuple[Any, ...] = ()
    shares_number: bool = False  # with another satellite

    @property
    def label(self) -> str:
        return self.name if self.number is None or self.shares_number else str(self.number)

    def answers_to(self, wanted: str) -> bool:
        names = (self.label, self.name, self.designator, str(self.number))
        return any(same_satellite(wanted, x) for x in names)


def is_tle_line(line: str) -> bool:
    return bool(_FIRST.match(line) or _SECOND.match(line))


def without_tles(text: str) -> str:
    """With TLEs and their names blanked, so that the other lines keep their numbers."""
    lines = text.splitlines()
    return "\n".join(
        ""
        if is_tle_line(line) or (_FIRST.match(after) and not re.search("[,;=\t<]", line))
        else line
        for line, after in zip(lines, [*lines[1:], ""], strict=True)
    )


def _parsed(place: str, line1: str, line2: str, name: str) -> ElementSet:
    try:
        elements = parse_tle(line1, line2, name)
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None
    if not (line1[CHECKSUM].strip() and line2[CHECKSUM].strip()):
        note(f"{place}: this TLE has no checksum, so a wrong digit would not be noticed")
    return elements


def listed_tles(text: str, source: str) -> list[Listed]:
    lines = [
        (k, in_columns(line.strip())) for k, line in numbered_lines(text, source) if line.strip()
    ]
    padded, found = ["", *(line for _, line in lines), ""], []
    for (number, line), before, after in zip(lines, padded, padded[2:], strict=False):
        # A row of a table of notes can start as a TLE does, but has no epoch.
        if _FIRST.match(line) and re.search(
            r"\d{3}\.\d{5}|\d\.\d{8}", line + after[:70] * after.startswith("2 ")
        ):
            named = not is_tle_line(before) and not re.search(r"\d{12}|^#", before)
            name = ccsds.spelled(_AROUND_NAME.sub("", before[:300]))[:100] if named else ""
            place, designator = f"{source}:{number}", designator_of(line[9:17])
            parse = partial(_parsed, place, line, after, name)
            names = catalogue_number(line[NUMBER]), name, designator
            found.append(
                Listed(place, *names, parse, line[18:29], (line[64:68].replace(" ", "0"),))
            )
    return found


def json_objects(value: Any) -> Iterator[dict[str, Any]]:
    """Every object in some JSON, however it is wrapped, in the order of the text."""
    if isinstance(value, dict):
        yield value
    for item in value.values() if isinstance(value, dict) else value:
        if isinstance(item, dict | list):
            yield from json_objects(item)


def unwrapped(text: str) -> str:
    """The names and TLE lines of JSON that holds them as text. Any other text is left as it is."""
    if text.lstrip()[:1] not in ("[", "{") or '"r_km"' in text:  # that is a result of ours
        return text
    try:
        objects = list(json_objects(json.loads(text)))
    except (ValueError, RecursionError):
        return text
    lines = []
    for item in objects:
        texts = {key.lower(): x for key, x in item.items() if isinstance(x, str)}
        if own := sorted(x for x in texts.values() if is_tle_line(x)):
            names = (x for key, x in texts.items() if key.endswith(("name", "0")))
            lines += [" ".join(next(names, "").split()), *own]
    return "\n".join(lines) or text


def _are_two(one: Sequence[Listed], other: Sequence[Listed]) -> bool:
    """Whether two names with one number are two satellites, and not one that was renamed."""
    if one[0].number in _PLACEHOLDERS:
        return True
    try:
        with silenced():
            first = nearest_set(one, nearest_set(other, None).epoch)
            second = nearest_set(other, first.epoch)
    except InputError:
        return False
    if abs(first.epoch.since(second.epoch)) > DAY:
        return False
    here, there = (x.states(second.epoch, np.zeros(1))[0, :3] for x in (first, second))
    return bool(lengths(here - there) > APART_KM)


def sorted_out(listed: Sequence[Listed]) -> list[Listed]:
    """With satellites that share a number told apart, and a set's latest issue after its others."""
    named: dict[int, dict[str, list[Listed]]] = {}
    for entry in listed:
        if entry.number is not None and entry.name:
            named.setdefault(entry.number, {}).setdefault(entry.name, []).append(entry)
    shared = set()
    for number, own in named.items():
        if any(itertools.starmap(_are_two, itertools.pairwise(own.values()))):
            names = ", ".join(map(quoted, list(own)[:MOST_LISTED]))
            note(f"{listed[0].place}: {names} share the number {number}, so they go by their names")
            shared.add(number)
    found = [x._replace(shares_number=x.number in shared and bool(x.name)) for x in listed]
    issues: dict[tuple[str, str], list[int]] = {}
    for k, entry in enumerate(found):
        issues.setdefault((entry.label, entry.when), []).append(k)
    for places in (x for x in issues.values() if len(x) > 1):
        in_order = sorted((found[k] for k in places), key=lambda x: x.issue)
        for k, entry in zip(places, in_order, strict=True):
            found[k] = entry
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
    nearest = min(sound, key=lambda x: abs(x.epoch.since(target)))
    best = next(x for x in reversed(sound) if abs(x.epoch.since(nearest.epoch)) < REISSUE_S)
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
            f"{source}: {len(labels)} satellites are named {quoted(satellite)}; choose one, like "
            f"{labels[0]}"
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


def numbered(sets: Sequence[ElementSet]) -> list[ElementSet]:
    """With a number of its own for each new object, so that no program takes two for one.

    A satellite that its observer named keeps that name, which a number would take the place of.
    """
    taken = {x.number for x in sets}
    free = (k for k in itertools.count(FIRST_OWN_NUMBER) if k not in taken)
    return [
        replace(x, number=next(free), lines=None)
        if not x.number and re.fullmatch(r"(object \d+)?", x.name)
        else x
        for x in sets
    ]


def write_tles(path: str | Path, sets: Sequence[ElementSet]) -> None:
    lines = []
    names = {x.name: ccsds.plain(x.name) for x in sets}
    are_distinct = len({x[:24] for x in names.values()}) == len(names)
    for elements in sets:
        if not has_tle_year(elements):
            raise InputError(f"{path}: a TLE cannot hold a year after 2056; write an .omm")
        if (elements.number or 0) > MOST_NUMBERED:
            warn(
                f"a TLE cannot hold the number {elements.number}, so it has {UNNUMBERED}; "
                "an .omm can"
            )
        name = names[elements.name][: 24 if are_distinct and elements.name.isascii() else None]
        lines += [f"0 {name}" if name[1:2] == " " or name[0] == "#" else name, *tle_lines(elements)]
    write_lines(path, lines)
