"""A metric's values for each solver and for the bound, ready to draw."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import xarray as xr

from simharness.arrays import Array
from simharness.campaigns.analysis.findings import goal_of, statistic
from simharness.campaigns.variables import BOUNDED, ERRORS, PREFIX
from simharness.report.campaign.view import SOLVER_DIM, View

BOUND = "Cramér-Rao bound (RMS)"
#: A log scale spans at most this factor, so that rounding errors do not flatten it.
WIDEST = 1e7
_NAMES = {
    "nees": "mean NEES",
    "burn_nees": "mean NEES of the burn",
    "dv_efficiency": "Δv efficiency",
}


_ERROR_OF = {f"{stem}_efficiency": name for name, (stem, _) in BOUNDED.items()}


class Series(NamedTuple):
    """Arrays over the view's axes."""

    name: str
    values: Array
    low: Array | None
    high: Array | None
    unseen: Array
    failed: Array
    nonlinear: Array


def describe(metric: str, which: str) -> str:
    if metric not in ERRORS:
        return _NAMES.get(metric, metric.replace("_", " "))
    word = {"median": "median", "p95": "95th percentile", "rms": "RMS (answered trials only)"}[
        which
    ]
    units = ERRORS[metric].units
    return f"{word} {ERRORS[metric].long_name}" + f" ({units})" * (units != "1")


def is_log(metric: str) -> bool:
    return metric in ERRORS or metric.endswith("nees")


def plan_limit(view: View, metric: str) -> float | None:
    goal = goal_of(view.summary)
    return goal.max if goal and (goal.metric, goal.statistic) == (metric, view.statistic) else None


def _of_solver(view: View, own: xr.Dataset, metric: str, bent: Array) -> Series:
    values, low, high = (
        view.grid(statistic(own, key, view.statistic)) if key in own else None
        for key in (metric, f"{metric}_low", f"{metric}_high")
    )
    assert values is not None
    seen = view.grid(view.visible(own))
    failed = (seen > 0) & (np.isinf(values) | np.isnan(values) & (metric in ERRORS))
    if error := _ERROR_OF.get(metric):
        failed = np.isinf(view.grid(statistic(own, error)))
    name, unseen = str(own[SOLVER_DIM[view.item]].item()), (seen == 0) & np.isnan(values)
    return Series(name, values, low, high, unseen, failed, bent & np.isfinite(values) & bool(error))


def series_of(view: View, part: xr.Dataset, metric: str) -> list[Series]:
    if (dim := SOLVER_DIM[view.item]) not in part[metric].dims:
        values, low, high = (view.grid(part[metric + end]) for end in ("", "_low", "_high"))
        never = np.zeros(values.shape, bool)
        return [Series(describe(metric, ""), values, low, high, np.isnan(values), never, never)]
    bent = view.grid(part[f"{PREFIX[view.item]}bound_nonlinear"]) == 1
    out = [_of_solver(view, part.isel({dim: k}), metric, bent) for k in range(part.sizes[dim])]
    if metric in BOUNDED:
        values = view.grid(part[BOUNDED[metric][1]])
        unseen = np.all([x.unseen for x in out], axis=0) & np.isnan(values)
        out.append(Series(BOUND, values, None, None, unseen, np.isinf(values), bent))
    return out


def limits(metric: str, all_series: list[Series]) -> tuple[float, float]:
    """The range of a scale that all the panels share."""
    if not is_log(metric):
        return 0.0, 1.2 if metric.endswith("efficiency") else 1.0
    # A bound that is no longer linear can be absurdly large, and does not set the scale.
    values = np.concatenate([np.where(x.nonlinear, np.nan, x.values).ravel() for x in all_series])
    values = values[np.isfinite(values) & (values > 0)]
    if not len(values):
        return 0.1, 10.0
    low, high = max(values.min(), values.max() / WIDEST), values.max()
    spare = max(10 * low / high, 1) ** 0.5
    return low / spare, high * spare
