"""Which slice of a summary a figure shows."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from simharness.campaigns.analysis.findings import spacing_dim, statistic, sweep_dims
from simharness.campaigns.analysis.verdicts import dimension, matching, shown
from simharness.campaigns.variables import ITEM_DIM, PREFIX, SOLVER_DIM
from simharness.errors import InputError

#: A facet that the user did not narrow shows this many of its values at most.
MOST_FACETS = 4
#: Two tracks look alike if they agree to this share, in this share of their cells.
ALIKE, MOSTLY = 0.5, 0.85


@dataclass(frozen=True)
class PlotChoice:
    """What the user asked of ``plot``."""

    statistic: str = "median"
    x: str | None = None
    y: str | None = None
    facet: str | None = None
    select: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class View:
    """A summary in which only the axes, the facet and the solvers are left to vary."""

    summary: xr.Dataset
    item: str
    axes: tuple[str, ...]
    facet: str | None
    remarks: str  # what is held, in words
    statistic: str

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
        return f"{self.summary.attrs['name']}\n{what[0].upper()}{what[1:]}" + self.remarks


def label(summary: xr.Dataset, dim: str) -> str:
    """A sweep axis in words: "spacing (s)" for spacing_s."""
    units = summary[dim].attrs.get("units", "1")
    if part := re.fullmatch(r"(.*)dv_rtn_m_s_([012])", dim):
        dim = f"{part[1]}{('radial', 'along-track', 'normal')[int(part[2])]} Δv"
    words = dim.removesuffix("_" + units.replace("/", "_").replace("^", "")).replace("_", " ")
    words = "time after the last sighting" if dim == "horizon_s" else words
    return words if units == "1" else f"{words} ({units})"


def _distinct(values: xr.DataArray, dim: str) -> list[int]:
    """The tracks or burns whose values do not look like those of an earlier one."""
    rows = values.transpose(dim, ...).values.reshape(values.sizes[dim], -1).astype(float)
    kept: list[int] = []
    for k, row in enumerate(rows):
        near = (np.isclose(row, rows[j], rtol=ALIKE, atol=0, equal_nan=True) for j in kept)
        if not any(cells.mean() >= MOSTLY for cells in near):
            kept.append(k)
        if len(kept) > MOST_FACETS:
            return list(range(len(rows)))
    return kept


def view_of(summary: xr.Dataset, family: str, choice: PlotChoice, metric: str) -> View:
    """Two axes are drawn, one more is a facet, and the rest are held at their middle values."""
    sweep, chosen = ["horizon_s"] * (family == "prediction") + sweep_dims(summary), set()
    named = dict.fromkeys([*SOLVER_DIM.values(), "track", "burn"])
    others, item = [dim for dim in named if dim in summary.dims], ITEM_DIM[family]
    item = None if item in sweep else item
    for name, wanted in choice.select.items():
        chosen.add(dim := dimension(name, sweep + others, "--select"))
        summary = summary.isel({dim: matching(dim, summary[dim].values, wanted)})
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
    alike = ""
    if not facet and free:
        facet = free.pop(0)
    elif not facet and item and summary.sizes[item] > 1:
        distinct = _distinct(statistic(summary, metric, choice.statistic), item)
        if len(distinct) < summary.sizes[item] and item not in chosen:
            summary, alike = summary.isel({item: distinct}), f"the other {item}s look alike"
        facet = item if 1 < summary.sizes[item] <= MOST_FACETS else None
    if (
        facet
        and facet not in chosen
        and (count := summary.sizes[facet]) > MOST_FACETS
        and not choice.facet
    ):
        summary = summary.isel({facet: np.linspace(0, count - 1, MOST_FACETS).round().astype(int)})
    index = {dim: summary.sizes[dim] // 2 for dim in sweep if dim not in (*axes, facet)}
    if item and item != facet:
        seen = summary.get(f"{PREFIX[family]}visible_rate")
        index[item] = (
            0 if seen is None else int(seen.fillna(0).sum(set(seen.dims) - {item}).values.argmax())
        )
    said = [dim for dim in index if dim != item or summary.sizes[dim] > 1 or dim in chosen or alike]
    held = ", ".join(f"{dim} = {shown(summary[dim].values[index[dim]])}" for dim in said)
    remarks = f", at {held}" * bool(held) + f" ({alike})" * bool(alike)
    return View(summary.isel(index), family, axes, facet, remarks, choice.statistic)
