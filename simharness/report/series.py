"""A metric's values for each solver and for the bound, ready to draw."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import xarray as xr

from simharness.arrays import Array
from simharness.campaigns.findings import goal_of, statistic
from simharness.campaigns.variables import BOUNDED, ERRORS, PREFIX
from simharness.report.view import SOLVER_DIM, View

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


def series_of(view: View, part: xr.Dataset, metric: str) -> list[Series]:
    dim, out = SOLVER_DIM[view.item], []
    bent = part.get(f"{PREFIX[view.item]}bound_nonlinear")
    if dim not in part[metric].dims:
        values = view.grid(part[metric])
        return [
            Series(
                describe(metric, ""),
                values,
                view.grid(part[f"{metric}_low"]),
                view.grid(part[f"{metric}_high"]),
                np.isnan(values),
                np.zeros(values.shape, bool),
                np.zeros(values.shape, bool),
            )
        ]
    for k, name in enumerate(part[dim].values):
        own = part.isel({dim: k})
        values, low, high = (
            view.grid(statistic(own, key, view.statistic)) if key in own else None
            for key in (metric, f"{metric}_low", f"{metric}_high")
        )
        assert values is not None
        seen = view.grid(own[f"{PREFIX[view.item]}visible_rate"])
        failed = (seen > 0) & (np.isinf(values) | np.isnan(values) & (metric in ERRORS))
        if error := _ERROR_OF.get(metric):
            failed = np.isinf(view.grid(statistic(own, error)))
        marked = (
            view.grid(bent) == 1 if bent is not None and metric.endswith("efficiency") else False
        )
        out.append(
            Series(
                str(name),
                values,
                low,
                high,
                (seen == 0) & np.isnan(values),
                failed,
                marked & np.isfinite(values),
            )
        )
    if metric in BOUNDED and bent is not None:
        values, unseen = (
            view.grid(part[BOUNDED[metric][1]]),
            np.all([x.unseen for x in out], axis=0),
        )
        out.append(
            Series(
                BOUND,
                values,
                None,
                None,
                unseen & np.isnan(values),
                np.isinf(values),
                view.grid(bent) == 1,
            )
        )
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
