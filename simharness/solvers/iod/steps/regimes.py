"""What samples of an orbit say in words: ranges of its elements, and the chance of each regime."""

import numpy as np

from simharness.arrays import Array
from simharness.astro.constants import EARTH_RADIUS
from simharness.astro.twobody.elements import to_elements
from simharness.solvers.iod.steps.orbit_priors import BELT_KM

#: Low orbits stay under the first height, in km. A transfer orbit's perigee is under the second.
LOW_KM, TRANSFER_KM = 2000.0, 5000.0
#: Geosynchronous orbits, with those that drift near them, are this near to the belt, in km.
NEAR_BELT_KM = 2000.0
#: Orbits are round under the first eccentricity, and long over the second.
ROUND, LONG = 0.25, 0.5
#: A Molniya orbit is within this of the critical inclination, in degrees.
CRITICAL_DEG, NEAR_CRITICAL_DEG = 63.4, 5.0


def shapes(samples: Array) -> dict[str, Array]:
    a, e, inclination, *_ = to_elements(samples).T
    return {"a_km": a, "e": e, "i_deg": np.degrees(inclination)}


def element_ranges(samples: Array) -> dict[str, tuple[float, float]]:
    """The middle 95 % of a, e and i."""
    ends = {name: np.quantile(x, [0.025, 0.975]) for name, x in shapes(samples).items()}
    return {name: (float(low), float(high)) for name, (low, high) in ends.items()}


def regime_chances(samples: Array) -> dict[str, float]:
    a, e, inclination = shapes(samples).values()
    tests = {
        "leo": a * (1 + e) < EARTH_RADIUS + LOW_KM,
        "geo": (np.abs(a - BELT_KM) < NEAR_BELT_KM) & (e < ROUND),
        "meo": (a < BELT_KM) & (e < ROUND),
        "molniya": (e > LONG) & (np.abs(inclination - CRITICAL_DEG) < NEAR_CRITICAL_DEG),
        "gto": (e > LONG) & (a * (1 - e) < EARTH_RADIUS + TRANSFER_KM),
        "other": np.ones(len(a), bool),
    }
    first = np.argmax(list(tests.values()), axis=0)
    return {name: float(np.mean(first == k)) for k, name in enumerate(tests)}
