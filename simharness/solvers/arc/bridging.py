"""Finding the burn between two runs of tracks, and the track at which the runs really part.

Linking notices a small burn late, as a fit can absorb it for a track or two, and a burn during a
track leaves that track belonging to neither side.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from simharness.arrays import Array
from simharness.solvers.arc.linking import Linker, Run
from simharness.solvers.estimate import BurnEstimate, burn_vectors
from simharness.solvers.maneuver.criteria import BurnCriteria
from simharness.solvers.maneuver.detection import chi2_limit
from simharness.solvers.maneuver.gap import Sides, narrowed
from simharness.solvers.maneuver.joint import ALTERNATIVE_CHI2, BURN, TIME, Joined, gate, join

#: How many tracks before the one that failed to link a burn is looked for.
LOOK_BACK = 8


@dataclass(frozen=True)
class Bridge:
    """Two runs, any tracks between them, and the burns that join them."""

    before: Run
    after: Run
    sides: Sides
    joined: Joined
    closest: BurnEstimate
    explained: bool

    @property
    def chi2(self) -> float:
        return float(np.nan_to_num(self.joined.chi2[0, 0], nan=np.inf))

    @property
    def burn(self) -> Array:
        """R, T, N and time."""
        if self.explained:
            return self.joined.orbits[0, 0, BURN]
        return burn_vectors(self.closest)[0]


@dataclass(frozen=True)
class Bridger:
    linker: Linker
    choice: BurnCriteria
    #: Known times or windows of burns, (k, 2).
    known: Any = ()

    def window(self, before: Run, after: Run) -> Array:
        tracks = self.linker.obs.tracks
        whole = np.array([[tracks(before.last).t_s[0, -1], tracks(after.first).t_s[0, 0]]])
        whole = np.sort(whole)  # tracks from two sites can overlap
        parts = [narrowed(whole, known) for known in self.known]
        return next((part for part in parts if np.isfinite(part).all()), whole)

    def across(self, before: Run, after: Run) -> Bridge | None:
        linker = self.linker
        before, after = linker.anchored(before, before.last), linker.anchored(after, after.first)
        if before.chi2 + after.chi2 == np.inf:
            return None
        obs, window = linker.obs.tracks(before.first, after.last), self.window(before, after)
        inside = range(before.last + 1, after.first)
        spare = sum(linker.measurement_count(k, k) for k in inside)
        found = []
        # Three sightings can fit two real orbits, and only the burn can then choose.
        for one, two in ((i, j) for i in _rivals(before) for j in _rivals(after)):
            sides = Sides(before.arcs.rows([one]), after.arcs.rows([two]), window)
            joined, closest = join(obs, linker.model, sides, self.choice)
            limit = sides.chi2[0] + linker.variance * (
                gate(sides)[0] + chi2_limit(spare) * bool(spare)
            )
            limit += linker.model_chi2(before) + linker.model_chi2(after)
            found.append(
                Bridge(before, after, sides, joined, closest, bool(joined.chi2[0, 0] <= limit))
            )
        return min(found, key=lambda bridge: bridge.chi2 if bridge.explained else np.inf)

    def _moved(self, before: Run, after: Run, last: int, first: int) -> tuple[Run, Run] | None:
        if last < before.first or first > after.last:
            return None
        resized = self.linker.resized
        return resized(before, before.first, last), resized(after, first, after.last)

    def best(self, before: Run, after: Run) -> list[Bridge]:
        """The bridges that fit as well as any, best first, wherever they part the two runs."""
        first = self.across(before, after)
        found, runs = [first] if first else [], (before, after)
        for edge in range(before.last, max(before.last - LOOK_BACK, before.first), -1):
            if not (moved := self._moved(*runs, edge - 1, edge)):
                break
            runs, leader = moved, min(found, key=lambda bridge: bridge.chi2, default=None)
            if runs[0].chi2 + runs[1].chi2 > (leader.chi2 + _rival(leader) if leader else 1e300):
                break
            found += filter(None, [self.across(*runs)])
        if not found:
            return []
        leader = min(found, key=lambda bridge: bridge.chi2)
        t_s, (early, late) = leader.joined.orbits[0, 0, TIME], leader.sides.window[0]
        if not leader.explained or not early < t_s < late:
            last, first_after = leader.before.last, leader.after.first
            for cut in ((last - 1, first_after), (last, first_after + 1)):
                if moved := self._moved(leader.before, leader.after, *cut):
                    found += filter(None, [self.across(*moved)])
        explained = sorted((x for x in found if x.explained), key=lambda bridge: bridge.chi2)
        return [
            x for x in explained if x.chi2 <= explained[0].chi2 + _rival(explained[0])
        ] or found[:1]


def _rival(bridge: Bridge) -> float:
    return ALTERNATIVE_CHI2 * float(bridge.sides.variance[0])


def _rivals(run: Run) -> range:
    return range(min(int((run.arcs.chi2 <= run.chi2 + ALTERNATIVE_CHI2).sum()), 2))
