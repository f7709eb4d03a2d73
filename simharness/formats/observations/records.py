"""Sightings as files hold them, which every reader gives and every writer takes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from simharness.arrays import Array
from simharness.astro.earth.sites import Site
from simharness.astro.earth.time import Epoch
from simharness.errors import InputError, RowError, quoted, suggestion
from simharness.formats.orbits.element_sets import Listed

CHOICES = {
    "date_order": ("dmy", "mdy"),
    "ra_unit": ("hours", "deg"),
    "time_unit": ("s", "jd", "mjd", "unix", "excel"),
    "decimal": ("point", "comma"),
    "two_way_range": ("distance", "round-trip"),
    "astrometry": ("apparent", "catalogue"),
    "frame": ("gcrf", "itrf", "teme"),
    "troposphere": ("optical", "radio", "none"),
}
SITE_GEODETIC = ("site_lat_deg", "site_lon_deg", "site_alt_m")
SITE_INERTIAL = ("site_x_km", "site_y_km", "site_z_km")
SITE_VELOCITY = ("site_vx_km_s", "site_vy_km_s", "site_vz_km_s")


@dataclass(frozen=True)
class ReadOptions:
    """What a file leaves open. See ``read_observations``."""

    site: Site | None = None
    sites: Mapping[str, Site] = field(default_factory=dict)
    sigma_arcsec: float | None = None
    light_time: bool | None = None
    date_order: str | None = None
    ra_unit: str | None = None
    time_unit: str | None = None
    decimal: str | None = None
    two_way_range: str | None = None
    astrometry: str | None = None
    refracted: bool | None = None
    satellite: str | None = None
    sites_source: str | None = None  # the file that ``sites`` came from
    skipped: frozenset[int] = frozenset()  # the lines that are left out as bad
    frame: str | None = None
    frequency_hz: float | None = None
    troposphere: str | None = None

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                flag = "--" + name.replace("_", "-")
                raise InputError(f"{flag} cannot be {quoted(value)}; {suggestion(value, choices)}")
        if self.sigma_arcsec is not None and not 0 <= self.sigma_arcsec < 1e6:
            raise InputError(f"--sigma-arcsec is {self.sigma_arcsec}; give a noise of 0 or more")
        if self.frequency_hz is not None and not 1e6 <= self.frequency_hz < 1e16:
            raise InputError(f"--frequency-hz is {self.frequency_hz}; give it in Hz, like 437e6")


@dataclass
class Records:
    """One row a sighting. ``values`` has the CSV's column names and units, with NaN for none."""

    source: str
    line: Array
    epoch: Epoch | None
    t_s: Array
    values: dict[str, Array]
    site: Sequence[str] | None = None
    track: Sequence[str] | None = None
    #: Without ``track``, rows of different groups are never in one track.
    group: Sequence[str] | None = None
    satellite: Sequence[str] | None = None
    light_time: bool | None = None
    dynamics: str | None = None
    #: The times are those at which the light left the satellite.
    at_source: bool = False
    #: What the file says that its angles hold, and what files of its format usually hold.
    astrometry: str | None = None
    refracted: bool | None = None
    usually_catalogue: bool = False
    usually_refracted: bool = False
    is_radio: bool = False
    #: TLEs among the sightings.
    element_sets: Sequence[Listed] = ()
    #: False for a table of positions that gives no times.
    timed: bool = True
    #: The frame that the columns of a table of positions name.
    frame: str | None = None

    def rows(self, keep: Array) -> Records:
        labels: dict[str, Any] = {
            name: np.asarray(given)[keep].tolist()
            for name in ("site", "track", "group", "satellite")
            if (given := getattr(self, name)) is not None
        }
        values = {name: column[keep] for name, column in self.values.items()}
        return replace(self, line=self.line[keep], t_s=self.t_s[keep], values=values, **labels)

    def get(self, name: str) -> Array:
        return self.values[name] if name in self.values else np.full(len(self.t_s), np.nan)

    def stack(self, names: Sequence[str]) -> Array:
        return np.column_stack([self.get(name) for name in names])

    def refuse(self, bad: Array, problem: str, *columns: Any) -> None:
        """Raise for the first bad row. Its values in ``columns`` fill the {} of the problem."""
        if bad.any():
            row = int(np.argmax(bad))
            text = problem.format(*(column[row] for column in columns))
            raise RowError(self.source, self.line[row], text)


def from_clock(mjd: Any, seconds: Any, scale: str = "UTC") -> tuple[Epoch, Array]:
    """An epoch at the first UTC midnight, and seconds from it to each clock reading."""
    mjd = np.asarray(mjd, dtype=np.int64)
    epoch = Epoch.at(int(mjd.min()))
    return epoch, epoch.seconds_to(mjd, np.asarray(seconds, dtype=float), scale)


def named_values(rows: Sequence[Mapping[str, float]]) -> dict[str, Array]:
    names = {name for row in rows for name in row}
    return {name: np.array([row.get(name, np.nan) for row in rows]) for name in sorted(names)}


def blanks_as_largest(sigma: Array) -> Array:
    """A sighting that states no uncertainty is given the file's largest."""
    return np.nan_to_num(sigma, nan=np.fmax.reduce(sigma))
