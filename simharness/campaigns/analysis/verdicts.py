"""A campaign's requirements against its summary."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from simharness.arrays import Array
from simharness.campaigns.analysis.findings import campaign_of, statistic
from simharness.campaigns.spec.faults import at_key
from simharness.campaigns.spec.settings import Campaign, Requirement
from simharness.campaigns.variables import DETECTABLE, ERRORS, ITEM_DIM, PREFIX, metric_kind
from simharness.errors import InputError, quoted, suggestion
from simharness.truth.fields import Fault, is_number

#: A typed value finds a swept one that it matches to this share, so three digits are enough.
NEAR = 5e-3


@dataclass(frozen=True)
class Verdict:
    passed: bool
    text: str


def shown(value: Any) -> str:
    value = value.item() if isinstance(value, np.generic) else value
    return (
        f"{value:.{8 if len(repr(value)) <= 8 else 4}g}"  # a value that was typed keeps its digits
        if isinstance(value, float)
        else str(value).lower()
        if isinstance(value, bool)
        else str(value)
    )


def dimension(name: str, allowed: list[str], flag: str) -> str:
    for known in (name, name.replace(".", "_"), name.rpartition(".")[2]):
        if known in allowed:
            return known
    raise InputError(
        f"{flag} cannot be {quoted(name)}; "
        f"{suggestion(name, allowed) if allowed else 'nothing is swept'}"
    )


def matching(dim: str, values: Array, wanted: Any) -> Array:
    """Indices of the values that one value, a list of them or {from, to} picks."""
    numeric = values.dtype.kind in "if"
    if isinstance(wanted, list) and wanted:
        return np.unique(np.concatenate([matching(dim, values, one) for one in wanted]))
    if (
        numeric
        and isinstance(wanted, dict)
        and set(wanted) <= {"from", "to"}
        and all(map(is_number, wanted.values()))
    ):
        low, high = wanted.get("from", -np.inf), wanted.get("to", np.inf)
        found = np.flatnonzero(
            (values >= low - 1e-9 * abs(low)) & (values <= high + 1e-9 * abs(high))
        )
    elif numeric and is_number(wanted):
        off = np.abs(values - wanted)
        found = np.flatnonzero((off == off.min()) & (off <= NEAR * abs(wanted)))
    else:
        found = np.flatnonzero([shown(value) == shown(wanted) for value in values])
    if not len(found):
        listed = ", ".join(map(shown, values[:15])) + ", ..." * (len(values) > 15)
        raise InputError(f"{dim} has no value {quoted(wanted)}; choose from {listed}")
    return found


_NEEDS = {
    "solver": "an orbit solver; list one",
    "burn_solver": "a burn solver; list one",
    "arc_solver": "an arc solver; list fit or reconstruct",
    "predictor": "later times; add predict",
    "burn": "a burn between two tracks; add maneuvers",
}


def _check_scored(metric: str, settings: Campaign, coords: Mapping[str, Array], key: str) -> None:
    dim, item = metric_kind(metric)
    if dim is None and metric != DETECTABLE and not settings.detection:
        raise Fault(f"{key}.metric", f"{metric} is not scored; add detection: true")
    for needed in (x for x in (dim, ITEM_DIM[item]) if x and x not in coords):
        raise Fault(f"{key}.metric", f"{metric} needs {_NEEDS[needed]}")


def _chosen(
    requirement: Requirement, coords: Mapping[str, Array], sweep: list[str], key: str
) -> dict[str, Array]:
    dim, item = metric_kind(requirement.metric)
    sweep = [*sweep, *filter(None, [ITEM_DIM[item]])]
    index = {}
    if requirement.solver is not None:
        if not dim or requirement.solver not in coords[dim]:
            fix = (
                suggestion(requirement.solver, coords[dim].tolist()) if dim else "leave solver out"
            )
            raise Fault(
                f"{key}.solver",
                f"{quoted(requirement.solver)} gives no {requirement.metric} here; {fix}",
            )
        index[dim] = np.flatnonzero(coords[dim] == requirement.solver)
    for name, wanted in requirement.cells.items():
        if (short := name if name in coords else name.rpartition(".")[2]) not in sweep:
            raise Fault(f"{key}.cells.{name}", f"it is not swept; {suggestion(name, sweep)}")
        with at_key(f"{key}.cells.{name}"):
            index[short] = matching(short, coords[short], wanted)
    return index


def check_requirements(settings: Campaign, coords: Mapping[str, Array], sweep: list[str]) -> None:
    for k, requirement in enumerate(settings.expect):
        _check_scored(requirement.metric, settings, coords, f"expect.{k}")
        _chosen(requirement, coords, sweep, f"expect.{k}")
    if settings.plan:
        _check_scored(settings.plan.metric, settings, coords, "plan")


def place(values: xr.DataArray, flat_index: Any) -> str:
    """A cell in words, by the dimensions that have more than one value."""
    index = np.unravel_index(flat_index, values.shape)
    return ", ".join(
        f"{dim} = {shown(values[dim].values[k])}"
        for dim, k in zip(values.dims, index, strict=True)
        if values.sizes[dim] > 1
    )


def _verdict(summary: xr.Dataset, requirement: Requirement) -> Verdict:
    coords = {str(name): summary[name].values for name in summary.coords}
    index = _chosen(requirement, coords, list(coords), "expect")
    values = statistic(summary, requirement.metric, requirement.statistic).isel(index)
    dim, item = metric_kind(requirement.metric)
    # A cell that the site cannot see is no solver's failure, but a seen one with no value is.
    seen = (
        summary[f"{PREFIX[item]}visible_rate"].isel(index).values != 0
        if dim
        else np.isfinite(values.values)
    )
    seen = seen | (requirement.metric == "visible_rate")
    low, high = requirement.min, requirement.max
    excess = np.fmax(
        -np.inf if high is None else values.values - high,
        -np.inf if low is None else low - values.values,
    )
    excess = np.where(seen, np.where(np.isnan(values.values), np.inf, excess), np.nan)
    limits = " and ".join(
        f"{sign} {limit:g}" for sign, limit in ((">=", low), ("<=", high)) if limit is not None
    )
    what = (
        f"{requirement.statistic} {requirement.metric}"
        if requirement.metric in ERRORS
        else requirement.metric
    )
    where = "".join(f", {name} = {wanted}" for name, wanted in requirement.cells.items())
    head = f"{requirement.solver or 'all'}{where}: {what} {limits}"
    if not seen.any():
        return Verdict(False, f"{head}: no chosen cell is visible")
    worst, misses = np.nanargmax(excess), int((excess > 0).sum())
    value = values.values.flat[worst]
    text = f"{head}: worst is {'no value' if np.isnan(value) else shown(value)}"
    if values.size > 1:
        text += f" at {place(values, worst)}"
    if misses:
        text += f"; missed in {misses} of {seen.sum()} cells"
    if not seen.all():
        text += f"; {(~seen).sum()} unseen cells left out"
    return Verdict(not misses, text)


def verdicts(summary: xr.Dataset) -> list[Verdict]:
    with np.errstate(invalid="ignore"):
        return [_verdict(summary, Requirement(**entry)) for entry in campaign_of(summary)["expect"]]
