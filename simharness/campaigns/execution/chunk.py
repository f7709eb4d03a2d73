"""Everything that is stored for a block of cells and trials, from truth to scores."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from simharness.arrays import DV, POSITION, Array, lengths
from simharness.campaigns.execution.auditing import scored
from simharness.campaigns.execution.solving import Attempt, Log
from simharness.campaigns.scoring.arcs import detector_scores
from simharness.campaigns.scoring.bounds import BOUND_TRIALS, bounds
from simharness.campaigns.scoring.detectable import DETECTABLE_TRIALS, detectable_m_s
from simharness.campaigns.scoring.inputs import inputs
from simharness.campaigns.spec.given import measured, used
from simharness.campaigns.spec.job import MODEL_SOURCE, Job
from simharness.campaigns.storage.layout import stored_variables
from simharness.campaigns.variables import (
    DETECTABLE,
    ITEM_DIM,
    OWN_BOUNDS,
    SCORES,
    SOLVER_DIM,
    STATUS_OF,
    VARIABLES,
)
from simharness.sim.sensor import Simulated, simulate
from simharness.sim.settings import ERROR_SOURCES, MEASURED_BY
from simharness.solvers.maneuver.detection import chi2_limit
from simharness.status import NOT_VISIBLE
from simharness.truth.draws import Trials, blocked

#: An error budget is taken from a cell's first trials, this many at most.
BUDGET_TRIALS = 200
#: A variable, its index on the leading dimensions, its track or burn, and (cells, trials) values.
Piece = tuple[str, tuple[int, ...], int, Array]


def _scores(job: Job, attempt: Attempt) -> Iterator[Piece]:
    for entry in job.solver_list.entries:
        for family, k, _, scores in scored(job, attempt, entry):
            place = job.dimensions[SOLVER_DIM[family]].index(entry.label)
            for name, values in scores.items():
                yield name, (place,), k, blocked(values, attempt.shape)


def _first(trials: Trials, sim: Simulated, count: int) -> tuple[Trials, Simulated]:
    """Those of a block's trials that are among the first of their cells."""
    early = trials.some(trials.index < count)
    return early, sim if early.shape == trials.shape else simulate(early)


def _bounds(job: Job, trials: Trials, sim: Simulated) -> Iterator[Piece]:
    """From all the measurements, and from those that each solver uses."""

    @cache
    def from_only(measurements: frozenset[str]) -> list[tuple[str, int, Array]]:
        found = bounds(trials, sim, job.sizes["burn"], measurements)
        return [(name, k, np.broadcast_to(values, trials.shape)) for name, k, values in found]

    solvers = job.solver_list
    yield from ((name, (), k, x) for name, k, x in from_only(measured(trials.settings)))
    for item, entries in (("track", solvers.orbit), ("burn", solvers.burn)):
        for place, entry in enumerate(entries):
            for name, k, values in from_only(used(entry, solvers, trials.settings)):
                if VARIABLES[name].item == item:
                    yield OWN_BOUNDS[name], (place,), k, values


def _detections(job: Job, trials: Trials, attempt: Attempt) -> Iterator[Piece]:
    count = attempt.burns.shape[1]
    quiet = trials.without_burns()
    without = Attempt(quiet, simulate(quiet), Log())
    limit = chi2_limit(6, trials.settings.detection.false_alarm)
    for flag, score, one in zip(
        ("detected", "false_alarm"), SCORES["chi2_"], (attempt, without), strict=True
    ):
        rises = np.array([one.parting(job.solver_list.orbit[0], k) for k in range(count)])
        for k, rise in enumerate(rises):
            yield flag, (), k, blocked(np.where(np.isnan(rise), np.nan, rise > limit), trials.shape)
        yield score, (), 0, blocked(np.fmax.reduce(rises), trials.shape)
    for place, entry in enumerate(job.solver_list.arc):
        scores = detector_scores(without.arcs(entry))
        yield "quiet_arc_score", (place,), 0, blocked(scores, trials.shape)


def _answers(job: Job, trials: Trials) -> tuple[dict[tuple[str, int, int], Array], Simulated]:
    """Each solver's positions in km and impulses in m/s, by budget variable, solver and item."""
    attempt, out = Attempt(trials, simulate(trials), Log()), {}
    for place, entry in enumerate(job.solver_list.orbit):
        for k, estimate in enumerate(attempt.orbits(entry)):
            out["position_budget_km", place, k] = blocked(estimate.state[:, POSITION], trials.shape)
    for place, entry in enumerate(job.solver_list.burn):
        for k in range(attempt.burns.shape[1]):
            out["dv_budget_m_s", place, k] = blocked(
                1000 * attempt.burn(entry, k).dv_rtn_km_s, trials.shape
            )
    return out, attempt.sim


def _with_only(trials: Trials, source: str | None) -> Trials:
    """With one source of error, or none. A solver keeps its usual weights, so the parts add up."""
    others = {key for name, key in ERROR_SOURCES.items() if name != source}
    weights = others & {"noise_arcsec", *MEASURED_BY.values()}
    return replace(
        trials.zeroed(f"observations.{key}" for key in others - weights), silent=frozenset(weights)
    )


def _budget(job: Job, trials: Trials) -> Iterator[Piece]:
    """How far each source alone moves the answer from the one that perfect sensors give."""
    clean, sim = _answers(job, _with_only(trials, None))
    for j, source in enumerate(job.error_sources):
        if source != MODEL_SOURCE:
            other = _answers(job, _with_only(trials, source))[0]
        for (name, place, k), answer in clean.items():
            if source != MODEL_SOURCE:
                against = other[name, place, k]
            elif name == "position_budget_km":
                against = sim.states[:, :, sim.scene.middles[k], POSITION]
            else:
                against = 1000 * sim.scene.truth.burns[:, :, k, DV]
            yield name, (j, place), k, lengths(answer - against)


def _pieces(job: Job, trials: Trials, log: Log) -> Iterator[Piece]:
    sim = simulate(trials)
    if (np.isnan(sim.states[..., 0]) & np.isfinite(sim.scene.t_s)).any():
        log.notes["impact"] = (
            "in some trials the orbit hits the Earth, decays or is no orbit at all; they are "
            "not_visible from then on"
        )
    attempt = Attempt(trials, sim, log)
    yield from _scores(job, attempt)
    for name, k, values in inputs(trials, sim, job.sweep.draws, job.sizes["burn"]):
        yield name, (), k, np.broadcast_to(values, trials.shape)
    if trials.settings.detection:
        yield from _detections(job, trials, attempt)
    if trials.index[0] < BOUND_TRIALS:
        yield from _bounds(job, *_first(trials, sim, BOUND_TRIALS))
    if trials.index[0] < DETECTABLE_TRIALS and job.sizes["burn"]:
        early, seen = _first(trials, sim, DETECTABLE_TRIALS)
        for k in range(attempt.burns.shape[1]):
            yield DETECTABLE, (), k, np.broadcast_to(detectable_m_s(early, seen, k), early.shape)
    if job.error_sources and trials.index[0] < BUDGET_TRIALS:
        yield from _budget(job, trials.some(trials.index < BUDGET_TRIALS))


def compute(job: Job, cells: Array, index: Array) -> tuple[dict[str, Array], Log]:
    """Arrays (leading dimensions, cell, track or burn, trial). Empty ones are left out."""
    sizes = {None: 1} | {name: len(labels) for name, labels in job.dimensions.items()}
    stored = stored_variables(job)
    out: dict[str, Array] = {}

    def array(name: str) -> Array:
        if name not in out:
            shape = (
                *(sizes[dim] for dim in stored[name].lead),
                len(cells),
                sizes[ITEM_DIM[stored[name].item]],
                len(index),
            )
            status = name in STATUS_OF.values()
            out[name] = np.full(
                shape, NOT_VISIBLE if status else np.nan, np.int8 if status else stored[name].dtype
            )
        return out[name]

    log = Log()
    with np.errstate(all="ignore"):
        for rows, trials in job.sweep.batches(cells, index):
            where = slice(None) if len(rows) == len(cells) else rows
            for name, lead, item, values in _pieces(job, trials, log):
                if name in stored:
                    array(name)[lead][where, item, : values.shape[1]] = values
    for name in stored.keys() & set(
        STATUS_OF.values()
    ):  # of a cell with fewer burns than the others
        array(name)
    return out, log
