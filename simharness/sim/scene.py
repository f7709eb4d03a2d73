"""The truth, the sites and the schedule of a block of trials."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from simharness.arrays import Array
from simharness.astro.constants import DAY
from simharness.astro.earth.time import Epoch
from simharness.astro.twobody.elements import periods
from simharness.sim.passes import passes
from simharness.sim.visibility import stations
from simharness.truth.draws import Trials
from simharness.truth.trajectories import Truth, Vantage, start_of, truth_of

#: A population is placed this far above the mask, so that a short track stays in view.
HEADROOM_DEG = 15.0
#: Draws are numbered by track, site and place from the middle, so sweeping one keeps the others'.
_OBJECT_SLOTS, _TRACK_SLOTS, _SITE_SLOTS = 1 << 48, 1 << 32, 1 << 16


@dataclass(frozen=True)
class Scene:
    """Sightings go by track, then time, then site. Arrays are as ``Trials`` describes."""

    epoch: Epoch
    truth: Truth
    t_s: Array  # (cells, trials, n) time tags; NaN for a pass that was not found
    sites: Array  # (cells, trials, sites, 3) latitude, longitude, height
    limits: Array
    shape: tuple[int, int, int]  # tracks, instants, sites
    view: Vantage
    #: Whose truth it is: 0 for the campaign's own orbit, and from 1 for its neighbours.
    object: int = 0

    @property
    def numbers(self) -> Array:
        """(3, n): each sighting's track, instant and site."""
        return np.indices(self.shape).reshape(3, -1)

    @property
    def track_numbers(self) -> Array:
        track, _, _ = self.numbers
        return track

    @property
    def site_numbers(self) -> Array:
        _, _, site = self.numbers
        return site

    @property
    def site_count(self) -> int:
        _, _, count = self.shape
        return count

    @property
    def slots(self) -> Array:
        track, instant, site = self.numbers
        return (
            self.object * _OBJECT_SLOTS
            + track * _TRACK_SLOTS
            + site * _SITE_SLOTS
            + instant
            - self.shape[1] // 2
            + _SITE_SLOTS // 2
        )

    @property
    def middles(self) -> Array:
        """The index of each track's middle sighting."""
        each = self.shape[1] * self.shape[2]
        return each * np.arange(self.shape[0]) + each // 2

    def of_neighbour(self, trials: Trials, k: int) -> Scene:
        """The same sites and times."""
        own = trials.of_neighbour(k)
        start, gaps_s = start_of(own, self.epoch, self.view), _gaps(self.t_s, self.shape[0])
        return replace(self, truth=truth_of(own, self.epoch, start, gaps_s), object=k + 1)

    def first_track(self) -> Scene:
        _, instants, sites = self.shape
        return replace(self, t_s=self.t_s[..., : instants * sites], shape=(1, instants, sites))


def _gaps(t_s: Array, tracks: int) -> Array:
    """(..., gaps, 2): from each track's last sighting to the next one's first."""
    by_track = t_s.reshape(*t_s.shape[:2], tracks, -1)
    return np.stack([by_track[:, :, :-1, -1], by_track[:, :, 1:, 0]], axis=-1)


def _sighting_times(tracks: Array, offsets: Array, sites: int) -> Array:
    """In whole microseconds, as a file holds them."""
    t_s = np.round(tracks[..., None] + offsets[..., None, :], 6)
    return np.repeat(t_s.reshape(*t_s.shape[:2], -1), sites, axis=-1)


def _track_times(trials: Trials, epoch: Epoch, longitude: Array) -> Array:
    """Of a schedule that does not depend on the orbit."""
    plan = trials.settings.observations
    if plan.nights:
        local_s = epoch.utc()[1] + longitude * (DAY / 360)
        paths = [f"observations.night_hours.{k}" for k in range(len(plan.night_hours or ()))]
        from_noon = np.sort(
            (3600 * trials.vector(*paths or ["observations.night_hour"]) - DAY / 2) % DAY
        )
        earliest = from_noon[..., :1]
        first = (earliest + DAY / 2 - local_s[..., None]) % DAY + (from_noon - earliest)
        return np.concatenate([first + DAY * night for night in range(plan.nights)], axis=-1)
    if plan.tracks_at_s:
        return trials.vector(
            *(f"observations.tracks_at_s.{k}" for k in range(len(plan.tracks_at_s)))
        )
    return np.zeros((1, 1, 1))


def _offsets(trials: Trials, states: Array) -> Array:
    plan = trials.settings.observations
    if plan.offsets_s:
        return np.sort(
            trials.vector(*(f"observations.offsets_s.{k}" for k in range(plan.instants)))
        )
    spacing = np.abs(trials["observations.spacing_s"]) if plan.spacing_s else np.full((1, 1), 60.0)
    if plan.spacing_periods:
        spacing = np.abs(trials["observations.spacing_periods"]) * periods(states)
    middle = plan.instants // 2
    steps = np.abs(trials["observations.spacing_ratio"])[..., None] ** (
        np.arange(plan.instants) - middle
    )
    reached = np.cumsum(steps, axis=-1)
    return spacing[..., None] * (reached - reached[..., middle, None])


def lowest_of_population(trials: Trials) -> Array:
    """The least elevation at which one is placed, in rad."""
    return np.radians(np.clip(trials["observations.min_elevation_deg"], 10, 70) + HEADROOM_DEG)


def scene_of(trials: Trials) -> Scene:
    settings, plan = trials.settings, trials.settings.observations
    epoch = Epoch.parse(settings.epoch)
    names = ["site"] if settings.site else [f"sites.{k}" for k in range(len(settings.sites))]
    sites = trials.vector(
        *(f"{name}.{key}" for name in names for key in ("lat_deg", "lon_deg", "alt_m"))
    )
    sites = sites.reshape(*sites.shape[:2], len(names), 3)
    limits = np.radians(
        trials.vector("observations.min_elevation_deg", "observations.max_sun_elevation_deg")
    )
    limits[..., 1] += 0.0 if plan.optical else np.nan

    tracks = _track_times(trials, epoch, sites[..., 0, 1])
    lowest = lowest_of_population(trials)
    first = stations(epoch, tracks[..., :1], sites[..., :1, :])
    view = Vantage(tracks[..., 0], first.position[..., 0, :], first.axes[..., 0, :, :], lowest)
    states, _ = start = start_of(trials, epoch, view)
    offsets = _offsets(trials, states)
    if plan.gaps_periods:
        gaps = trials.vector(*(f"observations.gaps_periods.{k}" for k in range(plan.tracks - 1)))
        steps = np.abs(gaps) * periods(states)[..., None] + np.ptp(offsets, axis=-1, keepdims=True)
        tracks = tracks + np.pad(np.cumsum(steps, axis=-1), ((0, 0), (0, 0), (1, 0)))
    if plan.passes:
        truth = truth_of(trials, epoch, start, None)
        shortest = trials["observations.min_pass_s"]
        if not any("spacing" in path or "offsets" in path for path in trials.swept):
            shortest = np.maximum(shortest, np.ptp(offsets, axis=-1))
        tracks = passes(
            truth, epoch, sites[..., 0, :], limits, shortest, plan.passes, plan.search_days
        ).mean(axis=-1)
    t_s = _sighting_times(tracks, offsets, len(names))
    if not plan.passes:
        truth = truth_of(trials, epoch, start, _gaps(t_s, plan.tracks))
    return Scene(epoch, truth, t_s, sites, limits, (plan.tracks, plan.instants, len(names)), view)
