"""Numbers and angles as people type them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

import numpy as np

from simharness.arrays import Array
from simharness.errors import note
from simharness.formats.tables.grid import Column

_BLANKS = {"", "nan", "na", "n/a", "null", "none", "-", "--", "#n/a"}
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' ’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?", re.ASCII)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_PART = r"(\d+(?:\.\d*)?)"
_SEXAGESIMAL = re.compile(
    rf"([-+]?) ?{_PART} ?(h|d|deg|[°º˚]|[: ]|$) *(?:{_PART} ?(?:[m'′’: ]|$) *"
    rf"(?:{_PART} ?(?:s|''|[\"″”])?)?)?",
    re.IGNORECASE | re.ASCII,
)
_HEMISPHERES = {"site_lat_deg": "NS", "dec_deg": "NS", "site_lon_deg": "EW"}
_HOUR_ANGLES = ("ra_deg", "sidereal_deg")


def decimal_mark(columns: Iterable[Column]) -> str | None:
    """ "point" or "comma", by the first cell that can be read in only one way."""
    for column in columns:
        for cell in column.cells[:2000].tolist():
            last = max(cell.rfind("."), cell.rfind(","))
            if last >= 0 and cell.count(cell[last]) == 1 and not _EITHER.fullmatch(cell):
                return "point" if cell[last] == "." else "comma"
    return None


def _with_point(cell: str, decimal: str | None) -> str:
    """The cell without digit grouping, and with a point for its decimal mark."""
    cell = cell.lstrip("'").replace("\u2013", "-")
    if decimal is None and "," in cell and _EITHER.fullmatch(cell):
        raise ValueError(
            "may have a decimal comma or a thousands mark; pass --decimal comma or point"
        )
    grouped = _GROUPED.fullmatch(cell)
    if grouped and grouped[1] != ("," if decimal == "comma" else "."):
        if decimal == "comma" and _EITHER.fullmatch(cell):
            raise ValueError("has a point in a file of decimal commas; write it with a comma")
        cell = cell.replace(grouped[1], "")
    return cell.replace(",", ".") if cell.count(",") == 1 and "." not in cell else cell


def angle(text: str, name: str) -> tuple[float, str]:
    """The value, and its own mark: "h", "d", ":" for bare sexagesimal, or "" for a plain number."""
    sign, letters = 1.0, _HEMISPHERES.get(name, "")
    for letter, rest in ((text[-1:], text[:-1]), (text[:1], text[1:])):
        if letter and letter.upper() in letters and not (letter == "s" and "m" in text):
            sign, text = 1.0 if letter.upper() == letters[0] else -1.0, rest.strip()
            if text.startswith(("-", "+")):
                raise ValueError("has both a sign and a hemisphere; keep one")
            break
    if _PLAIN.fullmatch(text):
        return sign * float(text), ""
    match = _SEXAGESIMAL.fullmatch(text)
    if not match:
        raise ValueError("is not an angle; write it like 12.5 or 12:30:00")
    parts = [float(part) for part in (match[2], match[4], match[5]) if part]
    if max(parts[1:], default=0) > 60 or 60 in parts[1:-1] or any(x % 1 for x in parts[:-1]):
        raise ValueError("has minutes or seconds out of range; correct it")
    mark = "h" if match[3] in ("h", "H") else ":" if match[3] in (":", " ", "") else "d"
    if mark == "h" and name not in _HOUR_ANGLES:
        raise ValueError("is in hours; give it in degrees")
    value = sum(part / 60**k for k, part in enumerate(parts))
    return -sign * value if match[1] == "-" else sign * value, mark


def _parse(column: Column, decimal: str | None) -> tuple[Array, Array]:
    """Values, and the mark of each."""
    name, marks = column.heading.name, np.full(len(column.cells), "")
    if decimal != "comma" and not (np.strings.find(column.cells, "_") >= 0).any():
        try:
            return np.where(column.cells == "", "nan", column.cells).astype(float), marks
        except ValueError:
            pass
    values = np.full(len(marks), np.nan)
    for row, cell in enumerate(column.cells.tolist()):
        if cell.lower() in _BLANKS:
            continue
        try:
            text = _with_point(cell[:100], decimal)
            if _PLAIN.fullmatch(text):
                values[row] = float(text)
            elif name.endswith("_deg"):
                values[row], marks[row] = angle(text, name)
            else:
                raise ValueError("is not a number; correct it, and keep units in the heading")
        except ValueError as error:
            column.refuse(row, str(error))
    return values, marks


def _hour_angle_factor(column: Column, values: Array, marks: Array, unit: str | None) -> float:
    """Degrees for each unit of the cells that do not name their own."""
    stated, bare = column.heading.factor, np.isin(marks, ("", ":")) & np.isfinite(values)
    if unit and column.heading.name == "ra_deg":
        return 15.0 if unit == "hours" else 1.0
    if not bare.any() or (np.abs(values[bare]) > 24).any():
        return stated or 1.0
    colons = (marks[bare] == ":").all()
    if stated and not (colons and stated == 1 and "dms" not in column.heading.words):
        return stated
    if colons and not stated:
        note(f"{column.source}: {column.title} is read as hours, minutes and seconds")
        return 15.0
    fix = (
        "pass --ra-unit hours or deg"
        if column.heading.name == "ra_deg"
        else "put (deg) in the heading"
    )
    column.refuse(int(np.argmax(bare)), f"may be hours or degrees; {fix}")


def numbers(column: Column, decimal: str | None, ra_unit: str | None = None) -> Array:
    """A column in the unit of its standard name. Blank cells are NaN."""
    values, marks = _parse(column, decimal)
    if (huge := np.abs(values) > 1e100).any():
        column.refuse(int(np.argmax(huge)), "is not a finite number; correct it")
    factor = column.heading.factor or 1.0
    if column.heading.name in _HOUR_ANGLES:
        factor = _hour_angle_factor(column, values, marks, ra_unit)
    elif not column.heading.factor and column.heading.name.endswith(("_km", "_s", "_arcsec")):
        unit = re.search(r"_(km_s|deg_s|arcsec_s|km|arcsec|s)$", column.heading.name)
        assert unit is not None
        note(
            f"{column.source}: {column.title} has no unit, and is read in "
            f"{unit[1].replace('_', '/')}"
        )
    if math.isclose(factor, 1.0):
        factor = 1.0
    return values * np.select([marks == "h", marks == "d"], [15.0, 1.0], factor)
