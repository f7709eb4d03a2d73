"""The findings of a run, in a few computed sentences."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from simharness.campaigns.analysis.findings import TIE, families, sweep_dims
from simharness.campaigns.variables import BOUNDED, ERRORS, SOLVER_DIM
from simharness.report.campaign.tables import (
    BUDGETS,
    HEADLINE,
    budget,
    efficiency,
    items,
    outcomes,
    slopes,
    solvers,
    typical,
)
from simharness.report.text import counted, number, percent

#: An error hardly depends on a setting if its log-log slope is under this.
LEVEL_SLOPE = 0.1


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


def _winner(summary: xr.Dataset, item: str) -> Iterator[str]:
    metric, names = HEADLINE[item][0], summary[SOLVER_DIM[item]].values
    codes, what = summary[f"{BOUNDED[metric][0]}_winner"].values.ravel(), ERRORS[metric].long_name
    wins, ties = np.bincount(codes[codes >= 0], minlength=len(names)), int((codes == TIE).sum())
    if len(names) > 1 and codes.size == 1 and wins.sum() + ties:
        yield (
            f"On {what}, the best solvers tie."
            if ties
            else f"{names[codes[0]]} has the least {what}."
        )
    elif len(names) > 1 and (total := wins.sum() + ties):
        parts = [f"{names[k]} in {wins[k]}" for k in np.argsort(-wins, kind="stable") if wins[k]]
        cases = f"{counted(total, 'case')} (a case is one {item} in one cell)"
        tied = f"; {ties} are ties" if ties > 1 else "; 1 is a tie" * ties
        yield (
            f"Of {cases}, the least {what} is from {', '.join(parts)}{tied}."
            if parts
            else f"On {what}, the best solvers tie in all {cases}."
        )


def _best(summary: xr.Dataset, item: str) -> Iterator[str]:
    metric = HEADLINE[item][0]
    ranked = [
        (typical(own[metric].sel(statistic="median")), name, own)
        for name, own in solvers(summary, item)
    ]
    error, name, own = min(ranked, key=lambda entry: np.nan_to_num(entry[0], nan=np.inf))
    if np.isfinite(error):
        text = (
            f"{name} has a typical median {ERRORS[metric].long_name} of "
            f"{number(error)} {ERRORS[metric].units}"
        )
        share = efficiency(own, item)
        yield text + (
            f", and an efficiency of {number(share, 2)}, where 1 is the best that "
            "an unbiased solver can do."
            if np.isfinite(share)
            else "."
        )
        for axis, slope in slopes(own, item).items():
            if abs(slope) > LEVEL_SLOPE:
                yield f"Doubling {axis} multiplies that error by about {number(2**slope, 2)}."


def leading(summary: xr.Dataset) -> Iterator[str]:
    """Which solver is best, and how good it is. In a single cell, also what costs the most."""
    if not sweep_dims(summary):
        yield from _costliest(summary)
    for item in items(summary):
        yield from (*_winner(summary, item), *itertools.islice(_best(summary, item), 1))


def findings(summary: xr.Dataset) -> list[str]:
    found = [size_of(summary)]
    for item in items(summary):
        found += [*_winner(summary, item), *_best(summary, item)]
    return [*found, *_costliest(summary)]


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
