"""One pair of series over a window of sets, as the model that the search is given.

The changes z are Gaussian. Their covariance is a sum of fixed matrices, each times the square of a
variance component: the white errors of the sets, random walks, and a rate that wanders as drag and
resonance do. The drag that the weather predicts is taken out first, and its errors are added.
An event adds a few columns with unit priors, which are integrated out by QR.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from simharness.arrays import Array, qr_factor
from simharness.astro.constants import DAY, EARTH_RADIUS
from simharness.estimator import priors
from simharness.estimator.history.series import MeanElements, Pair
from simharness.estimator.priors import Habits
from simharness.estimator.search.components import (
    ComponentPrior,
    Components,
    Priors,
    log_prior,
    most_likely,
    usual_components,
)
from simharness.estimator.search.loop import Event, Explanation, Kind

#: A Gaussian's median size, in sigmas.
MEDIAN_SIZE = 0.6745
#: Rounding adds this share of the last digit to the noise, which in size is never under so many m.
DIGIT_SHARE, LEAST_SIZE_NOISE_M = 1 / math.sqrt(12), 0.01
#: This share of each variance keeps the covariance positive through rounding.
JITTER = 1e-11


@dataclass(frozen=True, kw_only=True)
class HistoryEvent(Event):
    """Its columns are some of the model's ``shapes``, or their sums, each times its prior sigma."""

    day: float
    columns: Array  # (changes, count)

    @property
    def t_s(self) -> float:
        return DAY * self.day


class Whitened(NamedTuple):
    """Further columns and the changes, with the errors and the events integrated out."""

    columns: Array
    residual: Array


def _robust_sigma(values: Array, least: float) -> float:
    return (
        max(float(np.median(np.abs(np.diff(values)))) / MEDIAN_SIZE / 2, least)
        if len(values) > 1
        else least
    )


@dataclass(frozen=True, eq=False)
class HistoryModel:
    elements: MeanElements
    pair: Pair
    fall_in_air: Array  # at each gap, in m for each m^2/kg
    habits: Habits
    kinds: Sequence[Kind]

    @cached_property
    def dt(self) -> Array:
        return np.diff(self.elements.t_days)

    @property
    def is_vector(self) -> bool:
        return self.pair != Pair.SIZE

    @cached_property
    def drag(self) -> Array:
        """At each gap, the m that the object would fall if it were passive."""
        if not self.fall_in_air.all():
            return np.zeros(len(self.dt))
        area_m2_kg = np.median(-np.diff(self.elements.a_m) / self.fall_in_air)
        return np.clip(area_m2_kg, 0.0, priors.MOST_DRAG_M2_KG) * self.fall_in_air

    @cached_property
    def changes(self) -> Array:
        """One series after the other."""
        first, second = self.elements.changes()[self.pair]
        return np.concatenate([first if self.is_vector else first + self.drag, second])

    @cached_property
    def drift(self) -> float:
        """How many m a day the satellite falls behind for each m of size. 0 for a vector."""
        return 0.0 if self.is_vector else 1.5 * float(np.median(self.elements.rate))

    @cached_property
    def natural_rate(self) -> float:
        """How fast drag, resonance, the Sun and the Moon can change the series, in m a day."""
        a_m, e = (float(np.median(x)) for x in (self.elements.a_m, self.elements.e))
        rate = priors.natural_element_rate(a_m, a_m * (1 - e) / 1000 - EARTH_RADIUS, self.is_vector)
        is_known = self.pair == Pair.PLANE and self.elements.is_tide_known
        return priors.TIDE_SHARE * rate if is_known else rate

    @cached_property
    def shapes(self) -> Array:
        """(changes, 4, gaps): the columns of a step in each series at a gap, and of an error in
        each at the set that ends it."""
        count = len(self.dt)
        step, none = np.eye(count), np.zeros((count, count))
        error = step - np.eye(count, k=-1)
        # The place is predicted with the set's own size, so an error of that shows in both.
        misled = self.drift / 2 * self.dt[:, None] * np.abs(error)
        parts = ((step, none), (none, step), (error, misled), (none, error))
        return np.stack([np.vstack(part) for part in parts], axis=1)

    @cached_property
    def _bases(self) -> dict[str, Array]:
        dt, shapes = self.dt, self.shapes
        middle = self.elements.t_days[:-1] + dt / 2
        wander = np.outer(dt, dt) * np.exp(
            -np.abs(middle[:, None] - middle) / priors.ELEMENT_RATE_DAYS
        )
        first, second = np.diag([1.0, 0.0]), np.diag([0.0, 1.0])
        white = [shapes[:, k] @ shapes[:, k].T for k in (2, 3)]
        for k in (0, 1):  # the error of the window's first set
            white[k][k * len(dt), k * len(dt)] += 1.0
        walk = np.kron(first, np.diag(dt)) + np.kron(second, np.diag(self.drift**2 * dt**3 / 12))
        if self.is_vector:
            return {
                "noise": white[0] + white[1],
                "walk": np.kron(np.eye(2), np.diag(dt)),
                "rate": np.kron(np.eye(2), wander),
            }
        return {
            "noise": white[0],
            "walk": walk,
            "rate": np.kron(first, wander),
            "place_noise": white[1],
            "place_walk": np.kron(second, np.diag(dt)),
            "place_rate": np.kron(second, wander),
        }

    @cached_property
    def _steady(self) -> Array:
        """The covariance of the drag's errors, and of each series' mean rate, which SGP4's own
        does not quite match."""
        rates = [self.natural_rate, self.natural_rate * max(self.drift, 1.0)]
        found = np.kron(np.diag(np.square(rates)), np.outer(self.dt, self.dt))
        if self.drag.any():
            found += self._drag_errors()
        return found

    def _drag_errors(self) -> Array:
        """The air is misjudged for about a day at a time, and the sets are as slow to follow it."""
        if self.is_vector:  # the air also rounds an orbit, and the fall speeds up its precession
            return np.diag(np.tile(priors.VECTOR_DRAG_SHARE * self.drag, 2) ** 2)
        rate, middle = self.drag / self.dt, self.elements.t_days[:-1] + self.dt / 2
        apart = np.abs(middle[:, None] - middle)
        usual = np.nanmedian(np.where(apart < priors.ELEMENT_RATE_DAYS / 2, rate, np.nan), axis=1)
        storm = np.maximum(rate - (1 + priors.DRAG_SHARE) * usual, 0.0)
        late = np.where(apart < priors.LONGEST_LAG_DAYS / 2, storm, 0.0).max(axis=1)
        sigma = self.dt * np.hypot(priors.DRAG_SHARE * rate, priors.STORM_SHARE * late)
        in_size = np.outer(sigma, sigma) * np.exp(-apart / priors.SHARED_FIT_DAYS)
        in_place = np.diag((self.drift * self.dt * sigma) ** 2 / 12)
        return np.kron(np.diag([1.0, 0.0]), in_size) + np.kron(np.diag([0.0, 1.0]), in_place)

    @cached_property
    def priors(self) -> Priors:
        """The sets differ so much between years that each component is centred on their scatter."""
        x = self.elements
        of_size, of_angle = (
            DIGIT_SHARE * np.median(v) for v in (x.a_digit_m, x.a_m * x.angle_digit)
        )
        least = (of_angle if self.is_vector else max(of_size, LEAST_SIZE_NOISE_M), of_angle)
        first, second = map(_robust_sigma, self.changes.reshape(2, -1), least)
        found = {}
        for name in self._bases:
            size, floor = (second, least[1]) if name.startswith("place") else (first, least[0])
            bounds = (floor if name.endswith("noise") else 0.0, math.inf)
            found[name] = ComponentPrior(
                size if name.endswith("noise") else size / 2, 1.0, None, bounds
            )
        found["rate"] = found["rate"]._replace(bounds=(0.0, max(self.natural_rate, first)))
        return found

    @property
    def usual_change(self) -> float:
        """The scatter of the first series."""
        return math.sqrt(2) * self.priors["noise"].centre

    def start(self) -> Explanation:
        return self.scored(Explanation((), usual_components(self.priors), np.zeros(0)))

    def _lower(self, components: Components) -> Array:
        from scipy.linalg import cholesky  # slow to import

        covariance = sum(
            (components[name] ** 2 * x for name, x in self._bases.items()), self._steady
        )
        covariance[np.diag_indices(len(covariance))] *= 1 + JITTER
        return cholesky(covariance, lower=True, check_finite=False, overwrite_a=True)

    @staticmethod
    def _solved(lower: Array, columns: Array) -> Array:
        from scipy.linalg import solve_triangular  # slow to import

        return solve_triangular(lower, columns, lower=True, check_finite=False)

    @cached_property
    def _factor(self) -> Callable[[tuple[tuple[str, float], ...]], Array]:
        return lru_cache(maxsize=4)(lambda components: self._lower(dict(components)))

    def _with_priors(self, held: Explanation, components: Components) -> tuple[Array, Array]:
        """The Cholesky factor, and the whitened events and changes over the events' priors."""
        lower = self._factor(tuple(components.items()))
        whole = np.column_stack([*(x.columns for x in held.of_kind(HistoryEvent)), self.changes])
        return lower, np.vstack(
            [self._solved(lower, whole), np.eye(whole.shape[1] - 1, whole.shape[1])]
        )

    def _log_evidence(self, held: Explanation, components: Components) -> float:
        lower, whole = self._with_priors(held, components)
        *sizes, misfit = np.abs(np.diag(qr_factor(whole)))
        return float(-np.log(np.diag(lower)).sum() - np.log(sizes).sum() - misfit**2 / 2)

    def whitened(self, held: Explanation, columns: Array) -> Whitened:
        lower, whole = self._with_priors(held, held.components)
        q = np.linalg.qr(whole[:, :-1])[0]
        more = np.zeros((len(whole), columns.shape[1] + 1))
        more[: len(lower), :-1], more[:, -1] = self._solved(lower, columns), whole[:, -1]
        more -= q @ (q.T @ more)
        return Whitened(more[:, :-1], more[:, -1])

    def scored(self, held: Explanation) -> Explanation:
        score = self._log_evidence(held, held.components) + log_prior(self.priors, held.components)
        return replace(held, score=score + sum(event.log_prior for event in held.events))

    def tuned(self, held: Explanation) -> Explanation:
        components = most_likely(
            lambda x: self._log_evidence(held, x), self.priors, held.components
        )
        return self.scored(replace(held, components=components))

    def improved(self, held: Explanation, proposals: Sequence[Explanation]) -> list[Explanation]:
        if not proposals:
            return []
        best = self.tuned(max(map(self.scored, proposals), key=lambda x: x.score))
        for kind in self.kinds:
            best = kind.refine(self, best)
        return [self.scored(best)]

    def lacking(self, held: Explanation, event: Event) -> Explanation:
        """One event among many sets hardly moves the components, so they are held."""
        return self.scored(held.without(event))
