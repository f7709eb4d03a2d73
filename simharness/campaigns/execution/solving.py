"""Giving a block's observations to each solver of a campaign."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from simharness.arrays import BURN_TIME, Array, nans
from simharness.astro.twobody.elements import to_elements
from simharness.campaigns.scoring.errors import score_burns, score_orbits
from simharness.campaigns.scoring.gaps import splits, visible_tracks
from simharness.campaigns.spec.faults import at_key
from simharness.campaigns.spec.solver_list import SolverEntry
from simharness.estimation.parameters import FitModel
from simharness.jit import loading_seconds
from simharness.sim.sensor import Simulated
from simharness.solvers.calling import call_where
from simharness.solvers.estimate import BurnEstimate, Estimate, gathered
from simharness.solvers.maneuver.detection import chi2_limit, parting_chi2
from simharness.status import NO_SOLUTION, NOT_VISIBLE
from simharness.truth.draws import Trials, flat


@dataclass
class Log:
    """What happened besides the results, by solver label."""

    seconds: Counter[str] = field(default_factory=Counter)
    solves: Counter[str] = field(default_factory=Counter)
    #: Warnings, of which only the first under each key is shown.
    notes: dict[str, str] = field(default_factory=dict)


class Attempt:
    """One block's observations, one row a trial, and the estimates made from them."""

    def __init__(self, trials: Trials, sim: Simulated, log: Log) -> None:
        self.settings, self.shape, self.sim, self.log = trials.settings, trials.shape, sim, log
        self.obs = sim.observations(trials.shape)
        self.burns = flat(sim.scene.truth.burns, trials.shape)
        self._states: dict[str, Array] = {}

    def visible(self, instants: int = 3, sites: int = 1) -> Array:
        return flat(
            visible_tracks(self.sim.made, self.sim.scene.shape, instants, sites), self.shape
        )

    def _call(self, entry: SolverEntry, where: Array, given: Any) -> Any:
        start = time.thread_time() - loading_seconds()
        with at_key(entry.key):
            options = entry.options(self.settings)
            estimate, fault = call_where(where, entry.solver, given, options, NOT_VISIBLE)
        self.log.seconds[entry.label] += time.thread_time() - loading_seconds() - start  # type: ignore[assignment]
        self.log.solves[entry.label] += int(where.sum())
        if fault:
            self.log.notes.setdefault(
                entry.label,
                f"{entry.label} failed on some trials, which are marked solver_error. The "
                f"first:\n{fault}",
            )
        return estimate

    def orbits(self, entry: SolverEntry) -> list[Estimate]:
        """For each track."""
        visible = self.visible(max(entry.solver.sightings, 3), entry.solver.sites or 1)
        found = [
            self._call(entry, visible[:, k], self.obs.tracks(k)) for k in range(visible.shape[1])
        ]
        if self.burns.shape[1]:
            self._states[entry.label] = np.stack([estimate.state for estimate in found], axis=1)
        return found

    def burn(self, entry: SolverEntry, burn: int) -> BurnEstimate:
        """After ``orbits`` of its feeder. Our own solvers can start without that one's orbit."""
        parts = []
        for split in splits(self.obs, self.visible(), self.burns[..., BURN_TIME], burn):
            gap = split.gap(self.obs, self._states[str(entry.initialiser)])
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
        return flat(states, self.shape), flat(to_elements(states), self.shape)

    def scored(self, entry: SolverEntry) -> Iterator[tuple[Any, dict[str, Array]]]:
        """The estimate and its scores, for each track or each burn."""
        if entry.solver.kind == "orbit":
            states, elements = self._truth
            for k, orbit in enumerate(self.orbits(entry)):
                yield orbit, score_orbits(orbit, states[:, k], elements[:, k])
        else:
            for k in range(self.burns.shape[1]):
                burn = self.burn(entry, k)
                yield burn, score_burns(burn, self.burns[:, k])

    def detected(self, initialiser: SolverEntry, burn: int) -> Array:
        """1 where one orbit does not fit both sides, 0 where it does or a side has none."""
        if initialiser.label not in self._states:
            self.orbits(initialiser)
        model, out = (
            FitModel.of(self.settings.detection.dynamics, (), self.obs.epoch),
            nans(self.obs.trials),
        )
        for split in splits(self.obs, self.visible(), self.burns[..., BURN_TIME], burn):
            rise = parting_chi2(split.gap(self.obs, self._states[initialiser.label]), model)
            out[split.rows] = rise > chi2_limit(6, self.settings.detection.false_alarm)
        return out
