"""The trials that went from right to wrong between two runs with the same draws.

A test of ranks sees a shift of the bulk, and never a rare disaster. Here each trial stands alone.
It is wrong if it is still offered as an answer, and its error is many times the one that it had,
the usual one of its cell, and all that its own noise and rounding can excuse.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from simharness.arrays import DV, POSITION, VELOCITY, Array, lengths
from simharness.astro.twobody.elements import periods
from simharness.campaigns.analysis.cells import place, sweep_dims
from simharness.campaigns.analysis.groups import given_of
from simharness.campaigns.results import StoredRun
from simharness.campaigns.scoring import allowance
from simharness.campaigns.spec.job import Job
from simharness.campaigns.variables import ERRORS, ITEM_DIM, MAIN_ERRORS, STATUS_OF
from simharness.measurements.observations import MEASUREMENTS
from simharness.sim.sensor import simulate
from simharness.status import OK, SOLVER_ERROR, Status, succeeded
from simharness.truth.draws import flat

#: A wrong error is over this many times the earlier one, and the median of its cell.
GROWTH = 10.0
#: An arc has no bound of its own trial, so it must grow this many times.
ARC_GROWTH = 100.0
#: Errors are read about this many at a time.
BLOCK = 4_000_000
#: For each solver and error, at most this many suspects are simulated again.
MOST_SUSPECTS = 20_000
#: Any error under this, in its unit, is too small to be wrong.
NEGLIGIBLE = 1e-3


class BrokenTrial(NamedTuple):
    solver: str
    cell: str
    trial: int
    before: float
    after: float  # infinite if the solver now raises an error
    metric: str
    status: str  # after the change


def _excused(
    run: StoredRun, job: Job, label: str, metric: str, at: dict[str, Any], numbers: Array
) -> Array:
    """How large an error each of these trials of one cell may have."""
    item = ERRORS[metric].item
    if item not in ("track", "burn"):
        return np.zeros(len(numbers))
    cell = [run.trials[dim].values.tolist().index(at[dim]) for dim in sweep_dims(run.summary)]
    ((_, trials),) = job.sweep.batches(np.array([cell], np.int64), numbers)
    sim, k = simulate(trials), at[str(ITEM_DIM[item])]
    uses = given_of(run._current, label).get("measurements", MEASUREMENTS)
    by_noise = allowance.noise_allowances(trials, sim, uses).get((metric, k), 0.0)
    state = flat(sim.states[:, :, sim.scene.middles[k if item == "track" else 0]], trials.shape)
    if item == "track":
        size = (
            lengths(state[:, POSITION])
            if metric == "position_error_km"
            else 1000 * lengths(state[:, VELOCITY])
        )
        return by_noise + allowance.ORBIT_TOLERANCE * size
    if metric == "dv_error_m_s":
        size = 1000 * lengths(flat(sim.scene.truth.burns, trials.shape)[:, k, DV])
        return by_noise + allowance.DV_TOLERANCE * size
    return by_noise + allowance.TIME_TOLERANCE * periods(state)


def _suspects(first: xr.Dataset, second: xr.Dataset, metric: str) -> Iterator[tuple[Array, ...]]:
    """Of one solver: the cells, trials, errors and later statuses of those that grew greatly."""
    item, dims = ERRORS[metric].item, second[metric].dims
    growth = GROWTH if item in ("track", "burn") else ARC_GROWTH
    cells, count = second[metric][..., 0].size, min(x.sizes["trial"] for x in (first, second))
    usual, step = None, max(BLOCK // cells, 1)
    for start in range(0, count, step):

        def read(run: xr.Dataset, name: str, start: int = start) -> Array:
            part = run[name].isel(trial=slice(start, min(start + step, count)))
            return part.transpose(*dims).values.reshape(cells, -1)

        (before, was), (after, now) = (
            (np.abs(read(run, metric)), read(run, STATUS_OF[item])) for run in (first, second)
        )
        if usual is None:
            usual = np.nan_to_num(
                np.ma.median(np.ma.masked_where(~succeeded(was), before), axis=1).filled(0)
            )
        least = np.maximum(growth * np.maximum(before, usual[:, None]), NEGLIGIBLE)
        is_offered = succeeded(now)
        if item == "track":  # an ambiguous answer may only have changed the order of its candidates
            is_offered &= (now == OK) | ~(
                read(second, "rival_error_km") <= read(second, "position_error_km") / GROWTH
            )
        elif item == "burn":
            is_offered &= (now == OK) | (was == OK)
        after = np.where(now == SOLVER_ERROR, np.inf, after)
        cell, trial = np.nonzero(succeeded(was) & (is_offered | np.isinf(after)) & (after > least))
        yield cell, start + trial, before[cell, trial], after[cell, trial], now[cell, trial]


def broken_trials(first: xr.Dataset, second: xr.Dataset, later: StoredRun) -> list[BrokenTrial]:
    """From two runs' trials over the same cells. Each is listed under its first wrong error."""
    job, found = Job(later.campaign, {}), dict[tuple[Any, ...], BrokenTrial]()
    for metric in (x for x in MAIN_ERRORS if x in first and x in second and second[x].size):
        dim = second[metric].dims[0]
        for k, label in enumerate(second[dim].values.tolist()):
            before, after = first.isel({dim: k}), second.isel({dim: k})
            cells = after[metric][..., 0]
            cell, trial, old, new, status = map(
                np.concatenate, zip(*_suspects(before, after, metric), strict=True)
            )
            worst = np.argsort(-new, kind="stable")[:MOST_SUSPECTS]
            for index in np.unique(cell[worst]):
                own = np.sort(worst[cell[worst] == index])
                places = zip(cells.dims, np.unravel_index(index, cells.shape), strict=True)
                at = {str(name): cells[name].values[j].item() for name, j in places}
                is_wrong = np.isinf(new[own]) | (
                    new[own] > _excused(later, job, label, metric, at, trial[own])
                )
                for j in own[is_wrong]:
                    key = label, place(cells, index), int(trial[j])
                    errors = float(old[j]), float(new[j])
                    found.setdefault(
                        key, BrokenTrial(*key, *errors, metric, str(Status(status[j])))
                    )
    return list(found.values())
