"""CCSDS Orbit Mean-Elements Messages: as KVN or XML, and as the catalogues' JSON and CSV."""

import datetime as dt
import itertools
import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import astuple
from functools import partial
from typing import Any

from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.element_set import ElementSet, ephemeris_type
from simharness.astro.propagation.tle import UNNUMBERED, catalogue_number
from simharness.errors import InputError, warn
from simharness.formats import ccsds
from simharness.formats.ccsds import Entry, Keywords
from simharness.formats.orbits.element_sets import Listed, json_objects
from simharness.formats.tables.grid import Row, delimited
from simharness.formats.tables.times import date_order, year_first
from simharness.formats.text import numbered_lines

#: The keywords of ``ElementSet``'s six elements, and their units.
_ELEMENTS = {
    "MEAN_MOTION": "rev/day", "ECCENTRICITY": None, "INCLINATION": "deg", "RA_OF_ASC_NODE": "deg",
    "ARG_OF_PERICENTER": "deg", "MEAN_ANOMALY": "deg",
}  # fmt: skip
#: JSON and CSV leave these out. Each is written with its first value.
_METADATA = {
    "CENTER_NAME": ("EARTH",), "REF_FRAME": ("TEME", "TEME OF DATE"), "TIME_SYSTEM": ("UTC",),
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "SGP", "SDP4", "TLE"),
}  # fmt: skip
_USED = (
    *_ELEMENTS, *_METADATA, "EPOCH", "BSTAR", "EPHEMERIS_TYPE", "NORAD_CAT_ID", "OBJECT_NAME",
    "OBJECT_ID", "ELEMENT_SET_NO", "GP_ID",
)  # fmt: skip
#: SGP4 has no use for these. TEME has no epoch of its own, and the terms of SGP4-XP are refused
#: with their theory. The doubt of an element set comes from its age, and not from a covariance.
_HARMLESS = (
    "REF_FRAME_EPOCH", "SEMI_MAJOR_AXIS", "GM", *ccsds.SPACECRAFT, "CLASSIFICATION_TYPE",
    "REV_AT_EPOCH", "MEAN_MOTION_DOT", "MEAN_MOTION_DDOT", "BTERM", "AGOM", "COV_REF_FRAME",
    *ccsds.COVARIANCE,
)  # fmt: skip
#: What Space-Track and CelesTrak add, to describe the object or to repeat its elements.
_OF_CATALOGUES = (
    "SEMIMAJOR_AXIS", "PERIOD", "APOAPSIS", "PERIAPSIS", "APOGEE", "PERIGEE", "OBJECT_TYPE",
    "RCS_SIZE", "COUNTRY_CODE", "LAUNCH_DATE", "SITE", "DECAY_DATE", "DECAYED", "FILE", "INTLDES",
    "OBJECT_NUMBER", "ORDINAL", "TLE_LINE0", "TLE_LINE1", "TLE_LINE2", "RMS", "DATA_SOURCE",
)  # fmt: skip
_TABLE_HEADER = re.compile(r"^.*?([,;\t]) *\"?MEAN_MOTION\"? *\1.*$", re.MULTILINE | re.IGNORECASE)

#: A spreadsheet's date may be a number of days, or a clock time without its seconds.
_SERIAL, _SERIAL_ZERO = re.compile(r"\d{5}[.,]\d{5,}"), dt.datetime(1899, 12, 30)
_NO_SECONDS = re.compile(r" \d\d?:\d\d(?: ?[AP]M)?$")
_NOT_SPACE = re.compile(r"\S")
_AS_TEXT = "use the file as it was downloaded, or import that column as text"


def is_omm(text: str) -> bool:
    head = text[:20_000]
    in_json = head.lstrip()[:1] in "[{" and '"MEAN_MOTION"' in head.upper()
    return in_json or ccsds.message_kind(text) == "OMM" or bool(_TABLE_HEADER.search(head[:3000]))


def _keywords(source: str, line: int, pairs: Iterable[tuple[Any, Any]], place: str) -> Keywords:
    found = Keywords(place)
    for key, value in pairs:
        if value is not None and (text := str(value).strip()):
            name = str(key).strip().upper()
            found[name] = Entry(source, line, name, text)
    return found


def _json_values(text: str) -> Iterator[Any]:
    """Downloads that were joined, and files with an object on each line, hold several."""
    decoder, at = json.JSONDecoder(), 0
    while start := _NOT_SPACE.search(text, at):
        value, at = decoder.raw_decode(text, start.start())
        yield value


def _from_json(text: str, source: str) -> Iterator[Keywords]:
    try:
        objects = json_objects(list(_json_values(text)))
        items = [x for x in objects if {"MEAN_MOTION", "EPOCH"} & {*map(str.upper, x)}]
    except (ValueError, RecursionError) as error:
        place, cause = getattr(error, "lineno", 1), getattr(error, "msg", "it is too large or deep")
        raise InputError(f"{source}:{place}: bad JSON ({cause}); download it again") from None
    line, at = 1, 0
    for k, item in enumerate(items, 1):
        start = max(text.find("{", at), at)
        line, at = line + text.count("\n", at, start), start + 1
        yield _keywords(source, line, item.items(), f"{source}:{line}: element set {k}")


def _restore_epochs(titles: list[str], rows: list[Row], source: str) -> None:
    """Put back into ISO form the dates that a spreadsheet has saved in its own."""
    k = titles.index("EPOCH") if "EPOCH" in titles else len(titles)
    dated = [(number, cells) for number, cells in rows if len(cells) > k and cells[k][:1].isdigit()]
    order, rounded = date_order((cells[k] for _, cells in dated), None), []
    for number, cells in dated:
        if _SERIAL.fullmatch(cell := cells[k].strip()[:100]):
            days = dt.timedelta(float(cell.replace(",", ".")))
            cells[k] = (_SERIAL_ZERO + days).isoformat(timespec="microseconds")
            continue
        try:
            cells[k] = year_first(cell, order)
        except ValueError as error:
            cause = str(error).partition(";")[0]
            raise InputError(
                f"{source}:{number}: EPOCH is {cell}, and {cause}; {_AS_TEXT}"
            ) from None
        if _NO_SECONDS.search(cell):
            raise InputError(
                f"{source}:{number}: EPOCH is {cell}, which has lost its seconds, and with them up "
                f"to 450 km of the orbit; {_AS_TEXT}"
            )
        rounded += [number] * (cells[k] != cell and not re.search(r":\d\d[.,]\d", cell))
    if rounded:
        warn(f"{source}:{rounded[0]}: epochs are rounded to the second, or up to 4 km; {_AS_TEXT}")


def _from_table(text: str, source: str, header: re.Match[str]) -> Iterator[Keywords]:
    lines = itertools.islice(
        numbered_lines(text, source), text.count("\n", 0, header.start()), None
    )
    (_, titles), *rows = delimited(lines, header[1], source)
    _restore_epochs([x.strip().upper() for x in titles], rows, source)
    for number, cells in rows:
        if "".join(cells).strip() and cells != titles:
            if header[1] != ",":  # a spreadsheet's decimal commas
                cells = [re.sub(r"^([-+]?\d*),(\d)", r"\1.\2", cell) for cell in cells]
            if len(cells) < len(titles) or "".join(cells[len(titles) :]).strip():
                raise InputError(
                    f"{source}:{number}: {len(cells)} cells under {len(titles)} headings; "
                    "download the file again"
                )
            pairs = zip(titles, cells, strict=False)
            yield _keywords(source, number, pairs, f"{source}:{number}: the element set")


def _from_messages(text: str, source: str) -> list[Keywords]:
    found: list[Keywords] = []
    for entry in ccsds.entries(text, source):
        if entry.key == "CCSDS_OMM_VERS" or not found or entry.key == "OBJECT_NAME" in found[-1]:
            found.append(Keywords(f"{source}:{entry.line}: the OMM"))
        if entry.value and entry.key != "COMMENT":
            first = found[-1].setdefault(entry.key, entry)
            if first is not entry and entry.key in (*_ELEMENTS, "EPOCH"):
                entry.refuse("is given twice in this OMM; remove one")
    return [x for x in found if x.keys() & {*_ELEMENTS, "EPOCH", "OBJECT_NAME"}]


def _text(keywords: Keywords, key: str) -> str:
    return keywords[key].value[:200] if key in keywords else ""


def _parsed(keywords: Keywords, number: int | None, name: str, designator: str) -> ElementSet:
    theory = _text(keywords, "MEAN_ELEMENT_THEORY").upper()
    try:
        kind = ephemeris_type("4" if theory == "SGP4-XP" else _text(keywords, "EPHEMERIS_TYPE"))
    except ValueError as error:
        raise InputError(f"{keywords.place}: {error}") from None
    for key, supported in reversed(_METADATA.items()):
        if key in keywords:
            keywords[key].choice(*supported)
    n, e, i, raan, argp, anomaly = (keywords[key].number(unit) for key, unit in _ELEMENTS.items())
    epoch, bstar = Epoch.at(*keywords["EPOCH"].clock()), keywords["BSTAR"].number()
    name = name or ("" if number is None else str(number))
    try:
        return ElementSet(
            epoch, n, e, i, raan, argp, anomaly, bstar, number, name, designator, None, kind
        ).checked()
    except ValueError as error:
        raise InputError(f"{keywords.place}: {error}") from None


def listed_omms(text: str, source: str) -> list[Listed]:
    messages: Iterable[Keywords]
    if text.lstrip()[:1] in "[{":
        messages = _from_json(text, source)
    elif header := _TABLE_HEADER.search(text[:3000]):
        messages = _from_table(text, source, header)
    else:
        messages = _from_messages(text, source)
    found, given = [], dict[str, Entry]()
    for keywords in messages:
        given = keywords | given
        number = catalogue_number(_text(keywords, "NORAD_CAT_ID").removesuffix(".0"))
        names = number, ccsds.spelled(_text(keywords, "OBJECT_NAME")), _text(keywords, "OBJECT_ID")
        when, made = (_text(keywords, x).replace(" ", "T") for x in ("EPOCH", "CREATION_DATE"))
        issue = made, *(_text(keywords, x).zfill(20) for x in ("GP_ID", "ELEMENT_SET_NO"))
        parse = partial(_parsed, keywords, *names)
        found.append(Listed(keywords.place, *names, parse, when[:19], issue))
    listed = {*ccsds.HEADER, *_USED, *_HARMLESS, *_OF_CATALOGUES, ""}
    ccsds.name_unlisted(given.values(), listed, "OMM")
    return found


def omm_lines(elements: ElementSet, comments: Iterable[str]) -> list[str]:
    """As KVN."""
    _, *values = astuple(elements)
    lines = [*ccsds.header("OMM", "2.0"), f"OBJECT_NAME = {ccsds.plain(elements.name)}"]
    lines.append(f"OBJECT_ID = {ccsds.plain(elements.designator)}")
    lines += [f"{key} = {usual}" for key, (usual, *_) in _METADATA.items()]
    lines += [f"COMMENT {ccsds.plain(comment)}" for comment in comments]
    lines.append(f"EPOCH = {ccsds.stamp(elements.epoch)}")
    lines += [f"{key} = {value:.8f}" for key, value in zip(_ELEMENTS, values, strict=False)]
    lines += [f"EPHEMERIS_TYPE = {elements.ephemeris_type}", "CLASSIFICATION_TYPE = U"]
    lines.append(f"NORAD_CAT_ID = {UNNUMBERED if elements.number is None else elements.number}")
    lines += ["ELEMENT_SET_NO = 999", "REV_AT_EPOCH = 0", f"BSTAR = {elements.bstar:.4e}"]
    return [*lines, "MEAN_MOTION_DOT = 0.0", "MEAN_MOTION_DDOT = 0.0"]
