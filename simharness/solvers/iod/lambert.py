"""Orbits through the first and last measured positions of a track, by Lambert's problem.

``astro.twobody.lambert`` gives the method and its source. rho is the measured slant range, r the
position that it gives, and dt the time of flight between the two.
"""

from __future__ import annotations

import numpy as np

from simharness.arrays import Array, Out, lengths, nans, pick, units
from simharness.astro.constants import MU, TWO_PI
from simharness.astro.twobody.lambert import lambert as lambert_velocity
from simharness.astro.vectors import put_state, vec
from simharness.jit import kernel
from simharness.measurements.observations import Observations
from simharness.measurements.sightline import slowness
from simharness.solvers.estimate import Estimate
from simharness.solvers.iod.steps.ranking import choose
from simharness.solvers.iod.steps.triplet import outer_pair
from simharness.solvers.registry import solver
from simharness.status import AMBIGUOUS, DEGENERATE, NO_SOLUTION, OK

#: Positions this nearly in line with the Earth's centre, in rad, fix no plane.
IN_LINE = 1e-9


@kernel
def _transfers(r: Array, dt: Array, mu: float, found: Out) -> None:
    for k in range(len(dt)):
        r1, r2 = vec(r[k, 0]), vec(r[k, 1])
        for slot in range(found.shape[1]):
            half_turns, branch = slot if slot < 2 else 1 + slot // 2, slot % 2 - 0.5
            v = lambert_velocity(r1, r2, dt[k], half_turns, branch, mu)
            if v[0] == v[0]:
                put_state(found[k, slot], r1, v)


def transfers(r: Array, dt: Array, revolutions: int = 0, mu: float = MU) -> Array:
    """States at the first of two positions (rows, 2, 3), NaN where there is no such orbit.

    The short way comes first, then the long way, then four orbits for each revolution.
    """
    found = nans(len(r), 2 + 4 * revolutions, 6)
    _transfers(r, dt, mu, found)
    return found


def most_revolutions(r: Array, dt: Array, mu: float) -> Array:
    """No orbit through two positions (rows, 2, 3) is quicker than the one of least energy."""
    least_a = (lengths(r).sum(axis=1) + lengths(r[:, 1] - r[:, 0])) / 4
    return np.nan_to_num(dt // (TWO_PI * np.sqrt(least_a**3 / mu))).clip(0, 1e9).astype(int)


@solver(batch=True, needs=("angles", "range"), sightings=2, cost_us=5)
def lambert(obs: Observations, max_revolutions: int = 16, mu: float = MU) -> Estimate:
    """The orbits through two measured positions: both ways round, and over revolutions."""
    assert obs.range_km is not None
    located = obs.has("angles") & obs.has("range")
    ends = outer_pair(obs.t_s, located)
    rho = pick(obs.range_km, ends)
    r = pick(obs.site_km, ends) + rho[..., None] * pick(obs.direction, ends)
    t = pick(obs.t_s, ends) - slowness(obs.light_time) * rho
    apart = lengths(np.cross(units(r[:, 0]), units(r[:, 1])))
    sound = (apart > IN_LINE) & (np.diff(pick(obs.t_s, ends))[:, 0] > 0)
    dt = np.where(sound, t[:, 1] - t[:, 0], np.nan)
    possible = most_revolutions(r, dt, mu)
    found = transfers(r, dt, max(min(int(possible.max(initial=0)), max_revolutions), 0), mu)
    estimate = choose(obs, found, t[:, 0], np.where(sound, NO_SOLUTION, DEGENERATE), mu, True)[0]
    is_cut_short = (possible > max_revolutions) & (located.sum(axis=1) == 2)
    estimate.status[is_cut_short & (estimate.status == OK)] = AMBIGUOUS
    return estimate
