"""The posterior of one burn over its time and its duration, with everything else held."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from simharness.arrays import BURN_TIME, DV, POSITION, STATE_SIZE, VELOCITY, Array, lengths
from simharness.estimation.arc.events import (
    LEAST_WEIGHT,
    FoundBurn,
    Posterior,
    burn_term,
    candidates,
    dv_moments,
)
from simharness.estimation.arc.linear_arc import LinearArc
from simharness.estimation.arc.path import INSTANT_S, NODES_PER_TURN, Maneuver
from simharness.estimation.arc.solution import TIMING_SPREAD, ArcSolution
from simharness.estimation.priors import (
    LEAST_CHEMICAL,
    SHORTEST,
    SIZES_KM_S,
    BurnPrior,
    Window,
    finite_share,
    log_duration_density,
)
from simharness.estimation.search.evidence import NEGLIGIBLE, Candidates, log_sum, resolved, shares

#: What rounding can leave of the information about a jump, as a share of that before projection.
ROUNDING = 1e-12
#: The same of a chi-square, which matters for a burn of a billion sigmas.
CHI2_ROUNDING = 1e-15
#: A finite burn is looked for this many revolutions to each side of where it is.
FINITE_REACH = 2.0
#: Each duration that is tried is this many times the last. A burn that is held inertially lasts a
#: third of a revolution at most, and one in RTN half of the arc.
LONGER, LONGEST_INERTIAL, LONGEST_OF_ARC = 1.6, 1 / 3, 0.5
#: A burn is found about nine times in ten if it lowers chi-square by this much, even under
#: forces that are this many times as wrong as estimated, which is the rival that it must beat.
DETECTABLE_CHI2, RIVAL_FORCES = 60.0, 3.5


class Jumps(NamedTuple):
    """For a jump d of the state just before each sighting, chi-square is |z - R d|^2 + beyond."""

    root: Array  # (sightings, 6, 6)
    residual: Array
    beyond: Array

    @classmethod
    def of(cls, solution: ArcSolution, exact: int | None = None) -> Jumps:
        """From the smoother. Those before the ``exact`` sighting keep all their digits."""
        information, gradient, whole = solution.jump_information()
        size = np.sqrt(np.maximum(np.diagonal(whole, axis1=1, axis2=2), 1e-300))
        values, vectors = np.linalg.eigh(information / size[:, None] / size[..., None])
        strength = np.sqrt(np.maximum(values, 0) + ROUNDING)
        residual = ((gradient / size)[:, None] @ vectors)[:, 0] / strength
        beyond = solution.unexplained @ solution.unexplained - (residual**2).sum(axis=1)
        jumps = cls(strength[..., None] * vectors.mT * size[:, None], residual, beyond)
        if exact is not None:
            for whole, part in zip(jumps, joint_jumps(solution, np.array([exact])), strict=True):
                whole[exact] = part
        return jumps


def joint_jumps(solution: ArcSolution, sightings: Array) -> tuple[Array, Array, float]:
    """R, z and what is beyond them, for jumps before several sightings at once."""
    arc = solution.problem.arc
    back = arc.table.inverses[arc.table.index(arc.t_s[sightings])]
    later = arc.rows.sighting[:, None, None] >= sightings[:, None]
    columns = solution.projected(np.tensordot(arc.design, back, (1, 1)) * later)
    q, root = np.linalg.qr(columns.reshape(len(columns), -1))
    residual = q.T @ solution.unexplained
    return root, residual, float(((solution.unexplained - q @ residual) ** 2).sum())


def impulse_jumps(arc: LinearArc, t_s: Array) -> tuple[Array, Array]:
    """The first sighting after each impulse, and the jump (n, 6, 3) by its RTN parts there."""
    after = np.clip(np.searchsorted(arc.t_s, t_s), 1, len(arc.t_s) - 1)
    return after, arc.sighting_matrices[after] @ arc.table.change(t_s, 0.0, False) @ arc.table.axes(
        t_s
    ).mT


def _rtn_columns(arc: LinearArc, t_s: Array, duration_s: Array | float, in_rtn: bool) -> Array:
    """(n, rows, 3)"""
    columns = arc.burn_columns(t_s, duration_s, in_rtn).swapaxes(0, 1)
    return columns if in_rtn else columns @ arc.table.axes(t_s).mT


def _projected(solution: ArcSolution, columns: Array) -> Array:
    return solution.projected(columns.swapaxes(0, 1)).swapaxes(0, 1)


def _weigher(
    solution: ArcSolution, prior: BurnPrior, like: Maneuver | None
) -> Callable[[Array], Candidates]:
    arc = solution.problem.arc
    if like is not None and like.duration_s:
        return lambda t_s: candidates(
            prior, _projected(solution, _rtn_columns(arc, t_s, like.duration_s, like.in_rtn)),
            solution.unexplained[None], 0.0,
        )  # fmt: skip
    jumps = Jumps.of(solution, like and int(impulse_jumps(arc, np.array([like.t_s]))[0][0]))

    def weigh(t_s: Array) -> Candidates:
        after, jump = impulse_jumps(arc, t_s)
        return candidates(
            prior, jumps.root[after] @ jump, jumps.residual[after], jumps.beyond[after]
        )

    return weigh


def _grid(arc: LinearArc, like: Maneuver | None, known: Window | None) -> Array:
    first, last = known or (-np.inf, np.inf)
    if like is not None and like.duration_s and not known:
        reach = FINITE_REACH * arc.path.period_s
        first, last = like.t_s - reach, like.t_s + reach
    first, last = np.clip([first, last], arc.t_s[0] + INSTANT_S, arc.t_s[-1])
    nodes = np.round(np.append(arc.table.t_s, np.linspace(first, last, 9)), 2)
    return np.unique(
        np.append(nodes[(nodes > first + 0.01) & (nodes < last - 0.01)], [first, last])
    )


def timed(
    solution: ArcSolution,
    prior: BurnPrior,
    like: Maneuver | None = None,
    known: Window | None = None,
) -> tuple[FoundBurn, float] | None:
    """The most probable further burn, and the log of its odds. None if no time is open to it.

    It has the duration of ``like``, whose place it takes, and is otherwise an impulse.
    """
    arc, weigh = solution.problem.arc, _weigher(solution, prior, like)
    others, grid = (
        np.array([term.maneuver.t_s for term in solution.problem.burns]),
        _grid(arc, like, known),
    )

    def log_density(t_s: Array) -> Array:
        return (
            np.full(len(t_s), -np.log(np.ptp(grid)))
            if known
            else prior.log_density(arc, t_s, others)
        )

    curve = resolved(lambda t_s: weigh(t_s).log_likelihood, grid, log_density)
    if not np.isfinite(curve.total):
        return None
    weight = shares(curve.value + curve.log_mass)
    kept = np.union1d(np.flatnonzero(weight > LEAST_WEIGHT * weight.max()), [curve.best])
    found, best = weigh(curve.x[kept]), np.searchsorted(kept, curve.best)
    (mean, covariance), by_size = dv_moments(prior, found), found.by_size[best]
    maneuver = (like or Maneuver(0.0, mean[best]))._replace(t_s=float(curve.x[curve.best]))
    term = burn_term(arc, prior, maneuver, mean[best], prior.sizes[np.argmax(by_size)])
    posterior = Posterior(curve.x[kept], weight[kept] / weight[kept].sum(), mean, covariance)
    odds = curve.total + 0.5 * solution.unexplained @ solution.unexplained
    return FoundBurn(term, curve.total - by_size.max(), posterior), float(odds)


def _by_duration(
    solution: ArcSolution,
    prior: BurnPrior,
    burn: Maneuver,
    duration_s: Array,
    in_rtn: bool,
    free_s: float,
) -> tuple[Candidates, Array, Array]:
    """Burns of these durations whose middle may move by about ``free_s``.

    Also gives each one's log-likelihood, and how far it moves.
    """
    arc, count, step = (
        solution.problem.arc,
        len(duration_s),
        1e-4 * solution.problem.arc.path.period_s,
    )
    t_s = np.repeat(burn.t_s + np.array([0, -step, step]), count)
    columns = _rtn_columns(arc, t_s, np.tile(duration_s, 3), in_rtn).reshape(3, count, -1, 3)
    dv = burn.dv_km_s if burn.in_rtn else arc.table.axes(np.array([burn.t_s]))[0] @ burn.dv_km_s
    by_time = (columns[2] - columns[1]) @ dv[:, None] * free_s / (2 * step)
    both = _projected(solution, np.concatenate([columns[0], by_time], axis=2))
    by_dv, by_time, residual = both[..., DV], both[..., BURN_TIME:], solution.unexplained[:, None]
    # The move is marginalised by shrinking everything along its column.
    power = (by_time**2).sum(axis=1, keepdims=True)
    shrink = by_time / (1 + power + np.sqrt(1 + power))
    found = candidates(
        prior,
        by_dv - shrink * (by_time.mT @ by_dv),
        (residual - shrink * (by_time.mT @ residual))[..., 0],
        0.0,
    )
    left = residual - by_dv @ dv_moments(prior, found)[0][..., None]
    move = free_s * (by_time.mT @ left / (1 + power)).ravel()
    return found, found.log_likelihood - 0.5 * np.log1p(power.ravel()), move


def with_duration(
    solution: ArcSolution, prior: BurnPrior, burn: FoundBurn, known: Window | None
) -> FoundBurn:
    """The same burn as an impulse or a finite burn, whichever is more probable."""
    arc, maneuver = solution.problem.arc, burn.maneuver
    period = arc.path.period_s
    free_s = min(TIMING_SPREAD * period, np.ptp(known) if known else np.inf)
    # Each kind has its durations, their log prior masses and their log-likelihoods.
    kinds = [(False, np.zeros(1), np.log([1 - finite_share(arc)]))]
    chemical = min(LONGEST_INERTIAL * period, float(lengths(maneuver.dv_km_s)) / LEAST_CHEMICAL)
    electric = max(LONGEST_INERTIAL * period, LONGEST_OF_ARC * float(np.ptp(arc.t_s)))
    for in_rtn, longest in ((False, chemical), (True, electric)):
        if longest < LONGER * SHORTEST * period:
            continue
        low, high = np.log([SHORTEST * period, longest])
        curve = resolved(
            lambda x, in_rtn=in_rtn: _by_duration(
                solution, prior, maneuver, np.exp(x), in_rtn, free_s
            )[1],  # type: ignore[misc]
            np.linspace(low, high, int((high - low) / np.log(LONGER)) + 2),
            lambda x: log_duration_density(arc, np.exp(x)),
        )
        kept = curve.value >= curve.value.max() - NEGLIGIBLE
        kinds.append((in_rtn, np.exp(curve.x[kept]), curve.log_mass[kept]))
    fits = [
        _by_duration(solution, prior, maneuver, durations, in_rtn, free_s)
        for in_rtn, durations, _ in kinds
    ]
    masses = [value + log_mass for (_, value, _), (*_, log_mass) in zip(fits, kinds, strict=True)]
    totals = np.array([log_sum(mass) for mass in masses])
    kind = int(np.argmax(totals))
    (in_rtn, durations, _), (found, value, move) = kinds[kind], fits[kind]
    best, means = int(np.argmax(value)), [dv_moments(prior, found)[0] for found, *_ in fits]
    moves = np.concatenate([shift for *_, shift in fits])
    off = np.column_stack([np.concatenate(means) - means[kind][best], moves - move[best]])
    posterior = burn.posterior._replace(
        duration_covariance=(shares(np.concatenate(masses))[:, None] * off).T @ off
    )
    term = burn.term
    if durations[best] or maneuver.duration_s:
        like = Maneuver(
            maneuver.t_s + np.clip(move[best], -free_s, free_s),
            maneuver.dv_km_s,
            durations[best],
            in_rtn,
        )
        term = burn_term(
            arc, prior, like, means[kind][best], prior.sizes[np.argmax(found.by_size[best])]
        )
    return FoundBurn(term, burn.log_prior + log_sum(totals) - value[best], posterior)


def least_explained(solution: ArcSolution, prior: BurnPrior) -> Maneuver | None:
    """The best impulse in the gap where a free jump of the state helps most, if it helps much."""
    arc, beyond = solution.problem.arc, Jumps.of(solution).beyond
    after = arc.gaps[np.argmin(beyond[arc.gaps])]
    if solution.unexplained @ solution.unexplained - beyond[after] < DETECTABLE_CHI2:
        return None
    found = timed(solution, prior, None, (arc.t_s[after - 1] + INSTANT_S, arc.t_s[after]))
    return found[0].maneuver if found else None


class FreeJump(NamedTuple):
    """What the sightings say at a burn's time if nothing ties the orbits on its two sides."""

    miss_km: float
    sigma_km_s: float  # of the difference of their velocities
    unexplained_chi2: float  # how much better that fits than an impulse does


def free_jump(solution: ArcSolution, burn: Maneuver) -> FreeJump:
    """``solution`` lacks that burn."""
    arc, t_s = solution.problem.arc, np.array([burn.t_s])
    after, jump = impulse_jumps(arc, t_s)
    root, residual, _ = joint_jumps(solution, after)
    onward = (
        arc.sighting_matrices[after[0]]
        @ arc.table.inverses[np.argmin(abs(arc.table.t_s - burn.t_s))]
    )
    spread = solution.problem.state_spread
    columns = np.vstack([root @ onward * spread, np.eye(STATE_SIZE)])
    solve = spread[:, None] * np.linalg.pinv(columns, rtol=0)
    change = solve[:, : len(residual)] @ residual
    (misfit,) = Candidates.of(root @ jump, residual[None], 0.0, SIZES_KM_S).misfit
    misfit -= CHI2_ROUNDING * (residual @ residual)
    return FreeJump(
        float(lengths(change[POSITION])), float(np.linalg.norm(solve[VELOCITY])), float(misfit)
    )


def smallest_detectable(solution: ArcSolution) -> Array:
    """In each gap, the along-track impulse in km/s that would be found at half of its times."""
    rival = {
        name: x * RIVAL_FORCES for name, x in solution.components.items() if name == "acceleration"
    }
    arc, jumps = (
        solution.problem.arc,
        Jumps.of(ArcSolution(solution.problem, {**solution.components, **rival})),
    )
    early, late = arc.t_s[arc.gaps - 1], arc.t_s[arc.gaps]
    share = (np.arange(NODES_PER_TURN) + 0.5) / NODES_PER_TURN
    after, jump = impulse_jumps(arc, (early[:, None] + np.outer(late - early, share)).ravel())
    _, along_track, _ = np.moveaxis(jumps.root[after] @ jump, 2, 0)
    information = (along_track**2).sum(axis=1).reshape(len(early), len(share))
    return np.sqrt(DETECTABLE_CHI2 / np.median(information, axis=1))
