"""A metric's values for each solver and for the bound, ready to draw."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from simharness.arrays import Array
from simharness.campaigns.analysis.findings import goal_of
from simharness.campaigns.analysis.groups import given_of, groups_of, is_linear, own_bound
from simharness.campaigns.analysis.judge import reading
from simharness.campaigns.variables import (
    BIASED_BOUND,
    BOUNDED,
    DETECTABLE,
    EFFICIENCIES,
    ERRORS,
    SOLVER_DIM,
    Terms,
)
from simharness.report.campaign.given import data_of
from simharness.report.campaign.view import View

BOUND = "Cramér-Rao bound (RMS)"
BIASED = "bound with the stated biases (RMS)"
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


class Series(NamedTuple):
    """Arrays over the view's axes."""

    name: str
    values: Array
    low: Array | None
    high: Array | None
    unseen: Array
    failed: Array
    nonlinear: Array
    given: str = ""  # the data that a solver or a bound is from

    @property
    def is_bound(self) -> bool:
        return self.name in (BOUND, BIASED)

    @property
    def label(self) -> str:
        return f"{self.name}, given {self.given}" if self.given else self.name


def describe(metric: str, which: str) -> str:
    if metric not in ERRORS:
        return _NAMES.get(metric, metric.replace("_", " "))
    words = {"median": "median", "max": "largest", "rms": "RMS (answered trials only)"}
    word = words.get(which, f"{which[1:]}th percentile")
    units = ERRORS[metric].units
    return f"{word} {ERRORS[metric].long_name}" + f" ({units})" * (units != "1")


def is_log(metric: str) -> bool:
    return metric in ERRORS or metric.endswith("nees") or metric == DETECTABLE


def plan_limit(view: View, metric: str) -> float | None:
    goal = goal_of(view.summary)
    if not goal or (goal.metric, goal.status) != (metric, view.status):
        return None
    return goal.limit if metric not in ERRORS or goal.statistic == view.statistic else None


def _of_solver(view: View, own: xr.Dataset, metric: str) -> Series:
    found = reading(own, metric, view.statistic, Terms(view.status))
    values, low, high, failed, seen = (
        view.grid(found[x]) for x in ("value", "low", "high", "failed", "visible")
    )
    bent = np.zeros(values.shape, bool)
    if metric in EFFICIENCIES:
        bent = ~view.grid(is_linear(own, view.item)) & np.isfinite(values)
    name, unseen = str(own[SOLVER_DIM[view.item]].item()), (seen == 0) & np.isnan(values)
    values = np.where(bent | failed, np.nan, values)
    return Series(name, values, low, high, unseen, failed, bent, data_of(own, name))


def _bounds(view: View, own: xr.Dataset, metric: str, unseen: Array) -> Iterator[Series]:
    """Those of one solver's group."""
    data = given_of(own, own[SOLVER_DIM[view.item]].item())["data"]
    for label, name in ((BOUND, BOUNDED[metric][1]), (BIASED, BIASED_BOUND[metric])):
        if name in own:
            values = view.grid(own_bound(own, name))
            bent = ~view.grid(is_linear(own, view.item)) & ~np.isnan(values)
            held, blank = np.where(bent, np.nan, values), unseen & np.isnan(values)
            yield Series(label, held, None, None, blank, np.isinf(values), bent, data)


def series_of(view: View, part: xr.Dataset, metric: str) -> list[Series]:
    """The solvers, and then any bounds."""
    if (dim := SOLVER_DIM[view.item]) not in part[metric].dims:
        values = view.grid(part[metric])
        low, high = (
            view.grid(part[x]) if x in part else None for x in (f"{metric}_low", f"{metric}_high")
        )
        never = np.zeros(values.shape, bool)
        return [Series(describe(metric, ""), values, low, high, np.isnan(values), never, never)]
    out = [_of_solver(view, part.isel({dim: k}), metric) for k in range(part.sizes[dim])]
    if metric in BOUNDED and view.statistic == "rms":  # a median can lie below a bound on the RMS
        unseen = np.all([x.unseen for x in out], axis=0)
        for first, *_ in groups_of(part, view.item).values():
            out += _bounds(view, part.isel({dim: first}), metric, unseen)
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
