"""The time columns of a table: dates in any usual form, day numbers, or plain seconds."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from simharness.arrays import Array
from simharness.astro.constants import DAY
from simharness.astro.earth.time import (
    JD_MINUS_MJD,
    MJD_ZERO,
    TO_TAI,
    YEARS,
    Epoch,
    day_number,
    parse_iso,
)
from simharness.errors import note
from simharness.formats.observations.records import ReadOptions, from_clock
from simharness.formats.tables.grid import Column
from simharness.formats.tables.headers import Heading
from simharness.formats.tables.numbers import numbers

_MONTHS = "january february march april may june july august september october november december"
_PLAIN_ISO = re.compile(r"20\d\d-\d\d-\d\d[T ]\d\d:\d\d:[0-5]\d(\.\d{1,9})?Z?", re.ASCII)
_YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)\b,?(.*)", re.ASCII)
_NAMED = tuple(
    re.compile(
        rf"(?:[a-z]{{3,9}},? (?=\S+ \S+ \d{{4}}))?{pattern}(?:,| at)?(?P<rest>.*)",
        re.IGNORECASE | re.ASCII,
    )
    for pattern in (
        r"(?P<d>\d\d?)[-. ]+(?P<m>[a-z]{3,9})[-., ]+(?P<y>\d{4})",
        r"(?P<m>[a-z]{3,9})[-. ]+(?P<d>\d\d?)[-, ]+(?P<y>\d{4})",
        r"(?P<y>\d{4})[- ](?P<m>[a-z]{3,9})[- ](?P<d>\d\d?)",
    )
)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)[T ](\d\d):?(\d\d):?(\d\d.*)", re.ASCII)
_DAY_OF_YEAR = re.compile(r"(\d{4})[: ](\d{3})([T: ].*)", re.ASCII)
_NUMBER = re.compile(r"'?[-+]?\d[\d,' ]*\.?\d*([eE][-+]?\d+)?|[-+]?[\d.]*,\d*|[-+]?\.\d+", re.ASCII)
#: The MJD at zero, and the units in a day.
_DAY_NUMBERS = {"jd": (-JD_MINUS_MJD, 1), "mjd": (0, 1), "unix": (40587, DAY), "excel": (15018, 1)}
_FIRST_MJD, _LAST_MJD = day_number(YEARS[0], 1, 1), day_number(YEARS[-1], 12, 31)


def date_order(cells: Iterable[str], stated: str | None, words: Sequence[str] = ()) -> str | None:
    """Whether days or months come first, where the dates or their heading's words show it."""
    if stated or ("dd" in words and "mm" in words):
        return stated or ("dmy" if words.index("dd") < words.index("mm") else "mdy")
    for cell in cells:
        if (match := _YEAR_LAST.match(cell)) and max(int(match[1]), int(match[2])) > 12:
            return "dmy" if int(match[1]) > 12 else "mdy"
    return None


def year_first(cell: str, order: str | None) -> str:
    if match := _YEAR_LAST.fullmatch(cell):
        first, second, year, rest = match.groups()
        if len(year) == 2:
            raise ValueError("its year has two digits; write all four")
        if order is None and int(first) != int(second):
            raise ValueError("its day and month could be either way; pass --date-order dmy or mdy")
        return (
            f"{year}-{second}-{first}{rest}" if order == "dmy" else f"{year}-{first}-{second}{rest}"
        )
    if match := _COMPACT.fullmatch(cell):
        return "{}-{}-{}T{}:{}:{}".format(*match.groups())
    if match := _DAY_OF_YEAR.fullmatch(cell):
        return "{}-{}{}".format(*match.groups())
    for match in filter(None, (pattern.fullmatch(cell) for pattern in _NAMED)):
        for month, name in enumerate(_MONTHS.split(), 1):
            if name.startswith(match["m"].lower()):
                return f"{match['y']}-{month}-{match['d']}{match['rest']}"
    return cell


def _plain_dates(cells: list[str]) -> tuple[Array, Array] | None:
    """Plain ISO times, which most large files have, read at once. None if any is otherwise."""
    if not all(map(_PLAIN_ISO.fullmatch, cells)):
        return None
    try:
        stamps = np.array([cell.removesuffix("Z") for cell in cells], dtype="datetime64[ns]")
    except ValueError:
        return None
    days = stamps.astype("datetime64[D]")
    return (days - np.datetime64(MJD_ZERO)).astype(float), (stamps - days).astype(np.int64) / 1e9


def _dates(column: Column, options: ReadOptions) -> tuple[Array, Array]:
    if plain := _plain_dates(cells := column.cells.tolist()):
        return plain
    out, order, ordered = np.empty((len(column.cells), 2)), None, False
    for row, cell in enumerate(cells):
        try:
            if ":" not in cell and "T" not in cell:
                raise ValueError("it has no time of day; write it like 2025-03-01T03:00:00Z")
            if cell[4:5] != "-" or not cell[5:6].isdigit() or not cell[:4].isdigit():
                if not ordered:
                    order, ordered = (
                        date_order(cells, options.date_order, column.heading.words),
                        True,
                    )
                cell = year_first(cell[:100].lstrip("'"), order)
            out[row] = parse_iso(cell[:100])
        except ValueError as error:
            column.refuse(row, f"cannot be read as a time: {error}")
    return out[:, 0], out[:, 1]


def _day_numbers(column: Column, values: Array, unit: str) -> tuple[Array, Array]:
    zero, per_day = _DAY_NUMBERS[unit]
    days = values / per_day + zero
    if (bad := ~((days >= _FIRST_MJD) & (days <= _LAST_MJD))).any():
        column.refuse(
            int(np.argmax(bad)), f"is no {unit} date from {YEARS[0]} to {YEARS[-1]}; check it"
        )
    whole, part = np.divmod(values, per_day)
    if unit == "jd":  # a float holds a JD only to 40 microseconds, so read its fraction alone
        digits = [re.fullmatch(r"\d{7}[.,](\d+)", cell) for cell in column.cells.tolist()]
        part = np.array([float(f"0.{m[1]}") if m else x for m, x in zip(digits, part, strict=True)])
        whole = np.round(values - part)
    carry, seconds = np.divmod(part * (DAY / per_day) + zero % 1 * DAY, DAY)
    return whole + zero // 1 + carry, seconds


def _unit_of(column: Column, values: Array) -> str:
    """The unit of a time column that holds bare numbers."""
    fits = [
        unit
        for unit, (zero, per_day) in _DAY_NUMBERS.items()
        if (np.abs(values / per_day + zero - 65000) < 20000).all()  # 1982 to 2091
    ]
    if fits and fits != ["jd"]:
        column.refuse(0, f"may be seconds or a date; pass --time-unit s or {' or '.join(fits)}")
    note(f"{column.source}: {column.title} is read as {'Julian dates' if fits else 'seconds'}")
    return "jd" if fits else "s"


def read_times(
    columns: dict[str, Column], options: ReadOptions, decimal: str | None
) -> tuple[Epoch | None, Array]:
    """The epoch, or None for an undated table, and the seconds from it."""
    date, clock = columns.get("date"), columns.get("time")
    if date and clock and re.match(r"\d\d?:", clock.cells[0]):
        days = np.strings.replace(date.cells, "T00:00:00", "")  # a spreadsheet's date cell
        heading = Heading("time", None, date.heading.words + clock.heading.words)
        clock = replace(date, heading=heading, cells=days + " " + clock.cells)
    column = clock or columns.get("jd") or columns.get("mjd") or columns.get("t_s") or date
    assert column is not None
    scale = next((word.upper() for word in column.heading.words if word.upper() in TO_TAI), "UTC")
    name = column.heading.name
    if name in ("time", "date") and not _NUMBER.fullmatch(column.cells[0][:100]):
        return from_clock(*_dates(column, options), scale)
    values = numbers(column, decimal)
    if np.isnan(values).any():
        column.refuse(int(np.argmax(np.isnan(values))), "is no time; fill it in")
    unit = {"t_s": "s", "jd": "jd", "mjd": "mjd"}.get(name) or options.time_unit
    unit = unit or _unit_of(column, values)
    return (None, values) if unit == "s" else from_clock(*_day_numbers(column, values, unit), scale)
