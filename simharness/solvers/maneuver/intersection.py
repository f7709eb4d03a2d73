"""The classical single-impulse transfer: the velocity difference where two conics meet.

``astro.twobody.crossing`` finds the places. p1 and p2 are the periods before and after the burn.
"""

import numpy as np

from simharness.arrays import POSITION, STATE, VELOCITY, Array, dots, least, lengths, pick, rtn_axes
from simharness.astro.constants import MU
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.twobody.crossing import places
from simharness.fitting.least_squares import linearise
from simharness.fitting.parameters import STATE_ONLY
from simharness.measurements.model import PackedSightings
from simharness.measurements.observations import Observations
from simharness.solvers.estimate import BurnEstimate
from simharness.solvers.maneuver.coast_arcs import CoastArcs
from simharness.solvers.maneuver.gap import Gap, Sides, narrowed
from simharness.solvers.maneuver.nearest import judged, nearest
from simharness.solvers.maneuver.scan import scan
from simharness.solvers.registry import solver

MOST_REVOLUTIONS = 500
#: Places within this share of a revolution are one burn, as noise splits a tangent point.
SAME_PLACE = 0.05


def _passage(t: Array, period: Array, window: Array) -> tuple[Array, Array]:
    """When in the window the first orbit passes each place with the second nearest in time.

    ``t`` (trials, places, 2) holds one passage of each. Also gives the mismatch in seconds.
    """
    period = np.where(np.isfinite(period), period, 1e30)
    (p1, p2), (early, late) = period.T[:, :, None, None], window.T[:, :, None, None]
    count = np.minimum(np.ceil(np.nan_to_num((late - early) / p1)) + 2, MOST_REVOLUTIONS)
    turn = np.arange(count.max(initial=1))
    first = np.where(p1 < 1e30, np.floor((early - t[..., :1]) / p1), 0)
    times = t[..., :1] + p1 * np.where(turn < count, first + turn, np.nan)
    lag = times - t[..., 1:]
    off = np.abs(lag - p2 * np.round(lag / p2)) + np.abs(times - np.clip(times, early, late))
    best = least(off.reshape(-1, len(turn)))
    chosen, off = (pick(x.reshape(-1, len(turn)), best).reshape(t.shape[:2]) for x in (times, off))
    return np.clip(chosen, window[:, :1], window[:, 1:]), off


def intersect(sides: Sides, mu: float) -> BurnEstimate:
    before, after = sides.before, sides.after
    found = places(before.orbits[:, STATE], after.orbits[:, STATE], mu)
    passes = found.flight_s + np.column_stack([before.t0, after.t0])[:, None]
    t_s, late = _passage(passes, found.period_s, sides.window)
    one, two = found.states[:, :, 0], found.states[:, :, 1]
    miss = lengths(two[..., POSITION] - one[..., POSITION])
    dv = dots(rtn_axes(one), (two - one)[..., None, VELOCITY])
    apart = np.hypot(miss, late * lengths(two[..., VELOCITY]))
    sigma = scan(sides, Dynamics(mu=mu), t_s).sigma_km
    same = SAME_PLACE * np.fmin(found.period_s.min(axis=1), 1e5)
    return nearest(np.dstack([dv, t_s]), miss, apart, sigma, same)


def _as_given(track: Observations, states: Array, t0: Array, mu: float) -> CoastArcs:
    """A solver's orbits unchanged, with the covariance that their track allows at best."""
    dynamics, everyone = Dynamics(mu=mu), np.arange(track.trials)
    orbits = dynamics.orbits(states)
    linear = linearise(PackedSightings.of(track), everyone, dynamics, orbits, t0, STATE_ONLY)
    return CoastArcs(
        everyone, orbits, t0, linear.chi2, linear.measurement_count, linear.sqrt_covariance
    )


@solver(kind="burn", batch=True, needs=(), sightings=1, cost_us=15)
def intersection(
    gap: Gap, window_s: list[float] | float | None = None, mu: float = MU
) -> BurnEstimate:
    """The velocity difference where the two conics meet; timing picks between crossings."""
    before = _as_given(
        gap.before.tracks(gap.before.track[-1]), gap.state_before, gap.t_before_s, mu
    )
    after = _as_given(gap.after.tracks(gap.after.track[0]), gap.state_after, gap.t_after_s, mu)
    with np.errstate(all="ignore"):
        found = intersect(Sides(before, after, narrowed(gap.window_s, window_s)), mu)
        return judged(found, before.orbits, after.orbits, mu)
