"""Estimates against truth."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from simharness.arrays import BURN_TIME, DV, Array, Out, lengths, nans
from simharness.astro.constants import MU
from simharness.astro.twobody.elements import elements_of
from simharness.astro.vectors import components, norm, rtn_axes, scale, state_of, sub, vec
from simharness.jit import inlined, kernel
from simharness.solvers.estimate import BurnEstimate, Estimate, burn_vectors


class OrbitErrors(NamedTuple):
    """The estimate less the truth, one value a trial, under the names that are stored."""

    position_error_km: Out
    velocity_error_m_s: Out
    position_error_r_km: Out
    position_error_t_km: Out
    position_error_n_km: Out
    velocity_error_r_m_s: Out
    velocity_error_t_m_s: Out
    velocity_error_n_m_s: Out
    a_error_km: Out
    e_error: Out
    i_error_deg: Out
    raan_error_deg: Out
    argp_error_deg: Out
    nu_error_deg: Out
    rival_error_km: Out


@inlined
def _angle_error_deg(found: float, true: float) -> float:
    off = math.degrees(found - true)
    return off - 360.0 if off > 180.0 else off + 360.0 if off < -180.0 else off


@kernel
def _score(
    states: Array, candidates: Array, truth: Array, elements: Array, out: OrbitErrors
) -> None:
    for k in range(len(states)):
        (r, v), (true_r, true_v) = state_of(states[k]), state_of(truth[k])
        dr, dv, axes = sub(r, true_r), scale(1000.0, sub(v, true_v)), rtn_axes(true_r, true_v)
        out.position_error_km[k], out.velocity_error_m_s[k] = norm(dr), norm(dv)
        dr, dv = components(axes, dr), components(axes, dv)
        out.position_error_r_km[k], out.position_error_t_km[k], out.position_error_n_km[k] = dr
        out.velocity_error_r_m_s[k], out.velocity_error_t_m_s[k], out.velocity_error_n_m_s[k] = dv
        a, e, i, raan, argp, nu = elements_of(r, v, MU)
        (true_a, true_e, true_i), (true_raan, true_argp, true_nu) = state_of(elements[k])
        out.a_error_km[k], out.e_error[k] = a - true_a, e - true_e
        out.i_error_deg[k] = _angle_error_deg(i, true_i)
        out.raan_error_deg[k] = _angle_error_deg(raan, true_raan)
        out.argp_error_deg[k] = _angle_error_deg(argp, true_argp)
        out.nu_error_deg[k] = _angle_error_deg(nu, true_nu)
        rival = math.nan
        for slot in range(candidates.shape[1]):
            other = vec(candidates[k, slot])
            if other != r and not math.isnan(other[0]) and not norm(sub(other, true_r)) >= rival:
                rival = norm(sub(other, true_r))
        out.rival_error_km[k] = rival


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
    out = OrbitErrors(*np.empty((len(OrbitErrors._fields), len(truth)), dtype=np.float32))
    candidates = nans(len(truth), 0, 6) if estimate.candidates is None else estimate.candidates
    _score(estimate.state, candidates, truth, elements, out)
    scores = out._asdict() | {"status": estimate.status}
    if estimate.covariance is not None:
        scores["nees"] = nees(estimate.state - truth, estimate.covariance)
    return scores


def score_burns(estimate: BurnEstimate, truth: Array) -> dict[str, Array]:
    """``truth`` is R, T, N and time."""
    off = burn_vectors(estimate) - truth
    dv, size = 1000 * off[:, DV], 1000 * (lengths(estimate.dv_rtn_km_s) - lengths(truth))
    scores = {f"dv_error_{axis}_m_s": part for axis, part in zip("rtn", dv.T, strict=True)} | {
        "dv_error_m_s": lengths(dv),
        "dv_error_share": lengths(off) / lengths(truth),
        "dv_size_error_m_s": size,
        "burn_time_error_s": off[:, BURN_TIME],
        "miss_km": estimate.miss_km,
        "burn_status": estimate.status,
    }
    if estimate.covariance is not None:
        scores["burn_nees"] = nees(off, estimate.covariance)
    return scores
