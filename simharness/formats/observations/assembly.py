"""From a file's records to ``Observations``: checks, sites, tracks and frames."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from simharness.arrays import Array, dots, lengths, nans, units
from simharness.astro.constants import ARCSEC, EARTH_RATE, LIGHT_SPEED
from simharness.astro.earth.sites import (
    NAMED_SITES,
    Horizon,
    direction_rates,
    directions,
    geodetic_of,
    horizons,
)
from simharness.errors import InputError, RowError, note, quoted, warn
from simharness.formats.observations.conventions import corrected
from simharness.formats.observations.observer import observer_velocities
from simharness.formats.observations.records import (
    SITE_GEODETIC,
    SITE_INERTIAL,
    SITE_VELOCITY,
    ReadOptions,
    Records,
)
from simharness.measurements.observations import ASSUMED_SIGMA_ARCSEC, Observations
from simharness.measurements.tracks import split_at_gaps

#: Refraction and a high site can show a satellite this far under the horizon.
HORIZON_SLACK_DEG = 2.0
#: No latitude or longitude is this large, so it stands for a site that has none.
NO_PLACE_DEG = 999.0
ASSUMED_SIGMAS = {"sigma_range_km": 0.02, "sigma_range_rate_km_s": 1e-4, "sigma_rate_arcsec_s": 1.0}
BOUNDS = {
    "az_deg": (-360, 360), "ra_deg": (-360, 360), "el_deg": (-90, 90), "dec_deg": (-90, 90),
    "site_lat_deg": (-90, 90), "site_lon_deg": (-360, 360), "site_alt_m": (-1000, 100_000),
    "range_km": (1e-3, 1e9), "range_rate_km_s": (-1000, 1000), "sigma_arcsec": (0, 1e6),
    **dict.fromkeys(ASSUMED_SIGMAS, (0, 1e6)), **dict.fromkeys(SITE_VELOCITY, (-100, 100)),
    "sigma_time_s": (0, 1e4),
}  # fmt: skip
_PAIRS = (
    ("az_deg", "el_deg"), ("ra_deg", "dec_deg"), ("az_rate_deg_s", "el_rate_deg_s"),
    ("ra_rate_deg_s", "dec_rate_deg_s"), SITE_GEODETIC[:2], SITE_INERTIAL[:2], SITE_INERTIAL[1:],
    SITE_VELOCITY[:2], SITE_VELOCITY[1:],
)  # fmt: skip


def _check(records: Records) -> None:
    if records.epoch is None and {"sidereal_deg", "site_lat_deg"} <= records.values.keys():
        records.values.setdefault("site_lon_deg", 0 * records.get("sidereal_deg"))  # it is not used
    records.refuse(~(np.abs(records.t_s) < 1e11), "the time is missing or out of range; correct it")
    for name, values in records.values.items():
        low, high = BOUNDS.get(name, (-1e9, 1e9))
        problem = f"{name} is {{:g}}, outside {low:g} to {high:g}; check its unit and its column"
        records.refuse((values < low) | (values > high), problem, values)
    for pair in _PAIRS:
        for given, other in (pair, pair[::-1]):
            lone = np.isfinite(records.get(given)) & np.isnan(records.get(other))
            records.refuse(lone, f"{given} is given without {other}; add it, or remove the row")
    empty = np.isnan(records.stack(("az_deg", "ra_deg", "range_km", "range_rate_km_s"))).all(axis=1)
    records.refuse(np.asarray(empty), "the row holds no measurement; fill it in, or remove it")


def site_key(name: str) -> str:
    """Spreadsheets drop leading zeros. Code 000 is still a name, and no name is not."""
    return name.casefold().lstrip("0") or name[:1]


def _unplaced(name: str, sites: int, options: ReadOptions) -> str:
    if not name:
        return "no site is given; pass --site LAT,LON,ALT_M"
    if options.sites:
        return f"site {quoted(name)} is not in {options.sites_source}; add it there"
    fix = "--site LAT,LON,ALT_M or --sites FILE" if sites == 1 else "--sites FILE"
    return f"the position of site {quoted(name)} is unknown; pass {fix}"


def _geodetic(records: Records, options: ReadOptions, placed: Array) -> Array:
    """Latitude, longitude and height of each row that has no inertial site."""
    geodetic = records.stack(SITE_GEODETIC)
    if (np.isfinite(geodetic[:, 0]) & np.isnan(geodetic[:, 2])).any():
        note(f"{records.source} gives no height for a site, so it is taken as 0 m")
    geodetic[:, 2] = np.nan_to_num(geodetic[:, 2])
    unplaced = np.isnan(geodetic[:, 0]) & ~placed
    if not unplaced.any():
        if options.site:
            warn(f"{records.source} gives its own site positions, so --site is not used")
        return geodetic
    names = np.asarray(records.site if records.site is not None else np.full(len(placed), ""))
    known = {site_key(name): site for name, site in {**NAMED_SITES, **options.sites}.items()}
    used, which = np.unique(names[unplaced], return_inverse=True)
    table = nans(len(used), 3)
    for k, name in enumerate(used.tolist()):
        site = known.get(site_key(name))
        site = options.site or site if len(used) == 1 or not name else site
        if site is None:
            line = records.line[np.argmax(unplaced & (names == name))]
            problem = _unplaced(name, len(used), options)
            if options.sites and name:  # the rows of the other sites may be sound
                raise RowError(records.source, line, problem)
            raise InputError(f"{records.source}:{line}: {problem}")
        table[k] = site.lat_deg, site.lon_deg, site.alt_m
    geodetic[unplaced] = table[which]
    return geodetic


def _sites(records: Records, geodetic: Array) -> tuple[tuple[str, ...], Array]:
    """The sites' names, and each row's index among them. An unnamed site goes by its place."""
    place = np.nan_to_num(geodetic, nan=NO_PLACE_DEG) @ [1.0, 1j, 0.0]  # complex numbers sort fast
    _, first, index = np.unique(place, return_index=True, return_inverse=True)
    places = [
        "observer" if np.isnan(lat) else f"{lat:.4f}, {lon:.4f}" for lat, lon, _ in geodetic[first]
    ]
    if records.site is None:
        return tuple(places), index
    names, index = codes([name or places[k] for name, k in zip(records.site, index, strict=True)])
    return tuple(names), index


def _horizon(records: Records, geodetic: Array, placed: Array) -> Horizon:
    """Each row's site at its time. ``placed`` marks the rows that give an inertial vector."""
    inertial, t_s = records.stack(SITE_INERTIAL), records.t_s
    problem = "the site is {:.6g} km from the Earth's centre; give its position in km"
    distance = lengths(inertial)
    records.refuse((distance < 6000) | (distance > 2e6), problem, distance)
    if records.epoch is None:
        sidereal = records.get("sidereal_deg")
        unturned = np.isnan(sidereal) & ~placed
        records.refuse(
            unturned & np.isfinite(records.get("ra_deg")),
            "without dates, the site cannot be placed among the stars; give dated times, "
            "inertial site_x_km, site_y_km and site_z_km, or the local sidereal_deg",
        )
        if unturned.any():
            note(
                f"{records.source} has no dates, so Greenwich is taken to be on the x axis at t = 0"
            )
        geodetic[:, 1] = np.where(unturned, geodetic[:, 1], sidereal - np.degrees(EARTH_RATE * t_s))
    if placed.any():
        geodetic[placed] = geodetic_of(records.epoch, t_s[placed], inertial[placed])
    horizon = Horizon(*(part[0] for part in horizons(records.epoch, t_s[None], geodetic)))
    horizon.position[placed] = inertial[placed]
    return horizon


def _sight_lines(records: Records, horizon: Horizon) -> tuple[Array, Array]:
    """Directions and their rates. RA and Dec win in a row that also has azimuth and elevation."""
    direction, rate = nans(len(records.t_s), 3), nans(len(records.t_s), 3)
    for first, second, frame in (("az", "el", horizon), ("ra", "dec", None)):
        if f"{first}_deg" not in records.values:
            continue
        a, b = np.radians(records.stack((f"{first}_deg", f"{second}_deg"))).T
        direction = np.where(np.isfinite(a)[:, None], directions(a, b, frame), direction)
        if f"{first}_rate_deg_s" in records.values:
            da, db = np.radians(records.stack((f"{first}_rate_deg_s", f"{second}_rate_deg_s"))).T
            rate = np.where(
                np.isfinite(a + da)[:, None], direction_rates(a, b, da, db, frame), rate
            )
    return direction, rate


def _warn_of_horizon(records: Records, direction: Array, horizon: Horizon, placed: Array) -> None:
    below = dots(direction, horizon.axes[:, 2]) < -np.sin(np.radians(HORIZON_SLACK_DEG))
    if (below := below & (lengths(horizon.position) < 6500)).any():
        fix = "check the sign of the longitude (east is positive), and that times are UTC"
        fix = "the site vectors are used as given" if placed[below].all() else fix
        fix = "its campaign simulated them there" if records.dynamics else fix
        warn(
            f"{records.source}:{records.line[np.argmax(below)]}: {below.sum()} of {len(below)} "
            f"sightings are below the site's horizon; {fix}"
        )


def codes(labels: Sequence[str]) -> tuple[list[str], Array]:
    """Distinct labels, as they first appear, and each row's index among them."""
    seen: dict[str, int] = {}
    index = np.fromiter((seen.setdefault(label, len(seen)) for label in labels), np.int64)
    return list(seen), index


def tracks_of(records: Records) -> tuple[Array, tuple[str, ...]]:
    """Tracks go by time, but named ones that overlap stay in the file's order."""
    t_s, labels = records.t_s, records.group if records.track is None else records.track
    labels = [""] * len(t_s) if labels is None else labels
    if records.satellite and len(set(zip(records.satellite, labels, strict=True))) > len(
        set(labels)
    ):
        labels = [f"{tag} {label}" for tag, label in zip(records.satellite, labels, strict=True)]
    names, track = codes(labels)
    if records.track is None:
        track = split_at_gaps(t_s, track)
    first, last = np.full(track.max() + 1, np.inf), np.full(track.max() + 1, -np.inf)
    np.minimum.at(first, track, t_s)
    np.maximum.at(last, track, t_s)
    order = np.argsort(first, kind="stable")
    if records.track is None:
        return np.argsort(order)[track], tuple(str(k + 1) for k in range(len(order)))
    if (first[order][1:] < last[order][:-1]).any():
        return track, tuple(names)
    return np.argsort(order)[track], tuple(names[k] for k in order)


def _sigma(records: Records, name: str, assumed: float, measured: Array) -> Array:
    sigma = records.get(name)
    if np.isfinite(sigma).any():
        missing = np.isnan(sigma) & np.isfinite(measured)
        records.refuse(missing, f"{name} is blank here but given in other rows; fill it in")
    return np.where(np.isnan(sigma), assumed, sigma)


def assemble(records: Records, options: ReadOptions) -> Observations:
    count = len(records.t_s)
    if options.sigma_arcsec is not None:
        records.values["sigma_arcsec"] = np.full(count, float(options.sigma_arcsec))
    _check(records)
    placed = np.isfinite(records.get("site_x_km"))
    geodetic = _geodetic(records, options, placed)
    site_names, site = _sites(records, geodetic)
    horizon = _horizon(records, geodetic, placed)
    track, names = tracks_of(records)
    group = track * len(site_names) + site
    horizon = horizon._replace(velocity=observer_velocities(records, geodetic, horizon, group))
    direction, rate = _sight_lines(records, horizon)
    _warn_of_horizon(records, direction, horizon, placed)
    if records.at_source and options.light_time is not False:
        # The site moves on while the light travels. This gives the line from where it was.
        direction = units(direction + horizon.velocity / LIGHT_SPEED)
    arrays = corrected(records, options, direction, horizon.axes[:, 2], geodetic[:, 2])
    held = {name: arrays.pop(name) for name in ("astrometry", "refracted")}
    for name in ("sigma_time_s", "two_way"):
        if (values := np.nan_to_num(records.get(name))).any():
            arrays[name] = values
    arrays |= {
        "t_s": records.t_s,
        "site_km": horizon.position,
        "site_km_s": horizon.velocity,
        "sigma_rad": ARCSEC
        * _sigma(records, "sigma_arcsec", ASSUMED_SIGMA_ARCSEC, direction[:, 0]),
    }
    for name, values, column, sigma_name, unit in (
        ("range_km", records.get("range_km"), "sigma_range_km", "sigma_range_km", 1.0),
        (
            "range_rate_km_s",
            records.get("range_rate_km_s"),
            "sigma_range_rate_km_s",
            "sigma_range_rate_km_s",
            1.0,
        ),
        ("direction_rate_rad_s", rate, "sigma_rate_arcsec_s", "sigma_rate_rad_s", ARCSEC),
    ):
        if np.isfinite(values).any():
            first = values.reshape(count, -1)[:, 0]
            arrays[name] = values
            arrays[sigma_name] = unit * _sigma(records, column, ASSUMED_SIGMAS[column], first)
    if len(set(records.satellite or ())) > 1:
        arrays["tag"] = codes(records.satellite or ())[1]
    rows = np.lexsort((direction[:, 0], horizon.position[:, 2], records.t_s, track))
    track = track[rows]
    fresh = _not_repeated(records, rows, track, [*arrays.values()])
    stated = next(
        x for x in (options.light_time, records.light_time, bool(records.epoch)) if x is not None
    )
    return Observations(
        **{name: values[rows[fresh]][None] for name, values in arrays.items()},
        **held,
        track=track[fresh],
        track_names=names,
        site=site[rows[fresh]][None],
        site_names=site_names,
        epoch=records.epoch,
        light_time=stated and not records.at_source,
        dynamics=records.dynamics,
        troposphere=options.troposphere,
        sigma_known=bool(np.isfinite(records.get("sigma_arcsec")).any()),
        source=records.source,
    )


def _not_repeated(records: Records, rows: Array, track: Array, arrays: list[Array]) -> Array:
    """A row that was pasted twice would count as twice the evidence."""
    again = np.flatnonzero((np.diff(records.t_s[rows]) == 0) & (np.diff(track) == 0)) + 1
    for values in arrays:
        a, b = values[rows[again]], values[rows[again - 1]]
        again = again[((a == b) | np.isnan(a) & np.isnan(b)).all(axis=tuple(range(1, a.ndim)))]
    if len(again):
        line = records.line[rows[again[0]]]
        warn(f"{records.source}:{line}: {len(again)} repeated rows are counted once")
    return ~np.isin(np.arange(len(rows)), again)
