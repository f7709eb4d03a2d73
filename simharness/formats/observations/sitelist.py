"""Sites as users give them: by name, as LAT,LON,ALT_M, or in a table."""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from simharness.arrays import Array
from simharness.astro.constants import EARTH_RADIUS
from simharness.astro.earth.sites import NAMED_SITES, Site, geodetic_from_fixed
from simharness.errors import InputError, note, quoted, warn
from simharness.formats import limits
from simharness.formats.observations.assembly import BOUNDS
from simharness.formats.observations.records import SITE_GEODETIC
from simharness.formats.observations.table import labels
from simharness.formats.tables.grid import columns_of, text_rows
from simharness.formats.tables.numbers import angle, decimal_mark, numbers
from simharness.formats.text import numbered_lines, read_small_text

#: A line of the amateurs' station list: a number, any initials, latitude, longitude and height.
_STATION = re.compile(
    r"\s*(\d{1,5})\s+(?:\S{1,4}\s+)??([-+]?\d+\.\d*)\s+([-+]?\d+\.\d*)\s+([-+]?\d+\.?\d*)(?:\s|$)",
    re.ASCII,
)
#: A line of the MPC's list: a code, the longitude, and the distances from the Earth's axis and from
#: its equator, in equatorial radii.
_OBSERVATORY = re.compile(
    r"([0-9A-Z]\d\d) ([ \d]{3}\.[ \d]{5})([01]\.[ \d]{6})([-+][01]\.[ \d]{6})", re.ASCII
)


#: The same with any spacing and any number of decimals, as its other editions have.
_SPACED_OBSERVATORY = re.compile(
    r" *([0-9A-Z]\d\d)\s+(\d{1,3}\.\d*?)\s*([01]\.\d{3,})\s*([-+] ?[01]\.\d{3,})", re.ASCII
)


def _checked(values: Any, place: str) -> Site:
    for name, value in zip(SITE_GEODETIC, values, strict=False):
        low, high = BOUNDS[name]
        if not low <= value <= high:
            raise InputError(
                f"{place}: {name[5:]} is {value:g}, outside {low:g} to {high:g}; give latitude, "
                "east longitude and height in m, in that order"
            )
    return Site(*map(float, values))


def site_of(site: Any) -> Site:
    """From a name, "LAT,LON,ALT_M", or those numbers. The height may be left out."""
    if isinstance(site, Site):
        return site
    if isinstance(site, str) and site.strip().lower() in NAMED_SITES:
        return NAMED_SITES[site.strip().lower()]
    try:
        parts = site.split(",") if isinstance(site, str) else list(site)
        if len(parts) not in (2, 3):
            raise ValueError
        values = [
            angle(str(x).strip(), name)[0] for x, name in zip(parts, SITE_GEODETIC, strict=False)
        ]
    except (ValueError, TypeError):
        names = " or ".join(NAMED_SITES)
        raise InputError(
            f"--site {quoted(site)} is no site; give {names} or LAT,LON,ALT_M"
        ) from None
    if len(values) < 3:
        note(f"the site {quoted(site)} has no height, so it is taken as 0 m")
    return _checked(values, "--site")


def _observatory(lon_deg: float, from_axis: float, from_equator: float) -> Array:
    lat, _, height = geodetic_from_fixed(EARTH_RADIUS * np.array([from_axis, 0, from_equator]))[0]
    return np.array([lat, lon_deg, height])


def _listed(text: str, source: str) -> dict[str, Site]:
    """A list with no header. Its sites are used only by name, so a bad line refuses nothing."""
    found: dict[str, Site] = {}
    unread = []
    for number, line in numbered_lines(text, source):
        forms = (_OBSERVATORY, _SPACED_OBSERVATORY, _STATION)
        if match := next(filter(None, (form.match(line) for form in forms)), None):
            with contextlib.suppress(ValueError):
                values = [float(x.replace(" ", "")) for x in match.groups()[1:]]
                site = _checked(values if match.re is _STATION else _observatory(*values), source)
                if found.setdefault(match[1], site) != site:
                    warn(f"{source}:{number}: site {match[1]} is listed twice; the first is used")
                continue
        unread += [number] * bool(re.match(r"\s*\d.*\d\.\d", line))
    if found and unread:
        note(f"{source}:{unread[0]}: lines that give no site are skipped, {len(unread)} in all")
    return found


def _from_json(text: str, source: str) -> dict[str, Site]:
    """The MPC's list as JSON: by code, and without the observatories that have no fixed place."""
    found = {}
    try:
        for code, entry in json.loads(text).items():
            entry = {
                key.lower().removeprefix("rho").removesuffix("phi"): x for key, x in entry.items()
            }
            with contextlib.suppress(KeyError, TypeError, ValueError):
                place = _observatory(*(float(entry[key]) for key in ("longitude", "cos", "sin")))
                found[code] = _checked(place, source)
    except (ValueError, AttributeError, RecursionError):
        raise InputError(
            f"{source}:1: this JSON is not the MPC's list; download it again"
        ) from None
    return found


def sites_of(sites: str | Path | Mapping[str, Any]) -> dict[str, Site]:
    """From a mapping of names to sites, a table of site, lat_deg, lon_deg and alt_m, or a list."""
    if isinstance(sites, Mapping):
        return {str(name): site_of(site) for name, site in sites.items()}
    needed = {"site", *SITE_GEODETIC[:2]}
    text = read_small_text(sites, limits.SITE_LIST_BYTES)
    if text.lstrip().startswith("{"):
        return _from_json(text, str(sites))
    if not next(text_rows(text, str(sites), needed.issubset), None) and (
        listed := _listed(text, str(sites))
    ):
        return listed
    rows = text_rows(text, str(sites), needed.issubset)
    columns = columns_of(rows, str(sites), "site,lat_deg,lon_deg,alt_m")
    if not needed.issubset(columns) or not (names := labels(columns["site"])):
        raise InputError(f"{sites}:1: a column is missing; give site,lat_deg,lon_deg,alt_m")
    given = [columns[name] for name in SITE_GEODETIC if name in columns]
    table = np.column_stack([numbers(column, decimal_mark(given)) for column in given])
    if table.shape[1] < 3 or np.isnan(table[:, 2]).any():
        note(f"{sites} gives no height for a site, so it is taken as 0 m")
    found: dict[str, Site] = {}
    for row, name in enumerate(names):
        for column in (
            x for x, value in zip(given[:2], table[row], strict=False) if np.isnan(value)
        ):
            column.refuse(row, "is blank; fill it in")
        site = _checked(np.nan_to_num(table[row]), f"{sites}:{given[0].line[row]}")
        name = re.sub(r"(?<=\d)\.0+$", "", name)  # a spreadsheet's way with a station number
        if found.setdefault(name, site) != site:
            columns["site"].refuse(row, "is listed twice with different positions; keep one")
    return found
