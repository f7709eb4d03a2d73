"""The nonlinear fit of an arc: linearise, search, move the reference path, and repeat."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simharness.arrays import POSITION, STATE, VELOCITY, Array, dots, lengths
from simharness.errors import NoResultError
from simharness.estimation.arc.error_model import ErrorModel
from simharness.estimation.arc.events import LEAST_WEIGHT, FoundBurn
from simharness.estimation.arc.linear_arc import LinearArc
from simharness.estimation.arc.model import SMALL_CHANGE, ArcModel, Explanation
from simharness.estimation.arc.path import ReferencePath
from simharness.estimation.arc.scatter import TrackScatter
from simharness.estimation.arc.solution import ArcSolution
from simharness.estimation.parameters import FitModel
from simharness.estimation.priors import BurnPrior
from simharness.estimation.search.evidence import shares
from simharness.measurements.observations import Observations

MOST_PASSES, MOST_SEARCHES = 24, 4
#: The linear model has held if the same explanation scores within this on the next path.
STEADY = 0.3
#: The components that were chosen on the last path are kept if the next scores within this. A noise
#: that is not stated is always chosen again, because it falls as long as the path improves.
SAME_SCALES = 1.0
#: It is good enough to search in once the score moves by less than this, or after so many passes.
ROUGHLY_STEADY, PATIENCE = 20.0, 6


#: No search is made about a path whose score is this far from what was promised.
FAR_OFF = 1000.0
#: A fit is lost if the path that it stepped to was much worse than promised this many times.
MOST_SETBACKS = 5
#: After a step that scores this much worse than it promised, the next is cut, down to this share.
OVERSHOT, SHORTEST_STRIDE = 3.0, 0.25


@dataclass(frozen=True)
class FitSettings:
    """What a fit is settings."""

    model: FitModel
    prior: BurnPrior
    progress: Callable[[str], None] = lambda _: None
    #: What other sightings have shown of the noise, for tracks too short to show their own.
    noise_rad: float = np.nan


@dataclass(frozen=True)
class ArcFit:
    """One orbit through an arc, with its burns."""

    search: ArcModel
    explanation: Explanation
    converged: bool
    #: The log of the odds that each burn is real. None if the burns were given.
    odds: Array | None = None

    @property
    def arc(self) -> LinearArc:
        return self.search.arc

    @property
    def burns(self) -> tuple[FoundBurn, ...]:
        return self.explanation.burns

    @property
    def score(self) -> float:
        return self.explanation.score

    @cached_property
    def solution(self) -> ArcSolution:
        return self.search.solution(self.explanation)

    @cached_property
    def path(self) -> ReferencePath:
        return self.solution.path()

    @cached_property
    def _orbit(self) -> tuple[Array, Array]:
        return self.solution.orbit()

    @cached_property
    def states(self) -> Array:
        """At each sighting."""
        return self.arc.table.states[self.arc.table.index(self.arc.t_s)] + self._orbit[0]

    @cached_property
    def covariances(self) -> Array:
        """Of those states, with the burns' times free and with a doubt of what the angles hold."""
        total = self.search.solution(self.explanation, free_times=True).orbit()[1]
        for name in self.arc.rows.other_angles:
            components = {
                **self.explanation.components,
                name: 1.0 - self.explanation.components[name],
            }
            other = self.search.scored(self.explanation._replace(components=components))
            if (chance := shares(np.array([other.score, self.score]))[0]) > LEAST_WEIGHT:
                off = self.search.solution(other).orbit()[0] - self._orbit[0]
                total = total + chance * off[:, :, None] * off[:, None]
        return total

    @property
    def excess_force(self) -> float:
        """How many times the usual error of the forces the fit has needed."""
        priors, components = self.search.errors.priors, self.explanation.components
        return max(
            (
                components[x] / priors[x].centre
                for x in ("acceleration", "sun_fixed")
                if x in priors
            ),
            default=0.0,
        )

    @property
    def is_near_its_path(self) -> bool:
        """Whether the orbit's curvature is far under its sigma, over the last correction."""
        change, covariance = self._orbit
        curved = dots(change, change) / lengths(self.states)
        variance = np.trace(covariance[:, POSITION, POSITION], axis1=1, axis2=2)
        return bool((curved**2 <= 0.01 * np.abs(variance) + 1e-12).all())

    def doubt(self, sightings: Array | slice = slice(None)) -> float:
        """The least sigma of the state at these sightings, as a share of the radius and speed."""
        variances = np.abs(np.diagonal(self.covariances[sightings], axis1=1, axis2=2))
        states = self.states[sightings]
        parts = [
            np.sqrt(variances[:, x].sum(axis=1)) / lengths(states[:, x])
            for x in (POSITION, VELOCITY)
        ]
        return float(np.max(parts, axis=0).min(initial=np.inf))


def _passes(
    obs: Observations,
    path: ReferencePath,
    settings: FitSettings,
    burns: Sequence[FoundBurn],
    searches: int,
) -> ArcFit:
    first_guess, last, expected, odds, waited = path.coast[STATE], None, np.nan, None, 0
    scatter, astray = TrackScatter.of(obs), 0
    if np.isnan(scatter.typical_rad()):
        scatter.sigma_rad[:] = np.nan if obs.sigma_known else settings.noise_rad
    stride, quiet = 1.0, None
    for number in range(MOST_PASSES):
        arc = LinearArc.of(obs, path, last.arc if last else None)
        search = ArcModel(
            ErrorModel.of(arc, settings.model.estimate, scatter), first_guess, settings.prior
        )
        held = search.adopted(burns, last.explanation if last else None)
        overshot = held.score < expected - OVERSHOT
        surprise, waited = abs(held.score - expected), waited + 1
        held = settled = search.settled(held, is_tuned=obs.sigma_known and surprise < SAME_SCALES)
        if searches and (surprise < ROUGHLY_STEADY or waited >= PATIENCE and surprise < FAR_OFF):
            settings.progress(
                f"Searching {obs.count:,} sightings for burns, with {len(held.burns)} so far"
            )
            quiet = (quiet and search.adopted((), quiet)) if settled.burns else settled
            (held, odds), waited = search.searched(settled, quiet), 0
            moved = bool(held.burns) and held.score > settled.score + 2 * SMALL_CHANGE
            unchanged = len(held.burns) == len(settled.burns) and not moved
            searches = 0 if unchanged and surprise < ROUGHLY_STEADY else searches - 1
        last = ArcFit(search, held, False, odds)
        astray += not held.score > expected - ROUGHLY_STEADY
        stride = (
            max(stride / 2, SHORTEST_STRIDE) if overshot and number > 1 else min(1.5 * stride, 1.0)
        )
        if astray > MOST_SETBACKS or not np.isfinite(held.score):
            break
        if surprise < STEADY and not searches and last.is_near_its_path:
            return replace(last, converged=True)
        path, burns, expected = (path.towards(last.path, stride), held.burns, held.score)
    assert last is not None
    return last


def fit_arc(
    obs: Observations, path: ReferencePath, settings: FitSettings, *, search: bool = True
) -> ArcFit | None:
    """The fit of one trial's sightings, in time order, from a path. None if the orbit is lost.

    Without ``search``, it keeps as many burns as the path has.
    """
    try:
        path = path.spanning(obs.t_s[0, 0], obs.t_s[0, -1])
        seeds = [FoundBurn.guessed(x) for x in sorted(path.burns, key=lambda x: x.t_s)]
        found = _passes(obs, path, settings, seeds, MOST_SEARCHES * search)
    except (NoResultError, np.linalg.LinAlgError):
        return None
    return found if np.isfinite(found.score) else None
