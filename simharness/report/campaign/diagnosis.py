"""A diagnosis as tables and as a figure: the inputs' shares, and where the failures lie."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from simharness.campaigns.diagnosis.findings import Findings
from simharness.campaigns.diagnosis.regions import features
from simharness.campaigns.variables import ERRORS
from simharness.report.campaign.binned import axis_label, is_logarithmic
from simharness.report.canvas import FAILED, colour, drawing, log_ticks, wrapped
from simharness.report.text import Table, fixed

KINDS = {"setting": "Drawn and swept settings", "derived": "The orbit and the geometry"}
MOST_DRIVERS, MOST_POINTS = 6, 3000


def driver_tables(found: Findings) -> Iterator[Table]:
    for kind, title in KINDS.items():
        own = [x for x in found.drivers if x.kind == kind][:MOST_DRIVERS]
        rows = [
            [x.input, fixed(x.share, 3), f"{fixed(x.low, 3)} to {fixed(x.high, 3)}"] for x in own
        ]
        if rows:
            yield Table(title, ["input", "share alone", "95 % interval"], rows)


def _draw_drivers(ax: Any, found: Findings) -> None:
    names: list[str] = []
    for k, (kind, title) in enumerate(KINDS.items()):
        if own := [x for x in found.drivers if x.kind == kind][:MOST_DRIVERS]:
            share, low, high = np.array([x[1:4] for x in own], float).T
            rows = len(names) + np.arange(len(own))
            ax.barh(rows, share, xerr=[share - low, high - share], color=colour(k), label=title)
            names += [wrapped(x.input, 30) for x in own]
    what = "variance" if found.scale == "error" else "variance of its logarithm"
    ax.set(
        yticks=range(len(names)), yticklabels=names, xlim=(0, 1), title="What the error depends on"
    )
    ax.set_xlabel(f"share of the {what}, with 95 % intervals")
    ax.invert_yaxis()
    if names:
        ax.legend(loc="lower right")


def _draw_failures(ax: Any, found: Findings) -> None:
    """Over the inputs of the first region. With only one input, the error is drawn against it."""
    inputs, sample = features(found.sample), found.sample
    names = list(found.regions[0].bounds)[:2] if found.regions else []
    names = names or [x.input for x in found.drivers if x.input in inputs][:1]
    if not names:
        ax.set_axis_off()
        return
    error, finite = ERRORS[sample.metric], sample.error[np.isfinite(sample.error)]
    top = 10 * float(finite.max(initial=1e-3))
    x = inputs[names[0]].values
    y = inputs[names[1]].values if names[1:] else sample.error.clip(1e-12, top)
    y_label = (
        axis_label(names[1], inputs[names[1]])
        if names[1:]
        else f"{error.long_name} ({error.units})"
    )
    rng = np.random.default_rng(0)
    for rows, shade, label in (
        (~found.failed, "#9aa4ad", "the others"),
        (found.failed, FAILED, "failures"),
    ):
        if count := int(rows.sum()):
            drawn = rng.permutation(np.flatnonzero(rows))[:MOST_POINTS]
            label += (
                f" ({len(drawn):,} of {count:,} drawn)" if count > len(drawn) else f" ({count:,})"
            )
            ax.plot(
                x[drawn], y[drawn], ".", color=shade, markersize=2.5, label=label, rasterized=True
            )
    title = "Where the failures lie" if found.failed.any() else "The error against its chief input"
    if not names[1:] and len(finite) < len(y):
        title += "\n(a trial with no answer is drawn at the top)"
    ax.set(xlabel=axis_label(names[0], inputs[names[0]]), ylabel=y_label, title=title)
    ax.set_xscale("log" if is_logarithmic(x) and np.nanmin(x) > 0 else "linear")
    ax.set_yscale("log" if not names[1:] or is_logarithmic(y) and np.nanmin(y) > 0 else "linear")
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    for region in found.regions[:1]:
        left, right = region.bounds[names[0]]
        low, high = region.bounds[names[1]] if names[1:] else ax.get_ylim()
        box = Rectangle(
            (left, low),
            right - left,
            high - low,
            color=FAILED,
            alpha=0.12,
            label="the first region",
        )
        ax.add_patch(box)
    for axis in (axis for axis in (ax.xaxis, ax.yaxis) if axis.get_scale() == "log"):
        log_ticks(axis)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2, markerscale=3)


def draw_diagnosis(path: str | Path | None, name: str, found: Findings) -> Figure:
    what = f"{ERRORS[found.sample.metric].long_name} of {found.sample.solver}"
    with drawing(path, 10.0, 5.0, f"{name}\nThe {what}. A failure is {found.failure}") as figure:
        drivers, failures = figure.subplots(1, 2)
        _draw_drivers(drivers, found)
        _draw_failures(failures, found)
    return figure
