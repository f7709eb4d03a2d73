"""The mean elements of a TLE or an OMM, through SGP4 into GCRF."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from sgp4.api import SGP4_ERRORS, WGS72, Satrec

from simharness.arrays import STATE_SIZE, Array, nans
from simharness.astro.constants import DAY, TWO_PI
from simharness.astro.earth.frames import to_gcrf
from simharness.astro.earth.time import Epoch

#: Longest step of the search for a decay, after which SGP4's numbers mean nothing.
DECAY_STEP_S = 6 * 3600.0
#: SGP4 counts its days from 31 December 1949, and its rates by the minute.
SGP4_ZERO_MJD, MINUTES_PER_DAY = 33281, 1440.0
#: The ephemeris type of elements that only SGP4-XP can move.
SGP4_XP = "4"
XP_FAULT = (
    "these elements are for SGP4-XP (ephemeris type 4), and SGP4 would be hundreds of km off "
    "with them; give the ordinary elements of this satellite"
)


@dataclass(frozen=True)
class ElementSet:
    """The fields are in the units of a TLE. Bad values raise ``ValueError``."""

    epoch: Epoch
    revolutions_per_day: float
    e: float
    i_deg: float
    raan_deg: float
    argp_deg: float
    mean_anomaly_deg: float
    bstar: float = 0.0
    number: int | None = None  # in the satellite catalogue
    name: str = ""
    designator: str = ""  # like 1998-067A

    #: The TLE that it was read from, if any.
    lines: tuple[str, str] | None = field(default=None, compare=False)

    def checked(self) -> ElementSet:
        if not (0 < self.revolutions_per_day < 20 and 0 <= self.e < 1 and 0 <= self.i_deg <= 180):
            raise ValueError(
                "the mean motion, the eccentricity or the inclination is out of range; check them"
            )
        if error := self._record().error:
            raise ValueError(f"SGP4 refuses these elements ({SGP4_ERRORS[error]}); check them")
        return self

    def _record(self) -> Satrec:
        """A new one each time, because SGP4 writes to it."""
        record, (mjd, seconds) = Satrec(), self.epoch.utc()
        argp, i, anomaly, raan = map(
            math.radians, (self.argp_deg, self.i_deg, self.mean_anomaly_deg, self.raan_deg)
        )
        record.sgp4init(
            WGS72, "i", 0, mjd - SGP4_ZERO_MJD + seconds / DAY, self.bstar, 0.0, 0.0, self.e, argp,
            i, anomaly, self.revolutions_per_day * TWO_PI / MINUTES_PER_DAY, raan,
        )  # fmt: skip
        return record

    def teme(self, elapsed_s: Array) -> Array:
        """States (n, 6) in SGP4's own frame, NaN where it fails.

        SGP4 is given elapsed time, not UTC, so that the orbit does not jump at a leap second.
        """
        record = self._record()
        day = np.full(len(elapsed_s), record.jdsatepoch)
        error, r, v = record.sgp4_array(day, record.jdsatepochF + elapsed_s / DAY)
        return np.where(error[:, None] == 0, np.hstack([r, v]), np.nan)

    def states(self, epoch: Epoch, t_s: Array) -> Array:
        """GCRF states (..., 6), NaN where SGP4 fails and from a decay on."""
        out, known = nans(*t_s.shape, STATE_SIZE), np.isfinite(t_s)
        if known.any():
            elapsed = t_s[known] + epoch.since(self.epoch)
            teme, probes = self.teme(elapsed), np.arange(0.0, elapsed.max(), DECAY_STEP_S)
            decay = probes[np.isnan(self.teme(probes)[:, 0])].min(initial=np.inf)
            teme[elapsed >= decay] = np.nan
            out[known] = to_gcrf("TEME", epoch, t_s[known], teme)
        return out
