"""``read_observations``: any supported file, recognised by its content."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from simharness.errors import InputError
from simharness.formats.ccsds import message_kind
from simharness.formats.observations import iod
from simharness.formats.observations.assembly import assemble
from simharness.formats.observations.matlab import read_matlab
from simharness.formats.observations.records import ReadOptions, Records
from simharness.formats.observations.sitelist import site_of, sites_of
from simharness.formats.observations.table import is_header, read_table
from simharness.formats.observations.tdm import read_tdm
from simharness.formats.orbits.reading import TLE_LINE
from simharness.formats.satellites import chosen_satellite
from simharness.formats.tables.grid import text_rows
from simharness.formats.tables.xlsx import workbook_rows
from simharness.formats.text import decode, name_of, read_bytes
from simharness.measurements.observations import Observations


def _records(path: str | Path, options: ReadOptions, encoding: str | None) -> Records:
    source, data = name_of(path), read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return read_table(workbook_rows(data, source, is_header), source, options)
    if data.startswith(b"MATLAB "):
        return read_matlab(data, source)
    text = decode(data, source, encoding)
    del data
    if (kind := message_kind(text)) == "TDM":
        return read_tdm(text, source, options)
    if kind or TLE_LINE.search(text[:1000]):
        fix = "give it to propagate" if kind in ("OPM", None) else "give a TDM or a table"
        raise InputError(f"{source}: this {kind or 'TLE'} holds an orbit, not sightings; {fix}")
    if iod.LINE.search(text[:20000]):
        return iod.read_iod(text, source)
    return read_table(text_rows(text, source, is_header), source, options)


def read_observations(
    path: str | Path,
    *,
    site: Any = None,
    sites: str | Path | Mapping[str, Any] | None = None,
    sigma_arcsec: float | None = None,
    light_time: bool | None = None,
    satellite: str | None = None,
    date_order: str | None = None,
    ra_unit: str | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    two_way_range: str | None = None,
    encoding: str | None = None,
    astrometry: str | None = None,
    refracted: bool | None = None,
) -> Observations:
    """Read a table, a workbook, a TDM, IOD lines or the course's MATLAB layout.

    site: "psudo", "LAT,LON,ALT_M" or those numbers, for a file that gives none.
    sites: a sites file, or a mapping, for a file that names its sites.
    sigma_arcsec: the angle noise, in place of the file's.
    light_time: whether the measurements include it; by default, if the file has dates.
    satellite: which one to keep, of a file that holds several.
    astrometry: "catalogue" for positions measured against catalogue stars, which IOD lines are
        taken to be, or "apparent". The directions that are returned are apparent.
    refracted: whether azimuth and elevation still hold refraction, which is then removed.
    The rest settle an ambiguous file, and an error names the one that is needed.
    """
    options = ReadOptions(
        None if site is None else site_of(site), {} if sites is None else sites_of(sites),
        sigma_arcsec, light_time, date_order, ra_unit, time_unit, decimal, two_way_range,
        astrometry, refracted,
    )  # fmt: skip
    records = _records(path, options, encoding)
    names, keep = list(dict.fromkeys(records.satellite or ())), np.ones(len(records.t_s), bool)
    if satellite is not None:
        if not names:
            raise InputError(f"{records.source}: it names no satellite; leave out --satellite")
        chosen_satellite(names, satellite, records.source)
        names, keep = [satellite], np.asarray(records.satellite) == satellite
    return replace(assemble(records, options, keep), satellites=tuple(names))
