"""CCSDS Tracking Data Messages, versions 1.0 and 2.0.

A TDM has no place for a site's position or the noise, so ours carry them in comments.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from simharness.arrays import Array
from simharness.astro.constants import LIGHT_SPEED
from simharness.astro.earth.frames import to_gcrf
from simharness.astro.earth.sites import NAMED_SITES, angles, directions
from simharness.astro.earth.time import Epoch
from simharness.errors import InputError, warn
from simharness.formats import ccsds
from simharness.formats.observations.assembly import site_key
from simharness.formats.observations.records import (
    SITE_GEODETIC,
    ReadOptions,
    Records,
    named_values,
)
from simharness.formats.observations.tdm_frequencies import add_range_rates
from simharness.formats.observations.tdm_segments import (
    COMMENTED,
    DATA,
    UNREFRACTED,
    Segment,
    segments_of,
)
from simharness.formats.satellites import same_satellite
from simharness.formats.saving import write_lines

_SATELLITE_NAME = re.compile(
    r"^\d{5,}$|^\d{4}-\d{3}[A-Z]|sat\b|\bsat|spacecraft|object|target", re.I
)
_SITE_NAME = re.compile(r"site|station|obs|telescope|sensor|radar|antenna|dss", re.IGNORECASE)
#: The standard allows a number this many digits. An angle needs no more decimals than the second.
MOST_DIGITS, MOST_DECIMALS = 16, 12
_BAND_KEYWORDS = {"TRANSMIT_BAND", "RECEIVE_BAND"}
_ANGLES = {"AZEL": ("az_deg", "el_deg"), "RADEC": ("ra_deg", "dec_deg")}


def _signs_of_a_site(name: str, options: ReadOptions) -> tuple[bool, ...]:
    """The surest first."""
    return (
        site_key(name) in map(site_key, (*NAMED_SITES, *options.sites)),
        options.satellite is None or not same_satellite(name, options.satellite),
        not _SATELLITE_NAME.search(name),
        bool(_SITE_NAME.search(name)),
    )


def _ends(segment: Segment, options: ReadOptions) -> tuple[str, str, int]:
    """The site, the satellite, and the number of legs in the signal's path.

    The path should end at the site, but many files write 1,2 with the site first.
    """
    segment.stated("MODE", "SEQUENTIAL").choice("SEQUENTIAL")
    path = segment.stated("PATH", "2,1")
    stops = path.value.replace(" ", "").split(",")
    if len(set(stops)) != 2 or len(stops) > 3 or len(stops) == 3 and stops[0] != stops[2]:
        path.refuse("is not supported: only a one-way or two-way path to one site, with no relay")
    site, satellite = (segment.needed(f"PARTICIPANT_{stop[:3]}").value for stop in stops[:-3:-1])
    sender, receiver = (_signs_of_a_site(name, options) for name in (satellite, site))
    if sender > receiver if stops == ["1", "2"] else sender[0] > receiver[0]:
        site, satellite = satellite, site
    return site, satellite, len(stops) - 1


def _corrected(segment: Segment) -> dict[str, Array]:
    values = named_values(list(segment.data.values()))
    for key, entry in segment.meta.items():
        if "_DELAY_" in key and entry.number():
            entry.refuse("is not supported; take the delay out of the data, and remove the line")
        if not key.startswith("CORRECTION_") or not entry.number() or key.endswith(("MAG", "RCS")):
            continue
        if segment.needed("CORRECTIONS_APPLIED").choice("YES", "NO") == "YES":
            continue
        for name in (name for name in values if key == f"CORRECTION_{DATA.get(name)}"):
            values[name] += entry.number()
    if segment.clock_fault:
        segment.clock_fault.refuse("is not supported; correct the times, and remove the line")
    return values


def _astrometry(segments: list[Segment]) -> str | None:
    """A yearly aberration that is still to be applied marks catalogue positions.

    One number cannot move two angles, so the correction is computed for each sighting. Diurnal
    aberration needs none: the stars and the satellite share it, and so does our model.
    """
    said = {
        segment.needed("CORRECTIONS_APPLIED").choice("YES", "NO")
        for segment in segments
        if segment.stated("CORRECTION_ABERRATION_YEARLY", "0").number()
    }
    angled = [segment for segment in segments if "ANGLE_TYPE" in segment.meta]
    if (
        len(said) > 1
        or "NO" in said
        and not all("CORRECTION_ABERRATION_YEARLY" in x.meta for x in angled)
    ):
        segments[0].start.refuse("opens segments that differ in their aberration; split the file")
    return {"YES": "apparent", "NO": "catalogue"}[said.pop()] if said else None


def _one_leg(segment: Segment, values: Array, legs: int, options: ReadOptions) -> Array:
    """A range or a range rate, as the mean of the legs of its path."""
    if legs == 2 and not options.two_way_range:
        warn(
            f"{segment.start.source}: RANGE and DOPPLER on a two-way path are read as the distance "
            "to the satellite and its rate. If they are there and back, pass --two-way-range "
            "round-trip"
        )
    return values / 2 if legs == 2 and options.two_way_range == "round-trip" else values


def _values(segment: Segment, epoch: Epoch, legs: int, options: ReadOptions) -> dict[str, Array]:
    """The segment's columns, with "line" and "t_s"."""
    mjd, seconds = np.array(list(segment.data)).T
    t_s = epoch.seconds_to(mjd, seconds, segment.needed("TIME_SYSTEM").time_scale())
    keys = {key for row in segment.data.values() for key in row}
    kind = segment.needed("ANGLE_TYPE").choice(*_ANGLES) if keys & {"ANGLE_1", "ANGLE_2"} else None
    if "RANGE" in keys:
        segment.stated("RANGE_UNITS", "km").choice("KM")
        if (modulus := segment.stated("RANGE_MODULUS", "0")).number():
            modulus.refuse(
                "is not supported, as it leaves the range ambiguous; resolve it, and give 0"
            )
    given, blank = _corrected(segment), np.full(len(t_s), np.nan)
    out = {name: np.full(len(t_s), value) for name, value in segment.comments.items()}
    for key, name in (("RANGE", "range_km"), ("DOPPLER_INSTANTANEOUS", "range_rate_km_s")):
        if key in given:
            out[name] = _one_leg(segment, given[key], legs, options)
            out["two_way"] = np.full(len(t_s), float(legs == 2))
    if "range_rate_km_s" in given:  # from frequencies
        out = {name: given[name] for name in given if "range_rate" in name} | out
        out["two_way"] = np.full(len(t_s), float(legs == 2))
    if (tag := segment.stated("TIMETAG_REF", "RECEIVE")).choice(
        "RECEIVE", "TRANSMIT"
    ) == "TRANSMIT":
        if np.isfinite(out.get("range_km", blank)).all():
            t_s = t_s + legs * out["range_km"] / LIGHT_SPEED
        elif kind == "RADEC" and legs == 1 and not keys & {"RANGE", "DOPPLER_INSTANTANEOUS"}:
            out["at_source"] = np.ones(len(t_s))
        else:
            tag.refuse("needs a RANGE at every time, or one-way RADEC; tag the times of reception")
    if kind:
        first, second = given.get("ANGLE_1", blank), given.get("ANGLE_2", blank)
        if kind == "RADEC":
            sky = directions(np.radians(first), np.radians(second))
            sky = to_gcrf(segment.needed("REFERENCE_FRAME").frame(), epoch, t_s, sky)
            sound = (np.abs(first) <= 360) & (np.abs(second) <= 90)  # the rest are refused later
            with np.errstate(invalid="ignore"):
                first, second = np.where(sound, np.degrees(angles(sky)), [first, second])
        out |= dict(zip(_ANGLES[kind], (first, second), strict=True))
    return {**out, "t_s": t_s, "line": given["line"]}


def _groups(parts: list[dict[str, Array]], satellites: list[str]) -> list[str]:
    """Segments that overlap in time are one track. Very short ones are left to the time gaps."""
    groups, ends, current = list(satellites), dict[str, float](), dict[str, int]()
    if min(len(part["t_s"]) for part in parts) >= 3:
        for k in np.argsort([part["t_s"].min() for part in parts]):
            name, t_s = satellites[k], parts[k]["t_s"]
            if t_s.min() > ends.get(name, -np.inf):
                current[name] = k
            groups[k], ends[name] = str(current[name]), max(t_s.max(), ends.get(name, -np.inf))
    return groups


def _track_names(
    segments: list[Segment], parts: list[dict[str, Array]], ends: list[tuple[str, str, int]]
) -> list[str] | None:
    """A TRACK_ID is unique only within a sensor, so one that two sensors use gains their names.

    A track that we simulated from several sites at once stays one track.
    """
    names = [segment.stated("TRACK_ID", "").value for segment in segments]
    users = defaultdict(list)
    for k, name in enumerate(names):
        users[name].append(k)
    for name, rows in users.items():
        sites, satellites, _ = map(set, zip(*(ends[k] for k in rows), strict=True))
        at_once = max(parts[k]["t_s"].min() for k in rows) <= min(
            parts[k]["t_s"].max() for k in rows
        )
        ours = at_once and all(segments[k].comments for k in rows)
        for k in rows if len(satellites) > 1 or len(sites) > 1 and not ours else ():
            names[k] = f"{ends[k][0 if len(sites) > 1 else 1]}: {name}"
    return None if "" in users else names


def read_tdm(text: str, source: str, options: ReadOptions) -> Records:
    segments = segments_of(text, source, options.skipped)
    is_radio = any(x.frequencies or x.meta.keys() & _BAND_KEYWORDS for x in segments)
    for segment in segments:
        if any(key == "RECEIVE_FREQ" for key, _ in segment.frequencies):
            add_range_rates(segment, segments, _ends(segment, options)[2], options)
    if not (segments := [segment for segment in segments if segment.data]):
        raise InputError(
            f"{source}: no sightings; a TDM must hold some of {', '.join(DATA)} or RECEIVE_FREQ"
        )
    epoch = Epoch.at(min(min(segment.data)[0] for segment in segments))
    ends, parts = [], []
    for segment in segments:
        ends.append(_ends(segment, options))
        parts.append(_values(segment, epoch, ends[-1][2], options))
    values = {
        name: np.concatenate([part.get(name, np.nan * part["t_s"]) for part in parts])
        for name in sorted({name for part in parts for name in part})
    }

    def each_row(labels: list[str]) -> list[str]:
        return [x for x, part in zip(labels, parts, strict=True) for _ in part["t_s"]]

    sites, satellites = [end[0] for end in ends], [end[1] for end in ends]
    tracks = _track_names(segments, parts, ends)
    light_time, at_source = values.pop("light_time", None), values.pop("at_source", None)
    if at_source is not None and np.isnan(at_source).any():
        raise InputError(f"{source}: its segments differ in TIMETAG_REF; tag them all alike")
    return Records(
        source,
        values.pop("line").astype(int),
        epoch,
        values.pop("t_s"),
        values,
        site=each_row(sites),
        track=each_row(tracks) if tracks else None,
        group=each_row(_groups(parts, satellites)),
        satellite=each_row(satellites),
        light_time=None if light_time is None else bool(light_time.all()),
        dynamics=segments[0].dynamics,
        at_source=at_source is not None,
        astrometry=_astrometry(segments),
        usually_refracted=True,
        is_radio=is_radio,
        refracted=False if all(segment.says_unrefracted for segment in segments) else None,
    )


def _segment_lines(records: Records, rows: Array, site: int, name: str) -> Iterator[str]:
    assert records.epoch is not None and records.track is not None
    values, kind = records.values, "RADEC" if "ra_deg" in records.values else "AZEL"
    yield "META_START"
    if records.dynamics:
        yield f"COMMENT simharness dynamics = {records.dynamics}"
    for key in (key for key in COMMENTED if key in values):
        yield f"COMMENT simharness {key} = {float(values[key][rows[0]])!r}"
    yield from ["COMMENT simharness light_time = 0"] * (records.light_time is False)
    yield from [f"COMMENT {UNREFRACTED}"] * (records.refracted is False and kind == "AZEL")
    yield from (f"TRACK_ID = {ccsds.plain(records.track[rows[0]])}", "TIME_SYSTEM = UTC")
    yield from (f"PARTICIPANT_1 = SITE {site + 1}", f"PARTICIPANT_2 = {ccsds.plain(name)}")
    yield from ("MODE = SEQUENTIAL", "PATH = 2,1", "TIMETAG_REF = RECEIVE", "RANGE_UNITS = km")
    yield f"ANGLE_TYPE = {kind}"
    yield from ["REFERENCE_FRAME = ICRF"] * (kind == "RADEC")
    yield from ("META_STOP", "DATA_START")
    columns = dict(zip(DATA, (*_ANGLES[kind], "range_km", "range_rate_km_s"), strict=True))
    for row, time in zip(rows, records.epoch.iso_times(records.t_s[rows]), strict=True):
        for key, column in columns.items():
            if column in values and np.isfinite(values[column][row]):
                value = values[column][row]
                places = min(MOST_DECIMALS, MOST_DIGITS - len(f"{abs(value):.0f}"))
                yield f"{key} = {time[:-1]} {value:.{places}f}"
    yield "DATA_STOP"


def write_tdm(path: str | Path, records: Records, name: str) -> None:
    """One segment for each track and site."""
    if any(key.endswith("rate_deg_s") for key in records.values):
        warn("a TDM has no place for angle rates, so they are left out; CSV keeps them")
    site = np.unique(records.stack(SITE_GEODETIC), axis=0, return_inverse=True)[1].ravel()
    lines, track = ccsds.header("TDM", "2.0"), np.asarray(records.track)
    for label, k in dict.fromkeys(zip(track, site, strict=True)):
        lines += _segment_lines(
            records, np.flatnonzero((track == label) & (site == k)), int(k), name
        )
    write_lines(path, lines)
