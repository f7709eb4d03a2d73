"""The two-sided view of a burn that was found: for the classical methods, criteria and scans."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from simharness.arrays import STATE, lengths
from simharness.astro.propagation.dynamics import Dynamics
from simharness.errors import warn
from simharness.estimator.arc.burn_report import BurnReport
from simharness.estimator.arc.status import unexplained_words
from simharness.estimator.satellite.plugin_result import report_of
from simharness.estimator.satellite.result import ArcResult, Coast
from simharness.solvers.calling import call
from simharness.solvers.estimate import BurnEstimate, rows_of
from simharness.solvers.maneuver.closest_approach import approach
from simharness.solvers.maneuver.coast_arcs import CoastArcs, fitted
from simharness.solvers.maneuver.criteria import CRITERIA, BurnCriteria, preferred_time
from simharness.solvers.maneuver.gap import Gap, Sides
from simharness.solvers.maneuver.intersection import intersect
from simharness.solvers.maneuver.scan import scan
from simharness.solvers.registry import Solver
from simharness.status import AMBIGUOUS, IMPLAUSIBLE, answered

METHODS = ("joint", "closest-approach", "intersection")


def _alone(result: ArcResult, coast: Coast) -> CoastArcs | None:
    """A coast's orbit, fitted to its own sightings as if their only error were white noise."""
    rows = coast.sightings[result.residuals.used[coast.sightings]]
    if not answered(coast.status) or not len(rows):
        return None
    own, dynamics = result.obs.sightings(rows), Dynamics.of(coast.dynamics, result.obs.epoch)
    seed = CoastArcs.rough(coast.state[None, None], np.array([coast.t_s]), dynamics)
    own = replace(own, sigma_rad=np.fmax(result.noise_rad[None, rows], 0.0))
    found = fitted(own, result.model, seed).best(1)
    return found if np.isfinite(found.chi2[0]) else None


def two_sides(result: ArcResult, k: int) -> Sides | None:
    """Of one burn. None if a side has no orbit of its own."""
    left, right = result.coasts[k : k + 2]
    if (before := _alone(result, left)) is None or (after := _alone(result, right)) is None:
        return None
    t_s = result.obs.t_s[0]
    return Sides(
        before, after, result.prior.narrowed(t_s[left.sightings[-1]], t_s[right.sightings[0]])[None]
    )


def _by_criterion(
    burn: BurnReport, sides: Sides, dynamics: Dynamics, choice: BurnCriteria
) -> BurnReport:
    """The burn at the time that a criterion prefers. Its sigmas reach the most probable one."""
    t_s = preferred_time(sides, dynamics, np.array([[burn.t_s]]), choice)
    if not np.isfinite(t_s[0]):
        return burn
    found = scan(sides, dynamics, t_s[:, None], choice.prior)
    dv_rtn, t = found.dv[0, 0], float(t_s[0])
    moved = np.append(dv_rtn - burn.dv_rtn, t - burn.t_s)
    # The window and the interval are stretched to hold this answer too, as its sigmas are.
    size = float(lengths(dv_rtn))
    return burn._replace(
        t_s=t,
        dv_rtn=dv_rtn,
        miss_km=float(found.miss_km[0, 0]),
        covariance=burn.covariance + np.outer(moved, moved),
        window_s=(min(burn.window_s[0], t), max(burn.window_s[1], t)),
        size_interval=np.array(
            [min(burn.size_interval[0], size), max(burn.size_interval[1], size)]
        ),
        maneuver=None,
    )


def _by_method(burn: BurnReport, found: BurnEstimate) -> BurnReport:
    own = report_of(rows_of(found, 0))
    status, reason = max(own.status, burn.status), own.reason
    if own.status == IMPLAUSIBLE:
        reason = unexplained_words(own.miss_km)
    elif own.alternatives:
        reason = "fits at more than one time" if reason else None
    return own._replace(
        status=status,
        reason=burn.reason or reason,
        probability=burn.probability,
        posterior=burn.posterior,
    )


def _by_plugin(result: ArcResult, k: int, sides: Sides, plugin: Solver) -> BurnEstimate:
    before, after = (result.obs.sightings(x.sightings) for x in result.coasts[k : k + 2])
    states = sides.before.orbits[:, STATE], sides.after.orbits[:, STATE]
    gap = Gap(before, after, *states, sides.before.t0, sides.after.t0, sides.window)
    found, fault = call(plugin, gap, {})
    if fault:
        warn(f"{plugin.name} failed on burn {k + 1}, with:\n{fault}")
    return found


def restated(result: ArcResult, k: int, method: str | Solver, choice: BurnCriteria) -> BurnReport:
    """A burn as another method or criterion gives it."""
    burn, dynamics = result.burns[k], result.model.dynamics
    if method == METHODS[0] and (choice.criterion == CRITERIA[0] or burn.status == IMPLAUSIBLE):
        return burn
    if (sides := two_sides(result, k)) is None:
        reason = "has no orbit of its own on one side, so the most probable burn is given"
        return burn._replace(status=max(burn.status, AMBIGUOUS), reason=burn.reason or reason)
    if isinstance(method, Solver):
        return _by_method(burn, _by_plugin(result, k, sides, method))
    if method == METHODS[0]:
        return _by_criterion(burn, sides, dynamics, choice)
    return _by_method(
        burn, approach(sides, dynamics) if method == METHODS[1] else intersect(sides, dynamics.mu)
    )
