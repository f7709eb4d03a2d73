"""The solar and geomagnetic indices that set the density of the upper air."""

from __future__ import annotations

import csv
import datetime as dt
import functools
import gzip
import math
import statistics
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import numpy as np

from simharness.astro.earth.time import MJD_ZERO
from simharness.errors import InputError, warn
from simharness.protected import protect

#: About the medians of the observed record: the 10.7 cm flux in solar flux units, and ap.
TYPICAL_F107, TYPICAL_AP = 120.0, 9.0
#: The indices that NRLMSISE-00 takes. Above this flux its temperatures are not physical.
F107_RANGE, AP_RANGE = (50.0, 400.0), (0.0, 400.0)
#: A flux this many times those of the days before and after it is a radio burst.
BURST_FACTOR = 1.5
AP_PER_DAY, MONTH_DAYS = 8, 31
_COLUMNS = ("DATE", "F10.7_OBS", *(f"AP{k + 1}" for k in range(AP_PER_DAY)))
MOST_BYTES = 20_000_000


class Indices(NamedTuple):
    """Of one UTC day."""

    f107: float
    ap: tuple[float, ...]


def _daily(monthly: dict[int, float]) -> dict[int, Indices]:
    """Each day up to the end of the last month that is forecast, with the typical ap."""
    if not monthly:
        return {}
    known = sorted(monthly)
    days = range(known[0], known[-1] + MONTH_DAYS)
    fluxes = np.interp(days, known, [monthly[k] for k in known]).tolist()
    typical = (TYPICAL_AP,) * AP_PER_DAY
    return {k: Indices(flux, typical) for k, flux in zip(days, fluxes, strict=True)}


def _parse(text: str, source: str) -> tuple[dict[int, Indices], dict[int, Indices]]:
    """By MJD: the daily rows, and the days of the monthly forecasts, which have no ap."""
    rows = csv.reader(text.splitlines())
    header = [name.strip().upper() for name in next(rows, [])]
    if missing := [name for name in _COLUMNS if name not in header]:
        raise InputError(f"{source}:1: it has no column {missing[0]}; give CelesTrak's SW-All.csv")
    places, days = [header.index(name) for name in _COLUMNS], {}
    monthly: dict[int, float] = {}
    try:
        for row in (row for row in rows if "".join(row).strip()):
            date, *cells = (row[k].strip() for k in places)
            if cells[0] and (all(cells) or not any(cells[1:])):
                f107, *ap = map(float, filter(None, cells))
                if not all(0 <= x < math.inf for x in (f107, *ap)):
                    raise ValueError
                mjd = (dt.date.fromisoformat(date) - MJD_ZERO).days
                if ap:
                    days[mjd] = Indices(f107, tuple(ap))
                else:
                    monthly[mjd] = f107
    except (ValueError, IndexError, csv.Error):
        raise InputError(
            f"{source}:{rows.line_num}: this row has no ISO date, flux and eight ap values; "
            "download SW-All.csv from CelesTrak again"
        ) from None
    return days, _daily(monthly)


@functools.cache
def _observed() -> dict[int, Indices]:
    packed = files(__package__).joinpath("data/space-weather.csv.gz").read_bytes()
    return _parse(gzip.decompress(packed).decode(), "the space weather table")[0]


@functools.lru_cache(maxsize=4)
def _from_file(path: str, changed_ns: int) -> dict[int, Indices]:
    with open(path, "rb") as file:
        data = file.read(MOST_BYTES)
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    daily, forecast = _parse(data.decode(encoding, errors="replace"), path)
    return forecast | _observed() | daily


def _is_burst(record: dict[int, Indices], mjd: int) -> bool:
    """A flare during the day's measurement raises the radio flux, but does not heat the air."""
    beside = [record[k].f107 for k in (mjd - 1, mjd + 1) if k in record]
    return record[mjd].f107 > min(F107_RANGE[1], BURST_FACTOR * max(beside, default=math.inf))


class SpaceWeather(NamedTuple):
    """The observed record, with any file laid over it, and any constant values over both."""

    file: str | None = None
    f107: float | None = None
    ap: float | None = None

    def record(self) -> dict[int, Indices]:
        if self.file is None:
            return _observed()
        protect(self.file)
        try:
            return _from_file(self.file, Path(self.file).stat().st_mtime_ns)
        except OSError as error:
            raise InputError(
                f"cannot read the space weather file {self.file} ({error.strerror}); check its path"
            ) from None

    def around(self, mjd: int, reach: int) -> tuple[Indices, ...]:
        """The days on both sides of one. A flux that is unknown or a burst is the others' mean."""
        return self._around(mjd, reach, self.file and Path(self.file).stat().st_mtime_ns)

    @functools.lru_cache(maxsize=1024)  # noqa: B019, since a tuple of settings holds nothing large
    def _around(self, mjd: int, reach: int, changed_ns: object) -> tuple[Indices, ...]:
        record, days = self.record(), range(mjd - reach, mjd + reach + 1)
        sound = {k: record[k].f107 for k in days if k in record and not _is_burst(record, k)}
        mean = statistics.fmean(sound.values()) if sound else TYPICAL_F107
        typical = (TYPICAL_AP if self.ap is None else self.ap,) * AP_PER_DAY
        return tuple(
            Indices(
                self.f107 or sound.get(k, mean),
                record[k].ap if k in record and self.ap is None else typical,
            )
            for k in days
        )

    def warn_if_unknown(self, first_mjd: int, last_mjd: int) -> None:
        record = self.record()
        if None in (self.f107, self.ap) and not (first_mjd in record and last_mjd in record):
            start, end = (MJD_ZERO + dt.timedelta(pick(record)) for pick in (min, max))
            warn(
                f"a date is outside the space weather table ({start} to {end}), so drag uses "
                f"typical values (F10.7 = {TYPICAL_F107:g}, or the mean of any known days near it, "
                f"and ap = {TYPICAL_AP:g}). Set f107 and ap "
                "in the dynamics, or space_weather to a newer SW-All.csv from CelesTrak"
            )
