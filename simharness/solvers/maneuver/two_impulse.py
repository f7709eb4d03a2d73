"""The two impulses of least Δv that lead from one orbit to another within a window of time."""

from __future__ import annotations

import math

import numpy as np

from simharness.arrays import POSITION, STATE_SIZE, VELOCITY, Array, Out
from simharness.astro.constants import EARTH_RADIUS
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.twobody.impact import hits_sphere
from simharness.astro.twobody.kepler import kepler
from simharness.astro.twobody.lambert import lambert
from simharness.astro.vectors import norm, put_state, state_of, sub
from simharness.estimator.arc.path import Maneuver
from simharness.jit import kernel
from simharness.solvers.maneuver.gap import Sides

#: The first grid has this many times. It is then shrunk about its best pair, so many times.
TIMES, ZOOMS, ZOOM_TIMES = 96, 8, 7
#: Transfers of up to this many half revolutions are tried.
HALF_TURNS = 4


@kernel
def _transfers(t1: Array, t2: Array, first: Array, second: Array, mu: float, out: Out) -> None:
    """For each pair of times, the total Δv of the cheapest transfer and its two GCRF impulses."""
    for i in range(len(t1)):
        for j in range(len(t2)):
            (r1, v1), (r2, v2), dt = state_of(first[i]), state_of(second[j]), t2[j] - t1[i]
            out[i, j, STATE_SIZE] = math.inf
            for half_turns in range(HALF_TURNS):
                for branch in (1.0, -1.0):
                    leaving = lambert(r1, r2, dt, half_turns, branch, mu)
                    if math.isnan(leaving[0]) or hits_sphere(r1, leaving, dt, EARTH_RADIUS, mu):
                        continue
                    one, two = sub(leaving, v1), sub(v2, kepler(r1, leaving, dt, mu)[1])
                    if norm(one) + norm(two) < out[i, j, STATE_SIZE]:
                        put_state(out[i, j], one, two)
                        out[i, j, STATE_SIZE] = norm(one) + norm(two)


def cheapest_pair(sides: Sides, dynamics: Dynamics) -> tuple[Maneuver, ...]:
    """For one trial. The transfer between them is two-body. Empty if none clears the Earth."""
    (early, late), found = sides.window[0], np.empty(0)
    times, step = [np.linspace(early, late, TIMES)] * 2, (late - early) / (TIMES - 1)
    for _ in range(ZOOMS):
        first, second = (
            dynamics.states(x.orbits, x.t0, t[None])[0]
            for x, t in zip((sides.before, sides.after), times, strict=True)
        )
        out = np.empty((len(first), len(second), STATE_SIZE + 1))
        _transfers(times[0], times[1], first, second, dynamics.mu, out)
        i, j = np.unravel_index(np.argmin(out[..., -1]), out.shape[:2])
        found, best = out[i, j], (float(times[0][i]), float(times[1][j]))
        times = [np.clip(t + step * np.linspace(-1, 1, ZOOM_TIMES), early, late) for t in best]
        step /= 2
    return (
        (Maneuver(best[0], found[POSITION]), Maneuver(best[1], found[VELOCITY]))
        if found[-1] < np.inf
        else ()
    )
