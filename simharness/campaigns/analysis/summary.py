"""``summary.nc``: the statistics of every cell, and what follows from them."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import xarray as xr

from simharness.arrays import Array
from simharness.campaigns.analysis.findings import with_findings
from simharness.campaigns.analysis.tallies import regions, tallies
from simharness.campaigns.storage.store import Store
from simharness.campaigns.variables import ERRORS, STATISTICS, VARIABLES, Variable
from simharness.status import Status

_ENDINGS = {
    "_low": "low end of the 95 % interval of the {}",
    "_high": "high end of the 95 % interval of the {}",
    "_bias": "mean {}, over answered trials",
    "_scatter": "standard deviation of the {}, over answered trials",
}
_MEANINGS = {
    "success_rate": "share of visible trials that are ok or ambiguous",
    "visible_rate": "share of finished trials that are visible",
    "unchosen_rate": "share of visible trials whose true orbit was a candidate but was not chosen",
    "outcomes": "number of trials with each status",
    "nees": "mean normalised estimation error squared",
    "nees_band_low": "low end of the 95 % band of an honest covariance's mean NEES",
    "nees_band_high": "high end of the 95 % band of an honest covariance's mean NEES",
    "coverage": "share of answers inside their own 95 % ellipsoid",
    "bound_nonlinear": "1 where the linear bound means little",
    "detection_rate": "share of burns detected",
    "false_alarm_rate": "share of the same trials without the burn in which one was detected",
}
_COUNTING = (
    "median and p95 are of the size, and count a failed trial as infinite; rms is over answered "
    "trials only; pending and not_visible trials count in none"
)


def _notes(name: str) -> dict[str, str]:
    if (bare := name.removeprefix("burn_")) in _MEANINGS:
        return {"long_name": _MEANINGS[bare], "units": "1"}
    if name in VARIABLES:
        notes = {"long_name": VARIABLES[name].long_name, "units": VARIABLES[name].units}
        return notes | ({"comment": _COUNTING} if name in ERRORS else {})
    stem, ending = re.split(r"(?=_[a-z]+$)", name)
    notes = _notes(stem)
    return {
        "long_name": _ENDINGS.get(ending, "{}").format(notes["long_name"]),
        "units": notes["units"],
    }


def _blank(store: Store, like: Variable, name: str, values: Array) -> tuple[list[str], Array]:
    """Dimensions and room, over all cells, for a statistic of which ``values`` are a part."""
    lead = len(like.lead)
    if name.endswith("_wins"):
        last = f"rival_{like.lead[0]}"
    else:
        last = "outcome" if name.endswith("outcomes") else "statistic"
    dims = [*like.lead, *store.dims, like.item, *[last] * (values.ndim - lead - 2)]
    return dims, np.empty((*values.shape[:lead], *store.shape, *values.shape[lead + 1 :]))


def _gathered(store: Store, workers: int) -> dict[str, tuple[list[str], Array]]:
    """Each statistic's dimensions and values."""
    out: dict[str, tuple[list[str], Array]] = {}
    work = [(like, tally, region) for region in regions(store) for like, tally in tallies(store)]

    def take(item: Any) -> Any:
        with np.errstate(all="ignore"):
            return item[1](item[2])

    pool = ThreadPoolExecutor(min(workers, 8))  # each holds up to 100 MB
    try:
        for (like, _, region), found in zip(work, pool.map(take, work), strict=True):
            lead, cells = len(VARIABLES[like].lead), store.cells(region.block)[region.cells]
            index = np.ravel_multi_index(tuple(cells.T), store.shape) if store.shape else [0]
            for name, values in found.items():
                if name not in out:
                    out[name] = _blank(store, VARIABLES[like], name, values)
                by_cell = out[name][1].reshape(*values.shape[:lead], -1, *values.shape[lead + 1 :])
                by_cell[(*[slice(None)] * lead, index)] = values
    finally:
        pool.shutdown(cancel_futures=True)
    return out


def summarise(store: Store, manifest: Mapping[str, Any], workers: int) -> xr.Dataset:
    coords: dict[str, Any] = {name: (name, *entry) for name, entry in store.coordinates().items()}
    coords["statistic"] = (
        "statistic",
        list(STATISTICS),
        {"long_name": "statistic", "comment": _COUNTING},
    )
    coords["outcome"] = ("outcome", list(map(str, Status)), {"long_name": "status"})
    variables = {name: (*entry, _notes(name)) for name, entry in _gathered(store, workers).items()}
    cost = {
        label: 1e6 * manifest["seconds"][label] / count
        for label, count in manifest["solves"].items()
        if count
    }
    attrs = store.attrs | {
        "trials": store.trials,
        "sweep": json.dumps(store.dims),
        "cost_us": json.dumps(cost),
    }
    # NetCDF 3, which needs no further library, has no 64-bit integers.
    attrs |= {key: str(attrs[key]) for key in ("seed", "trials") if attrs[key] >= 2**31}
    for name, (_, values, notes) in coords.items():
        if np.asarray(values).dtype.kind == "i" and np.abs(values).max() >= 2**31:
            coords[name] = (name, values.astype(float), notes)
    with np.errstate(all="ignore"):
        return with_findings(xr.Dataset(variables, coords, attrs))
