"""The mean elements of a TLE or an OMM, through SGP4 into GCRF."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sgp4 import model as python_sgp4
from sgp4.api import SGP4_ERRORS, WGS72, Satrec

from simharness.arrays import STATE_SIZE, Array, nans
from simharness.astro.constants import DAY, TWO_PI
from simharness.astro.earth.frames import to_gcrf
from simharness.astro.earth.time import Epoch
from simharness.errors import quoted

#: Longest step of the search for a decay, after which SGP4's numbers mean nothing.
DECAY_STEP_S = 6 * 3600.0
#: SGP4 counts its days from 31 December 1949, and its rates by the minute.
SGP4_ZERO_MJD, MINUTES_PER_DAY = 33281, 1440.0
#: The ephemeris types that can be followed: by the period, as near-Earth, and as deep space.
BY_PERIOD, NEAR_EARTH, DEEP_SPACE = 0, 2, 3
_OTHER_THEORIES = {"1": "SGP", "4": "SGP4-XP", "5": "SDP8", "6": "special perturbations"}


def ephemeris_type(text: str) -> int:
    """Raises ``ValueError`` for one that SGP4 cannot follow."""
    if (code := re.sub(r"\.0*$", "", text.strip()) or "0") in ("0", "2", "3"):
        return int(code)
    raise ValueError(
        f"these elements are for {_OTHER_THEORIES.get(code, 'an unknown theory')} (ephemeris type "
        f"{quoted(code)[1:-1]}), and SGP4 could be hundreds of km off with them; give the ordinary "
        "elements of this satellite"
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
    ephemeris_type: int = BY_PERIOD

    def checked(self) -> ElementSet:
        if not (0 < self.revolutions_per_day < 20 and 0 <= self.e < 1 and 0 <= self.i_deg <= 180):
            raise ValueError(
                "the mean motion, the eccentricity or the inclination is out of range; check them"
            )
        record = self.record()
        if self.ephemeris_type == DEEP_SPACE and record.method != "d":
            raise ValueError(
                "ephemeris type 3 asks for SDP4 on a low orbit, which cannot be followed; give "
                "the ordinary elements of this satellite"
            )
        if error := record.error:
            raise ValueError(f"SGP4 refuses these elements ({SGP4_ERRORS[error]}); check them")
        return self

    def record(self, kind: Any = Satrec) -> Any:
        """A new one each time, because SGP4 writes to it."""
        record, (mjd, seconds) = kind(), self.epoch.utc()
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
        if not len(elapsed_s):
            return np.zeros((0, 6))
        record = self.record()
        if self.ephemeris_type == NEAR_EARTH and record.method == "d":
            record = self.record(python_sgp4.Satrec)  # only this one lets the theory be chosen
            record.method = "n"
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
