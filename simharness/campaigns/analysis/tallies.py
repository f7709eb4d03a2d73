"""The statistics of one region of a store: some cells, with all their trials."""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from simharness.arrays import Array
from simharness.campaigns.analysis import intervals
from simharness.campaigns.analysis.quantiles import order_statistics
from simharness.campaigns.analysis.roc import roc
from simharness.campaigns.execution.chunk import BUDGET_TRIALS
from simharness.campaigns.scoring.bounds import BOUND_TRIALS
from simharness.campaigns.storage.store import Block, Store
from simharness.campaigns.variables import (
    AUDIT_FLAGS,
    BIASED_BOUND,
    BOUNDED,
    CLAIMS,
    DETECTABLE,
    EFFICIENCIES,
    ERRORS,
    LINKING,
    MAIN_ERRORS,
    PREFIX,
    QUANTILES,
    RADII,
    SCORES,
    STATISTICS,
    STATUS_OF,
    SUMMARISED_INPUTS,
    USUAL_CONFIDENCE,
    VARIABLES,
    Terms,
    variable_of,
)
from simharness.status import NOT_VISIBLE, OK, PENDING, Status, answered, attempted

#: The most values that are held at once, and how many are read at a time beyond that.
SORTED_VALUES, STREAMED_VALUES = 4_000_000, 500_000
#: A candidate this many times nearer than the chosen orbit is taken for the true one.
NEARER = 10.0
#: Two errors differ if by more than this share, and by more than this much in their unit.
DIFFERENT, ROUNDING = 1e-3, 1e-6
#: The degrees of freedom of a state and of a burn, and chi-square's 50th and 95th percentiles.
NEES_DOF = {"track": 6, "burn": 4, "arc": 6, "arc_burn": 4}
NEES_50, NEES_95 = {6: 5.3481, 4: 3.3567}, {6: 12.5916, 4: 9.4877}
#: Each stored flag, and the name of the share of trials in which it is set.
FLAGS = {
    "detected": "detection_rate", "false_alarm": "false_alarm_rate",
    "right_count": "right_count_rate", "in_field": "in_field_rate",
}  # fmt: skip
FLAGS |= {name: f"{name}_rate" for name in AUDIT_FLAGS}
WINNERS = ("position_error_km", "velocity_error_m_s", "dv_error_m_s")
#: By name, an array (leading dimensions, cell, track or burn, any more dimensions).
Found = dict[str, Array]


@dataclass(frozen=True)
class Region:
    store: Store
    block: Block
    cells: slice
    spans: tuple[tuple[int, int], ...]
    terms: Terms = Terms()

    def read(self, name: str, span: tuple[int, int]) -> Array:
        return self.store.read(name, self.block, *span, self.cells)

    def status(self, item: str, span: tuple[int, int]) -> Array:
        """Any status counts only once its chunk is done, and only if the terms ask for it."""
        status = marker = self.read(self.store.marker, span)
        if STATUS_OF[item] != self.store.marker:
            status = self.read(STATUS_OF[item], span) * (marker[:1, :, :1] != PENDING)
        if self.terms.status:
            is_asked = status == int(Status[self.terms.status.upper()])
            return np.where(is_asked, status, np.int8(NOT_VISIBLE))
        return status

    def finished(self, name: str, span: tuple[int, int]) -> Array:
        """Values, with NaN in a chunk that was cut short."""
        return np.where(
            self.read(self.store.marker, span)[0, :, :1] == PENDING, np.nan, self.read(name, span)
        ).astype(float)

    def summed(self, part: Callable[[tuple[int, int]], Any]) -> Array:
        return np.asarray(sum(np.array(part(span), dtype=float) for span in self.spans))


class TallyPiece(NamedTuple):
    """One statistic of one region, in plain values that can be sent to a worker."""

    tally: int
    block: Block
    cells: slice
    run: int  # how many trials are read at a time


class Tally(NamedTuple):
    """Some statistics that are taken of every region together."""

    like: str  # the stored variable whose dimensions they have
    take: Callable[[Region], Found]
    metrics: tuple[str, ...] = ()  # those that a requirement or a plan can name


def tallied(store: Store, piece: TallyPiece) -> Found:
    spans = tuple(itertools.pairwise([*range(0, store.trials, piece.run), store.trials]))
    tally = list(tallies(store))[piece.tally]
    with np.errstate(all="ignore"):
        return tally.take(Region(store, piece.block, piece.cells, spans))


def tally_pieces(store: Store) -> list[TallyPiece]:
    widest = max(
        math.prod(store.metadata[f"{name}/.zarray"]["shape"])
        for name in STATUS_OF.values()
        if name in store.names
    )
    each = widest // math.prod(store.shape)
    cells, run = max(SORTED_VALUES // each, 1), store.trials
    if each > SORTED_VALUES:
        run = store.run * max(STREAMED_VALUES * store.trials // each // store.run, 1)
    pieces, kinds = [], len(list(tallies(store)))
    for block in store.blocks():
        count = len(store.cells(block))
        for first in range(0, count, cells):
            some = slice(None) if count <= cells else slice(first, first + cells)
            pieces += [TallyPiece(k, block, some, run) for k in range(kinds)]
    return pieces


def _ranks(confidence: float, count: Array) -> Array:
    """For each quantile: the two ranks that it lies between, then those of its interval."""
    return np.column_stack(
        [
            rank
            for q in QUANTILES.values()
            for rank in (
                np.floor(q * (count - 1)),
                np.ceil(q * (count - 1)),
                *intervals.quantile_ranks(count, q, confidence),
            )
        ]
    ).astype(np.int64)


def _error(region: Region, name: str) -> Found:
    variable, shapes = ERRORS[name], []

    def piece(span: tuple[int, int]) -> tuple[Array, Array]:
        values = region.read(name, span)
        shapes.append(values.shape[:-1])
        return values.reshape(-1, values.shape[-1]), region.status(variable.item, span).reshape(
            -1, values.shape[-1]
        )

    confidence, pieces = region.terms.confidence, [partial(piece, x) for x in region.spans]
    sums, sizes = order_statistics(pieces, partial(_ranks, confidence))
    under, over, low, high = sizes.reshape(-1, len(QUANTILES), 4).transpose(2, 0, 1)
    share = np.outer(sums.attempts - 1, list(QUANTILES.values())) % 1
    quantiles = np.where((share == 0) | (under == over), under, under + share * (over - under))
    rms = np.sqrt(sums.squares / sums.answers)
    rms_low, rms_high = intervals.rms_interval(sums.squares, sums.fourths, sums.answers, confidence)
    at = STATISTICS.index("rms")
    out = {
        name: np.insert(quantiles, at, rms, axis=1),
        f"{name}_low": np.insert(low, at, rms_low, axis=1),
        f"{name}_high": np.insert(high, at, rms_high, axis=1),
    }
    if variable.signed:
        bias = sums.total / sums.answers
        scatter = np.sqrt(np.maximum(sums.squares - bias * sums.total, 0) / (sums.answers - 1))
        out |= {
            f"{name}_bias": bias,
            f"{name}_scatter": np.where(sums.answers > 1, scatter, np.nan),
        }
    return {key: values.reshape(*shapes[0], *values.shape[1:]) for key, values in out.items()}


def _estimate(name: str, value: Array, interval: tuple[Array, Array], count: Array) -> Found:
    low, high = interval
    return {name: value, f"{name}_low": low, f"{name}_high": high, f"{name}_trials": count}


def rate_of(name: str, hits: Any, count: Any, confidence: float = USUAL_CONFIDENCE) -> Found:
    return _estimate(name, hits / count, intervals.rate_interval(hits, count, confidence), count)


def _rate(region: Region, name: str, hits: Array, count: Array) -> Found:
    return rate_of(name, hits, count, region.terms.confidence)


def _outcomes(region: Region, item: str) -> Found:
    def counted(span: tuple[int, int]) -> list[Array]:
        status = region.status(item, span)
        return [np.count_nonzero(status == int(code), axis=-1) for code in Status]

    counts, prefix = region.summed(counted), PREFIX[item]
    run = counts[1:].sum(axis=0)
    tried = run - counts[Status.NOT_VISIBLE]
    found = counts[OK] + counts[Status.AMBIGUOUS] + counts[Status.IMPLAUSIBLE]
    return {
        **(_rate(region, "recall", found, tried) if item == "arc_burn" else {}),
        f"{prefix}outcomes": np.moveaxis(counts, 0, -1),
        **_rate(region, f"{prefix}success_rate", counts[OK] + counts[Status.AMBIGUOUS], tried),
        **_rate(region, f"{prefix}visible_rate", tried, run),
    }


def _unchosen(region: Region) -> Found:
    def counted(span: tuple[int, int]) -> list[Array]:
        tried = attempted(region.status("track", span))
        nearer = NEARER * region.read("rival_error_km", span) < region.read(
            "position_error_km", span
        )
        return [np.count_nonzero(nearer & tried, axis=-1), np.count_nonzero(tried, axis=-1)]

    return _rate(region, "unchosen_rate", *region.summed(counted))


def _consistency(region: Region, item: str) -> Found:
    prefix, dof = PREFIX[item], NEES_DOF[item]

    def counted(span: tuple[int, int]) -> list[Array]:
        nees = region.read(f"{prefix}nees", span)
        given = answered(region.status(item, span)) & ~np.isnan(nees)
        return [
            nees.sum(axis=-1, dtype=float, where=given),
            *(np.count_nonzero(given & (nees <= x[dof]), axis=-1) for x in (NEES_50, NEES_95)),
            np.count_nonzero(given, axis=-1),
        ]

    total, inside_half, inside, count = region.summed(counted)
    all_dof = np.where(count > 0, dof * count, np.nan)
    low, high = intervals.mean_band(all_dof, region.terms.confidence)
    mean = total / count
    return (
        _estimate(f"{prefix}nees", mean, (mean / high, mean / low), count)
        | {f"{prefix}nees_band_low": dof * low, f"{prefix}nees_band_high": dof * high}
        | _rate(region, f"{prefix}coverage", inside, count)
        | _rate(region, f"{prefix}coverage_50", inside_half, count)
    )


def _wins(region: Region, name: str) -> Found:
    """In how many trials each solver beats each other one, on a last axis."""

    def counted(span: tuple[int, int]) -> Any:
        status, errors = region.status(ERRORS[name].item, span), region.read(name, span)
        errors = np.where(
            answered(status),
            errors,
            np.where(attempted(status), np.float32(np.inf), np.float32(np.nan)),
        )
        beaten = errors * np.float32(1 + DIFFERENT) + np.float32(ROUNDING)
        return [np.count_nonzero(beaten < rival, axis=-1) for rival in errors]

    return {f"{name}_wins": np.moveaxis(region.summed(counted), 0, -1)}


def _bounds(region: Region, item: str, own: str) -> Found:
    """``own`` is the prefix of the bounds that each solver has to itself, or is empty."""
    span, out = (0, min(region.store.trials, BOUND_TRIALS)), {}
    bent = region.finished(f"{own}{PREFIX[item]}nonlinear", span) == 1
    names = [own + x for error, (_, bound) in BOUNDED.items() for x in (bound, BIASED_BOUND[error])]
    for name in (x for x in names if VARIABLES[x].item == item and x in region.store.names):
        squares = region.finished(name, span) ** 2
        total = np.nansum(squares, axis=-1)
        out[name] = np.sqrt(total / (~np.isnan(squares)).sum(axis=-1))
        # A cell is marked when the trials that are not linear carry a tenth of its bound.
        marked = (np.nansum(np.where(bent, squares, 0), axis=-1) >= 0.1 * total) & bent.any(axis=-1)
        out.setdefault(f"{own}{PREFIX[item]}bound_nonlinear", marked.astype(float))
    return out


def _flagged(region: Region, name: str) -> Found:
    """The share of trials in which a flag is set, or the mean of a count."""

    def counted(span: tuple[int, int]) -> list[Array]:
        values = region.finished(name, span)
        return [np.nansum(values, axis=-1), np.isfinite(values).sum(axis=-1)]

    total, count = region.summed(counted)
    if name in (*FLAGS, *LINKING):  # a mean of shares varies no more than a rate does
        return _rate(region, FLAGS.get(name, name), total, count)
    if name == "false_burns":
        interval = intervals.count_interval(total, count, region.terms.confidence)
        return _estimate(name, total / count, interval, count)
    return {name: total / count}


def _early_median(region: Region, name: str) -> Found:
    """Of a value that only a cell's first trials have."""
    values = np.sort(region.finished(name, (0, min(region.store.trials, BUDGET_TRIALS))), axis=-1)
    middle = np.isfinite(values).sum(axis=-1, keepdims=True) // 2
    return {name: np.take_along_axis(values, middle, axis=-1)[..., 0]}


def _curve(region: Region, prefix: str) -> Found:
    span = (0, min(region.store.trials, SORTED_VALUES))
    burning, quiet = (region.finished(name, span) for name in SCORES[prefix])
    cells = [roc(burning[at], quiet[at]) for at in np.ndindex(burning.shape[:-1])]
    area, rates = (np.array(x) for x in zip(*cells, strict=True))
    area = area.reshape(burning.shape[:-1])
    count = (~np.isnan(burning) & ~np.isnan(quiet)).sum(axis=-1)
    interval = intervals.area_interval(area, count, region.terms.confidence)
    return {
        **_estimate(f"{prefix}auc", area, interval, count.astype(float)),
        f"{prefix or 'arc_'}detection_rate": rates.reshape(*burning.shape[:-1], -1),
    }


def _usual_tallies(store: Store) -> Iterator[Tally]:
    names = store.names
    yield from (Tally(x, partial(_error, name=x), (x,)) for x in ERRORS if x in names)
    for item, status in STATUS_OF.items():
        prefix = PREFIX[item]
        if status in names:
            rates = [f"{prefix}success_rate", f"{prefix}visible_rate"]
            rates += ["recall"] if item == "arc_burn" else []
            yield Tally(status, partial(_outcomes, item=item), tuple(rates))
        if f"{prefix}nees" in names:
            claims = tuple(prefix + x for x in ("nees", "coverage", "coverage_50"))
            yield Tally(status, partial(_consistency, item=item), claims)
        for own in (x for x in ("", "own_") if f"{x}{prefix}nonlinear" in names):
            yield Tally(f"{own}{prefix}nonlinear", partial(_bounds, item=item, own=own))
    if "status" in names:
        yield Tally("status", _unchosen, ("unchosen_rate",))
    for name in WINNERS:
        if name in names and store.metadata[f"{name}/.zarray"]["shape"][0] > 1:
            yield Tally(name, partial(_wins, name=name))
    for prefix, (name, _) in SCORES.items():
        if name in names:
            yield Tally(name, partial(_curve, prefix=prefix), (f"{prefix}auc",))
    for name in names:
        if name in (*FLAGS, "false_burns", *LINKING, *CLAIMS, *RADII):
            yield Tally(name, partial(_flagged, name=name), (FLAGS.get(name, name),))
        elif name in (DETECTABLE, *SUMMARISED_INPUTS) or "source" in variable_of(name).lead:
            yield Tally(name, partial(_early_median, name=name))


def _on_terms(region: Region, tally: Tally, metric: str, terms: Terms) -> Found:
    found = tally.take(replace(region, terms=terms))
    endings = (x for x in ("", "_low", "_high", "_trials") if metric + x in found)
    return {terms.name(metric) + ending: found[metric + ending] for ending in endings}


def tallies(store: Store) -> Iterator[Tally]:
    """The usual ones, then those on the terms that a requirement or the plan asks for."""
    yield from (usual := list(_usual_tallies(store)))
    campaign = json.loads(store.attrs["campaign"])
    limits: list[Any] = [{"metric": name, "status": "ok"} for name in MAIN_ERRORS]
    limits += filter(None, [*campaign.get("expect", ()), campaign.get("plan")])
    asked = dict.fromkeys(
        (
            EFFICIENCIES.get(x["metric"], x["metric"]),
            Terms(x.get("status"), x.get("confidence", USUAL_CONFIDENCE)),
        )
        for x in limits
    )
    for (metric, terms), tally in itertools.product(asked, usual):
        if metric in tally.metrics and terms != Terms():
            yield Tally(tally.like, partial(_on_terms, tally=tally, metric=metric, terms=terms))
