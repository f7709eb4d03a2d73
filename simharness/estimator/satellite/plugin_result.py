"""An arc plug-in's estimate, in the form in which the estimator's own are reported."""

from __future__ import annotations

import itertools

import numpy as np

from simharness.arrays import BURN_TIME, DV, nans
from simharness.estimator.arc.burn_report import BurnReport
from simharness.estimator.arc.path import Maneuver
from simharness.estimator.arc.residuals import residuals_about
from simharness.estimator.satellite.result import ArcResult, Coast
from simharness.fitting.parameters import FitModel
from simharness.measurements.observations import Observations
from simharness.solvers.estimate import ArcEstimate, BurnEstimate, burn_vectors, chosen_first
from simharness.status import OK, Status, answered


def _own_account(status: int) -> str | None:
    return None if status == OK else f"is {Status(status)}, by its solver's own account"


def report_of(burn: BurnEstimate) -> BurnReport:
    """Of one trial's burn, from any solver."""
    covariance = nans(4, 4) if burn.covariance is None else burn.covariance
    status = int(burn.status)
    others = chosen_first(burn_vectors(burn), burn.candidates)[1:]
    return BurnReport(
        float(burn.t_s), burn.dv_rtn_km_s, status, float(burn.miss_km), covariance,
        alternatives=tuple(BurnReport(x[BURN_TIME], x[DV], status) for x in others),
        probability=np.nan if burn.probability is None else float(burn.probability),
        maneuver=Maneuver(float(burn.t_s), burn.dv_rtn_km_s, float(burn.duration_s), True)
        if burn.duration_s else None,
        reason=_own_account(status),
    )  # fmt: skip


def result_of(obs: Observations, found: ArcEstimate) -> ArcResult:
    """Nothing is fitted again. The residuals are those of the plug-in's own path."""
    obs, model = obs.as_made(), FitModel.of(found.dynamics, (), obs.epoch)
    t_s, coasts = obs.t_s[0], []
    burns = sorted((report_of(x) for x in found.burns if answered(x.status)), key=lambda x: x.t_s)
    for early, late in itertools.pairwise([-np.inf, *(x.t_s for x in burns), np.inf]):
        is_given = early <= found.t_s < late
        at = float(found.t_s if is_given else np.clip([early, late], t_s[0], t_s[-1]).mean())
        coast = Coast(
            np.flatnonzero((t_s >= early) & (t_s < late)),
            found.status,
            at,
            found.states(np.array([at]), obs.epoch)[0],
            reason=_own_account(found.status),
            dynamics=model.dynamics.settings(),
        )
        has_covariance = is_given and found.covariance is not None
        coasts.append(
            coast._replace(covariance=np.asarray(found.covariance)) if has_covariance else coast
        )
    states = found.states(t_s, obs.epoch)
    residuals = residuals_about(obs, states)
    return ArcResult(
        obs, model, tuple(coasts), tuple(burns), coasts[-1], residuals, states, obs.sigma_rad[0]
    )
