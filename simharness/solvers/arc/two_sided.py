"""The two-sided view of a burn that was found: for the classical methods, criteria and scans."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from simharness.arrays import BURN_TIME, DV
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.propagation.layout import COEFFICIENTS
from simharness.estimation.burns.verdict import BurnReport, unexplained_words
from simharness.estimation.error_model import noise_name
from simharness.solvers.arc.outcome import ArcOutcome, Coast
from simharness.solvers.estimate import BurnEstimate, burn_vectors, chosen_first, rows_of
from simharness.solvers.maneuver.closest_approach import approach
from simharness.solvers.maneuver.coast_arcs import CoastArcs, fitted
from simharness.solvers.maneuver.criteria import CRITERIA, BurnCriteria, preferred_time
from simharness.solvers.maneuver.gap import Sides
from simharness.solvers.maneuver.intersection import intersect
from simharness.solvers.maneuver.scan import scan
from simharness.status import AMBIGUOUS, IMPLAUSIBLE, OK

METHODS = ("joint", "closest-approach", "intersection")


def _alone(outcome: ArcOutcome, coast: Coast) -> CoastArcs | None:
    """A coast's orbit, fitted to its own sightings as if their only error were white noise."""
    if not coast.history or not len(
        rows := coast.sightings[outcome.residuals.used[coast.sightings]]
    ):
        return None
    model, scales = outcome.told.model, coast.history.hypothesis.scales
    own = outcome.obs.sightings(rows)
    factor = [scales.get(noise_name(0, site), 1.0) for site in own.site_index[0].tolist()]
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
        outcome.told.prior.narrowed(t_s[left.sightings[-1]], t_s[right.sightings[0]])[None],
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
        covariance=burn.covariance + np.outer(moved, moved), thrust=None,
    )  # fmt: skip


def _by_method(burn: BurnReport, found: BurnEstimate) -> BurnReport:
    one = rows_of(found, 0)
    status = burn.status if one.status == OK else max(int(one.status), burn.status)
    others = (
        BurnReport(x[BURN_TIME], x[DV], status)
        for x in chosen_first(burn_vectors(one), one.candidates)[1:]
    )
    doubt = (
        unexplained_words(one.miss_km) if status == IMPLAUSIBLE else "fits at more than one time"
    )
    return BurnReport(
        float(one.t_s), one.dv_rtn_km_s, status, float(one.miss_km), probability=burn.probability,
        alternatives=tuple(others), doubt=burn.doubt or (None if status == OK else doubt),
        posterior=burn.posterior,
    )  # fmt: skip


def restated(outcome: ArcOutcome, k: int, method: str, choice: BurnCriteria) -> BurnReport:
    """A burn as another method or criterion gives it."""
    burn, dynamics = outcome.burns[k], outcome.told.model.dynamics
    if method == METHODS[0] and (choice.criterion == CRITERIA[0] or burn.status == IMPLAUSIBLE):
        return burn
    if (sides := two_sides(outcome, k)) is None:
        doubt = "has no orbit of its own on one side, so the most probable burn is given"
        return burn._replace(status=max(burn.status, AMBIGUOUS), doubt=burn.doubt or doubt)
    if method == METHODS[0]:
        return _by_criterion(burn, sides, dynamics, choice)
    return _by_method(
        burn, approach(sides, dynamics) if method == METHODS[1] else intersect(sides, dynamics.mu)
    )
