"""What a planner reads first: which settings meet the plan, and what undermines the numbers."""

from __future__ import annotations

import json
import math
import warnings
from collections.abc import Iterator

import numpy as np
import xarray as xr

from simharness.campaigns.analysis.findings import MOSTLY_VISIBLE, goal_of, statistic
from simharness.campaigns.analysis.verdicts import place
from simharness.campaigns.spec.settings import Goal
from simharness.campaigns.variables import BOUNDED, ERRORS, PREFIX
from simharness.report.campaign.tables import items, outcomes, solvers, success, typical
from simharness.report.campaign.view import SOLVER_DIM
from simharness.report.text import counted, number, percent

#: Coverage under the first of these is a finding, and so is a share of trials over the second.
POOR_COVERAGE, MANY = 0.85, 0.1
#: Swept settings that cost observing time: first those that add sightings, then the span.
_SIGHTINGS, _SPANS = ("count", "nights", "passes"), ("spacing_s", "spacing_periods")
MOST_LISTED = 4


def _effort(summary: xr.Dataset, cells: xr.DataArray, index: int) -> tuple[float, ...]:
    at = dict(zip(cells.dims, np.unravel_index(index, cells.shape), strict=True))
    values = {
        dim: summary[dim].values[k] for dim, k in at.items() if summary[dim].dtype.kind in "if"
    }
    return tuple(math.prod(values.get(dim, 1) for dim in names) for names in (_SIGHTINGS, _SPANS))


def _at_edges(cells: xr.DataArray, index: int) -> str:
    at = zip(cells.dims, np.unravel_index(index, cells.shape), strict=True)
    edges = [
        str(dim)
        for dim, k in at
        if cells[dim].dtype.kind in "if" and cells.sizes[dim] > 1
        and cells[dim].values[k] in (cells[dim].values.min(), cells[dim].values.max())
    ]  # fmt: skip
    return (
        f" That is at the edge of the sweep in {' and '.join(edges)}, so look beyond it too."
        * bool(edges)
    )


def _limit(own: xr.Dataset, goal: Goal) -> str:
    """What holds one solver back in one cell."""
    item = ERRORS[goal.metric].item
    if success(own, item) < 1 - MANY:
        return (
            f"It is limited by failures, which are {percent(1 - success(own, item))} of its trials."
        )
    if goal.metric not in BOUNDED:
        return ""
    if (bound := float(own[BOUNDED[goal.metric][1]].max())) > goal.max:
        return (
            f"The noise and the geometry limit it: there no unbiased solver has an RMS error under "
            f"{number(bound)} {ERRORS[goal.metric].units}."
        )
    size = f"{number(bound)} {ERRORS[goal.metric].units}"
    return f"White noise alone would allow an RMS error of {size} there."


def plan_answer(summary: xr.Dataset) -> Iterator[str]:
    if not (goal := goal_of(summary)):
        return
    variable, errors = ERRORS[goal.metric], statistic(summary, goal.metric, goal.statistic)
    dim, seen = (
        SOLVER_DIM[variable.item],
        summary[f"{PREFIX[variable.item]}visible_rate"] >= MOSTLY_VISIBLE,
    )
    worst = errors.where(seen).fillna(np.inf).max(variable.item)
    cells, solver = worst.min(dim), worst.argmin(dim)
    aim = f"a {goal.statistic} {variable.long_name} within {goal.max:g} {variable.units}"
    met = np.flatnonzero(cells.values <= goal.max).tolist()
    if not np.isfinite(cells.values).any():
        yield f"The plan, {aim}, is not met: no solver answers enough trials."
        return
    k = (
        min(met, key=lambda j: (*_effort(summary, cells, j), cells.values.flat[j]))
        if met
        else int(np.argmin(cells.values))
    )
    name = summary[dim].values[solver.values.flat[k]]
    gives = (
        f"{name} gives {number(cells.values.flat[k])} {variable.units}"
        + f" at {place(cells, k)}" * (cells.size > 1)
    )
    if not met:
        at = dict(zip(cells.dims, np.unravel_index(k, cells.shape), strict=True))
        yield f"No setting meets the plan, {aim}. At best, {gives}.{_at_edges(cells, k)}"
        yield from filter(None, [_limit(summary.isel(at).sel({dim: name}), goal)])
    elif cells.size == 1:
        yield f"The plan, {aim}, is met: {gives}."
    else:
        listed = f": {'; '.join(place(cells, j) for j in met)}" * (len(met) <= MOST_LISTED)
        yield f"The plan, {aim}, is met by {len(met)} of {counted(cells.size, 'setting')}{listed}."
        yield f"With the least observing, {gives}.{_at_edges(cells, k)}"


def _initialiser(summary: xr.Dataset, label: str) -> str:
    listed = json.loads(summary.attrs["campaign"])["solvers"]
    named = (x.get("orbits") for x in listed if x.get("label", x["name"]) == label)
    return next(filter(None, named), str(summary["solver"].values[0]))


def doubts(summary: xr.Dataset) -> Iterator[str]:
    """Each thing that makes a solver's errors mean less than they seem to."""
    for item in items(summary):
        for name, own in solvers(summary, item):
            counts = outcomes(own, item)
            tried = max(sum(counts.values()) - counts["pending"] - counts["not_visible"], 1)
            coverage, high = (typical(own[f"{PREFIX[item]}coverage{end}"]) for end in ("", "_high"))
            if coverage < POOR_COVERAGE and high < 0.95:
                yield (
                    f"The sigmas of {name} are too small: its 95 % regions hold the truth in only "
                    f"{percent(coverage)} of trials, in the typical cell."
                )
            if counts["ambiguous"] > MANY * tried:
                yield f"{name} calls {percent(counts['ambiguous'] / tried)} of trials ambiguous."
            if (lost := 1 - success(own, item)) > MANY:
                words = f"{name} has no plausible answer in {percent(lost)} of its trials"
                start = _initialiser(summary, name) if item == "burn" else None
                if start and (first := 1 - success(summary.sel(solver=start), "track")) > MANY:
                    words += f", and starts from {start}, which has none in {percent(first)}"
                yield words + "."


def answers(summary: xr.Dataset) -> list[str]:
    with (
        np.errstate(all="ignore"),
        warnings.catch_warnings(action="ignore", category=RuntimeWarning),
    ):
        return [*plan_answer(summary), *doubts(summary)]
