"""Naming objects from a catalogue of element sets, each of which is a prior with heavy tails."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from sgp4.api import SatrecArray

from simharness.arrays import STATE, STATE_SIZE, Array, dots, lengths, units
from simharness.astro.constants import DAY, MU, TWO_PI
from simharness.astro.earth.frames import JD_MINUS_MJD, frame_axes
from simharness.astro.propagation.element_set import ElementSet
from simharness.estimator.known_orbit import element_set_root, element_set_sigmas
from simharness.estimator.priors import ELEMENT_SET_FACTORS, LEFT_FACTOR
from simharness.estimator.search.evidence import Candidates, log_sum
from simharness.estimator.start.rough_fit import POINTS
from simharness.estimator.tracking.joining import COMPARED, FIRM_TRACKS, Sorted, assigned, contested
from simharness.estimator.tracking.pool import TrackPool
from simharness.solvers.maneuver.coast_arcs import CoastArcs

#: So many of the entries that pass nearest to a track are weighed, within so many of their sigmas.
MOST_ENTRIES, GATE_SIGMAS = 8, 100.0
#: An entry names an object at these log odds against its being a new one.
LEAST_LOG_ODDS = math.log(10.0)


class _Match(NamedTuple):
    log_evidence: float
    factor: float  # how many times its usual error the entry is likeliest off by


@dataclass(frozen=True)
class Naming:
    pool: TrackPool
    entries: Sequence[ElementSet]

    @cached_property
    def _records(self) -> Any:
        return SatrecArray([entry.record() for entry in self.entries])

    @cached_property
    def _rates_and_epochs(self) -> Array:
        assert (epoch := self.pool.obs.epoch) is not None
        return np.array(
            [(x.revolutions_per_day * TWO_PI / DAY, x.epoch.since(epoch)) for x in self.entries]
        ).T

    def _near(self, track: int) -> list[int]:
        """The entries that pass near a track's middle sighting, early or late."""
        points, t_s, (rate, epoch_s) = (
            self.pool.points,
            self.pool.t_s[[track]],
            self._rates_and_epochs,
        )
        assert points.epoch is not None
        mjd, seconds = points.epoch.shifted(float(t_s[0])).utc()
        _, r, v = self._records.sgp4(
            np.array([JD_MINUS_MJD + mjd], float), np.array([seconds / DAY])
        )
        (axes,) = frame_axes("TEME", points.epoch, t_s)
        line, site = (axes @ x[0, POINTS * track + 1] for x in (points.direction, points.site_km))
        offset, v = r[:, 0] - site, v[:, 0]
        miss_km = (line - units(offset)) * lengths(offset)[:, None]
        ahead = units(v - dots(v, line)[:, None] * line)
        across, along, _ = element_set_sigmas((MU / rate**2) ** (1 / 3), rate, t_s - epoch_s)
        lead_km = dots(miss_km, ahead)
        sigmas = np.hypot(lead_km / along, lengths(miss_km - lead_km[:, None] * ahead) / across)
        near = np.flatnonzero(sigmas < GATE_SIGMAS)
        return near[np.argsort(sigmas[near])[:MOST_ENTRIES]].tolist()

    def _match(self, entry: int, tracks: Sequence[int]) -> _Match:
        pool, t_s = self.pool, self.pool.t_s[[tracks[0]]]
        assert pool.obs.epoch is not None
        state = self.entries[entry].states(pool.obs.epoch, t_s)
        if not np.isfinite(state).all():
            return _Match(-math.inf, math.nan)
        root = element_set_root(state[0], t_s[0] - self._rates_and_epochs[1, entry], MU)
        arcs = CoastArcs.rough(state[None], t_s, pool.dynamics)._replace(sqrt_covariance=root[None])
        equations, volume = pool.equations(arcs, tracks)
        equations, (factors, weights) = (
            equations.reshape(1, -1, STATE_SIZE + 1),
            ELEMENT_SET_FACTORS,
        )
        by_factor = Candidates.of(equations[..., STATE], equations[..., -1], 0.0, factors).by_size[
            0
        ] + np.log(weights)
        log_evidence = np.nan_to_num(log_sum(by_factor) - volume.sum() / 2, nan=-np.inf)
        return _Match(float(log_evidence), float(factors[np.argmax(by_factor)]))

    def _as_new(self, tracks: Sequence[int], entry: int) -> float:
        """The log evidence of some tracks as an object that no entry has."""
        apart, t_s = float(self.pool.alone[list(tracks)].sum()), self.pool.t_s[[tracks[0]]]
        assert self.pool.obs.epoch is not None
        state = self.entries[entry].states(self.pool.obs.epoch, t_s)
        if len(tracks) == 1 or not np.isfinite(state).all():
            return apart
        return float(self.pool.fitted([tuple(tracks)], state, t_s).log_evidence.max(initial=apart))

    def _merged(self, holder: Sorted, other: Sorted, entry: int) -> Sorted | None:
        """Both as one object, if the entry links what the tracks alone could not."""
        if min(len(holder.tracks), len(other.tracks)) >= FIRM_TRACKS:
            return None
        if self.pool.clashes(holder.tracks, np.array(other.tracks)).any():
            return None
        t_s = self.pool.t_s
        own = sorted(
            sorted(holder.tracks, key=lambda k: abs(t_s[k] - t_s[other.tracks[0]]))[:COMPARED]
        )
        more = other.tracks[:COMPARED]
        gain = (
            self._match(entry, sorted(own + more)).log_evidence
            - self._match(entry, own).log_evidence
        )
        if not gain - self._as_new(more, entry) > LEAST_LOG_ODDS:
            return None
        is_ambiguous = holder.is_ambiguous or other.is_ambiguous
        return holder._replace(
            tracks=sorted(holder.tracks + other.tracks), is_ambiguous=is_ambiguous
        )

    def named(self, objects: Sequence[Sorted]) -> list[Sorted]:
        """The objects, with their entries, and with those single tracks that an entry names."""
        taken = {track for found in objects for track in found.tracks}
        groups = [*objects, *(Sorted([k]) for k in range(len(self.pool.t_s)) if k not in taken)]
        matches: dict[tuple[int, int], tuple[float, float]] = {}
        for k, group in enumerate(groups):
            tracks = group.tracks[:COMPARED]
            found = {entry: self._match(entry, tracks) for entry in self._near(tracks[0])}
            # An entry that is worse than no orbit at all names nothing, and is no start for a fit.
            apart = self.pool.alone[list(tracks)].sum()
            if found := {entry: x for entry, x in found.items() if x.log_evidence > apart}:
                as_new = self._as_new(tracks, max(found, key=found.__getitem__))
                matches |= {
                    (k, entry): (x.log_evidence - as_new, x.factor) for entry, x in found.items()
                }
        entries = sorted({entry for _, entry in matches})
        gains = np.zeros((len(groups), len(entries)))
        for (k, entry), (log_odds, _) in matches.items():
            gains[k, np.searchsorted(entries, entry)] = np.clip(log_odds - LEAST_LOG_ODDS, 0, 1e6)
        holders, spare = dict.fromkeys(range(len(entries)), -1), set(range(len(groups)))
        for k, column in assigned(gains)[0]:
            holders[column], entry = k, entries[column]
            spare.remove(k)
            has_left = matches[k, entry][1] > LEFT_FACTOR
            groups[k] = groups[k]._replace(entry=self.entries[entry], has_left_entry=has_left)
        for k in sorted(spare):
            column = int(np.argmax(gains[k])) if gains[k].any() else -1
            if (holder := holders.get(column, -1)) >= 0 and (
                both := self._merged(groups[holder], groups[k], entries[column])
            ):
                groups[holder], groups[k] = both, Sorted([])
                gains[k] = 0.0
        for k, _ in contested(gains):
            groups[k] = groups[k]._replace(is_ambiguous=True)
        return sorted((x for x in groups if x.entry or len(x.tracks) > 1), key=lambda x: x.tracks)
