"""The Minor Planet Center's 80-column astrometry, with Find_Orb's finer times and angles."""

import contextlib
import itertools
import math
import re
from dataclasses import astuple

from simharness.astro.constants import AU, DAY
from simharness.astro.earth.sites import Site
from simharness.astro.earth.time import JD_MINUS_MJD, clock_time, day_number
from simharness.errors import InputError, RowError, note, quoted, warn
from simharness.formats.observations.find_orb import Directives
from simharness.formats.observations.records import (
    SITE_GEODETIC,
    SITE_INERTIAL,
    ReadOptions,
    Records,
)
from simharness.formats.observations.sitelist import site_of
from simharness.formats.observations.star_positions import StarPosition, star_positions
from simharness.formats.tables.numbers import angle
from simharness.formats.text import numbered_lines

_LINE = re.compile(
    r"^.{15}(?:(?:19|2[01])\d\d [ \d]\d [ \d]\d\.\d|[JK]\d{6}[:.]\d"
    r"|(?:24|M0)\d{5}\.\d[ \d]{8}\d.{11}[-+])",
    re.ASCII | re.MULTILINE,
)
#: Columns, counted from 0.
_NAME, _KIND, _TIME, _RA, _DEC, _SITE = (
    slice(0, 12), 14, slice(15, 32), slice(32, 44), slice(44, 56), slice(77, 80),
)  # fmt: skip
#: Find_Orb keeps a frame or the sigmas in columns 57 to 64, and leaves out a line that has one of
#: these marks. The columns that are not named here hold the discovery's star, a note on the
#: observing conditions, the magnitude and its band, and the catalogue and the reference.
_EXTRA, _LEFT_OUT = slice(56, 64), ((12, "-"), (64, "x"))
_OTHER_FRAME = re.compile("apparent|mean|epoch", re.IGNORECASE)
_SIGMA_PAIR = re.compile(r" *(\d*\.?\d+) +(\d*\.?\d+) *")
#: On a second line: a roving observer's place, and an observer in orbit's unit and position.
_ROVER = {"site_lon_deg": slice(34, 44), "site_lat_deg": slice(45, 55), "site_alt_m": slice(56, 61)}
_UNIT, _ORBITER = 32, (slice(34, 46), slice(46, 58), slice(58, 70))
_KM_PER_UNIT = {"1": 1.0, "2": AU}
#: The notes of a roving observer and of one in orbit. W and T are the same, converted from ADES.
_ROVING, _IN_ORBIT = "VW", "ST"
_TWO_LINES = _ROVING + _IN_ORBIT
_DAY_NUMBER = re.compile(r"(24\d{5}|M\d{6})\.(\d+) *", re.ASCII)
_PACKED = re.compile(r"([-+]?\d\d)(\d\d)(\d\d)(\d*)", re.ASCII)
_DAYS = re.compile(r"(\d{4}) ?([ \d]\d) ?([ \d]\d)\.(\d+) *", re.ASCII)
_CLOCK = re.compile(r"(\d{4})(\d\d)(\d\d):(\d\d)(\d\d)(\d\d)(\d*) *", re.ASCII)
_HEADER = re.compile(r"#|(COD|CON|OBS|MEA|TEL|NET|BND|COM|NUM|ACK|AC2) ")
_PLACE = re.compile(r"COM Long\.? *([^,]+), *Lat\.? *([^,]+), *Alt\.? *(-?[\d.]+) ?m", re.ASCII)


def is_mpc(text: str) -> bool:
    return bool(_LINE.search(text[:200_000]))


def _time(field: str) -> dict[str, float]:
    """With the error that rounding to its last digit leaves."""
    if match := _DAY_NUMBER.fullmatch(field):
        whole = int(match[1][1:]) if field[0] == "M" else int(match[1]) - JD_MINUS_MJD
        carry, part = divmod(whole % 1 + float(f"0.{match[2]}"), 1)
        rounding = DAY * 10.0 ** -len(match[2]) / math.sqrt(12)
        return {"mjd": whole // 1 + carry, "seconds": DAY * part, "sigma_time_s": rounding}
    field = {"J": "19", "K": "20"}.get(field[0], field[0]) + field[1:]
    if not (match := _DAYS.fullmatch(field) or _CLOCK.fullmatch(field)):
        raise ValueError(f"the time {quoted(field)} is not YYYY MM DD.dddddd; check the columns")
    year, month, day, *clock, decimals = match.groups()
    try:
        mjd, seconds = day_number(int(year), int(month) or 13, int(day)), 0.0
        if clock:
            mjd, seconds = clock_time(mjd, int(clock[0]), int(clock[1]), int(clock[2]))
    except ValueError as error:
        raise ValueError(f"the time {quoted(field)} is no date ({error}); correct it") from None
    unit = 1.0 if clock else DAY
    rounding = unit * 10.0 ** -len(decimals) / math.sqrt(12)
    return {
        "mjd": mjd,
        "seconds": seconds + unit * float(f"0.{decimals}"),
        "sigma_time_s": rounding,
    }


def _angle(field: str, name: str) -> float:
    """Sexagesimal, with or without spaces, or decimal. An RA that opens with two digits is in
    hours, and one that opens with three is in degrees."""
    if packed := _PACKED.fullmatch(field.strip()):
        field = "{} {} {}.{}0".format(*packed.groups())
    try:
        value, _ = angle(field.strip(), name)
    except ValueError as error:
        raise ValueError(f"{quoted(field)} {error}") from None
    in_hours = name == "ra_deg" and not re.match(r"[ \d]{2}\d[ .]", field)
    return 15 * value if in_hours else value


def _observer(line: str) -> dict[str, float]:
    try:
        if line[_KIND] in _ROVING.lower():
            return {name: float(line[part]) for name, part in _ROVER.items()}
        parts = (_KM_PER_UNIT[line[_UNIT]] * float(line[x].replace(" ", "")) for x in _ORBITER)
        return dict(zip(SITE_INERTIAL, parts, strict=True))
    except (ValueError, KeyError):
        raise ValueError("the observer's position cannot be read; check the columns") from None


def _sighting(line: str, second: str) -> dict[str, float]:
    if line[_KIND] in "RrQq":
        raise ValueError("radar lines are not supported; give ranges in a table or a TDM")
    if line[_KIND] == "a":
        raise ValueError("the note a, for azimuth and elevation, is not supported; use a table")
    if _OTHER_FRAME.search(line[_EXTRA]):
        raise ValueError(
            f"the frame {quoted(line[56:65].strip())} in columns 57 to 65 is not supported; give "
            "J2000 positions, and blank those columns"
        )
    if line[_KIND] == "O":
        raise ValueError("offsets from a planet are not supported; give RA and Dec")
    if len(line[_SITE].strip()) != 3 or line[_DEC][0] not in "+-":
        raise ValueError("it needs a sign in column 45, and a site in 78 to 80; check the columns")
    row = _time(line[_TIME]) | {
        "ra_deg": _angle(line[_RA], "ra_deg"),
        "dec_deg": _angle(line[_DEC], "dec_deg"),
    }
    if sigmas := _SIGMA_PAIR.fullmatch(line[56:65]):
        row["sigma_arcsec"] = math.hypot(*map(float, sigmas.groups())) / math.sqrt(2)
    if line[_KIND] in _TWO_LINES and (second[_KIND], second[_TIME]) != (
        line[_KIND].lower(),
        line[_TIME],
    ):
        raise ValueError("the line that gives the observer's position must follow it; add it")
    return row | (_observer(second) if line[_KIND] in _TWO_LINES else {})


def read_mpc(text: str, source: str, options: ReadOptions) -> Records:
    lines = [(k, line.ljust(80)) for k, line in numbered_lines(text, source) if line.strip()]
    rows, code, places = [], "", dict[str, Site]()
    directives, marked, unread = Directives(), [], []
    for (number, line), (_, after) in itertools.pairwise([*lines, (0, " " * 80)]):
        try:
            directives = directives.after(line)
        except ValueError as error:
            raise InputError(f"{source}:{number}: {error}") from None
        if line.startswith("COD "):
            code = line[4:7]
        elif place := _PLACE.match(line):
            with contextlib.suppress(InputError):  # it is only a comment
                places[code] = site_of([place[2], place[1], place[3]])
        elif directives.is_left_out or number in options.skipped or _HEADER.match(line):
            continue
        elif not _LINE.match(line) and sum(map(str.isdigit, line)) > 25:
            raise RowError(source, number, "this is not an 80-column line; check its columns")
        elif _LINE.match(line) and line[_KIND] not in _TWO_LINES.lower() + "Xx":  # X: withdrawn
            own, directives = directives, directives.after_sighting()
            if any(line[column] == mark for column, mark in _LEFT_OUT):
                marked.append(number)
                continue
            if line[_EXTRA].strip() and not _SIGMA_PAIR.fullmatch(line[56:65]):
                unread.append(number)
            try:
                row = own.applied(_sighting(line, after))
            except ValueError as error:
                raise RowError(source, number, str(error)) from None
            if (site := places.get(line[_SITE])) and line[_KIND] not in _TWO_LINES:
                row |= zip(SITE_GEODETIC, astuple(site), strict=True)
            rows.append(StarPosition(number, line[_NAME].strip(), line[_SITE], row))
    if marked:
        note(f"{source}:{marked[0]}: {len(marked)} lines are marked as excluded, and are left out")
    if unread:
        warn(
            f"{source}:{unread[0]}: the text in columns 57 to 64 of {len(unread)} lines is not used"
        )
    return star_positions(rows, source)
