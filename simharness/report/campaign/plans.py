"""Which settings meet a plan, which costs least, and what stands in the way if none does."""

import json
import math
import re
from collections.abc import Hashable, Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from simharness.arrays import Array
from simharness.campaigns.analysis.findings import goal_of, mostly_seen, spacing_dim, sweep_dims
from simharness.campaigns.analysis.verdicts import place, shown
from simharness.campaigns.spec.settings import Goal
from simharness.campaigns.variables import (
    BIASED_BOUND,
    BOUNDED,
    DETECTABLE,
    ERRORS,
    ITEM_DIM,
    VARIABLES,
    metric_kind,
)
from simharness.report.campaign.series import describe
from simharness.report.campaign.tables import success
from simharness.report.text import Table, counted, number, percent

#: Swept settings that cost observing time: first those that add sightings, then the span.
_LISTS = ("night_hours", "tracks_at_s", "offsets_s", "sites")
_SIGHTINGS, _SPANS = ("count", "nights", "passes", *_LISTS), ("spacing_s", "spacing_periods")
#: A share of failed trials over this is what limits a solver.
MANY = 0.1
MOST_LISTED, MOST_RANGE_ROWS = 4, 12


def _amount(metric: str, value: float) -> str:
    if metric in ERRORS and ERRORS[metric].units != "1" or metric == DETECTABLE:
        return f"{number(value)} {VARIABLES[metric].units}"
    return number(value) if metric.endswith(("nees", "burns", "efficiency")) else percent(value)


def limit_words(goal: Goal) -> str:
    return f"{_amount(goal.metric, goal.limit)} or {'less' if goal.max else 'more'}"


def _aim(goal: Goal) -> str:
    what = re.sub(r" \(\S+\)$", "", describe(goal.metric, goal.statistic))
    return f"a {what} of {limit_words(goal)}"


def _excess(summary: xr.Dataset, goal: Goal) -> xr.DataArray:
    """By solver and cell: for the worst track or burn that is seen. Infinite with no value."""
    dim, item = metric_kind(goal.metric)
    excess = goal.excess(mostly_seen(summary, goal.metric, goal.statistic))
    excess = (excess.max(ITEM_DIM[item]) if ITEM_DIM[item] else excess).fillna(np.inf)
    return excess.rename({dim: "solver"}) if dim else excess.expand_dims(solver=["the geometry"])


def _place_of(cells: xr.DataArray, index: int) -> dict[Any, Any]:
    return dict(zip(cells.dims, np.unravel_index(index, cells.shape), strict=True))


def _effort(cells: xr.DataArray, index: int) -> tuple[float, ...]:
    at = _place_of(cells, index).items()
    values = {dim: cells[dim].values[k] for dim, k in at if cells[dim].dtype.kind in "if"}
    values |= {
        dim: len(json.loads(cells[dim].values[k]) or [0])
        for dim, k in at
        if dim in _LISTS and dim not in values
    }
    return tuple(math.prod(values.get(dim, 1) for dim in names) for names in (_SIGHTINGS, _SPANS))


def _at_edges(cells: xr.DataArray, index: int, among: Iterable[Hashable]) -> str:
    edges = [
        str(dim)
        for dim, k in _place_of(cells, index).items()
        if dim in among and cells[dim].dtype.kind in "if" and cells.sizes[dim] > 1
        and cells[dim].values[k] in (cells[dim].values.min(), cells[dim].values.max())
    ]  # fmt: skip
    words = f" That is at the edge of the sweep in {' and '.join(edges)}, so look beyond it too."
    return words * bool(edges)


def _obstacle(own: xr.Dataset, goal: Goal) -> Iterator[str]:
    """What holds one solver back in one cell."""
    dim, item = metric_kind(goal.metric)
    if dim and (lost := 1 - success(own, item)) > MANY:
        cause = "burns that it misses" if item == "arc_burn" else "failures"
        yield f"It is limited by {cause}, which are {percent(lost)} of its trials."
    elif goal.metric in BOUNDED:
        names = BOUNDED[goal.metric][1], BIASED_BOUND[goal.metric]
        white, biased = (float(own.get(x, own[names[0]]).max()) for x in names)
        needed = goal.limit / RMS_TO[goal.statistic]
        if biased <= needed:
            yield (
                f"The sightings there would allow an RMS error of {_amount(goal.metric, biased)}, "
                "so the limit is the solver, or an error that the bound does not count."
            )
        else:
            cause = "The noise and the geometry" if white > needed else "The biases"
            yield (
                f"{cause} limit it: there no unbiased solver has an RMS error under "
                f"{_amount(goal.metric, biased)}."
            )
        if item == "burn" and own["burn_bound_nonlinear"].max() == 1:
            yield "The burn's time is ill fixed there. Add tracks nearer to it, or at other hours."


#: About how each statistic compares with the RMS, for an error that lies mostly along one line.
RMS_TO = {"median": 0.67, "p95": 1.96, "rms": 1.0}


def plan_answer(summary: xr.Dataset) -> Iterator[str]:
    if not (goal := goal_of(summary)):
        return
    excess, aim = _excess(summary, goal), _aim(goal)
    cells = excess.min("solver")
    if not np.isfinite(cells.values).any():
        yield f"The plan, {aim}, is not met: no solver answers enough trials."
        return
    met = np.flatnonzero(cells.values <= 0).tolist()
    k = min(
        met,
        key=lambda j: (*_effort(cells, j), cells.values.flat[j]),
        default=int(np.argmin(cells.values)),
    )
    name = excess["solver"].values[excess.argmin("solver").values.flat[k]]
    value = goal.limit + cells.values.flat[k] * (1 if goal.max else -1)
    gives = f"{name} gives {_amount(goal.metric, value)}" + f" at {place(cells, k)}" * (
        cells.size > 1
    )
    if not met:
        yield (
            f"No setting meets the plan, {aim}. At best, {gives}.{_at_edges(cells, k, cells.dims)}"
        )
        own, dim = summary.isel(_place_of(cells, k)), metric_kind(goal.metric)[0]
        yield from _obstacle(own.sel({dim: name}) if dim else own, goal)
    elif cells.size == 1:
        yield f"The plan, {aim}, is met: {gives}."
    else:
        listed = f": {'; '.join(place(cells, j) for j in met)}" * (len(met) <= MOST_LISTED)
        yield f"The plan, {aim}, is met by {len(met)} of {counted(cells.size, 'setting')}{listed}."
        if costly := set(cells.dims) & {*_SIGHTINGS, *_SPANS}:
            yield f"With the least observing, {gives}.{_at_edges(cells, k, costly)}"


def runs_of(values: Array, inside: Array) -> str:
    """The stretches of a swept setting over which something holds."""
    if values.dtype.kind not in "if":
        return ", ".join(map(shown, values[inside])) or "none"
    values, inside = np.sort(values), inside[np.argsort(values)]
    edges = np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2)
    stretches = (dict.fromkeys(map(number, values[[first, last - 1]])) for first, last in edges)
    return "; ".join(" to ".join(ends) for ends in stretches) or "none"


def plan_ranges(summary: xr.Dataset) -> Table | None:
    """For each solver, the values of one setting that meet the plan, at each value of the rest."""
    if not (goal := goal_of(summary)) or not (dims := sweep_dims(summary)):
        return None
    along = spacing_dim(summary) or max(dims, key=summary.sizes.__getitem__)
    met = (_excess(summary, goal) <= 0).transpose(..., "solver", along)
    rest = met.isel({"solver": 0, along: 0})
    if not met.any():
        return None
    by_row = met.values.reshape(rest.size, *met.shape[-2:])[:MOST_RANGE_ROWS]
    rows = [
        [place(rest, k) or "all", *(runs_of(met[along].values, own) for own in row)]
        for k, row in enumerate(by_row)
    ]
    note = f"The first {len(rows)} of {rest.size:,} rows; meets_plan in summary.nc has them all."
    header = ["where", *map(str, met["solver"].values)]
    return Table(
        f"The values of {along} that meet the plan", header, rows, note * (len(rows) < rest.size)
    )
