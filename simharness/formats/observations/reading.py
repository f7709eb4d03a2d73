"""``read_observations``: any supported file or table, recognised by its content."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from simharness.arguments import public
from simharness.astro.propagation.element_set import ElementSet
from simharness.errors import InputError, RowError, silenced, warn
from simharness.formats import limits
from simharness.formats.ccsds import message_kind
from simharness.formats.observations.ades import is_ades, read_ades
from simharness.formats.observations.assembly import assemble
from simharness.formats.observations.iod import has_sighting_lines, read_iod
from simharness.formats.observations.matlab import read_matlab
from simharness.formats.observations.mpc import is_mpc, read_mpc
from simharness.formats.observations.positions import from_positions_table
from simharness.formats.observations.records import ReadOptions, Records
from simharness.formats.observations.sitelist import site_of, sites_of
from simharness.formats.observations.table import is_header, read_table
from simharness.formats.observations.tdm import read_tdm
from simharness.formats.orbits.element_sets import TLE_LINE, nearest_set
from simharness.formats.orbits.omm import is_omm
from simharness.formats.orbits.plain_ephemeris import is_plain_ephemeris
from simharness.formats.orbits.sp3 import FIRST_LINE
from simharness.formats.satellites import chosen_satellite, name_of_satellite, same_satellite
from simharness.formats.tables.grid import cell_rows, text_rows
from simharness.formats.tables.headers import POSITION_COLUMNS
from simharness.formats.tables.in_memory import memory_rows
from simharness.formats.tables.xlsx import workbook_rows
from simharness.formats.text import decode, name_of, read_bytes, read_open_file
from simharness.measurements.observations import Observations

#: Reads the whole file under given options.
Reader = Callable[[ReadOptions], Records]


def holds_sightings(text: str, source: str) -> bool:
    """Whether a file that has element sets in it has sightings too."""
    if is_omm(text):
        return False
    return (
        has_sighting_lines(text)
        or is_mpc(text)
        or bool(next(text_rows(text[:20_000], source, is_header), None))
    )


def _text_reader(text: str, source: str) -> Reader:
    if (kind := message_kind(text)) == "TDM":
        return partial(read_tdm, text, source)
    for recognised, read in (
        (has_sighting_lines, read_iod),
        (is_ades, read_ades),
        (is_mpc, read_mpc),
    ):
        if not kind and recognised(text):
            return partial(read, text, source)
    kind = kind or ("OMM" if is_omm(text) else "SP3 file" if FIRST_LINE.match(text) else None)
    kind = kind or ("ephemeris" if is_plain_ephemeris(text) else None)
    if kind or TLE_LINE.search(text[:1000]) and not next(text_rows(text, source, is_header), None):
        raise InputError(
            f"{source}: this {kind or 'TLE'} holds an orbit, not sightings; give it to propagate, "
            "predict or reconstruct"
        )
    return lambda options: read_table(text_rows(text, source, is_header), source, options)


def _reader(given: Any, encoding: str | None) -> Reader:
    if hasattr(given, "items"):
        rows = memory_rows(given, "the table")
        return lambda options: read_table(cell_rows(iter(rows), is_header), "the table", options)
    if isinstance(given, str | os.PathLike):
        source, data = name_of(os.fspath(given)), read_bytes(os.fspath(given))
    elif hasattr(given, "read"):
        source, data, encoding = read_open_file(given, encoding)
    else:
        raise InputError(
            f"sightings cannot be of type {type(given).__name__}; give a path, an open file, a "
            "DataFrame or a mapping of columns"
        )
    if data.startswith(b"PK\x03\x04"):
        return lambda options: read_table(workbook_rows(data, source, is_header), source, options)
    if data.startswith(b"MATLAB "):
        return lambda _: read_matlab(data, source)
    return _text_reader(decode(data, source, encoding), source)


def _element_set(records: Records, names: Sequence[str]) -> ElementSet | None:
    """A TLE among the sightings is only a help, so a damaged one is passed over."""
    own = [x for x in records.element_sets if any(map(x.answers_to, names))]
    if not own and len({x.label for x in records.element_sets}) == 1:
        own = [x._replace(number=None) for x in records.element_sets]
    if not own or len(names) != 1 or records.epoch is None:
        return None
    try:
        found = nearest_set(own, records.epoch.shifted(float(records.t_s.min())))
    except InputError as error:
        warn(f"{error}. The sightings are read without it")
        return None
    # An observer's own search elements often carry a number of their own.
    return found if own[0].number else replace(found, number=None, name="", designator="")


def _observations(read: Reader, options: ReadOptions) -> Observations:
    records = read(options)
    names = list(dict.fromkeys(records.satellite or ()))
    if options.satellite is not None:
        if not names:
            raise InputError(f"{records.source}: it names no satellite; leave out --satellite")
        named = (x.label for x in records.element_sets if x.answers_to(options.satellite))
        names = [chosen_satellite(names, next(named, options.satellite), records.source)]
        records = records.rows(np.asarray(records.satellite) == names[0])
    if records.values.keys() >= set(POSITION_COLUMNS):
        return from_positions_table(records, options)
    obs = assemble(records, options)
    if len(names) > 1:
        listed = {x.label for x in records.element_sets}
        known = (
            _element_set(records, [x]) if any(same_satellite(x, y) for y in listed) else None
            for x in names
        )
        return replace(obs, satellites=tuple(names), element_sets=tuple(known))
    return replace(obs, satellites=tuple(names), element_set=_element_set(records, names))


def _is_one_row(error: RowError) -> bool:
    """A fault that a flag settles is the whole file's, though it shows in one row."""
    return "pass --" not in error.problem


def _bad_rows(read: Reader, options: ReadOptions) -> list[RowError]:
    """Read again and again, each time without the row that was refused."""
    bad: dict[int, RowError] = {}
    while True:
        try:
            with silenced():
                count = _observations(read, replace(options, skipped=frozenset(bad))).count
        except InputError as error:
            if not isinstance(error, RowError) or not _is_one_row(error):
                if bad and re.search("no rows|no line|no (optical )?sightings", str(error)):
                    break
                raise
            if error.line in bad or len(bad) == limits.BAD_ROWS:
                break
            bad[error.line] = error
        else:
            if count >= len(bad):
                return [bad[line] for line in sorted(bad)]
            break
    raise InputError(f"{next(iter(bad.values()))}. Too many rows are bad for them to be skipped")


@public
def read_observations(
    path: Any,
    *,
    site: Any = None,
    sites: str | Path | Mapping[str, Any] | None = None,
    sigma_arcsec: float | None = None,
    light_time: bool | None = None,
    satellite: str | int | None = None,
    date_order: str | None = None,
    ra_unit: str | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    two_way_range: str | None = None,
    encoding: str | None = None,
    astrometry: str | None = None,
    refracted: bool | None = None,
    skip_bad_rows: bool | None = None,
    frame: str | None = None,
    frequency_hz: float | None = None,
    troposphere: str | None = None,
) -> Observations:
    """Read sightings from a path, an open file, a DataFrame or a mapping of columns.

    site: "psudo", "LAT,LON,ALT_M" or those numbers, for a file that gives none.
    sites: a sites file, or a mapping, for a file that names its sites.
    sigma_arcsec: the angle noise, in place of the file's.
    light_time: whether the measurements include it; by default, if the file has dates.
    satellite: which one to keep, of a file that holds several.
    astrometry: "catalogue" for positions measured against catalogue stars, which IOD, UK and MPC
        lines and ADES are taken to be, or "apparent". The directions returned are apparent.
    refracted: whether azimuth and elevation still hold refraction, which is then removed.
    skip_bad_rows: leave out the rows that cannot be read, with a warning that lists them.
    frame: "gcrf", "itrf" or "teme", for a table of positions.
    frequency_hz: the transmitter's nominal frequency, for a file of received ones.
    troposphere: "optical" or "radio" if ranges and Doppler still hold its delay, or "none". By
        default a fit finds out. "radio" also selects the refraction of radio waves.

    The rest settle an ambiguous file, and an error names the one that is needed.
    """
    options = ReadOptions(
        None if site is None else site_of(site), {} if sites is None else sites_of(sites),
        sigma_arcsec, light_time, date_order, ra_unit, time_unit, decimal, two_way_range,
        astrometry, refracted, name_of_satellite(satellite),
        "the sites given" if isinstance(sites, Mapping) else str(sites),
        frame=frame, frequency_hz=frequency_hz, troposphere=troposphere,
    )  # fmt: skip
    read = _reader(path, encoding)
    if bad := _bad_rows(read, options) if skip_bad_rows else []:
        listing = "".join(f"\n  line {x.line}: {x.problem.rsplit('; ', 1)[0]}" for x in bad)
        warn(f"{bad[0].source}: bad rows are left out, {len(bad)} in all:{listing}")
    try:
        return _observations(read, replace(options, skipped=frozenset(x.line for x in bad)))
    except RowError as error:
        way_out = ". To leave such rows out, pass --skip-bad-rows" * _is_one_row(error)
        raise InputError(f"{error}{way_out}") from None
