"""The Earth's gravity field beyond its central term, from EGM2008.

This is Cunningham's recursion, fully normalised, which has no singularity at the poles. With
rho = R / r, the solid harmonic of degree n and order m is V + iW = rho^(n+1) P_nm e^(i m lon).
Each part of the acceleration is a weighted sum of the harmonics of one degree higher. Those
weights are worked out once from the coefficients C and S, so the kernel only sums.
"""

from __future__ import annotations

import functools
import gzip
import math
from importlib.resources import files

import numpy as np

from simharness.arrays import Array, Out
from simharness.astro.constants import FLATTENING
from simharness.astro.vectors import ZERO, Vec, along, dot, scale
from simharness.jit import compiled

#: The constants that go with EGM2008's coefficients, in km^3/s^2 and km.
FIELD_MU, FIELD_RADIUS = 398600.4415, 6378.1363
HIGHEST_DEGREE = 100
#: The default degree is the first in this range whose terms, at the perigee, are under this share
#: of gravity there. Kaula's rule gives their size: a coefficient is about 1e-5 / n^2.
LOWEST_DEFAULT, HIGHEST_DEFAULT, NEGLIGIBLE_SHARE, KAULA = 8, 70, 1e-8, 1e-5
# The last axis of the table: two factors of the recursion, then the weights of V and W in x, y, z.
_FROM_LAST, _FROM_BEFORE, _X_V, _X_W, _Y_V, _Y_W, _Z_V, _Z_W, _ENTRIES = range(9)
NO_FIELD = np.zeros((1, 1, _ENTRIES))


def _log_norm(n: Array, m: Array) -> Array:
    """Of the factor that normalises a harmonic."""
    log_factorial = np.append(0.0, np.cumsum(np.log(np.arange(1, 2 * HIGHEST_DEGREE + 4))))
    return 0.5 * (
        np.log((2 - (m == 0)) * (2 * n + 1)) + log_factorial[n - m] - log_factorial[n + m]
    )


@functools.cache
def field_table() -> Array:
    """(order, degree, entry), to one degree above the field's highest."""
    text = gzip.decompress(files(__package__).joinpath("data/egm2008.txt.gz").read_bytes())
    degree, order, c, s = np.array(text.split(), dtype=float).reshape(-1, 4).T
    n, m = degree.astype(int), order.astype(int)
    table = np.zeros((HIGHEST_DEGREE + 2, HIGHEST_DEGREE + 2, _ENTRIES))

    def add(shift: int, factor: Array, weights: dict[int, Array]) -> None:
        real = m + shift >= 0
        size = factor * np.exp(_log_norm(n, m) - _log_norm(n + 1, np.abs(m + shift)))
        for entry, weight in weights.items():
            table[m[real] + shift, n[real] + 1, entry] += (size * weight)[real]

    add(+1, np.where(m == 0, 1.0, 0.5), {_X_V: -c, _X_W: -s, _Y_V: s, _Y_W: -c})
    add(-1, 0.5 * (n - m + 2) * (n - m + 1), {_X_V: c, _X_W: s, _Y_V: s, _Y_W: -c})
    add(0, n - m + 1.0, {_Z_V: -c, _Z_W: -s})
    m, n = np.triu_indices(len(table), 1)
    table[m, n, _FROM_LAST] = np.sqrt((4 * n * n - 1) / (n * n - m * m))
    table[m, n, _FROM_BEFORE] = np.sqrt(
        (2 * n + 1) * ((n - 1) ** 2 - m * m) / np.abs(2 * n - 3) / (n * n - m * m)
    )
    m = np.arange(len(table))  # on the diagonal, the factor that leads to the next order
    table[m, m, _FROM_LAST] = np.sqrt((2 * m + 3) / (2 * m + 2) * (1 + (m == 0)))
    return table


def needed_degree(perigee_km: float) -> int:
    for n in range(LOWEST_DEFAULT, HIGHEST_DEFAULT):
        if KAULA * math.sqrt(2.0 / n) * (FIELD_RADIUS / perigee_km) ** n < NEGLIGIBLE_SHARE:
            return n
    return HIGHEST_DEFAULT


default_degree = compiled(needed_degree)  # for compiled code, which alone may call it


@compiled
def geopotential(table: Out, degree: int, r: Vec) -> Vec:
    """The acceleration of the terms from degree 2 to ``degree``, in Earth-fixed axes."""
    # The series diverges inside the Earth, where only a trial orbit of a fit goes.
    r2 = max(dot(r, r), (FIELD_RADIUS * (1.0 - FLATTENING)) ** 4 / dot(r, r))
    rho2, (x, y, z) = FIELD_RADIUS**2 / r2, scale(FIELD_RADIUS / math.sqrt(r2 * dot(r, r)), r)
    v, w, total = math.sqrt(rho2), 0.0, ZERO
    for m in range(degree + 2):
        entry = table[m, m]
        by_v, by_w = (
            (entry[_X_V], entry[_Y_V], entry[_Z_V]),
            (entry[_X_W], entry[_Y_W], entry[_Z_W]),
        )
        last, before = 1.0, 0.0
        for n in range(m + 1, degree + 2):
            entry = table[np.uint64(m), np.uint64(n)]
            older = entry[_FROM_BEFORE] * rho2 * before
            last, before = entry[_FROM_LAST] * z * last - older, last
            by_v = along(by_v, last, (entry[_X_V], entry[_Y_V], entry[_Z_V]))
            by_w = along(by_w, last, (entry[_X_W], entry[_Y_W], entry[_Z_W]))
        total = along(along(total, v, by_v), w, by_w)
        factor = table[m, m, _FROM_LAST]
        v, w = factor * (x * v - y * w), factor * (x * w + y * v)
    return scale(FIELD_MU / FIELD_RADIUS**2, total)
