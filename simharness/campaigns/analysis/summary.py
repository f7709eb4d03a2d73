"""``summary.nc``: the statistics of every cell, and what follows from them."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from simharness.arrays import Array
from simharness.campaigns.analysis.findings import with_findings
from simharness.campaigns.analysis.groups import with_groups
from simharness.campaigns.analysis.roc import FALSE_ALARMS
from simharness.campaigns.analysis.tallies import (
    Found,
    TallyPiece,
    rate_of,
    tallied,
    tallies,
    tally_pieces,
)
from simharness.campaigns.storage.store import Store
from simharness.campaigns.variables import (
    ANSWERS,
    ERRORS,
    ITEM_DIM,
    PREFIX,
    SOLVER_DIM,
    STATISTICS,
    VARIABLES,
    Variable,
)
from simharness.status import Status

#: Raised when verdicts or the report come to need a variable that earlier summaries lack.
SUMMARY_VERSION = 2
_ENDINGS = {
    "_low": "low end of the 95 % interval of the {}",
    "_high": "high end of the 95 % interval of the {}",
    "_trials": "number of trials behind the {}",
    **{f"_{status}": f"{{}}, over the answers that are {status}" for status in ANSWERS},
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
    "coverage_50": "share of answers inside their own 50 % ellipsoid",
    "wrong_rate": "share of trials in the solver's domain that have a wrong answer, or an error",
    "right_rate": "share of trials in the solver's domain that have the right answer",
    "recall": "share of true burns that a found burn matches",
    "right_count_rate": "share of trials with as many burns found as there were",
    "false_burns": "mean number a trial of found burns that match no true one",
    "in_field_rate": "share of predictions that leave the satellite in the field of view",
    "auc": "area under the ROC curve",
    "chi2_auc": "area under the chi-square test's ROC curve",
    "chi2_detection_rate": "share of burns that the chi-square test detects",
    "bound_nonlinear": "1 where the linear bound means little",
    "detection_rate": "share of burns detected",
    "false_alarm_rate": "share of the same trials without the burn in which one was detected",
}
_COUNTING = (
    "quantiles and max are of the size, and count a failed trial as infinite; rms is over answered "
    "trials only; pending and not_visible trials count in none"
)


def _notes(name: str) -> dict[str, str]:
    bare = re.sub(f"^(own_)?({'|'.join(filter(None, PREFIX.values()))})?", "", name)
    if bare in _MEANINGS:
        return {"long_name": _MEANINGS[bare], "units": "1"}
    if name in VARIABLES:
        notes = {"long_name": VARIABLES[name].long_name, "units": VARIABLES[name].units}
        return notes | ({"comment": _COUNTING} if name in ERRORS else {})
    stem, ending = re.split(r"(?=_[a-z0-9]+$)", name)
    notes = _notes(stem)
    words = _ENDINGS.get(ending, "{}")
    if level := re.search(r"_at([0-9p]+)$", stem):
        words = words.replace("95", level[1].replace("p", "."))
    units = "1" if ending == "_trials" else notes["units"]
    return {"long_name": words.format(notes["long_name"]), "units": units}


def _blank(store: Store, like: Variable, name: str, values: Array) -> tuple[list[str], Array]:
    """Dimensions and room, over all cells, for a statistic of which ``values`` are a part."""
    lead = len(like.lead)
    if name.endswith("_wins"):
        last = f"rival_{like.lead[0]}"
    elif name.endswith("detection_rate"):
        last = "false_alarm"
    else:
        last = "outcome" if name.endswith("outcomes") else "statistic"
    dims = [*like.lead, *store.dims, *like.item_dims]
    dims += [last] * (values.ndim - lead - 1 - len(like.item_dims))
    return dims, np.empty((*values.shape[:lead], *store.shape, *values.shape[lead + 1 :]))


def tallied_here(store: Store, workers: int) -> Iterator[tuple[TallyPiece, Found]]:
    pieces, pool = tally_pieces(store), ThreadPoolExecutor(min(workers, 8))  # each holds 100 MB
    try:
        yield from zip(pieces, pool.map(partial(tallied, store), pieces), strict=True)
    finally:
        pool.shutdown(cancel_futures=True)


def _gathered(
    store: Store, pieces: Iterable[tuple[TallyPiece, Found]]
) -> dict[str, tuple[list[str], Array]]:
    """Each statistic's dimensions and values, in one order however the pieces came."""
    kinds = [VARIABLES[tally.like] for tally in tallies(store)]
    by_kind: list[dict[str, tuple[list[str], Array]]] = [{} for _ in kinds]
    for piece, found in pieces:
        like, out = kinds[piece.tally], by_kind[piece.tally]
        lead, cells = len(like.lead), store.cells(piece.block)[piece.cells]
        index = np.ravel_multi_index(tuple(cells.T), store.shape) if store.shape else [0]
        for name, values in found.items():
            if not like.item_dims:
                values = values.squeeze(lead + 1)
            if name not in out:
                out[name] = _blank(store, like, name, values)
            by_cell = out[name][1].reshape(*values.shape[:lead], -1, *values.shape[lead + 1 :])
            by_cell[(*[slice(None)] * lead, index)] = values
    return {name: entry for out in by_kind for name, entry in out.items()}


def summary_of_flags(
    item: str, status: Array, flags: Mapping[str, Array], expect: list[dict[str, Any]]
) -> xr.Dataset:
    """What the judge needs of one solver's trials in one cell, which are held in memory."""
    dims = [SOLVER_DIM[item], *filter(None, [ITEM_DIM[item]])]
    found = {f"{PREFIX[item]}outcomes": np.bincount(status, minlength=len(Status))}
    for name, values in flags.items():
        found |= rate_of(f"{name}_rate", np.nansum(values), np.isfinite(values).sum())
    variables = {
        name: ([*dims, *["outcome"] * np.ndim(x)], np.reshape(x, (1,) * len(dims) + np.shape(x)))
        for name, x in found.items()
    }
    coords = {dim: [0] for dim in dims} | {"outcome": list(map(str, Status))}
    return xr.Dataset(variables, coords, {"campaign": json.dumps({"expect": expect})})


def summarise(
    store: Store, manifest: Mapping[str, Any], pieces: Iterable[tuple[TallyPiece, Found]]
) -> xr.Dataset:
    coords: dict[str, Any] = {name: (name, *entry) for name, entry in store.coordinates().items()}
    coords["statistic"] = (
        "statistic",
        list(STATISTICS),
        {"long_name": "statistic", "comment": _COUNTING},
    )
    coords["outcome"] = ("outcome", list(map(str, Status)), {"long_name": "status"})
    variables = {name: (*entry, _notes(name)) for name, entry in _gathered(store, pieces).items()}
    if "auc" in variables:
        coords["false_alarm"] = (
            "false_alarm",
            list(FALSE_ALARMS),
            {"long_name": "false-alarm rate"},
        )
    cost = {
        label: 1e6 * manifest["seconds"][label] / count
        for label, count in manifest["solves"].items()
        if count
    }
    attrs = store.attrs | {
        "trials": store.trials,
        "sweep": json.dumps(store.dims),
        "cost_us": json.dumps(cost),
        "summary_version": SUMMARY_VERSION,
    }
    # NetCDF 3, which needs no further library, has no 64-bit integers.
    attrs |= {key: str(attrs[key]) for key in ("seed", "trials") if attrs[key] >= 2**31}
    for name, (_, values, notes) in coords.items():
        if np.asarray(values).dtype.kind == "i" and np.abs(values).max() >= 2**31:
            coords[name] = (name, values.astype(float), notes)
    with np.errstate(all="ignore"):
        return with_findings(with_groups(xr.Dataset(variables, coords, attrs)))
