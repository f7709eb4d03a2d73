"""Which tracks lie on each side of each true burn."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from simharness.arrays import Array
from simharness.measurements.observations import Observations
from simharness.solvers.maneuver.gap import Gap


class Split(NamedTuple):
    """Rows that have the same usable tracks between a burn and its neighbours."""

    rows: Array
    before: Array  # track numbers
    after: Array

    def tracks(self, obs: Observations, *sides: Array) -> Observations:
        return obs.select(self.rows).sightings(np.isin(obs.track, np.concatenate(sides)))

    def gap(self, obs: Observations, states: Array) -> Gap:
        """``states`` (rows, tracks, 6) are an orbit solver's."""
        before, after = self.tracks(obs, self.before), self.tracks(obs, self.after)
        last, first = before.tracks(self.before[-1]), after.tracks(self.after[0])
        ends = np.where(last.made(), last.t_s, np.nan), np.where(first.made(), first.t_s, np.nan)
        window = np.column_stack([np.fmax.reduce(ends[0], axis=1), np.fmin.reduce(ends[1], axis=1)])
        near = states[self.rows, self.before[-1]], states[self.rows, self.after[0]]
        return Gap(before, after, *near, last.middle_s, first.middle_s, window)


def splits(
    obs: Observations, visible: Array, burn_times: Array, burn: int, *, alone: bool = False
) -> Iterator[Split]:
    """A track with a burn inside it is on neither side. Rows that lack a side are left out.

    So are those where another burn shares the gap, if the burn must be ``alone``.
    """
    t_s = np.where(obs.made(), obs.t_s, np.nan).reshape(*visible.shape, -1)
    start, end = np.fmin.reduce(t_s, axis=2), np.fmax.reduce(t_s, axis=2)
    times = np.pad(burn_times, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
    previous, now, following = (times[:, burn + k, None] for k in range(3))
    if not alone and burn_times.shape[1] > 1:
        before = np.fmax.reduce(np.where(visible & (end < now), end, -np.inf), axis=1)[:, None]
        after = np.fmin.reduce(np.where(visible & (start >= now), start, np.inf), axis=1)[:, None]
        previous = np.where(times <= before, times, -np.inf).max(axis=1, keepdims=True)
        following = np.where(times > after, times, np.inf).min(axis=1, keepdims=True)
    sides = visible * (
        ((start >= previous) & (end < now)) + 2 * ((start >= now) & (end < following))
    )
    same = (sides == sides[0]).all()
    patterns, which = (
        (sides[:1], np.zeros(len(sides))) if same else np.unique(sides, axis=0, return_inverse=True)
    )
    for k, pattern in enumerate(patterns):
        if 1 in pattern and 2 in pattern:
            yield Split(
                np.flatnonzero(which.ravel() == k),
                np.flatnonzero(pattern == 1),
                np.flatnonzero(pattern == 2),
            )


def visible_tracks(
    made: Array, shape: tuple[int, int, int], instants: int = 3, sites: int = 1
) -> Array:
    """(..., tracks): where enough sites saw it at enough times, or at all that were planned."""
    by_site = made.reshape(*made.shape[:-1], *shape)
    seen = by_site[..., 0] if shape[2] == 1 else by_site.sum(axis=-1) >= sites
    count = (
        sum(seen[..., k].astype(np.int32) for k in range(shape[1]))
        if shape[1] < 8
        else seen.sum(axis=-1)
    )
    return np.asarray(count >= min(instants, shape[1]))
