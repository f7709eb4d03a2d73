"""CCSDS Tracking Data Messages, versions 1.0 and 2.0.

A TDM has no place for a site's position or the noise, so ours carry them in comments.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from simharness.arrays import Array
from simharness.astro.constants import DAY, LIGHT_SPEED
from simharness.astro.earth.frames import to_gcrf
from simharness.astro.earth.sites import NAMED_SITES, angles, directions
from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.dynamics import SIMULATED_MODELS
from simharness.errors import InputError, RowError, note, warn
from simharness.formats import ccsds
from simharness.formats.ccsds import Entry
from simharness.formats.observations.assembly import site_key
from simharness.formats.observations.frequencies import NEEDS_NOMINAL, range_rates
from simharness.formats.observations.records import (
    SITE_GEODETIC,
    ReadOptions,
    Records,
    named_values,
)
from simharness.formats.satellites import same_satellite
from simharness.formats.saving import write_lines

_DATA = {
    "ANGLE_1": "ANGLE_1",
    "ANGLE_2": "ANGLE_2",
    "RANGE": "RANGE",
    "DOPPLER_INSTANTANEOUS": "DOPPLER",
}
_UNITS = {"ANGLE_1": "deg", "ANGLE_2": "deg", "RANGE": "km", "DOPPLER_INSTANTANEOUS": "km/s"}
_USED = re.compile(
    r"TIME_SYSTEM|PARTICIPANT_[1-5]|MODE|PATH|ANGLE_TYPE|REFERENCE_FRAME|TIMETAG_REF|TRACK_ID"
    r"|RANGE_(UNITS|MODULUS|MODE)|CORRECTIONS_APPLIED|CORRECTION_(ANGLE_[12]|RANGE|DOPPLER|ABERRATION_(YEARLY|DIURNAL))"
    r"|(TRANSMIT|RECEIVE)_DELAY_[1-5]|CREATION_DATE|ORIGINATOR|MESSAGE_ID|(START|STOP)_TIME|DATA_TYPES"
)
_UNUSED = re.compile(
    r"PATH_[12]|EPHEMERIS_NAME_[1-5]|(TRANSMIT|RECEIVE)_BAND|TURNAROUND_(NUMERATOR|DENOMINATOR)"
    r"|INTEGRATION_(INTERVAL|REF)|FREQ_OFFSET|INTERPOLATION(_DEGREE)?|DATA_QUALITY"
    r"|DOPPLER_COUNT(_BIAS|_SCALE|_ROLLOVER)?|CORRECTION_(MAG|RCS|RECEIVE|TRANSMIT)|CARRIER_POWER"
    r"|DOPPLER_INTEGRATED|P[CR]_N0|(RECEIVE|TRANSMIT)_(PHASE_CT|FREQ|FREQ_RATE)(_[1-5])?|DOR|MAG|RCS"
    r"|VLBI_DELAY|CLOCK_(BIAS|DRIFT)|STEC|TROPO_(DRY|WET)|PRESSURE|RHUMIDITY|TEMPERATURE"
)
_FREQUENCY = re.compile(r"(RECEIVE_FREQ|TRANSMIT_FREQ|TRANSMIT_FREQ_RATE)(?:_[1-5])?")
_OF_FREQUENCIES = re.compile(r"(RECEIVE|TRANSMIT)_FREQ.*|FREQ_OFFSET|(TURNAROUND|INTEGRATION)_.*")
_SATELLITE_NAME = re.compile(
    r"^\d{5,}$|^\d{4}-\d{3}[A-Z]|sat\b|\bsat|spacecraft|object|target", re.I
)
_SITE_NAME = re.compile(r"site|station|obs|telescope|sensor|radar|antenna|dss", re.IGNORECASE)
#: The standard allows a number this many digits. An angle needs no more decimals than the second.
MOST_DIGITS, MOST_DECIMALS = 16, 12
_UNREFRACTED = "simharness refracted = 0"
_ORDER = ("META_START", "META_STOP", "DATA_START", "DATA_STOP")
_ANGLES = {"AZEL": ("az_deg", "el_deg"), "RADEC": ("ra_deg", "dec_deg")}
_COMMENTED = (
    *SITE_GEODETIC,
    "sigma_arcsec",
    "sigma_range_km",
    "sigma_range_rate_km_s",
    "light_time",
)


@dataclass
class _Segment:
    start: Entry
    meta: dict[str, Entry] = field(default_factory=dict)
    comments: dict[str, float] = field(default_factory=dict)
    #: By clock reading: the first line, and the value of each keyword.
    data: dict[tuple[int, float], dict[str, float]] = field(default_factory=dict)
    #: Frequencies as (MJD, seconds, value, line), by their keyword without its participant.
    frequencies: dict[str, list[tuple[float, ...]]] = field(default_factory=dict)
    clock_fault: Entry | None = None
    dynamics: str | None = None
    says_unrefracted: bool = False

    def needed(self, key: str) -> Entry:
        return self.meta.get(key) or self.start.refuse(f"opens a segment with no {key}; add it")

    def stated(self, key: str, default: str) -> Entry:
        return self.meta.get(key) or self.start._replace(key=key, value=default)

    def add(self, entry: Entry) -> None:
        if len(parts := entry.value.split()) != 2:
            entry.refuse("must be a time and a value; correct it")
        value = entry.number(_UNITS.get(entry.key) if entry.key != "RANGE" else None, parts[1])
        if entry.key.startswith("CLOCK_") and value:
            self.clock_fault = self.clock_fault or entry
        if match := _FREQUENCY.fullmatch(entry.key):
            given = self.frequencies.setdefault(match[1], [])
            given.append((*entry.clock(parts[0]), value, entry.line))
        if entry.key in _DATA:
            row = self.data.setdefault(entry.clock(parts[0]), {"line": entry.line})
            if row.setdefault(entry.key, value) != value:
                entry.refuse("is a second value at this time; remove one")


def _segments(text: str, source: str, skipped: frozenset[int]) -> list[_Segment]:
    segments: list[_Segment] = []
    stage, entry = 0, Entry(source, 1, "", "")
    unused: dict[str, Any] = {}
    for entry in ccsds.entries(text, source):
        if entry.key == "COMMENT":
            name, _, value = entry.value.removeprefix("simharness ").partition(" = ")
            if stage == 1 and name in _COMMENTED and entry.value.startswith("simharness "):
                segments[-1].comments[name] = entry.number(text=value)
            elif (
                stage == 1
                and entry.value.startswith("simharness dynamics")
                and value in SIMULATED_MODELS
            ):
                segments[-1].dynamics = value
            elif stage == 1 and entry.value == _UNREFRACTED:
                segments[-1].says_unrefracted = True
        elif entry.key == "CCSDS_TDM_VERS":
            entry.choice("1.0", "2.0")
        elif entry.key in _ORDER:
            if entry.key != _ORDER[stage]:
                entry.refuse(f"is out of place; {_ORDER[stage]} must come first")
            stage = (stage + 1) % 4
            segments += [_Segment(entry)] * (stage == 1)
        elif entry.key in _DATA or stage == 3 and _UNUSED.fullmatch(entry.key):
            if stage != 3:
                entry.refuse("is outside DATA_START and DATA_STOP; move it")
            try:
                if entry.line not in skipped:
                    segments[-1].add(entry)
            except InputError as error:
                problem = str(error).removeprefix(f"{source}:{entry.line}: ")
                raise RowError(source, entry.line, problem) from None
        elif stage == 3 or not (_USED.fullmatch(entry.key) or _UNUSED.fullmatch(entry.key)):
            entry.refuse("is not a TDM keyword for this place; correct it, or make it a COMMENT")
        elif stage == 1 and segments[-1].meta.setdefault(entry.key, entry) is not entry:
            entry.refuse("is given twice in this segment; remove one")
        if _UNUSED.fullmatch(entry.key) and not _OF_FREQUENCIES.fullmatch(entry.key):
            unused[entry.key] = None
    if stage:
        raise InputError(
            f"{source}:{entry.line}: the file ends before {_ORDER[stage]}; get it whole"
        )
    if unused:
        note(f"{source}: these keywords are not used: {', '.join(unused)}")
    return segments


def _signs_of_a_site(name: str, options: ReadOptions) -> tuple[bool, ...]:
    """The surest first."""
    return (
        site_key(name) in map(site_key, (*NAMED_SITES, *options.sites)),
        options.satellite is None or not same_satellite(name, options.satellite),
        not _SATELLITE_NAME.search(name),
        bool(_SITE_NAME.search(name)),
    )


def _ends(segment: _Segment, options: ReadOptions) -> tuple[str, str, int]:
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


def _corrected(segment: _Segment) -> dict[str, Array]:
    values = named_values(list(segment.data.values()))
    for key, entry in segment.meta.items():
        if "_DELAY_" in key and entry.number():
            entry.refuse("is not supported; take the delay out of the data, and remove the line")
        if not key.startswith("CORRECTION_") or _UNUSED.fullmatch(key) or not entry.number():
            continue
        if segment.needed("CORRECTIONS_APPLIED").choice("YES", "NO") == "YES":
            continue
        for name in (name for name in values if key == f"CORRECTION_{_DATA.get(name)}"):
            values[name] += entry.number()
    if segment.clock_fault:
        segment.clock_fault.refuse("is not supported; correct the times, and remove the line")
    return values


def _astrometry(segments: list[_Segment]) -> str | None:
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


def _one_leg(segment: _Segment, values: Array, legs: int, options: ReadOptions) -> Array:
    """A range or a range rate, as the mean of the legs of its path."""
    if legs == 2 and not options.two_way_range:
        warn(
            f"{segment.start.source}: RANGE and DOPPLER on a two-way path are read as the distance "
            "to the satellite and its rate. If they are there and back, pass --two-way-range "
            "round-trip"
        )
    return values / 2 if legs == 2 and options.two_way_range == "round-trip" else values


def _sent_hz(segments: list[_Segment], sender: str, t_s: Array, options: ReadOptions) -> Any:
    """Each transmitted frequency holds until the next, with any ramp that starts with it."""
    own = [x for x in segments if _sender(x) == sender]
    steps, ramps = (
        {mjd * DAY + s: value for x in own for mjd, s, value, _ in x.frequencies.get(key, ())}
        for key in ("TRANSMIT_FREQ", "TRANSMIT_FREQ_RATE")
    )
    if options.frequency_hz or not steps:
        return options.frequency_hz
    starts = np.array(sorted(steps))
    since = starts[np.maximum(np.searchsorted(starts, t_s, side="right") - 1, 0)]
    return np.array(
        [steps[x] + ramps.get(x, 0.0) * (t - x) for x, t in zip(since, t_s, strict=True)]
    )


def _sender(segment: _Segment) -> str:
    first = segment.stated("PATH", "2,1").value.strip()[:1]
    return segment.stated(f"PARTICIPANT_{first}", "").value


def _add_frequencies(segment: _Segment, segments: list[_Segment], options: ReadOptions) -> None:
    """Received frequencies become range rates, unless the segment has those already."""
    received = segment.frequencies.get("RECEIVE_FREQ")
    if not received or any("DOPPLER_INSTANTANEOUS" in row for row in segment.data.values()):
        return
    mjd, seconds, hertz, lines = np.array(received).T
    if (sent := _sent_hz(segments, _sender(segment), mjd * DAY + seconds, options)) is None:
        if not any(x.data for x in segments):
            raise InputError(f"{segment.start.source}:{int(lines[0])}: {NEEDS_NOMINAL}")
        return note(f"{segment.start.source}: RECEIVE_FREQ is not used: {NEEDS_NOMINAL}")
    hertz = hertz + segment.stated("FREQ_OFFSET", "0").number()
    if segment.stated("CORRECTIONS_APPLIED", "YES").choice("YES", "NO") == "NO":
        hertz = hertz + segment.stated("CORRECTION_RECEIVE", "0").number()
        sent = sent + segment.stated("CORRECTION_TRANSMIT", "0").number()
    if (legs := _ends(segment, options)[2]) == 2:
        up, down = (segment.stated(f"TURNAROUND_{x}", "1") for x in ("DENOMINATOR", "NUMERATOR"))
        sent = sent * down.number() / (up.number() or up.refuse("is 0; correct it"))
    # A frequency is a mean over its interval, so it holds at the middle.
    edge = segment.stated("INTEGRATION_REF", "MIDDLE").choice("START", "MIDDLE", "END")
    half_s = segment.stated("INTEGRATION_INTERVAL", "0").number() / 2
    seconds = seconds + half_s * {"START": 1, "MIDDLE": 0, "END": -1}[edge]
    with np.errstate(divide="ignore", invalid="ignore"):
        columns = range_rates(hertz, sent, legs)
    for k, line in enumerate(lines):
        row = segment.data.setdefault((int(mjd[k]), seconds[k]), {"line": line})
        row |= {name: values[k] for name, values in columns.items()}


def _values(segment: _Segment, epoch: Epoch, legs: int, options: ReadOptions) -> dict[str, Array]:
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
    segments: list[_Segment], parts: list[dict[str, Array]], ends: list[tuple[str, str, int]]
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
    segments = _segments(text, source, options.skipped)
    for segment in segments:
        _add_frequencies(segment, segments, options)
    if not (segments := [segment for segment in segments if segment.data]):
        raise InputError(
            f"{source}: no sightings; a TDM must hold some of {', '.join(_DATA)} or RECEIVE_FREQ"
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
        refracted=False if all(segment.says_unrefracted for segment in segments) else None,
    )


def _segment_lines(records: Records, rows: Array, site: int, name: str) -> Iterator[str]:
    assert records.epoch is not None and records.track is not None
    values, kind = records.values, "RADEC" if "ra_deg" in records.values else "AZEL"
    yield "META_START"
    if records.dynamics:
        yield f"COMMENT simharness dynamics = {records.dynamics}"
    for key in (key for key in _COMMENTED if key in values):
        yield f"COMMENT simharness {key} = {float(values[key][rows[0]])!r}"
    yield from ["COMMENT simharness light_time = 0"] * (records.light_time is False)
    yield from [f"COMMENT {_UNREFRACTED}"] * (records.refracted is False and kind == "AZEL")
    yield from (f"TRACK_ID = {ccsds.plain(records.track[rows[0]])}", "TIME_SYSTEM = UTC")
    yield from (f"PARTICIPANT_1 = SITE {site + 1}", f"PARTICIPANT_2 = {ccsds.plain(name)}")
    yield from ("MODE = SEQUENTIAL", "PATH = 2,1", "TIMETAG_REF = RECEIVE", "RANGE_UNITS = km")
    yield f"ANGLE_TYPE = {kind}"
    yield from ["REFERENCE_FRAME = ICRF"] * (kind == "RADEC")
    yield from ("META_STOP", "DATA_START")
    columns = dict(zip(_DATA, (*_ANGLES[kind], "range_km", "range_rate_km_s"), strict=True))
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
