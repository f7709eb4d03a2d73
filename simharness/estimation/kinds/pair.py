"""The joint posterior of two impulses that the sightings cannot time one by one.

Two impulses in one gap have eight unknowns, and the orbits on its two sides fix six. The pairs
that fit form a surface, and the one of least Δv on it is given.
"""

from __future__ import annotations

import numpy as np

from simharness.arrays import STATE_SIZE, Array, lengths
from simharness.estimation.arc.events import (
    LEAST_WEIGHT,
    FoundBurn,
    Posterior,
    burn_term,
    candidates,
    dv_moments,
)
from simharness.estimation.arc.jumps import impulse_jumps, joint_jumps
from simharness.estimation.arc.linear_arc import LinearArc
from simharness.estimation.arc.path import Maneuver
from simharness.estimation.arc.solution import ArcSolution
from simharness.estimation.priors import BurnPrior, finite_share, log_following_density
from simharness.estimation.search.evidence import Candidates, log_sum, shares

#: The first grid has this many times, the nearest to the two burns, at this many in a revolution.
TIMES, PER_REVOLUTION = 80, 16
#: This many of the heaviest cells are then cut in nine, so many times over.
CUT_CELLS, CUT_ROUNDS = 100, 4
#: Pairs within this many nats of the likeliest fit as well as it does.
AS_LIKELY = 4.0
#: Totals of Δv within this share of the least are the same, and the likeliest of them is given.
AS_CHEAP = 0.01


def are_paired(arc: LinearArc, first: Maneuver, second: Maneuver) -> bool:
    """Whether two impulses lie in gaps, and in the same one or within a revolution."""
    after = np.searchsorted(arc.t_s, [first.t_s, second.t_s])
    near = after[0] == after[1] or abs(second.t_s - first.t_s) < arc.path.period_s
    return bool(near and np.isin(after, arc.gaps).all()) and not (
        first.duration_s or second.duration_s
    )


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


def _log_density(arc: LinearArc, prior: BurnPrior, t_s: Array) -> Array:
    """The second burn is either one of its own, or follows from the first."""
    first, second = prior.log_density(arc, t_s.ravel(), np.zeros(0)).reshape(t_s.shape).T
    following = log_following_density(abs(t_s[:, 1] - t_s[:, 0]), arc.path.period_s)
    return first + np.where(np.isfinite(second), np.logaddexp(second, following), -np.inf)


def paired(
    solution: ArcSolution, prior: BurnPrior, first: Maneuver, second: Maneuver
) -> tuple[FoundBurn, ...]:
    """Two burns in the place of these, which ``solution`` lacks."""
    arc = solution.problem.arc
    middle, width = _cells(arc, np.array([first.t_s, second.t_s]))
    if not len(middle):
        return ()
    gaps = np.unique(np.searchsorted(arc.t_s, middle))
    root, residual, beyond = joint_jumps(solution, gaps)
    roots = root.reshape(len(root), len(gaps), STATE_SIZE).swapaxes(0, 1)

    def weigh(t_s: Array) -> Candidates:
        times, which = np.unique(t_s, return_inverse=True)
        after, jump = impulse_jumps(arc, times)
        columns = (roots[np.searchsorted(gaps, after)] @ jump)[which.reshape(t_s.shape)]
        return candidates(
            prior, np.concatenate([columns[:, 0], columns[:, 1]], axis=2), residual[None], beyond
        )

    index = np.column_stack(np.triu_indices(len(middle), 1))
    t_s, widths = middle[index], width[index]
    value = weigh(t_s).log_likelihood + _log_density(arc, prior, t_s)
    thirds = np.indices((3, 3)).reshape(2, -1).T / 3 - 1 / 3
    for _ in range(CUT_ROUNDS):
        order = np.argsort(-value - np.log(widths.prod(axis=1)))
        cut, rest = order[:CUT_CELLS], order[CUT_CELLS:]
        finer = (t_s[cut, None] + widths[cut, None] * thirds).reshape(-1, 2)
        t_s, widths = (
            np.vstack([t_s[rest], finer]),
            np.vstack([widths[rest], widths[cut].repeat(9, axis=0) / 3]),
        )
        value = np.append(
            value[rest], weigh(finer).log_likelihood + _log_density(arc, prior, finer)
        )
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
    each = (log_sum(mass) + 2 * np.log(1 - finite_share(arc)) - by_size.max()) / 2
    return tuple(
        FoundBurn(
            burn_term(
                arc,
                prior,
                Maneuver(t_s[best, k], mean[best, own]),
                mean[best, own],
                prior.sizes[np.argmax(by_size)],
            ),
            float(each),
            Posterior(
                t_s[:, k],
                shares(mass[kept]),
                mean[:, own],
                covariance[:, own, own],
                shares_gap=bool(one_gap[best]),
            ),
        )
        for k, own in enumerate((slice(0, 3), slice(3, 6)))
    )
