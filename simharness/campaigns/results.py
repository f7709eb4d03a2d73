"""Opening a run's results. Nothing here runs a solver or a plug-in."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from simharness.campaigns.analysis.cells import campaign_of, families, sweep_dims
from simharness.campaigns.analysis.summary import SUMMARY_VERSION, summarise, tallied_here
from simharness.campaigns.analysis.verdicts import Verdict, verdicts
from simharness.campaigns.storage.folder import STORE, SUMMARY, Folder
from simharness.campaigns.storage.store import FORMAT_VERSION, Store
from simharness.campaigns.variables import ITEM_DIM, PREFIX, SOLVER_DIM, Terms
from simharness.display import Displayed, columns_from
from simharness.errors import InputError, quoted, warn
from simharness.formats.saving import write_csv
from simharness.processes import all_cores

_LABELS = ("track", "burn", "horizon_s", "statistic", "source", "axis", "outcome", "false_alarm")
#: In a table, these share the column of solvers.
_GROUPS = ("group", "burn_group")


@dataclass(frozen=True, repr=False)
class StoredRun(Displayed):
    """A run's folder, its summary, and its trials, which are read only as they are used."""

    path: Path
    summary: xr.Dataset = field(repr=False)
    damaged: bool = False  #: whether a file of its trials is missing or cut short

    @cached_property
    def trials(self) -> xr.Dataset:
        if self.damaged:
            raise InputError(f"{self.path}: some of its trials are lost; run the campaign again")
        is_consolidated = Store.open(self.path / STORE).is_consolidated
        return xr.open_zarr(
            self.path / STORE, chunks=None, decode_timedelta=False, consolidated=is_consolidated
        )

    @property
    def campaign(self) -> dict[str, Any]:
        """The settings, with their defaults written out."""
        return campaign_of(self.summary)

    @property
    def pending(self) -> int:
        """How many trials, over all cells, have not been run."""
        item = families(self.summary)[0]
        counts = self.summary[f"{PREFIX[item]}outcomes"].sel(outcome="pending")
        return int(counts.isel({dim: 0 for dim in (SOLVER_DIM[item], ITEM_DIM[item]) if dim}).sum())

    @cached_property
    def _current(self) -> xr.Dataset:
        """The summary as this release makes it. An earlier release's is made again, in memory."""
        if self.summary.attrs.get("summary_version") == SUMMARY_VERSION:
            return self.summary
        return _summarised(self.path, Store.open(self.path / STORE))

    def _summary_for(self, metric: str, status: str | None) -> xr.Dataset:
        """A summary that also has this metric over the answers of one status."""
        if not status or Terms(status).name(metric) in self._current:
            return self._current
        store, asked = Store.open(self.path / STORE), {"metric": metric, "status": status}
        store.attrs["campaign"] = json.dumps(self.campaign | {"expect": [asked]})
        return _summarised(self.path, store)

    @cached_property
    def verdicts(self) -> list[Verdict]:
        """One for each entry of ``expect``, with ``passed``, ``text`` and their evidence."""
        return verdicts(self._current)

    @property
    def passed(self) -> bool:
        return all(verdict.passed for verdict in self.verdicts)

    def write_csv(self, path: str | Path) -> None:
        """The summary as a tidy table: one value a row."""
        write_csv(path, *self._tidy())

    def _columns(self) -> dict[str, Any]:
        return columns_from(*self._tidy())

    def _summary(self) -> str:
        cells = math.prod(self.summary.sizes[dim] for dim in sweep_dims(self.summary))
        name, trials = self.campaign["name"], self.campaign["trials"]
        return f"{quoted(name)}, cells: {cells:,}, trials in each: {trials:,}"

    def _tidy(self) -> tuple[list[str], Iterator[list[Any]]]:
        labels = [
            *sweep_dims(self.summary),
            *(name for name in _LABELS if name in self.summary.dims),
        ]

        def rows() -> Iterator[list[Any]]:
            for name, values in self.summary.data_vars.items():
                coords = [values[dim].values.tolist() for dim in values.dims]
                for index, value in np.ndenumerate(values.values):
                    at = {
                        str(dim): coord[k]
                        for dim, coord, k in zip(values.dims, coords, index, strict=True)
                    }
                    named = [at[dim] for dim in SOLVER_DIM.values() if dim in at]
                    named += [f"group {at[dim]}" for dim in _GROUPS if dim in at]
                    solver = next(iter(named), None)
                    yield [name, solver, *map(at.get, labels), value.item(), values.attrs["units"]]

        return ["metric", "solver", *labels, "value", "units"], rows()


def _summarised(folder: Path, store: Store) -> xr.Dataset:
    return summarise(store, Folder(folder).manifest, tallied_here(store, all_cores()))


def _stored_summary(folder: Path) -> xr.Dataset | None:
    try:
        summary = xr.load_dataset(folder / SUMMARY, engine="scipy", decode_timedelta=False)
    except (OSError, ValueError, TypeError, LookupError):
        return None
    if (found := summary.attrs.get("format_version", 0)) > FORMAT_VERSION:
        raise InputError(
            f"{folder}: these results have format_version {found}, newer than "
            f"{FORMAT_VERSION}; upgrade simharness"
        )
    return summary


def open_run(path: str | Path) -> StoredRun:
    """The results in a folder. A partial run is summarised from the trials that it has."""
    folder = Path(path).parent if Path(path).name in (STORE, SUMMARY) else Path(path)
    store = Store.open(folder / STORE).verified("so its trials are pending; run the campaign again")
    summary = None if store.unsound or not store.is_marked_done() else _stored_summary(folder)
    if summary is None or summary.attrs.get("campaign") != store.attrs["campaign"]:
        summary = _summarised(folder, store)
    results = StoredRun(folder, summary, bool(store.unsound))
    if results.pending:
        warn(
            f"{folder} is a partial run: {results.pending:,} trials are pending, "
            "and count in no statistic"
        )
    return results
