"""Which settings meet a plan, which costs least, and what stands in the way if none does."""

import json
import math
import re
from collections.abc import Hashable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from simharness.arrays import Array
from simharness.campaigns.analysis.cells import cell_at, place, shown, spacing_dim, sweep_dims
from simharness.campaigns.analysis.findings import goal_of
from simharness.campaigns.analysis.groups import given_of, is_linear, own_bound
from simharness.campaigns.analysis.judge import Reading, planned
from simharness.campaigns.analysis.verdicts import evidence, shortfall
from simharness.campaigns.spec.settings import Goal
from simharness.campaigns.variables import (
    BIASED_BOUND,
    BOUNDED,
    DETECTABLE,
    ERRORS,
    VARIABLES,
    metric_kind,
)
from simharness.report.campaign.series import describe
from simharness.report.campaign.tables import success
from simharness.report.text import Table, counted, joined, number, percent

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
    what = re.sub(r" \([^)]*\)", "", describe(goal.metric, goal.statistic))
    whose = f" in {goal.status} answers" if goal.status else ""
    surely = f", at {100 * goal.confidence:g} % confidence" if goal.confidence else ""
    article = "an" if what.startswith(("RMS", "area", "arc")) else "a"
    return f"{article} {what} of {limit_words(goal)}{whose}{surely}"


def _by_solver(summary: xr.Dataset, goal: Goal) -> Reading:
    """The judged cells, with a first dimension that is always called solver."""
    dim, found = metric_kind(goal.metric)[0], planned(summary, goal)
    return found.map(
        lambda x: x.rename({dim: "solver"}) if dim else x.expand_dims(solver=["the geometry"])
    )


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
    if dim and not goal.status and (lost := 1 - success(own, item)) > MANY:
        cause = "burns that it misses" if item == "arc_burn" else "failures"
        yield f"It is limited by {cause}, which are {percent(lost)} of its trials."
    elif goal.metric in BOUNDED and goal.statistic in RMS_TO and is_linear(own, item).all():
        names = BOUNDED[goal.metric][1], BIASED_BOUND[goal.metric]
        white, biased = (float(own_bound(own, x if x in own else names[0]).max()) for x in names)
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
    if item == "burn" and dim and own_bound(own, "burn_bound_nonlinear").max() == 1:
        yield "The burn's time is ill fixed there. Add tracks nearer to it, or at other hours."


#: About how each statistic compares with the RMS, for an error that lies mostly along one line.
RMS_TO = {"median": 0.67, "p95": 1.96, "rms": 1.0}


def _gives(summary: xr.Dataset, goal: Goal, cell: Reading, where: str) -> tuple[str, Reading]:
    """The best solver of one cell in words, with those that it ties, and its own figures."""
    ranked = np.lexsort((cell["excess"].fillna(np.inf).values, ~cell["met"].values))
    best, labels = cell.isel({"solver": ranked[0]}), cell["value"]["solver"].values
    given = [given_of(summary, x) for x in labels]
    reaches = (cell["low"] <= best["value"]) & (best["value"] <= cell["high"]) & ~cell["failed"]
    is_alike = (cell["met"] == best["met"]) & cell["seen"]
    ties = [
        labels[k]
        for k in ranked[1:]
        if reaches[k] and is_alike[k] and given[k]["group"] == given[ranked[0]]["group"]
    ]
    name = str(labels[ranked[0]])
    if len({x["group"] for x in given}) > 1:
        name += f", given {given[ranked[0]]['data']},"
    words = f"{name} gives {_amount(goal.metric, float(best['value']))}"
    words += f" at {where}" if where else ""
    words += f" ({evidence(best, goal, partial(_amount, goal.metric))})"
    if ties:
        words += f", and {joined(ties)} {'tie' if ties[1:] else 'ties'} with it"
    return words, best


def _left_out(found: Reading) -> Iterator[str]:
    seen = found["seen"].any("solver")
    if count := int((~seen).sum()):
        yield (
            f"The plan leaves out {count} of {counted(seen.size, 'setting')}, in which most trials "
            "are out of sight, however good the few that are seen."
        )


def plan_answer(summary: xr.Dataset) -> Iterator[str]:
    if not (goal := goal_of(summary)):
        return
    found, aim = _by_solver(summary, goal), _aim(goal)
    cells = found["excess"].fillna(np.inf).min("solver")
    if not np.isfinite(cells.values).any():
        cause = (
            "every setting has too many failed trials"
            if found["seen"].any()
            else "too little is seen"
        )
        yield f"The plan, {aim}, is not met: {cause}."
        yield from _left_out(found)
        return
    met, within, shown_in = (found[x].any("solver").values for x in ("met", "within", "shown"))
    k = min(
        np.flatnonzero(met if met.any() else within).tolist(),
        key=lambda j: (*_effort(cells, j), cells.values.flat[j]),
        default=int(np.argmin(cells.values)),
    )
    gives, best = _gives(summary, goal, cell_at(found, k, cells), place(cells, k))
    settings = counted(cells.size, "setting")
    costly = set(cells.dims) & {*_SIGHTINGS, *_SPANS}
    if not within.any():
        edges = _at_edges(cells, k, cells.dims)
        yield f"No setting meets the plan, {aim}. At best, {gives}.{edges}"
        own, dim = cell_at(summary, k, cells), metric_kind(goal.metric)[0]
        yield from _obstacle(own.sel({dim: best["value"]["solver"].item()}) if dim else own, goal)
    elif not shown_in.any():
        where = f" in {within.sum()} of {settings}" if cells.size > 1 else ""
        yield (
            f"The plan, {aim}, is not yet shown. "
            f"The figure is within it{where}, but no interval is."
        )
        start = "With the least observing" if costly else "At best"
        yield f"{start}, {gives}; {shortfall(best, goal)}."
    elif cells.size == 1:
        yield f"The plan, {aim}, is met: {gives}."
    else:
        places = [place(cells, j) for j in np.flatnonzero(met)[: MOST_LISTED + 1]]
        listed = f": {'; '.join(places)}" if len(places) <= MOST_LISTED else ""
        yield f"The plan, {aim}, is met by {met.sum()} of {settings}{listed}."
        if unsure := int((met & ~shown_in).sum()):
            yield f"In {unsure} of those it is not yet shown: the interval passes the limit."
        if costly:
            doubt = "" if best["shown"] else f"; {shortfall(best, goal)}"
            yield f"With the least observing, {gives}{doubt}.{_at_edges(cells, k, costly)}"
    yield from _left_out(found)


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
    met = _by_solver(summary, goal)["met"].transpose(..., "solver", along)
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
    how = "whole interval" if goal.confidence else "figure"
    title = f"The values of {along} at which the {how} is within the plan"
    return Table(title, header, rows, note if len(rows) < rest.size else "")
