"""The two-sided view of a burn that was found: for the classical methods, criteria and scans."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from simharness.arrays import STATE
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.propagation.layout import COEFFICIENTS
from simharness.errors import warn
from simharness.estimation.arc.burn_report import BurnReport, unexplained_words
from simharness.estimation.arc.error_model import noise_name
from simharness.solvers.arc.assess import ArcOutcome, Coast
from simharness.solvers.arc.plugin_result import report_of
from simharness.solvers.calling import call
from simharness.solvers.estimate import BurnEstimate, rows_of
from simharness.solvers.maneuver.closest_approach import approach
from simharness.solvers.maneuver.coast_arcs import CoastArcs, fitted
from simharness.solvers.maneuver.criteria import CRITERIA, BurnCriteria, preferred_time
from simharness.solvers.maneuver.gap import Gap, Sides
from simharness.solvers.maneuver.intersection import intersect
from simharness.solvers.maneuver.scan import scan
from simharness.solvers.registry import Solver
from simharness.status import AMBIGUOUS, IMPLAUSIBLE

METHODS = ("joint", "closest-approach", "intersection")


def _alone(outcome: ArcOutcome, coast: Coast) -> CoastArcs | None:
    """A coast's orbit, fitted to its own sightings as if their only error were white noise."""
    if not coast.history or not len(
        rows := coast.sightings[outcome.residuals.used[coast.sightings]]
    ):
        return None
    model, components = outcome.settings.model, coast.history.explanation.components
    own = outcome.obs.sightings(rows)
    factor = [components.get(noise_name(0, site), 1.0) for site in own.site_index[0].tolist()]
    seed = CoastArcs.rough(coast.state[None, None], np.array([coast.t_s]), model.dynamics)
    seed.orbits[:, COEFFICIENTS] = coast.history.path.coast[COEFFICIENTS]
    found = fitted(replace(own, sigma_rad=own.sigma_rad * factor), model, seed).best(1)
    return found if np.isfinite(found.chi2[0]) else None


def two_sides(outcome: ArcOutcome, k: int) -> Sides | None:
    """Of one burn. None if a side has no orbit of its own."""
    left, right = outcome.coasts[k : k + 2]
    if (before := _alone(outcome, left)) is None or (after := _alone(outcome, right)) is None:
        return None
    t_s = outcome.obs.t_s[0]
    return Sides(
        before,
        after,
        outcome.settings.prior.narrowed(t_s[left.sightings[-1]], t_s[right.sightings[0]])[None],
    )


def _by_criterion(
    burn: BurnReport, sides: Sides, dynamics: Dynamics, choice: BurnCriteria
) -> BurnReport:
    """The burn at the time that a criterion prefers. Its sigmas reach the most probable one."""
    t_s = preferred_time(sides, dynamics, np.array([[burn.t_s]]), choice)
    if not np.isfinite(t_s[0]):
        return burn
    found = scan(sides, dynamics, t_s[:, None], choice.prior)
    moved = np.append(found.dv[0, 0] - burn.dv_rtn, t_s[0] - burn.t_s)
    return burn._replace(
        t_s=float(t_s[0]), dv_rtn=found.dv[0, 0], miss_km=float(found.miss_km[0, 0]),
        covariance=burn.covariance + np.outer(moved, moved), maneuver=None,
    )  # fmt: skip


def _by_method(burn: BurnReport, found: BurnEstimate) -> BurnReport:
    own = report_of(rows_of(found, 0))
    status, doubt = max(own.status, burn.status), own.doubt
    if own.status == IMPLAUSIBLE:
        doubt = unexplained_words(own.miss_km)
    elif own.alternatives:
        doubt = "fits at more than one time" if doubt else None
    return own._replace(
        status=status,
        doubt=burn.doubt or doubt,
        probability=burn.probability,
        posterior=burn.posterior,
    )


def _by_plugin(outcome: ArcOutcome, k: int, sides: Sides, plugin: Solver) -> BurnEstimate:
    before, after = (outcome.obs.sightings(x.sightings) for x in outcome.coasts[k : k + 2])
    states = sides.before.orbits[:, STATE], sides.after.orbits[:, STATE]
    gap = Gap(before, after, *states, sides.before.t0, sides.after.t0, sides.window)
    found, fault = call(plugin, gap, {})
    if fault:
        warn(f"{plugin.name} failed on burn {k + 1}, with:\n{fault}")
    return found


def restated(outcome: ArcOutcome, k: int, method: str | Solver, choice: BurnCriteria) -> BurnReport:
    """A burn as another method or criterion gives it."""
    burn, dynamics = outcome.burns[k], outcome.settings.model.dynamics
    if method == METHODS[0] and (choice.criterion == CRITERIA[0] or burn.status == IMPLAUSIBLE):
        return burn
    if (sides := two_sides(outcome, k)) is None:
        doubt = "has no orbit of its own on one side, so the most probable burn is given"
        return burn._replace(status=max(burn.status, AMBIGUOUS), doubt=burn.doubt or doubt)
    if isinstance(method, Solver):
        return _by_method(burn, _by_plugin(outcome, k, sides, method))
    if method == METHODS[0]:
        return _by_criterion(burn, sides, dynamics, choice)
    return _by_method(
        burn, approach(sides, dynamics) if method == METHODS[1] else intersect(sides, dynamics.mu)
    )
