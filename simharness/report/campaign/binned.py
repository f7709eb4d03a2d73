"""An error against one or two of the stored inputs, in bins, with the count of trials in each."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from simharness.arrays import Array
from simharness.campaigns.analysis.cells import selected, sweep_dims
from simharness.campaigns.analysis.judge import MOSTLY
from simharness.campaigns.diagnosis.sample import Input, Sample, input_names, sample_of
from simharness.campaigns.results import StoredRun
from simharness.campaigns.variables import ERRORS, MAIN_ERRORS, QUANTILES, SOLVER_DIM, metric_kind
from simharness.errors import InputError, quoted, suggestion
from simharness.report.campaign.given import data_of
from simharness.report.campaign.maps import legend, short_number
from simharness.report.campaign.series import describe
from simharness.report.campaign.view import PlotChoice
from simharness.report.canvas import FAILED, colour, drawing, log_ticks, wrapped
from simharness.status import succeeded

BINS = {1: 20, 2: 8}
#: An input gets a log scale if it reaches this many times as far above its median as below, and
#: spans this factor.
SKEWED, WIDE = 3.0, 30.0


def axis_label(name: str, x: Input) -> str:
    words = x.words if len(x.words) < 40 else name
    return words if x.units in ("1", "label") else f"{words} ({x.units})"


def is_logarithmic(values: Array) -> bool:
    values = values[np.isfinite(values)]
    is_wide = values.min() >= 0 and values.max() > WIDE * values.min()
    low, high = np.quantile(values, [0.01, 0.99])
    return bool(is_wide and np.median(values) - low < (high - np.median(values)) / SKEWED)


def _edges(values: Array, count: int) -> tuple[Array, bool]:
    values = values[np.isfinite(values)].astype(float)
    if is_logarithmic(values):
        return np.geomspace(values[values > 0].min(), values.max(), count + 1), True
    return np.linspace(values.min(), values.max(), count + 1), False


def _figure_of(sample: Sample, rows: Array, metric: str, which: str, has_status: bool) -> float:
    """Of one bin, as the judge reads a cell."""
    errors, share = np.sort(sample.error[rows]).astype(float), succeeded(sample.status[rows]).mean()
    if metric not in ERRORS:
        return float(share)
    if share < MOSTLY and not has_status:
        return math.inf
    if which == "rms":
        return float(np.sqrt(np.mean(errors[np.isfinite(errors)] ** 2)))
    return float(np.nan_to_num(np.quantile(errors, QUANTILES[which]), nan=np.inf, posinf=np.inf))


def binned(
    sample: Sample, edges: dict[str, Array], metric: str, choice: PlotChoice
) -> tuple[Array, Array]:
    """Each bin's figure and count. A failed bin is infinite, and an empty one NaN."""
    shape = tuple(len(x) - 1 for x in edges.values())
    columns = [sample.inputs[name].values for name in edges]
    places = [
        np.searchsorted(x[1:-1], values, "right")
        for x, values in zip(edges.values(), columns, strict=True)
    ]
    bins = np.where(np.isfinite(columns).all(axis=0), np.ravel_multi_index(places, shape), -1)
    values, counts = np.full(math.prod(shape), np.nan), np.zeros(math.prod(shape), int)
    for k, rows in pd.Series(bins).groupby(bins).indices.items():
        if k >= 0:
            values[k], counts[k] = (
                _figure_of(sample, rows, metric, choice.statistic, bool(choice.status)),
                len(rows),
            )
    return values.reshape(shape), counts.reshape(shape)


def _samples(results: StoredRun, metric: str, choice: PlotChoice) -> list[Sample]:
    if metric not in ERRORS and not metric.endswith("success_rate"):
        raise InputError(
            f"only an error or a success rate can be drawn against an input, not {metric}"
        )
    item = metric_kind(metric)[1]
    error = metric if metric in ERRORS else next(x for x in MAIN_ERRORS if ERRORS[x].item == item)
    select = dict(choice.select) | ({"status": choice.status} if choice.status else {})
    labels = selected(results.summary, choice.select)[SOLVER_DIM[item]].values.tolist()
    select.pop("solver", None)
    return [sample_of(results, error, select | {SOLVER_DIM[item]: label}) for label in labels]


def _curves(
    figure: Any, name: str, edges: Array, is_log: bool, found: dict[str, Any], what: str
) -> Any:
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    middles = np.sqrt(edges[1:] * edges[:-1]) if is_log else (edges[1:] + edges[:-1]) / 2
    keys = {}
    for k, (label, (values, counts)) in enumerate(found.items()):
        shown = np.where(np.isfinite(values), values, np.nan)
        (keys[label],) = top.plot(middles, shown, "o-", color=colour(k), markersize=4)
        if (failed := np.isinf(values)).any():
            where = top.get_xaxis_transform()
            height = np.full(failed.sum(), 0.97 - 0.04 * k)
            (keys["failed"],) = top.plot(
                middles[failed], height, "x", color=colour(k), transform=where
            )
        bottom.stairs(counts, edges, color=colour(k))
    top.set_ylabel(wrapped(what, 40))
    bottom.set(xlabel=name, ylabel="trials", xscale="log" if is_log else "linear", ylim=(0, None))
    top.grid()
    legend(figure, keys)
    return top, bottom


def _maps(
    figure: Any, edges: list[Array], found: dict[str, Any], what: str, is_error: bool
) -> list[Any]:
    every = np.array([values for values, _ in found.values()])
    usable = every[np.isfinite(every) & (every > 0)]
    ends = (usable.min(), usable.max() * 1.0001) if len(usable) else (0.1, 10.0)
    norm, columns = LogNorm(*ends) if is_error else Normalize(0, 1), min(len(found), 2)
    axes = figure.subplots(math.ceil(len(found) / columns), columns, squeeze=False).ravel()
    for ax, (label, (values, counts)) in zip(axes, found.items(), strict=False):
        image = ax.pcolormesh(*edges, np.ma.masked_invalid(values.T), norm=norm)
        ax.set_title(wrapped(label, 50))
        for i, j in np.argwhere(counts):
            if is_failed := np.isinf(values[i, j]):
                ax.fill_between(
                    edges[0][i : i + 2], *edges[1][j : j + 2], color=FAILED, linewidth=0
                )
            ink = (
                "black"
                if not is_failed and norm(max(values[i, j], ends[0] * is_error)) > 0.6
                else "white"
            )
            count = short_number(counts[i, j]) if counts[i, j] > 999 else counts[i, j]
            words = f"{'failed' if is_failed else short_number(values[i, j])}\nn={count}"
            at = (i + 0.5) / len(values), (j + 0.5) / values.shape[1]
            ax.text(
                *at,
                words,
                color=ink,
                ha="center",
                va="center",
                fontsize=6.5,
                transform=ax.transAxes,
            )
    for ax in axes[len(found) :]:
        ax.remove()
    bar = figure.colorbar(image, ax=list(axes[: len(found)]), label=wrapped(what, 40))
    if is_error:
        log_ticks(bar.ax.yaxis)
    return list(axes[: len(found)])


def is_of_inputs(results: StoredRun, choice: PlotChoice) -> bool:
    """Whether an axis that the user named is a stored input, and not a swept setting."""
    swept = [*sweep_dims(results.summary), "horizon_s"]
    named = [
        x
        for x in (choice.x, choice.y)
        if x and not {x.replace(".", "_"), x.rpartition(".")[2]} & set(swept)
    ]
    held = input_names(results) if named else []
    for name in (name for name in named if name not in held):
        fix = suggestion(name, [*sweep_dims(results.summary), *held]) if held else ""
        raise InputError(
            f"--x and --y cannot be {quoted(name)}; "
            + (fix or f"this run stored no inputs, and sweeps {swept[:-1] or 'nothing'}")
        )
    return bool(named)


def draw_binned(
    path: str | Path | None, results: StoredRun, metric: str, choice: PlotChoice
) -> Figure:
    samples = _samples(results, metric, choice)
    names = [name for name in (choice.x, choice.y) if name]
    for name, sample in (
        (x, sample) for x in names for sample in samples if x not in sample.inputs
    ):
        raise InputError(
            f"{quoted(name)} does not vary among these trials of {sample.solver}; "
            f"{suggestion(name, sample.inputs) if sample.inputs else 'nothing does'}"
        )
    scales = {
        x: _edges(np.concatenate([one.inputs[x].values for one in samples]), BINS[len(names)])
        for x in names
    }
    edges, labels = (
        {x: scale[0] for x, scale in scales.items()},
        [axis_label(x, samples[0].inputs[x]) for x in names],
    )
    with np.errstate(invalid="ignore"):
        found = {
            f"{x.solver}, given {data_of(results._current, x.solver)}": binned(
                x, edges, metric, choice
            )
            for x in samples
        }
    what = describe(metric, choice.statistic)
    whose = f", of the answers that are {choice.status}" if choice.status else ""
    held = "".join(f", {name} = {value}" for name, value in choice.select.items())
    pooled = ", pooled over the cells" if sweep_dims(results.summary) else ""
    title = f"{results.summary.attrs['name']}\n{what[0].upper()}{what[1:]}{whose}{held}{pooled}"
    size = (
        (7.0, 5.2)
        if len(names) == 1
        else (1.8 + 4.8 * min(len(found), 2), 1.0 + 4.0 * math.ceil(len(found) / 2))
    )
    with drawing(path, *size, title) as figure:
        if len(names) == 1:
            top, bottom = _curves(figure, labels[0], *scales[names[0]], found, what)
            logarithmic = [bottom.xaxis] if scales[names[0]][1] else []
            if metric in ERRORS and any(
                np.any(np.isfinite(x) & (x > 0)) for x, _ in found.values()
            ):
                top.set_yscale("log")
                logarithmic.append(top.yaxis)
        else:
            logarithmic = []
            for ax in _maps(figure, list(edges.values()), found, what, metric in ERRORS):
                x_scale, y_scale = ("log" if is_log else "linear" for _, is_log in scales.values())
                ax.set(xlabel=labels[0], ylabel=labels[1], xscale=x_scale, yscale=y_scale)
                ax.set(xlim=edges[names[0]][[0, -1]], ylim=edges[names[1]][[0, -1]])
                logarithmic += [axis for axis in (ax.xaxis, ax.yaxis) if axis.get_scale() == "log"]
        for axis in logarithmic:
            log_ticks(axis)
    return figure
