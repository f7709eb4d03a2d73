"""What follows from a summary's statistics: efficiency, winners, slopes and the best spacing."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import xarray as xr

from simharness.arrays import Array
from simharness.campaigns.analysis.intervals import wins_clearly
from simharness.campaigns.analysis.tallies import WINNERS
from simharness.campaigns.spec.settings import Goal
from simharness.campaigns.variables import BOUNDED, DETECTABLE, ERRORS, PREFIX, metric_kind

TIE, NO_WINNER = -1, -2
#: A spacing is planned for only where at least this share of trials is visible.
MOSTLY_VISIBLE = 0.5


def sweep_dims(summary: xr.Dataset) -> list[str]:
    return json.loads(summary.attrs["sweep"])


def campaign_of(summary: xr.Dataset) -> dict[str, Any]:
    return json.loads(summary.attrs["campaign"])


def families(summary: xr.Dataset) -> list[str]:
    """What the run has scored, by key in ``FAMILIES``."""
    return [item for item, prefix in PREFIX.items() if f"{prefix}outcomes" in summary]


def mostly_seen(summary: xr.Dataset, metric: str, which: str) -> xr.DataArray:
    """A metric's values, with NaN in the cells where most trials are not visible."""
    (dim, item), values = metric_kind(metric), statistic(summary, metric, which)
    return values.where(summary[f"{PREFIX[item]}visible_rate"] >= MOSTLY_VISIBLE) if dim else values


def goal_of(summary: xr.Dataset) -> Goal | None:
    plan = campaign_of(summary).get("plan")
    return Goal(**plan) if plan else None


def is_of_geometry(summary: xr.Dataset) -> bool:
    """Whether it asks only what the sightings allow, so that its default solver is idle."""
    goal = goal_of(summary)
    return bool(
        goal and goal.metric == DETECTABLE and not summary.attrs.get("asked_for_solvers", 1)
    )


def spacing_dim(summary: xr.Dataset) -> str | None:
    return next(
        (dim for dim in sweep_dims(summary) if dim in ("spacing_s", "spacing_periods")), None
    )


def statistic(summary: xr.Dataset, name: str, which: str = "median") -> xr.DataArray:
    values = summary[name]
    return values.sel(statistic=which, drop=True) if "statistic" in values.dims else values


def _named(values: xr.DataArray, long_name: str, units: str = "1") -> xr.DataArray:
    values.attrs = {"long_name": long_name, "units": units}
    return values


def _winner(summary: xr.Dataset, name: str) -> xr.DataArray:
    """The solver with the least median, if it beats each other one in clearly more trials."""
    median = statistic(summary, name)
    errors = np.nan_to_num(median.values, nan=np.inf, posinf=np.inf)
    best, clear = errors.argmin(axis=0), np.ones(errors.shape, bool)
    if f"{name}_wins" in summary:
        wins = np.moveaxis(summary[f"{name}_wins"].values, -1, 1)
        beats = wins_clearly(wins, wins.swapaxes(0, 1))
        clear = beats.sum(axis=1) == len(errors) - 1
    winner = np.where(np.take_along_axis(clear, best[None], axis=0)[0], best, TIE)
    values = xr.DataArray(
        np.where(errors.min(axis=0) < np.inf, winner, NO_WINNER).astype(np.int8),
        dims=median.dims[1:],
    )
    return _named(
        values,
        f"index of the solver with the least {ERRORS[name].long_name}; {TIE} for a "
        f"tie, {NO_WINNER} for none",
    )


def _slope(errors: Array, axis: int, coordinate: Array) -> Array:
    """Of log error against log setting, from each cell's neighbours."""
    out = np.full(errors.shape, np.nan)
    usable = np.flatnonzero(coordinate > 0) if coordinate.dtype.kind in "if" else np.zeros(0, int)
    if len(usable) > 1:
        usable = usable[np.argsort(coordinate[usable])]
        logs = np.moveaxis(np.log(errors), axis, -1)[..., usable]
        steps = np.diff(np.where(np.isfinite(logs), logs, np.nan)) / np.diff(
            np.log(coordinate[usable])
        )
        edge = np.full((*steps.shape[:-1], 1), np.nan)
        left, right = np.concatenate([edge, steps], axis=-1), np.concatenate([steps, edge], axis=-1)
        np.moveaxis(out, axis, -1)[..., usable] = np.where(
            np.isnan(left + right), np.fmax(left, right), (left + right) / 2
        )
    return out


def _with_plan(summary: xr.Dataset) -> None:
    goal, dim = goal_of(summary), spacing_dim(summary)
    name, which = (goal.metric, goal.statistic) if goal else ("position_error_km", "median")
    if name not in summary:
        return
    errors = mostly_seen(summary, name, which)
    what = f"{which} {ERRORS[name].long_name}" if name in ERRORS else name
    if goal:
        summary["meets_plan"] = _named(
            (goal.excess(errors) <= 0).astype(np.int8),
            f"1 where the {what} is within the plan's limit",
        )
    if dim and summary[dim].dtype.kind in "if" and name in ERRORS:
        best = errors.where(np.isfinite(errors)).idxmin(dim)
        summary[f"best_{dim}"] = _named(
            best, f"spacing with the least {what}", summary[dim].attrs["units"]
        )


def with_findings(summary: xr.Dataset) -> xr.Dataset:
    dims = sweep_dims(summary)
    for name, (stem, bound) in (
        (name, entry) for name, entry in BOUNDED.items() if name in summary
    ):
        long_name, units = ERRORS[name].long_name, ERRORS[name].units
        efficiency = summary[bound].where(
            (summary[bound] > 0) & (summary[bound] < np.inf)
        ) / statistic(summary, name, "rms")
        median = statistic(summary, name)
        # The RMS is of answered trials, so a solver that mostly gives up would look efficient.
        efficiency = efficiency.where(np.isfinite(median))
        summary[f"{stem}_efficiency"] = _named(
            efficiency.transpose(*median.dims), f"bound over RMS {long_name}"
        )
        if dims:
            slopes = [
                _slope(median.values, median.dims.index(dim), summary[dim].values) for dim in dims
            ]
            slope = xr.DataArray(
                np.stack(slopes, axis=-1), dims=(*median.dims, "axis"), coords={"axis": dims}
            )
            summary[f"{stem}_slope"] = _named(
                slope, f"log-log slope of the median {long_name} along each axis"
            )
        if name in WINNERS:
            summary[f"{stem}_winner"] = _winner(summary, name)
            unit = name.removeprefix(f"{stem}_error")
            for kind in ("bias", "scatter"):
                squares = sum(summary[f"{stem}_error_{part}{unit}_{kind}"] ** 2 for part in "rtn")
                summary[f"{stem}_{kind}{unit}"] = _named(
                    squares**0.5, f"size of the {kind} of the {long_name}, in RTN", units
                )
    _with_plan(summary)
    return summary.drop_vars([name for name in summary.data_vars if str(name).endswith("_wins")])
