"""The IOD and UK line formats of amateur satellite observers, among names, TLEs and remarks.

G. D. Lewis defined the IOD format. The UK format is that of the Royal Greenwich Observatory.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simharness.arrays import Array
from simharness.astro.earth.frames import equinox_to_gcrf, to_gcrf
from simharness.astro.earth.sites import angles, directions
from simharness.astro.earth.time import clock_time, day_number
from simharness.astro.propagation.tle import designator_of, full_year
from simharness.errors import InputError, RowError, note, quoted, warn
from simharness.formats.observations.records import (
    ReadOptions,
    Records,
    blanks_as_largest,
    from_clock,
)
from simharness.formats.orbits.element_sets import is_tle_line, listed_tles
from simharness.formats.text import numbered_lines

_IOD = re.compile(r"[ \w]{5} .{9} \w{4} [A-Z ] \d{8}[\d ]{0,9}(?: |$)", re.ASCII)
_UK = re.compile(r"\d{5}\w\w\d{4}\d{10}[\d ]{12}[1-9]\d{4}[\d ]{4}[-+ ]\d\d", re.ASCII)
#: Mail indents and quotes lines, and web pages close up the spaces after the designator.
_SHIFTED = re.compile(r"^[>\s]*(\w{5}) (\d\d \d{3}[A-Z]{1,3}) +(?=\w{4} [A-Z] \d{8})", re.ASCII)
#: A line that holds a date and time in one run of digits, or starts as a sighting, is no remark.
_DAMAGED = re.compile(r"(?<![\d.])(19|20)\d{10}|\d{20}|^\s*\d{5} \d\d \d{3}[A-Z].*\d{8}", re.ASCII)
_TLE_LIKE = re.compile(r"\s*[12] +\w{4,5}[A-Z]? .*\d\.\d{4}", re.ASCII)
#: For each angle format: its two angles, and the arcseconds in a unit of its uncertainty. In an
#: angle, H and D are whole units, M minutes and S seconds, and small letters decimals of the last.
_IOD_FORMATS = {
    "1": ("HHMMSSs", "DDMMSS", 1.0),
    "2": ("HHMMmmm", "DDMMmm", 60.0),
    "3": ("HHMMmmm", "DDdddd", 3600.0),
    "4": ("DDDMMSS", "DDMMSS", 1.0),
    "5": ("DDDMMmm", "DDMMmm", 60.0),
    "6": ("DDDdddd", "DDdddd", 3600.0),
    "7": ("HHMMSSs", "DDdddd", 3600.0),
}
_UK_FORMATS = {
    "1": ("HHMMSSss", "DDMMSSs", 0.1),
    "2": ("HHMMmmmm", "DDMMmmm", 0.6),
    "3": ("HHMMmmmm", "DDddddd", 3.6),
    "4": ("DDDMMSSs", "DDMMSSs", 0.1),
    "5": ("DDDMMmmm", "DDMMmmm", 0.6),
    "6": ("DDDddddd", "DDddddd", 3.6),
}
#: The letters of a launch's pieces, which the UK format gives by number.
_PIECES = "ABCDEFGHJKLMNPQRSTUVWXYZ"
#: About what amateurs' camera positions leave when they are fitted.
USUAL_ARCSEC = 5.0
_OF_DATE, _HORIZON = 0, -1
_EQUINOXES = {
    " ": _OF_DATE,
    "0": _OF_DATE,
    **dict(zip("123456", (1855, 1875, 1900, 1950, 2000, 2050), strict=True)),
}


class _Sighting(NamedTuple):
    number: str
    designator: str
    site: str
    mjd: int
    seconds: float
    sigma_time_s: float
    sigma_arcsec: float
    first_deg: float
    second_deg: float
    equinox: int
    rounding_arcsec: float


def _aligned(line: str) -> str:
    line = _SHIFTED.sub(lambda match: f"{match[1]} {match[2]:9} ", line)
    return (line.lstrip("> \t") if _UK.match(line.lstrip("> \t")) else line).ljust(80)


def has_sighting_lines(text: str) -> bool:
    lines = map(_aligned, text[:200_000].split("\n"))
    return any(_IOD.match(line) or _UK.match(line) for line in lines)


def _digits(field: str, what: str) -> str:
    """Observers leave the digits that they did not measure blank."""
    if not re.fullmatch(r"\d+ *", field, re.ASCII):
        raise ValueError(f"the {what} {quoted(field)} is not digits; check the columns")
    return field.replace(" ", "0")


def _degrees(field: str, layout: str) -> float:
    """Minutes or seconds may have been rounded up to 60."""
    digits, value = _digits(field, "angle"), 0.0
    for part in re.finditer(r"([HD]+|MM|SS)([dms]*)", layout):
        number = int(digits[part.start() : part.end()]) / 10 ** len(part[2])
        limit = {"HH": 24, "MM": 60, "SS": 60}.get(part[1], 360)
        if number > limit or number == limit and digits[part.end() :].strip("0"):
            raise ValueError(f"the angle {quoted(field)} is out of range for {layout}; correct it")
        value += number / {"MM": 60, "SS": 3600}.get(part[1], 1)
    return 15 * value if layout[0] == "H" else value


def _clock(digits: str) -> tuple[int, float]:
    """From YYYYMMDDHHMMSS and decimals of the second, which may have been rounded up to 60."""
    year, month, day, hour, minute = int(digits[:4]), *map(int, re.findall("..", digits[4:12]))
    second = float(f"{digits[12:14]}.{digits[14:]}")
    try:
        mjd, seconds = clock_time(
            day_number(year, month or 13, day), hour, minute, second * (second != 60)
        )
    except ValueError as error:
        raise ValueError(f"the time {quoted(digits)} is no date ({error}); correct it") from None
    return mjd, seconds + 60 * (second == 60)


def _angles(
    first: str, sign: str, second: str, layouts: Sequence[str], equinox: str
) -> tuple[float, float, int, float]:
    """Both angles, their equinox, and half of their last digit in arcsec."""
    return (
        _degrees(first, layouts[0]),
        _degrees(second, layouts[1]) * (-1 if sign == "-" else 1),
        _EQUINOXES[equinox] if layouts[0][0] == "H" else _HORIZON,
        max(1800 * _degrees("1".rjust(len(layout), "0"), layout) for layout in layouts),
    )


def _uncertainty(field: str) -> float:
    """The digits M and X stand for M times ten to the X - 8."""
    stated = re.fullmatch(r"([1-9])(\d)", field, re.ASCII)
    return int(stated[1]) * 10.0 ** (int(stated[2]) - 8) if stated else np.nan


def _iod(line: str) -> _Sighting:
    """Column 22, the state of the sky, and those from 66, the brightness, move no position."""
    clock = _clock(_digits(line[23:40], "time"))
    if line[44] not in _IOD_FORMATS or line[45] not in _EQUINOXES or line[54] not in "+-":
        raise ValueError(
            "columns 45, 46 and 55 must hold an angle format from 1 to 7, an epoch from 0 to 6 "
            "and a sign; check the columns"
        )
    layouts, unit = _IOD_FORMATS[line[44]][:2], _IOD_FORMATS[line[44]][2]
    found = _angles(line[47:54], line[54], line[55:61], layouts, line[45])
    sigmas = _uncertainty(line[41:43]), unit * _uncertainty(line[62:64])
    names = line[:5].strip(), designator_of(line[6:15]), line[16:20]
    return _Sighting._make((*names, *clock, *sigmas, *found))


def _accuracy(field: str) -> float:
    digits = field.replace(" ", "0")
    return int(digits) if digits.isascii() and digits.isdigit() and int(digits) else np.nan


def _uk(line: str) -> _Sighting:
    clock = _clock(str(full_year(line[11:13])) + _digits(line[13:27], "time"))
    if line[33] not in _UK_FORMATS or line[54] not in _EQUINOXES:
        raise ValueError(
            "columns 34 and 55 must hold a position code from 1 to 6 and an epoch from 0 to 6; "
            "check the columns"
        )
    layouts, unit = _UK_FORMATS[line[33]][:2], _UK_FORMATS[line[33]][2]
    if line[54] in " 0" and layouts[0][0] == "H":
        raise ValueError("column 55 gives no epoch for RA and Dec; put 4 for 1950, or 5 for 2000")
    piece = line[5:7]
    if piece.isdigit() and int(piece):
        high, low = divmod(int(piece) - 1, len(_PIECES))
        piece = _PIECES[high - 1] * bool(high) + _PIECES[low]
    found = _angles(line[34:42], line[42], line[43:50], layouts, line[54])
    sigmas = 1e-4 * _accuracy(line[27:32]), unit * _accuracy(line[50:54])
    names = "", designator_of(line[:5] + piece) or line[:7], line[7:11]
    return _Sighting._make((*names, *clock, *sigmas, *found))


def _sightings(text: str, source: str, skipped: frozenset[int]) -> dict[int, _Sighting]:
    """By line number."""
    found, others, tles = {}, [], []
    for number, line in numbered_lines(text, source):
        if not line.strip() or line.lstrip().startswith("#") or number in skipped:
            continue
        line = _aligned(line)
        try:
            if _IOD.match(line) and line[44:61].strip():
                found[number] = _iod(line)
            elif _UK.match(line):
                found[number] = _uk(line)
            elif _TLE_LIKE.match(line):
                tles += [] if is_tle_line(line.strip()) else [number]
            elif _DAMAGED.search(line) and not _IOD.match(line):
                raise ValueError("this is not an IOD line; check its columns, or start it with #")
            else:
                others.append(number)
        except ValueError as error:
            raise RowError(source, number, str(error)) from None
    if not found:
        raise InputError(f"{source}:1: no line has a position; check that it is the right file")
    if others:
        note(f"{source}:{others[0]}: lines without a position are skipped, {len(others)} in all")
    if tles:
        warn(f"{source}:{tles[0]}: this TLE line is damaged, and is not used")
    return found


def _sigmas(records: Records, stated: Array, rounding: Array) -> Array:
    """An uncertainty that is finer than its own digits cannot be true."""
    if (fine := stated < rounding).any():
        note(
            f"{records.source}:{records.line[np.argmax(fine)]}: {fine.sum()} lines state an "
            f"uncertainty finer than their own digits, so {USUAL_ARCSEC:g} arcsec is used for them"
        )
    return blanks_as_largest(np.where(fine, np.maximum(USUAL_ARCSEC, rounding), stated))


def read_iod(text: str, source: str, options: ReadOptions) -> Records:
    found, listed = _sightings(text, source, options.skipped), listed_tles(text, source)
    numbers, designators, sites, *columns = zip(*found.values(), strict=True)
    mjd, seconds, sigma_time, sigma, first, second, equinox, rounding = np.array(columns)
    epoch, t_s = from_clock(mjd, seconds)
    # A UK line has no catalogue number, but another line may give its designator one.
    known = {x.designator: x.label for x in listed} | {
        x.designator: x.number for x in found.values() if x.number
    }
    names = [n or (d and known.get(d, d)) for n, d in zip(numbers, designators, strict=True)]
    records = Records(source, np.array(list(found)), epoch, t_s, {}, sites, None, names, names)
    records.refuse(np.abs(second) > 90, "the second angle is beyond 90 deg; correct it")
    sky = directions(np.radians(first), np.radians(second))
    for year in set(equinox) - {_HORIZON}:
        at = equinox == year
        sky[at] = (
            equinox_to_gcrf(year, sky[at]) if year else to_gcrf("TOD", epoch, t_s[at], sky[at])
        )
    level = equinox == _HORIZON
    records.values["az_deg"], records.values["el_deg"] = np.where(level, [first, second], np.nan)
    records.values["ra_deg"], records.values["dec_deg"] = np.where(
        level, np.nan, np.degrees(angles(sky))
    )
    records.values["sigma_arcsec"] = _sigmas(records, sigma, rounding)
    records.values["sigma_time_s"] = blanks_as_largest(sigma_time)
    return replace(records, usually_catalogue=True, element_sets=listed)
