"""A solver under test, and the campaigns that give it what it declares."""

from __future__ import annotations

import hashlib
import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simharness.arrays import Array
from simharness.campaigns.diagnosis.cases import Bench, Points
from simharness.campaigns.execution.auditing import Auditor
from simharness.campaigns.execution.solving import Attempt
from simharness.campaigns.spec.job import Job
from simharness.campaigns.spec.solver_list import TRUTH
from simharness.sim.settings import MEASURED_BY
from simharness.solvers.calling import call_arcs_where
from simharness.solvers.iod.steps.borrowed_ranges import call_with_ranges
from simharness.solvers.registry import Solver, split_reference
from simharness.status import NOT_VISIBLE
from simharness.verification import ranges

#: Noise small enough for every case to be linear.
SMALL_NOISE = {
    "noise_arcsec": 0.01,
    "range_noise_km": 1e-4,
    "range_rate_noise_km_s": 1e-7,
    "angle_rate_noise_arcsec_s": 1e-4,
}
#: To find enough cases inside a solver's domain, this many times as many are drawn.
SPARE_DRAWS = 20
FAMILY = {"orbit": "track", "burn": "burn", "arc": "arc"}


class Failure(AssertionError):
    """A failed check. ``case`` is a campaign that shows it, and ``where`` its region in words."""

    def __init__(
        self, detail: str, where: str | None = None, case: dict[str, Any] | None = None
    ) -> None:
        super().__init__(detail)
        self.where, self.case = where, case


class Unchecked(Exception):
    """None of a check's cases is in the solver's domain."""


def require(condition: Any, failure: str, case: dict[str, Any] | None = None) -> None:
    if not condition:
        raise Failure(failure, case=case)


def reference_of(given: str | Solver, solver: Solver) -> str:
    """How a campaign in any folder names the solver."""
    if isinstance(given, str):
        parts = split_reference(given)
        return f"{os.path.abspath(parts[0])}:{parts[1]}" if parts else given
    if solver.built_in:
        return solver.name
    module = getattr(inspect.unwrap(solver.function), "__globals__", {})
    name = next((name for name, value in module.items() if value is solver), solver.name)
    return f"{os.path.abspath(module.get('__file__', 'your_file.py'))}:{name}"


@dataclass(frozen=True)
class Cases:
    """Some trials of one campaign, all in the solver's domain."""

    bench: Bench
    points: Points
    attempt: Attempt
    outside: float  # the share of the campaign's draws that the domain leaves out


@dataclass(frozen=True)
class Subject:
    solver: Solver
    reference: str
    options: Mapping[str, Any]
    seed: int = 0
    effort: float = 1.0  # how many times the usual number of cases
    check: str = ""

    @property
    def needs(self) -> tuple[str, ...]:
        return self.solver.needs_with(self.options) or ("angles",)

    def with_ranges(self) -> Subject:
        """For a solver that can do without ranges, and uses them if they are there."""
        needs = ("angles", "range")
        return replace(self, solver=replace(self.solver, needs=needs))

    def solve(self, given: Any) -> Any:
        """For cases that no campaign can describe."""
        with np.errstate(all="ignore"):
            caller = call_arcs_where if self.solver.kind == "arc" else call_with_ranges
            every = np.ones(given.trials, bool)
            estimate, fault = caller(every, self.solver, given, self.options, NOT_VISIBLE)
        require(not fault, f"it must return a status, or None, where it has no answer:\n{fault}")
        return estimate

    def nearby_sites(
        self, *, equator: bool = False, apart_deg: float = 6.0
    ) -> list[dict[str, float]]:
        turns = 2.4 * np.arange(self.solver.sites or 1)  # about the golden angle
        lat = np.zeros(len(turns)) if equator else 32 + apart_deg * np.sin(turns)
        lon = -109 + apart_deg * (np.cos(turns) - 1)
        return [
            {"lat_deg": round(a, 3), "lon_deg": round(b, 3)}
            for a, b in zip(lat.tolist(), lon.tolist(), strict=True)
        ]

    def campaign(
        self, orbit: Any, plan: Mapping[str, Any], *, noisy: bool = False, **more: Any
    ) -> dict[str, Any]:
        """Two-body, with no light time, so that the simplest solver can be exact."""
        keys = ["noise_arcsec", *(MEASURED_BY[need] for need in self.needs if need != "angles")]
        observing: dict[str, Any] = {key: SMALL_NOISE[key] if noisy else 0 for key in keys}
        observing["angles"] = "radec" if {"angles", "angle_rates"} & set(self.needs) else "none"
        observing |= {"light_time": False, "min_elevation_deg": -90, **plan}
        observing["count"] = max(observing.get("count", 3), self.solver.sightings)
        entry = {"name": self.reference, **self.options}
        if self.solver.kind == "burn":
            entry["orbits"] = "auto" if noisy else TRUTH
        sites = more.pop("sites", None) or self.nearby_sites()
        # Each check has draws of its own, whatever other checks there are.
        seed = int.from_bytes(hashlib.sha256(f"{self.seed} {self.check}".encode()).digest()[:3])
        where = {"sites": sites} if sites[1:] else {"site": sites[0]}
        given = {"orbit": orbit, **where, **more, "observations": observing, "solvers": [entry]}
        return {"seed": seed, **given, "audit": True, "error_budget": False}

    def anywhere(
        self, orbit: Mapping[str, Any], plan: Mapping[str, Any], *, sites: int = 1, **more: Any
    ) -> dict[str, Any]:
        """A campaign from any site, at any time. Several sites must all see the first track."""
        count = max(sites, self.solver.sites or 1)
        if count > 1 or orbit.get("in_view"):
            orbit, plan = {**orbit, "in_view": True}, {"min_elevation_deg": 0, **plan}
        plan = {"tracks_at_s": [ranges.TIME_S], **plan}
        return self.campaign(orbit, plan, sites=[ranges.SITE] * count, **more)

    def cases(
        self,
        campaign: dict[str, Any],
        count: int,
        keep: Callable[[Attempt], Array] | None = None,
        spare: int = 1,
    ) -> Cases:
        """``keep`` marks the trials to choose from, among ``spare`` times as many."""
        count = max(round(count * self.effort), 2)
        job = Job(campaign | {"trials": count}, {}, loaded={self.reference: self.solver})
        bench = Bench(job, job.solver_list.entries[-1].label)
        drawn = count * max(spare, SPARE_DRAWS if self.solver.domain else 1)
        attempt = bench.attempt(points := bench.drawn(np.arange(drawn)))
        if drawn == count:
            return Cases(bench, points, attempt, 0.0)
        with np.errstate(all="ignore"):
            is_meant = Auditor(job, attempt, bench.entry).in_domain(
                attempt, FAMILY[self.solver.kind], 0
            )
            is_meant = np.broadcast_to(is_meant, drawn)
            rows = np.flatnonzero(is_meant & keep(attempt) if keep else is_meant)[:count]
        if not len(rows):
            raise Unchecked
        return Cases(
            bench, points.rows(rows), bench.attempt(points.rows(rows)), 1 - is_meant.mean()
        )
