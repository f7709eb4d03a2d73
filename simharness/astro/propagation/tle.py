"""Two-line element sets, through SGP4 into GCRF."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
from sgp4.api import SGP4_ERRORS, Satrec

from simharness.arrays import Array, nans
from simharness.astro.constants import DAY
from simharness.astro.earth.frames import to_gcrf
from simharness.astro.earth.time import JD_MINUS_MJD, Epoch

_LAYOUTS = (
    r"1 [ \dA-Z][ \d]{4}. .{8} \d\d[ \d]{3}\.\d{8} [ +\-\d]\.\d{8}"
    r"( [ +-][ \d]{5}[ +-]\d){2} . .{4}\d",
    r"2 [ \dA-Z][ \d]{4}( [ \d]{3}\.\d{4}){2} [ \d]{7}( [ \d]{3}\.\d{4}){2} [ \d]{2}\.\d{8}.{5}\d",
)
#: Longest step of the search for a decay, after which SGP4's numbers mean nothing.
DECAY_STEP_S = 6 * 3600.0


@dataclass(frozen=True)
class Tle:
    line1: str
    line2: str

    def __post_init__(self) -> None:
        for number, (line, layout) in enumerate(
            zip((self.line1, self.line2), _LAYOUTS, strict=True), 1
        ):
            if not re.fullmatch(layout, line, re.ASCII):
                raise ValueError(
                    f"TLE line {number} is not in the 69-column layout; copy "
                    "it again, with its spaces"
                )
            digits = sum(int(c) if c in "0123456789" else c == "-" for c in line[:68])
            if digits % 10 != int(line[68]):
                raise ValueError(
                    f"TLE line {number} ends in checksum {line[68]}, but its digits give "
                    f"{digits % 10}; copy it again"
                )
        if self.line1[2:7] != self.line2[2:7]:
            raise ValueError("the two TLE lines are of different satellites; copy them again")
        if error := self._record().error:
            raise ValueError(f"SGP4 refuses this TLE ({SGP4_ERRORS[error]}); check its values")

    def _record(self) -> Satrec:
        return Satrec.twoline2rv(self.line1, self.line2)  # not shared: SGP4 writes to it

    @property
    def epoch(self) -> Epoch:
        record = self._record()
        return Epoch.at(round(record.jdsatepoch - JD_MINUS_MJD), record.jdsatepochF * DAY)

    def _teme(self, epoch: Epoch, t_s: Array) -> tuple[Array, Array]:
        mjd, seconds = epoch.utc(t_s)
        error, r, v = self._record().sgp4_array(mjd + JD_MINUS_MJD, seconds / DAY)
        return error, np.hstack([r, v])

    def states(self, epoch: Epoch, t_s: Array) -> Array:
        """GCRF states (..., 6), NaN where SGP4 fails and from a decay on."""
        out = nans(*t_s.shape, 6)
        known = np.isfinite(t_s)
        if known.any():
            times = t_s[known]
            error, teme = self._teme(epoch, times)
            probes = np.arange(self.epoch.since(epoch), times.max(), DECAY_STEP_S)
            decay = probes[self._teme(epoch, probes)[0] != 0].min(initial=np.inf)
            teme[(error != 0) | (times >= decay)] = np.nan
            out[known] = to_gcrf("TEME", epoch, times, teme)
        return out
