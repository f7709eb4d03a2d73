"""Estimates against truth."""

from __future__ import annotations

import math

import numpy as np

from simharness.arrays import Array, Out, lengths, nans
from simharness.astro.constants import MU
from simharness.astro.twobody.elements import elements_of
from simharness.astro.vectors import components, norm, rtn_axes, state_of, sub, vec
from simharness.campaigns.variables import BURN_ERRORS, ORBIT_ERRORS
from simharness.jit import kernel
from simharness.solvers.estimate import BurnEstimate, Estimate, burn_vectors

ORBIT_SCORES = (*ORBIT_ERRORS, "rival_error_km")


@kernel
def _score(states: Array, candidates: Array, truth: Array, elements: Array, out: Out) -> None:
    for k in range(len(states)):
        (r, v), (true_r, true_v) = state_of(states[k]), state_of(truth[k])
        dr, dv, axes = sub(r, true_r), sub(v, true_v), rtn_axes(true_r, true_v)
        out[0, k], out[1, k] = norm(dr), 1000.0 * norm(dv)
        dr, dv, found = components(axes, dr), components(axes, dv), elements_of(r, v, MU)
        for j in range(3):
            out[2 + j, k], out[5 + j, k] = dr[j], 1000.0 * dv[j]
        for j in range(6):
            off = found[j] - elements[k, j]
            if j >= 2:
                off = math.degrees(off)
                off = off - 360.0 if off > 180.0 else off + 360.0 if off < -180.0 else off
            out[8 + j, k] = off
        rival = math.nan
        for slot in range(candidates.shape[1]):
            other = vec(candidates[k, slot])
            if other != r and not math.isnan(other[0]) and not norm(sub(other, true_r)) >= rival:
                rival = norm(sub(other, true_r))
        out[14, k] = rival


@kernel
def _nees(errors: Array, covariance: Array, lower: Out, out: Out) -> None:
    """By Cholesky's factors. Infinite where a covariance is not positive definite."""
    size = errors.shape[1]
    for k in range(len(errors)):
        total = 0.0
        for i in range(size):
            for j in range(i + 1):
                left = covariance[k, i, j]
                for m in range(j):
                    left -= lower[i, m] * lower[j, m]
                lower[i, j] = math.sqrt(left) if i == j else left / lower[j, j]
            left = errors[k, i]
            for m in range(i):
                left -= lower[i, m] * lower[size, m]
            lower[size, i] = left / lower[i, i]
            total += lower[size, i] ** 2
        given = not math.isnan(errors[k, 0] + covariance[k, 0, 0])
        out[k] = math.inf if given and math.isnan(total) else total


def nees(errors: Array, covariance: Array) -> Array:
    out, size = np.empty(len(errors)), errors.shape[1]
    _nees(errors, covariance, np.empty((size + 1, size)), out)
    return out


def score_orbits(estimate: Estimate, truth: Array, elements: Array) -> dict[str, Array]:
    """``elements`` are the truth's."""
    out = np.empty((len(ORBIT_SCORES), len(truth)), dtype=np.float32)
    candidates = nans(len(truth), 0, 6) if estimate.candidates is None else estimate.candidates
    _score(estimate.state, candidates, truth, elements, out)
    scores = dict(zip(ORBIT_SCORES, out, strict=True)) | {"status": estimate.status}
    if estimate.covariance is not None:
        scores["nees"] = nees(estimate.state - truth, estimate.covariance)
    return scores


def score_burns(estimate: BurnEstimate, truth: Array) -> dict[str, Array]:
    """``truth`` is R, T, N and time."""
    off = burn_vectors(estimate) - truth
    dv, size = 1000 * off[:, :3], 1000 * (lengths(estimate.dv_rtn_km_s) - lengths(truth))
    values = (lengths(dv), *dv.T, size, off[:, 3], estimate.miss_km)
    scores = dict(zip(BURN_ERRORS, values, strict=True)) | {"burn_status": estimate.status}
    if estimate.covariance is not None:
        scores["burn_nees"] = nees(off, estimate.covariance)
    return scores
