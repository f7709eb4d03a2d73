"""The IOD line format of amateur satellite observers."""

from __future__ import annotations

import re

import numpy as np

from simharness.arrays import Array
from simharness.astro.earth.frames import equinox_to_gcrf, to_gcrf
from simharness.astro.earth.sites import angles, directions
from simharness.astro.earth.time import clock_time, day_number
from simharness.errors import InputError, quoted
from simharness.formats.observations.records import Records, from_clock
from simharness.formats.text import note, numbered_lines

LINE = re.compile(r"^[ \w]{5} .{9} \w{4} [A-Z ] \d{8}[\d ]{0,9}(?: |$)", re.ASCII | re.MULTILINE)
#: For each format: its two angles, and the arcseconds in a unit of its uncertainty. In an angle,
#: H and D are whole units, M minutes and S seconds, and small letters are decimals of the last.
_FORMATS = {
    "1": ("HHMMSSs", "DDMMSS", 1.0),
    "2": ("HHMMmmm", "DDMMmm", 60.0),
    "3": ("HHMMmmm", "DDdddd", 3600.0),
    "4": ("DDDMMSS", "DDMMSS", 1.0),
    "5": ("DDDMMmm", "DDMMmm", 60.0),
    "6": ("DDDdddd", "DDdddd", 3600.0),
    "7": ("HHMMSSs", "DDdddd", 3600.0),
}
#: About what amateurs' camera positions leave when they are fitted.
USUAL_ARCSEC = 5.0
_OF_DATE, _HORIZON = 0, -1
_EQUINOXES = {
    " ": _OF_DATE,
    "0": _OF_DATE,
    **dict(zip("123456", (1855, 1875, 1900, 1950, 2000, 2050), strict=True)),
}


def _digits(field: str, what: str) -> str:
    """Observers leave the digits that they did not measure blank."""
    if not re.fullmatch(r"\d+ *", field, re.ASCII):
        raise ValueError(f"the {what} {quoted(field)} is not digits; check the columns")
    return field.replace(" ", "0")


def _degrees(field: str, layout: str) -> float:
    digits, value = _digits(field, "angle"), 0.0
    for part in re.finditer(r"([HD]+|MM|SS)([dms]*)", layout):
        number = int(digits[part.start() : part.end()]) / 10 ** len(part[2])
        if number >= {"HH": 24, "MM": 60, "SS": 60}.get(part[1], 360):
            raise ValueError(f"the angle {quoted(field)} is out of range for {layout}; correct it")
        value += number / {"MM": 60, "SS": 3600}.get(part[1], 1)
    return 15 * value if layout[0] == "H" else value


def _uncertainty(field: str) -> float:
    """The digits M and X stand for M times ten to the X - 8."""
    stated = re.fullmatch(r"([1-9])(\d)", field, re.ASCII)
    return int(stated[1]) * 10.0 ** (int(stated[2]) - 8) if stated else np.nan


def _rounding_arcsec(layout: str) -> float:
    """Half of the last digit of an angle."""
    return 1800 * _degrees("1".rjust(len(layout), "0"), layout)


def _sigmas(records: Records, stated: Array, rounding: Array) -> Array:
    """A blank uncertainty is the file's largest. One finer than its digits cannot be true."""
    if (fine := stated < rounding).any():
        note(
            f"{records.source}:{records.line[np.argmax(fine)]}: {fine.sum()} lines state an "
            f"uncertainty finer than their own digits, so {USUAL_ARCSEC:g} arcsec is used for them"
        )
    sigma = np.where(fine, np.maximum(USUAL_ARCSEC, rounding), stated)
    return np.nan_to_num(sigma, nan=np.fmax.reduce(sigma))


def _sighting(line: str) -> tuple[float, ...]:
    """MJD, seconds, two angles, their equinox, their sigma and rounding, and the time's sigma."""
    t = _digits(line[23:40], "time")
    day = day_number(int(t[:4]), int(t[4:6]) or 13, int(t[6:8]))
    mjd, seconds = clock_time(day, int(t[8:10]), int(t[10:12]), int(t[12:]) / 1000)
    if line[44] not in _FORMATS or line[45] not in _EQUINOXES or line[54] not in "+-":
        raise ValueError(
            "columns 45, 46 and 55 must hold an angle format from 1 to 7, an epoch from 0 to 6 "
            "and a sign; check the columns"
        )
    first, second, unit = _FORMATS[line[44]]
    return (
        mjd,
        seconds,
        _degrees(line[47:54], first),
        _degrees(line[55:61], second) * (-1 if line[54] == "-" else 1),
        _EQUINOXES[line[45]] if first[0] == "H" else _HORIZON,
        unit * _uncertainty(line[62:64]),
        max(_rounding_arcsec(first), _rounding_arcsec(second)),
        _uncertainty(line[41:43]),
    )


def read_iod(text: str, source: str) -> Records:
    rows, lines, numbers, skipped = [], [], [], []
    for number, line in numbered_lines(text, source):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        line = line.ljust(80)
        try:
            if not LINE.match(line) and sum(map(str.isdigit, line)) > 15:
                raise ValueError("this is not an IOD line; check its columns, or start it with #")
            if not LINE.match(line) or line[44:61].isspace():
                skipped.append(number)
                continue
            rows.append(_sighting(line))
        except ValueError as error:
            raise InputError(f"{source}:{number}: {error}") from None
        lines.append(line)
        numbers.append(number)
    if not rows:
        raise InputError(f"{source}:1: no line has a position; check that it is the right file")
    if skipped:
        note(f"{source}:{skipped[0]}: {len(skipped)} lines without a position are skipped")
    mjd, seconds, first, second, equinox, sigma, rounding, sigma_time = np.array(rows).T
    epoch, t_s = from_clock(mjd, seconds)
    satellite, site = [line[:5].strip() for line in lines], [line[16:20] for line in lines]
    records = Records(source, np.array(numbers), epoch, t_s, {}, site, None, satellite, satellite)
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
    records.values["sigma_time_s"] = np.nan_to_num(sigma_time, nan=np.fmax.reduce(sigma_time))
    records.usually_catalogue = True
    return records
