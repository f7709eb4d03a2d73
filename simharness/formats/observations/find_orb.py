"""The directives by which Find_Orb's users change how later 80-column lines are read."""

import math
import re
from dataclasses import dataclass, replace

import erfa
import numpy as np

from simharness.errors import quoted

_DIRECTIVE = re.compile(
    r"(?:#|COM )(toffset|coord epoch|Posn sigma|Sigmas|Weight|Time sigma|time(?= \d)|override_\w+"
    r"|suppress_obs|include_obs|ignore obs|end ignore obs)\b *(.*)"
)
_TIME_SIGMA = re.compile(r"\bt:(\S+)")
_SIGMAS = re.compile(r"([\d.]+)(?:x([\d.]+))?(?=[\s,]|$)")


def _number(name: str, text: str) -> float:
    try:
        if math.isfinite(value := float(text.split()[0])):
            return value
    except (ValueError, IndexError):
        pass
    raise ValueError(f"the directive {name} has {quoted(text)}, which is no number; correct it")


def _sigma_arcsec(name: str, text: str) -> float:
    if not (match := _SIGMAS.match(text)):
        raise ValueError(f"the directive {name} must give arcsec, as 0.5 or 0.5x0.3; correct it")
    first, second = (_number(name, x) for x in (match[1], match[2] or match[1]))
    return math.hypot(first, second) / math.sqrt(2)


@dataclass(frozen=True)
class Directives:
    """Those that are in force."""

    offset_s: float = 0.0
    equinox: float = 2000.0
    sigma_arcsec: float | None = None
    next_sigma_arcsec: float | None = None  # of one sighting only
    sigma_time_s: float | None = None
    next_sigma_time_s: float | None = None
    is_left_out: bool = False

    def after_sighting(self) -> "Directives":
        return replace(self, next_sigma_arcsec=None, next_sigma_time_s=None)

    def after(self, line: str) -> "Directives":
        """Any line that is no directive changes nothing."""
        if not (match := _DIRECTIVE.match(line)):
            return self
        name, text = match[1], match[2].strip()
        match name:
            case "toffset":
                return replace(self, offset_s=_number(name, text))
            case "coord epoch" if text[:1].isdigit() and 1800 <= _number(name, text) <= 2200:
                return replace(self, equinox=_number(name, text))
            case "coord epoch" | "time":
                raise ValueError(
                    f"the directive {name} {quoted(text)} is not supported; write the lines "
                    "themselves in UTC and J2000, and remove it"
                )
            case "Posn sigma":
                return replace(self, sigma_arcsec=_sigma_arcsec(name, text))
            case "Sigmas":  # m: gives the magnitude's, which is not used
                of_time = _TIME_SIGMA.search(text)
                return replace(
                    self,
                    next_sigma_arcsec=_sigma_arcsec(name, text) if _SIGMAS.match(text) else None,
                    next_sigma_time_s=_number(name, of_time[1]) if of_time else None,
                )
            case "Weight":
                return replace(self, sigma_arcsec=1 / max(_number(name, text), 1e-6))
            case "Time sigma":
                return replace(self, sigma_time_s=_number(name, text))
            case "suppress_obs" | "ignore obs" | "include_obs" | "end ignore obs":
                return replace(self, is_left_out=name in ("suppress_obs", "ignore obs"))
            case "override_weight" | "override_sigma":
                return replace(self, sigma_arcsec=None, sigma_time_s=None)
        return self

    def applied(self, row: dict[str, float]) -> dict[str, float]:
        row = row | {"seconds": row["seconds"] + self.offset_s}
        if sigma := self.next_sigma_arcsec or row.get("sigma_arcsec") or self.sigma_arcsec:
            row["sigma_arcsec"] = sigma
        if sigma_time_s := self.next_sigma_time_s or self.sigma_time_s:
            row["sigma_time_s"] = max(sigma_time_s, row["sigma_time_s"])
        if self.equinox != 2000.0 and abs(row["dec_deg"]) <= 90:
            ra, dec = np.radians([row["ra_deg"], row["dec_deg"]])
            if self.equinox == 1950.0:  # the B1950 of the FK4 catalogue
                ra, dec = erfa.fk45z(ra, dec, erfa.epb(erfa.DJM0, row["mjd"]))
            else:
                ra, dec = erfa.c2s(erfa.s2c(ra, dec) @ erfa.pmat76(*erfa.epj2jd(self.equinox)))
            row |= {"ra_deg": math.degrees(ra), "dec_deg": math.degrees(dec)}
        return row
