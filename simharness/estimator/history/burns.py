"""From the changes in a history's three pairs of series to burns, each with its status."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simharness.arrays import Array, lengths
from simharness.astro.constants import DAY, EARTH_RADIUS, MU
from simharness.estimator import priors
from simharness.estimator.arc.burn_report import BurnReport
from simharness.estimator.arc.events import INTERVAL_SIGMAS
from simharness.estimator.arc.path import Maneuver
from simharness.estimator.arc.status import SURE, Verdict, worst
from simharness.estimator.history.changes import SAME_BURN_DAYS, Change, against_jump, changes_of
from simharness.estimator.history.series import STRAY_SHARE, MeanElements, Pair
from simharness.estimator.history.windows import Findings, Thrusting, jump_scale
from simharness.estimator.search.loop import probability_of
from simharness.status import AMBIGUOUS

#: A burn is well timed if the sigma of its time is under this many days.
WELL_TIMED_DAYS = 0.6
#: A burn needs so many sound sets on each side, since fewer could be a run of bad ones.
FEWEST_BESIDE = priors.LONGEST_BAD_RUN
#: One burn changes a e by no more than it does a, give or take this factor for its radial part.
SHAPE_EXCESS = 2.0
#: A radial part could hide under so many times the scatter of the eccentricity.
UNSEEN_SIGMAS = 5.0


@dataclass(frozen=True)
class HistoryBurns:
    elements: MeanElements
    found: Sequence[Findings]  # for each Pair
    is_new: bool  # whether the first sets may be the first after its launch

    @cached_property
    def is_sound(self) -> Array:
        return ~np.any([x.is_bad for x in self.found], axis=0)

    def _at(self, values: Array, day: float) -> float:
        known = np.isfinite(values)
        return float(np.interp(day, self.elements.t_days[: len(values)][known], values[known]))

    def _km_s_per_m(self, day: float) -> float:
        """The normal Δv that tilts the orbit by 1 m. Half of it, along track, adds 1 m to a."""
        return self._at(self.elements.rate, day) / DAY / 1000

    def scale(self, pair: Pair) -> Array:
        return jump_scale(self.elements, pair, self.found[pair].step_sigma)

    @cached_property
    def _is_leap(self) -> Array:
        return self.elements.leaps() > STRAY_SHARE * self.elements.a_m[1:]

    @cached_property
    def _unseen_km_s(self) -> float:
        """The radial Δv that the scatter of the eccentricity would hide."""
        elements = self.elements
        speed_km_s = float(np.median(elements.a_m * elements.rate)) / DAY / 1000
        scatter = max(float(np.median(np.abs(np.diff(elements.e)))), 1e-7)
        return UNSEEN_SIGMAS * speed_km_s * scatter

    def _report(
        self,
        day: float,
        sigma_days: float,
        dv: Array,
        sigmas: Array,
        log_odds: float,
        faults: Sequence[str] = (),
    ) -> BurnReport:
        probability, size = probability_of(log_odds), float(lengths(dv))
        if probability < SURE:
            faults = [*faults, "may be no more than a jump of the catalogue's own fit"]
        status, reason = worst([Verdict(AMBIGUOUS, x) for x in faults])
        reach = INTERVAL_SIGMAS * float(lengths(sigmas * dv)) / max(size, 1e-30)
        return BurnReport(
            DAY * day,
            dv,
            status,
            covariance=np.diag(np.append(sigmas, DAY * sigma_days) ** 2),
            probability=probability,
            window_s=(
                DAY * (day - INTERVAL_SIGMAS * sigma_days),
                DAY * (day + INTERVAL_SIGMAS * sigma_days),
            ),
            size_interval=np.array([max(size - reach, 0.0), math.hypot(size + reach, sigmas[0])]),
            reason=reason,
        )

    def _dv(self, day: float, along: Change | None, normal: Change | None) -> tuple[Array, Array]:
        """With its sigmas."""
        unit, dv = self._km_s_per_m(day), np.zeros(3)
        hidden = (
            self._at(self.found[Pair.SIZE].step_sigma, day),
            self._at(self.scale(Pair.PLANE), day),
        )
        sigmas = unit * np.array([0.0, *hidden]) / 2
        if along:  # on an eccentric orbit, the same change of size takes less Δv at perigee
            dv[1] = unit * along.size[0] / 2
            sigmas[1] = math.hypot(unit * along.sigma / 2, self._at(self.elements.e, day) * dv[1])
        if normal:  # the sign is that of the larger part, as of a burn at the ascending node
            dv[2] = math.copysign(unit * normal.length, max(normal.size, key=abs))
            sigmas[2] = unit * normal.sigma
        sigmas[0] = math.hypot(self._unseen_km_s, lengths(dv) / 10)
        return dv, sigmas

    def _faults(self, timed: Change) -> Iterator[str]:
        sides = np.split(self.is_sound, [timed.gap + 1])
        if min(x.sum() for x in sides) < FEWEST_BESIDE or timed.day < priors.SHARED_FIT_DAYS:
            yield "has too few sets on one side to tell it from bad sets"
        if timed.sigma_days > WELL_TIMED_DAYS:
            yield "is loosely timed, because the sets are sparse or slow to show it"

    def _burn(
        self, along: Change | None, normal: Change | None, shape: Change | None
    ) -> BurnReport:
        changes = [x for x in (along, normal, shape) if x]
        timed = min(
            changes[: -1 if shape and len(changes) > 1 else None], key=lambda x: x.sigma_days
        )
        dv, sigmas = self._dv(timed.day, along, normal)
        log_odds, faults = max(x.log_odds for x in changes), list(self._faults(timed))
        # An along-track burn changes the shape most, so that gives the least Δv that could.
        least = self._km_s_per_m(timed.day) * (shape.length - shape.sigma) / 2 if shape else 0.0
        if shape and least > SHAPE_EXCESS * lengths(dv):
            least, timed = math.hypot(least, dv[2]), shape
            cause = (
                f"is several burns of at least {1000 * least:.3g} m/s, as the eccentricity shows"
            )
        elif self._is_leap[timed.gap]:
            least = float(lengths(dv))
            cause = "is unexplained: no one burn could move the satellite so far along its track"
        else:
            report = self._report(timed.day, timed.sigma_days, dv, sigmas, log_odds, faults)
            cycle_s = DAY * max(x.cycle_days for x in changes)
            return report._replace(maneuver=Maneuver(report.t_s, dv, every_s=cycle_s))
        # The drift no longer times it, and nothing bounds its size from above.
        start, end = self.elements.t_days[timed.gap : timed.gap + 2]
        sigmas[0] = math.hypot(sigmas[0], least)
        report = self._report(
            (start + end) / 2, (end - start) / math.sqrt(12), dv, sigmas, log_odds, [cause]
        )
        return report._replace(
            window_s=(DAY * start, DAY * end), size_interval=np.array([least, np.inf])
        )

    def _thrust(self, found: Thrusting, pair: Pair) -> BurnReport:
        first, last = found.gaps.start, found.gaps.stop
        (start, end), a_m = self.elements.t_days[[first, last]], self.elements.a_m[[first, last]]
        unit, dv, axis = self._km_s_per_m(start), np.zeros(3), 1 if pair == Pair.SIZE else 2
        # Nature goes on under the thrust, and its ends lie somewhere within a gap.
        height_km = a_m.min() * (1 - self.elements.e[first]) / 1000 - EARTH_RADIUS
        natural = priors.natural_element_rate(a_m.mean(), height_km, pair == Pair.PLANE)
        if pair == Pair.SIZE:
            dv[1], natural = -np.diff(np.sqrt(MU / (a_m / 1000)))[0], natural / 4
        else:
            dv[2] = unit * np.hypot(*self.elements.changes()[pair, :, first:last].sum(axis=1))
            natural *= priors.TIDE_SHARE if self.elements.is_tide_known else 1.0
        sigmas = np.full(3, abs(dv[axis]) / 2)
        sigmas[axis] = math.hypot(unit * natural * (end - start), dv[axis] / len(found.gaps))
        sigma_days = (end - start) / len(found.gaps)
        odds = against_jump(abs(dv[axis]) / unit, self._at(self.scale(pair), start))
        report = self._report((start + end) / 2, sigma_days, dv, sigmas, min(found.log_odds, odds))
        return report._replace(maneuver=Maneuver(report.t_s, dv, DAY * (end - start), True))

    @cached_property
    def _changes(self) -> list[list[Change]]:
        return [changes_of(self.elements, self.found[pair], pair) for pair in Pair]

    @cached_property
    def poor_first_sets(self) -> int:
        """How many of a new object's sets come before a change on its first day."""
        early = [x for pair in self._changes for x in pair if x.day < priors.SHARED_FIT_DAYS]
        return max((x.gap + 1 for x in early if x.log_odds > 0 and self.is_new), default=0)

    @cached_property
    def candidates(self) -> list[BurnReport]:
        """However improbable, in time order."""
        alongs, normals, shapes = (
            [x for x in pair if x.gap >= self.poor_first_sets] for pair in self._changes
        )
        normals, shapes = (
            [x for x in pair if x.log_odds > -priors.JUMP_POWER] for pair in (normals, shapes)
        )
        groups: list[list[Change | None]] = [[x, None, None] for x in alongs]
        for pair, changes in ((Pair.PLANE, normals), (Pair.SHAPE, shapes)):
            for change in changes:
                free = [x for x in groups if not x[pair] and change.log_odds > 0]
                group = min(free, key=lambda x: _days_apart(x, change), default=None)
                if not group or _days_apart(group, change) > 2 * SAME_BURN_DAYS:
                    group = [None, None, None]
                    groups.append(group)
                group[pair] = change
        thrusts = [self._thrust(x, pair) for pair in Pair for x in self.found[pair].thrusts]
        return sorted([self._burn(*x) for x in groups] + thrusts, key=lambda x: x.t_s)


def _days_apart(group: Sequence[Change | None], change: Change) -> float:
    return min(0.0 if x.gap == change.gap else abs(x.day - change.day) for x in group if x)
