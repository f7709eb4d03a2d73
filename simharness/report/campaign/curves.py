"""Figures for one swept axis or none, and the error budget."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.transforms import ScaledTranslation

from simharness.arrays import Array
from simharness.report.campaign.maps import index_ticks, legend
from simharness.report.campaign.series import (
    BIASED,
    BOUND,
    Series,
    describe,
    is_log,
    limits,
    plan_limit,
    series_of,
)
from simharness.report.campaign.view import View, label
from simharness.report.canvas import FAILED, UNSEEN, colour, drawing, log_ticks, wrapped
from simharness.report.text import Table, number

_MARKERS = "os^vDP<>Xph*"
_BOUND: Any = {"color": "black", "linestyle": "--", "linewidth": 1.2}
_BOUND_STYLES: Any = {BOUND: _BOUND, BIASED: _BOUND | {"linestyle": "-."}}
#: Curves are set apart sideways by this many points, so that none hides another.
DODGE_POINTS = 3.0
_PLAN: Any = {"color": "grey", "linestyle": ":", "linewidth": 1.5}
_HOLLOW: Any = {
    "marker": "o",
    "markerfacecolor": "white",
    "color": "black",
    "linestyle": "",
    "markersize": 4,
}


def _bound_style(one: Series, all_series: list[Series]) -> dict[str, Any]:
    """The bounds of further groups are paler."""
    groups = list(dict.fromkeys(x.given for x in all_series if x.is_bound))
    return _BOUND_STYLES[one.name] | {"color": str(0.7 * groups.index(one.given) / len(groups))}


def _positions(ax: Any, values: Array) -> Array:
    """On a log or linear scale if one suits the values, or else evenly."""
    if values.dtype.kind in "if" and len(values) > 1:
        if values.min() > 0 and values.max() > 15 * values.min():
            ax.set_xscale("log")
            return values
        if (
            np.ptp(values) < 40 * np.median(np.diff(values))
            and np.ptp(values) < 400 * np.diff(values).min()
            or len(values) > 40
        ):
            return values
    index_ticks(ax.xaxis, values, 10)
    return np.arange(len(values))


def _curves(ax: Any, coordinate: Array, all_series: list[Series], low: float) -> dict[str, Any]:
    x, keys = _positions(ax, coordinate), {}
    joined = "-" if coordinate.dtype.kind in "if" else ""
    for k, one in enumerate(all_series):
        y = np.where(np.isfinite(one.values), np.maximum(one.values, low), np.nan)
        style = {
            "color": colour(k),
            "marker": _MARKERS[k % 12],
            "markersize": 4 if len(x) < 40 else 1.5,
            "linestyle": joined,
        }
        shift = DODGE_POINTS / 72 * (k - (len(all_series) - 1) / 2)
        aside = ax.transData + ScaledTranslation(shift, 0, ax.figure.dpi_scale_trans)
        ax.update_datalim(np.column_stack([x, np.full(len(x), ax.get_ylim()[1])]))
        if one.is_bound:
            style = _bound_style(one, all_series) | {"marker": "_"}
        keys[one.label] = ax.plot(x, y, transform=aside, **style)[0]
        if one.low is not None and one.high is not None:
            ends = np.clip([one.low, one.high], low, ax.get_ylim()[1]) + 0 * y
            ax.vlines(x, *ends, color=colour(k), alpha=0.6, linewidth=1, transform=aside)
        if one.nonlinear.any():
            keys["too nonlinear for the bound to hold"] = ax.plot(
                x[one.nonlinear],
                np.full(one.nonlinear.sum(), 0.02),
                transform=ax.get_xaxis_transform(),
                **_HOLLOW,
            )[0]
        if one.failed.any() and not one.is_bound:
            top = np.full(one.failed.sum(), 0.98 - 0.03 * k)
            ax.plot(x[one.failed], top, "x", color=colour(k), transform=ax.get_xaxis_transform())
            keys["failed"] = Line2D([], [], marker="x", color="grey", linestyle="")
    if (unseen := np.all([one.unseen for one in all_series], axis=0)).any():
        edges = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
        for k in np.flatnonzero(unseen).tolist():
            keys["not visible"] = ax.axvspan(
                edges[k], edges[k + 1], color=UNSEEN, linewidth=0, zorder=0
            )
    ax.autoscale_view(scaley=False)
    if ax.get_xscale() == "log":
        log_ticks(ax.xaxis)
    return keys


def _points(ax: Any, all_series: list[Series], low: float) -> dict[str, Any]:
    keys, solvers = {}, [one for one in all_series if not one.is_bound]
    for k, one in enumerate(solvers):
        if np.isfinite(one.values):
            keys[one.label] = ax.plot(k, max(one.values, low), "o", color=colour(k))[0]
            if one.low is not None and one.high is not None:
                ax.vlines(k, *np.clip([one.low, one.high], low, 1e30), color=colour(k))
        else:
            words, shade = (
                ("failed", FAILED)
                if one.failed
                else ("not visible" if one.unseen else "no value", "grey")
            )
            ax.text(
                k,
                0.5,
                words,
                color=shade,
                ha="center",
                rotation=90,
                transform=ax.get_xaxis_transform(),
            )
    for one in all_series[len(solvers) :]:
        if np.isfinite(one.values) and one.values > 0:
            keys[one.label] = ax.axhline(float(one.values), **_bound_style(one, all_series))
    index_ticks(ax.xaxis, np.array([one.name for one in solvers]), len(solvers))
    ax.set_xlim(-0.6, len(solvers) - 0.4)
    return keys


def draw_curves(path: str | Path | None, view: View, metric: str) -> Figure:
    facets = {name: series_of(view, part, metric) for name, part in view.facets()}
    low, high = limits(metric, [one for facet in facets.values() for one in facet])
    what, limit = describe(metric, view.statistic), plan_limit(view, metric)
    keys: dict[str, Any] = {}
    columns = 2 if len(facets) == 4 else min(len(facets), 3)
    rows = math.ceil(len(facets) / columns)
    bars = ", with 95 % intervals" * (f"{metric}_low" in view.summary)
    with drawing(path, 3.6 * columns + 3, 3 * rows + 1.6, view.title(what + bars)) as figure:
        for k, (name, all_series) in enumerate(facets.items()):
            ax = figure.add_subplot(
                rows,
                columns,
                k + 1,
                title=wrapped(name, 40),
                yscale="log" if is_log(metric) else "linear",
            )
            ax.set_ylim((low / 1.5, high * 2) if is_log(metric) else (-0.03, high * 1.03))
            if view.axes:
                keys |= _curves(ax, view.summary[view.axes[0]].values, all_series, low)
                ax.set_xlabel(label(view.summary, view.axes[0]))
            else:
                keys |= _points(ax, all_series, low)
            if limit is not None and low < limit < high:
                keys["the plan's limit"] = ax.axhline(limit, **_PLAN)
            if is_log(metric):
                log_ticks(ax.yaxis)
            ax.set_ylabel(wrapped(what, 40) if k % columns == 0 else "")
            ax.grid()
        legend(figure, keys)
    return figure


def draw_budget(path: str | Path | None, name: str, table: Table, costs: Array) -> Figure:
    """``costs`` are the numbers of the table: sources by solvers."""
    sources, solvers = costs.shape
    with drawing(
        path, 7.5, 1.8 + sources * (0.25 + 0.15 * solvers), f"{name}\n{table.title}"
    ) as figure:
        ax, usable = figure.add_subplot(xscale="log"), costs[np.isfinite(costs) & (costs > 0)]
        top = usable.max(initial=1e-12)
        floor = max(usable.min(initial=top), top * 1e-6) / 3
        for k in range(solvers):
            y = np.arange(sources) + 0.8 * (k + 0.5) / solvers - 0.4
            bars = ax.barh(
                y, np.fmax(costs[:, k] - floor, 0), 0.8 / solvers, left=floor, color=colour(k)
            )
            ax.bar_label(bars, [number(cost) for cost in costs[:, k]], padding=2, fontsize=8)
        ax.set(
            xlim=(floor, 4 * top),
            ylim=(sources - 0.5, -0.5),
            yticks=range(sources),
            yticklabels=[row[0] for row in table.rows],
        )
        ax.set_xlabel(table.title.rpartition(", ")[2])
        log_ticks(ax.xaxis)
        legend(
            figure, {solver: Patch(color=colour(k)) for k, solver in enumerate(table.header[1:])}
        )
    return figure
