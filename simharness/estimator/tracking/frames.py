"""Tracks from loose sightings, also where several objects share a frame."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from simharness.arrays import Array, lengths, units
from simharness.astro.constants import ARCSEC
from simharness.estimator.arc.scatter import angle_scatter, truncation_rad
from simharness.measurements.observations import Observations

#: Sightings are of one object if a smooth curve fits them to this, or to so many of their sigmas.
SMOOTH_RAD, SIGMAS = 10 * ARCSEC, 8.0
#: The next sighting of an object is looked for in so many frames, and so many usual spacings on.
FRAMES_AHEAD, SPACINGS_AHEAD = 3, 12.0
#: Between two frames a path bends by at most this many times the square of the angle moved.
BENDING = 2.0
#: No satellite crosses the sky faster than this, in rad/s.
FASTEST = np.radians(2.5)


def _is_one_object(obs: Observations, rows: Array) -> bool:
    t_s = obs.t_s[0, rows]
    if len(np.unique(t_s)) < len(t_s):
        return False
    moved = lengths(np.diff(obs.direction[0, rows], axis=0)).sum()
    bending = max(1e-3 * moved**2, truncation_rad(obs, rows))
    allowed = max(SMOOTH_RAD, SIGMAS * np.median(obs.sigma_rad[0, rows]), bending)
    return not angle_scatter(obs, rows).sigma > allowed


def _followed(
    t_s: Array, lines: Array, is_free: Array, chain: list[int], noise: float, reach_s: float
) -> tuple[list[int], float]:
    """Extend two sightings at their own rate. Also gives the sum of the misses, in tolerances."""
    misses = 0.0
    while True:
        a, b = chain[-2:]
        ahead = np.arange(*np.searchsorted(t_s, [t_s[b], t_s[b] + reach_s], side="right"))
        ahead = ahead[is_free[ahead]]
        steps = (t_s[ahead] - t_s[b]) / (t_s[b] - t_s[a])
        stride = lines[b] - lines[a]
        off = lengths(units(lines[b] + steps[:, None] * stride) - lines[ahead])
        off /= noise * (1 + steps) + BENDING * (stride @ stride) * steps * (1 + steps) / 2
        if not (near := off < 1).any():
            return chain, misses
        first = np.flatnonzero(near & (t_s[ahead] == t_s[ahead[near][0]]))
        best = first[np.argmin(off[first])]
        chain, misses = [*chain, int(ahead[best])], misses + off[best] ** 2


def _chains(obs: Observations, rows: Array) -> list[Array]:
    t_s, lines = obs.t_s[0, rows], obs.direction[0, rows]
    frames, is_free, found = np.unique(t_s), np.ones(len(rows), bool), []
    reach_s = SPACINGS_AHEAD * float(np.median(np.diff(frames))) if len(frames) > 1 else 0.0
    noise = SIGMAS * max(float(np.median(obs.sigma_rad[0, rows])), ARCSEC)
    for first in range(len(rows)):
        if not is_free[first]:
            continue
        soon = frames[(frames > t_s[first]) & (frames <= t_s[first] + reach_s)][:FRAMES_AHEAD]
        is_near = lengths(lines - lines[first]) < FASTEST * (t_s - t_s[first])
        seconds = np.flatnonzero(is_free & np.isin(t_s, soon) & is_near).tolist()
        options = [_followed(t_s, lines, is_free, [first, k], noise, reach_s) for k in seconds]
        chain, _ = max(options, key=lambda x: (len(x[0]), -x[1]), default=([first], 0.0))
        # Any two sightings lie on a line, so they are a track only if no other could be meant.
        chain = chain if len(chain) > 2 or len(options) == 1 else [first]
        is_free[chain] = False
        found.append(rows[chain])
    return found


def with_formed_tracks(obs: Observations) -> Observations:
    """For one trial in time order. A track that holds several objects becomes NAME.1, NAME.2..."""
    track, names, site = obs.track.copy(), list(obs.track_names), obs.site_index[0]
    angled = np.flatnonzero(obs.has("angles")[0])
    order = angled[np.lexsort((obs.t_s[0, angled], site[angled], obs.track[angled]))]
    starts = 1 + np.flatnonzero(np.diff(obs.track[order]) | np.diff(site[order]))
    made = np.zeros(len(names), int)
    for rows in np.split(order, starts) if len(order) else ():
        own = obs.track[rows[0]]
        for chain in () if _is_one_object(obs, rows) else _chains(obs, rows):
            made[own] += 1
            track[chain] = len(names)
            names.append(f"{obs.track_names[own]}.{made[own]}")
    return replace(obs, track=track, track_names=tuple(names)).without_empty_tracks()
