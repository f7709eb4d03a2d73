"""The joint posterior of two impulses that the sightings cannot time one by one.

Two impulses in one gap have eight unknowns, and the orbits on its two sides fix six. The pairs
that fit form a surface, and the one of least Δv on it is given.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from simharness.arrays import STATE_SIZE, Array, lengths
from simharness.estimator.arc.events import (
    FoundBurn,
    Posterior,
    burn_term,
    candidates,
    dv_moments,
    single_burns,
)
from simharness.estimator.arc.jumps import Jumps, free_jump, impulse_jumps, joint_jumps
from simharness.estimator.arc.linear_arc import LinearArc
from simharness.estimator.arc.model import ArcModel
from simharness.estimator.arc.path import INSTANT_S, Maneuver
from simharness.estimator.arc.solution import ArcSolution
from simharness.estimator.kinds.impulse import pairs_of, timed
from simharness.estimator.priors import log_following_density
from simharness.estimator.search.evidence import Candidates, log_sum, shares
from simharness.estimator.search.loop import Explanation, Kind

#: A gap is tried for a pair if a free jump of the state there lowers chi-square by the first of
#: these, and by the second more than one impulse does. A second burn's prior costs at least that.
JUMP_CHI2, BEYOND_IMPULSE_CHI2 = 60.0, 16.0
#: The first grid has this many times, the nearest to the two burns, at this many in a revolution.
TIMES, PER_REVOLUTION = 80, 16
#: This many of the heaviest cells are then cut in nine, so many times over.
CUT_CELLS, CUT_ROUNDS = 60, 4
#: Cells with less than this share of the heaviest one's weight are left out.
LEAST_WEIGHT = 1e-5
#: Pairs within this many nats of the likeliest fit as well as it does.
AS_LIKELY = 4.0
#: Totals of Δv within this share of the least are the same, and the likeliest of them is given.
AS_CHEAP = 0.01


def _cells(arc: LinearArc, burns_s: Array) -> tuple[Array, Array]:
    """The middles and the widths of the cells of time nearest to the burns, all within gaps."""
    period, middles, widths = arc.path.period_s, [], []
    for early, late in zip(arc.t_s[arc.gaps - 1], arc.t_s[arc.gaps], strict=True):
        if early < burns_s.max() + period and late > burns_s.min() - period:
            count = int((late - early) / period * PER_REVOLUTION) + 2
            middles.append(early + (late - early) * (np.arange(count) + 0.5) / count)
            widths.append(np.full(count, (late - early) / count))
    middle, width = np.concatenate([[], *middles]), np.concatenate([[], *widths])
    nearest = np.sort(np.argsort(abs(middle[:, None] - burns_s).min(axis=1))[:TIMES])
    return middle[nearest], width[nearest]


def _log_density(model: ArcModel, t_s: Array) -> Array:
    """The second burn is either one of its own, or follows from the first."""
    first, second = model.log_rate(t_s.ravel()).reshape(t_s.shape).T
    following = log_following_density(abs(t_s[:, 1] - t_s[:, 0]), model.arc.path.period_s)
    # The model makes every second burn more familiar, which one that follows is already.
    following -= model.prior.habits.log_familiarity(2)
    return first + np.where(np.isfinite(second), np.logaddexp(second, following), -np.inf)


def paired(model: ArcModel, solution: ArcSolution, near_s: Array) -> tuple[FoundBurn, ...]:
    """Two burns near these two times, which ``solution`` lacks. Empty if no gap is near."""
    arc, prior = model.arc, model.prior
    middle, width = _cells(arc, near_s)
    if not len(middle):
        return ()
    gaps = np.unique(np.searchsorted(arc.t_s, middle))
    root, residual, beyond = joint_jumps(solution, gaps)
    roots = root.reshape(len(root), len(gaps), STATE_SIZE).swapaxes(0, 1)

    def weigh(t_s: Array) -> Candidates:
        times, which = np.unique(t_s, return_inverse=True)
        after, jump = impulse_jumps(arc, times)
        by_time = jump.mT @ roots[np.searchsorted(gaps, after)].mT
        columns = by_time[which.ravel()].reshape(len(t_s), -1, len(residual)).mT
        return candidates(prior, columns, residual[None], beyond)

    index = np.column_stack(np.triu_indices(len(middle), 1))
    t_s, widths = middle[index], width[index]
    value = weigh(t_s).log_likelihood + _log_density(model, t_s)
    thirds = np.indices((3, 3)).reshape(2, -1).T / 3 - 1 / 3
    for _ in range(CUT_ROUNDS):
        order = np.argsort(-value - np.log(widths.prod(axis=1)))
        cut, rest = order[:CUT_CELLS], order[CUT_CELLS:]
        finer = (t_s[cut, None] + widths[cut, None] * thirds).reshape(-1, 2)
        t_s, widths = (
            np.vstack([t_s[rest], finer]),
            np.vstack([widths[rest], widths[cut].repeat(9, axis=0) / 3]),
        )
        value = np.append(value[rest], weigh(finer).log_likelihood + _log_density(model, finer))
    mass = value + np.log(widths.prod(axis=1))
    kept = np.union1d(np.flatnonzero(mass > mass.max() + np.log(LEAST_WEIGHT)), [np.argmax(value)])
    t_s, value, found = t_s[kept], value[kept], weigh(t_s[kept])
    mean, covariance = dv_moments(prior, found)
    one_gap, best = np.diff(np.searchsorted(arc.t_s, t_s))[:, 0] == 0, int(np.argmax(value))
    if one_gap[best]:
        total = lengths(mean.reshape(-1, 2, 3)).sum(axis=1)
        total[~one_gap | (value < value[best] - AS_LIKELY)] = np.inf
        best = int(np.argmax(np.where(total <= (1 + AS_CHEAP) * total.min(), value, -np.inf)))
    by_size = found.by_size[best]
    each = (log_sum(mass) + 2 * np.log(1 - model.finite_share) - by_size.max()) / 2
    size, burns = prior.sizes[np.argmax(by_size)], []
    for k, own in enumerate((slice(0, 3), slice(3, 6))):
        dv_rtn = mean[best, own]
        posterior = Posterior(
            t_s[:, k],
            shares(mass[kept]),
            mean[:, own],
            covariance[:, own, own],
            shares_gap=bool(one_gap[best]),
        )
        term = burn_term(arc, prior, Maneuver(t_s[best, k], dv_rtn), dv_rtn, size)
        burns.append(FoundBurn(term=term, log_prior=float(each), posterior=posterior))
    return tuple(burns)


def _least_explained(model: ArcModel, solution: ArcSolution) -> FoundBurn | None:
    """The best impulse in the gap where a free jump of the state helps most, if it helps much."""
    arc, beyond = model.arc, Jumps.of(solution).beyond
    after = arc.gaps[np.argmin(beyond[arc.gaps])]
    if solution.chi2 - beyond[after] < JUMP_CHI2:
        return None
    return timed(model, solution, None, (arc.t_s[after - 1] + INSTANT_S, arc.t_s[after]))


def _in_place_of(
    model: ArcModel, rest: Explanation, solution: ArcSolution, burn: Maneuver
) -> Iterator[Explanation]:
    if model.known_near(burn.t_s):
        return
    if burn.duration_s or free_jump(solution, burn).unexplained_chi2 > BEYOND_IMPULSE_CHI2:
        reach = max(burn.duration_s, model.arc.path.period_s) / 4
        if pair := paired(model, solution, burn.t_s + np.array([-reach, reach])):
            yield rest.plus(*pair)


def propose(model: ArcModel, held: Explanation) -> Iterator[Explanation]:
    """Two impulses: for a long burn, or for a gap that one impulse does not explain."""
    if model.prior.textbook or not len(model.arc.gaps):
        return
    plainest, solution = model.backgrounds(held)[-1]
    if burn := _least_explained(model, solution):
        yield from _in_place_of(model, plainest, solution, burn.maneuver)
    for burn in single_burns(held.without(*(x for pair in pairs_of(model, held) for x in pair))):
        rest = plainest.without(burn)
        yield from _in_place_of(model, rest, model.solution(rest, free_times=True), burn.maneuver)


def refine(model: ArcModel, held: Explanation) -> Explanation:
    for two in list(pairs_of(model, held)):
        solution = model.solution(held.without(*two), free_times=True)
        better = paired(model, solution, np.array([burn.t_s for burn in two]))
        for old, new in zip(two, better, strict=False):
            held = held.swapped(old, new)
    return held


KIND = Kind(propose, refine)
