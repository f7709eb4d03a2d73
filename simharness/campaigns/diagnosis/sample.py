"""One solver's errors beside the inputs that made them, with a row for each trial."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from simharness.arrays import Array
from simharness.campaigns.analysis.cells import selected, shown, sweep_dims
from simharness.campaigns.results import StoredRun
from simharness.campaigns.variables import (
    ANSWERS,
    AUDIT_INPUTS,
    DRAWN,
    ERRORS,
    INPUTS,
    ITEM_DIM,
    SOLVER_DIM,
    STATUS_OF,
    variable_of,
)
from simharness.errors import InputError, NoResultError, note, quoted, suggestion
from simharness.status import Status, answered, attempted

#: At most this many rows of a run are read, from its first trials.
MOST_ROWS = 2_000_000


class Input(NamedTuple):
    values: Array
    words: str
    units: str
    #: "setting" for one that is drawn or swept, and "derived" for one that follows from those.
    kind: str
    labels: tuple[str, ...] = ()  # if the values only number these


@dataclass(frozen=True)
class Sample:
    inputs: dict[str, Input]
    trial: Array  # rows with the same number share their draws
    error: Array  # its size, which is infinite where there is no answer
    status: Array
    solver: str = ""
    metric: str = ""

    def rows(self, index: Any) -> Sample:
        inputs = {name: x._replace(values=x.values[index]) for name, x in self.inputs.items()}
        own = {name: getattr(self, name)[index] for name in ("trial", "error", "status")}
        return replace(self, inputs=inputs, **own)

    def varying(self) -> Sample:
        """Without the inputs that are the same in every row, but for rounding."""

        def varies(x: Input) -> bool:
            low, high = np.fmin.reduce(x.values), np.fmax.reduce(x.values)
            floor = 1e-9 if x.kind == "derived" else 0.0
            return bool(high - low > floor + 1e-6 * np.fmin(abs(low), abs(high)))

        return replace(self, inputs={name: x for name, x in self.inputs.items() if varies(x)})


def described(name: str, values: Array, path: str, units: str) -> Input:
    """A stored input. ``path`` and ``units`` are those of a drawn setting."""
    if name.startswith(DRAWN):
        return Input(values, path, units, "setting")
    return Input(values, variable_of(name).long_name, variable_of(name).units, "derived")


def usual_error(data: xr.Dataset, select: Mapping[str, Any]) -> str:
    """The error to go by, for the kind of solver that is selected."""

    def is_chosen(dim: str) -> bool:
        labels = data[dim].values.tolist() if dim in data.dims else []
        return dim in select or str(select.get("solver")) in labels

    if {"predictor", "horizon_s"} & set(select):
        return "prediction_error_km"
    is_of_burn = "burn" in select or is_chosen("burn_solver")
    if is_chosen("arc_solver") or not {"solver", "burn_solver"} & set(data.dims):
        return "arc_dv_error_m_s" if is_of_burn else "arc_position_error_km"
    return "dv_error_m_s" if is_of_burn or "solver" not in data.dims else "position_error_km"


def check_error(data: xr.Dataset, metric: str) -> None:
    if metric not in ERRORS or metric not in data:
        names = [name for name in ERRORS if name in data]
        raise InputError(f"these results have no {quoted(metric)}; {suggestion(metric, names)}")


def statuses_of(wanted: Any) -> list[int]:
    """From ``--select status=``."""
    names = wanted if isinstance(wanted, list) else [wanted]
    for name in (name for name in names if name not in ANSWERS):
        raise InputError(f"--select status cannot be {quoted(name)}; {suggestion(name, ANSWERS)}")
    return [int(Status[name.upper()]) for name in names]


def input_names(results: StoredRun) -> list[str]:
    """The derived ones come first."""
    held = [str(name) for name in results.trials.data_vars]
    return [x for x in (*INPUTS, *AUDIT_INPUTS) if x in held] + [
        x for x in held if x.startswith(DRAWN)
    ]


def _swept(values: xr.DataArray) -> tuple[xr.DataArray, Input]:
    words = values.attrs.get("long_name", str(values.name))
    blank = Input(np.zeros(0), words, values.attrs.get("units", "1"), "setting")
    if values.dtype.kind in "if":
        return values, blank
    return values.copy(data=np.arange(values.size)), blank._replace(
        labels=tuple(map(shown, values.values))
    )


def sample_of(results: StoredRun, metric: str | None, select: Mapping[str, Any]) -> Sample:
    """Of the trials that were tried. ``select`` may also hold a status."""
    select = dict(select)
    statuses = statuses_of(select.pop("status")) if "status" in select else None
    check_error(results.trials, metric := metric or usual_error(results.trials, select))
    item, dims = ERRORS[metric].item, sweep_dims(results.summary)
    data = selected(results.trials, select, dims)
    label, *others = map(str, data[SOLVER_DIM[item]].values)
    if others:
        note(f"this is of {label}; choose another solver with --select solver={others[0]}")
    data = data.isel({SOLVER_DIM[item]: 0})
    each = data[metric].size // data.sizes["trial"]
    if (count := max(MOST_ROWS // each, 1)) < data.sizes["trial"]:
        note(f"only the first {count:,} trials of each cell are read")
        data = data.isel(trial=slice(count))
    like = data[metric].variable

    def rows(values: xr.DataArray) -> Array:
        """A burn or an arc has the inputs of the first track, and a track those of no burn."""
        values = values.isel({dim: 0 for dim in values.dims if dim not in like.dims})
        return values.variable.set_dims(like.sizes).transpose(*like.dims).values.ravel()

    status = rows(data[STATUS_OF[item]])
    kept = np.isin(status, statuses) if statuses else attempted(status)
    if not kept.any():
        raise NoResultError(
            f"{results.path}: {label} has no finished, visible trial among those chosen"
        )
    inputs = {
        name: described(name, rows(data[name])[kept], data[name].long_name, data[name].units)
        for name in input_names(results)
        if item != "track" or variable_of(name).item != "burn"
    }
    for dim in (*dims, *filter(None, [ITEM_DIM[item]])):
        values, blank = _swept(data[dim])
        inputs[dim] = blank._replace(values=rows(values)[kept].astype(np.float32))
    error = np.where(answered(status), np.abs(rows(data[metric])), np.inf)[kept]
    trial = rows(xr.DataArray(np.arange(data.sizes["trial"]), dims="trial"))[kept]
    return Sample(
        inputs, trial, np.nan_to_num(error, nan=np.inf, posinf=np.inf), status[kept], label, metric
    ).varying()
