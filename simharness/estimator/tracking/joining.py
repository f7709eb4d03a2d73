"""Joining chains across burns: each end goes to the start that one impulse explains best."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from simharness.arrays import STATE, STATE_SIZE, VELOCITY, Array, qr_factor
from simharness.astro.propagation.element_set import ElementSet
from simharness.astro.twobody.elements import periods
from simharness.estimator.priors import FOLLOWED, SIZES_KM_S, Habits
from simharness.estimator.search.evidence import Candidates, log_sum
from simharness.estimator.start.association import WINDOW
from simharness.estimator.start.segments import ALTERNATIVE
from simharness.estimator.tracking.initiate import FARTHEST_S, HORIZON_S, Chain
from simharness.estimator.tracking.pool import GATE_RAD, TrackPool

#: An orbit is set against this many of the nearest tracks of the other chain.
COMPARED = 4
#: Only the orbit of this many tracks is firm enough to show a burn.
FIRM_TRACKS = 5
#: So many of its outermost tracks are left out of it.
DOUBTFUL = 3
#: The burns that leave an orbit near enough to be linear, in km/s.
SIZES = SIZES_KM_S[SIZES_KM_S < 0.05]
TIMES_PER_REVOLUTION, MOST_TIMES = 200, 1500
#: An orbit that took in a small burn is worse than it says. It is widened by this factor.
STRAIN = 3.0


class Sorted(NamedTuple):
    """The tracks of one object, as ``TrackPool`` numbers them."""

    tracks: list[int]
    is_ambiguous: bool = False
    entry: ElementSet | None = None  # in a catalogue
    has_left_entry: bool = False


def _gain(pool: TrackPool, firm: Chain, other: Chain, way: int) -> float:
    """The log of the odds that a chain after a firm one, or before it, is the same object."""
    orbit, dynamics = firm.last if way > 0 else firm.first, pool.dynamics
    tracks = sorted(other.tracks[::way][:COMPARED])
    if len(pool.in_view(orbit.arcs, np.array(tracks), GATE_RAD[1])) < len(tracks):
        return -math.inf
    # Its outermost tracks may lie beyond the burn, which they would hardly show.
    inner = firm.tracks[::-way][min(DOUBTFUL, len(firm.tracks) - FIRM_TRACKS) :][:WINDOW]
    orbit = pool.fitted([tuple(sorted(inner))], orbit.arcs.orbits[:, STATE], orbit.arcs.t0)
    if not orbit.groups:
        return -math.inf
    arcs = orbit.arcs._replace(sqrt_covariance=STRAIN * orbit.arcs.sqrt_covariance)
    own = (other.first if way > 0 else other.last).arcs
    apart = pool.fitted([tuple(tracks)], own.orbits[:, STATE], own.t0).log_evidence.max(
        initial=-np.inf
    )
    equations, volume = pool.equations(arcs, tracks)
    equations = equations.reshape(-1, STATE_SIZE + 1)
    if not np.isfinite(volume.sum() + apart):
        return -math.inf
    ends_s = pool.t_s[[inner[1], tracks[::way][0]]]
    gap_s = float(np.ptp(ends_s)) + 1.0
    count = min(int(TIMES_PER_REVOLUTION * gap_s / periods(arcs.orbits[0])) + 2, MOST_TIMES)
    (partials,) = dynamics.partials(
        arcs.orbits, arcs.t0, np.linspace(ends_s[0], ends_s[1], count)[None]
    )[1]
    by_burn = np.linalg.solve(
        arcs.sqrt_covariance[0], np.linalg.inv(partials[:, STATE].mT)[..., VELOCITY]
    )
    # The orbit's own errors are integrated out, by the Cholesky factor of I + A A'.
    design, residual = equations[:, STATE], equations[:, -1]
    lower = qr_factor(np.vstack([design.T, np.eye(len(design))])).T
    design, residual = np.linalg.solve(lower, design), np.linalg.solve(lower, residual)
    one = log_sum(
        Candidates.of(design @ by_burn, residual[None], 0.0, SIZES).log_likelihood
    ) - math.log(count)
    several = np.concatenate(design @ by_burn[:: count // 8 + 1], axis=1)[None] / 3
    (many,) = Candidates.of(several, residual[None], 0.0, SIZES).log_likelihood
    burn = Habits().log_rate(gap_s) + math.log(gap_s)
    together = log_sum(
        np.array([-residual @ residual / 2, burn + one, burn + math.log(FOLLOWED) + many])
    )
    return float(together - np.log(np.abs(np.diag(lower))).sum() - volume.sum() / 2 - apart)


def _gains(pool: TrackPool, chains: list[Chain]) -> Array:
    """For each chain, of each that could follow it."""
    gains = np.zeros((len(chains), len(chains)))
    start_s, end_s = (pool.t_s[[chain.tracks[k] for chain in chains]] for k in (0, -1))
    size = np.array([len(chain.tracks) for chain in chains])
    gap_s = start_s - end_s[:, None]
    # A chain can take a track or two from beyond a small burn, so chains may overlap.
    follows = (start_s > start_s[:, None]) & (end_s > end_s[:, None]) & (gap_s > -HORIZON_S)
    is_open = follows & (gap_s < FARTHEST_S) & (np.maximum(size, size[:, None]) >= FIRM_TRACKS)
    for i, j in np.argwhere(is_open).tolist():
        if not pool.clashes(chains[i].tracks, np.array(chains[j].tracks)).any():
            firm, other, way = (i, j, 1) if size[i] >= min(size[j], FIRM_TRACKS) else (j, i, -1)
            gains[i, j] = max(_gain(pool, chains[firm], chains[other], way), 0.0)
    return gains


def assigned(gains: Array) -> tuple[list[tuple[int, int]], float]:
    from scipy.optimize import linear_sum_assignment  # slow to import

    rows, columns = linear_sum_assignment(gains, maximize=True)
    pairs = [(int(i), int(j)) for i, j in zip(rows, columns, strict=True) if gains[i, j] > 0]
    return pairs, float(gains[rows, columns].sum())


def contested(gains: Array) -> set[tuple[int, int]]:
    """The pairs in which the best assignment differs from one that is nearly as good."""
    (pairs, total), found = assigned(gains), set()
    for row, column in pairs:
        if np.count_nonzero(gains[row]) + np.count_nonzero(gains[:, column]) == 2:
            found |= {(row, column)} if gains[row, column] < ALTERNATIVE else set()
            continue
        without = gains.copy()
        without[row, column] = 0.0
        others, other_total = assigned(without)
        found |= set(pairs) ^ set(others) if total - other_total < ALTERNATIVE else set()
    return found


def joined(pool: TrackPool, chains: list[Chain]) -> list[Sorted]:
    """Objects, from chains and from the tracks that no chain took. Those left alone are dropped."""
    taken = {track for chain in chains for track in chain.tracks}
    rounds, alone = pool.round_orbits, {}
    for k, (track,) in reversed(list(enumerate(rounds.groups))):
        if track not in taken:
            alone[track] = Chain.of(rounds.rows([k]))
    chains = chains + list(alone.values())
    rivalled = {track for chain in chains for track in chain.alternatives}
    doubted = {
        k
        for k, x in enumerate(chains)
        if x.is_ambiguous or x.alternatives or rivalled & set(x.tracks)
    }
    gains = _gains(pool, chains) if chains else np.zeros((0, 0))
    doubted |= {k for pair in contested(gains) for k in pair}
    following, found = dict(assigned(gains)[0]), []
    for first in sorted(set(range(len(chains))) - set(following.values())):
        parts = [first]
        while parts[-1] in following:
            parts.append(following[parts[-1]])
        tracks = sorted(track for k in parts for track in chains[k].tracks)
        if len(tracks) > 1:
            found.append(Sorted(tracks, bool(doubted & set(parts))))
    return sorted(found, key=lambda x: x.tracks)
