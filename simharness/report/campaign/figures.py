"""The figures of a run, by name."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import xarray as xr

from simharness.campaigns.analysis.findings import goal_of
from simharness.campaigns.analysis.verdicts import metric_kind
from simharness.campaigns.variables import BOUNDED, ERRORS, RATES, STATISTICS
from simharness.errors import InputError, quoted, suggestion
from simharness.report.campaign.curves import draw_budget, draw_curves
from simharness.report.campaign.maps import draw_map, draw_winners
from simharness.report.campaign.tables import BUDGETS, budget
from simharness.report.campaign.view import SOLVER_DIM, PlotChoice, view_of

_WINNERS = {
    "winner": ("track", {"position_winner": "position", "velocity_winner": "velocity"}),
    "burn_winner": ("burn", {"dv_winner": "Δv"}),
}
_USUAL = (
    *BOUNDED,
    "success_rate",
    "burn_success_rate",
    *_WINNERS,
    "position_efficiency",
    "dv_efficiency",
    "detection_rate",
    "false_alarm_rate",
    *BUDGETS,
)


def available(summary: xr.Dataset) -> list[str]:
    names = [name for name in (*ERRORS, *RATES, *BUDGETS) if name in summary]
    return names + [
        name for name, (item, _) in _WINNERS.items() if summary.sizes.get(SOLVER_DIM[item], 0) > 1
    ]


def usual(summary: xr.Dataset) -> list[tuple[str, str]]:
    """The metric and statistic of each figure that a run draws, with the plan's first."""
    names = [name for name in _USUAL if name in available(summary)]
    names = [
        name
        for name in names
        if not name.endswith("efficiency") or np.isfinite(summary[name]).any()
    ]
    goal = goal_of(summary)
    return list(
        dict.fromkeys(
            [
                *([(goal.metric, goal.statistic)] if goal else []),
                *((name, "median") for name in names),
            ]
        )
    )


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


def draw(path: Path, summary: xr.Dataset, metric: str, choice: PlotChoice) -> None:
    if metric in BUDGETS:
        return draw_budget(path, summary.attrs["name"], *budget(summary, metric))
    if metric in _WINNERS:
        item, panels = _WINNERS[metric]
        dim = SOLVER_DIM[item]
        return draw_winners(
            path, view_of(summary, item, choice), panels, summary[dim].values.tolist()
        )
    view = view_of(summary, metric_kind(metric)[1], choice)
    (draw_map if len(view.axes) == 2 else draw_curves)(path, view, metric)
