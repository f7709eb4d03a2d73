"""Linking the tracks of one satellite into runs that each fit one orbit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from simharness.arrays import Array, lengths
from simharness.astro.constants import EARTH_RADIUS
from simharness.estimation.parameters import FitModel
from simharness.measurements.observations import Observations
from simharness.solvers.iod.auto import auto
from simharness.solvers.maneuver.coast_arcs import (
    IMPLAUSIBLE_CHI2,
    CoastArcs,
    circles,
    fitted,
    grown,
    implausible,
    is_loose,
    rephased,
)
from simharness.solvers.maneuver.detection import chi2_limit

#: What "full" dynamics misses of a real orbit at the Earth's surface, mostly from the rest of
#: the gravity field. It falls with the square of the radius.
MODEL_ERROR_KM = 1.0
#: Tracks too short for an orbit are taken together, up to this many.
MOST_POOLED = 6


class Run(NamedTuple):
    """Consecutive tracks, and the orbits that fit them all, best first."""

    first: int
    last: int
    arcs: CoastArcs

    @property
    def chi2(self) -> float:
        """Infinite if no orbit was fitted."""
        return float(self.arcs.chi2[0]) if len(self.arcs.chi2) else np.inf


@dataclass
class Linker:
    obs: Observations
    model: FitModel
    #: A rough orbit that the user knows.
    hint: CoastArcs | None = None
    #: How many times the stated variance the link test assumes.
    variance: float = 1.0

    def __post_init__(self) -> None:
        self._alone: dict[tuple[int, int], Run] = {}
        self.count = len(self.obs.track_names)

    def with_variance(self, variance: float) -> Linker:
        other = replace(self, variance=variance)
        other._alone = self._alone
        return other

    def alone(self, first: int, last: int | None = None) -> Run:
        """The orbits that ``auto`` finds in these tracks, with no help from the others."""
        key = first, first if last is None else last
        if key not in self._alone:
            some, dynamics = self.obs.tracks(*key), self.model.dynamics
            found = auto(some, {"mu": dynamics.mu}, reject_outliers=False).candidates
            seeds = CoastArcs.rough(found, some.middle_s, dynamics)
            self._alone[key] = Run(*key, fitted(some, self.model, seeds))
        return self._alone[key]

    def measurement_count(self, first: int, last: int) -> int:
        return int(self.obs.tracks(first, last).measurement_count()[0])

    def _own(self, track: int) -> tuple[float, int]:
        """The chi2 that a track leaves by itself, and the degrees of freedom that this takes."""
        chi2, measurement_count = self.alone(track).chi2, self.measurement_count(track, track)
        return (chi2, min(measurement_count, 6)) if chi2 < np.inf else (0.0, measurement_count)

    def _rough(self, track: int) -> CoastArcs:
        some, dynamics = self.obs.tracks(track), self.model.dynamics
        seeds = circles(some, dynamics)
        if self.hint is not None:
            moved = dynamics.propagated(self.hint.orbits, self.hint.t0, some.middle_s)
            seeds = CoastArcs.rough(moved[:, None, :6], some.middle_s, dynamics).plus(seeds)
        return seeds

    def extended(self, run: Run, track: int) -> Run:
        """The run with the track before or after it, whether or not they fit."""
        first, last, dynamics = min(run.first, track), max(run.last, track), self.model.dynamics
        both, new = self.obs.tracks(first, last), self.obs.tracks(track)
        if run.last - run.first > 1 and not is_loose(run.arcs, dynamics.mu).all():
            return Run(first, last, grown(both, new, self.model, run.arcs))
        near = run.last if track > run.last else run.first
        seeds = run.arcs
        if not len(seeds.chi2) or is_loose(seeds, dynamics.mu)[0]:
            seeds = seeds.plus(self._rough(near))
        found = Run(first, last, grown(both, new, self.model, seeds))
        if self.agrees(found, run, track):
            return found
        seeds = self.alone(track).arcs.plus(self._rough(track))
        seeds = seeds.plus(rephased(seeds, self.obs.tracks(near), dynamics), found.arcs)
        if self.alone(near).chi2 == np.inf or self.alone(track).chi2 == np.inf:
            seeds = seeds.plus(self.alone(first, last).arcs)
        return Run(first, last, fitted(both, self.model, seeds))

    def model_chi2(self, run: Run) -> float:
        """The chi2 that the best of our force models can be expected to leave on real data."""
        if self.model.dynamics.model != "full":
            return 0.0
        some, arcs = self.obs.tracks(run.first, run.last), run.arcs.rows(slice(1))
        r: Array = self.model.dynamics.states(arcs.orbits, arcs.t0, some.t_s)[..., :3]
        angle = MODEL_ERROR_KM * (EARTH_RADIUS / lengths(r)) ** 2 / lengths(r - some.site_km)
        return float(np.nansum((angle / some.sigma_rad)[some.has("angles")] ** 2))

    def fits(self, run: Run) -> bool:
        """Whether one orbit fits the run as well as one for each track would."""
        if run.chi2 == np.inf:
            return False
        chi2, dof = np.sum([self._own(k) for k in range(run.first, run.last + 1)], axis=0)
        return run.chi2 - chi2 <= self.variance * chi2_limit(dof - 6) + self.model_chi2(run)

    def agrees(self, joined: Run, run: Run, track: int) -> bool:
        if not self.fits(joined):
            return False
        chi2, dof = self._own(track)
        rise = joined.chi2 - chi2 - (run.chi2 if run.chi2 < np.inf else joined.chi2)
        rise += IMPLAUSIBLE_CHI2 * implausible(joined.arcs.orbits[:1], self.model.dynamics.mu)[0]
        return rise <= self.variance * chi2_limit(dof) + self.model_chi2(joined)

    def _opening(self, track: int) -> Run:
        """A new run: the track, with as many after it as it takes to have enough for an orbit."""
        for last in range(track, min(track + MOST_POOLED, self.count)):
            if self.measurement_count(track, last) >= 6:
                run = self.alone(track, last)
                if last > track and self.hint is not None:
                    seeds = run.arcs.plus(self._rough(track))
                    run = run._replace(arcs=fitted(self.obs.tracks(track, last), self.model, seeds))
                return run if run.chi2 < np.inf else self.alone(track)
        return self.alone(track)

    def runs(self, most: int | None = None) -> list[Run] | None:
        """All the tracks, in order. None as soon as there would be more than ``most`` runs."""
        runs = [self._opening(0)]
        while (track := runs[-1].last + 1) < self.count:
            joined = self.extended(runs[-1], track)
            if self.agrees(joined, runs[-1], track):
                runs[-1] = joined
            elif len(runs) == most:
                return None
            else:
                runs.append(self._opening(track))
        for k in range(len(runs) - 2, -1, -1):  # a track with no orbit may belong to the next
            if runs[k].chi2 == np.inf and runs[k + 1].chi2 < np.inf:
                joined = self.extended(runs[k + 1], runs[k].first)
                if self.agrees(joined, runs[k + 1], runs[k].first):
                    runs[k : k + 2] = [joined]
        return runs

    def resized(self, run: Run, first: int, last: int) -> Run:
        """The orbit of other tracks, found from a run that shares some of them."""
        start, end = max(first, run.first), min(last, run.last)
        if start > end:
            run = self.alone(first if first > run.last else last)
        elif start == end:
            run = self.alone(start)
        elif (start, end) != run[:2]:
            run = self.anchored(Run(start, end, run.arcs), start)
        for track in [*range(run.last + 1, last + 1), *range(run.first - 1, first - 1, -1)]:
            run = self.extended(run, track)
        return run

    def anchored(self, run: Run, track: int) -> Run:
        """The same run, fitted with its state at the middle of one of its tracks."""
        t0 = np.repeat(self.obs.tracks(track).middle_s, len(run.arcs.t0))
        orbits = self.model.dynamics.propagated(run.arcs.orbits, run.arcs.t0, t0)
        seeds = run.arcs._replace(orbits=orbits, t0=t0)
        return run._replace(arcs=fitted(self.obs.tracks(run.first, run.last), self.model, seeds))
