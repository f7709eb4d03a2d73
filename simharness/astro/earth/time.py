"""UTC with leap seconds. Elsewhere a time is SI seconds from an ``Epoch``."""

from __future__ import annotations

import datetime as dt
import functools
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import astropy_iers_data
import erfa
import numpy as np

from simharness.arrays import Array
from simharness.astro.constants import DAY

MJD_ZERO = dt.date(1858, 11, 17)
JD_MINUS_MJD = 2400000.5
TT_MINUS_TAI = 32.184
#: Seconds to add to each uniform time scale to get TAI.
TO_TAI = {"TAI": 0.0, "TT": -TT_MINUS_TAI, "GPS": 19.0}
#: TDB differs from TT by up to 1.7 ms through the year.
SCALES = ("UTC", *TO_TAI, "TDB")
#: A date outside these years is taken for a mistake.
YEARS = range(1957, 2200)

_MONTHS = "JanFebMarAprMayJunJulAugSepOctNovDec"
_ISO = re.compile(
    r"(\d{4})[-/.](?:(\d{1,2})[-/.](\d{1,2})|(\d{3}))"
    r"(?:[T\s:_]+(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d*)?))?\s*([AP]M)?)?"
    r"\s*(?:Z|UTC?|GMT)?\s*(?:([+-])(\d\d?)(?::?(\d\d))?)?",
    re.IGNORECASE | re.ASCII,
)


@functools.cache
def _leap_table() -> tuple[Array, Array]:
    lines = Path(astropy_iers_data.IERS_LEAP_SECOND_FILE).read_text().splitlines()
    rows = np.array([line.split() for line in lines if line.strip() and line[0] != "#"], float)
    return rows[:, 0], rows[:, 4]


@functools.cache
def leap_list_expiry() -> int:
    """The MJD up to which the IERS has said whether there are leap seconds."""
    text = Path(astropy_iers_data.IERS_LEAP_SECOND_FILE).read_text()
    day, month, year = text.partition("File expires on")[2].split()[:3]
    return day_number(int(year), 1 + _MONTHS.index(month[:3]) // 3, int(day))


def tai_minus_utc(mjd: Any) -> Any:
    """TAI - UTC on each UTC day. Before 1972 it is held at its first value."""
    days, offsets = _leap_table()
    return offsets[np.maximum(np.searchsorted(days, mjd, side="right") - 1, 0)]


@functools.lru_cache(maxsize=4096)
def day_number(year: int, month: int, day: int) -> int:
    """The MJD of a calendar date. With month 0, ``day`` is the day of the year."""
    if year not in YEARS:
        raise ValueError(f"the year must be from {YEARS[0]} to {YEARS[-1]}")
    if month:
        return (dt.date(year, month, day) - MJD_ZERO).days
    if not 1 <= day <= dt.date(year, 12, 31).timetuple().tm_yday:
        raise ValueError(f"{year} has no day {day}")
    return day_number(year, 1, 1) + day - 1


def clock_time(mjd: int, hour: int, minute: int, second: float, zone: int = 0) -> tuple[int, float]:
    """(MJD, seconds of that day) of a clock that is ``zone`` minutes ahead of UTC."""
    if hour > 23 and (hour, minute, second) != (24, 0, 0) or minute > 59 or second >= 61:
        raise ValueError("there is no such time of day")
    days, minutes = divmod(hour * 60 + minute - zone, 1440)
    mjd += days
    if second >= 60 and (minutes != 1439 or tai_minus_utc(mjd + 1) == tai_minus_utc(mjd)):
        raise ValueError("there was no leap second then")
    return mjd, minutes * 60 + second


def parse_iso(text: str) -> tuple[int, float]:
    """(MJD, seconds of that day) of a year-first date and time, with any zone offset applied."""
    match = _ISO.fullmatch(text.strip())
    if not match:
        raise ValueError("write it like 2025-03-01T03:00:00Z")
    year, month, day, day_of_year, hour, minute, second, half, sign, zone_h, zone_m = match.groups()
    if month and not int(month) or sign and (not hour or int(zone_h) > 14):
        raise ValueError("write it like 2025-03-01T03:00:00Z")
    mjd = day_number(int(year), int(month or 0), int(day or day_of_year))
    hours = int(hour or 0)
    if half:
        if hours > 12:
            raise ValueError(f"{hours} is no hour of a 12-hour clock")
        hours = hours % 12 + (12 if half.upper() == "PM" else 0)
    zone = int(sign + "1") * (int(zone_h) * 60 + int(zone_m or 0)) if sign else 0
    return clock_time(mjd, hours, int(minute or 0), float((second or "0").replace(",", ".")), zone)


@dataclass(frozen=True)
class Epoch:
    """An instant, as TAI seconds after the start of a modified Julian day."""

    mjd: int
    tai_s: float

    @classmethod
    def at(cls, mjd: int, seconds: float = 0.0, scale: str = "UTC") -> Epoch:
        return cls(int(mjd), float(cls(int(mjd), 0.0).seconds_to(mjd, seconds, scale)))

    @classmethod
    def parse(cls, text: str, scale: str = "UTC") -> Epoch:
        return cls.at(*parse_iso(text), scale)

    def seconds_to(self, mjd: Any, seconds: Any, scale: str = "UTC") -> Any:
        """SI seconds from this epoch to clock readings of a time scale."""
        if scale == "TDB":
            ahead = erfa.dtdb(JD_MINUS_MJD, mjd + seconds / DAY, 0.0, 0.0, 0.0, 0.0)
            return self.seconds_to(mjd, seconds - ahead, "TT")
        to_tai = tai_minus_utc(mjd) if scale == "UTC" else TO_TAI[scale]
        return ((mjd - self.mjd) * DAY + (to_tai - self.tai_s)) + seconds

    def since(self, other: Epoch) -> float:
        return (self.mjd - other.mjd) * DAY + (self.tai_s - other.tai_s)

    def shifted(self, seconds: float) -> Epoch:
        days, rest = divmod(seconds, DAY)
        return Epoch(self.mjd + int(days), self.tai_s + rest)

    def utc(self, t_s: Any = 0.0) -> tuple[Any, Any]:
        """(MJD, seconds of that UTC day), which pass 86400 during a leap second."""
        tai = self.tai_s + np.asarray(t_s, dtype=float)
        mjd = self.mjd + np.floor(tai / DAY).astype(np.int64)
        mjd = mjd - (tai - (mjd - self.mjd) * DAY < tai_minus_utc(mjd))
        return mjd, tai - (mjd - self.mjd) * DAY - tai_minus_utc(mjd)

    def _stamps(self, t_s: Array) -> tuple[Array, Array]:
        mjd, seconds = self.utc(np.round(self.tai_s + t_s, 6) - self.tai_s + 1e-7)
        micro = np.round(seconds * 1e6).astype(np.int64)
        leap = micro >= 86_400_000_000
        return np.datetime64(MJD_ZERO, "us") + mjd * 86_400_000_000 + micro - leap * 1_000_000, leap

    def datetimes(self, t_s: Array) -> Array:
        """UTC, to the microsecond. numpy has no leap second, so the one before it is repeated."""
        return self._stamps(t_s)[0]

    def iso_times(self, t_s: Array) -> list[str]:
        """ISO UTC, to the microsecond."""
        stamps, leap = self._stamps(t_s)
        texts = np.datetime_as_string(stamps, timezone="UTC").tolist()
        for k in np.flatnonzero(leap):
            texts[k] = texts[k][:17] + "60" + texts[k][19:]
        return texts

    def iso(self, t_s: float = 0.0) -> str:
        return self.iso_times(np.array([t_s]))[0]


def stamp(epoch: Epoch | None, t_s: float) -> str | float:
    """A time as users see it: ISO UTC, or seconds where there is no date."""
    return epoch.iso(t_s) if epoch else float(t_s)
