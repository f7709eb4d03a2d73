"""Tables of sightings, in and out."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from simharness.arrays import Array, lengths
from simharness.astro.constants import EARTH_RADIUS
from simharness.astro.propagation.dynamics import SIMULATED_MODELS
from simharness.errors import InputError, note, quoted
from simharness.formats.observations.frequencies import NEEDS_NOMINAL, range_rates
from simharness.formats.observations.records import (
    SITE_GEODETIC,
    SITE_INERTIAL,
    ReadOptions,
    Records,
)
from simharness.formats.saving import FORMULA_STARTS
from simharness.formats.tables.grid import Column, Row, columns_of
from simharness.formats.tables.headers import FRAME_WORDS, POSITION_COLUMNS, TIME_COLUMNS
from simharness.formats.tables.numbers import decimal_mark, numbers
from simharness.formats.tables.times import read_times

_MEASURED = {"az_deg", "ra_deg", "dec_deg", "range_km", "range_rate_km_s", "frequency_hz"}
_TEXT = {"time", "date", "track", "site", "satellite"}
_TEXT |= {"light_time", "dynamics", "astrometry", "refracted"}
_ASTROMETRY = {"apparent": "apparent", "catalogue": "catalogue", "catalog": "catalogue"}
_TRUTHS = {"true": True, "false": False, "yes": True, "1": True, "no": False, "0": False}


#: A site is within this of the equatorial radius, in km.
SURFACE_KM = 30.0


def is_header(names: set[str]) -> bool:
    sightings = bool(names & set(TIME_COLUMNS)) and bool(names & _MEASURED)
    return (
        sightings or names >= set(POSITION_COLUMNS) and not names & (_MEASURED - {"frequency_hz"})
    )


def labels(column: Column | None, *, blanks: bool = False) -> list[str] | None:
    """A column of names, less the apostrophe that keeps a spreadsheet from running one."""
    if column is None or (column.cells == "").all():
        return None
    if not blanks and (empty := column.cells == "").any():
        column.refuse(int(np.argmax(empty)), "is blank, but other rows have a name; fill it in")
    guarded = tuple("'" + start for start in FORMULA_STARTS)
    return [
        cell[1:200] if cell.startswith(guarded) else cell[:200] for cell in column.cells.tolist()
    ]


def _same_in_every_row(column: Column | None, meanings: Mapping[str, Any]) -> Any:
    if column is None:
        return None
    stated = [meanings.get(cell.lower()) for cell in column.cells.tolist()]
    for row, value in enumerate(stated):
        if value is None or value != stated[0]:
            first, second, *_ = meanings
            column.refuse(row, f"must be {first} in every row or {second} in every row")
    return stated[0]


def _dynamics(column: Column | None) -> str | None:
    named = set() if column is None else set(column.cells.tolist())
    return named.pop() if len(named) == 1 and named <= set(SIMULATED_MODELS) else None


def _frame(vectors: list[Column]) -> str | None:
    """The one that the headings of x, y and z name."""
    words = ("".join(x.heading.words) for x in vectors)
    named = {frame for text in words for word, frame in FRAME_WORDS.items() if word in text}
    if len(named) > 1:
        raise InputError(f"{vectors[0].source}:1: x, y and z name different frames; use one")
    return named.pop() if named else None


def _without_idle_frequencies(columns: dict[str, Column], options: ReadOptions) -> None:
    if "frequency_hz" in columns and ("range_rate_km_s" in columns or not options.frequency_hz):
        column = columns.pop("frequency_hz")
        if not columns.keys() & {*_MEASURED, *POSITION_COLUMNS}:
            raise InputError(f"{column.source}: {NEEDS_NOMINAL}")
        why = "range rates are given" if "range_rate_km_s" in columns else NEEDS_NOMINAL
        note(f"{column.source}: the column {quoted(column.title, 30)} is not used: {why}")


def _as_site(vectors: list[Column], decimal: str | None) -> dict[str, Array]:
    """Bare x, y and z beside angles are the site's, if they turn on the Earth's surface."""
    if len(vectors) == 3 and all(x.heading.factor for x in vectors):
        if _frame(vectors) not in (None, "gcrf"):
            return {}
        with contextlib.suppress(InputError):
            r = np.column_stack([numbers(x, decimal) for x in vectors])
            if (np.abs(lengths(r) - EARTH_RADIUS) < SURFACE_KM).all() and np.ptp(r[:, 0]):
                note(f"{vectors[0].source}: x, y and z are read as the site's position in GCRF")
                return dict(zip(SITE_INERTIAL, r.T, strict=True))
    return {}


def _beside_angles(columns: dict[str, Column], options: ReadOptions) -> dict[str, Array]:
    """Take any x, y and z out of a table of sightings."""
    vectors = [columns.pop(name) for name in POSITION_COLUMNS if name in columns]
    placed = options.site or columns.keys() & {"site", *SITE_GEODETIC, *SITE_INERTIAL}
    site = {} if placed else _as_site(vectors, options.decimal or decimal_mark(vectors))
    if vectors and not site:
        titles = ", ".join(quoted(x.title, 30) for x in vectors)
        note(f"{vectors[0].source}: these columns are not used: {titles}")
    return site


def read_table(rows: Iterator[Row], source: str, options: ReadOptions) -> Records:
    kept = (row for row in rows if row[0] not in options.skipped)
    columns = columns_of(kept, source, "time,az_deg,el_deg or time,ra_deg,dec_deg")
    _without_idle_frequencies(columns, options)
    site = _beside_angles(columns, options) if columns.keys() & _MEASURED else {}
    line, timed = next(iter(columns.values())).line, bool(columns.keys() & TIME_COLUMNS)
    numeric = {name: column for name, column in columns.items() if name not in _TEXT}
    decimal = options.decimal or decimal_mark(numeric.values())
    epoch, t_s = read_times(columns, options, decimal) if timed else (None, line.astype(float))
    values = {
        name: numbers(column, decimal, options.ra_unit)
        for name, column in numeric.items()
        if name not in TIME_COLUMNS
    }
    if "frequency_hz" in values:
        values = range_rates(values.pop("frequency_hz"), options.frequency_hz) | values
    satellites = labels(columns.get("satellite"), blanks=True)
    return Records(
        source,
        line,
        epoch,
        t_s,
        values | site,
        timed=timed,
        site=labels(columns.get("site"), blanks=True),
        track=labels(columns.get("track")),
        group=satellites,
        satellite=satellites,
        frame=_frame([columns[name] for name in POSITION_COLUMNS if name in columns]),
        light_time=_same_in_every_row(columns.get("light_time"), _TRUTHS),
        astrometry=_same_in_every_row(columns.get("astrometry"), _ASTROMETRY),
        refracted=_same_in_every_row(columns.get("refracted"), _TRUTHS),
        dynamics=_dynamics(columns.get("dynamics")),
    )


def table_columns(records: Records) -> dict[str, Any]:
    assert records.epoch is not None
    table: dict[str, Any] = {"track": records.track, "time": records.epoch.iso_times(records.t_s)}
    table |= {name: values.tolist() for name, values in records.values.items()}
    if records.light_time is False:
        table["light_time"] = ["false"] * len(records.t_s)
    if records.dynamics:
        table["dynamics"] = [records.dynamics] * len(records.t_s)
    return table
