"""An arc plug-in's estimate, in the form in which the estimator's own are reported."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simharness.arrays import BURN_TIME, DV, nans
from simharness.estimation.arc.burn_report import BurnReport
from simharness.estimation.arc.fit import FitSettings
from simharness.estimation.parameters import FitModel
from simharness.estimation.priors import BurnPrior
from simharness.measurements.observations import Observations
from simharness.solvers.arc.assess import ArcOutcome, Coast, SightingResiduals, residuals_about
from simharness.solvers.estimate import ArcEstimate, BurnEstimate, burn_vectors, chosen_first
from simharness.status import NO_SOLUTION, OK, Status, answered


def report_of(burn: BurnEstimate) -> BurnReport:
    """Of one trial's burn, from any solver."""
    covariance = nans(4, 4) if burn.covariance is None else burn.covariance
    status = int(burn.status)
    others = chosen_first(burn_vectors(burn), burn.candidates)[1:]
    return BurnReport(
        float(burn.t_s), burn.dv_rtn_km_s, status, float(burn.miss_km), covariance,
        alternatives=tuple(BurnReport(x[BURN_TIME], x[DV], status) for x in others),
        doubt=None if status == OK else f"is {Status(status)}, by its solver's own account",
    )  # fmt: skip


@dataclass(frozen=True)
class PluginOutcome(ArcOutcome):
    """Nothing is fitted again. The residuals are those of the plug-in's own path."""

    found: ArcEstimate = ArcEstimate.failed(NO_SOLUTION)

    @classmethod
    def of(cls, obs: Observations, found: ArcEstimate) -> PluginOutcome:
        settings = FitSettings(FitModel.of(found.dynamics, (), obs.epoch), BurnPrior())
        return cls(obs.as_made(), settings, [], found=found)

    @cached_property
    def _parts(self) -> tuple[list[Coast], list[BurnReport]]:
        found, t_s = self.found, self.obs.t_s[0]
        burns = sorted(
            (report_of(x) for x in found.burns if answered(x.status)), key=lambda x: x.t_s
        )
        doubt = (
            None
            if found.status == OK
            else f"is {Status(found.status)}, by its solver's own account"
        )
        coasts = []
        for early, late in itertools.pairwise([-np.inf, *(x.t_s for x in burns), np.inf]):
            own = np.flatnonzero((t_s >= early) & (t_s < late))
            at, covariance = float(np.clip([early, late], t_s[0], t_s[-1]).mean()), None
            if early <= found.t_s < late:
                at, covariance = float(found.t_s), found.covariance
            (state,) = found.states(np.array([at]), self.obs.epoch)
            coast = Coast(own, found.status, at, state, doubt=doubt)
            coasts.append(coast if covariance is None else coast._replace(covariance=covariance))
        return coasts, burns

    @cached_property
    def residuals(self) -> SightingResiduals:
        return residuals_about(self.obs, self.found.states(self.obs.t_s[0], self.obs.epoch))
