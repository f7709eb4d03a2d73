"""The density of the air: a fixed exponential table, and NRLMSISE-00.

A kernel cannot call NRLMSISE-00, so its logarithm is tabulated over time, height, latitude and
local time. The nodes are fixed, so a value never depends on which others were asked for. Only the
heights that are needed are filled in. The rest are NaN.
"""

from __future__ import annotations

import datetime as dt
import functools
import itertools
import math
import threading
from typing import Any, NamedTuple

import numpy as np

from simharness.arrays import Array
from simharness.astro.constants import DAY, TWO_PI
from simharness.astro.earth.time import MJD_ZERO, Epoch
from simharness.astro.forces.space_weather import AP_PER_DAY, F107_RANGE, Indices, SpaceWeather
from simharness.jit import compiled, inlined

# The exponential atmosphere of Vallado's table 8-4: base heights (km) and densities (kg/m^3).
_HEIGHTS = (100., 110., 120., 130., 140., 150., 180., 200., 250., 300., 350., 400., 450., 500.,
            600., 700., 800., 900., 1000., 1268.)  # fmt: skip
_LOG_DENSITIES = tuple(map(math.log, (
    5.297e-7, 9.661e-8, 2.438e-8, 8.484e-9, 3.845e-9, 2.070e-9, 5.464e-10, 2.789e-10, 7.248e-11,
    2.418e-11, 9.518e-12, 3.725e-12, 1.585e-12, 6.967e-13, 1.454e-13, 3.614e-14, 1.170e-14,
    5.245e-15, 3.019e-15, 3.019e-15 / math.e,
)))  # fmt: skip
#: Density is held below the first height, where an orbit is already lost. Above the second, drag
#: is under a millionth of radiation pressure.
LOWEST_KM, AIRLESS_KM = 100.0, 4000.0
#: Levels are even in the logarithm of the height above this one, as the scale height grows so.
LEVEL_ORIGIN_KM, LEVEL_STEP, LEVELS = 60.0, 0.2, 25
#: Latitudes run from pole to pole. Eight local times hold the daily tides to the third.
LATITUDES, LOCAL_TIMES = 9, 8
#: Times lie at the middle of each three-hourly ap value.
AIR_NODE_S = DAY / AP_PER_DAY
#: NRLMSISE-00 averages the flux over this many days on each side.
FLUX_DAYS = 41
#: The latitudes and longitudes of a tetrahedron's corners, in rad.
_AROUND_THE_GLOBE = [
    ((-1) ** k * math.atan(math.sqrt(0.5)), (k - 1.5) * math.pi / 2) for k in range(4)
]
_CUBIC = 4
_lock = threading.Lock()


class AirTable(NamedTuple):
    log_density: Array  # (times, levels, latitudes, local times)
    first_s: float  # the time of its first node
    day_start_s: float  # a time at which the TAI day starts


NO_AIR = AirTable(np.full((2, LEVELS, LATITUDES, LOCAL_TIMES), np.nan), 0.0, 0.0)


@compiled
def exponential_density(height: float) -> tuple[float, float]:
    """kg/m^3, and the slope of its logarithm by the height in km."""
    height = max(height, LOWEST_KM)
    k = len(_HEIGHTS) - 2
    while k > 0 and height < _HEIGHTS[k]:
        k -= 1
    thickness, fall = _HEIGHTS[k + 1] - _HEIGHTS[k], _LOG_DENSITIES[k + 1] - _LOG_DENSITIES[k]
    return math.exp(_LOG_DENSITIES[k] + (height - _HEIGHTS[k]) / thickness * fall), fall / thickness


def _load_into_satkit(first_mjd: int, days: tuple[Indices, ...]) -> Any:
    """satkit reads its indices from one table for the whole process, in GFZ's layout."""
    import satkit

    lines = []
    for k, (f107, ap) in enumerate(days):
        date, flux = (
            MJD_ZERO + dt.timedelta(first_mjd + k),
            min(max(f107, F107_RANGE[0]), F107_RANGE[1]),
        )
        indices = " ".join(str(round(x)) for x in (*ap, sum(ap) / len(ap)))
        lines.append(f"{date:%Y %m %d} 0 0 0 0 {'0 ' * AP_PER_DAY}{indices} 0 {flux} {flux} 2")
    satkit.spaceweather.init_from_bytes("\n".join(lines).encode())
    return satkit


@functools.lru_cache(maxsize=512)
def _day(mjd: int, days: tuple[Indices, ...]) -> Array:
    """Room for one day's nodes. ``days`` are the indices that it depends on."""
    return np.full((AP_PER_DAY, *NO_AIR.log_density.shape[1:]), np.nan)


def _filled_day(mjd: int, days: tuple[Indices, ...], levels: range) -> Array:
    with _lock:
        table = _day(mjd, days)
        if not (missing := [level for level in levels if np.isnan(table[-1, level, -1, -1])]):
            return table
        satkit = _load_into_satkit(mjd - FLUX_DAYS, days)
        density, latitudes = satkit.density.nrlmsise, np.linspace(-0.5, 0.5, LATITUDES) * np.pi
        for node, level in itertools.product(range(AP_PER_DAY), missing):
            share = (node + 0.5) / AP_PER_DAY
            when = satkit.time.from_mjd(mjd + share)
            height_m = 1000 * (
                LEVEL_ORIGIN_KM + (LOWEST_KM - LEVEL_ORIGIN_KM) * math.exp(LEVEL_STEP * level)
            )
            longitudes = TWO_PI * ((np.arange(LOCAL_TIMES) / LOCAL_TIMES - share + 0.5) % 1 - 0.5)
            table[node, level] = np.log(
                [
                    [density(height_m, lat, lon, when)[0] for lon in longitudes.tolist()]
                    for lat in latitudes.tolist()
                ]
            )
    return table


def mean_densities(mjds: Array, heights_km: Array) -> Array:
    """kg/m^3 by NRLMSISE-00 in the observed weather, each averaged around the globe."""
    first, last = int(mjds.min()), int(mjds.max())
    reach = (last - first) // 2 + 1 + FLUX_DAYS
    middle, heights_m = (first + last) // 2, 1000 * np.clip(heights_km, LOWEST_KM, AIRLESS_KM)
    days = SpaceWeather().around(middle, reach)
    with _lock:
        satkit = _load_into_satkit(middle - reach, days)
        times = [satkit.time.from_mjd(mjd) for mjd in mjds.tolist()]
        found = [
            [satkit.density.nrlmsise(height_m, *place, when)[0] for place in _AROUND_THE_GLOBE]
            for height_m, when in zip(heights_m.tolist(), times, strict=True)
        ]
    return np.mean(found, axis=1)


def air_table(
    epoch: Epoch,
    weather: SpaceWeather,
    span_s: tuple[float, float],
    heights_km: tuple[float, float],
) -> AirTable:
    """NRLMSISE-00 over a span of time, filled in between two heights."""
    days = (epoch.tai_s + np.array(span_s)) / DAY
    weather.warn_if_unknown(*(epoch.mjd + np.floor(days).astype(int)).tolist())
    first, last = (epoch.mjd + np.floor(days + np.array([-1, 1]) / AP_PER_DAY).astype(int)).tolist()
    above = (np.clip(heights_km, LOWEST_KM, AIRLESS_KM) - LEVEL_ORIGIN_KM) / (
        LOWEST_KM - LEVEL_ORIGIN_KM
    )
    low, high = np.clip((np.log(above) / LEVEL_STEP).astype(int) - 1, 0, LEVELS - _CUBIC)
    nodes = [
        _filled_day(mjd, weather.around(mjd, FLUX_DAYS), range(low, high + _CUBIC))
        for mjd in range(first, last + 1)
    ]
    start_s = (first - epoch.mjd) * DAY - epoch.tai_s
    return AirTable(np.concatenate(nodes), start_s + 0.5 * AIR_NODE_S, -epoch.tai_s)


@inlined
def _cubic_weights(x: float, count: int) -> tuple[int, tuple[float, float, float, float]]:
    """The first of the four nodes about x, among ``count``, and Lagrange's weights for them."""
    first = min(max(int(x) - 1, 0), count - _CUBIC)
    u = x - first - 1.0
    inner, outer = 0.5 * (u + 1.0) * (u - 2.0), u * (u - 1.0) / 6.0
    return first, (outer * (2.0 - u), inner * (u - 1.0), -inner * u, outer * (u + 1.0))


@compiled
def tabulated_density(
    air: AirTable, t: float, height: float, latitude: float, longitude: float
) -> tuple[float, float]:
    """kg/m^3, and the slope of its logarithm by the height in km."""
    above = max(height, LOWEST_KM) - LEVEL_ORIGIN_KM
    x = math.log(above / (LOWEST_KM - LEVEL_ORIGIN_KM)) / LEVEL_STEP
    level, by_level = _cubic_weights(x, LEVELS)
    row, by_row = _cubic_weights((latitude / math.pi + 0.5) * (LATITUDES - 1), LATITUDES)
    local = (longitude / TWO_PI + (t - air.day_start_s) / DAY) % 1.0 * LOCAL_TIMES
    column, by_column = _cubic_weights(local + LOCAL_TIMES, 3 * LOCAL_TIMES)  # it wraps round
    when = (t - air.first_s) / AIR_NODE_S
    node = min(max(int(when), 0), len(air.log_density) - 2)
    late = min(max(when - node, 0.0), 1.0)
    value = slope = 0.0
    inner = min(max(int(x) - level, 0), _CUBIC - 2)
    for i in range(_CUBIC):
        on_level = 0.0
        for j in range(_CUBIC):
            early_row, late_row = (
                air.log_density[node, level + i, row + j],
                air.log_density[node + 1, level + i, row + j],
            )
            on_row = 0.0
            for k in range(_CUBIC):
                at = np.uint64(column + k) % np.uint64(LOCAL_TIMES)
                on_row += by_column[k] * (early_row[at] + late * (late_row[at] - early_row[at]))
            on_level += by_row[j] * on_row
        value += by_level[i] * on_level
        slope += on_level * ((i == inner + 1) - (i == inner))
    return math.exp(value), slope / (LEVEL_STEP * above)
