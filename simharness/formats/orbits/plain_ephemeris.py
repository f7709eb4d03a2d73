"""Operators' plain ephemerides, in the NASA, ITC and modified ITC layouts of Space-Track.

A line has a UTC time as [YY]YYDDDHHMMSS.sss, and a state in km and s. The frame is always
EME2000. The lines between the states hold covariances, which are not used.
"""

import re

import numpy as np

from simharness.arrays import STATE_SIZE
from simharness.astro.earth.frames import to_gcrf
from simharness.astro.propagation.tabulated import Segment, TabulatedOrbit
from simharness.astro.propagation.tle import full_year
from simharness.formats.ccsds import Entry
from simharness.formats.observations.records import from_clock
from simharness.formats.orbits.oem import rising_runs
from simharness.formats.text import numbered_lines

_TIME = r"[ \t]*((?:19|20)?\d\d)([0-3]\d\d)([0-2]\d)([0-5]\d)([0-6]\d\.\d+)"
_STATE = re.compile(rf"^{_TIME}(?:[ \t]+[-+\d.eE]+){{6}}[ \t]*$", re.ASCII | re.MULTILINE)
_STAMPED = re.compile(r"\s*\d{9}", re.ASCII)


def is_plain_ephemeris(text: str) -> bool:
    return bool(_STATE.search(text[:5000]))


def _row(entry: Entry) -> tuple[float, ...]:
    if not (match := _STATE.match(entry.value)):
        entry.refuse("is not a time and six numbers; correct it")
    year, day, hour, minute, second = match.groups()
    clock = entry.clock(f"{year if year[2:] else full_year(year)}-{day}T{hour}:{minute}:{second}")
    return *clock, *(entry.number(text=x) for x in entry.value.split()[-STATE_SIZE:])


def read_plain_ephemeris(text: str, source: str) -> TabulatedOrbit:
    numbered = numbered_lines(text, source)
    lines = [Entry(source, k, "the state", x.strip()) for k, x in numbered if _STAMPED.match(x)]
    mjd, seconds, *parts = np.array([_row(entry) for entry in lines]).T
    epoch, t_s = from_clock(mjd, seconds)
    states = to_gcrf("EME2000", epoch, t_s, np.column_stack(parts))
    runs = (Segment(t_s[rows], states[rows]) for rows in rising_runs(t_s, states, lines))
    return TabulatedOrbit(epoch, tuple(x for run in runs for x in run.between_holes()))
