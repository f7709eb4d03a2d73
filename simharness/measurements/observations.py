"""The one type that passes from the simulator or a file to a solver."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simharness.arrays import Array
from simharness.astro.constants import ARCSEC
from simharness.astro.earth.sites import angles
from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.element_set import ElementSet
from simharness.display import Displayed

#: The angle noise that is assumed where none is stated or can be estimated.
ASSUMED_SIGMA_ARCSEC = 1.0

_PER_SIGHTING = (
    "t_s", "direction", "site_km", "site_km_s", "sigma_rad", "range_km", "sigma_range_km",
    "range_rate_km_s", "sigma_range_rate_km_s", "direction_rate_rad_s", "sigma_rate_rad_s",
    "site", "sigma_time_s", "two_way", "zenith", "other_astrometry", "other_refraction", "tag",
)  # fmt: skip
#: What a solver may need, and the field that holds it.
MEASUREMENTS = {
    "angles": "direction",
    "range": "range_km",
    "range_rate": "range_rate_km_s",
    "angle_rates": "direction_rate_rad_s",
}
_SIGMA_OF = {
    "range": "sigma_range_km",
    "range_rate": "sigma_range_rate_km_s",
    "angle_rates": "sigma_rate_rad_s",
}


@dataclass(frozen=True, repr=False)
class Observations(Displayed):
    """Sightings of one satellite, by track and then by time, in km, s, rad and GCRF.

    Arrays have shape (trials, n) or (trials, n, 3); a file is one trial. A one-trial solver
    gets them without the first axis. A measurement that was not made is NaN, or None if no
    sighting has it. Treat the arrays as read-only.
    """

    t_s: Array  #: seconds from ``epoch``
    direction: Array  #: unit vectors from the site to the satellite
    site_km: Array
    site_km_s: Array
    sigma_rad: Array  #: noise of each axis on the sky
    track: Array  #: (n,), each sighting's index into ``track_names``
    track_names: tuple[str, ...] = ("1",)
    range_km: Array | None = None
    sigma_range_km: Array | None = None
    range_rate_km_s: Array | None = None
    sigma_range_rate_km_s: Array | None = None
    direction_rate_rad_s: Array | None = None  #: inertial rate of ``direction``
    sigma_rate_rad_s: Array | None = None
    epoch: Epoch | None = None  #: None for an undated, textbook case
    light_time: bool = False  #: whether the measurements include it
    sigma_known: bool = True  #: False when ``sigma_rad`` is only the assumed value
    source: str = "observations"  #: where they came from, for messages
    satellites: tuple[str, ...] = ()  #: the names that the file gives, if any
    dynamics: str | None = None  #: the model that a simulated file says it was made with
    site: Array | None = None  #: each sighting's index into ``site_names``; None for one site
    site_names: tuple[str, ...] = ("1",)
    sigma_time_s: Array | None = None  #: the uncertainty of each time tag
    two_way: Array | None = None  #: true where range and range rate are half of a round trip's
    zenith: Array | None = None  #: the site's zenith where the angles are az/el, and otherwise NaN
    astrometry: str = "apparent"  #: what the file was taken to hold; ``direction`` is apparent
    refracted: bool = False  #: whether refraction was taken out of ``direction``
    #: Where nobody has said what the file holds, the directions if the other choice is right.
    other_astrometry: Array | None = None
    other_refraction: Array | None = None
    timed: bool = True  #: False for positions with no times, whose ``t_s`` only gives their order
    element_set: ElementSet | None = None  #: a TLE that the file gives beside its sightings
    #: Where a file names several satellites: each sighting's index into ``satellites``, and any TLE
    #: that it gives of each.
    tag: Array | None = None
    element_sets: tuple[ElementSet | None, ...] = ()
    troposphere: str | None = None  #: the delay in the ranges: optical, radio, none, or not said
    designator: str = ""  #: the international one, if the file gives it beside the name

    @property
    def site_index(self) -> Array:
        return np.zeros(self.t_s.shape, dtype=np.int64) if self.site is None else self.site

    @property
    def are_fixes(self) -> bool:
        """Whether these are positions, which are held as sightings from the Earth's centre."""
        return not self.site_km.any()

    @property
    def trials(self) -> int:
        return len(self.t_s)

    @property
    def count(self) -> int:
        return self.t_s.shape[-1]

    @property
    def middle_s(self) -> Any:
        """The time of the middle sighting, at which a track's estimate is given."""
        return self.t_s[..., self.count // 2]

    def _summary(self) -> str:
        trials = f", trials: {self.trials:,}" if self.t_s.ndim > 1 and self.trials != 1 else ""
        return f"sightings: {self.count:,}, tracks: {len(np.unique(self.track)):,}{trials}"

    def _columns(self) -> dict[str, Any]:
        """Under the names that ``read_observations`` reads."""
        obs = self if self.t_s.ndim > 1 else self.select(np.newaxis)
        t_s, (ra, dec) = obs.t_s.ravel(), np.degrees(angles(obs.direction.reshape(-1, 3)))
        table: dict[str, Any] = (
            {"trial": np.arange(obs.trials).repeat(obs.count)} if obs.trials > 1 else {}
        )
        table["track"] = [obs.track_names[k] for k in obs.track] * obs.trials
        table |= {"time": obs.epoch.iso_times(np.nan_to_num(t_s))} if obs.epoch else {"t_s": t_s}
        table |= {"ra_deg": ra, "dec_deg": dec}
        table |= zip((f"site_{x}_km" for x in "xyz"), obs.site_km.reshape(-1, 3).T, strict=True)
        table |= {"sigma_arcsec": obs.sigma_rad.ravel() / ARCSEC} if obs.sigma_known else {}
        for name in (
            "range_km",
            "sigma_range_km",
            "range_rate_km_s",
            "sigma_range_rate_km_s",
            "sigma_time_s",
        ):
            table |= {} if (values := getattr(obs, name)) is None else {name: values.ravel()}
        return table | {"light_time": [obs.light_time] * len(t_s)}

    def _indexed(self, index: Any, **changes: Any) -> Observations:
        for name in _PER_SIGHTING:
            if (values := getattr(self, name)) is not None:
                changes[name] = values[index]
                changes[name].flags.writeable = False
        return replace(self, **changes)

    def select(self, trials: Any) -> Observations:
        """Some of the trials. A single integer drops the trial axis."""
        return self._indexed(trials)

    def sightings(self, index: Any) -> Observations:
        """Some of the sightings of every trial."""
        return self._indexed((slice(None), index), track=self.track[index])

    def tracks(self, first: int, last: int | None = None) -> Observations:
        """One track, or those from ``first`` to ``last`` inclusive."""
        ends = np.searchsorted(self.track, [first, (first if last is None else last) + 1])
        return self.sightings(slice(*ends))

    def stacked(self, index: Array) -> Observations:
        """A batch made from one trial: each row of ``index`` picks the sightings of a track."""
        return self._indexed((0, index), track=np.zeros(index.shape[1], dtype=np.int64))

    def has(self, measurement: str) -> Array:
        """Which sightings hold one of ``MEASUREMENTS``."""
        values = getattr(self, MEASUREMENTS[measurement])
        if values is None:
            return np.zeros(self.t_s.shape, dtype=bool)
        return np.isfinite(values if values.ndim == self.t_s.ndim else values[..., 0])

    def with_only(self, measurements: Collection[str]) -> Observations:
        """Without the other kinds of measurement."""
        changes: dict[str, Any] = {}
        for name in set(MEASUREMENTS) - set(measurements):
            if name == "angles":
                changes["direction"] = np.full(self.direction.shape, np.nan)
            else:
                changes |= dict.fromkeys((MEASUREMENTS[name], _SIGMA_OF[name]))
        return replace(self, **changes)

    def made(self) -> Array:
        """Which sightings hold anything."""
        return self.has("angles") | self.has("range") | self.has("range_rate")

    def measurement_count(self) -> Any:
        """How many scalar measurements each trial holds."""
        return sum(self.has(name).sum(axis=-1) * (1 + ("angle" in name)) for name in MEASUREMENTS)

    numbers = measurement_count  # its name in the first release

    def followed_by(self, later: Observations) -> Observations:
        """These sightings and later tracks of the same trials."""
        joined: dict[str, Any] = {
            name: np.concatenate([values, getattr(later, name)], axis=1)
            for name in _PER_SIGHTING
            if (values := getattr(self, name)) is not None
        }
        return replace(self, track=np.concatenate([self.track, later.track]), **joined)

    def in_time_order(self) -> Observations:
        """One trial, with its tracks renumbered by their first sightings."""
        order = np.argsort(self.t_s[0, np.unique(self.track, return_index=True)[1]], kind="stable")
        track = np.argsort(order)[self.track]
        renumbered = replace(
            self, track=track, track_names=tuple(self.track_names[k] for k in order)
        )
        return renumbered.by_track()

    def by_track(self) -> Observations:
        """With each track's sightings together, in the order that they had."""
        return self.sightings(np.argsort(self.track, kind="stable"))

    def as_made(self) -> Observations:
        """One trial's sightings that hold anything, by time whatever their track."""
        made = np.flatnonzero(self.made()[0] & np.isfinite(self.t_s[0]))
        return self.sightings(made[np.argsort(self.t_s[0, made], kind="stable")])

    def of_satellite(self, k: int) -> Observations:
        """One trial's sightings that have one tag."""
        own = self if self.tag is None else self.sightings(self.tag[0] == k).without_empty_tracks()
        known = self.element_sets[k] if self.element_sets else self.element_set
        return replace(
            own, satellites=self.satellites[k : k + 1], tag=None, element_set=known, element_sets=()
        )

    def of_tracks(self, names: Collection[str]) -> Observations:
        """One trial's sightings in the tracks of these names."""
        wanted = set(names)
        is_wanted = np.array([name in wanted for name in self.track_names])
        return self.sightings(is_wanted[self.track]).without_empty_tracks()

    def without_empty_tracks(self) -> Observations:
        used, track = np.unique(self.track, return_inverse=True)
        return replace(self, track=track, track_names=tuple(self.track_names[k] for k in used))
