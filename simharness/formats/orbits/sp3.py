"""SP3 precise orbits, versions a to d.

Only the positions are read: producers differ in the unit of their velocities. Clocks, accuracy
codes and correlations say nothing of the path, and a fit finds the noise of the positions itself.
A position that is flagged as predicted is read like any other.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence

import numpy as np

from simharness.astro.constants import DAY
from simharness.astro.earth.frames import to_gcrf
from simharness.astro.earth.time import clock_time, day_number, tai_minus_utc
from simharness.astro.propagation.tabulated import Segment, TabulatedOrbit
from simharness.errors import InputError, note, quoted, warn
from simharness.formats.observations.records import from_clock
from simharness.formats.satellites import chosen_satellite
from simharness.formats.text import numbered_lines

FIRST_LINE = re.compile(r"\s*#[a-d ][PV ]\d{4} ")
#: Offsets of the time systems from GPS time, in seconds. Version a has only GPS time.
_BEHIND_GPS = {"GPS": 0.0, "CCC": 0.0, "GAL": 0.0, "QZS": 0.0, "IRN": 0.0, "BDT": 14.0}
POSITION_LINE = re.compile(r"^P(...) ", re.MULTILINE)
#: How the other lines of the standard start: those of the header, velocities and correlations.
_HARMLESS = ("#", "+", "%", "/*", "V", "EP", "EV", "EOF")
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
_NO_VALUE = 999999.999999
_FRAME = slice(46, 51)
_COORDINATES = (slice(4, 18), slice(18, 32), slice(32, 46))
#: The column in which an M says that the satellite maneuvered since the last epoch.
_MANEUVER_FLAG = slice(78, 79)


def _clock(line: str, earlier: Sequence[tuple[int, float]]) -> tuple[tuple[int, float], bool]:
    """And whether it had an hour of 24, or a minute or second of 60, as rounding leaves them.

    The next unit up may or may not have been carried already, so the step between the two
    epochs before decides.
    """
    *whole, text = line[1:].split()
    (year, month, day, hour, minute), second = map(int, whole), float(text)
    mjd = day_number(year, month or 13, day)
    full = [
        x for x, is_full in ((DAY, hour == 24), (3600, minute == 60), (60, second == 60)) if is_full
    ]
    if not full or (hour, minute) == (23, 59) and tai_minus_utc(mjd + 1) > tai_minus_utc(mjd):
        return clock_time(mjd, hour, minute, second), False
    clock_time(mjd, hour * (hour != 24), minute * (minute != 60), second * (second != 60))
    seconds = 3600 * hour + 60 * minute + second
    if times := [DAY * (day - mjd) + s for day, s in earlier]:
        expected = 2 * times[0] - times[-1]
        later = [x for x in (seconds, seconds - full[0]) if x > times[0]]
        seconds = min(later or [seconds], key=lambda x: abs(x - expected))
    return (mjd + int(seconds // DAY), seconds % DAY), True


def read_sp3(text: str, source: str, satellite: str | None) -> TabulatedOrbit:
    """A missing position or a flagged maneuver ends a segment."""
    clocks: dict[tuple[int, float], int] = {}  # with the index of each
    found: dict[str, dict[int, tuple[float, ...]]] = {}
    scale, line, clock, rounded, unknown = "", "", None, [], []
    for number, line in numbered_lines(text.rstrip(), source):
        try:
            if line.startswith("%c") and not scale:
                scale = line[9:12].upper()
                if scale not in (known := (*_BEHIND_GPS, "TAI", "UTC", "GLO")):
                    fix = f"give a file in {', '.join(x for x in known if x != 'CCC')}"
                    raise InputError(
                        f"{source}:{number}: the time system {quoted(scale)} is not known; {fix}"
                    )
            elif line.startswith("%c") and line[9:12].upper() not in (scale, "CCC", ""):
                raise InputError(f"{source}:{number}: the time system changes here; split the file")
            elif line.startswith("*"):
                clock, is_rounded = _clock(line, list(itertools.islice(reversed(clocks), 2)))
                rounded += [number] * is_rounded
                # Files that were joined repeat the epochs at which they overlap.
                if clock not in clocks and clock < next(reversed(clocks), clock):
                    raise ValueError("the time does not rise")
                clocks.setdefault(clock, len(clocks))
            elif line.startswith("P") and clock:
                position = [float(line[part]) for part in _COORDINATES]
                if not all(abs(x) < 1e7 for x in position) or len(line) < _COORDINATES[-1].stop:
                    raise ValueError("the position is not three numbers in km")
                own = found.setdefault(line[1:4].strip(), {})
                if any(position) and _NO_VALUE not in position:
                    own[clocks[clock]] = (clocks[clock], line[_MANEUVER_FLAG] == "M", *position)
            elif line.strip() and not line.startswith(_HARMLESS):
                unknown.append(number)
        except InputError:
            raise
        except (ValueError, OverflowError) as error:
            raise InputError(
                f"{source}:{number}: this SP3 line is damaged ({quoted(error)[1:-1]}); "
                "download the file again"
            ) from None
    if line.strip() != "EOF":
        warn(f"{source} does not end in EOF, so it may be cut short")
    if unknown:
        warn(f"{source}:{unknown[0]}: {len(unknown)} lines are no SP3 records, and are not used")
    if rounded:
        note(
            f"{source}:{rounded[0]}: an hour of 24, or a minute or second of 60, is taken as the "
            "time that follows the epoch before it"
        )
    name = chosen_satellite([name for name, rows in found.items() if rows], satellite, source)
    index, maneuvered, *coordinates = np.array(sorted(found[name].values())).T
    mjd, seconds = np.array(list(clocks))[index.astype(int)].T
    if scale == "GLO":
        warn(
            f"{source}: the time system GLO is read as three hours ahead of UTC, but some "
            "producers mean UTC itself by it. If this one does, write UTC in its first %c line"
        )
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
