"""Finding one trial of a stored run, and computing it again."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from simharness.arrays import Array
from simharness.campaigns.analysis.cells import dimension, families, matching, shown, sweep_dims
from simharness.campaigns.diagnosis.sample import check_error, usual_error
from simharness.campaigns.execution.auditing import scored
from simharness.campaigns.execution.solving import Attempt, Log
from simharness.campaigns.results import StoredRun
from simharness.campaigns.spec.faults import located
from simharness.campaigns.spec.job import Job, with_plugins
from simharness.campaigns.spec.solver_list import TRUTH, SolverEntry
from simharness.campaigns.storage.folder import changed_plugins
from simharness.campaigns.storage.layout import changed_versions, versions
from simharness.campaigns.variables import ERRORS, ITEM_DIM, SOLVER_DIM, STATUS_OF, VARIABLES
from simharness.errors import InputError, NoResultError, quoted, warn
from simharness.sim.sensor import simulate
from simharness.solvers.estimate import rows_of
from simharness.solvers.registry import find_solver, split_reference
from simharness.status import PENDING, answered, attempted

#: Stored values are searched this many at a time.
BLOCK = 4_000_000


class Outcome(NamedTuple):
    """One solver on one track or burn. ``estimate`` and ``scores`` are None if it was not run."""

    solver: str
    item: str  # its key in ``FAMILIES``
    number: int
    stored: dict[str, Any]
    estimate: Any
    scores: dict[str, Any] | None

    @property
    def exact(self) -> bool | None:
        """Whether every score has the stored value, to the last bit."""
        if self.scores is None:
            return None
        shared = self.scores.keys() & self.stored.keys()
        return all(
            np.array_equal(
                np.asarray(self.scores[name]).astype(self.stored[name].dtype),
                self.stored[name],
                equal_nan=True,
            )
            for name in shared
        )


@dataclass(frozen=True)
class Replay:
    cell: dict[str, Any]
    trial: int
    attempt: Attempt
    outcomes: list[Outcome]


def _picks(results: StoredRun, select: Mapping[str, Any]) -> dict[str, Array]:
    """For each dimension but the trial, the indices that the selection leaves."""
    data = results.trials
    others = [
        x for x in dict.fromkeys([*SOLVER_DIM.values(), *ITEM_DIM.values()]) if x and x in data.dims
    ]
    picks = {dim: np.arange(data.sizes[dim]) for dim in sweep_dims(results.summary) + others}
    for name, wanted in select.items():
        dim = dimension(name, [*picks, "solver"], "--select")
        if dim in SOLVER_DIM.values():  # a label is looked for among all kinds of solver
            holding = [
                x for x in picks if x in SOLVER_DIM.values() and wanted in data[x].values.tolist()
            ]
            for other in holding:
                picks[other] = matching(other, data[other].values, wanted)
            if holding:
                continue
            dim = next(x for x in picks if x in SOLVER_DIM.values())
        picks[dim] = matching(dim, data[dim].values, wanted)
    return picks


def _search(data: xr.Dataset, picks: dict[str, Array], metric: str, failed: bool) -> dict[str, int]:
    """The place of the largest error, or of the first failure."""
    check_error(data, metric)
    dims = [str(dim) for dim in data[metric].dims[:-1]]
    part = data[[metric, STATUS_OF[ERRORS[metric].item]]].isel({dim: picks[dim] for dim in dims})
    step, worst, where = max(BLOCK // int(np.prod(part[metric].shape[:-1])), 1), -1.0, None
    for start in range(0, data.sizes["trial"], step):
        errors, status = (x.values for x in part.isel(trial=slice(start, start + step)).values())
        lost = attempted(status) & ~answered(status)
        size = (
            np.where(lost, 0.0, -1.0)
            if failed
            else np.where(answered(status), np.nan_to_num(np.abs(errors), nan=-1), -1)
        )
        if size.max() > worst:
            worst, (*index, trial) = size.max(), np.unravel_index(size.argmax(), size.shape)
            where = {dim: int(picks[dim][k]) for dim, k in zip(dims, index, strict=True)}
            where["trial"] = start + int(trial)
    if where is None:
        raise NoResultError(
            "no chosen trial failed" if failed else "no chosen trial has an answer; try --failed"
        )
    return where


def _job(results: StoredRun, allow_plugins: bool) -> Job:
    """The stored campaign. Unless they are allowed, solvers from files are left out of it."""
    data = results.campaign
    files = [x for x in data["solvers"] if split_reference(x["name"])]
    if files and not allow_plugins:
        names = ", ".join(quoted(x["name"], 200) for x in files)
        warn(f"not run again: {names}. Pass --allow-plugins if you trust that code")
        return Job(data, {})
    with located(str(results.path), {}):
        job = Job(*with_plugins(data, results.path))
        for change in changed_plugins(results.summary.attrs, job):
            warn(f"{change} since the run, so its errors may differ")
    return job


def _runnable(job: Job, labels: list[str]) -> list[SolverEntry]:
    """Without their sources, solvers from files and those that they feed are left out."""
    if job.sources or not any(split_reference(x.name) for x in job.settings.solvers):
        return job.solver_list.entries
    known = [(k, x) for k, x in enumerate(job.settings.solvers) if not split_reference(x.name)]
    solver_list = [
        SolverEntry(x.label or x.name, find_solver(x.name), k, x.orbits or next(iter(labels), None))
        for k, x in known
    ]
    orbits = [x for x in solver_list if x.solver.kind == "orbit"]
    started = [
        x
        for x in solver_list
        if x.solver.kind == "burn" and x.initialiser in [TRUTH, *(y.label for y in orbits)]
    ]
    return orbits + started + [x for x in solver_list if x.solver.kind == "arc"]


def _outcomes(
    stored: xr.Dataset, picks: dict[str, Array], again: dict[Any, Any]
) -> Iterator[Outcome]:
    for item, status in STATUS_OF.items():
        if status not in stored:
            continue
        dim = VARIABLES[status].lead[0]
        names = [str(name) for name in stored if stored[name].dims == stored[status].dims]
        numbers = picks.get(str(ITEM_DIM[item]), np.zeros(1, int)).tolist()
        for place, k in itertools.product(picks[dim], numbers):
            label = str(stored[dim].values[place])
            values = {name: stored[name].values[place].ravel()[k] for name in names}
            estimate, scores = again.get((label, item, k), (None, None))
            if scores:
                scores = {name: x[0] for name, x in scores.items()}
            if estimate is not None:
                estimate = estimate[0] if item == "arc" else rows_of(estimate, 0)
            yield Outcome(label, item, k, values, estimate, scores)


def replay(
    results: StoredRun,
    trial: int | None,
    select: Mapping[str, Any],
    *,
    metric: str | None = None,
    failed: bool = False,
    allow_plugins: bool = False,
) -> Replay:
    """The trial of that number, or with None the worst by ``metric``, among the selected cells."""
    data, picks, dims = results.trials, _picks(results, select), sweep_dims(results.summary)
    if trial is None:
        where = _search(data, picks, metric or usual_error(data, select), failed)
    elif 0 <= trial < data.sizes["trial"]:
        where = {dim: int(picks[dim][0]) for dim in dims} | {"trial": trial}
        if loose := [f"{x} = {shown(data[x].values[where[x]])}" for x in dims if len(picks[x]) > 1]:
            warn(f"the cell is the one with {', '.join(loose)}; choose another with --select")
    else:
        raise InputError(f"--trial is {trial}; this run has trials 0 to {data.sizes['trial'] - 1}")
    trial = where["trial"]
    stored = data.isel({dim: where[dim] for dim in (*dims, "trial")}).load()
    if (stored[STATUS_OF[families(results.summary)[0]]] == PENDING).all():
        raise NoResultError(f"trial {trial} of that cell is pending; finish the run first")
    if changed := changed_versions(results.summary.attrs["versions"], versions()):
        warn(f"the run used {changed}, so its errors may differ in their last digits or more")
    job, log = _job(results, allow_plugins), Log()
    is_partial = not job.sources and any(split_reference(x.name) for x in job.settings.solvers)
    with np.errstate(all="ignore"), located(str(results.path), {}):
        cell = np.array([[where[dim] for dim in dims]], dtype=np.int64)
        trials = next(job.sweep.batches(cell, np.array([trial])))[1]
        attempt = Attempt(trials, simulate(trials), log)
        again = {
            (entry.label, family, k): found
            for entry in _runnable(
                job, data["solver"].values.tolist() if "solver" in data.dims else []
            )
            for family, k, *found in (
                attempt.scored(entry) if is_partial else scored(job, attempt, entry)
            )
        }
    for note in log.notes.values():
        warn(note)
    values = {dim: stored[dim].values.item() for dim in dims}
    return Replay(values, trial, attempt, list(_outcomes(stored, picks, again)))
