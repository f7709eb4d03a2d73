"""Which slice of a summary a figure shows."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from simharness.campaigns.analysis.cells import dimension, selected, shown, spacing_dim, sweep_dims
from simharness.campaigns.analysis.judge import outcome_counts
from simharness.campaigns.variables import ITEM_DIM, PREFIX
from simharness.errors import InputError
from simharness.report.campaign.given import burn_size

#: A facet that the user did not narrow shows this many of its values at most.
MOST_FACETS = 4


@dataclass(frozen=True)
class PlotChoice:
    """What the user asked of ``plot``."""

    statistic: str = "median"
    x: str | None = None
    y: str | None = None
    facet: str | None = None
    select: Mapping[str, Any] = field(default_factory=dict)
    status: str | None = None


@dataclass(frozen=True)
class View:
    """A summary in which only the axes, the facet and the solvers are left to vary."""

    summary: xr.Dataset
    item: str
    axes: tuple[str, ...]
    facet: str | None
    remarks: str  # what is held, in words
    statistic: str
    status: str | None = None

    def facets(self) -> list[tuple[str, xr.Dataset]]:
        if not self.facet:
            return [("", self.summary)]
        values = self.summary[self.facet].values
        return [
            (f"{self.facet} = {shown(x)}", self.summary.isel({self.facet: k}))
            for k, x in enumerate(values)
        ]

    def grid(self, values: xr.DataArray) -> Any:
        """An array with y first and x last."""
        return values.transpose(..., *reversed(self.axes)).values

    def visible(self, part: xr.Dataset) -> xr.DataArray:
        """By solver: 0 where no trial is seen, and NaN where none has been run."""
        return part[f"{PREFIX[self.item]}visible_rate"]

    def title(self, what: str) -> str:
        what += f", of the answers that are {self.status}" if self.status else ""
        if self.item.endswith("burn") and (size := burn_size(self.summary)):
            what += f", for {size}"
        return f"{self.summary.attrs['name']}\n{what[0].upper()}{what[1:]}" + self.remarks


def label(summary: xr.Dataset, dim: str) -> str:
    """A sweep axis in words: "spacing (s)" for spacing_s."""
    units = summary[dim].attrs.get("units", "1")
    if part := re.fullmatch(r"(.*)dv_rtn_m_s_([012])", dim):
        dim = f"{part[1]}{('radial', 'along-track', 'normal')[int(part[2])]} Δv"
    words = dim.removesuffix("_" + units.replace("/", "_").replace("^", "")).replace("_", " ")
    words = "time after the last sighting" if dim == "horizon_s" else words
    return words if units == "1" else f"{words} ({units})"


def _telling(summary: xr.Dataset, family: str, dim: str, count: int) -> list[int]:
    """So many tracks or burns that are seen, from the least successful to the most."""
    if f"{PREFIX[family]}outcomes" not in summary:
        return list(range(min(count, summary.sizes[dim])))
    counts = outcome_counts(summary, family)
    counts = counts.sum([x for x in counts.dims if x != dim])
    seen = np.flatnonzero(counts.tried.values) if counts.tried.any() else np.zeros(1, int)
    ranked = seen[np.argsort((counts.succeeded / counts.tried).values[seen], kind="stable")]
    return sorted(
        {int(ranked[k]) for k in np.linspace(0, len(ranked) - 1, count).round().astype(int)}
    )


def view_of(summary: xr.Dataset, family: str, choice: PlotChoice) -> View:
    """Two axes are drawn, one more is a facet, and the rest are held at their middle values."""
    sweep = ["horizon_s"] * (family == "prediction") + sweep_dims(summary)
    chosen = {form for x in choice.select for form in (x.replace(".", "_"), x.rpartition(".")[2])}
    item = None if ITEM_DIM[family] in sweep else ITEM_DIM[family]
    summary = selected(summary, choice.select)
    for dim in (dim for dim in sweep if summary[dim].dtype.kind in "if"):
        summary = summary.isel({dim: np.argsort(summary[dim].values)})
    x, y, facet = (
        name and dimension(name, sweep + [str(item)] * bool(item and flag == "--facet"), flag)
        for flag, name in (("--x", choice.x), ("--y", choice.y), ("--facet", choice.facet))
    )
    if len({x, y, facet} - {None}) < sum(name is not None for name in (x, y, facet)):
        raise InputError("--x, --y and --facet name one axis twice; give each its own")
    free = [dim for dim in sweep if summary.sizes[dim] > 1 and dim not in (x, y, facet)]
    first = "horizon_s" if family == "prediction" else spacing_dim(summary)
    free.sort(key=lambda dim: (dim != first, summary[dim].dtype.kind not in "if"))
    axes = tuple(filter(None, [name or (free.pop(0) if free else None) for name in (x, y)]))
    if not facet and free:
        facet = free.pop(0)
    elif not facet and item and summary.sizes[item] > 1:
        facet = item
    partly = ""
    is_narrowed = facet in chosen or bool(choice.facet)
    if facet and not is_narrowed and (count := summary.sizes[facet]) > MOST_FACETS:
        kept = np.linspace(0, count - 1, MOST_FACETS).round().astype(int).tolist()
        kept = _telling(summary, family, facet, MOST_FACETS) if facet == item else kept
        summary, partly = (
            summary.isel({facet: kept}),
            f" ({len(kept)} of {count} values of {facet})",
        )
    index = {dim: summary.sizes[dim] // 2 for dim in sweep if dim not in (*axes, facet)}
    if item and item != facet:
        (index[item],) = _telling(summary, family, item, 1)
        if summary.sizes[item] > 1:
            partly += f" (the least successful of {summary.sizes[item]} {item}s)"
    said = [dim for dim in index if dim != item or summary.sizes[dim] > 1 or dim in chosen]
    held = ", ".join(f"{dim} = {shown(summary[dim].values[index[dim]])}" for dim in said)
    remarks = (f", at {held}" if held else "") + partly
    return View(summary.isel(index), family, axes, facet, remarks, choice.statistic, choice.status)
