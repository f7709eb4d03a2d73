"""Giving a block's observations to each solver of a campaign."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from simharness.arrays import BURN_TIME, POSITION, STATE_SIZE, Array, nans, pick
from simharness.astro.twobody.elements import periods
from simharness.campaigns.scoring.arcs import (
    ARC_BURN_SCORES,
    ARC_SEARCH_SCORES,
    detector_scores,
    observed,
    own_object,
    score_arc_orbits,
    score_burn_search,
    score_links,
    totals_km_s,
)
from simharness.campaigns.scoring.errors import score_burns, score_orbits
from simharness.campaigns.scoring.gaps import splits, visible_tracks
from simharness.campaigns.scoring.predictions import radii_arcsec, score_predictions
from simharness.campaigns.spec.faults import at_key
from simharness.campaigns.spec.solver_list import TRUTH, SolverEntry
from simharness.fitting.parameters import FitModel
from simharness.jit import loading_seconds
from simharness.sim.sensor import Simulated, untagged
from simharness.sim.visibility import stations
from simharness.solvers.calling import call_arcs_where
from simharness.solvers.estimate import ArcEstimate, BurnEstimate, Estimate, gathered
from simharness.solvers.iod.steps.borrowed_ranges import call_with_ranges
from simharness.solvers.maneuver.detection import parting_chi2
from simharness.solvers.timeouts import lent_seconds
from simharness.status import NO_SOLUTION, NOT_VISIBLE, answered, attempted
from simharness.truth.draws import Trials, blocked, flat


@dataclass
class Log:
    """What happened besides the results, by solver label."""

    seconds: Counter[str] = field(default_factory=Counter)
    solves: Counter[str] = field(default_factory=Counter)
    #: Warnings, of which only the first under each key is shown.
    notes: dict[str, str] = field(default_factory=dict)

    def apart(self) -> Log:
        """For further solves, which count in no cost."""
        return Log(notes=self.notes)


def _solving_seconds() -> float:
    return time.thread_time() + lent_seconds() - loading_seconds()


class Scored(NamedTuple):
    """One solver on one track, burn, arc or later time, with one row a trial."""

    family: str
    number: int
    estimate: Any
    scores: dict[str, Array]


class Attempt:
    """One block's observations, one row a trial, and the estimates made from them."""

    def __init__(self, trials: Trials, sim: Simulated, log: Log) -> None:
        self.settings, self.shape, self.sim, self.log = trials.settings, trials.shape, sim, log
        self.trials = trials
        self.obs = sim.observations(trials.shape)
        self.burns = flat(sim.scene.truth.burns, trials.shape)
        self._states: dict[str, Array] = {}
        self._last_orbits: dict[str, tuple[Array, Array, Array]] = {}

    def visible(self, instants: int = 3, sites: int = 1) -> Array:
        return flat(
            visible_tracks(self.sim.made, self.sim.scene.shape, instants, sites), self.shape
        )

    def _call(self, entry: SolverEntry, where: Array, given: Any) -> Any:
        start = _solving_seconds()
        with at_key(entry.key):
            options = entry.options(self.settings)
            caller = call_arcs_where if entry.solver.kind == "arc" else call_with_ranges
            estimate, fault = caller(where, entry.solver, given, options, NOT_VISIBLE)
        self.log.seconds[entry.label] += _solving_seconds() - start  # type: ignore[assignment]
        self.log.solves[entry.label] += int(where.sum())
        if fault:
            self.log.notes.setdefault(
                entry.label,
                f"{entry.label} failed on some trials, which are marked solver_error. The "
                f"first:\n{fault}",
            )
        return estimate

    def _visible_to(self, entry: SolverEntry) -> Array:
        return self.visible(max(entry.solver.sightings, 3), entry.solver.sites or 1)

    def orbit(self, entry: SolverEntry, track: int, where: Array) -> Estimate:
        """Of one track, in the marked rows."""
        return self._call(entry, where & self._visible_to(entry)[:, track], self.obs.tracks(track))

    def orbits(self, entry: SolverEntry) -> list[Estimate]:
        """For each track."""
        visible = self._visible_to(entry)
        found = [
            self._call(entry, visible[:, k], self.obs.tracks(k)) for k in range(visible.shape[1])
        ]
        if self.burns.shape[1]:
            self._states[entry.label] = np.stack([estimate.state for estimate in found], axis=1)
        if self.settings.predict:
            last = visible.shape[1] - 1 - np.argmax(visible[:, ::-1], axis=1)
            state, status = (
                np.stack([getattr(x, name) for x in found], axis=1) for name in ("state", "status")
            )
            t_s = self.obs.t_s[:, self.sim.scene.middles]
            self._last_orbits[entry.label] = pick(state, last), pick(t_s, last), pick(status, last)
        return found

    def burn(self, entry: SolverEntry, burn: int) -> BurnEstimate:
        """After ``orbits`` of its feeder. Our own solvers can start without that one's orbit."""
        feeder, parts = str(entry.initialiser), []
        states = (
            self._states[feeder] if feeder != TRUTH or feeder in self._states else self._truth[0]
        )
        for split in splits(self.obs, self.visible(), self.burns[..., BURN_TIME], burn):
            gap = split.gap(self.obs, states)
            started = (
                np.isfinite(gap.state_before[:, 0] + gap.state_after[:, 0]) | entry.solver.built_in
            )
            estimate = self._call(entry, started, gap)
            estimate.status[~started] = NO_SOLUTION
            parts.append((split.rows, estimate))
        return gathered(BurnEstimate.failed(self.obs.trials, NOT_VISIBLE), parts)

    @cached_property
    def _truth(self) -> tuple[Array, Array]:
        """The states and elements (rows, tracks, 6) at the middle sightings."""
        states = self.sim.states[:, :, self.sim.scene.middles]
        return flat(states, self.shape), flat(self.sim.middle_elements, self.shape)

    def true_states(self, track: int) -> Array:
        """(rows, 6) at a track's middle sighting."""
        return self._truth[0][:, track]

    def states_at(self, t_s: Array) -> Array:
        """(rows, n, 6) at times (rows, n)."""
        return flat(self.sim.scene.truth.states(blocked(t_s, self.shape)), self.shape)

    @cached_property
    def _later(self) -> tuple[Array, Array, Array]:
        """The last sighting's time and those of ``predict``, with the truth and the first site."""
        scene, predict = self.sim.scene, self.settings.predict
        last = np.fmax.reduce(np.where(self.obs.made(), self.obs.t_s, np.nan), axis=1)
        t_s = last[:, None] + [0.0, *(predict.after_s if predict else ())]
        site = stations(scene.epoch, blocked(t_s, self.shape), scene.sites[:, :, :1]).position
        return t_s, self.states_at(t_s), flat(site, self.shape)

    def _predictions(self, states: Array, status: Array) -> Iterator[Scored]:
        """Of states at the times of ``_later``."""
        (_, truth, site), predict = self._later, self.settings.predict
        for k in range(1, truth.shape[1]):
            scores = score_predictions(
                states[:, k], status, truth[:, k], site[:, k], predict.field_of_view_arcmin
            )
            yield Scored("prediction", k - 1, None, scores)

    def _scored_orbits(self, entry: SolverEntry) -> Iterator[Scored]:
        states, elements = self._truth
        for k, orbit in enumerate(self.orbits(entry)):
            yield Scored("track", k, orbit, score_orbits(orbit, states[:, k], elements[:, k]))
        if self.settings.predict:
            state, t0, status = self._last_orbits.pop(entry.label)
            with at_key(entry.key):
                dynamics = entry.solver.dynamics(entry.options(self.settings), self.obs.epoch)
            later = dynamics.states(
                dynamics.orbits(state), t0, self._later[0], solid=dynamics.has("drag")
            )
            yield from self._predictions(later, status)

    @cached_property
    def _arc_sim(self) -> Simulated:
        """What an arc solver is given."""
        return self.sim if self.settings.observations.tagged else untagged(self.sim)

    def arcs(self, entry: SolverEntry) -> list[ArcEstimate]:
        """A trial counts if it has enough measurements for an orbit."""
        obs = self._arc_sim.as_read(self.shape)
        if not (entry.solver.built_in or self.settings.audit):  # it is not told the true forces
            obs = replace(obs, dynamics=None)
        return self._call(entry, obs.measurement_count() >= STATE_SIZE, obs)

    def _scored_search(
        self, found: ArcEstimate, row: int
    ) -> tuple[dict[str, float], dict[int, dict[str, float]]]:
        """One trial's burns against the true ones."""
        truth, sightings_s = (
            self.sim.scene.truth.rows(self.shape, np.array([row])),
            self.obs.select([row]).as_made().t_s[0],
        )
        log, period_s = (
            observed(truth.log[0, 0], sightings_s),
            float(periods(self._later[1][row, 0])),
        )
        scores, by_burn = score_burn_search(found, log, sightings_s, period_s)
        if answered(found.status):
            totals = [
                totals_km_s(x, lambda t_s: truth.states(t_s[None, None])[0, 0])
                for x in (observed(found.burn_log(), sightings_s), log)
            ]
            scores["total_dv_error_m_s"] = 1000 * float(np.hypot(*np.subtract(*totals)))
        return scores, by_burn

    def _scored_arcs(self, entry: SolverEntry) -> Iterator[Scored]:
        (t_s, truth, site), sim = self._later, self._arc_sim
        owner = np.broadcast_to(flat(sim.owner, self.shape), (self.obs.trials, sim.scene.shape[0]))
        made = np.broadcast_to(flat(sim.made, self.shape), (self.obs.trials, len(sim.scene.slots)))
        everything = self.arcs(entry)
        found = [own_object(x, own) for x, own in zip(everything, owner, strict=True)]
        later = np.array(
            [x.states(times, self.obs.epoch) for x, times in zip(found, t_s, strict=True)]
        )
        at_own = self.states_at(np.array([[x.t_s] for x in found]))[:, 0]
        scores = score_arc_orbits(found, later[:, 0], truth[:, 0], at_own)
        scores |= {name: nans(len(found)) for name in ARC_SEARCH_SCORES}
        burns = {name: nans(*self.burns.shape[:2]) for name in ARC_BURN_SCORES}
        burns["arc_burn_status"] = np.full(self.burns.shape[:2], NOT_VISIBLE, np.int8)
        for row in np.flatnonzero(attempted(scores["arc_status"]) & self.obs.made().any(axis=1)):
            counts, by_burn = self._scored_search(found[row], int(row))
            seen = np.unique(sim.scene.track_numbers[made[row]])
            objects = [x for x in (everything[row], *everything[row].others) if answered(x.status)]
            counts |= score_links(
                [seen if x.tracks is None else x.tracks for x in objects], owner[row], seen
            )
            for name, value in counts.items():
                scores[name][row] = value
            for k, own in by_burn.items():
                for name, value in own.items():
                    burns[name][row, k] = value
        scores["arc_score"] = detector_scores(found)
        yield Scored("arc", 0, found, scores)
        for k in range(self.burns.shape[1]):
            yield Scored("arc_burn", k, None, {name: x[:, k] for name, x in burns.items()})
        if self.settings.predict:
            lines = (later[..., POSITION] - site)[:, 1:]
            given = zip(found, t_s[:, 1:], lines, strict=True)
            radii = np.array([radii_arcsec(x, self.obs.epoch, *own) for x, *own in given])
            for scored in self._predictions(later, scores["arc_status"]):
                off, radius = scored.scores["prediction_error_arcsec"], radii[:, scored.number]
                scored.scores["has_radius"] = np.isfinite(off + radius)
                scored.scores["in_radius"] = off <= radius
                yield scored

    def scored(self, entry: SolverEntry) -> Iterator[Scored]:
        if entry.solver.kind == "orbit":
            yield from self._scored_orbits(entry)
        elif entry.solver.kind == "arc":
            yield from self._scored_arcs(entry)
        else:
            for k in range(self.burns.shape[1]):
                burn = self.burn(entry, k)
                yield Scored("burn", k, burn, score_burns(burn, self.burns[:, k]))

    def parting(self, initialiser: SolverEntry, burn: int) -> Array:
        """How much worse one orbit fits both sides of a burn than two do. 0 if a side has none."""
        if initialiser.label not in self._states:
            self.orbits(initialiser)
        model, out = (
            FitModel.of(self.settings.detection_dynamics, (), self.obs.epoch),
            nans(self.obs.trials),
        )
        for split in splits(self.obs, self.visible(), self.burns[..., BURN_TIME], burn):
            rise = parting_chi2(split.gap(self.obs, self._states[initialiser.label]), model)
            out[split.rows] = np.nan_to_num(rise, nan=0.0, posinf=np.inf)
        return out
