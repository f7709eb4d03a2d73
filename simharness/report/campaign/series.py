"""A metric's values for each solver and for the bound, ready to draw."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import xarray as xr

from simharness.arrays import Array
from simharness.campaigns.analysis.findings import goal_of, statistic
from simharness.campaigns.variables import (
    BIASED_BOUND,
    BOUNDED,
    DETECTABLE,
    ERRORS,
    PREFIX,
    SOLVER_DIM,
)
from simharness.report.campaign.view import View

BOUND = "Cramér-Rao bound (RMS)"
BIASED = "bound with the stated biases (RMS)"
BOUNDS = (BOUND, BIASED)
#: A log scale spans at most this factor, so that rounding errors do not flatten it.
WIDEST = 1e7
_NAMES = {
    "roc": "burns detected against false alarms",
    "auc": "area under the ROC curve",
    "nees": "mean NEES",
    "burn_nees": "mean NEES of the burn",
    "dv_efficiency": "Δv efficiency",
    "recall": "chance that a burn is found",
    "right_count_rate": "share of trials with the right number of burns",
    "success_rate": "success rate of orbits",
    "false_burns": "number of false burns a trial",
    "in_field_rate": "share of satellites still in the field",
    DETECTABLE: "smallest detectable burn (m/s)",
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
    return metric in ERRORS or metric.endswith("nees") or metric == DETECTABLE


def plan_limit(view: View, metric: str) -> float | None:
    goal = goal_of(view.summary)
    if not goal or goal.metric != metric or metric in ERRORS and goal.statistic != view.statistic:
        return None
    return goal.limit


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
    bent = bent & np.isfinite(values) & bool(error)
    return Series(name, np.where(bent, np.nan, values), low, high, unseen, failed, bent)


def series_of(view: View, part: xr.Dataset, metric: str) -> list[Series]:
    if (dim := SOLVER_DIM[view.item]) not in part[metric].dims:
        values = view.grid(part[metric])
        low, high = (
            view.grid(part[x]) if x in part else None for x in (f"{metric}_low", f"{metric}_high")
        )
        never = np.zeros(values.shape, bool)
        return [Series(describe(metric, ""), values, low, high, np.isnan(values), never, never)]
    marks = part.get(f"{PREFIX[view.item]}bound_nonlinear")
    bent = np.array(False) if marks is None else view.grid(marks) == 1
    out = [_of_solver(view, part.isel({dim: k}), metric, bent) for k in range(part.sizes[dim])]
    if metric in BOUNDED and view.statistic == "rms":  # a median can lie below a bound on the RMS
        unseen = np.all([x.unseen for x in out], axis=0)
        for label, name in zip(BOUNDS, (BOUNDED[metric][1], BIASED_BOUND[metric]), strict=True):
            if name in part:
                values = view.grid(part[name])
                held = np.where(bent, np.nan, values)
                out.append(
                    Series(
                        label, held, None, None, unseen & np.isnan(values), np.isinf(values), bent
                    )
                )
    return out


def limits(metric: str, all_series: list[Series]) -> tuple[float, float]:
    """The range of a scale that all the panels share."""
    values = np.concatenate([np.ravel(x.values) for x in all_series])
    if not is_log(metric):
        return 0.0, float(values[np.isfinite(values)].max(initial=1.0))
    values = values[np.isfinite(values) & (values > 0)]
    if not len(values):
        return 0.1, 10.0
    low, high = max(values.min(), values.max() / WIDEST), values.max()
    spare = max(10 * low / high, 1) ** 0.5
    return low / spare, high * spare
