"""A series: the same burn at one place in every revolution, or at two opposite places.

Electric station keeping does this, with canted thrusters whose normal part changes sign.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from simharness.arrays import Array
from simharness.estimator.arc.events import FoundBurn, Posterior, Sustained, burn_term
from simharness.estimator.arc.linear_arc import LinearArc
from simharness.estimator.arc.model import HOPELESS_ODDS, ArcModel
from simharness.estimator.arc.path import Maneuver
from simharness.estimator.arc.scan import Scan, scanned, summarised, weighed
from simharness.estimator.arc.solution import ArcSolution
from simharness.estimator.priors import OPEN_END, SERIES_COST, THRUST_SIZES_KM_S2, BurnPrior
from simharness.estimator.search.evidence import Candidates, Curve, shares
from simharness.estimator.search.loop import Explanation, Kind

#: The revolutions between burns, and whether the normal part changes sign.
PATTERNS = ((1.0, False), (0.5, True))
#: Fewer burns than the first of these are found one by one. Up to the second, both ways are tried.
FEWEST, MOST_RESOLVED = 6, 10
#: Sightings do not show the length of such a burn, so it is taken as this share of a revolution.
DURATION = 1 / 24
#: The phases that a scan starts with, and the most firsts or lasts that are tried at once.
PHASES, MOST_ENDS = 8, 24


def _prior(arc: LinearArc) -> BurnPrior:
    """Each burn gives what electric thrust does in half a revolution."""
    return BurnPrior(sizes=THRUST_SIZES_KM_S2 * arc.path.period_s / 2)


@dataclass(frozen=True, kw_only=True)
class Series(Sustained):
    pass


def _weigh(solution: ArcSolution, choices: Sequence[Maneuver]) -> Candidates:
    arc = solution.problem.arc
    return weighed(solution, _prior(arc), np.array([arc.maneuver_columns(x) for x in choices]))


def _best_of(solution: ArcSolution, choices: Sequence[Maneuver], log_mass: Array) -> Scan:
    value = _weigh(solution, choices).log_likelihood
    # The prior is in the value, so that the most probable choice is the best, not the likeliest.
    curve = Curve(np.arange(len(choices)), value + log_mass, np.zeros(len(choices)))
    return summarised(
        curve,
        lambda index: _weigh(solution, [choices[k] for k in index]),
        _prior(solution.problem.arc),
    )


def _throughout(model: ArcModel, like: Maneuver) -> Maneuver:
    """With every burn that falls in the arc."""
    first, last = model.arc.t_s[[0, -1]]
    t_s = first + (like.t_s - first) % like.every_s
    return like._replace(t_s=float(t_s), count=int((last - t_s) // like.every_s) + 1)


def _event(model: ArcModel, like: Maneuver, scan: Scan, log_prior: float) -> Series:
    term = burn_term(model.arc, _prior(model.arc), like, scan.mean[scan.best], scan.size)
    return Series(term=term, posterior=scan.posterior, log_prior=log_prior - SERIES_COST)


def _proposed(
    model: ArcModel, background: Explanation, solution: ArcSolution
) -> Iterator[Explanation]:
    arc, period_s, choices = model.arc, model.arc.table.mean_period_s, []
    if model.prior.textbook or not arc.path.forcing.values.size:
        return
    for revolutions, flip_normal in PATTERNS:
        every_s = revolutions * period_s
        for t_s in arc.t_s[0] + every_s * (np.arange(PHASES) + 0.5) / PHASES:
            like = Maneuver(t_s, np.zeros(3), DURATION * period_s, True, 1, every_s, flip_normal)
            choices.append(_throughout(model, like))
    if not (choices := [x for x in choices if x.count >= FEWEST]):
        return
    scan = _best_of(solution, choices, np.full(len(choices), -math.log(len(choices))))
    if scan.log_total + solution.chi2 / 2 - SERIES_COST > HOPELESS_ODDS:
        yield background.plus(_event(model, choices[int(scan.best_x)], scan, scan.log_prior))


def propose(model: ArcModel, held: Explanation) -> Iterator[Explanation]:
    """A series if there is none, and otherwise the burns of a short one, each by itself."""
    for event in held.of_kind(Series):
        if event.maneuver.count <= MOST_RESOLVED:
            yield held.without(event).plus(*map(FoundBurn.guessed, event.maneuver.burns()))
    for background, solution in () if held.of_kind(Series) else model.backgrounds(held):
        if model.leaves_much(solution):
            yield from _proposed(model, background, solution)


def restart(model: ArcModel, held: Explanation) -> Iterator[Explanation]:
    """In the place of several burns."""
    if len(held.of_kind(FoundBurn)) > 1:
        yield from _proposed(model, *model.without_burns(held))


def _ends_refined(model: ArcModel, solution: ArcSolution, like: Maneuver) -> tuple[Maneuver, float]:
    """With its best first and last burns, and the log of their prior mass."""
    whole, log_prior = _throughout(model, like), 0.0
    first = round((like.t_s - whole.t_s) / like.every_s)
    ends = np.clip([first, first + like.count], 0, whole.count)
    for side in (0, 1):
        low, high = (0, ends[1] - FEWEST) if side == 0 else (ends[0] + FEWEST, whole.count)
        if low > high:
            continue
        tried = np.append(np.linspace(low, high, MOST_ENDS).round(), ends[side] + np.arange(-1, 2))
        spans = np.tile(ends, (len(tried := np.unique(tried.clip(low, high))), 1))
        spans[:, side] = tried
        choices = [
            whole._replace(t_s=whole.t_s + a * like.every_s, count=int(b - a)) for a, b in spans
        ]
        is_open = (tried == 0) | (tried == whole.count)
        log_mass = np.log(np.where(is_open, OPEN_END, (1 - OPEN_END) / whole.count))
        scan = _best_of(solution, choices, log_mass)
        best = int(scan.best_x)
        ends, like = spans[best], choices[best]
        log_prior += log_mass[best] - math.log(scan.weight[scan.best])
    return like, log_prior


def _phased(solution: ArcSolution, like: Maneuver) -> Scan:
    scan = scanned(
        lambda times: _weigh(solution, [like._replace(t_s=t_s) for t_s in times]),
        _prior(solution.problem.arc),
        like.t_s + like.every_s * np.linspace(-0.5, 0.5, PHASES + 1),
        lambda times: np.full(len(times), -math.log(like.every_s * len(PATTERNS))),
    )
    assert scan is not None
    return scan


def _in_each_pattern(model: ArcModel, like: Maneuver) -> Iterator[Maneuver]:
    """Over the same span. Two opposite burns do much as one of twice the size does."""
    for revolutions, flip_normal in PATTERNS:
        every_s = revolutions * model.arc.table.mean_period_s
        if flip_normal == like.flip_normal:
            yield like
        elif (count := math.ceil(like.count * like.every_s / every_s - 0.1)) >= FEWEST:
            yield like._replace(every_s=every_s, flip_normal=flip_normal, count=count)


def _refined(model: ArcModel, solution: ArcSolution, event: Series) -> Series:
    """Its posterior holds every pattern, so that the sigmas cover one that fits as well."""
    found = []
    for like in _in_each_pattern(model, event.maneuver):
        like, log_ends = _ends_refined(
            model, solution, like._replace(t_s=_phased(solution, like).best_x)
        )
        scan = _phased(solution, like)
        found.append((like._replace(t_s=scan.best_x), scan, log_ends))
    weights = shares(np.array([scan.log_total + log_ends for _, scan, log_ends in found]))
    like, scan, log_ends = found[int(np.argmax(weights))]
    posterior = Posterior.mixture([x.posterior for _, x, _ in found], weights)
    return replace(_event(model, like, scan, log_ends + scan.log_prior), posterior=posterior)


def refine(model: ArcModel, held: Explanation) -> Explanation:
    for event in held.of_kind(Series):
        solution = model.solution(held.without(event), free_times=True)
        held = held.swapped(event, _refined(model, solution, event))
    return held


KIND = Kind(propose, refine, restart)
