"""The figures of a run, by name."""

from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from simharness.campaigns.analysis.findings import goal_of, is_of_geometry
from simharness.campaigns.variables import (
    BOUNDED,
    DETECTABLE,
    ERRORS,
    LINKING,
    RATES,
    SOLVER_DIM,
    STATISTICS,
    metric_kind,
)
from simharness.errors import InputError, quoted, suggestion
from simharness.report.campaign.curves import draw_budget, draw_curves
from simharness.report.campaign.maps import Hover, draw_map, draw_winners
from simharness.report.campaign.reliability import draw_reliability, draw_roc, has_curves
from simharness.report.campaign.series import describe, is_log
from simharness.report.campaign.tables import BUDGETS, budget
from simharness.report.campaign.view import PlotChoice, view_of
from simharness.report.text import number, percent

_WINNERS = {
    "winner": ("track", {"position_winner": "position", "velocity_winner": "velocity"}),
    "burn_winner": ("burn", {"dv_winner": "Δv"}),
}
_OWN = {"roc": draw_roc, "reliability": draw_reliability}
_USUAL = (
    "roc", "reliability", "recall", "right_count_rate", "false_burns", "arc_dv_error_m_s",
    "total_dv_error_m_s", *LINKING, "in_field_rate",
    "prediction_error_arcsec", "arc_position_error_km", *BOUNDED, "success_rate",
    "burn_success_rate", *_WINNERS, "position_efficiency", "dv_efficiency", DETECTABLE,
    "detection_rate", "false_alarm_rate", *BUDGETS,
)  # fmt: skip
#: These are also drawn as RMS errors, beside their bounds.
_WITH_BOUNDS = ("position_error_km", "dv_error_m_s")
#: Rates that all lie within this of each other would be drawn in one colour.
ONE_COLOUR = 0.02


def available(summary: xr.Dataset) -> list[str]:
    names = [name for name in (*ERRORS, *RATES, *BUDGETS) if name in summary]
    names += ["roc"] * has_curves(summary) + ["reliability"] * ("ok_burns" in summary)
    return names + [
        name for name, (item, _) in _WINNERS.items() if summary.sizes.get(SOLVER_DIM[item], 0) > 1
    ]


def usual(summary: xr.Dataset) -> list[tuple[str, str]]:
    """The metric and statistic of each figure that a run draws, with the plan's first."""
    goal, held = goal_of(summary), available(summary)
    wanted = [(goal.metric, goal.statistic)] if goal else []
    for name in (name for name in _USUAL if name in held):
        if name in (*_WINNERS, *_OWN) or np.isfinite(summary[name]).any() or name in ERRORS:
            wanted += [(name, "median"), *[(name, "rms")] * (name in _WITH_BOUNDS)]
    return [x for x in dict.fromkeys(wanted) if x[0] == DETECTABLE or not is_of_geometry(summary)]


def in_words(summary: xr.Dataset, metric: str) -> str | None:
    """The sentence that takes the place of a figure which would have one colour."""
    if metric in _WINNERS:
        item, panels = _WINNERS[metric]
        codes = np.unique([summary[name].values for name in panels])
        if len(codes) > 1:
            return None
        names = dict(enumerate(summary[SOLVER_DIM[item]].values))
        what = " and ".join(panels.values())
        return f"{names.get(codes[0], 'No solver')} has the least {what} error in every cell."
    if metric not in RATES or is_log(metric):
        return None
    values = summary[metric].values[~np.isnan(summary[metric].values)]
    if not len(values) or np.ptp(values) > ONE_COLOUR:
        return None
    is_share = metric != "false_burns" and not metric.endswith("efficiency")
    ends = dict.fromkeys(map(percent if is_share else number, (values.min(), values.max())))
    whose = "chi-square test's " * (metric in ("detection_rate", "false_alarm_rate"))
    return f"The {whose}{describe(metric, '')} is {' to '.join(ends)} in every cell."


def file_name(metric: str, which: str, kind: str) -> str:
    return metric + f"-{which}" * (metric in ERRORS and which != "median") + f".{kind}"


def check(summary: xr.Dataset, metric: str, choice: PlotChoice) -> None:
    if metric not in available(summary):
        raise InputError(
            f"these results have no {quoted(metric)} to plot; "
            f"{suggestion(metric, available(summary))}"
        )
    if choice.statistic not in STATISTICS:
        raise InputError(
            f"unknown statistic {quoted(choice.statistic)}; "
            f"{suggestion(choice.statistic, STATISTICS)}"
        )


def draw(
    path: str | Path | None, summary: xr.Dataset, metric: str, choice: PlotChoice
) -> tuple[Figure, list[Hover]]:
    """The figure, and the cells of a map."""
    if metric in _OWN:
        return _OWN[metric](path, summary), []
    if metric in BUDGETS:
        return draw_budget(path, summary.attrs["name"], *budget(summary, metric)), []
    if metric in _WINNERS:
        item, panels = _WINNERS[metric]
        view = view_of(summary, item, choice, next(iter(panels)))
        return draw_winners(path, view, panels, summary[SOLVER_DIM[item]].values.tolist()), []
    view = view_of(summary, metric_kind(metric)[1], choice, metric)
    return (
        draw_map(path, view, metric)
        if len(view.axes) == 2
        else (draw_curves(path, view, metric), [])
    )
