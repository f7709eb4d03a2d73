"""Simulated cases that give a solver what it declares, and measures of its answers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simharness.arrays import BURN_TIME, POSITION, VELOCITY, Array, lengths
from simharness.campaigns.execution.solving import Attempt, Log
from simharness.campaigns.scoring.gaps import splits
from simharness.campaigns.spec.job import Job
from simharness.measurements.observations import Observations
from simharness.sim.sensor import simulate
from simharness.sim.settings import MEASURED_BY
from simharness.solvers.calling import call, call_arcs_where, call_where
from simharness.solvers.maneuver.gap import Gap
from simharness.solvers.registry import Solver, find_solver
from simharness.status import NOT_VISIBLE
from simharness.truth.draws import Trials

#: Noise small enough for every case to be linear.
SMALL_NOISE = {
    "noise_arcsec": 0.01,
    "range_noise_km": 1e-4,
    "range_rate_noise_km_s": 1e-7,
    "angle_rate_noise_arcsec_s": 1e-4,
}
_VECTORS = ("direction", "site_km", "site_km_s", "direction_rate_rad_s")


@dataclass(frozen=True)
class Case:
    """A batch for a solver, and the truth: states, or burns as R, T, N and time."""

    given: Any
    truth: Array

    def select(self, rows: Any) -> Case:
        return Case(self.given.select(rows), self.truth[rows])


@dataclass(frozen=True)
class Subject:
    """A solver under test."""

    solver: Solver
    options: Mapping[str, Any]

    def solve(self, given: Any) -> Any:
        with np.errstate(all="ignore"):
            caller = call_arcs_where if self.solver.kind == "arc" else call_where
            every = np.ones(given.trials, bool)
            estimate, fault = caller(every, self.solver, given, self.options, NOT_VISIBLE)
        require(not fault, f"it must return a status, or None, where it has no answer:\n{fault}")
        return estimate

    def sites(self, *, equator: bool = False, apart_deg: float = 6.0) -> list[dict[str, float]]:
        turns = 2.4 * np.arange(self.solver.sites or 1)  # about the golden angle
        lat = np.zeros(len(turns)) if equator else 32 + apart_deg * np.sin(turns)
        lon = -109 + apart_deg * (np.cos(turns) - 1)
        return [
            {"lat_deg": a, "lon_deg": b} for a, b in zip(lat.tolist(), lon.tolist(), strict=True)
        ]

    def attempt(
        self, trials: int, plan: Mapping[str, Any], noisy: bool, **campaign: Any
    ) -> Attempt:
        """Two-body, with no light time and no mask, so that the simplest solver can be exact."""
        needs = self.solver.needs or ("angles",)
        keys = ["noise_arcsec", *(MEASURED_BY[need] for need in needs if need != "angles")]
        observing: dict[str, Any] = {key: SMALL_NOISE[key] * noisy for key in keys}
        observing |= {"angles": "radec" if {"angles", "angle_rates"} & set(needs) else "none"}
        observing |= {"light_time": False, "min_elevation_deg": -90, **plan}
        observing["count"] = max(observing.get("count", 3), self.solver.sightings)
        data = {"seed": 7, "sites": self.sites(), "observations": observing, **campaign}
        block = Trials(Job(data, {}).settings, np.arange(trials))
        return Attempt(block, simulate(block), Log())

    def orbits(
        self, orbit: Any, trials: int = 100, *, noisy: bool = False, sites: Any = None, **plan: Any
    ) -> Case:
        attempt = self.attempt(trials, plan, noisy, orbit=orbit, sites=sites or self.sites())
        truth = attempt.sim.states[0, :, attempt.sim.scene.middles[0]]
        return Case(attempt.obs.select(slice(None)), np.broadcast_to(truth, (trials, 6)))

    def burns(
        self,
        orbit: str,
        maneuvers: list[Any],
        gap_s: float,
        trials: int = 30,
        *,
        noisy: bool = False,
    ) -> Case:
        """A track on each side of all the maneuvers, and the first of them as the truth."""
        plan = {"tracks_at_s": [0, gap_s], "count": 9, "spacing_s": gap_s / 40}
        attempt = self.attempt(trials, plan, noisy, orbit=orbit, maneuvers=maneuvers)
        obs, states = attempt.obs, attempt.sim.states[0][:, attempt.sim.scene.middles]
        if noisy:
            found = [call(find_solver("auto"), obs.tracks(k), {})[0].state for k in range(2)]
            states = np.stack(found, axis=1)
        split = next(splits(obs, attempt.visible(), attempt.burns[:, :1, BURN_TIME], 0))
        return Case(split.gap(obs, states), attempt.burns[:, 0])


def require(condition: Any, failure: str) -> None:
    if not condition:
        raise AssertionError(failure)


def state_errors(states: Array, truth: Array) -> Array:
    """The greater of the position and velocity errors, each as a share. Infinite for NaN."""
    off = states - truth
    shares = (
        lengths(off) / lengths(truth),
        lengths(off[..., VELOCITY]) / lengths(truth[..., VELOCITY]),
    )
    return np.nan_to_num(np.maximum(*shares), nan=np.inf, posinf=np.inf)


def burn_errors(burns: Array, truth: Array, window_s: float) -> Array:
    """The greater of the Δv error, as a share, and the time error, as a share of the window."""
    off = burns - truth
    shares = lengths(off) / lengths(truth), np.abs(off[..., BURN_TIME]) / window_s
    return np.nan_to_num(np.maximum(*shares), nan=np.inf, posinf=np.inf)


def turned_states(states: Array, turn: Array) -> Array:
    return np.hstack([states[:, POSITION] @ turn.T, states[:, VELOCITY] @ turn.T])


def moved(given: Any, turn: Array, shift_s: float) -> Any:
    """The same ``Observations`` or ``Gap``, in turned axes and on a clock that reads later."""
    if isinstance(given, Observations):
        vectors = {name: x @ turn.T for name in _VECTORS if (x := getattr(given, name)) is not None}
        epoch = given.epoch and given.epoch.shifted(-shift_s)
        return replace(given, t_s=given.t_s + shift_s, epoch=epoch, **vectors).select(slice(None))
    return Gap(
        *(moved(side, turn, shift_s) for side in (given.before, given.after)),
        *(turned_states(states, turn) for states in (given.state_before, given.state_after)),
        *(t_s + shift_s for t_s in (given.t_before_s, given.t_after_s, given.window_s)),
    )
