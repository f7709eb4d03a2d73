"""What a column's heading means: its quantity and its unit."""

from __future__ import annotations

import math
import re
import unicodedata
from typing import NamedTuple

from simharness.astro.earth.time import TO_TAI

_DEG = dict.fromkeys(("deg", "degs", "degree", "degrees", "d", "dms", "ddmmss", "dd"), 1.0)
_ANGLE = {
    **_DEG,
    **dict.fromkeys(("rad", "radian", "radians"), 180 / math.pi),
    **dict.fromkeys(("arcsec", "arcsecs", "arcseconds", "asec", "as"), 1 / 3600),
    **{"arcmin": 1 / 60, "mas": 1 / 3.6e6, "mrad": 0.18 / math.pi, "urad": 1.8e-4 / math.pi},
}
_HOURS = dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "hms", "hhmmss"), 15.0)
_KM = {
    **dict.fromkeys(("km", "kilometers", "kilometres"), 1.0),
    **dict.fromkeys(("m", "meters", "metres"), 1e-3),
    **dict.fromkeys(("ft", "feet"), 3.048e-4),
}
_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **{"ms": 1e-3, "min": 60.0, "minutes": 60.0, "h": 3600.0, "hours": 3600.0, "days": 86400.0},
}


def _scaled(units: dict[str, float], factor: float) -> dict[str, float]:
    return {name: value * factor for name, value in units.items()}


def _rates(units: dict[str, float]) -> dict[str, float]:
    return {
        name + per: value for name, value in units.items() for per in ("s", "sec", "pers", "ps")
    }


def _site(*names: str) -> str:
    owners = ("", "site", "station", "obs", "observer", "sensor")
    return " ".join(owner + name for name in names for owner in owners)


_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_SATELLITE = (
    "satellite satellitename satelliteid satname satno satid object objectname objectid target "
    "norad noradid noradcatid noradnumber"
)
#: The words by which the heading of a position names its frame.
FRAME_WORDS = {
    **dict.fromkeys(("ecef", "ecf", "itrf", "itrs", "wgs84"), "itrf"),
    **dict.fromkeys(("eci", "gcrf", "gcrs", "icrf", "j2000", "eme2000"), "gcrf"),
    "teme": "teme",
}


def _position(axis: str) -> str:
    bare = (axis, f"r{axis}", f"pos{axis}", f"position{axis}")
    framed = [x for word in FRAME_WORDS for name in bare for x in (word + name, name + word)]
    return " ".join([*bare, *framed])


#: For each column: its spellings, and its units as multiples of the one in its name.
_COLUMNS: dict[str, tuple[str, dict[str, float]]] = {
    "time": ("time t utc ut gmt epoch datetime timestamp dateobs obstime isotime tai tt", {}),
    "date": ("date day obsdate utcdate", {}),
    "jd": ("jd juliandate julianday", {"days": 1.0}),
    "mjd": ("mjd modifiedjuliandate modifiedjulianday mjdobs", {"days": 1.0}),
    "t_s": ("time t elapsed elapsedtime seconds times", _SECONDS),
    "track": ("track trackid tracknumber trackno tracklet trackletid pass arc", {}),
    "site": (_site("name", "code") + " site siteid station stationid observatory sensor", {}),
    "satellite": (_SATELLITE, {}),
    "light_time": ("lighttime", {}),
    "dynamics": ("dynamics", {}),
    "astrometry": ("astrometry", {}),
    "refracted": ("refracted", {}),
    "az_deg": ("az azi azim azimuth", _ANGLE),
    "el_deg": ("el elev elevation alt altitude", _ANGLE),
    "ra_deg": ("ra rightascension alpha α raj2000", {**_ANGLE, **_HOURS}),
    "dec_deg": ("dec de decl declination delta δ decj2000 dej2000", _ANGLE),
    "sidereal_deg": ("sidereal lst siderealtime localsiderealtime", {**_ANGLE, **_HOURS}),
    "site_lat_deg": (_site("lat", "latitude"), _ANGLE),
    "site_lon_deg": (_site("lon", "long", "longitude", "lng"), _ANGLE),
    "site_alt_m": (_site("alt", "altitude", "height", "elevation", "elev"), _scaled(_KM, 1e3)),
    **{f"site_{x}_km": (f"site{x} station{x} observer{x} obs{x} rsite{x}", _KM) for x in "xyz"},
    **{
        f"site_v{x}_km_s": (f"sitev{x} stationv{x} observerv{x} obsv{x} vsite{x}", _rates(_KM))
        for x in "xyz"
    },
    **{f"{x}_km": (_position(x), _KM) for x in "xyz"},
    "sigma_time_s": ("sigmatime timesigma sigmat timeuncertainty", _SECONDS),
    "sigma_arcsec": ("sigma noise anglesigma sigmaangle uncertainty", _scaled(_ANGLE, 3600)),
    "range_km": ("range slantrange rho distance", _KM),
    "range_rate_km_s": ("rangerate rangedot rhodot", _rates(_KM)),
    "frequency_hz": ("frequency freq receivefreq receivedfreq receivedfrequency rxfreq", _HERTZ),
    "az_rate_deg_s": ("azrate azimuthrate azdot", _rates(_ANGLE)),
    "el_rate_deg_s": ("elrate elevationrate eldot", _rates(_ANGLE)),
    "ra_rate_deg_s": ("rarate radot", _rates(_ANGLE)),
    "dec_rate_deg_s": ("decrate decdot declinationrate", _rates(_ANGLE)),
    "sigma_range_km": ("sigmarange rangesigma", _KM),
    "sigma_range_rate_km_s": ("sigmarangerate rangeratesigma", _rates(_KM)),
    "sigma_rate_arcsec_s": ("sigmarate ratesigma", _scaled(_rates(_ANGLE), 3600)),
}
_SPELLINGS: dict[str, list[str]] = {}
for _name, (_spelled, _) in _COLUMNS.items():
    for _spelling in _spelled.split():
        _SPELLINGS.setdefault(_spelling, []).append(_name)
TIME_COLUMNS = ("time", "date", "jd", "mjd", "t_s")
POSITION_COLUMNS = ("x_km", "y_km", "z_km")
#: Headings like these often mean something else, such as pixels, so they never refuse a file.
LENIENT = ("site", "track", "satellite", "frequency_hz", *POSITION_COLUMNS)
#: Words that may follow a name and change nothing.
_IDLE = {"in", "j2000", "icrf", "icrs", "gcrf", "eme2000", "eci", "wgs84", "topocentric", "decimal"}
_IDLE_OF = {"site_lat_deg": {"n", "north"}, "site_lon_deg": {"e", "east"}}
_TIME_WORDS = {"utc", "ut", "gmt", "z", "iso", "8601", "iso8601", "time", "yyyy", "mm", "dd", "hh"}
_TIME_WORDS |= {"ss", "sss", "hms", "doy", *(scale.lower() for scale in TO_TAI)}


class Heading(NamedTuple):
    name: str
    factor: float | None = None  # to the unit in the name; None where the heading gives no unit
    words: tuple[str, ...] = ()


def _words(text: str) -> list[str]:
    text = re.sub("[°º˚]", " deg ", text)
    text = re.sub(r'″|\(["”]\)|\[["”]\]', " arcsec ", text)
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", text))
    return re.findall(r"[^\W_]+", text.lower())


def _reading(name: str, rest: list[str], words: list[str]) -> Heading | None:
    idle = _IDLE | _IDLE_OF.get(name, set()) | (_TIME_WORDS if name in TIME_COLUMNS else set())
    idle |= FRAME_WORDS.keys() if name in POSITION_COLUMNS else set()
    parts, units = [word for word in rest if word not in idle], _COLUMNS[name][1]
    unit = "".join(parts)
    for k in range(1, len(parts)):  # said twice, as in "az_deg (degrees)"
        if units.get("".join(parts[:k]), 0) == units.get("".join(parts[k:])):
            unit = "".join(parts[k:])
    if name in ("time", "date") and unit in ("jd", "mjd"):
        return Heading(unit, None, tuple(words))
    if not unit or unit in units:
        return Heading(name, units.get(unit), tuple(words))
    return None


def meanings(text: str) -> list[Heading]:
    """What a heading may mean, likeliest first. Empty for a column that is not ours."""
    words = _words(text[:200])
    for length in range(min(len(words), 4), 0, -1):
        names = _SPELLINGS.get("".join(words[:length]), ())
        if found := [x for name in names if (x := _reading(name, words[length:], words))]:
            return found
    return []


def has_unknown_unit(text: str) -> bool:
    """Whether a heading is one of ours but for what it has in brackets."""
    bare = re.sub(r"[(\[].*", "", text[:200])
    return not meanings(text) and any(x.name not in LENIENT for x in meanings(bare))
