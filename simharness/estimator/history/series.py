"""A history of element sets as two pairs of series: in the plane, and of the plane.

Each series holds what changed from one set to the next, less what SGP4's own secular rates
predict. Differences of mean elements are far quieter than osculating ones. Units are m and days.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simharness.arrays import Array
from simharness.astro.constants import DAY, TWO_PI
from simharness.astro.propagation.element_set import MINUTES_PER_DAY, ElementSet

#: Sets whose epochs are nearer than this, in days, are one set issued twice. The later is kept.
SAME_EPOCH_DAYS = 0.01
#: A run of up to so many sets is of another object if it lies this share of the orbit's size from
#: the sets on both sides, which are so many times nearer to each other.
LONGEST_STRAY, STRAY_SHARE, STRAY_CONTRAST = 4, 2e-3, 10.0
#: Under this inclination, in rad, the node is ill defined, and the plane is followed as a vector.
EQUATORIAL = 0.35


def _wrapped(angle: Array) -> Array:
    return (angle + np.pi) % TWO_PI - np.pi


class MeanElements(NamedTuple):
    """One row a set, in time order."""

    t_days: Array
    a_m: Array
    e: Array
    i: Array
    node: Array
    longitude: Array  # the mean longitude
    rate: Array  # of the mean longitude, in rad a day
    node_rate: Array

    @classmethod
    def of(cls, sets: Sequence[ElementSet]) -> MeanElements:
        rows = []
        for elements in sets:
            x = elements.record()
            rate, node_rate = (
                MINUTES_PER_DAY * r for r in (x.mdot + x.argpdot + x.nodedot, x.nodedot)
            )
            t_days, a_m = elements.epoch.since(sets[0].epoch) / DAY, 1000 * x.a * x.radiusearthkm
            rows.append(
                (t_days, a_m, x.ecco, x.inclo, x.nodeo, x.mo + x.argpo + x.nodeo, rate, node_rate)
            )
        return cls(*np.array(rows).T)

    def rows(self, index: Array | slice) -> MeanElements:
        return MeanElements(*(values[index] for values in self))

    def changes(self, apart: int = 1) -> Array:
        """(4, sets - apart): of the size, of the place along the track, and two of the plane."""
        one, two = self.rows(slice(-apart)), self.rows(slice(apart, None))
        dt, a, i = two.t_days - one.t_days, (one.a_m + two.a_m) / 2, (one.i + two.i) / 2
        ahead = _wrapped(two.longitude - one.longitude - dt * (one.rate + two.rate) / 2)
        turned = _wrapped(two.node - one.node - dt * (one.node_rate + two.node_rate) / 2)
        plane = np.array([two.i - one.i, np.sin(i) * turned])
        if np.median(i) < EQUATORIAL:
            vector = two.i * np.exp(1j * two.node) - one.i * np.exp(
                1j * (one.node + dt * one.node_rate)
            )
            plane = np.array([vector.real, vector.imag])
        return np.vstack(
            [two.a_m - one.a_m, a * _wrapped(ahead - (1 - np.cos(i)) * turned), a * plane]
        )


def distinct(elements: MeanElements) -> Array:
    """The index of each set that is not issued again."""
    return np.flatnonzero(np.diff(elements.t_days, append=np.inf) >= SAME_EPOCH_DAYS)


def strays(elements: MeanElements) -> Array:
    """True for the sets of another object. Lesser faults are left to the search."""
    count, found = len(elements.t_days), np.zeros(len(elements.t_days), bool)
    least = STRAY_SHARE * float(np.median(elements.a_m))
    step = np.linalg.norm(elements.changes(), axis=0)
    for length in range(1, min(LONGEST_STRAY + 1, count - 1)):
        across = np.linalg.norm(elements.changes(length + 1), axis=0)
        away = np.minimum(step[:-length], step[length:])
        for before in np.flatnonzero((away > least) & (away > STRAY_CONTRAST * across)):
            found[before + 1 : before + 1 + length] = True
    return found
