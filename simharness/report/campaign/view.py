"""Which slice of a summary a figure shows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from simharness.campaigns.analysis.findings import spacing_dim, sweep_dims
from simharness.campaigns.analysis.verdicts import dimension, matching, shown
from simharness.campaigns.variables import PREFIX
from simharness.errors import InputError

#: A facet that the user did not narrow shows this many of its values at most.
MOST_FACETS = 4
SOLVER_DIM = {"track": "solver", "burn": "burn_solver"}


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
    held: str  # in words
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
        return (
            f"{self.summary.attrs['name']}\n{what[0].upper()}{what[1:]}"
            + f", at {self.held}" * bool(self.held)
        )


def label(summary: xr.Dataset, dim: str) -> str:
    units = summary[dim].attrs.get("units", "1")
    named = units == "1" or dim.endswith("_" + units.replace("/", "_"))
    return dim if named else f"{dim} ({units})"


def view_of(summary: xr.Dataset, item: str, choice: PlotChoice) -> View:
    """Two axes are drawn, one more is a facet, and the rest are held at their middle values."""
    sweep, chosen = sweep_dims(summary), set()
    others = [dim for dim in (*SOLVER_DIM, *SOLVER_DIM.values()) if dim in summary.dims]
    for name, wanted in choice.select.items():
        chosen.add(dim := dimension(name, sweep + others, "--select"))
        summary = summary.isel({dim: matching(dim, summary[dim].values, wanted)})
    for dim in (dim for dim in sweep if summary[dim].dtype.kind in "if"):
        summary = summary.isel({dim: np.argsort(summary[dim].values)})
    x, y, facet = (
        name and dimension(name, sweep + [item] * (flag == "--facet"), flag)
        for flag, name in (("--x", choice.x), ("--y", choice.y), ("--facet", choice.facet))
    )
    if len({x, y, facet} - {None}) < sum(name is not None for name in (x, y, facet)):
        raise InputError("--x, --y and --facet name one axis twice; give each its own")
    free = [dim for dim in sweep if summary.sizes[dim] > 1 and dim not in (x, y, facet)]
    free.sort(key=lambda dim: (dim != spacing_dim(summary), summary[dim].dtype.kind not in "if"))
    axes = tuple(filter(None, [name or (free.pop(0) if free else None) for name in (x, y)]))
    if not facet and (free or 1 < summary.sizes[item] <= MOST_FACETS):
        facet = free.pop(0) if free else item
    if (
        facet
        and facet not in chosen
        and (count := summary.sizes[facet]) > MOST_FACETS
        and not choice.facet
    ):
        summary = summary.isel({facet: np.linspace(0, count - 1, MOST_FACETS).round().astype(int)})
    index = {dim: summary.sizes[dim] // 2 for dim in sweep if dim not in (*axes, facet)}
    if item != facet:
        seen = summary.get(f"{PREFIX[item]}visible_rate")
        index[item] = (
            0 if seen is None else int(seen.fillna(0).sum(set(seen.dims) - {item}).values.argmax())
        )
    said = [dim for dim in index if dim != item or summary.sizes[dim] > 1 or dim in chosen]
    held = ", ".join(f"{dim} = {shown(summary[dim].values[index[dim]])}" for dim in said)
    return View(summary.isel(index), item, axes, facet, held, choice.statistic)
