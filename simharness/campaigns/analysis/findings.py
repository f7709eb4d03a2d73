"""What follows from a summary's statistics: efficiency, winners, slopes and the best spacing."""

from __future__ import annotations

import numpy as np
import xarray as xr

from simharness.arrays import Array
from simharness.campaigns.analysis.cells import campaign_of, spacing_dim, statistic, sweep_dims
from simharness.campaigns.analysis.groups import efficiency_of, groups_of
from simharness.campaigns.analysis.intervals import wins_clearly
from simharness.campaigns.analysis.judge import MOSTLY, judged, reading
from simharness.campaigns.analysis.tallies import WINNERS
from simharness.campaigns.spec.settings import Goal
from simharness.campaigns.variables import BOUNDED, DETECTABLE, ERRORS, PREFIX, SOLVER_DIM

TIE, NO_WINNER = -1, -2


def goal_of(summary: xr.Dataset) -> Goal | None:
    plan = campaign_of(summary).get("plan")
    return Goal(**plan) if plan else None


def is_of_geometry(summary: xr.Dataset) -> bool:
    """Whether it asks only what the sightings allow, so that its default solver is idle."""
    goal = goal_of(summary)
    return bool(
        goal and goal.metric == DETECTABLE and not summary.attrs.get("asked_for_solvers", 1)
    )


def _named(values: xr.DataArray, long_name: str, units: str = "1") -> xr.DataArray:
    values.attrs = {"long_name": long_name, "units": units}
    return values


def _winner(summary: xr.Dataset, name: str, among: list[int]) -> xr.DataArray:
    """The solver whose median is under the others' intervals, and that wins clearly more trials."""
    found = reading(summary, name).isel({SOLVER_DIM[ERRORS[name].item]: among})
    errors, low = (found[x].where(~found["failed"]).fillna(np.inf).values for x in ("value", "low"))
    best = errors.argmin(axis=0)
    leads = (errors[:, None] < low[None, :]) & np.isfinite(errors)[:, None]
    if len(among) > 1:
        wins = np.moveaxis(summary[f"{name}_wins"].values, -1, 1)[among][:, among]
        leads &= wins_clearly(wins, wins.swapaxes(0, 1)) | np.isinf(errors)[None, :]
    clear = (leads.sum(axis=1) - np.einsum("ii...->i...", leads)) == len(among) - 1
    winner = np.where(np.take_along_axis(clear, best[None], axis=0)[0], np.take(among, best), TIE)
    codes = np.where(errors.min(axis=0) < np.inf, winner, NO_WINNER).astype(np.int8)
    return xr.DataArray(codes, dims=found["value"].dims[1:])


def _with_winners(summary: xr.Dataset, name: str) -> None:
    stem, item = BOUNDED[name][0], ERRORS[name].item
    what = f"index of the solver with the least {ERRORS[name].long_name}"
    codes = f"{TIE} for a tie, {NO_WINNER} for none"
    everyone = list(range(summary.sizes[SOLVER_DIM[item]]))
    summary[f"{stem}_winner"] = _named(
        _winner(summary, name, everyone), f"{what}, whatever its data; {codes}"
    )
    groups, dim = groups_of(summary, item), f"{PREFIX[item]}group"
    winners = xr.concat([_winner(summary, name, among) for among in groups.values()], dim)
    summary[f"{stem}_group_winner"] = _named(
        winners.assign_coords({dim: list(groups)}), f"{what}, of those with the same data; {codes}"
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
    found = judged(summary, goal) if goal else reading(summary, name)
    seen = found["visible"] >= MOSTLY
    what = f"{which} {ERRORS[name].long_name}" if name in ERRORS else name
    if goal:
        summary["meets_plan"] = _named(
            (found["met"] & seen).astype(np.int8), f"1 where the {what} is within the plan's limit"
        )
    if dim and summary[dim].dtype.kind in "if" and name in ERRORS:
        best = found["value"].where(seen & ~found["failed"]).idxmin(dim)
        summary[f"best_{dim}"] = _named(
            best, f"spacing with the least {what}", summary[dim].attrs["units"]
        )


def with_findings(summary: xr.Dataset) -> xr.Dataset:
    dims = sweep_dims(summary)
    for name in (name for name in BOUNDED if name in summary):
        stem, long_name, units = BOUNDED[name][0], ERRORS[name].long_name, ERRORS[name].units
        efficiency = efficiency_of(summary, name, statistic(summary, name, "rms"))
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
            _with_winners(summary, name)
            unit = name.removeprefix(f"{stem}_error")
            for kind in ("bias", "scatter"):
                squares = sum(summary[f"{stem}_error_{part}{unit}_{kind}"] ** 2 for part in "rtn")
                summary[f"{stem}_{kind}{unit}"] = _named(
                    squares**0.5, f"size of the {kind} of the {long_name}, in RTN", units
                )
    _with_plan(summary)
    return summary.drop_vars([name for name in summary.data_vars if str(name).endswith("_wins")])
