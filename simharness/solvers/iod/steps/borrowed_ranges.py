"""Gauss's ranges, for a solver that needs positions and has only angles."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from simharness.arrays import Array, pick
from simharness.astro.constants import MU
from simharness.astro.propagation.dynamics import Dynamics
from simharness.fitting.quality import fit_quality
from simharness.measurements.observations import Observations
from simharness.measurements.sightline import slowness
from simharness.solvers.calling import call_where
from simharness.solvers.estimate import position_sigma_km
from simharness.solvers.iod.gauss import gauss
from simharness.solvers.iod.gauss_series import gauss_series
from simharness.solvers.iod.steps.positions import ranges_to, slant_ranges
from simharness.solvers.iod.steps.triplet import triplets
from simharness.solvers.registry import Solver
from simharness.status import AMBIGUOUS, OK, answered


def _with_gauss_ranges(obs: Observations, source: str, mu: float) -> tuple[Observations, Array]:
    """With the ranges of Gauss's best root in place of any measured ones, and Gauss's statuses."""
    obs = obs.with_only({"angles"})
    found = (gauss if source == "refined" else gauss_series)(obs, mu)
    delay = slowness(obs.light_time)
    ranges = ranges_to(found.state, obs.middle_s, obs.t_s, obs.site_km, delay, mu)
    if source == "series":  # its orbit misses its own three positions, which are what it offers
        three = triplets(obs)
        roots, is_used = slant_ranges(three, mu, source)[0], obs.t_s[:, None] == three.t[..., None]
        middle = np.where(is_used[:, 1], ranges, 0.0).max(axis=1, keepdims=True)
        own = pick(roots, np.nan_to_num(np.abs(roots[..., 1] - middle), nan=np.inf).argmin(axis=1))
        for k in range(3):
            is_same = is_used[:, k] & (obs.site_km == three.sites[:, k, None]).all(axis=-1)
            ranges = np.where(is_same, own[:, k, None], ranges)
    ranges = np.where(obs.has("angles"), ranges, np.nan)
    covariance = fit_quality(obs, Dynamics(mu=mu), found.state, obs.made(), None).covariance
    sigma = np.nan_to_num(position_sigma_km(replace(found, covariance=covariance)))
    sigma = np.broadcast_to(sigma[:, None], ranges.shape)
    return replace(obs, range_km=ranges, sigma_range_km=sigma), found.status


def call_with_ranges(
    where: Array, solver: Solver, given: Any, options: Mapping[str, Any], others: int
) -> tuple[Any, str | None]:
    """``call_where``, which also serves the option ``ranges``. Gauss's doubts carry over."""
    source = options.get("ranges") if solver.borrows_ranges else None
    if source is not None:
        options = {name: value for name, value in options.items() if name != "ranges"}
    if source in (None, "measured"):
        return call_where(where, solver, given, options, others)
    with np.errstate(all="ignore"):
        obs, status = _with_gauss_ranges(given, str(source), options.get("mu", MU))
    estimate, fault = call_where(where & answered(status), solver, obs, options, others)
    estimate.status[(estimate.status == OK) & (status == AMBIGUOUS)] = AMBIGUOUS
    estimate.status[where & ~answered(status)] = status[where & ~answered(status)]
    return estimate, fault
