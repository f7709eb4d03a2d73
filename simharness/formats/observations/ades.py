"""The IAU's Astrometry Data Exchange Standard, as XML or as pipe-separated values."""

import math
import re
from collections.abc import Iterator

import numpy as np

from simharness.astro.constants import AU
from simharness.astro.earth.sites import geodetic_from_fixed
from simharness.astro.earth.time import parse_iso
from simharness.errors import RowError, quoted
from simharness.formats.observations.records import (
    SITE_GEODETIC,
    SITE_INERTIAL,
    ReadOptions,
    Records,
)
from simharness.formats.observations.star_positions import StarPosition, star_positions
from simharness.formats.text import numbered_lines
from simharness.formats.xml_file import xml_events

_MARK = re.compile(r"<(\w+:)?(ades|optical)\b|^(?=.*\|).*\bobsTime\b", re.MULTILINE)
#: The fields that may name the satellite, the best first.
_NAMES = ("artSat", "permID", "provID", "trkSub")
_KM_PER_UNIT = {"ICRF_KM": 1.0, "ICRF_AU": AU}
_EARTH = "399"

Fields = dict[str, str]


def is_ades(text: str) -> bool:
    return bool(_MARK.search(text[:200_000])) and bool(re.search(r"\bstn\b", text[:200_000]))


def _from_xml(text: str, source: str) -> Iterator[tuple[int, Fields]]:
    fields: Fields = {}
    first = 0
    for event in xml_events(text, source):
        if event.name == "optical" and event.opens:
            first, fields = event.line, {}
        elif event.name == "optical":
            yield first, dict(fields)
        elif not event.opens:
            fields[event.name] = event.text


def _from_psv(text: str, source: str, skipped: frozenset[int]) -> Iterator[tuple[int, Fields]]:
    names: list[str] = []
    for number, line in numbered_lines(text, source):
        cells = [cell.strip() for cell in line.split("|")]
        if "obsTime" in cells:
            names = cells
        elif len(cells) > 1 and not line.lstrip().startswith(("#", "!")) and number not in skipped:
            if len(cells) != len(names):
                problem = f"{len(cells)} fields under {len(names)} names; correct it"
                raise RowError(source, number, problem)
            yield number, dict(zip(names, cells, strict=True))


def _number(fields: Fields, name: str) -> float:
    try:
        if math.isfinite(value := float(fields.get(name, ""))):
            return value
    except ValueError:
        pass
    raise ValueError(f"{name} is {quoted(fields.get(name, ''))}, which is no number; correct it")


def _observer(fields: Fields) -> dict[str, float]:
    if not (system := fields.get("sys")):
        return {}
    position = np.array([_number(fields, f"pos{k}") for k in (1, 2, 3)])
    if system not in ("WGS84", "ITRF", *_KM_PER_UNIT) or fields.get("ctr", _EARTH) != _EARTH:
        raise ValueError("the observer must be about the Earth, in WGS84, ITRF or ICRF; correct it")
    if system in _KM_PER_UNIT:
        return dict(zip(SITE_INERTIAL, _KM_PER_UNIT[system] * position, strict=True))
    lon, lat, height = position
    place = geodetic_from_fixed(position)[0] if system == "ITRF" else (lat, lon, height)
    return dict(zip(SITE_GEODETIC, place, strict=True))


def _values(fields: Fields) -> dict[str, float]:
    """rmsRA already holds the cosine of Dec. The two sigmas become their RMS."""
    try:
        mjd, seconds = parse_iso(fields.get("obsTime", "")[:100])
    except ValueError as error:
        raise ValueError(f"obsTime cannot be read: {error}") from None
    row = {"mjd": mjd, "seconds": seconds} | _observer(fields)
    row |= {"ra_deg": _number(fields, "ra"), "dec_deg": _number(fields, "dec")}
    if sigmas := [_number(fields, name) for name in ("rmsRA", "rmsDec") if fields.get(name)]:
        row["sigma_arcsec"] = math.hypot(*sigmas) / math.sqrt(len(sigmas))
    return row | ({"sigma_time_s": _number(fields, "rmsTime")} if fields.get("rmsTime") else {})


def read_ades(text: str, source: str, options: ReadOptions) -> Records:
    xml, rows = text.lstrip().startswith("<"), []
    for line, fields in (
        _from_xml(text, source) if xml else _from_psv(text, source, options.skipped)
    ):
        if line not in options.skipped and not fields.get("deprecated"):
            name = next(filter(None, map(fields.get, _NAMES)), "")[:200]
            try:
                rows.append(StarPosition(line, name, fields.get("stn", "")[:200], _values(fields)))
            except ValueError as error:
                raise RowError(source, line, str(error)) from None
    return star_positions(rows, source)
