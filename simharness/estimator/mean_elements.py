"""The SGP4 element set that follows an orbit best.

The fit is in equinoctial elements, which stay regular on circular and equatorial orbits: the mean
motion n, the eccentricity vector (k, h), the node vector (q, p) and the mean longitude.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simharness.arrays import POSITION, STATE_SIZE, Array, lengths
from simharness.astro.constants import DAY, EARTH_RADIUS, MU, TWO_PI
from simharness.astro.earth.frames import frame_axes
from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.dynamics import TWO_BODY, Dynamics
from simharness.astro.propagation.element_set import ElementSet
from simharness.astro.propagation.tle import parse_tle, tle_lines
from simharness.astro.twobody.elements import apsides, periods, to_elements
from simharness.errors import NoResultError

#: An element set is fitted over the time for which people use it, since one day cannot tell B* from
#: what SGP4 lacks. Without the Earth's bulge no set can follow an orbit so long, and a day is used.
SPAN_S, POINTS = 10 * DAY, 600
#: A miss counts half at this age, as the orbit itself is less sure by then.
HALF_WEIGHT_S = DAY / 2
#: Drag is fitted under this perigee height in km. B* is held near zero with this weight, in km.
DRAG_HEIGHT_KM, BSTAR_WEIGHT = 1500.0, 10.0
#: Each parameter's step of differencing moves the orbit by some tens of metres.
STEPS = np.array([1e-7, 1e-6, 1e-6, 1e-6, 1e-6, 1e-6, 1e-6])
#: Near the equator, SGP4's lunar and solar terms make several minima. They lie within this size of
#: the node vector, so fits start from this many points on that circle too.
EQUATORIAL, RESTARTS = 5e-4, 6
#: Stands for the distance to an orbit that SGP4 cannot follow, in km.
LOST_KM = 1e5
#: People expect an element set to be good to a few km. One that is this loose misleads them.
LOOSE_KM = 30.0
#: Positions that a set follows to this, in km, were made from it. So many give the first velocity.
SAME_KM, NODES = 0.01, 6


class FittedElements(NamedTuple):
    elements: ElementSet  # rounded as a TLE holds them
    max_error_km: float
    span_s: float


def _elements(epoch: Epoch, parameters: Array) -> ElementSet:
    n, k, h, q, p, longitude, bstar = parameters.tolist()
    node, perigee = math.atan2(p, q), math.atan2(h, k)
    angles = (2 * math.atan(math.hypot(q, p)), node, perigee - node, longitude - perigee)
    i, raan, argp, anomaly = (math.degrees(x) % 360 for x in angles)
    return ElementSet(epoch, n, math.hypot(k, h), i, raan, argp, anomaly, bstar)


def _osculating(state: Array) -> Array:
    a, e, i, raan, argp, nu = to_elements(state)
    eccentric = 2 * math.atan(math.sqrt((1 - e) / (1 + e)) * math.tan(nu / 2))
    perigee, tilt = raan + argp, math.tan(i / 2)
    return np.array([
        math.sqrt(MU / a**3) * DAY / TWO_PI, e * math.cos(perigee), e * math.sin(perigee),
        tilt * math.cos(raan), tilt * math.sin(raan),
        perigee + eccentric - e * math.sin(eccentric), 0.0,
    ])  # fmt: skip


def _starts(first: Array) -> Iterator[Array]:
    yield first
    n, k, h, q, p, *rest = first
    for angle in (
        np.arange(RESTARTS if math.hypot(q, p) < 10 * EQUATORIAL else 0) * TWO_PI / RESTARTS
    ):
        node = q + EQUATORIAL * math.cos(angle), p + EQUATORIAL * math.sin(angle)
        yield np.array([n, k, h, *node, *rest])


def daily_drift_km(state: Array, covariance: Array) -> float:
    """The sigma of a position, at its worst in the day after its epoch."""
    t_s = np.linspace(0, DAY, 25)
    _, (partials,) = TWO_BODY.partials(TWO_BODY.orbits(state[None]), 0.0, t_s[None])
    by_state = partials[:, :STATE_SIZE, POSITION]
    return float(np.sqrt(np.einsum("tij,ik,tkj->t", by_state, covariance, by_state).max()))


def _has_drag(state: Array) -> bool:
    return bool(apsides(state)[0] < EARTH_RADIUS + DRAG_HEIGHT_KM)


def _misses(elements: ElementSet, elapsed_s: Array, wanted: Array) -> Array:
    return np.nan_to_num(elements.teme(elapsed_s)[:, POSITION] - wanted, nan=LOST_KM)


def _best_parameters(
    epoch: Epoch, elapsed_s: Array, wanted: Array, first: Array, weight: Array | float, drag: bool
) -> Array:
    """Those whose set comes nearest to some TEME positions."""
    from scipy.optimize import least_squares  # slow to import

    def residuals(parameters: Array) -> Array:
        elements = _elements(epoch, parameters)
        off = _misses(elements if drag else replace(elements, bstar=0.0), elapsed_s, wanted)
        return np.append(weight * off, BSTAR_WEIGHT * elements.bstar)

    def jacobian(x: Array) -> Array:
        moved = [residuals(x + step) - residuals(x - step) for step in np.diag(STEPS)]
        return np.column_stack(moved) / (2 * STEPS)

    fits = [
        least_squares(residuals, x, jacobian, method="lm", max_nfev=100) for x in _starts(first)
    ]
    return min(fits, key=lambda x: x.cost).x


def _rounded(epoch: Epoch, parameters: Array, elapsed_s: Array, wanted: Array) -> FittedElements:
    try:
        best = parse_tle(*tle_lines(_elements(epoch, parameters)))
    except ValueError:
        raise NoResultError("SGP4 cannot follow this orbit; write it as an .opm") from None
    worst_km = float(lengths(_misses(best, elapsed_s, wanted)).max())
    return FittedElements(best, worst_km, float(elapsed_s[-1] - elapsed_s[0]))


def fitted_elements(dynamics: Dynamics, state: Array) -> FittedElements:
    """For a state at the epoch of the dynamics."""
    assert dynamics.epoch is not None
    _, apogee = apsides(state)
    least_s = max(DAY, float(periods(state)))
    span_s = max(SPAN_S, least_s) if dynamics.has("j2") else least_s
    t_s = span_s * np.linspace(0, 1, POINTS) ** 1.5  # uneven, so as not to beat with the period
    (path,) = dynamics.states(dynamics.orbits(state[None]), 0.0, t_s[None], solid=True)
    lost_s = t_s[np.isnan(path).any(axis=1)].min(initial=np.inf)
    if not np.isfinite(apogee) or lost_s <= least_s:
        raise NoResultError("the orbit escapes or decays within a day, so no TLE can follow it")
    kept = t_s <= max(least_s, lost_s / 2)  # SGP4 cannot follow the last days of a decay
    t_s, path = t_s[kept], path[kept]
    weight = 1 / (1 + t_s[:, None] / HALF_WEIGHT_S)
    axes = frame_axes("TEME", dynamics.epoch, t_s)
    wanted = np.einsum("nij,nkj->nki", axes, path.reshape(-1, 2, 3)).reshape(-1, STATE_SIZE)
    first, drag = _osculating(wanted[0]), _has_drag(state)
    # The epoch is rounded first, so that the fit makes up for the rounding.
    epoch = parse_tle(*tle_lines(_elements(dynamics.epoch, first))).epoch
    elapsed = t_s + dynamics.epoch.since(epoch)

    best = _best_parameters(epoch, elapsed, wanted[:, POSITION], first, weight, drag)
    return _rounded(epoch, best, elapsed, wanted[:, POSITION])


def source_elements(epoch: Epoch, t_s: Array, positions: Array) -> FittedElements | None:
    """The element set from which SGP4 made some GCRF positions, if it did.

    A real orbit leaves SGP4's by hundreds of metres within a revolution, which is tried first.
    """
    from scipy.interpolate import KroghInterpolator  # slow to import

    wanted = np.einsum("nij,nj->ni", frame_axes("TEME", epoch, t_s), positions)
    epoch, elapsed = epoch.shifted(float(t_s[0])), t_s - t_s[0]
    velocity = KroghInterpolator(elapsed[:NODES], wanted[:NODES]).derivative(0.0)
    period_s = float(periods(state := np.append(wanted[0], velocity)))
    if not period_s <= elapsed[-1] or (elapsed <= period_s).sum() < 2 * NODES:
        return None
    best, drag = _osculating(state), _has_drag(state)
    rounded = parse_tle(*tle_lines(_elements(epoch, best))).epoch
    elapsed += epoch.since(rounded)
    for own in (elapsed <= period_s, np.arange(0, len(t_s), max(len(t_s) // POINTS, 1))):
        best = _best_parameters(rounded, elapsed[own], wanted[own], best, 1 / SAME_KM, drag)
        if lengths(_misses(_elements(rounded, best), elapsed[own], wanted[own])).max() > SAME_KM:
            return None
    return _rounded(rounded, best, elapsed, wanted)
