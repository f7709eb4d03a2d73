"""The settings that describe the sensors and their schedule."""

from __future__ import annotations

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from simharness.truth.fields import (
    Fault,
    Number,
    Positive,
    Settings,
    Share,
    Sigma,
    Whole,
    drawn,
    extremes,
    one_of,
    shorthand,
)
from simharness.truth.settings import Latitude, Longitude

MOST_TRACKS, MOST_COUNT = 2000, 10_000
Height: Any = drawn(-1000, 100_000)
Hour: Any = drawn(0, 24)
Ratio: Any = drawn(0.01, 100)
Angles: Any = one_of("kind of angles", ("azel", "radec", "none"))
LeftIn: Any = Annotated[
    drawn(0, 10), shorthand(lambda x: float(x) if isinstance(x, bool) else x, bool | drawn(0, 10))
]
#: The settings of each error, under the name that an error budget gives it.
ERROR_SOURCES = {
    "angle noise": "noise_arcsec", "range noise": "range_noise_km",
    "range rate noise": "range_rate_noise_km_s", "angle rate noise": "angle_rate_noise_arcsec_s",
    "angle bias": "bias_arcsec", "range bias": "range_bias_km", "clock offset": "clock_offset_s",
    "clock jitter": "clock_jitter_s", "site error": "site_error_m",
    "correlated noise": "correlated_noise_arcsec", "outliers": "outlier_rate",
    "refraction": "refraction", "aberration": "aberration", "night bias": "night_bias_arcsec",
    "troposphere": "troposphere", "transmitter offset": "transmitter_offset_km_s",
    "transmitter drift": "transmitter_drift_km_s2",
}  # fmt: skip
#: The setting that gives each kind of measurement.
MEASURED_BY = {
    "range": "range_noise_km",
    "range_rate": "range_rate_noise_km_s",
    "angle_rates": "angle_rate_noise_arcsec_s",
}


class Station(Settings):
    """A site on the WGS84 ellipsoid."""

    lat_deg: Latitude
    """Geodetic latitude."""
    lon_deg: Longitude
    """Longitude, east positive."""
    alt_m: Height = 0.0
    """Height."""
    noise_arcsec: Sigma | None = None
    """Its own angle noise, in place of that of the observations."""
    name: str | None = None
    """A label for your own use."""


class Observing(Settings):
    """When the sites look, what they measure, and with what errors."""

    label: Annotated[str, Field(max_length=200)] | None = None
    """What results call this plan, in a sweep over whole plans."""
    tracks_at_s: Annotated[list[Number], Field(min_length=1, max_length=MOST_TRACKS)] | None = None
    """The time of each track's middle sighting. One track at 0 unless a schedule is given."""
    gaps_periods: Annotated[list[Positive], Field(min_length=1, max_length=MOST_TRACKS)] | None = (
        None
    )
    """A further track after each of these gaps, which are shares of the orbit's period."""
    passes: Annotated[Whole, Field(ge=1, le=MOST_TRACKS)] | None = None
    """Put a track in the middle of each of this many passes over the first site."""
    min_pass_s: Sigma = 60.0
    """Shorter passes are skipped. So are those shorter than a track, unless spacing is swept."""
    search_days: Annotated[float, Field(gt=0, le=400)] = 14.0
    """How far ahead passes are looked for."""
    nights: Annotated[Whole, Field(ge=1, le=MOST_TRACKS)] | None = None
    """Put a track in each of this many nights."""
    night_hour: Hour = 0.0
    """Local mean solar time of a nightly track's middle, at the first site."""
    night_hours: Annotated[list[Hour], Field(min_length=1, max_length=100)] | None = None
    """In place of night_hour, several tracks each night, like [21, 0, 3]."""
    count: Annotated[Whole, Field(ge=1, le=MOST_COUNT)] | None = None
    """Sightings in a track, from each site. 3 unless given."""
    spacing_s: Positive | None = None
    """Time between sightings. 60 unless given."""
    spacing_periods: Positive | None = None
    """The spacing as a share of the orbit's period."""
    spacing_ratio: Ratio = 1.0
    """Each interval over the one before; the spacing is the interval before the middle."""
    offsets_s: Annotated[list[Number], Field(min_length=1, max_length=MOST_COUNT)] | None = None
    """Each sighting's time from the track's, in place of count and spacing."""
    min_elevation_deg: Latitude = 10.0
    """Sightings below this are lost. -90 sees through the Earth."""
    optical: bool = False
    """Keep only sightings of a sunlit satellite from a dark site."""
    max_sun_elevation_deg: Latitude = -6.0
    """How low the Sun must be for a site to be dark."""
    light_time: bool = True
    """Whether measurements include light time. Solvers are told."""
    angles: Angles = "azel"
    """azel, radec or none."""
    noise_arcsec: Sigma = 1.0
    """White noise of each axis on the sky."""
    range_noise_km: Sigma | None = None
    """Measure range, with this noise."""
    range_rate_noise_km_s: Sigma | None = None
    """Measure range rate, with this noise."""
    angle_rate_noise_arcsec_s: Sigma | None = None
    """Measure the angles' rates, with this noise on each axis."""
    bias_arcsec: Number = 0.0
    """Added to both axes on the sky."""
    night_bias_arcsec: Sigma = 0.0
    """Sigma of a new bias on each axis, for each site and each night from local noon to noon."""
    range_bias_km: Number = 0.0
    """Added to every range."""
    troposphere: LeftIn = 0.0
    """The share of the standard troposphere's delay that is left in range and range rate."""
    transmitter_offset_km_s: Number = 0.0
    """Added to every range rate. A transmitter that is 1 kHz low at 437 MHz adds 0.686."""
    transmitter_drift_km_s2: Number = 0.0
    """How fast that offset changes, from the middle of each track."""
    clock_offset_s: Number = 0.0
    """How far ahead of the true time the time tags are."""
    clock_jitter_s: Sigma = 0.0
    """White noise of the time tags."""
    site_error_m: Sigma = 0.0
    """Sigma, on each axis, of a site's true position about the stated one; fixed in a trial."""
    correlated_noise_arcsec: Sigma = 0.0
    """Sigma of a Gauss-Markov error of each axis and site."""
    correlation_time_s: Positive = 300.0
    """Its correlation time."""
    outlier_rate: Share = 0.0
    """The chance that a sighting's angles are an outlier."""
    outlier_arcsec: Sigma = 100.0
    """Sigma of an outlier's extra error, on each axis."""
    drop_rate: Share = 0.0
    """The chance that a sighting is lost."""
    clear_share: Share = 1.0
    """The share of nights that are clear at each site. Cloud comes in spells of a few nights."""
    mistag_rate: Share = 0.0
    """The share of tracks that are really of a neighbour."""
    tagged: bool = True
    """If false, every object is observed at each look, and no track says which it is."""
    refraction: LeftIn = 0.0
    """The share of standard refraction that is left in the angles; true is 1."""
    aberration: LeftIn = 0.0
    """The share of annual aberration that is left in the angles; 1 gives catalogue positions."""

    @property
    def tracks(self) -> int:
        nightly = (self.nights or 0) * len(self.night_hours or [0])
        return self.passes or nightly or len(self.tracks_at_s or [0]) + len(self.gaps_periods or ())

    @property
    def instants(self) -> int:
        return len(self.offsets_s or ()) or self.count or 3

    def measures(self, kind: str) -> bool:
        return (
            self.angles != "none"
            if kind == "angles"
            else getattr(self, MEASURED_BY[kind]) is not None
        )

    @model_validator(mode="after")
    def _check(self) -> Self:
        for keys in (
            ("tracks_at_s", "passes", "nights"),
            ("spacing_s", "spacing_periods", "offsets_s"),
            ("count", "offsets_s"),
            ("passes", "nights", "gaps_periods"),
        ):
            if len(given := [key for key in keys if getattr(self, key) is not None]) > 1:
                raise Fault(given[1], f"it cannot go with {given[0]}; keep one of them")
        if self.gaps_periods and self.tracks != 1 + len(self.gaps_periods):
            raise Fault("gaps_periods", "it follows one track; give tracks_at_s one time, or none")
        if self.night_hours and (not self.nights or self.night_hour):
            raise Fault("night_hours", "it needs nights, and takes the place of night_hour")
        if self.tracks > MOST_TRACKS:
            raise Fault("nights", f"that makes over {MOST_TRACKS:,} tracks; use fewer")
        for key in ("tracks_at_s", "offsets_s"):
            if (np.diff([np.mean(extremes(x)) for x in getattr(self, key) or ()]) <= 0).any():
                raise Fault(key, "the times do not rise; put them in order")
        if self.angles == "none" and (self.measures("angle_rates") or not self.measures("range")):
            raise Fault(
                "angles",
                "without angles there must be range and no angle rates; add range_noise_km",
            )
        if self.range_bias_km and not self.measures("range"):
            raise Fault("range_bias_km", "no range is measured; add range_noise_km")
        for key in ("transmitter_offset_km_s", "transmitter_drift_km_s2"):
            if getattr(self, key) and not self.measures("range_rate"):
                raise Fault(key, "no range rate is measured; add range_rate_noise_km_s")
        if self.instants * abs(np.log(extremes(self.spacing_ratio))).max() > 30:
            raise Fault(
                "spacing_ratio",
                "over so many sightings it grows without bound; bring it nearer to 1",
            )
        return self
