"""The keywords of a Tracking Data Message, sorted into its segments."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any

from simharness.astro.propagation.dynamics import SIMULATED_MODELS
from simharness.errors import InputError, RowError, note
from simharness.formats import ccsds
from simharness.formats.ccsds import Entry
from simharness.formats.observations.records import SITE_GEODETIC

DATA = {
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
_OF_FREQUENCIES = (
    r"(RECEIVE|TRANSMIT)_(FREQ|FREQ_RATE)(_[1-5])?|FREQ_OFFSET|TURNAROUND_(NUMERATOR|DENOMINATOR)"
    r"|INTEGRATION_(INTERVAL|REF)|(TRANSMIT|RECEIVE)_BAND|CORRECTION_(RECEIVE|TRANSMIT)"
)
#: The standard's other keywords, by the reason that leaving them out misreads nothing.
_HARMLESS = {
    "they describe the signal or the target": r"CARRIER_POWER|P[CR]_N0|(CORRECTION_)?(MAG|RCS)",
    "they describe the message": r"EPHEMERIS_NAME_[1-5]|INTERPOLATION(_DEGREE)?|DATA_QUALITY",
    "they are kinds of measurement that are not read": (
        r"DOPPLER_INTEGRATED|DOPPLER_COUNT(_BIAS|_SCALE|_ROLLOVER)?|DOR|VLBI_DELAY|PATH_[12]"
        r"|(RECEIVE|TRANSMIT)_PHASE_CT(_[1-5])?"
    ),
    "standard air is assumed": r"STEC|TROPO_(DRY|WET)|PRESSURE|RHUMIDITY|TEMPERATURE",
    "a clock's error is refused unless it is 0": r"CLOCK_(BIAS|DRIFT)",
}
_ALL_HARMLESS = re.compile("|".join(_HARMLESS.values()))
_OPTIONAL = re.compile(f"{_OF_FREQUENCIES}|{_ALL_HARMLESS.pattern}")
_FREQUENCY = re.compile(r"(RECEIVE_FREQ|TRANSMIT_FREQ|TRANSMIT_FREQ_RATE)(?:_([1-5]))?")
UNREFRACTED = "simharness refracted = 0"
_ORDER = ("META_START", "META_STOP", "DATA_START", "DATA_STOP")
COMMENTED = (
    *SITE_GEODETIC,
    "sigma_arcsec",
    "sigma_range_km",
    "sigma_range_rate_km_s",
    "light_time",
)


@dataclass
class Segment:
    start: Entry
    meta: dict[str, Entry] = field(default_factory=dict)
    comments: dict[str, float] = field(default_factory=dict)
    #: By clock reading: the first line, and the value of each keyword.
    data: dict[tuple[int, float], dict[str, float]] = field(default_factory=dict)
    #: Frequencies as (MJD, seconds, value, line), by their keyword and its participant's number.
    frequencies: dict[tuple[str, str], list[tuple[float, ...]]] = field(default_factory=dict)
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
            given = self.frequencies.setdefault((match[1], match[2] or ""), [])
            given.append((*entry.clock(parts[0]), value, entry.line))
        if entry.key in DATA:
            row = self.data.setdefault(entry.clock(parts[0]), {"line": entry.line})
            if row.setdefault(entry.key, value) != value:
                entry.refuse("is a second value at this time; remove one")


def segments_of(text: str, source: str, skipped: frozenset[int]) -> list[Segment]:
    segments: list[Segment] = []
    stage, entry = 0, Entry(source, 1, "", "")
    unused: dict[str, Any] = {}
    for entry in ccsds.entries(text, source):
        if entry.key == "COMMENT":
            name, _, value = entry.value.removeprefix("simharness ").partition(" = ")
            if stage == 1 and name in COMMENTED and entry.value.startswith("simharness "):
                segments[-1].comments[name] = entry.number(text=value)
            elif (
                stage == 1
                and entry.value.startswith("simharness dynamics")
                and value in SIMULATED_MODELS
            ):
                segments[-1].dynamics = value
            elif stage == 1 and entry.value == UNREFRACTED:
                segments[-1].says_unrefracted = True
        elif entry.key == "CCSDS_TDM_VERS":
            entry.choice("1.0", "2.0")
        elif entry.key in _ORDER:
            if entry.key != _ORDER[stage]:
                entry.refuse(f"is out of place; {_ORDER[stage]} must come first")
            stage = (stage + 1) % 4
            segments += [Segment(entry)] * (stage == 1)
        elif entry.key in DATA or stage == 3 and _OPTIONAL.fullmatch(entry.key):
            if stage != 3:
                entry.refuse("is outside DATA_START and DATA_STOP; move it")
            try:
                if entry.line not in skipped:
                    segments[-1].add(entry)
            except InputError as error:
                problem = str(error).removeprefix(f"{source}:{entry.line}: ")
                raise RowError(source, entry.line, problem) from None
        elif stage == 3 or not (_USED.fullmatch(entry.key) or _OPTIONAL.fullmatch(entry.key)):
            entry.refuse("is not a TDM keyword for this place; correct it, or make it a COMMENT")
        elif stage == 1 and segments[-1].meta.setdefault(entry.key, entry) is not entry:
            entry.refuse("is given twice in this segment; remove one")
        if _ALL_HARMLESS.fullmatch(entry.key):
            unused[entry.key] = None
    if stage:
        raise InputError(
            f"{source}:{entry.line}: the file ends before {_ORDER[stage]}; get it whole"
        )
    if unused:
        note(f"{source}: these keywords are not used: {', '.join(unused)}")
    return segments
