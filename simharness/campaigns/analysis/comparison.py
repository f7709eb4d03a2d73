"""Significant changes between two runs.

Errors become scores by their rank in both runs together, with failures last, so that no tail
can swamp a test. Each cell is tested, and so is each solver over all its cells, trial by trial,
because cells share their draws. Bonferroni's rule holds the chance of any false finding.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special, stats

from simharness.arrays import Array
from simharness.campaigns.analysis.broken_trials import BrokenTrial, broken_trials
from simharness.campaigns.analysis.cells import families, place, sweep_dims
from simharness.campaigns.analysis.tallies import ROUNDING
from simharness.campaigns.results import StoredRun
from simharness.campaigns.storage.folder import without_later_defaults
from simharness.campaigns.variables import ERRORS, MAIN_ERRORS, PREFIX, SOLVER_DIM, STATUS_OF
from simharness.errors import InputError, note, warn
from simharness.status import answered, attempted, succeeded

#: The chance that two runs of one campaign show any change at all.
FALSE_FINDING = 0.002
#: A change of the mean log error under this is not reported, however sure.
SMALLEST = 0.01
#: The most values of one solver and error that are read from each run.
MOST_VALUES = 4_000_000


class Change(NamedTuple):
    solver: str
    metric: str
    cell: str  # empty for all cells together
    before: float  # the median, or the rate
    after: float
    worse: bool
    chance: float  # of so large a change by luck, for this one test


class Changes(NamedTuple):
    paired: bool
    tests: int
    changes: list[Change]
    trials: list[BrokenTrial]


def _aligned(a: StoredRun, b: StoredRun) -> tuple[xr.Dataset, xr.Dataset]:
    dims = sweep_dims(a.summary)
    if set(dims) != set(sweep_dims(b.summary)):
        raise InputError(
            f"{a.path} sweeps {dims or 'nothing'} and {b.path} sweeps "
            f"{sweep_dims(b.summary) or 'nothing'}; compare runs of the same sweep"
        )
    first, second = a.trials, b.trials
    for dim in (str(dim) for dim in first.coords if dim in second.coords and dim != "source"):
        ours, theirs = first[dim].values.tolist(), second[dim].values.tolist()
        if dim in SOLVER_DIM.values() and len(ours) == len(theirs) == 1:
            continue  # each run has one solver, whatever its label
        shared = [value for value in ours if value in theirs]
        if not shared and dim in (*dims, "track", "burn", SOLVER_DIM[families(b.summary)[0]]):
            raise InputError(f"{a.path} and {b.path} share no {dim}; compare runs that do")
        if len(shared) < max(len(ours), len(theirs)):
            warn(f"only the {len(shared)} values of {dim} that both runs have are compared")
        if ours != theirs:
            first, second = first.sel({dim: shared}), second.sel({dim: shared})
    return first, second


def _sizes(run: xr.Dataset, name: str, item: str, solver: int, dims: tuple, trials: int) -> Array:
    """(cells, trials): infinite for a failure, and NaN where a trial does not count."""

    def read(variable: str) -> Array:
        return run[variable].transpose(*dims)[solver, ..., :trials].values.reshape(-1, trials)

    status = read(STATUS_OF[item])
    if name in ERRORS:
        values = np.where(answered(status), np.maximum(np.abs(read(name)), ROUNDING), np.inf)
    elif name == "right_count_rate":
        values = 1.0 - read("right_count")
    else:
        values = 1.0 - succeeded(status)
    return np.where(attempted(status), values, np.nan)


def _scores(a: Array, b: Array) -> list[Array]:
    """Savage's, which suit a change of scale, less their mean in each cell."""
    both = np.hstack([a, b])
    counted = ~np.isnan(both)
    ranks = stats.rankdata(np.where(counted, np.minimum(both, 1e300), np.inf), axis=1)
    scores = np.where(counted, -np.log1p(-ranks / (counted.sum(axis=1, keepdims=True) + 1)), np.nan)
    return np.split(scores - _mean(scores)[:, None], [a.shape[1]], axis=1)


def _mean(values: Array, axis: int = 1) -> Array:
    return np.nansum(values, axis=axis) / (~np.isnan(values)).sum(axis=axis)


def _z(a: Array, b: Array, paired: bool) -> Array:
    """With the variance that shuffling the two runs would give, which is safe in small samples."""
    if paired:
        return np.nansum(b - a, axis=1) / np.sqrt(np.nansum((b - a) ** 2, axis=1))
    both = np.hstack([a, b])
    variance = _mean((both - _mean(both)[:, None]) ** 2)
    return (_mean(b) - _mean(a)) / np.sqrt(
        variance * sum(1 / (~np.isnan(x)).sum(axis=1) for x in (a, b))
    )


def _tested(a: Array, b: Array, is_error: bool, paired: bool) -> tuple[Array, Array, Array]:
    """z, and the two runs' typical values: for each cell, and last for all of them."""
    x, y = _scores(a, b)
    z = np.append(_z(x, y, paired), _z(_mean(x, 0)[None], _mean(y, 0)[None], paired))
    if not is_error:
        before, after = (1 - np.append(_mean(v), _mean(v.reshape(1, -1))) for v in (a, b))
        return z, before, after
    shift = _mean(np.log(np.minimum(b, 1e30))) - _mean(np.log(np.minimum(a, 1e30)))
    z[~(np.abs(np.append(shift, _mean(shift[None]))) >= SMALLEST)] = 0.0
    medians = [
        np.take_along_axis(np.sort(v), (~np.isnan(v)).sum(axis=1, keepdims=True) // 2, axis=1)[:, 0]
        for v in (a, b)
    ]
    logs = np.where(np.isfinite(medians).all(axis=0), np.log(medians), np.nan)
    before, after = np.column_stack([medians, np.exp(_mean(logs))])
    return z, before, after


def _tests(
    first: xr.Dataset, second: xr.Dataset, paired: bool
) -> Iterator[tuple[int, list[Change]]]:
    """For each solver and metric: how many cells were tested, and the changes that may be real."""
    for item, status in STATUS_OF.items():
        if status not in first or status not in second or not first[status].size:
            continue
        dims, cells = first[status].dims, first[status][0, ..., 0]
        most = max(MOST_VALUES // cells.size, 30)
        counts = [min(run.sizes["trial"], most) for run in (first, second)]
        counts = [min(counts)] * 2 if paired else counts
        for name in (
            *(x for x in MAIN_ERRORS if ERRORS[x].item == item),
            *["right_count_rate"] * (item == "arc"),
            f"{PREFIX[item]}success_rate",
        ):
            for k, label in enumerate(second[dims[0]].values.tolist()):
                a, b = (
                    _sizes(run, name, item, k, dims, n)
                    for run, n in zip((first, second), counts, strict=True)
                )
                z, before, after = _tested(a, b, name in ERRORS, paired)
                chance = 2 * special.ndtr(-np.abs(z))
                yield (
                    int((~np.isnan(a).all(axis=1) & ~np.isnan(b).all(axis=1)).sum()),
                    [
                        Change(
                            label,
                            name,
                            place(cells, j) if j < cells.size else "",
                            before[j],
                            after[j],
                            bool(z[j] > 0),
                            chance[j],
                        )
                        for j in np.flatnonzero(chance < FALSE_FINDING)
                        if j == cells.size or cells.size > 1
                    ],
                )


def _has_same_truth(a: StoredRun, b: StoredRun) -> bool:
    """Whether a trial of one run is the same problem as that of the other."""
    keys = ("orbit", "maneuvers", "dynamics", "epoch", "site", "sites", "observations")
    first, second = ([without_later_defaults(x.campaign.get(key)) for key in keys] for x in (a, b))
    if first != second:
        note("the two campaigns observe different things, so single trials are not compared")
    return first == second


def compare(a: StoredRun, b: StoredRun) -> Changes:
    """What changed from ``a`` to ``b``."""
    paired = all(a.campaign.get(x, 0) == b.campaign.get(x, 0) for x in ("seed", "first_trial"))
    with np.errstate(all="ignore"):
        first, second = _aligned(a, b)
        found = list(_tests(first, second, paired))
        broken = broken_trials(first, second, b) if paired and _has_same_truth(a, b) else []
    if not (cells := sum(count for count, _ in found)):
        raise InputError(
            f"{a.path} and {b.path} have no finished, visible trials in common; finish the runs"
        )
    limits = {True: FALSE_FINDING / 2 / cells, False: FALSE_FINDING / 2 / len(found)}
    changes = [x for _, some in found for x in some if x.chance < limits[bool(x.cell)]]
    changes.sort(key=lambda x: (not x.worse, bool(x.cell), x.chance))
    return Changes(paired, cells, changes, broken)
