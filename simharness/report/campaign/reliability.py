"""What arc solvers state against what came true, and how well their scores detect burns."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from simharness.campaigns.analysis.cells import place, shown, sweep_dims
from simharness.report.campaign.tables import MOST_ROWS, pooled, solvers
from simharness.report.canvas import colour, drawing, log_ticks
from simharness.report.text import Table, fixed, percent, printable

#: The reliability is also given at each value of a swept setting that has at most so many.
MOST_VALUES = 4
MOST_PANELS = 6
QUOTED_RATES = (0.01, 0.1)
CHI2_TEST = "chi-square test"


def _claims(own: xr.Dataset) -> Iterator[tuple[str, float, float]]:
    """Each claim, with the chance that it states and the share in which it held."""

    def share(part: str, whole: str) -> float:
        total = float(own[whole].sum()) if whole in own else 0.0
        return float(own[part].sum()) / total if total else np.nan

    for what, prefix in (("orbits", "arc_orbit_"), ("burns", "arc_")):
        for stated, name in ((0.5, "coverage_50"), (0.95, "coverage")):
            if prefix + name in own:
                yield f"{stated:.0%} regions of {what}", stated, pooled(own, prefix + name)
    yield "pointing radii", 0.95, share("in_radius", "has_radius")
    yield "ok burns are real", 0.99, share("real_ok_burns", "ok_burns")
    stated = share("expected_doubtful_burns", "doubtful_burns")
    yield "doubtful burns are real", stated, share("real_doubtful_burns", "doubtful_burns")
    yield "burns of 3 times the detectable size", 0.9, share("found_large_burns", "large_burns")


def _arc_solvers(summary: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    """Each with its own predictions."""
    for name, own in solvers(summary, "arc"):
        yield name, own.sel(predictor=name) if "predictor" in own.dims else own


def reliability_tables(summary: xr.Dataset) -> Iterator[Table]:
    for name, own in _arc_solvers(summary) if "ok_burns" in summary else ():
        parts = {"all": own} | {
            shown(value) if own[dim].dtype.kind not in "ifb" else f"{dim} = {shown(value)}": (
                own.isel({dim: [k]})
            )
            for dim in sweep_dims(summary)
            if 1 < own.sizes[dim] <= MOST_VALUES
            for k, value in enumerate(own[dim].values)
        }
        columns = [list(_claims(part)) for part in parts.values()]
        rows = [
            [row[0][0].replace("%", " %"), percent(row[0][1]), *(percent(x[2]) for x in row)]
            for row in zip(*columns, strict=True)
            if np.isfinite(row[0][2])
        ]
        has_doubtful = any(row[0].startswith("doubtful") for row in rows)
        note = "A doubtful burn has a probability from 0.5 to 0.9." if has_doubtful else ""
        if rows:
            yield Table(f"Reliability of {name}", ["claim", "stated", *parts], rows, note)


def draw_reliability(path: str | Path | None, summary: xr.Dataset) -> Figure:
    title = f"{summary.attrs['name']}\nStated against observed, over all cells"
    with drawing(path, 7.5, 4.0, title) as figure:
        axes, labels = figure.subplots(), dict[str, int]()
        for k, (name, own) in enumerate(_arc_solvers(summary)):
            claims = [x for x in _claims(own) if np.isfinite(x[2])]
            rows = [labels.setdefault(x[0], len(labels)) + 0.12 * k for x in claims]
            stated, held = (100 * np.array([x[j] for x in claims]) for j in (1, 2))
            axes.hlines(rows, stated, held, color=colour(k), linewidth=1)
            axes.plot(stated, rows, "k|", markersize=12, label=None if k else "stated")
            axes.plot(held, rows, "o", color=colour(k), label=printable(name))
        axes.set_yticks(list(labels.values()), [x.replace("%", " %") for x in labels])
        axes.set(xlim=(-2, 102), xlabel="share in which it held (%)")
        axes.invert_yaxis()
        axes.grid(axis="x")
        axes.legend(loc="lower left")
    return figure


def _curves(summary: xr.Dataset) -> Iterator[tuple[str, xr.DataArray, xr.DataArray]]:
    """Each detector's name, its areas with their intervals on a first axis, and its rates."""

    def areas(own: xr.Dataset, name: str) -> xr.DataArray:
        return own[[name, f"{name}_low", f"{name}_high"]].to_dataarray()

    if "auc" not in summary:
        return
    for name, own in solvers(summary, "arc"):
        if np.isfinite(own["auc"]).any():
            yield name, areas(own, "auc"), own["arc_detection_rate"]
    if "chi2_auc" in summary and np.isfinite(summary["chi2_auc"]).any():
        yield CHI2_TEST, areas(summary, "chi2_auc"), summary["chi2_detection_rate"]


def has_curves(summary: xr.Dataset) -> bool:
    return any(True for _ in _curves(summary))


def roc_tables(summary: xr.Dataset) -> Iterator[Table]:
    rows = []
    for name, areas, rates in _curves(summary):
        for k in range(min(areas[0].size, MOST_ROWS)):
            area, low, high = areas.values.reshape(3, -1)[:, k]
            found = rates.sel(false_alarm=list(QUOTED_RATES)).values.reshape(-1, 2)[k]
            where = f" at {place(areas[0], k)}" if areas[0].size > 1 else ""
            ends = f"{fixed(low, 3)} to {fixed(high, 3)}"
            rows.append([name + where, fixed(area, 3), ends, *map(percent, found)])
    quoted = (f"found at {percent(x)} false alarms" for x in QUOTED_RATES)
    note = (
        "A false-alarm rate of one in n needs n quiet trials a cell, and ten times as many to be "
        f"firm; this run has {int(summary.attrs['trials']):,}. The {CHI2_TEST} is told which gap "
        "holds the burn."
    )
    if rows:
        yield Table("Detection curves", ["detector", "area", "95 % interval", *quoted], rows, note)


def draw_roc(path: str | Path | None, summary: xr.Dataset) -> Figure:
    curves = list(_curves(summary))
    cells = curves[0][1][0]
    chosen = np.unique(np.linspace(0, cells.size - 1, MOST_PANELS).round().astype(int))
    columns = min(len(chosen), 3) if len(chosen) != 4 else 2
    rows = -(-len(chosen) // columns)
    title = f"{summary.attrs['name']}\nBurns detected against false alarms"
    with drawing(path, 1.5 + 3.2 * columns, 0.9 + 3.0 * rows, title) as figure:
        for panel, cell in enumerate(chosen.tolist(), 1):
            axes, alarms = figure.add_subplot(rows, columns, panel), summary["false_alarm"].values
            known = np.zeros(len(alarms), bool)
            for k, (name, area, rates) in enumerate(curves):
                own = rates.values.reshape(cells.size, -1)[cell]
                value, low, high = (fixed(x, 2) for x in area.values.reshape(3, -1)[:, cell])
                label = f"{printable(name)}, area {value} ({low} to {high})"
                axes.plot(100 * alarms, 100 * own, "o-", color=colour(k), markersize=3, label=label)
                known |= np.isfinite(own)
            axes.plot(100 * alarms[known], 100 * alarms[known], ":", color="grey", label="chance")
            axes.set(xscale="log", ylim=(-3, 103), title=printable(place(cells, cell)))
            axes.set(xlabel="false alarms (%)", ylabel="burns detected (%)")
            log_ticks(axes.xaxis)
            axes.legend(fontsize=8)
    return figure
