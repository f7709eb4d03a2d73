"""SP3 precise orbits, versions a to d.

Only the positions are read: producers differ in the unit of their velocities.
"""

from __future__ import annotations

import re

import numpy as np

from simharness.astro.constants import DAY
from simharness.astro.earth.frames import to_gcrf
from simharness.astro.earth.time import clock_time, day_number
from simharness.astro.propagation.tabulated import Segment, TabulatedOrbit
from simharness.errors import InputError, quoted, warn
from simharness.formats.observations.records import from_clock
from simharness.formats.satellites import chosen_satellite
from simharness.formats.text import numbered_lines

FIRST_LINE = re.compile(r"\s*#[a-d ][PV ]\d{4} ")
#: Offsets of the time systems from GPS time, in seconds. Version a has only GPS time.
_BEHIND_GPS = {"GPS": 0.0, "CCC": 0.0, "GAL": 0.0, "QZS": 0.0, "IRN": 0.0, "BDT": 14.0}
POSITION_LINE = re.compile(r"^P(...) ", re.MULTILINE)
#: GLONASS time is UTC, three hours on.
_GLONASS_AHEAD_S = 3 * 3600.0
#: The frames that a header can name. Any other is one of the Earth-fixed realisations.
_INERTIAL = {
    "GCRF": "GCRF",
    "ICRF": "GCRF",
    "GCRS": "GCRF",
    "J2000": "EME2000",
    "EME00": "EME2000",
    "EME2K": "EME2000",
    "J2K": "EME2000",
    "INERT": "EME2000",
    "ECI": "EME2000",
    "TEME": "TEME",
    "TOD": "TOD",
    "MOD": "MOD",
}
_FRAME = slice(46, 51)
_COORDINATES = (slice(4, 18), slice(18, 32), slice(32, 46))
#: The column in which an M says that the satellite maneuvered since the last epoch.
_MANEUVER_FLAG = slice(78, 79)


def _clock(line: str) -> tuple[int, float]:
    *whole, second = line[1:].split()
    year, month, day, hour, minute = map(int, whole)
    return clock_time(day_number(year, month or 13, day), hour, minute, float(second))


def read_sp3(text: str, source: str, satellite: str | None) -> TabulatedOrbit:
    """A missing position or a flagged maneuver ends a segment."""
    clocks: list[tuple[int, float]] = []
    found: dict[str, list[tuple[float, ...]]] = {}
    scale, line = "", ""
    for number, line in numbered_lines(text.rstrip(), source):
        try:
            if line.startswith("%c") and not scale:
                scale = line[9:12].upper()
                if scale not in (known := (*_BEHIND_GPS, "TAI", "UTC", "GLO")):
                    fix = f"give a file in {', '.join(x for x in known if x != 'CCC')}"
                    raise InputError(
                        f"{source}:{number}: the time system {quoted(scale)} is not known; {fix}"
                    )
            elif line.startswith("*"):
                clocks.append(_clock(line))
                if clocks[-2:] != sorted(set(clocks[-2:])):
                    raise ValueError("the time does not rise")
            elif line.startswith("P") and clocks:
                position = [float(line[part]) for part in _COORDINATES]
                if not all(abs(x) < 1e7 for x in position) or len(line) < _COORDINATES[-1].stop:
                    raise ValueError("the position is not three numbers in km")
                row = (len(clocks) - 1, line[_MANEUVER_FLAG] == "M", *position)
                found.setdefault(line[1:4].strip(), []).extend([row] * any(position))
        except InputError:
            raise
        except (ValueError, OverflowError) as error:
            raise InputError(
                f"{source}:{number}: this SP3 line is damaged ({quoted(error)[1:-1]}); "
                "download the file again"
            ) from None
    if line.strip() != "EOF":
        warn(f"{source} does not end in EOF, so it may be cut short")
    name = chosen_satellite([name for name, rows in found.items() if rows], satellite, source)
    index, maneuvered, *coordinates = np.array(found[name]).T
    mjd, seconds = np.array(clocks)[index.astype(int)].T
    if scale == "GLO":
        earlier, seconds = np.divmod(seconds - _GLONASS_AHEAD_S, DAY)
        mjd, scale = mjd + earlier, "UTC"
    epoch, t_s = from_clock(
        mjd, seconds + _BEHIND_GPS.get(scale, 0.0), scale if scale in ("TAI", "UTC") else "GPS"
    )
    frame = _INERTIAL.get(text.partition("\n")[0][_FRAME].strip().upper(), "ITRF")
    positions = to_gcrf(frame, epoch, t_s, np.column_stack(coordinates))
    breaks = 1 + np.flatnonzero((np.diff(index) != 1) | (maneuvered[1:] > 0))
    parts = zip(np.split(t_s, breaks), np.split(positions, breaks), strict=True)
    segments = (x for part in parts for x in Segment(*part).between_holes() if len(x.t_s) > 2)
    flagged = tuple((t_s[k], t_s[k + 1]) for k in np.flatnonzero(maneuvered[1:]))
    return TabulatedOrbit(epoch, tuple(segments), name, flagged)
