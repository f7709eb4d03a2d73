"""What is reported of a burn: its estimate and its whole uncertainty, as plain data."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from simharness.arrays import Array, nans, rtn_axes
from simharness.astro.propagation.layout import COEFFICIENTS
from simharness.estimator.arc.events import FoundBurn, Posterior
from simharness.estimator.arc.fit import ArcFit
from simharness.estimator.arc.path import RECENT, Maneuver
from simharness.estimator.search.loop import probability_of
from simharness.status import AMBIGUOUS, PENDING


class BurnReport(NamedTuple):
    """In km, km/s and s. What is not known is NaN.

    A ``Maneuver`` is what a path flies, and a ``FoundBurn`` is one as an event of the search.
    Plug-ins return a ``BurnEstimate``, and users get a ``Burn`` in m/s and dates.
    """

    t_s: float
    dv_rtn: Array
    status: int
    miss_km: float = np.nan
    covariance: Array = nans(4, 4)  # of R, T, N and time
    probability: float = np.nan
    window_s: tuple[float, float] = (np.nan, np.nan)
    size_interval: Array = nans(2)
    alternatives: tuple[BurnReport, ...] = ()
    reason: str | None = None  # why it is not ok, as the rest of a sentence about it
    maneuver: Maneuver | None = None
    posterior: Posterior | None = None

    @property
    def duration_s(self) -> float:
        return self.maneuver.duration_s if self.maneuver else 0.0

    @property
    def in_rtn(self) -> Maneuver:
        """Its timing, with the Δv in RTN whatever its steering."""
        timing = self.maneuver or Maneuver(self.t_s, self.dv_rtn)
        return timing._replace(dv_km_s=self.dv_rtn, in_rtn=True)


def rtn_axes_of(fit: ArcFit, maneuver: Maneuver) -> Array:
    """(3, 3): the frame of the orbit before a burn, carried on to its middle."""
    if maneuver.in_rtn:
        return np.eye(3)
    table, path = fit.arc.table, fit.arc.path
    start_s = maneuver.start_s - 1.0
    flown = min(path.burns, key=lambda x: abs(x.t_s - maneuver.t_s), default=maneuver)
    if abs(flown.t_s - maneuver.t_s) < RECENT * path.period_s:
        start_s = min(start_s, flown.start_s)
    node = max(int(table.index(np.array(start_s))) - 1, 0)
    coast = np.append(table.states[node], path.coast[COEFFICIENTS])
    return rtn_axes(
        path.dynamics.states(coast[None], table.t_s[node], np.array([[maneuver.t_s]]))[0, 0]
    )


def _from_posterior(
    posterior: Posterior, t_s: float, dv_rtn: Array, probability: float
) -> BurnReport:
    return BurnReport(
        t_s,
        dv_rtn,
        PENDING,
        covariance=posterior.spread_about(dv_rtn, t_s),
        probability=probability,
        window_s=posterior.window_s(),
        size_interval=posterior.size_interval(),
    )


def _alternative(mode: Posterior, probability: float) -> BurnReport:
    best, weight = int(np.argmax(mode.weight)), mode.weight.sum()
    own = mode._replace(weight=mode.weight / weight)
    report = _from_posterior(own, float(mode.t_s[best]), mode.mean[best], probability * weight)
    return report._replace(status=AMBIGUOUS)


def report_of(burn: FoundBurn, dv_rtn: Array, period_s: float) -> BurnReport:
    """Its status is pending. If no search weighed it, its probability is NaN."""
    probability = probability_of(burn.log_odds)
    others = burn.other_modes(period_s)
    # The shares of its times stand even where nobody has weighed the burn itself.
    alternatives = tuple(_alternative(x, np.nan_to_num(probability, nan=1.0)) for x in others)
    report = _from_posterior(burn.posterior, burn.t_s, dv_rtn, probability)
    return report._replace(
        alternatives=alternatives, maneuver=burn.maneuver, posterior=burn.posterior
    )
