"""Labelled data sets: many trials of every cell of a sweep, written one trial at a time."""

from __future__ import annotations

import csv
import itertools
import json
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from simharness.arrays import Array
from simharness.formats.saving import csv_cell, output

#: A table's columns, by name.
Columns = dict[str, Array]
#: The tables of a trial, each with the dimension of its rows in NetCDF.
DIMENSIONS = ("sighting", "burn")
#: So many trials are held before they are written.
BATCH = 32
_UNITS = {
    "deg_s": "deg/s", "arcsec_s": "arcsec/s", "km_s": "km/s", "m_s": "m/s", "arcsec": "arcsec",
    "deg": "deg", "km": "km", "m": "m", "s": "s",
}  # fmt: skip


class LabelledTrial(NamedTuple):
    #: Its cell, its number within the cell, its epoch, and the value of each swept setting.
    labels: dict[str, Any]
    sightings: Columns
    burns: Columns


def _rows(trial: int, labels: dict[str, Any], table: Columns) -> Iterator[dict[str, Any]]:
    for row in zip(*(x.tolist() for x in table.values()), strict=True):
        yield {"trial": trial, **labels, **dict(zip(table, row, strict=True))}


def write_tidy(path: Path, trials: Iterable[LabelledTrial], blank: LabelledTrial) -> list[Path]:
    """A row for each sighting, and NAME-burns.csv with one for each burn."""
    paths = [path, path.with_name(f"{path.stem}-burns.csv")]
    with ExitStack() as stack:
        writers = []
        for own, table in zip(paths, blank[1:], strict=True):
            temporary = stack.enter_context(output(own))
            file = stack.enter_context(open(temporary, "w", encoding="utf-8", newline=""))
            writers.append(
                csv.DictWriter(file, ["trial", *blank.labels, *table], lineterminator="\n")
            )
            writers[-1].writeheader()
        for k, (labels, *tables) in enumerate(trials):
            for writer, table in zip(writers, tables, strict=True):
                rows = _rows(k, labels, table)
                writer.writerows({name: csv_cell(x) for name, x in row.items()} for row in rows)
    return paths


def write_netcdf(
    path: Path, trials: Iterable[LabelledTrial], blank: LabelledTrial, campaign: dict[str, Any]
) -> list[Path]:
    """``blank`` has every column at its greatest length. Shorter trials are padded with NaN."""
    import h5netcdf  # slow to import
    import h5py

    with output(path) as temporary, h5netcdf.File(temporary, "w") as file:
        file.attrs["campaign"] = json.dumps(campaign)
        file.dimensions["trial"] = None
        for name, value in blank.labels.items():
            kind = h5py.string_dtype() if isinstance(value, str) else type(value + 0)
            file.create_variable(name, ("trial",), kind)
        for dim, table in zip(DIMENSIONS, blank[1:], strict=True):
            file.dimensions[dim] = length = max(len(next(iter(table.values()))), 1)
            for name in (name for name in table if name != "time"):
                variable = file.create_variable(
                    name,
                    ("trial", dim),
                    float,
                    fillvalue=np.nan,
                    chunks=(min(BATCH, 1 + 8192 // length), length),
                )
                for ending in [x for x in _UNITS if name.endswith(f"_{x}")][:1]:
                    variable.attrs["units"] = _UNITS[ending]
        trials, done = iter(trials), 0
        while batch := list(itertools.islice(trials, BATCH)):
            file.resize_dimension("trial", done + len(batch))
            rows = [{**x.labels, **x.sightings, **x.burns} for x in batch]
            for name, variable in file.variables.items():
                if name in blank.labels:
                    variable[done:] = np.array([row[name] for row in rows], variable.dtype)
                    continue
                block = np.full((len(batch), variable.shape[1]), np.nan)
                for line, row in zip(block, rows, strict=True):
                    line[: len(row.get(name, ()))] = row.get(name, ())
                variable[done:] = block
            done += len(batch)
    return [path]
