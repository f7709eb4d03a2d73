"""What the sightings say of a jump of the state, at every time at once, from the smoother."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from simharness.arrays import POSITION, STATE_SIZE, VELOCITY, Array, lengths
from simharness.estimator.arc.linear_arc import LinearArc
from simharness.estimator.arc.path import NODES_PER_TURN, Maneuver
from simharness.estimator.arc.solution import ArcSolution
from simharness.estimator.priors import SIZES_KM_S
from simharness.estimator.search.evidence import Candidates

#: What rounding can leave of the information about a jump, as a share of that before projection.
ROUNDING = 1e-12
#: The same of a chi-square, which matters for a burn of a billion sigmas.
CHI2_ROUNDING = 1e-15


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


def gap_information(solution: ArcSolution) -> Array:
    """(gaps, 3): the inverse variance of each RTN part of an impulse, as a median over the gap."""
    arc, jumps = solution.problem.arc, Jumps.of(solution)
    early, late = arc.t_s[arc.gaps - 1], arc.t_s[arc.gaps]
    share = (np.arange(NODES_PER_TURN) + 0.5) / NODES_PER_TURN
    after, jump = impulse_jumps(arc, (early[:, None] + np.outer(late - early, share)).ravel())
    information = ((jumps.root[after] @ jump) ** 2).sum(axis=1)
    return np.median(information.reshape(len(early), len(share), 3), axis=1)
