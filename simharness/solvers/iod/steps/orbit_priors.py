"""What is assumed of an unknown satellite's orbit, as a density over position and velocity.

With its three angles uniform, a density p(a, e, i) is one of p / (sqrt(a) e sin i) in the state, as
Delaunay's variables show. It is divided by the share of the satellite's sphere that a site can see,
so that each family's weight is its share of the satellites that are observed.
"""

import math

from simharness.astro.constants import EARTH_RADIUS, MU, TWO_PI
from simharness.astro.twobody.elements import shape_of
from simharness.astro.vectors import Vec, cross, norm, unit
from simharness.jit import compiled, inlined
from simharness.solvers.iod.steps.ranking import AIR_KM

#: "catalogue" is a smooth likeness of where satellites are. "uniform" is even in range and in its
#: rate, over the admissible region.
PRIORS = ("catalogue", "uniform")
CATALOGUE, UNIFORM = range(2)
#: An admissible orbit has its apogee under this, in km: a little beyond the Moon.
HIGHEST_KM = 450_000.0
#: The shares of the four families: near-circular, geosynchronous, transfer or Molniya, and any
#: other.
CIRCULAR, SYNCHRONOUS, TRANSFER, OTHER = 0.45, 0.12, 0.25, 0.18
#: Near-circular orbits have Rayleigh's distribution of e, and any height up to this, in km.
CIRCULAR_E, CIRCULAR_TOP_KM = 0.015, 40_000.0
#: The geosynchronous belt with its graveyard: the spread of a in km, of e, and of i in rad.
BELT_KM, BELT_SPREAD_KM, BELT_E, BELT_TILT = 42_164.0, 250.0, 0.005, 0.14
#: Transfer and Molniya orbits: e, its spread, and their highest perigee in km.
TRANSFER_E, TRANSFER_E_SPREAD, TRANSFER_PERIGEE_KM = 0.72, 0.03, 3000.0


@inlined
def _normal(off: float, sigma: float) -> float:
    return math.exp(-0.5 * (off / sigma) ** 2) / (sigma * math.sqrt(TWO_PI))


@inlined
def _rayleigh_over(x: float, sigma: float) -> float:
    """Rayleigh's density, divided by x."""
    return math.exp(-0.5 * (x / sigma) ** 2) / (sigma * sigma)


@inlined
def _by_perigee(height: float, highest: float, e: float) -> float:
    """The density of a, for a perigee height that is even in its logarithm."""
    return (1.0 - e) / (height * math.log(highest / AIR_KM)) if height < highest else 0.0


@compiled
def prior_density(r: Vec, v: Vec, distance: float, prior: int) -> float:
    """Up to a constant, and 0 outside the admissible region."""
    p, e = shape_of(r, v, MU)
    height = p / (1.0 + e) - EARTH_RADIUS
    if not (height > AIR_KM and p < HIGHEST_KM * (1.0 - e)):
        return 0.0
    if prior == UNIFORM:
        return (
            distance**-4.0
        )  # the state's volume is rho^4 times that of the angles and their rates
    a, over_e = p / (1.0 - e * e), 1.0 / max(e, CIRCULAR_E)
    density = OTHER * _by_perigee(height, HIGHEST_KM / 4, e) * over_e
    if e < 6.0 * CIRCULAR_E:
        density += (
            CIRCULAR * _by_perigee(height, CIRCULAR_TOP_KM, e) * _rayleigh_over(e, CIRCULAR_E)
        )
        tilt = math.acos(min(unit(cross(r, v))[2], 1.0))
        belt = _normal(a - BELT_KM, BELT_SPREAD_KM) * _rayleigh_over(e, BELT_E)
        density += SYNCHRONOUS * belt * 2.0 * _rayleigh_over(tilt, BELT_TILT)
    elif height < TRANSFER_PERIGEE_KM:
        shape = _normal(e - TRANSFER_E, TRANSFER_E_SPREAD) * over_e
        density += TRANSFER * _by_perigee(height, TRANSFER_PERIGEE_KM, e) * shape
    return density / (math.sqrt(a) * (1.0 - EARTH_RADIUS / norm(r)))
