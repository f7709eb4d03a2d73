"""The estimator for a history of element sets: clean it, search it, and assess what was found."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simharness.arrays import POSITION, Array, lengths, nans, units
from simharness.astro.constants import DAY, EARTH_RADIUS, MU
from simharness.astro.earth.frames import to_gcrf
from simharness.astro.propagation.element_set import ElementSet
from simharness.errors import InputError
from simharness.estimator import priors
from simharness.estimator.arc.burn_report import BurnReport
from simharness.estimator.arc.events import INTERVAL_SIGMAS
from simharness.estimator.arc.path import Maneuver
from simharness.estimator.arc.residuals import SightingResiduals
from simharness.estimator.arc.sensitivity import Totals
from simharness.estimator.arc.status import SURE, Verdict, worst
from simharness.estimator.history.series import MeanElements, distinct, strays
from simharness.estimator.history.steps import Step
from simharness.estimator.history.windows import (
    FEWEST_GAPS,
    LONGEST_GAP_DAYS,
    Findings,
    Thrusting,
    searched,
)
from simharness.estimator.known_orbit import element_set_root
from simharness.estimator.satellite.result import ArcResult, Coast
from simharness.estimator.search.evidence import log_sum
from simharness.estimator.search.loop import probability_of
from simharness.fitting.parameters import FitModel
from simharness.measurements.observations import Observations
from simharness.status import AMBIGUOUS, OK

FEWEST_SETS = FEWEST_GAPS + 1
#: Steps within this many days are one burn's, as the sets take it in.
SAME_BURN_DAYS = 2.5
#: A burn is well timed if the sigma of its time is under this many days.
WELL_TIMED_DAYS = 0.6
#: The sets misjudge a step by about this share of it, and its time by so many days.
SIZE_SHARE, LEAST_SIGMA_DAYS = 0.04, 0.04


@dataclass(frozen=True)
class _Change:
    """The steps of one burn in one pair of series, added up, in m and days."""

    day: float
    sigma_days: float
    size: Array  # in each series
    sigma: float
    log_odds: float


def _jump_scale(elements: MeanElements, found: Findings, is_plane: bool) -> Array:
    """At each gap, the size of step that is as likely a burn as a jump of the catalogue's fit."""
    if is_plane:
        return priors.PLANE_JUMP_SIGMAS * found.step_sigma
    a_m = elements.a_m[1:]
    floor = np.where(
        elements.rate[1:] < priors.RADAR_RATE, priors.OPTICAL_JUMP_SHARE * a_m, priors.RADAR_JUMP_M
    )
    return np.hypot(priors.JUMP_SIGMAS * found.step_sigma, floor)


def _changes(elements: MeanElements, found: Findings, is_plane: bool) -> Iterator[_Change]:
    groups: list[list[Step]] = []
    for step in found.steps:
        if groups and step.day - groups[-1][0].day < SAME_BURN_DAYS:
            groups[-1].append(step)
        else:
            groups.append([step])
    scale, parts = _jump_scale(elements, found, is_plane), slice(2 if is_plane else 1)
    for group in groups:
        sizes = np.array([x.weight @ x.size for x in group])
        main = group[int(np.argmax(np.linalg.norm(sizes[:, parts], axis=1)))]
        size = sizes.sum(axis=0)
        variance = sum(
            x.weight @ (x.variance[:, 0] + (x.size[:, 0] - own[0]) ** 2)
            for x, own in zip(group, sizes, strict=True)
        )
        spread = main.weight @ ((main.days - main.day) ** 2 + main.sigma_days**2)
        length = float(np.linalg.norm(size[parts]))
        gap = np.clip(np.searchsorted(elements.t_days, main.day) - 1, 0, len(scale) - 1)
        against_jump = priors.JUMP_POWER * math.log(
            max(length, 1e-9) / np.nan_to_num(scale[gap], nan=np.nanmedian(scale))
        )
        yield _Change(
            main.day,
            math.hypot(math.sqrt(spread), LEAST_SIGMA_DAYS),
            size,
            math.hypot(math.sqrt(variance), SIZE_SHARE * length),
            min(max(x.log_odds for x in group), against_jump),
        )


@dataclass(frozen=True)
class _History:
    """The sound sets, and what the search found in them."""

    sets: Sequence[ElementSet]
    elements: MeanElements
    in_plane: Findings
    of_plane: Findings

    def _at(self, values: Array, day: float) -> float:
        known = np.isfinite(values)
        return float(np.interp(day, self.elements.t_days[: len(values)][known], values[known]))

    def _km_s_per_m(self, day: float) -> float:
        """The normal Δv that tilts the orbit by 1 m. Half of it, along track, adds 1 m to a."""
        return self._at(self.elements.rate, day) / DAY / 1000

    @cached_property
    def _unseen_km_s(self) -> float:
        """The radial Δv that the scatter of the eccentricity would hide."""
        elements = self.elements
        speed_km_s = float(np.median(elements.a_m * elements.rate)) / DAY / 1000
        return (
            priors.JUMP_SIGMAS
            * speed_km_s
            * max(float(np.median(np.abs(np.diff(elements.e)))), 1e-7)
        )

    def _report(
        self,
        day: float,
        sigma_days: float,
        dv: Array,
        sigmas: Array,
        log_odds: float,
        faults: list[Verdict],
    ) -> BurnReport:
        probability, size = probability_of(log_odds), float(lengths(dv))
        if probability < SURE:
            faults = [
                Verdict(AMBIGUOUS, "may be no more than a jump of the catalogue's own fit"),
                *faults,
            ]
        status, reason = worst(faults)
        sigma_size = float(lengths(sigmas * dv)) / size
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
            size_interval=np.array(
                [
                    max(size - INTERVAL_SIGMAS * sigma_size, 0.0),
                    math.hypot(size + INTERVAL_SIGMAS * sigma_size, sigmas[0]),
                ]
            ),
            reason=reason,
        )

    def _burn(self, along: _Change | None, normal: _Change | None) -> BurnReport:
        changes = [x for x in (along, normal) if x]
        timed = min(changes, key=lambda x: x.sigma_days)
        unit, day = self._km_s_per_m(timed.day), timed.day
        dv = np.zeros(3)
        hidden_plane = self._at(_jump_scale(self.elements, self.of_plane, True), day) / 2
        sigmas = unit * np.array([0.0, self._at(self.in_plane.step_sigma, day) / 2, hidden_plane])
        if along:  # on an eccentric orbit, the same change of size takes less Δv at perigee
            dv[1] = unit * along.size[0] / 2
            sigmas[1] = math.hypot(unit * along.sigma / 2, self._at(self.elements.e, day) * dv[1])
        if normal:  # the sign is that of a burn at the ascending node
            dv[2], sigmas[2] = (
                math.copysign(unit * np.hypot(*normal.size), normal.size[0]),
                unit * normal.sigma,
            )
        sigmas[0] = math.hypot(self._unseen_km_s, lengths(dv) / 10)
        is_loose = timed.sigma_days > WELL_TIMED_DAYS
        faults = (
            [Verdict(AMBIGUOUS, "is loosely timed, because the sets are sparse or slow to show it")]
            if is_loose
            else []
        )
        return self._report(
            day, timed.sigma_days, dv, sigmas, max(x.log_odds for x in changes), faults
        )

    def _thrust(self, found: Thrusting) -> BurnReport:
        first, last = found.gaps.start, found.gaps.stop
        (start, end), a_m = self.elements.t_days[[first, last]], self.elements.a_m[[first, last]]
        dv = np.array([0.0, -np.diff(np.sqrt(MU / (a_m / 1000)))[0], 0.0])
        # Drag and resonance go on under the thrust, and its ends lie somewhere within a gap.
        height_km = a_m.min() * (1 - self.elements.e[first]) / 1000 - EARTH_RADIUS
        natural_m = priors.natural_element_rate(a_m.mean(), height_km, False) * (end - start) / 2
        along = math.hypot(self._km_s_per_m(start) * natural_m / 2, dv[1] / len(found.gaps))
        sigmas = np.array([abs(dv[1]) / 2, along, abs(dv[1]) / 2])
        sigma_days = (end - start) / len(found.gaps)
        report = self._report((start + end) / 2, sigma_days, dv, sigmas, found.log_odds, [])
        return report._replace(maneuver=Maneuver(report.t_s, dv, DAY * (end - start), True))

    @cached_property
    def candidates(self) -> list[BurnReport]:
        """However improbable, in time order."""
        normals, found = list(_changes(self.elements, self.of_plane, True)), []
        normals = [x for x in normals if x.log_odds > -priors.JUMP_POWER]
        for along in _changes(self.elements, self.in_plane, False):
            near = [
                x for x in normals if abs(x.day - along.day) < 2 * SAME_BURN_DAYS and x.log_odds > 0
            ]
            normal = min(near, key=lambda x: abs(x.day - along.day), default=None)
            normals = [x for x in normals if x is not normal]
            found.append(self._burn(along, normal))
        found += [self._burn(None, normal) for normal in normals]
        return sorted(found + [self._thrust(x) for x in self.in_plane.thrusts], key=lambda x: x.t_s)

    @cached_property
    def states(self) -> Array:
        teme = np.vstack([elements.teme(np.zeros(1)) for elements in self.sets])
        return to_gcrf("TEME", self.sets[0].epoch, DAY * self.elements.t_days, teme)

    def coast(self, own: Array, at: int) -> Coast:
        root = element_set_root(self.states[at], 0.0, MU)
        status = OK if len(own) else AMBIGUOUS
        return Coast(
            own,
            status,
            DAY * self.elements.t_days[at],
            self.states[at],
            root @ root.T,
            dynamics={"model": "precise"},
        )

    def coasts(self, burns: Sequence[BurnReport]) -> Iterator[Coast]:
        count = len(self.sets)
        cuts = np.searchsorted(DAY * self.elements.t_days, [burn.t_s for burn in burns])
        for own, first in zip(np.split(np.arange(count), cuts), [0, *cuts], strict=True):
            yield self.coast(own, own[len(own) // 2] if len(own) else min(first, count - 1))

    def observations(self, source: str, name: str) -> Observations:
        """Each set as a track of one position fix, named by its number in time order."""
        r, count = self.states[None, :, POSITION], len(self.sets)
        return Observations(
            DAY * self.elements.t_days[None],
            units(r),
            0.0 * r,
            0.0 * r,
            nans(1, count),
            np.arange(count),
            tuple(str(k + 1) for k in range(count)),
            epoch=self.sets[0].epoch,
            source=source,
            satellites=(name,),
            site_names=("the catalogue",),
            element_set=self.sets[-1],
        )


def _totals(burns: Sequence[BurnReport]) -> Totals:
    """Element sets do not say where in a revolution a burn was, so plane changes add by size."""
    dv = np.reshape([x.dv_rtn for x in burns], (-1, 3))
    variances = np.reshape([np.diag(x.covariance)[:3] for x in burns], (-1, 3))
    along, plane = (
        np.sqrt([variances[:, 1].sum(), variances[:, 2].sum()]) if len(burns) else (np.nan, np.nan)
    )
    return Totals(float(dv[:, 1].sum()), float(along), float(np.abs(dv[:, 2]).sum()), float(plane))


def _cleaned(sets: Sequence[ElementSet], source: str) -> tuple[list[ElementSet], list[str]]:
    """In time order, each once, and without those of other objects. Also gives notes on that."""
    ordered = sorted(sets, key=lambda x: x.epoch.since(sets[0].epoch))
    elements = MeanElements.of(ordered)
    once = distinct(elements)
    if len(once) < FEWEST_SETS:
        raise InputError(
            f"{source}: it has element sets at {len(once)} epochs, and a search for burns needs "
            f"{FEWEST_SETS}; download a longer history, or give it to propagate or predict"
        )
    is_stray = strays(elements.rows(once))
    notes = (
        [f"{is_stray.sum()} element sets are of another object, and were left out"]
        if is_stray.any()
        else []
    )
    return [ordered[k] for k in once[~is_stray]], notes


def history_result(
    sets: Sequence[ElementSet],
    source: str,
    name: str,
    least_probability: float = 0.5,
    progress: Callable[[str], None] = lambda _: None,
) -> ArcResult:
    sets, notes = _cleaned(sets, source)
    elements, count = MeanElements.of(sets), len(sets)
    in_plane, of_plane = (searched(elements, x, progress) for x in (False, True))
    if np.isnan(in_plane.step_sigma).all():
        raise InputError(
            f"{source}: it has no {FEWEST_SETS} element sets in a row within {LONGEST_GAP_DAYS:g} "
            "days of each other; download a denser history"
        )
    history, t_s = _History(sets, elements, in_plane, of_plane), DAY * elements.t_days
    burns = tuple(x for x in history.candidates if x.probability >= least_probability)
    if (unseen := np.isnan(in_plane.step_sigma)).any():
        notes.append(
            f"{np.diff(elements.t_days)[unseen].sum():,.0f} days have too few sets to be searched"
        )
    chances = np.clip([x.probability for x in history.candidates], 1e-300, 1 - 1e-15)
    log_odds = np.append(
        np.log(chances / (1 - chances)), min(in_plane.further_log_odds, -priors.JUMP_POWER)
    )
    smallest = 2 * _jump_scale(elements, in_plane, False) * elements.rate[1:] / DAY / 2000
    used = ~(in_plane.is_bad | of_plane.is_bad)
    coasts = tuple(history.coasts(burns))
    obs = history.observations(source, name)
    last = int(np.flatnonzero(used)[-1])
    return ArcResult(
        replace(obs, element_set=sets[last]),
        FitModel.of("precise", (), obs.epoch),
        coasts,
        burns,
        history.coast(np.arange(count), last),
        SightingResiduals.missing(count)._replace(used=used, angles_used=used),
        history.states,
        nans(count),
        gaps=np.column_stack([t_s[:-1], t_s[1:], smallest]),
        totals=_totals(burns),
        burn_log_odds=float(log_sum(log_odds)),
        notes=tuple(notes),
        mean_a_km=elements.a_m / 1000,
    )
