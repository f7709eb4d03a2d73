"""Labelled data sets: many trials of every cell of a sweep, written a batch at a time."""

from __future__ import annotations

import csv
import io
import itertools
import json
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from simharness.arrays import Array
from simharness.astro.earth.time import Epoch
from simharness.formats.saving import csv_cell, output, remove_stale

#: The tables of a trial, each with the dimension of its rows in NetCDF.
DIMENSIONS = ("sighting", "burn")
#: A chunk of a NetCDF variable holds about this many values.
CHUNK_VALUES = 8192
#: The tables that a simulation may write beside its sightings, and a part of each one's header.
_COMPANIONS = {
    "burns": b",burn_object,",
    "truth": b"track,time,x_km,y_km,z_km,vx_km_s,",
    "truth-burns": b"time,dv_m_s,dv_r_m_s,dv_t_m_s,dv_n_m_s,duration_s\n",
}
_NO_TIME = np.iinfo(np.int64).min
_UNITS = {
    "deg_s": "deg/s", "arcsec_s": "arcsec/s", "km_s": "km/s", "m_s": "m/s", "arcsec": "arcsec",
    "deg": "deg", "km": "km", "m": "m", "s": "s",
}  # fmt: skip


class Ragged(NamedTuple):
    """A table for each trial of a batch."""

    columns: dict[str, Array]  # each (trials, n)
    exists: Array  # (trials, n): which of those rows a trial has

    def padded(self, name: str, length: int, fill: Any) -> Array:
        """(trials, length), with each trial's rows first."""
        out = np.full((len(self.exists), length), fill)
        if name in self.columns:
            trial, place = np.nonzero(self.exists)[0], np.cumsum(self.exists, axis=1) - 1
            out[trial, place[self.exists]] = self.columns[name][self.exists].astype(out.dtype)
        return out


class Batch(NamedTuple):
    """Some trials of one cell."""

    labels: dict[str, Array]  # each (trials,)
    sightings: Ragged
    burns: Ragged
    epoch: Epoch


class Layout(NamedTuple):
    """Every column that any batch has, and the most rows of a trial, for each table."""

    labels: dict[str, Array]
    columns: tuple[list[str], ...]
    lengths: tuple[int, ...]

    @classmethod
    def of(cls, batches: list[Batch]) -> Layout:
        tables = [[x.sightings for x in batches], [x.burns for x in batches]]
        return cls(
            batches[0].labels,
            tuple(list(dict.fromkeys(name for x in own for name in x.columns)) for own in tables),
            tuple(max(1, *(x.exists.shape[1] for x in own)) for own in tables),
        )


def _cells(batch: Batch, table: Ragged, name: str) -> list[Any]:
    if name not in table.columns:
        return [""] * int(table.exists.sum())
    if name == "time":
        return batch.epoch.iso_times(table.columns["t_s"][table.exists])
    values = table.columns[name][table.exists]
    return values.tolist() if np.isfinite(values).all() else list(map(csv_cell, values.tolist()))


def remove_other_companions(written: Sequence[Path]) -> None:
    """Those that an earlier simulation left beside the first of these files."""
    for ending, heading in _COMPANIONS.items():
        if (path := written[0].with_name(f"{written[0].stem}-{ending}.csv")) not in written:
            remove_stale(path, heading)


def write_tidy(path: Path, batches: Iterable[Batch], layout: Layout) -> list[Path]:
    """A row for each sighting, and NAME-burns.csv with one for each burn."""
    paths, done = [path, path.with_name(f"{path.stem}-burns.csv")], 0
    with ExitStack() as stack:
        writers = []
        for own, names in zip(paths, layout.columns, strict=True):
            temporary = stack.enter_context(output(own))
            file = stack.enter_context(open(temporary, "w", encoding="utf-8", newline=""))
            writers.append(csv.writer(file, lineterminator="\n"))
            writers[-1].writerow(["trial", *layout.labels, *names])
        for batch in batches:
            labels = [
                np.array(list(map(csv_cell, x.tolist())), object) for x in batch.labels.values()
            ]
            tables = (batch.sightings, batch.burns)
            for writer, table, names in zip(writers, tables, layout.columns, strict=True):
                trial = np.nonzero(table.exists)[0]
                columns = [(done + trial).tolist(), *(x[trial] for x in labels)]
                columns += [_cells(batch, table, name) for name in names]
                writer.writerows(zip(*columns, strict=True))
            done += len(batch.sightings.exists)
    remove_other_companions(paths)
    return paths


def _create(file: Any, layout: Layout) -> None:
    import h5py

    file.dimensions["trial"] = None
    for name, values in layout.labels.items():
        kind = {"U": h5py.string_dtype(), "f": float}.get(values.dtype.kind, int)
        file.create_variable(name, ("trial",), kind, chunks=(CHUNK_VALUES // 8,))
    for dim, names, length in zip(DIMENSIONS, layout.columns, layout.lengths, strict=True):
        file.dimensions[dim] = length
        for name in names:
            fill = np.int64(_NO_TIME) if name == "time" else np.float64(np.nan)
            chunks = (max(CHUNK_VALUES // 8 // length, 1), length)
            variable = file.create_variable(
                name, ("trial", dim), fill.dtype, fillvalue=fill, chunks=chunks
            )
            if name == "time":
                variable.attrs["units"] = "microseconds since 1970-01-01T00:00:00"
            for ending in [x for x in _UNITS if name.endswith(f"_{x}")][:1]:
                variable.attrs["units"] = _UNITS[ending]


def _append(file: Any, batch: Batch, layout: Layout) -> None:
    done = file.dimensions["trial"].size
    file.resize_dimension("trial", done + len(batch.sightings.exists))
    for name, values in batch.labels.items():
        file.variables[name][done:] = values.astype(file.variables[name].dtype)
    tables = (batch.sightings, batch.burns)
    for table, names, length in zip(tables, layout.columns, layout.lengths, strict=True):
        for name in names:
            fill = _NO_TIME if name == "time" else np.nan
            file.variables[name][done:] = table.padded(name, length, fill)


class _Sink(io.FileIO):
    """A file that keeps its first failure to itself. HDF5 can crash if a write fails under it."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        left = memoryview(data).cast("B")
        size = len(left)
        try:
            while left and not self.failure:
                left = left[super().write(left) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


def write_netcdf(
    path: Path, batches: Iterable[Batch], layout: Layout, campaign: dict[str, Any]
) -> list[Path]:
    """Shorter trials are padded with NaN."""
    import h5netcdf  # slow to import

    with output(path) as temporary, _Sink(temporary, "w+") as sink:
        try:
            with h5netcdf.File(sink, "w") as file:
                file.attrs["campaign"] = json.dumps(campaign)
                _create(file, layout)
                for batch in itertools.takewhile(lambda _: not sink.failure, batches):
                    _append(file, batch, layout)
        finally:
            if sink.failure:
                raise sink.failure
    return [path]
