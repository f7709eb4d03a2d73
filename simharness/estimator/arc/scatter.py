"""The noise that a track shows by itself, without any orbit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from simharness.arrays import Array, lengths, nans
from simharness.measurements.observations import Observations

#: The least and the greatest degree of the polynomial in time that stands for the motion.
DEGREES = (2, 6)
#: With this many sightings to a degree, gross errors are looked for: so many times the median miss.
ROBUST_FROM, WILD, REWEIGHTINGS = 2.5, 15.0, 12
#: Fewer misses than this have no median worth trusting.
FEWEST_TO_SUSPECT = 8
#: A stretch of sightings that turns through more than this is cut, so that a polynomial can hold.
LONGEST_TURN_RAD = np.radians(120.0)


def tracklets(obs: Observations) -> list[Array]:
    """The indices of each site's part of each track of one trial, in time order."""
    site, t_s = obs.site_index[0], obs.t_s[0]
    order = np.lexsort((t_s, site, obs.track))
    starts = 1 + np.flatnonzero(np.diff(obs.track[order]) | np.diff(site[order]))
    found = []
    for rows in np.split(order, starts):
        chords = np.nan_to_num(lengths(np.diff(obs.direction[0, rows], axis=0)))
        parts = min(int(chords.sum() / LONGEST_TURN_RAD) + 1, max(len(rows) // 3, 1))
        found += np.array_split(rows, parts)
    return sorted(found, key=lambda rows: t_s[rows[0]])


class Scatter(NamedTuple):
    """Of one kind of measurement in a tracklet."""

    sigma: float  # NaN if there are too few
    wild: Array  # true for each sighting whose miss is gross


def _about_polynomial(t_s: Array, values: Array, axes: int) -> Scatter:
    """Values (n, parts) that vary along so many axes. NaN marks one that was not measured."""
    made, wild = np.isfinite(values[:, 0]), np.zeros(len(t_s), bool)
    degree = int(np.clip(made.sum() - 3, *DEGREES))
    if len(np.unique(t_s[made])) <= degree + 1:
        return Scatter(np.nan, wild)
    basis = np.polynomial.chebyshev.chebvander(2 * (t_s - t_s[0]) / np.ptp(t_s) - 1, degree)

    def misses(weight: Array) -> Array:
        fitted = (
            basis
            @ np.linalg.lstsq(basis[made] * weight[made, None], values[made] * weight[made, None])[
                0
            ]
        )
        return np.where(made, np.linalg.norm(values - fitted, axis=1), 0.0)

    miss = misses(made * 1.0)
    if made.sum() >= max(ROBUST_FROM * degree, FEWEST_TO_SUSPECT):
        for _ in range(REWEIGHTINGS):  # towards the least absolute misses
            miss = misses(1 / np.sqrt(np.maximum(miss, np.median(miss[made]) + 1e-300)))
        wild = miss > WILD * np.median(miss[made])
        miss = misses(~wild) * ~wild
    spare = (made & ~wild).sum() - degree - 1
    return Scatter(float(np.sqrt((miss**2).sum() / (axes * max(spare, 1)))), wild)


def angle_scatter(obs: Observations, rows: Array) -> Scatter:
    return _about_polynomial(obs.t_s[0, rows], obs.direction[0, rows], 2)


def truncation_rad(obs: Observations, rows: Array) -> float:
    """The most that a polynomial misses a pass by, for the angle between its sightings."""
    steps = np.nan_to_num(lengths(np.diff(obs.direction[0, rows], axis=0)))
    return float(np.median(steps)) ** 2 if len(steps) else 0.0


def range_scatter(obs: Observations, rows: Array) -> Scatter:
    """The square of a range is far nearer to a polynomial than the range is."""
    ranges = nans(len(rows)) if obs.range_km is None else obs.range_km[0, rows]
    sigma, wild = _about_polynomial(obs.t_s[0, rows], ranges[:, None] ** 2, 1)
    known = ranges[np.isfinite(ranges)]
    slope = 2 * float(np.median(known)) if len(known) else 1.0
    return Scatter(sigma / slope, wild)


class TrackScatter(NamedTuple):
    """What the tracklets of one trial show of their noise, before any orbit is fitted."""

    sigma_rad: Array  # for each sighting, that of its tracklet
    sigma_km: Array
    wild: Array  # true for a sighting that is grossly off its tracklet's curve

    @classmethod
    def of(cls, obs: Observations) -> TrackScatter:
        out = cls(nans(obs.count), nans(obs.count), np.zeros(obs.count, bool))
        for rows in () if obs.are_fixes else tracklets(obs):  # no polynomial follows those
            angle, distance = angle_scatter(obs, rows), range_scatter(obs, rows)
            out.sigma_rad[rows], out.sigma_km[rows] = angle.sigma, distance.sigma
            out.wild[rows] = angle.wild | distance.wild
        return out

    def typical_rad(self, sightings: Array | slice = slice(None)) -> float:
        """NaN if no tracklet is long enough to show any."""
        shown = self.sigma_rad[sightings][np.isfinite(self.sigma_rad[sightings])]
        return float(np.median(shown)) if len(shown) else np.nan
