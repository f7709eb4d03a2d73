"""The IAU's Astrometry Data Exchange Standard, as XML or as pipe-separated values."""

import math
import re
from collections.abc import Iterator

import numpy as np

from simharness.astro.constants import AU, DAY
from simharness.astro.earth.sites import geodetic_from_fixed
from simharness.astro.earth.time import parse_iso
from simharness.errors import RowError, quoted, warn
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
_DIRECTIONS = ("optical", "occultation")
_RECORDS = (*_DIRECTIONS, "offset", "radar")
_USED = (
    "obsTime stn ra dec rmsRA rmsDec rmsCorr rmsTime precTime sys ctr pos1 pos2 pos3 deprecated "
    "raStar decStar deltaRA deltaDec dist pa obsCenter delay doppler"
)
#: The standard's other fields, by the reason that leaving them out misreads nothing.
_HARMLESS = {
    "they identify the record": "obsID obsSubID trkID trkMPC mode prog ref disc subFmt subFrm "
    "notes remarks localUse",
    "they describe the brightness or the image": "mag rmsMag band fltr photCat photAp nucMag "
    "logSNR seeing exp rmsFit nStars shapeOcc",
    "they are far under a satellite's other errors": "astCat precRA precDec uncTime rmsDist rmsPA "
    "posCov11 posCov12 posCov13 posCov22 posCov23 posCov33",
    "the observer's velocity is found from its positions": "vel1 vel2 vel3",
    "they belong to radar records, which are refused": "trx rcv frq com rmsDelay rmsDoppler",
    "they are the results of somebody's fit": "orbProd orbID resRA resDec selAst sigRA sigDec "
    "sigCorr sigTime biasRA biasDec biasTime photProd resMag selPhot sigMag biasMag photMod "
    "resDelay selDelay sigDelay resDoppler selDoppler sigDoppler",
}
_KNOWN = {*_NAMES, *" ".join([_USED, *_HARMLESS.values()]).split()}

Fields = dict[str, str]


def is_ades(text: str) -> bool:
    return bool(_MARK.search(text[:200_000])) and bool(re.search(r"\bstn\b", text[:200_000]))


def _from_xml(text: str, source: str) -> list[tuple[int, Fields]]:
    """Records that give no direction are left out, unless there are no others."""
    records: list[tuple[int, Fields]] = []
    others: list[tuple[int, Fields]] = []
    fields: Fields = {}
    first = 0
    for event in xml_events(text, source):
        if event.name in _RECORDS and event.opens:
            first, fields = event.line, {}
        elif event.name in _RECORDS:
            (records if event.name in _DIRECTIONS else others).append((first, dict(fields)))
        elif not event.opens:
            fields[event.name] = event.text
    if records and others:
        warn(
            f"{source}: radar records and offsets from another body are not supported, so "
            f"{len(others)} were left out, from line {others[0][0]} on"
        )
    return records or others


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
    if system == "ITRF":  # after the longitude come the km from the Earth's axis and its equator
        lat, _, height = geodetic_from_fixed(np.array([position[1], 0.0, position[2]]))[0]
    return dict(zip(SITE_GEODETIC, (lat, lon, height), strict=True))


def _direction(fields: Fields) -> dict[str, float]:
    """An occultation gives a star and an offset from it, in arcsec on the sky."""
    if fields.get("ra") or not any(map(fields.get, ("raStar", "obsCenter", "delay", "doppler"))):
        return {"ra_deg": _number(fields, "ra"), "dec_deg": _number(fields, "dec")}
    if not fields.get("raStar"):
        raise ValueError("radar, and offsets from another body, are not supported; give ra and dec")
    if fields.get("dist"):
        angle, distance = math.radians(_number(fields, "pa")), _number(fields, "dist")
        east, north = distance * math.sin(angle), distance * math.cos(angle)
    else:
        east, north = _number(fields, "deltaRA"), _number(fields, "deltaDec")
    ra, dec = _number(fields, "raStar"), _number(fields, "decStar")
    return {"ra_deg": ra + east / 3600 / math.cos(math.radians(dec)), "dec_deg": dec + north / 3600}


def _sigma_arcsec(sigmas: list[float], fields: Fields) -> float:
    """One sigma serves both axes: their RMS, or the long axis of a correlated ellipse."""
    mean = sum(x * x for x in sigmas) / len(sigmas)
    if len(sigmas) < 2 or not fields.get("rmsCorr") or not (rho := _number(fields, "rmsCorr")):
        return math.sqrt(mean)
    if abs(rho) > 1:
        raise ValueError(f"rmsCorr is {rho:g}, outside -1 to 1; correct it")
    return math.sqrt(mean + math.hypot(sigmas[0] ** 2 - mean, rho * sigmas[0] * sigmas[1]))


def _values(fields: Fields) -> dict[str, float]:
    """rmsRA already holds the cosine of Dec."""
    try:
        mjd, seconds = parse_iso(fields.get("obsTime", "")[:100])
    except ValueError as error:
        raise ValueError(f"obsTime cannot be read: {error}") from None
    row = {"mjd": mjd, "seconds": seconds} | _observer(fields)
    row |= _direction(fields)
    if sigmas := [_number(fields, name) for name in ("rmsRA", "rmsDec") if fields.get(name)]:
        row["sigma_arcsec"] = _sigma_arcsec(sigmas, fields)
    if fields.get("rmsTime"):
        row["sigma_time_s"] = _number(fields, "rmsTime")
    elif fields.get("precTime"):  # the step to which it was rounded, in millionths of a day
        row["sigma_time_s"] = _number(fields, "precTime") * 1e-6 * DAY / math.sqrt(12)
    return row


def read_ades(text: str, source: str, options: ReadOptions) -> Records:
    xml, rows = text.lstrip().startswith("<"), []
    unknown: dict[str, int] = {}
    for line, fields in (
        _from_xml(text, source) if xml else _from_psv(text, source, options.skipped)
    ):
        unknown = dict.fromkeys(fields.keys() - _KNOWN - {""}, line) | unknown
        if line not in options.skipped and not fields.get("deprecated"):
            name = next(filter(None, map(fields.get, _NAMES)), "")[:200]
            try:
                rows.append(StarPosition(line, name, fields.get("stn", "")[:200], _values(fields)))
            except ValueError as error:
                raise RowError(source, line, str(error)) from None
    if unknown:
        warn(
            f"{source}:{min(unknown.values())}: these are not ADES fields, and are not used: "
            f"{', '.join(quoted(x, 40) for x in sorted(unknown)[:12])}; check their spelling"
        )
    return star_positions(rows, source)
