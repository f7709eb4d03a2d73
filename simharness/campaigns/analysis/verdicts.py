"""A campaign's requirements against its summary."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from simharness.arrays import Array
from simharness.campaigns.analysis.cells import campaign_of, cell_at, matching, place, shown
from simharness.campaigns.analysis.intervals import rate_interval
from simharness.campaigns.analysis.judge import MOSTLY, Reading, judged, trials_needed
from simharness.campaigns.spec.faults import at_key
from simharness.campaigns.spec.settings import Campaign, Limit, Requirement
from simharness.campaigns.variables import (
    AUDIT_FLAGS,
    DETECTABLE,
    ERRORS,
    ITEM_DIM,
    LINKING,
    metric_kind,
)
from simharness.errors import quoted, suggestion
from simharness.truth.fields import Fault

#: The trials that would decide are worked out for this many undecided cells at most.
MOST_SIZED = 200


@dataclass(frozen=True)
class Verdict:
    """One entry of ``expect``. The numbers are those of its worst cell."""

    passed: bool
    text: str
    shown: bool = False  #: whether the interval of every chosen cell lies within the limits
    value: float = math.nan
    interval: tuple[float, float] = (math.nan, math.nan)
    trials: int = 0  #: how many the value is of
    trials_needed: int | None = None  #: in each cell, where these are too few to decide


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
    if metric.removesuffix("_rate") in AUDIT_FLAGS and not settings.audit:
        raise Fault(f"{key}.metric", f"{metric} is not scored; add audit: true")
    if metric in ("auc", *LINKING) and not (
        settings.neighbours if metric in LINKING else settings.detection
    ):
        fix = "neighbours" if metric in LINKING else "detection: true"
        raise Fault(f"{key}.metric", f"{metric} is not scored; add {fix}")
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


def claim_of(requirement: Requirement) -> str:
    """A requirement in words."""
    ends = ((">=", requirement.min), ("<=", requirement.max))
    limits = " and ".join(f"{sign} {limit:g}" for sign, limit in ends if limit is not None)
    what = requirement.metric
    if what in ERRORS:
        what = f"{requirement.statistic} {what}"
    if requirement.status:
        what += f" of {requirement.status} answers"
    if requirement.confidence:
        limits += f" at {100 * requirement.confidence:g} % confidence"
    where = "".join(f", {name} = {wanted}" for name, wanted in requirement.cells.items())
    return f"{requirement.solver or 'all'}{where}: {what} {limits}"


def evidence(cell: Reading, limit: Limit, words: Callable[[float], str] = "{:.4g}".format) -> str:
    """What one judged cell's figure rests on. ``words`` writes an end of its interval."""
    count, run = int(cell["count"]), int(cell["run"])
    if limit.metric == DETECTABLE:
        return "from the partials"
    trials = f"{count:,} trial{'s' if count != 1 else ''}"
    if count < run:
        kind = limit.status or ("visible" if count == round(run * float(cell["visible"])) else "")
        trials = f"the {trials} of {run:,} that {'are ' + kind if kind else 'count'}"
    if not np.isfinite(cell["value"]):
        return f"over {trials}"
    low, high = (words(float(cell[end])) for end in ("low", "high"))
    ends = f"{low} to {high}" if np.isfinite(cell["high"]) else f"{low} or more"
    return f"{100 * limit.terms.confidence:g} % interval {ends}, over {trials}"


def failures(cell: Reading) -> str:
    """Why a cell has failed."""
    tried = round(float(cell["run"] * cell["visible"]))
    if cell["unsuccessful"] > MOSTLY * tried:
        return f"{int(cell['unsuccessful']):,} of {tried:,} trials do not succeed"
    if cell["unanswered"]:
        return f"{int(cell['unanswered']):,} of {tried:,} trials have no answer"
    return "its value is infinite"


def shortfall(cell: Reading, limit: Limit) -> str:
    """For a cell whose figure is within a limit and whose interval is not."""
    if needed := trials_needed(cell, limit):
        return f"so few trials cannot show it, and about {needed:,} would"
    _, rarest = rate_interval(0, float(cell["count"]), limit.terms.confidence)
    bound = "a maximum" if limit.metric in ERRORS and limit.statistic == "max" else "this limit"
    words = f"no number of trials can show {bound} for all cases"
    if bound == "a maximum":
        words += f", but these show that under {100 * float(rarest):.2g} % exceed it"
    return words


def _verdict(summary: xr.Dataset, requirement: Requirement) -> Verdict:
    coords = {str(name): summary[name].values for name in summary.coords}
    index = _chosen(requirement, coords, list(coords), "expect")
    found, head = judged(summary, requirement).isel(index), claim_of(requirement)
    values, (solver_dim, _) = found["value"], metric_kind(requirement.metric)
    # A cell that the site cannot see is no solver's failure, but a seen one with no value is.
    seen = (found["visible"] != 0) | (requirement.metric == "visible_rate")
    if not seen.any():
        return Verdict(False, f"{head}: no chosen cell is visible")
    counted = seen
    if requirement.status:
        counted = seen & (found["count"] > 0)
        has_some = counted.any([dim for dim in values.dims if dim != solver_dim])
        for label in values[solver_dim].values[~has_some.values]:
            return Verdict(False, f"{head}: no such answer comes from {label}")
    within, shown_by = (found[name].values | ~counted.values for name in ("within", "shown"))
    # The worst cell is one that misses, or else one that is not shown.
    among = next(x for x in (~within, ~shown_by, counted.values) if x.any())
    worst = int(np.nanargmax(np.where(among, found["excess"].values, np.nan)))
    cell, at = cell_at(found, worst), f" at {place(values, worst)}" if values.size > 1 else ""
    if cell["failed"]:
        parts = [f"{failures(cell)}{at}"]
    else:
        value = "no value" if np.isnan(cell["value"]) else shown(cell["value"].item())
        parts = [f"worst is {value}{at} ({evidence(cell, requirement)})"]
    needed = None
    if not within.all():
        parts.append(f"missed in {(~within).sum()} of {int(counted.sum())} cells")
    elif not shown_by.all():
        open_cells = np.flatnonzero(~shown_by)
        counts = [trials_needed(cell_at(found, k), requirement) for k in open_cells[:MOST_SIZED]]
        hardest = int(np.argmax([count or math.inf for count in counts]))
        needed = counts[hardest]
        parts.append(shortfall(cell_at(found, open_cells[hardest]), requirement))
    if not seen.all():
        parts.append(f"{int((~seen).sum())} unseen cells left out")
    if (without := int((seen & ~counted).sum())) > 0:
        parts.append(f"{without} cells have no such answer")
    return Verdict(
        bool((shown_by if requirement.confidence else within).all()),
        f"{head}: {'; '.join(parts)}",
        bool(shown_by.all()),
        float(cell["value"]),
        (float(cell["low"]), float(cell["high"])),
        int(cell["count"]),
        needed,
    )


def verdicts(summary: xr.Dataset) -> list[Verdict]:
    with np.errstate(all="ignore"):
        return [_verdict(summary, Requirement(**entry)) for entry in campaign_of(summary)["expect"]]
