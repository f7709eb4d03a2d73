"""The other nodes at which a large plane change fits.

It fits alike half a revolution earlier or later. The linear scan cannot weigh those times, because
the burn's square changes the period, and that drift starts at whichever time the path has. So the
burn is moved to each node of its gap, and the arc is fitted again. Half of such burns are
trimmed by a small one before the next track, so each node is weighed with and without a trim.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simharness.arrays import VELOCITY, lengths, units
from simharness.estimator.arc.burn_report import rtn_axes_of
from simharness.estimator.arc.events import FoundBurn, Posterior, single_burns
from simharness.estimator.arc.fit import ArcFit, FitSettings, fit_arc
from simharness.estimator.arc.path import INSTANT_S
from simharness.estimator.kinds.impulse import pairs_of, timed
from simharness.estimator.search.evidence import shares

#: A burn is a plane change if its normal part is this many times the rest.
MOSTLY_NORMAL = 3.0
#: Its square matters if it moves the satellite by this many km in a revolution.
DRIFT_KM = 0.5
#: So many nodes are tried on each side. A fit stays at a node within this share of a revolution.
MOST_NODES, AT_NODE = 4, 1 / 8


def _is_large_plane_change(fit: ArcFit, burn: FoundBurn) -> bool:
    *in_plane, normal = rtn_axes_of(fit, burn.maneuver) @ burn.maneuver.dv_km_s
    drift_km = 1.5 * normal**2 / lengths(fit.path.coast[VELOCITY]) * fit.path.period_s
    is_large = abs(normal) > MOSTLY_NORMAL * np.hypot(*in_plane) and drift_km > DRIFT_KM
    return bool(is_large) and not fit.model.known_near(burn.t_s)


def with_pairs_as_one(fit: ArcFit, settings: FitSettings) -> ArcFit:
    """From a path that lacks it, a plane change looks like a pair, which can mimic its square."""
    for two in list(pairs_of(fit.model, fit.explanation)):
        if not any(_is_large_plane_change(fit, burn) for burn in two):
            continue
        total, fits = sum(lengths(burn.maneuver.dv_km_s) for burn in two), [fit]
        for burn in two:
            whole = burn.maneuver._replace(dv_km_s=total * units(burn.maneuver.dv_km_s))
            start = fit.explanation.without(*two).plus(FoundBurn.guessed(whole))
            path = replace(fit.path, burns=tuple(x.maneuver for x in start.of_kind(FoundBurn)))
            other = fit_arc(fit.arc.obs, path, settings, start.events)
            fits += [other] if other and other.converged else []
        return max(fits, key=lambda x: x.score)
    return fit


class _Node(NamedTuple):
    posterior: Posterior
    log_weight: float


def _weighed(fit: ArcFit, burn: FoundBurn, like: ArcFit) -> _Node:
    """Under the errors of ``like``, with the burn's time free within its node."""
    model, reach = fit.model, AT_NODE * fit.arc.path.period_s
    rest = replace(like.explanation, events=fit.explanation.without(burn).events)
    near = (burn.t_s - reach, burn.t_s + reach)
    here = timed(model, model.solution(rest, free_times=True), burn.maneuver, near)
    assert here is not None
    held, (early, late) = model.scored(rest.plus(here)), fit.arc.gap_around(burn.t_s)
    trim = timed(model, model.solution(held, free_times=True), None, (early + INSTANT_S, late))
    log_weight = held.score + np.logaddexp(0.0, trim.log_odds if trim else -np.inf)
    return _Node(here.posterior, float(log_weight))


def _moved(fit: ArcFit, burn: FoundBurn, settings: FitSettings) -> Iterator[_Node]:
    (early, late), period_s = fit.arc.gap_around(burn.t_s), fit.arc.table.mean_period_s
    for nodes in range(-MOST_NODES, MOST_NODES + 1):
        t_s = burn.t_s + nodes * period_s / 2
        if not nodes or not early < t_s < late:
            continue
        flips = np.array([1, 1, -1] if burn.maneuver.in_rtn else [-1, -1, -1]) ** abs(nodes)
        moved = burn.maneuver._replace(t_s=t_s, dv_km_s=flips * burn.maneuver.dv_km_s)
        start = fit.explanation.swapped(burn, FoundBurn.guessed(moved))
        path = replace(fit.path, burns=tuple(x.maneuver for x in start.of_kind(FoundBurn)))
        # With no kinds to refine it, the burn stays at this node.
        other = fit_arc(fit.arc.obs, path, replace(settings, kinds=()), start.events, search=False)
        if other and other.converged:
            yield from (_weighed(other, x, fit) for x in other.burns if x.t_s == t_s)


def with_other_nodes(fit: ArcFit, settings: FitSettings) -> ArcFit:
    """With the other nodes in the posterior of each large plane change."""
    for burn in (x for x in single_burns(fit.explanation) if not x.posterior.shares_gap):
        if _is_large_plane_change(fit, burn) and (others := list(_moved(fit, burn, settings))):
            log_weights = [x.log_weight for x in (_weighed(fit, burn, fit), *others)]
            parts = [burn.posterior, *(x.posterior for x in others)]
            posterior = Posterior.mixture(parts, shares(np.array(log_weights)))
            fit = replace(
                fit, explanation=fit.explanation.swapped(burn, replace(burn, posterior=posterior))
            )
    return fit
