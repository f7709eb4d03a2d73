"""Calling any solver on a batch, so that no fault in it can pass for an answer."""

from __future__ import annotations

import traceback
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from simharness.arrays import Array
from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.dynamics import Dynamics
from simharness.errors import silenced
from simharness.measurements.observations import Observations
from simharness.solvers.estimate import ArcEstimate, BurnEstimate, Estimate, gathered, rows_of
from simharness.solvers.registry import Solver
from simharness.solvers.timeouts import within
from simharness.status import NO_SOLUTION, NOT_VISIBLE, OK, SOLVER_ERROR, Status, answered

_CODES = {str(status): int(status) for status in Status}


def call(solver: Solver, given: Any, options: Mapping[str, Any]) -> tuple[Any, str | None]:
    """Estimates for a batch of ``Observations`` or a ``Gap``, and the first fault's traceback."""
    faults: list[str] = []
    if solver.built_in:  # a fault of ours must stop the run, not be scored
        return solver(given, **options), None
    if solver.batch:
        return _call_batch(solver, given, options, faults), next(iter(faults), None)
    parts = [
        (slice(k, k + 1), _guarded(solver, given.select(k), options, None, faults))
        for k in range(given.trials)
    ]
    whole = gathered(_failed(solver, given.trials), [(k, part) for k, part in parts if part])
    return whole, next(iter(faults), None)


def call_where(
    where: Array, solver: Solver, given: Any, options: Mapping[str, Any], others: int
) -> tuple[Any, str | None]:
    """``call`` on the marked trials. The rest get the status ``others``."""
    if where.all():
        return call(solver, given, options)
    blank, rows = _failed(solver, given.trials, others), np.flatnonzero(where)
    if not len(rows):
        return blank, None
    estimate, fault = call(solver, given.select(rows), options)
    return gathered(blank, [(rows, estimate)]), fault


def call_arc(
    solver: Solver, obs: Observations, options: Mapping[str, Any]
) -> tuple[ArcEstimate, str | None]:
    """An arc solver on one trial, of which it gets the sightings that were made, in time order."""
    faults: list[str] = []
    given = obs.as_made().select(0)
    if solver.built_in:
        return solver(given, **options), None
    found = _guarded(solver, given, options, None, faults)
    return found or ArcEstimate.failed(SOLVER_ERROR), next(iter(faults), None)


def call_arcs_where(
    where: Array, solver: Solver, obs: Observations, options: Mapping[str, Any], others: int
) -> tuple[list[ArcEstimate], str | None]:
    """``call_arc`` on each marked trial. The rest get the status ``others``."""
    found = [
        call_arc(solver, obs.select([k]), options) if marked else (ArcEstimate.failed(others), None)
        for k, marked in enumerate(where)
    ]
    return [estimate for estimate, _ in found], next((x for _, x in found if x), None)


def _failed(solver: Solver, trials: int, status: int = SOLVER_ERROR) -> Any:
    return (Estimate if solver.kind == "orbit" else BurnEstimate).failed(trials, status)


def _call_batch(solver: Solver, given: Any, options: Mapping[str, Any], faults: list[str]) -> Any:
    """Halve a batch that fails, so that only the trials at fault are lost in any chunking."""
    trials = given.trials
    if estimate := _guarded(solver, given, options, trials, faults):
        return estimate
    halves = [slice(0, trials // 2), slice(trials // 2, trials)] if trials > 1 else []
    parts = [(half, _call_batch(solver, given.select(half), options, faults)) for half in halves]
    return gathered(_failed(solver, trials), parts)


def _guarded(
    solver: Solver, given: Any, options: Mapping[str, Any], trials: int | None, faults: list[str]
) -> Any:
    try:
        with silenced():  # a plug-in may call ours on every trial, and reads its statuses
            answer = partial(solver, given, **options)
            result = within(solver.timeout_s, answer) if solver.timeout_s else answer()
        if solver.kind == "arc":
            return _checked_arc(result, given.epoch, faults)
        if result is None:
            return _failed(solver, trials or 1, NO_SOLUTION)
        lead = () if trials is None else (trials,)
        if solver.kind == "orbit":
            return _checked_orbit(result, lead, given.count, faults)
        return _checked_burn(result, lead, faults)
    except (Exception, SystemExit) as error:
        if not faults:
            frames = error.__traceback__.tb_next if error.__traceback__ else None
            own = frames is not None and frames.tb_frame.f_code.co_filename == __file__
            own = own or isinstance(error, TimeoutError)
            faults.append("".join(traceback.format_exception(None, error, None if own else frames)))
        return None


def _vectors(value: Any) -> Any:
    """With any ``State`` as its six numbers."""
    if isinstance(value, list | tuple):
        return [_vectors(item) for item in value]
    return getattr(value, "vector", value)


def _shaped(name: str, value: Any, lead: tuple[int, ...], *tail: int | None) -> Any:
    """A float copy with a trial axis. None in ``tail`` allows any length."""
    if value is None:
        return None
    array, wanted = np.asarray(_vectors(value)), (*lead, *tail)
    fits = array.ndim == len(wanted) and all(
        size in (None, found) for size, found in zip(wanted, array.shape, strict=True)
    )
    if not fits or array.dtype.kind not in "fiub":
        raise ValueError(
            f"the solver returned {name} of shape {array.shape} and type {array.dtype}; it must "
            f"be real numbers of shape {wanted}"
        )
    return array.astype(float) if lead else array.astype(float)[None]


def _statuses(status: Any, measurement_count: Array, faults: list[str]) -> Array:
    codes = np.asarray(status)
    if codes.dtype.kind == "U":
        codes = np.vectorize(lambda name: _CODES.get(name, -1), otypes=[int])(codes)
    valid = (codes >= OK) & (codes <= SOLVER_ERROR) & (codes != NOT_VISIBLE)
    if (
        codes.dtype.kind not in "iu"
        or codes.shape not in ((), measurement_count.shape[:1])
        or not valid.all()
    ):
        raise ValueError("the solver returned a status that is not its to give, or not one a trial")
    hollow = answered(codes) & ~np.isfinite(measurement_count).all(axis=1)
    if hollow.any() and not faults:
        faults.append("ValueError: the solver returned NaN or infinity as an answer\n")
    return np.where(hollow, SOLVER_ERROR, codes).astype(np.int8)


def _blank_failures(status: Array, *arrays: Array | None) -> None:
    for array in arrays:
        if array is not None:
            array[~answered(status)] = np.nan


def _checked_orbit(result: Any, lead: tuple[int, ...], count: int, faults: list[str]) -> Estimate:
    if not isinstance(result, Estimate):
        if isinstance(result, tuple) and len(result) == 2 and not hasattr(result[0], "vector"):
            result = np.concatenate([_shaped("r or v", x, lead, 3) for x in result], axis=-1)
            result = result if lead else result[0]
        result = Estimate(result)
    state = _shaped("a state", result.state, lead, 6)
    status = _statuses(result.status, state, faults)
    candidates = _shaped("candidates", result.candidates, lead, None, 6)
    covariance = _shaped("a covariance", result.covariance, lead, 6, 6)
    rejected = _shaped("rejected", result.rejected, lead, count)
    radius = _shaped("radius_95_km", result.radius_95_km, lead)
    _blank_failures(status, state, candidates, covariance, radius)
    rejected = None if rejected is None else rejected > 0
    return Estimate(state, status, candidates, covariance, rejected, radius)


def _checked_burn(result: Any, lead: tuple[int, ...], faults: list[str]) -> BurnEstimate:
    if not isinstance(result, BurnEstimate):
        raise TypeError("a burn solver must return a BurnEstimate, or None")
    result = replace(result, miss_km=np.broadcast_to(result.miss_km, lead))
    t_s, miss = _shaped("t_s", result.t_s, lead), _shaped("miss_km", result.miss_km, lead)
    dv = _shaped("dv_rtn_km_s", result.dv_rtn_km_s, lead, 3)
    status = _statuses(result.status, np.column_stack([t_s, dv]), faults)
    candidates = _shaped("candidates", result.candidates, lead, None, 4)
    covariance = _shaped("a covariance", result.covariance, lead, 4, 4)
    _blank_failures(status, t_s, dv, miss, candidates, covariance)
    probability = _shaped("a probability", result.probability, lead)
    if probability is not None and ((probability < 0) | (probability > 1)).any():
        raise ValueError("the solver returned a probability that is not between 0 and 1")
    duration_s = _shaped("duration_s", result.duration_s, lead)
    return BurnEstimate(t_s, dv, miss, status, candidates, covariance, probability, duration_s)


def _checked_arc(result: Any, epoch: Epoch | None, faults: list[str]) -> ArcEstimate:
    if result is None:
        return ArcEstimate.failed(NO_SOLUTION)
    if isinstance(result, Real):
        result = ArcEstimate(score=float(result))
    if not isinstance(result, ArcEstimate):
        raise TypeError("an arc solver must return an ArcEstimate, a score, or None")
    has_no_state = result.state is None or np.isnan(_vectors(result.state)).all()
    if has_no_state and result.score is not None:
        score = float(_shaped("a score", result.score, ())[0])
        return replace(ArcEstimate.failed(NO_SOLUTION), score=score)
    Dynamics.of(result.dynamics, epoch)
    state, t_s = _shaped("a state", result.state, (), 6), _shaped("t_s", result.t_s, ())
    covariance = _shaped("a covariance", result.covariance, (), 6, 6)
    status = _statuses(result.status, np.column_stack([state, t_s]), faults)
    burns = tuple(rows_of(_checked_burn(burn, (), faults), 0) for burn in result.burns)
    if SOLVER_ERROR in (*status, *(burn.status for burn in burns)):
        return ArcEstimate.failed(SOLVER_ERROR)
    _blank_failures(status, state, covariance)
    covariance = None if covariance is None else covariance[0]
    return ArcEstimate(
        state[0],
        t_s[0],
        result.dynamics,
        burns,
        int(status[0]),
        covariance,
        score=None if result.score is None else float(_shaped("a score", result.score, ())[0]),
        tracks=None if result.tracks is None else tuple(map(int, result.tracks)),
        detectable=None
        if (x := result.detectable) is None
        else np.reshape(x, (-1, 3)).astype(float),
        force_errors=result.force_errors
        and {str(k): float(x) for k, x in result.force_errors.items()},
        others=tuple(_checked_arc(other, epoch, faults) for other in result.others),
    )
