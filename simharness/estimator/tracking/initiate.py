"""Chains: sets of tracks that one orbit fits with no burn.

Each track in turn seeds a beam of chains, which take one more track at a time. Three or four tracks
can fit an orbit by chance, above all in a cluster, but a chain of many cannot. So a long chain is
extended and takes its tracks at once, and the short ones compete for those that are left. A chain
that misses a look may have burned, and would then take its neighbours' tracks, so it waits until
they have had their turn.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from simharness.arrays import STATE, Array, spread
from simharness.astro.constants import DAY
from simharness.estimator.start.association import MOST_DOUBT, MOST_SEEDS, MOST_TURNS, WINDOW
from simharness.estimator.start.segments import ALTERNATIVE
from simharness.estimator.tracking.pool import Group, Orbits, TrackPool
from simharness.measurements.alignment import leads_s
from simharness.solvers.maneuver.coast_arcs import on_time

#: A chain of this many tracks is long. The beam holds this many, within so many nats of its best.
LONG, BEAM, BEAM_NATS = 7, 24, 12.0
#: Tracks are looked for this far beyond a chain, or else as far as the next ones that there are.
HORIZON_S, FARTHEST_S = 1.6 * DAY, 15 * DAY
#: A track this near to where a satellite should be shows that its field was looked at.
SAME_FIELD_RAD = np.radians(0.1)
#: A chain is refitted after it has taken the tracks of this long.
STRIDE_S = 0.6 * DAY
#: The linear gain of a short chain is rough, so those that lose this much are still fitted.
LEAST_GAIN = -4.0
#: A track that no round orbit links is tried from any orbit with so many others, if at most so
#: many such tracks are left.
PARTNERS, MOST_LEFT = 3, 40


@dataclass
class Chain:
    tracks: list[int]  # in time order
    #: The orbits of its first and its last tracks.
    first: Orbits
    last: Orbits
    is_ambiguous: bool = False
    #: Tracks that fit about as well as some of its own.
    alternatives: set[int] = field(default_factory=set)

    @classmethod
    def of(cls, orbit: Orbits) -> Chain:
        return cls(sorted(orbit.groups[0]), orbit, orbit)


@dataclass
class Growth:
    pool: TrackPool
    progress: Callable[[str], None]

    def __post_init__(self) -> None:
        self.is_free = np.isfinite(self.pool.alone)
        self.long: list[Chain] = []
        self.short: dict[Group, tuple[float, Orbits]] = {}

    def _offered(self, early_s: float, late_s: float, ways: tuple[int, ...]) -> Iterator[Array]:
        """The free tracks within ever wider horizons."""
        t_s, horizon_s = self.pool.t_s, HORIZON_S
        while horizon_s < FARTHEST_S:
            near = (t_s >= early_s - horizon_s * (-1 in ways)) & (
                t_s <= late_s + horizon_s * (1 in ways)
            )
            yield np.flatnonzero(self.is_free & near)
            horizon_s *= 3

    def _children(self, beam: Orbits) -> Orbits | None:
        pool, times = self.pool, self.pool.t_s[np.array(beam.groups)]
        for tracks in self._offered(times.min(), times.max(), (-1, 1)):
            offers = pool.offers(beam.arcs, tracks)
            total = pool.gain(beam)[offers.orbit] + offers.gain
            chosen: dict[Group, int] = {}
            for k in np.argsort(-total).tolist():
                group, track = beam.groups[offers.orbit[k]], offers.track[k : k + 1]
                if (
                    len(chosen) == BEAM
                    or chosen
                    and total[k] < total[next(iter(chosen.values()))] - BEAM_NATS
                ):
                    break
                if offers.gain[k] > LEAST_GAIN and not pool.clashes(group, track)[0]:
                    chosen.setdefault(tuple(sorted((*group, int(track[0])))), k)
            if chosen:
                new = {group: k for group, k in chosen.items() if group not in self.short}
                rows = list(new.values())
                return (
                    pool.fitted(list(new), offers.states[rows], beam.arcs.t0[offers.orbit[rows]])
                    if new
                    else None
                )
        return None

    def _grown(self, beam: Orbits | None) -> None:
        while beam and beam.groups and len(beam.groups[0]) < LONG:
            for k, (group, gain) in enumerate(zip(beam.groups, self.pool.gain(beam), strict=True)):
                if len(group) > 1 and gain > self.short.get(group, (-np.inf,))[0]:
                    self.short[group] = float(gain), beam.rows([k])
            beam = self._children(beam)
        if beam and beam.groups:
            gain = self.pool.gain(beam)
            chain = Chain.of(beam.rows([int(np.argmax(gain))]))
            self.is_free[chain.tracks] = False
            self._extend(chain, past_misses=False)
            self.long.append(chain)

    def _extend(self, chain: Chain, *, past_misses: bool) -> None:
        chain.last = self._extended(chain, chain.last, 1, past_misses)
        chain.first = self._extended(chain, chain.first, -1, past_misses)

    def _misses_a_look(self, chain: Chain, orbit: Orbits, tracks: Array, way: int) -> bool:
        """Whether its field was seen without it, between its end and the nearest of some tracks."""
        ahead_s, end = way * self.pool.t_s, chain.tracks[::way][-1]
        nearest = int(tracks[np.argmin(ahead_s[tracks])])
        between = np.flatnonzero((ahead_s > ahead_s[end]) & (ahead_s < ahead_s[nearest]))
        between = between[~self.pool.clashes([end, nearest], between)]
        return bool(len(between) and len(self.pool.in_view(orbit.arcs, between, SAME_FIELD_RAD)))

    def _extended(self, chain: Chain, orbit: Orbits, way: int, past_misses: bool) -> Orbits:
        """Take tracks to one end of a chain, and give its orbit there."""
        pool = self.pool
        while True:
            window_s = pool.t_s[list(orbit.groups[0])]
            for tracks in self._offered(window_s.min(), window_s.max(), (way,)):
                offers = pool.offers(orbit.arcs, tracks[~pool.clashes(chain.tracks, tracks)])
                if (good := offers.gain > 0).any():
                    break
            else:
                return orbit
            tracks, gain = offers.track[good], offers.gain[good]
            if not past_misses and self._misses_a_look(chain, orbit, tracks, way):
                return orbit
            soon = (
                way * pool.t_s[tracks]
                <= max((way * pool.t_s[tracks]).min(), (way * window_s).max()) + STRIDE_S
            )
            taken: list[int] = []
            for track, own_gain in zip(tracks[soon].tolist(), gain[soon], strict=True):
                if not taken or not pool.clashes(taken, np.array([track]))[0]:
                    taken.append(track)
                    rivals = pool.clashes([track], tracks) & (gain > own_gain - ALTERNATIVE)
                    chain.alternatives |= set(tracks[rivals].tolist()) - {track}
            window = tuple(sorted(sorted(chain.tracks + taken)[::-way][:WINDOW]))
            refitted = pool.fitted([window], orbit.arcs.orbits[:, STATE], orbit.arcs.t0)
            if not refitted.groups:
                return orbit
            chain.tracks, orbit = sorted(chain.tracks + taken), refitted
            self.is_free[taken] = False

    def _from_any_orbit(self, seed: int, partners: Array) -> Iterator[Orbits]:
        """Pairs, with each count of revolutions between them that is in reach."""
        pool, seeds = self.pool, self.pool.any_orbits(seed)
        if not len(seeds.t0):
            return
        alone = pool.fitted(
            [(seed,)] * len(seeds.t0), seeds.orbits[:, STATE], seeds.t0, steps=3
        ).arcs
        for other in partners.tolist() if len(alone.t0) else ():
            there = pool.points_of([[other]]).sightings([1])
            states = pool.dynamics.states(
                alone.orbits, alone.t0, spread(there.t_s, len(alone.t0), 1)
            )
            lead_s, mu = leads_s(there, states, pool.dynamics.mu)[:, 0], pool.dynamics.mu
            arcs = on_time(
                alone, pool.t_s[other] - alone.t0, lead_s, mu, MOST_DOUBT, MOST_TURNS
            ).rows(slice(MOST_SEEDS // 4))
            if len(arcs.t0):
                group = tuple(sorted((seed, other)))
                found = pool.fitted([group] * len(arcs.t0), arcs.orbits[:, STATE], arcs.t0)
                yield found.rows(range(min(len(found.groups), BEAM // 4)))

    def _packed(self) -> list[Chain]:
        """The short chains that share no track and gain the most."""
        options = [
            x for group, x in self.short.items() if x[0] > 0 and self.is_free[list(group)].all()
        ]
        gains, groups = np.array([gain for gain, _ in options]), [x.groups[0] for _, x in options]
        chosen, margins = best_packing(groups, gains)
        chains = [Chain.of(options[k][1]) for k in chosen]
        for chain, margin in zip(chains, margins, strict=True):
            chain.is_ambiguous = bool(margin < ALTERNATIVE)
        return chains

    def chains(self) -> list[Chain]:
        pool, rounds = self.pool, self.pool.round_orbits
        seeded = np.array([group[0] for group in rounds.groups])
        for seed in range(len(pool.t_s)):
            self.progress(f"Linking track {seed + 1:,} of {len(pool.t_s):,}")
            if self.is_free[seed]:
                self._grown(rounds.rows(np.flatnonzero(seeded == seed).tolist()))
        for chain in self.long:
            self._extend(chain, past_misses=True)
        short = self._packed()
        left = np.setdiff1d(np.flatnonzero(self.is_free), [k for x in short for k in x.tracks])
        if not 1 < len(left) <= MOST_LEFT:
            return self.long + short
        for seed in left.tolist():
            others = left[self.is_free[left] & ~pool.clashes([seed], left) & (left > seed)]
            for pairs in (
                self._from_any_orbit(seed, others[:PARTNERS]) if self.is_free[seed] else ()
            ):
                self._grown(pairs if self.is_free[seed] else None)
        return self.long + self._packed()


def best_packing(groups: list[Group], gains: Array) -> tuple[list[int], list[float]]:
    """The groups that share no member and gain the most, and what it costs to do without each."""
    from scipy.optimize import Bounds, LinearConstraint, milp  # slow to import
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    if not groups:
        return [], []
    owner = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    holds = csr_array((np.ones(len(owner)), (np.concatenate(groups), owner)))
    count, cluster = connected_components(holds.T @ holds)
    chosen, margins = [], []

    def solved(own: Array) -> tuple[Array, float]:
        if len(own) < 2:
            return own, float(gains[own].sum())
        once = LinearConstraint(holds[:, own], ub=1)
        found = milp(
            -gains[own], constraints=once, integrality=np.ones(len(own)), bounds=Bounds(0, 1)
        )
        return own[found.x > 0.5], -found.fun

    for own in (np.flatnonzero(cluster == k) for k in range(count)):
        best, total = solved(own)
        chosen += best.tolist()
        margins += [total - solved(own[own != k])[1] for k in best]
    return chosen, margins
