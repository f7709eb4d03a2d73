"""The settings that describe truth."""

from __future__ import annotations

import itertools
import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from simharness.astro.earth.time import Epoch
from simharness.astro.forces.space_weather import AP_RANGE, F107_RANGE
from simharness.astro.propagation.dynamics import FORCES, MODELS, Dynamics
from simharness.astro.propagation.element_set import ElementSet
from simharness.astro.propagation.start import state_fault
from simharness.astro.propagation.tle import parse_tle
from simharness.astro.twobody.elements import conic_fault
from simharness.truth.fields import (
    Fault,
    Number,
    Positive,
    Settings,
    Share,
    Sigma,
    Time,
    Whole,
    drawn,
    extremes,
    one_of,
)
from simharness.truth.populations import POPULATIONS, as_elements

Vector: Any = Annotated[list[Number], Field(min_length=3, max_length=3)]
Population: Any = one_of("population", tuple(POPULATIONS))
Inclination: Any = drawn(0, 180)
ModelName: Any = one_of("dynamics", (*MODELS, "sgp4"))
Force: Any = one_of("force", FORCES)
Longitude: Any = drawn(-360, 360)
Latitude: Any = drawn(-90, 90)
Steering: Any = one_of("steering", ("rtn", "inertial"))
#: A shorter correlation time would cut the integration into very many steps.
CorrelationTime: Any = drawn(300)
Flux: Any = Annotated[float, Field(ge=F107_RANGE[0], le=F107_RANGE[1])]
Geomagnetic: Any = Annotated[float, Field(ge=AP_RANGE[0], le=AP_RANGE[1])]
MOST_BURNS = 500
_SIZES, _PLANE = ("a_km", "p_km", "perigee_km"), ("i_deg", "raan_deg", "argp_deg")
_SIGHT_LINE = ("azimuth_deg", "elevation_deg", "ra_deg", "dec_deg", "heading_deg")
_WAYS = {
    "elements": ("a_km", "p_km", "perigee_km", "e", "nu_deg", *_PLANE, *_SIGHT_LINE),
    "state": ("r_km", "v_km_s"),
    "tle": ("tle",),
    "file": ("file",),
    "population": ("population",),
    "longitude": ("geo_lon_deg",),
    "ephemeris": ("ephemeris",),
}


class OrbitSettings(Settings):
    """Elements, a state, a TLE, a file, a population, a longitude or an ephemeris."""

    a_km: Number | None = None
    """Semi-major axis; negative for a hyperbola."""
    p_km: Positive | None = None
    """Semi-latus rectum, in place of a_km. A parabola needs it."""
    perigee_km: Positive | None = None
    """The radius of periapsis, in place of a_km. With it, any e that is drawn clears the Earth."""
    e: Sigma | None = None
    """Eccentricity. It and the four angles are 0 unless given."""
    i_deg: Inclination | None = None
    """Inclination."""
    raan_deg: Number | None = None
    """Right ascension of the ascending node."""
    argp_deg: Number | None = None
    """Argument of periapsis."""
    nu_deg: Number | None = None
    """True anomaly."""
    azimuth_deg: Number | None = None
    """With elevation_deg, the first track's sight line, in place of i, the node and periapsis."""
    elevation_deg: Latitude | None = None
    """The elevation of that sight line, from the first site."""
    ra_deg: Number | None = None
    """With dec_deg, that sight line in GCRF."""
    dec_deg: Latitude | None = None
    """Its declination."""
    heading_deg: Number | None = None
    """With a sight line, the direction of the motion, east of north. 0 unless given."""
    in_view: bool = False
    """Draw the orbit, the sites and the spacing again until all of the first track is seen."""
    at_first_track: bool = False
    """Whether the elements or the state hold at the first track, in place of the epoch."""
    r_km: Vector | None = None
    """GCRF position."""
    v_km_s: Vector | None = None
    """GCRF velocity."""
    epoch: Time | None = None
    """When the elements or the state hold, if not at the campaign's epoch."""
    tle: Annotated[list[str], Field(min_length=2, max_length=2)] | None = None
    """The two lines of a TLE."""
    tles: dict[str, list[str]] | None = None
    """TLEs by name, of which satellite chooses one. A sweep over a file's satellites fills it."""
    file: str | None = None
    """An OPM, TLE, OMM, OEM or SP3 file, relative to the campaign file."""
    population: Population | None = None
    """leo, meo, geo, gto or molniya: a new orbit each trial, in view at the first track.

    Any elements beside it take the place of its own ranges.
    """
    geo_lon_deg: Longitude | None = None
    """A geosynchronous orbit over this east longitude at the epoch. It takes e and i_deg."""
    ephemeris: str | None = None
    """An OEM or SP3 file that is the truth. The maneuvers are then its log, and are not applied."""
    satellite: str | None = None
    """Which one, of a file or an ephemeris that holds several."""
    sha256: str | None = None
    """The digest of the ephemeris, which a run records so that it never mixes two files."""

    @model_validator(mode="before")
    @classmethod
    def _with_chosen_tle(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not isinstance(given.get("tles"), dict):
            return given
        if str(given.get("satellite")) not in given["tles"]:
            raise Fault("satellite", "it names none of the tles; give one of their names")
        return {**given, "tle": given["tles"][str(given["satellite"])]}

    @model_validator(mode="before")
    @classmethod
    def _with_changed_population(cls, given: Any) -> Any:
        if not isinstance(given, dict) or str(given.get("population")) not in POPULATIONS:
            return given
        own = {key: x for key, x in given.items() if x is not None and key != "population"}
        if not own.keys() & set(_WAYS["elements"]):
            return given
        usual = as_elements(given["population"])
        replaced = {*(_SIZES if own.keys() & set(_SIZES) else ())}
        replaced |= {*(_PLANE if own.keys() & set(_SIGHT_LINE) else ())}
        return {key: x for key, x in usual.items() if key not in replaced} | own

    @property
    def has_sight_line(self) -> bool:
        return any(getattr(self, key) is not None for key in _SIGHT_LINE)

    @property
    def way(self) -> str:
        return next(iter(self._given()))

    def _given(self) -> dict[str, str]:
        return {
            way: key
            for way, keys in _WAYS.items()
            for key in keys
            if getattr(self, key) is not None
            and (self.geo_lon_deg is None or key not in ("e", "i_deg"))
        }

    def as_tle(self) -> ElementSet | None:
        return parse_tle(*(line.strip() for line in self.tle)) if self.tle else None

    @model_validator(mode="after")
    def _check(self) -> Self:
        keys = list(self._given().values())
        if len(keys) != 1:
            cause = f"{keys[0]} and {keys[1]} do not go together" if keys else "it is empty"
            raise Fault(
                "".join(keys[1:2]),
                f"{cause}; give elements, a state, a tle, a file, a population, "
                "geo_lon_deg or an ephemeris",
            )
        if self.epoch and self.way not in ("elements", "state"):
            raise Fault("epoch", "it goes only with elements or a state; move it out of orbit")
        if self.at_first_track and (self.epoch or self.way not in ("elements", "state")):
            raise Fault("at_first_track", "it goes only with elements or a state that has no epoch")
        if self.way != "ephemeris" and (self.satellite and not self.tles or self.sha256):
            raise Fault(
                "satellite" if self.satellite else "sha256",
                "it goes only with a file or an ephemeris; remove it",
            )
        if self.way == "longitude" and max(extremes(self.e or 0)) >= 1:
            raise Fault("e", "a geosynchronous orbit is closed; give less than 1")
        if self.way == "elements":
            self._check_elements()
        if self.way == "state":
            if self.r_km is None or self.v_km_s is None:
                raise Fault("", "a state needs both r_km and v_km_s; add the other")
            if fault := state_fault(np.array([extremes(x)[-1] for x in self.r_km + self.v_km_s])):
                raise Fault("v_km_s", fault)
        try:
            self.as_tle()
        except ValueError as error:
            raise Fault("tle", str(error)) from None
        return self

    def _check_elements(self) -> None:
        given = {key for key in _WAYS["elements"] if getattr(self, key) is not None}
        if len(given & set(_SIZES)) != 1:
            raise Fault("", "elements need one size; give a_km, or p_km or perigee_km")
        if self.has_sight_line:
            if given & set(_SIGHT_LINE[:4]) not in ({*_SIGHT_LINE[:2]}, {*_SIGHT_LINE[2:4]}):
                raise Fault("", "give azimuth_deg and elevation_deg, or ra_deg and dec_deg")
            for key in (x for x in (*_PLANE, "epoch") if getattr(self, x) is not None):
                raise Fault(key, "the sight line and heading_deg fix it; remove it")
        for a, e, nu in itertools.product(
            *map(extremes, (self.a_km, self.e or 0, self.nu_deg or 0))
        ):
            if fault := conic_fault(a, e, math.radians(nu)):
                raise Fault("nu_deg" if "anomaly" in fault else "e" if e >= 1 else "a_km", fault)


class Motion(Settings):
    """The forces that truth feels."""

    model: ModelName = "two-body"
    """two-body, j2-drift, j2, full, precise or sgp4."""
    without: list[Force] = []
    """Forces to leave out: j2, j3, j4, tesseral, sun, moon, radiation, drag."""
    drag_m2_kg: Sigma = Dynamics.drag_m2_kg
    """Drag coefficient times area over mass, for full and precise."""
    radiation_m2_kg: Sigma = Dynamics.radiation_m2_kg
    """Reflectivity times area over mass, for full and precise."""
    degree: Whole | None = None
    """The degree and order of the precise gravity field. Chosen from the perigee unless given."""
    space_weather: str | None = None
    """A SW-All.csv from CelesTrak, for dates after the table that is shipped."""
    f107: Flux | None = None
    """A constant 10.7 cm solar flux, in place of the observed one."""
    ap: Geomagnetic | None = None
    """A constant geomagnetic index, in place of the observed one."""
    acceleration_noise_m_s2: Sigma = 0.0
    """The sigma, on each RTN axis, of a Gauss-Markov acceleration that no fit knows."""
    acceleration_time_s: CorrelationTime = 21600.0
    """The correlation time of that acceleration, and of the drag noise."""
    drag_noise: Sigma = 0.0
    """The sigma of a Gauss-Markov change of the drag, as a share of it."""

    def dynamics(self, epoch: Epoch) -> Dynamics:
        """With the usual coefficients. SGP4 has no partials, so J2 stands in for it."""
        return Dynamics(
            "j2" if self.model == "sgp4" else self.model, tuple(self.without), degree=self.degree,
            space_weather=self.space_weather, f107=self.f107, ap=self.ap, epoch=epoch,
        )  # fmt: skip

    @model_validator(mode="after")
    def _check(self) -> Self:
        dynamics = self.dynamics(Epoch(0, 0.0))  # its own checks do not depend on the date
        if self.acceleration_noise_m_s2 and self.model in ("j2-drift", "sgp4"):
            raise Fault(
                "acceleration_noise_m_s2", f"{self.model} takes no force; use j2 or precise"
            )
        if self.drag_noise and not dynamics.has("drag"):
            raise Fault("drag_noise", "these dynamics have no drag; use precise, or remove it")
        return self


class Repeat(Settings):
    """A series of equal burns."""

    count: Annotated[Whole, Field(ge=1, le=MOST_BURNS)]
    """How many, with the first."""
    every_s: Positive
    """The time from each to the next."""
    flip_normal: bool = False
    """Whether every other burn has the opposite normal part."""


class Maneuver(Settings):
    """An impulse, or a burn of constant thrust."""

    at_s: Number | None = None
    """Seconds from the epoch to the burn's middle."""
    in_gap: Share | None = None
    """In place of at_s, how far the burn is through a gap between tracks, from 0 to 1."""
    after_track: Annotated[Whole, Field(ge=0)] = 0
    """For in_gap, the number of the track that its gap follows."""
    dv_rtn_m_s: Vector
    """Radial, transverse and normal parts, in the frame of the orbit before the burn."""
    duration_s: Sigma = 0.0
    """How long the thrust lasts; 0 for an impulse."""
    steering: Steering = "rtn"
    """rtn turns the thrust with the orbit; inertial holds it as it points at its middle."""
    repeat: Repeat | None = None
    """Make it the first of a series."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.at_s is None and self.in_gap is None:
            raise Fault("at_s", "it is missing; add it")
        if self.at_s is not None and self.in_gap is not None:
            raise Fault("in_gap", "it cannot go with at_s; keep one of them")
        return self

    @property
    def count(self) -> int:
        return self.repeat.count if self.repeat else 1


def burn_count(maneuvers: list[Maneuver]) -> int:
    return sum(maneuver.count for maneuver in maneuvers)
