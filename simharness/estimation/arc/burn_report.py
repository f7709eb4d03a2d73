"""What is reported of a burn: its estimate, its whole uncertainty, and whether it is ``ok``."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from simharness.arrays import DV, Array, lengths, nans, rtn_axes
from simharness.astro.propagation.layout import COEFFICIENTS
from simharness.estimation.arc.events import INTERVAL, Posterior
from simharness.estimation.arc.fit import ArcFit
from simharness.estimation.arc.jumps import FreeJump, free_jump
from simharness.estimation.arc.path import RECENT, Maneuver
from simharness.status import AMBIGUOUS, IMPLAUSIBLE, OK

#: A burn is real if it is this probable.
SURE = 0.99
#: Its sigmas can be believed if no more than this share of the posterior lies beyond so many.
STRAY_SHARE, STRAY_SIGMAS = 0.004, 4.0
#: Parts of the posterior are separate modes if they are this share of a revolution apart.
MODES_APART, MOST_ALTERNATIVES = 0.1, 4
#: One impulse does not explain a gap if it leaves this much chi-square: once in a million.
UNEXPLAINED = 30.0
#: A lone track shows a burn by itself if the Δv is this many times the doubt of its own velocity.
SELF_EVIDENT = 10.0
#: Thrust for longer than this share of a revolution looks much like several impulses.
SHAPELESS = 0.5


class BurnReport(NamedTuple):
    """In km, km/s and s. What is not known is NaN."""

    t_s: float
    dv_rtn: Array
    status: int
    miss_km: float = np.nan
    covariance: Array = nans(4, 4)  # of R, T, N and time
    probability: float = np.nan
    window_s: tuple[float, float] = (np.nan, np.nan)
    size_interval: Array = nans(2)
    alternatives: tuple[BurnReport, ...] = ()
    doubt: str | None = None  # why it is not ok, as the rest of a sentence about it
    maneuver: Maneuver | None = None
    posterior: Posterior | None = None

    @property
    def duration_s(self) -> float:
        return self.maneuver.duration_s if self.maneuver else 0.0


def _in_rtn(history: ArcFit, maneuver: Maneuver) -> Array:
    """In the frame of the orbit before the burn, carried on to its middle."""
    if maneuver.in_rtn:
        return maneuver.dv_km_s
    table, dynamics = history.arc.table, history.arc.path.dynamics
    node = max(int(table.index(np.array(maneuver.t_s - maneuver.duration_s / 2 - 1.0))) - 1, 0)
    built_in = min(table.path.burns, key=lambda x: abs(x.t_s - maneuver.t_s), default=maneuver)
    if abs(built_in.t_s - maneuver.t_s) < RECENT * table.path.period_s:
        node = min(
            node, max(int(table.index(np.array(built_in.t_s - built_in.duration_s / 2))) - 1, 0)
        )
    coast = np.append(table.states[node], table.path.coast[COEFFICIENTS])
    return (
        rtn_axes(dynamics.states(coast[None], table.t_s[node], np.array([[maneuver.t_s]]))[0, 0])
        @ maneuver.dv_km_s
    )


def _alternative(mode: Posterior, total_weight: float) -> BurnReport:
    best, own = int(np.argmax(mode.weight)), mode._replace(weight=mode.weight / mode.weight.sum())
    t_s, dv = float(mode.t_s[best]), mode.mean[best]
    return BurnReport(
        t_s,
        dv,
        AMBIGUOUS,
        np.nan,
        own.spread_about(dv, t_s),
        total_weight * mode.weight.sum(),
        own.window_s(),
        own.size_interval(),
    )


def _doubt(history: ArcFit, report: BurnReport, free: FreeJump) -> str | None:
    arc, posterior, size = history.arc, report.posterior, float(lengths(report.dv_rtn))
    assert posterior is not None
    sigmas = np.sqrt(np.diag(report.covariance))
    off = np.abs(np.column_stack([posterior.mean - report.dv_rtn, posterior.t_s - report.t_s]))
    stray = posterior.weight[(off > STRAY_SIGMAS * sigmas + 1e-9).any(axis=1)].sum()
    tracks = (
        len(np.unique(arc.obs.track[side])) for side in (arc.t_s < report.t_s, arc.t_s > report.t_s)
    )
    doubts = {
        "comes from a fit that did not converge": not history.converged,
        "shares its gap with another burn. Only their combined effect is known, so the pair of "
        "least Δv is given, and its total is a lower bound": posterior.shares_gap,
        f"has a probability of only {report.probability:.2f}": report.probability < SURE,
        "has a single track on one side, and a bad track would look the same": min(tracks) < 2
        and size < SELF_EVIDENT * free.sigma_km_s
        and arc.obs.epoch is not None,
        "is within its own sigma of no burn": not size > lengths(sigmas[DV]),
        "is so long that several impulses would look much the same": report.duration_s
        > SHAPELESS * arc.path.period_s,
        "fits at more than one time": stray > STRAY_SHARE
        or sum(x.probability for x in report.alternatives) > (1 - INTERVAL),
    }
    return next((words for words, holds in doubts.items() if holds), None)


def burn_report(history: ArcFit, k: int) -> BurnReport:
    """Of one of a history's burns. If no search weighed it, it is taken to be real."""
    (maneuver, *_), _, posterior = history.burns[k]
    dv, (others, solution) = (
        _in_rtn(history, maneuver),
        (history.explanation.without(k), history.search.solution),
    )
    odds = (
        history.odds[k]
        if history.odds is not None and len(history.odds) == len(history.burns)
        else np.inf
    )
    probability, free = float(0.5 + 0.5 * np.tanh(odds / 2)), free_jump(solution(others), maneuver)
    modes = posterior.modes(MODES_APART * history.arc.path.period_s)
    elsewhere = [
        x for x in modes if not x.t_s[0] - 1 <= maneuver.t_s <= x.t_s[-1] + 1 and len(modes) > 1
    ]
    report = BurnReport(
        maneuver.t_s, dv, OK, free.miss_km, posterior.spread_about(dv, maneuver.t_s), probability,
        posterior.window_s(), posterior.size_interval(),
        tuple(_alternative(x, probability) for x in elsewhere[:MOST_ALTERNATIVES]),
        None, maneuver, posterior,
    )  # fmt: skip
    if free.unexplained_chi2 > UNEXPLAINED and not maneuver.duration_s and not posterior.shares_gap:
        return report._replace(status=IMPLAUSIBLE, doubt=unexplained_words(free.miss_km))
    doubt = _doubt(history, report, free)
    return report._replace(status=AMBIGUOUS if doubt else OK, doubt=doubt)


def unexplained_words(miss_km: float) -> str:
    return (
        "is in doubt, because one impulse does not explain its gap: "
        f"the two orbits miss by {miss_km:,.1f} km"
    )
