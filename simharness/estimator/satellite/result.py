"""The one plain result of the estimator. Nothing that reads it needs to look behind it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from simharness.arrays import STATE_SIZE, Array, nans
from simharness.astro.constants import MU
from simharness.estimator.arc.burn_report import BurnReport
from simharness.estimator.arc.residuals import SightingResiduals
from simharness.estimator.arc.sensitivity import Totals
from simharness.estimator.curvature import without_curvature
from simharness.estimator.growth import CURVED
from simharness.estimator.priors import BurnPrior
from simharness.estimator.satellite.restart import Restart
from simharness.estimator.search.loop import probability_of
from simharness.fitting.parameters import FitModel
from simharness.measurements.observations import Observations
from simharness.solvers.estimate import ArcEstimate, BurnEstimate
from simharness.status import NO_SOLUTION, answered


class Coast(NamedTuple):
    """The orbit between two burns, at one time."""

    sightings: Array
    status: int
    t_s: float
    state: Array = nans(STATE_SIZE)
    covariance: Array = nans(STATE_SIZE, STATE_SIZE)
    reason: str | None = None  # why it is not ok, as the rest of a sentence about it
    dynamics: Mapping[str, Any] | None = None  # their settings, with its own coefficients
    measured: Mapping[str, float] | None = None  # the coefficients that the sightings fix
    force_errors: Mapping[str, float] | None = None  # as ``estimator.growth`` names them

    @property
    def straight_covariance(self) -> Array:
        """The one that transition matrices carry."""
        is_curved = CURVED in (self.force_errors or {})
        return without_curvature(self.state, self.covariance, MU) if is_curved else self.covariance


@dataclass(frozen=True)
class ArcResult:
    """``burns[k]`` lies between ``coasts[k]`` and ``coasts[k + 1]``."""

    obs: Observations  # one trial, in time order
    model: FitModel
    coasts: tuple[Coast, ...]
    burns: tuple[BurnReport, ...]
    last: Coast  # at the last sighting
    residuals: SightingResiduals
    states: Array  # (n, 6), at each sighting
    noise_rad: Array  # (n,), as estimated
    prior: BurnPrior = field(default_factory=BurnPrior)
    #: (gaps, 3): each one's start and end, and its smallest detectable burn in km/s.
    gaps: Array = field(default_factory=lambda: np.zeros((0, 3)))
    error_model: Mapping[str, Any] = field(default_factory=dict)
    totals: Totals = Totals()
    burn_log_odds: float = math.nan
    foreign_tracks: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()  # where the sightings overruled what was assumed of them
    mean_elements: Array | None = None  # a, e and i at each sighting, if they were measured
    dropped_orbit: bool = False  # whether the sightings contradict an orbit that was given
    restart: Restart | None = None  # if one path passes through all the sightings
    at_end: bool = False  # whether it is one orbit with no burns, given at the last sighting

    @classmethod
    def failed(cls, obs: Observations, model: FitModel, reason: str | None = None) -> ArcResult:
        count = obs.count
        coast = Coast(np.arange(count), NO_SOLUTION, float(obs.t_s[0, -1]), reason=reason)
        missing = SightingResiduals.missing(count)
        return cls(obs, model, (coast,), (), coast, missing, nans(count, STATE_SIZE), nans(count))

    @property
    def is_history(self) -> bool:
        """Whether it is of element sets."""
        return self.mean_elements is not None

    @property
    def has_left_known_orbit(self) -> bool:
        return self.dropped_orbit or any(x.t_s < self.obs.t_s[0, 0] for x in self.burns)

    @property
    def solved(self) -> list[Coast]:
        return [coast for coast in self.coasts if answered(coast.status)]

    @property
    def burn_probability(self) -> float:
        return probability_of(self.burn_log_odds)

    def estimate(self) -> ArcEstimate:
        """As an arc solver returns it."""
        if not self.solved:
            return ArcEstimate.failed(NO_SOLUTION)
        burns = tuple(
            BurnEstimate(
                np.asarray(part.t_s),
                part.dv_km_s,
                x.miss_km,
                x.status,
                covariance=x.covariance,
                probability=x.probability,
                duration_s=part.duration_s if x.maneuver and x.maneuver.in_rtn else None,
            )
            for x in self.burns
            for part in x.in_rtn.burns()
        )
        last, dynamics = self.last, self.last.dynamics or self.model.dynamics.settings()
        return ArcEstimate(
            last.state,
            last.t_s,
            dynamics,
            burns,
            last.status,
            last.covariance,
            score=self.burn_log_odds,
            tracks=np.setdiff1d(self.obs.track, self.foreign_tracks).tolist(),
            detectable=self.gaps,
            force_errors=last.force_errors,
        )
