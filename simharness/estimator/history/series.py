"""A history of element sets as three pairs of series: of the size, the plane and the shape.

Each series holds what changed from one set to the next, less what SGP4's own secular rates, the
Sun and the Moon predict. Differences of mean elements are far quieter than osculating ones. Units
are m and days.
"""

from __future__ import annotations

import enum
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simharness.arrays import Array
from simharness.astro.constants import DAY, TWO_PI
from simharness.astro.propagation.element_set import MINUTES_PER_DAY, ElementSet
from simharness.estimator import priors
from simharness.estimator.history.nature import pole_of, pole_rates

#: Sets whose epochs are nearer than this, in days, are one set issued twice. The later is kept.
SAME_EPOCH_DAYS = 0.01
#: A run of up to so many sets is of another object if it lies this share of the orbit's size from
#: the sets on both sides, which are so many times nearer to each other.
LONGEST_STRAY, STRAY_SHARE, STRAY_CONTRAST = 4, 2e-3, 10.0
#: Under this inclination, in rad, the node is ill defined, and the plane is followed as a vector.
EQUATORIAL = 0.35
#: A catalogue may follow a neighbour for up to so many sets.
LONGEST_EXCHANGE = 40
#: The most decimals that a TLE gives to a mean motion, and to an angle in degrees.
RATE_DECIMALS, ANGLE_DECIMALS = 8, 4


class Pair(enum.IntEnum):
    """Of series. The second and the third are the two parts of a vector."""

    SIZE = 0  # and the place along the track
    PLANE = 1
    SHAPE = 2  # the eccentricity vector


def _last_digit(value: float, most: int) -> float:
    return 10.0 ** -next((k for k in range(most) if round(value, k) == value), most)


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
    perigee: Array  # its longitude
    perigee_rate: Array
    mjd: Array
    a_digit_m: Array  # what the last printed digit of the mean motion is worth
    angle_digit: Array

    @classmethod
    def of(cls, sets: Sequence[ElementSet]) -> MeanElements:
        rows = []
        for elements in sets:
            x, revolutions = elements.record(), elements.revolutions_per_day
            a_m, perigee = 1000 * x.a * x.radiusearthkm, x.argpo + x.nodeo
            perigee_rate = MINUTES_PER_DAY * (x.argpdot + x.nodedot)
            rows.append(
                {
                    "t_days": elements.epoch.since(sets[0].epoch) / DAY,
                    "a_m": a_m,
                    "e": x.ecco,
                    "i": x.inclo,
                    "node": x.nodeo,
                    "longitude": x.mo + perigee,
                    "rate": MINUTES_PER_DAY * x.mdot + perigee_rate,
                    "node_rate": MINUTES_PER_DAY * x.nodedot,
                    "perigee": perigee,
                    "perigee_rate": perigee_rate,
                    "mjd": elements.epoch.mjd + elements.epoch.tai_s / DAY,
                    "a_digit_m": 2
                    / 3
                    * a_m
                    * _last_digit(revolutions, RATE_DECIMALS)
                    / revolutions,
                    "angle_digit": np.radians(
                        _last_digit(elements.mean_anomaly_deg, ANGLE_DECIMALS)
                    ),
                }
            )
        return cls(**{name: np.array([x[name] for x in rows]) for name in cls._fields})

    @property
    def is_tide_known(self) -> bool:
        """Whether the Sun and the Moon turn the plane by much, and as ``pole_rates`` has it."""
        return bool(np.median(self.rate) < priors.RADAR_RATE and np.median(self.e) < priors.ROUND_E)

    def rows(self, index: Array | slice) -> MeanElements:
        return MeanElements(*(values[index] for values in self))

    def tides(self) -> Array:
        """The rate of the plane's two series under the Sun and the Moon, as a complex number."""
        x, y, z = self.is_tide_known * pole_rates(self.mjd, pole_of(self.i, self.node), self.rate).T
        of_node = -y + 1j * x  # of the vector that points to the node, and is as long as sin i
        if np.median(self.i) < EQUATORIAL:
            return of_node
        of_node *= np.exp(-1j * self.node)
        return of_node.real * np.cos(self.i) - z * np.sin(self.i) + 1j * of_node.imag

    def changes(self, apart: int = 1) -> Array:
        """(3, 2, sets - apart): of each ``Pair``."""
        one, two = self.rows(slice(-apart)), self.rows(slice(apart, None))
        dt, a, i = two.t_days - one.t_days, (one.a_m + two.a_m) / 2, (one.i + two.i) / 2
        ahead = _wrapped(two.longitude - one.longitude - dt * (one.rate + two.rate) / 2)
        turned = _wrapped(two.node - one.node - dt * (one.node_rate + two.node_rate) / 2)
        if np.median(i) < EQUATORIAL:
            node = one.node + dt * one.node_rate
            plane = two.i * np.exp(1j * two.node) - one.i * np.exp(1j * node)
        else:
            plane = two.i - one.i + 1j * np.sin(i) * turned
        plane -= dt * self.tides()[:-apart]
        perigee = one.perigee + dt * one.perigee_rate
        shape = two.e * np.exp(1j * two.perigee) - one.e * np.exp(1j * perigee)
        if np.median(i) >= EQUATORIAL:  # an orbit that is frozen is so about its node
            shape *= np.exp(-1j * two.node)
        size = two.a_m - one.a_m + 1j * a * _wrapped(ahead - (1 - np.cos(i)) * turned)
        return np.array([(x.real, x.imag) for x in (size, a * plane, a * shape)])

    def leaps(self) -> Array:
        """At each gap, the m along the track that no one burn in it could account for."""
        (size, place), dt = np.abs(self.changes()[Pair.SIZE]), np.diff(self.t_days)
        return place - 1.5 * self.rate[1:] * size * (dt / 2 + priors.LONGEST_LAG_DAYS)


def distinct(elements: MeanElements) -> Array:
    """The index of each set that is not issued again."""
    return np.flatnonzero(np.diff(elements.t_days, append=np.inf) >= SAME_EPOCH_DAYS)


def _far_runs(elements: MeanElements, length: int) -> Array:
    """True for runs of so many sets that are far from those on both sides."""
    found = np.zeros(len(elements.t_days), bool)
    step, across = (np.linalg.norm(elements.changes(k)[:2], axis=(0, 1)) for k in (1, length + 1))
    away = np.minimum(step[:-length], step[length:])
    is_far = (away > STRAY_SHARE * np.median(elements.a_m)) & (away > STRAY_CONTRAST * across)
    # Where old and new orbits alternate after a burn, the later sets are the stale ones.
    for before in np.flatnonzero(is_far)[::-1]:
        if not found[before + 1 + length]:
            found[before + 1 : before + 1 + length] = True
    return found


def _exchanged_runs(elements: MeanElements) -> Array:
    """True for runs with a leap at one end, across which the object goes on as if undisturbed.

    Two objects are confused when they pass each other, so the other end may look like a burn.
    """
    t_days, found = elements.t_days, np.zeros(len(elements.t_days), bool)

    def miss_m(first: int, last: int, usual_rate: float) -> float:
        """Of the size, and of the place as a size that would drift so far."""
        size, place = elements.rows(np.array([first, last])).changes()[Pair.SIZE, :, 0]
        days = t_days[last] - t_days[first]
        drift = 1.5 * elements.rate[first] * (days / 2 + priors.LONGEST_LAG_DAYS)
        return float(np.hypot(size - usual_rate * days, place / drift))

    for leap in np.flatnonzero(elements.leaps() > STRAY_SHARE * elements.a_m[1:]).tolist():
        near = range(max(leap - LONGEST_EXCHANGE, 0), min(leap + LONGEST_EXCHANGE, len(t_days) - 1))
        usual = float(np.median((np.diff(elements.a_m) / np.diff(t_days))[near]))
        runs = [sorted((leap, gap)) for gap in near if gap != leap]
        contrasts = [
            min(miss_m(first, first + 1, usual), miss_m(last, last + 1, usual))
            / max(miss_m(first, last + 1, usual), elements.a_digit_m[leap])
            for first, last in runs
        ]
        if max(contrasts, default=0.0) > STRAY_CONTRAST:
            first, last = runs[int(np.argmax(contrasts))]
            found[first + 1 : last + 1] = True
    return found


def strays(elements: MeanElements) -> Array:
    """True for the sets of another object, shortest runs first. The search has lesser faults."""
    found = np.zeros(len(elements.t_days), bool)
    for length in range(1, LONGEST_STRAY + 1):
        if len(kept := np.flatnonzero(~found)) > length + 1:
            found[kept] = _far_runs(elements.rows(kept), length)
    found[~found] = _exchanged_runs(elements.rows(~found))
    return found
