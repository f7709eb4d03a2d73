"""What the CCSDS messages share: keyword entries from KVN or XML, times, frames and a header."""

from __future__ import annotations

import datetime as dt
import math
import re
from collections.abc import Container, Iterable, Iterator
from typing import NamedTuple, NoReturn
from urllib.parse import quote, unquote

from simharness.astro.earth.frames import FRAMES, frame_named
from simharness.astro.earth.time import SCALES, Epoch, parse_iso
from simharness.errors import InputError, quoted, warn
from simharness.formats.text import numbered_lines
from simharness.formats.xml_file import xml_events

_VERSION = re.compile(r"CCSDS_([A-Z]{3})_VERS", re.IGNORECASE)
_KVN = re.compile(r"(\w+)\s*(?:=\s*(.*))?", re.ASCII)
_BLOCKS = {"metadata": "META", "data": "DATA"}


#: The keywords of a state vector.
AXES = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
COVARIANCE = tuple(f"C{AXES[i]}_{AXES[j]}" for i in range(len(AXES)) for j in range(i + 1))
#: These say who made a message, and change nothing in it. The last four bound the blocks of XML.
HEADER = (
    "COMMENT", "CLASSIFICATION", "CREATION_DATE", "ORIGINATOR", "MESSAGE_ID",
    "META_START", "META_STOP", "DATA_START", "DATA_STOP",
)  # fmt: skip
METADATA = (
    "OBJECT_NAME",
    "OBJECT_ID",
    "CENTER_NAME",
    "REF_FRAME",
    "REF_FRAME_EPOCH",
    "TIME_SYSTEM",
)
SPACECRAFT = ("MASS", "SOLAR_RAD_AREA", "SOLAR_RAD_COEFF", "DRAG_AREA", "DRAG_COEFF")


class Entry(NamedTuple):
    source: str
    line: int
    key: str
    value: str
    unit: str = ""

    def refuse(self, problem: str) -> NoReturn:
        shown = f"{self.key[:40]} = {quoted(self.value)[1:-1]}" if self.value else self.key[:40]
        raise InputError(f"{self.source}:{self.line}: {shown} {problem}")

    def number(self, unit: str | None = None, text: str | None = None) -> float:
        if unit and self.unit and self.unit.lower() != unit:
            self.refuse(f"is in {quoted(self.unit)}; give it in {unit}")
        try:
            value = float(self.value if text is None else text)
        except ValueError:
            value = math.nan
        if not abs(value) < 1e100:
            self.refuse("is not a number; correct it")
        return value

    def clock(self, text: str | None = None) -> tuple[int, float]:
        try:
            return parse_iso((self.value if text is None else text)[:100])
        except ValueError as error:
            self.refuse(f"has no valid time: {error}")

    def choice(self, *supported: str) -> str:
        if self.value.upper() not in supported:
            self.refuse(f"is not supported; use {' or '.join(supported)}")
        return self.value.upper()

    def time_scale(self) -> str:
        return self.choice(*SCALES)

    def frame(self) -> str:
        return frame_named(self.value) or self.choice(*FRAMES)


class Keywords(dict[str, Entry]):
    """Entries by keyword. Asking for one that is not there is an error that names the place."""

    def __init__(self, place: str) -> None:
        self.place = place

    def __missing__(self, key: str) -> Entry:
        raise InputError(f"{self.place} has no {key}; add it")


def name_unlisted(found: Iterable[Entry], listed: Container[str], kind: str) -> None:
    """Warn of the keywords that a reader neither uses nor knows to be harmless."""
    first: dict[str, Entry] = {}
    for entry in found:
        if entry.key not in listed and not entry.key.startswith("USER_DEFINED"):
            first.setdefault(entry.key, entry)
    if unlisted := [x for key, x in first.items() if not _VERSION.fullmatch(key)]:
        warn(
            f"{unlisted[0].source}:{unlisted[0].line}: these are not {kind} keywords, and are not "
            f"used: {', '.join(quoted(x.key, 40) for x in unlisted[:12])}; check their spelling"
        )


def state_in(keywords: Keywords) -> list[float]:
    return [keywords[key].number("km/s" if "DOT" in key else "km") for key in AXES]


def message_kind(text: str) -> str | None:
    """ "TDM", "OPM" and so on, or None for other text."""
    match = _VERSION.search(text[:20000])
    return match[1].upper() if match else None


def _kvn(text: str, source: str) -> Iterator[Entry]:
    for number, line in numbered_lines(text, source):
        line = line.strip()
        if not line or line.upper().startswith("COMMENT"):
            yield Entry(source, number, "COMMENT", line[7:].strip())
            continue
        if not (match := _KVN.fullmatch(line)):
            raise InputError(
                f"{source}:{number}: {quoted(line)} is not KEYWORD = value; correct it"
            )
        value, unit = match[2] or "", ""
        if value.endswith("]") and "[" in value:
            value, _, unit = value[:-1].rpartition("[")
        yield Entry(source, number, match[1].upper(), value.strip(), unit.strip())


def _xml(text: str, source: str) -> Iterator[Entry]:
    """Leaves become entries, and each <observation> one entry as KVN has it."""
    epoch = ""
    for line, opens, name, attributes, parent, value in xml_events(text, source):
        observed = parent == "observation" and name != "COMMENT"
        if opens and _VERSION.fullmatch(attributes.get("id", "")):
            yield Entry(source, line, attributes["id"], attributes.get("version", ""))
        if name in _BLOCKS:
            yield Entry(source, line, f"{_BLOCKS[name]}_{'START' if opens else 'STOP'}", "")
        elif name == "observation" or observed and name == "EPOCH":
            epoch = value if observed else ""
        elif name.isupper() and not opens:
            value = f"{epoch} {value}" if observed else value
            yield Entry(source, line, name, value, attributes.get("units", ""))


def entries(text: str, source: str) -> Iterator[Entry]:
    return (
        _xml(text.lstrip(), source) if text[:1000].lstrip().startswith("<") else _kvn(text, source)
    )


def plain(name: str) -> str:
    """A user's name as a KVN value: one line of ASCII, with no brackets to pass for a unit.

    Other alphabets are escaped as in a URL, so that names stay distinct and ``spelled`` undoes it.
    """
    name = re.sub(r"[^\x00-\x7f]", lambda x: quote(x[0]) if x[0].isprintable() else "_", name)
    return re.sub(r"[^ -Z^-~]", "_", name).strip()[:200] or "UNKNOWN"


def spelled(name: str) -> str:
    return re.sub(r"(?:%[89A-F][0-9A-F]){2,}", lambda x: unquote(x[0]), name)


def stamp(epoch: Epoch, t_s: float = 0.0) -> str:
    return epoch.iso(t_s).removesuffix("Z")


def header(kind: str, version: str) -> list[str]:
    now = dt.datetime.now(dt.UTC).strftime("%Y-%m-%dT%H:%M:%S")
    return [f"CCSDS_{kind}_VERS = {version}", f"CREATION_DATE = {now}", "ORIGINATOR = SIMHARNESS"]


def orbit_metadata(name: str) -> list[str]:
    fixed = ["OBJECT_ID = UNKNOWN", "CENTER_NAME = EARTH", "REF_FRAME = GCRF", "TIME_SYSTEM = UTC"]
    return [f"OBJECT_NAME = {plain(name)}", *fixed]
