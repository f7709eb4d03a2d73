"""The campaign file's settings. Checking them runs no solver."""

from __future__ import annotations

import functools
import hashlib
import re
from dataclasses import asdict, replace
from statistics import fmean
from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, WithJsonSchema, model_validator

from simharness.astro.earth.sites import NAMED_SITES
from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.tabulated import TabulatedOrbit
from simharness.campaigns.variables import (
    ANSWERS,
    BY_STATUS,
    ERRORS,
    RATES,
    STATISTICS,
    USUAL_CONFIDENCE,
    Terms,
)
from simharness.errors import InputError, quoted, suggestion
from simharness.formats.orbits.reading import read_ephemeris
from simharness.formats.text import read_bytes
from simharness.sim.settings import Observing, Station
from simharness.solvers.maneuver.detection import FALSE_ALARM
from simharness.truth.fields import Fault, Settings, Time, Whole, extremes, one_of, shorthand
from simharness.truth.settings import (
    MOST_BURNS,
    Maneuver,
    ModelName,
    Motion,
    OrbitSettings,
    Population,
    burn_count,
)

DEFAULT_EPOCH = "2025-03-01T03:00:00Z"
MOST_SIGHTINGS = 200_000
Metric: Any = one_of("metric", (*ERRORS, *RATES))
Statistic: Any = one_of("statistic", STATISTICS)
Answer: Any = one_of("status", ANSWERS)
Scale: Any = one_of("scale", ("linear", "log"))


def _site(value: Any) -> Any:
    named = value.get("name") if isinstance(value, dict) else value
    if isinstance(named, str) and named.lower() in NAMED_SITES:
        return asdict(NAMED_SITES[named.lower()]) | (
            value if isinstance(value, dict) else {"name": named}
        )
    if isinstance(value, str):
        fix = suggestion(value, [*NAMED_SITES, "{lat_deg: ..., lon_deg: ..., alt_m: ...}"])
        raise ValueError(f"unknown site {quoted(value)}; {fix}")
    return value


def _keyed(key: str) -> Any:
    return lambda value: {key: value} if isinstance(value, str) else value


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | dict) else value


#: The long form of each setting that has a short one, by its path without list positions.
LONG_FORMS = {
    "orbit": _keyed("population"), "neighbours..orbit": _keyed("population"),
    "dynamics": _keyed("model"), "site": _site, "sites.": _site,
    "solvers": _listed, "solvers.": _keyed("name"), "solvers..dynamics": _keyed("model"),
    "detection": lambda value: {} if value is True else None if value is False else value,
}  # fmt: skip


def digest_of(path: str) -> str:
    return hashlib.sha256(read_bytes(path)).hexdigest()


@functools.lru_cache(maxsize=4)
def _tabulated(path: str, satellite: str | None, digest: str | None) -> TabulatedOrbit:
    if digest_of(path) != digest:
        raise InputError(
            f"{path} is not the ephemeris that the campaign was begun with; restore it"
        )
    return read_ephemeris(path, satellite)


class SolverSettings(Settings):
    """A solver. Any other key is one of its options."""

    model_config = ConfigDict(extra="allow")
    name: str
    """A built-in or installed solver, or my_file.py:function."""
    label: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    """Its name in the results."""
    orbits: str | None = None
    """For a burn solver, the orbit solver that it starts from. The first listed, unless given.

    With truth, it starts from the true orbits.
    """


class Range(Settings):
    """Evenly spaced values of a swept setting."""

    start: float = Field(alias="from")
    """The first value."""
    to: float
    """The last value."""
    steps: Annotated[Whole, Field(ge=1)]
    """How many values."""
    scale: Scale = "linear"
    """linear or log."""


class Limit(Settings):
    """A limit on one figure of each cell."""

    metric: Metric = "position_error_km"
    """An error, a rate or an efficiency of the summary, or detectable_dv_m_s."""
    statistic: Statistic = "median"
    """For an error: median, p95, p99, p99.9, max or rms."""
    status: Answer | None = None
    """Count only the answers of this status. Without it, no failure is left out."""
    confidence: Annotated[float, Field(ge=0.5, lt=1)] | None = None
    """Judge by the ends of the interval of this confidence, like 0.95."""
    max: float | None = None
    """The greatest value that passes."""
    min: float | None = None
    """The least value that passes."""

    @model_validator(mode="after")
    def _check_status(self) -> Self:
        if self.status and self.metric not in BY_STATUS:
            raise Fault(
                "status", f"{self.metric} is of all trials, whatever their status; remove it"
            )
        return self

    @property
    def terms(self) -> Terms:
        return Terms(self.status, self.confidence or USUAL_CONFIDENCE)


_NUMBER_OR_SHARE = {
    "anyOf": [
        {"type": "number", "exclusiveMinimum": 0},
        {"type": "string", "pattern": r"^\d+\.?\d* ?%$"},
        {"type": "null"},
    ]
}


class Goal(Limit):
    """What a planner can accept. The report says which settings meet it."""

    max: Annotated[float | None, Field(gt=0), WithJsonSchema(_NUMBER_OR_SHARE)] = None
    """The greatest acceptable value. For a Δv error it can be a share of the burn, like 10 %."""
    min: Annotated[float, Field(gt=0)] | None = None
    """In place of max, the least acceptable value of a rate."""

    @model_validator(mode="before")
    @classmethod
    def _share_of_burn(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not (
            percent := re.fullmatch(r"(\d+\.?\d*) ?%", str(given.get("max")))
        ):
            return given
        metric = str(given.get("metric", "dv_error_m_s")).replace("error_m_s", "error_share")
        if not metric.endswith("dv_error_share"):
            raise Fault("max", "only a Δv error can be a share of the burn; give a number")
        return given | {"metric": metric, "max": float(percent[1]) / 100}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.max is None) == (self.min is None):
            raise Fault("", "it needs one limit; give max, or min for a rate")
        return self

    @property
    def limit(self) -> float:
        return float(self.max or self.min or 0)


class PredictionPlan(Settings):
    """Score where each orbit solver and arc solver would point later on."""

    after_s: Annotated[
        list[Annotated[float, Field(ge=0, le=1e9)]], Field(min_length=1, max_length=200)
    ]
    """The times to score, counted from the last sighting."""
    field_of_view_arcmin: Annotated[float, Field(gt=0)] = 20.0
    """The full width of the telescope's field, which is taken as a circle."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sorted(set(self.after_s)) != self.after_s:
            raise Fault("after_s", "the times do not rise; put them in order")
        return self


class Requirement(Limit):
    """A limit that must hold in each chosen cell."""

    solver: str | None = None
    """A solver's label. All of them unless given."""
    cells: dict[str, Any] = {}
    """For a sweep dimension, track or burn: a value, a list, or {from, to}. All unless given."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.max is None and self.min is None:
            raise Fault("", "it sets no limit; add max or min")
        return self


class Detection(Settings):
    """Score the test for a burn, and its false alarms on the same trials without the burns."""

    false_alarm: Annotated[float, Field(gt=0, lt=1)] = FALSE_ALARM
    """The chance of a false alarm that sets the test's threshold."""
    dynamics: str | dict[str, Any] | None = None
    """The dynamics of the test's fits. The campaign's own forces unless given."""


SiteOrName: Any = Annotated[Station, shorthand(_site, Station | str)]
SolverOrName: Any = Annotated[
    SolverSettings, shorthand(LONG_FORMS["solvers."], SolverSettings | str)
]


class Neighbour(Settings):
    """Another object, under the same forces."""

    orbit: Annotated[OrbitSettings, shorthand(LONG_FORMS["orbit"], OrbitSettings | Population)]
    """Its orbit: elements, a state, a TLE, a population or a longitude."""
    maneuvers: Annotated[list[Maneuver], Field(max_length=MOST_BURNS)] = []
    """Its burns."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.orbit.way in ("file", "ephemeris"):
            raise Fault(
                f"orbit.{self.orbit.way}", "a neighbour takes no file; give a tle or a state"
            )
        return self


class Campaign(Settings):
    """A simharness campaign."""

    name: Annotated[str, Field(min_length=1, max_length=200)] = "campaign"
    """Its title, and its folder under results. The file's name unless given."""
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 1
    """Fixes every random draw."""
    trials: Annotated[Whole, Field(ge=1, le=10**12)] = 1000
    """Trials in each cell."""
    first_trial: Annotated[Whole, Field(ge=0, le=10**12)] = 0
    """The number of the first trial's draws. With it, a case of one trial keeps its noise."""
    epoch: Time = DEFAULT_EPOCH
    """Time 0, in UTC. For a TLE, an orbit file or an ephemeris, its own epoch unless given."""
    orbit: Annotated[OrbitSettings, shorthand(LONG_FORMS["orbit"], OrbitSettings | Population)]
    """The true orbit, or the name of a population."""
    dynamics: Annotated[Motion, shorthand(LONG_FORMS["dynamics"], Motion | ModelName)] = Motion()
    """The true forces, or the name of a model: two-body unless the orbit names its own."""
    maneuvers: Annotated[list[Maneuver], Field(max_length=MOST_BURNS)] = []
    """The true burns. Results number them in time order, with each burn of a series."""
    neighbours: Annotated[list[Neighbour], Field(max_length=300)] = []
    """Other objects, for mistag_rate and for tagged: false."""
    site: SiteOrName | None = None
    """The telescope: psudo unless given."""
    sites: Annotated[list[SiteOrName], Field(min_length=1, max_length=100)] | None = None
    """Several sites, which observe at the same times."""
    observations: Observing = Observing()
    """The schedule, the measurements and their errors."""
    solvers: Annotated[
        list[SolverOrName],
        Field(min_length=1, max_length=100),
        shorthand(_listed, list[SolverOrName] | str),
    ] = [SolverSettings(name="gauss")]
    """Orbit solvers, burn solvers and arc solvers."""
    predict: PredictionPlan | None = None
    """Later times at which to score each orbit."""
    sweep: dict[str, list[Any] | Range] = {}
    """For each dotted path of a setting, a list of values or a range."""
    detection: Annotated[
        Detection | None, shorthand(LONG_FORMS["detection"], Detection | bool | None)
    ] = None
    """true, or its settings."""
    error_budget: bool = True
    """Where there are several sources of error, also run the first trials with each alone."""
    audit: bool = False
    """Judge each answer as right or wrong, as verify does. It gives wrong_rate and right_rate."""
    plan: Goal | None = None
    """A goal to plan for."""
    expect: list[Requirement] = []
    """Requirements. If one is missed, run exits with 1."""

    @property
    def tabulated_orbit(self) -> TabulatedOrbit | None:
        orbit = self.orbit
        return (
            _tabulated(orbit.ephemeris, orbit.satellite, orbit.sha256) if orbit.ephemeris else None
        )

    @property
    def detection_dynamics(self) -> str | dict[str, Any]:
        """Those of the chi-square test. A drawn coefficient is taken at the middle of its range."""
        if self.detection and self.detection.dynamics:
            return self.detection.dynamics
        motion = self.dynamics
        if motion.model == "sgp4":
            return "precise"
        forces = motion.dynamics(Epoch.parse(self.epoch))
        body = {x: fmean(extremes(getattr(motion, x))) for x in ("drag_m2_kg", "radiation_m2_kg")}
        return replace(forces, **body).settings()  # type: ignore[arg-type]

    @property
    def site_count(self) -> int:
        return len(self.sites or [self.site])

    @property
    def sightings(self) -> int:
        return self.observations.tracks * self.observations.instants * self.site_count

    @model_validator(mode="before")
    @classmethod
    def _defaults(cls, given: Any) -> Any:
        """Those that depend on other settings. A key with no value counts as not given."""
        if not isinstance(given, dict):
            return given
        given = {
            key: value
            for key, value in given.items()
            if value is not None or key not in cls.model_fields
        }
        implied: dict[str, Any] = {} if "sites" in given else {"site": "psudo"}
        if isinstance(orbit := given.get("orbit"), dict) and orbit.keys() & {"tle", "tles"}:
            try:
                tle = OrbitSettings.model_validate(orbit).as_tle()
                implied |= {"dynamics": "sgp4", "epoch": tle.epoch.iso()} if tle else {}
            except ValueError:
                pass  # it is reported when the orbit itself is checked
        return implied | given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.site and self.sites:
            raise Fault("sites", "it cannot go with site; keep one of them")
        if self.orbit.file:
            raise Fault(
                "orbit.file", "a file cannot be swept; sweep orbits given as states or TLEs"
            )
        if self.orbit.ephemeris and not self.orbit.sha256:
            raise Fault("orbit.ephemeris", "a file cannot be swept; run a campaign for each")
        if self.orbit.ephemeris and (
            self.dynamics.acceleration_noise_m_s2 or self.dynamics.drag_noise
        ):
            raise Fault("dynamics", "an ephemeris takes no random force; remove the noise")
        every_burn = self.maneuvers + [x for own in self.neighbours for x in own.maneuvers]
        plan = self.observations
        if any(
            x.in_gap is not None and (plan.passes or x.after_track + 2 > plan.tracks)
            for x in every_burn
        ):
            raise Fault(
                "maneuvers",
                "in_gap needs a track on each side, at times that are not those of passes",
            )
        if self.dynamics.model == "j2-drift" and any(x.duration_s for x in every_burn):
            raise Fault("maneuvers", "j2-drift has no forces, so it takes only impulses; use j2")
        if self.dynamics.model == "sgp4" and not self.orbit.tle:
            raise Fault("dynamics", "sgp4 moves only a TLE; give orbit a tle, or use full")
        if self.dynamics.model == "sgp4" and self.maneuvers:
            raise Fault(
                "maneuvers",
                "sgp4 cannot take a burn; set dynamics: full, which starts from the "
                "TLE's state at the epoch",
            )
        if burn_count(self.maneuvers) > MOST_BURNS:
            raise Fault(
                "maneuvers", f"with their repeats they are over {MOST_BURNS} burns; use fewer"
            )
        if self.observations.mistag_rate and not self.neighbours:
            raise Fault("observations.mistag_rate", "no other object is there; add neighbours")
        if self.dynamics.model == "sgp4" and any(
            x.maneuvers or not x.orbit.tle for x in self.neighbours
        ):
            raise Fault("neighbours", "sgp4 moves only a TLE with no burns; set dynamics: full")
        if self.detection and not self.maneuvers:
            raise Fault("detection", "there is no burn to detect; add maneuvers")
        if self.sightings > MOST_SIGHTINGS:
            raise Fault(
                "observations",
                f"{self.sightings:,} sightings a trial are over the limit of "
                f"{MOST_SIGHTINGS:,}; use fewer",
            )
        return self
