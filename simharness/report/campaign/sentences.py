"""The findings of a run, in a few computed sentences."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from simharness.campaigns.analysis.cells import cell_at, families, place, sweep_dims
from simharness.campaigns.analysis.findings import TIE
from simharness.campaigns.analysis.groups import groups_of
from simharness.campaigns.analysis.judge import MOSTLY, errors_of, reading
from simharness.campaigns.analysis.tallies import WINNERS
from simharness.campaigns.variables import BOUNDED, ERRORS, PREFIX, SOLVER_DIM
from simharness.report.campaign.given import among, burn_size
from simharness.report.campaign.tables import (
    BUDGETS,
    HEADLINE,
    budget,
    interval,
    items,
    outcomes,
    solvers,
    typical,
)
from simharness.report.text import counted, joined, number, percent

#: An error hardly depends on a setting if its log-log slope is under this.
LEVEL_SLOPE = 0.1
#: A slope is quoted if it holds, to within this, in this share of the cases.
SAME_SLOPE, MOST_CASES = 0.25, 0.8


def size_of(summary: xr.Dataset) -> str:
    first = families(summary)[0]
    cells, counts = (
        math.prod(summary.sizes[dim] for dim in sweep_dims(summary)),
        outcomes(summary.isel({SOLVER_DIM[first]: 0}), first),
    )
    run = sum(counts.values()) - counts["pending"]
    text = f"{counted(cells, 'cell')} of {counted(int(summary.attrs['trials']), 'trial')}."
    scheduled = round(run * (summary.attrs.get("scheduled_share", 1) if first == "track" else 1))
    if (unseen := counts["not_visible"] - (run - scheduled)) > 0:
        text += (
            f" {percent(unseen / scheduled)} of {first}s were not visible, and count in no error."
        )
    if pending := counts["pending"] / sum(counts.values()):
        text += f" The run is partial: {percent(pending)} of trials are pending."
    return text


def _winners(summary: xr.Dataset, item: str, metric: str) -> Iterator[str]:
    """For each group of solvers that had the same data."""
    names, what = summary[SOLVER_DIM[item]].values, ERRORS[metric].long_name
    for group, places in (x for x in groups_of(summary, item).items() if len(x[1]) > 1):
        winners = summary[f"{BOUNDED[metric][0]}_group_winner"]
        codes, whose = (
            winners.sel({f"{PREFIX[item]}group": group}).values,
            among(summary, item, places),
        )
        wins, ties = np.bincount(codes[codes >= 0], minlength=len(names)), int((codes == TIE).sum())
        if not (total := int(wins.sum()) + ties):
            continue
        cases = f"{counted(total, 'case')} with a result (a case is one {item} in one cell)"
        if ties == total:
            where = f" in all {cases}" if codes.size > 1 else ""
            yield f"On {what}, two or more solvers{whose} tie for the least{where}."
        elif codes.size == 1:
            yield f"{names[codes.item()]} has the least {what}{whose}."
        else:
            parts = [
                f"{names[k]} in {wins[k]}" for k in np.argsort(-wins, kind="stable") if wins[k]
            ]
            tied = {0: "", 1: "; 1 is a tie"}.get(ties, f"; {ties} are ties")
            yield f"Of {cases}, the least {what}{whose} is from {', '.join(parts)}{tied}."


def _least(summary: xr.Dataset, item: str) -> Iterator[str]:
    """Each solver's least error, with all the settings that give it."""
    metric, alike = HEADLINE[item][0], dict[tuple[str, str], list[str]]()
    for name, own in solvers(summary, item):
        found = reading(own, metric)
        errors = found["value"].where(~found["failed"] & (found["visible"] >= MOSTLY))
        if not np.isfinite(errors).any():
            continue
        cell, where = cell_at(found, k := np.nanargmin(errors.values)), place(errors, k)
        size = burn_size(cell_at(own, k, errors)) if item == "burn" else ""
        words = (
            f"a median {ERRORS[metric].long_name} of {number(cell['value'])} "
            f"{ERRORS[metric].units} (95 % interval {interval(cell)})"
        )
        alike.setdefault((where, f"{words} for {size}" if size else words), []).append(name)
    for (where, words), names in alike.items():
        its, has = ("their", "have") if names[1:] else ("its", "has")
        start = f"At {its} best, with {where}, " if where else ""
        yield f"{start}{joined(names)} {has} {words}."


def _trends(summary: xr.Dataset, item: str) -> Iterator[str]:
    metric, alike = HEADLINE[item][0], dict[str, list[str]]()
    for name, own in solvers(summary, item) if sweep_dims(summary) else ():
        sound = own[f"{BOUNDED[metric][0]}_slope"].where(np.isfinite(errors_of(own, metric)))
        for axis in sound["axis"].values:
            slope, each = typical(sound.sel(axis=axis)), sound.sel(axis=axis).values
            near, known = (np.abs(each - slope) <= SAME_SLOPE).sum(), np.isfinite(each).sum()
            if abs(slope) > LEVEL_SLOPE and near >= MOST_CASES * known:
                words = (
                    f"doubling {axis} multiplies the {ERRORS[metric].long_name} by about "
                    f"{number(2**slope, 2)}, in {near} of {counted(known, 'case')} with a result"
                )
                alike.setdefault(words, []).append(name)
    yield from (f"For {joined(names)}, {words}." for words, names in alike.items())


def leading(summary: xr.Dataset) -> Iterator[str]:
    """Which solver is best, and how good each is. In a single cell, also what costs the most."""
    if not sweep_dims(summary):
        yield from _costliest(summary)
    for item in items(summary):
        for metric in (x for x in HEADLINE[item] if x in WINNERS):
            yield from _winners(summary, item, metric)
        yield from _least(summary, item)


def findings(summary: xr.Dataset) -> list[str]:
    trends = (sentence for item in items(summary) for sentence in _trends(summary, item))
    found = [size_of(summary), *leading(summary), *trends, *_costliest(summary)]
    return list(dict.fromkeys(found))


def _costliest(summary: xr.Dataset) -> Iterator[str]:
    for name in (name for name in BUDGETS if name in summary):
        table, costs = budget(summary, name)
        worst: dict[str, list[str]] = {}
        for solver, own in zip(table.header[1:], np.nan_to_num(costs).T, strict=True):
            if own.max() > 0:
                worst.setdefault(table.rows[own.argmax()][0], []).append(solver)
        if parts := [f"{source} for {', '.join(names)}" for source, names in worst.items()]:
            what = BUDGETS[name].rpartition(" ")[0]
            yield f"The costliest source of {what} is {'; '.join(parts)}."
