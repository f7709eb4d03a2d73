"""Every prior of the estimator, each with its reason. Units are km, s and rad.

A cost is the log of the odds against something. ``docs/estimator.md`` has these as a table.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from simharness.arrays import Array
from simharness.astro.constants import ARCSEC, DAY, EARTH_RADIUS, TWO_PI

# ---- The orbit

#: The first state is known to this share of its radius and speed: wide, but proper.
STATE_SPREAD = 0.3
#: The spread of area over mass among intact satellites, in m^2/kg.
COEFFICIENT_SPREAD = 0.02
#: Two orbits that no burn connects are as unlikely as two rare burns.
PARTING_COST = 14.0

# ---- The forces

#: What the precise model misses: of sunlight on a satellite that is no sphere, and at the Earth's
#: surface, of tides and of the field's higher terms.
MISSED_SUNLIGHT, MISSED_GRAVITY = 5e-12, 1e-10
#: Nature seldom makes a random force of over this many times what is usually missed.
NATURAL_EXCESS = 3.0
#: Attitude repeats within a revolution or a day. A force that stays the same for longer is thrust.
LONGEST_MEMORY_S = DAY
#: Sunlight's push on 1 m^2/kg. A tumbling sheet changes it by up to this share, and only debris is
#: much lighter than so many m^2/kg.
SUNLIGHT, TUMBLING_SHARE, DEBRIS_M2_KG = 4.56e-9, 0.5, 0.1
#: A force of this many times its natural limit is unexplained, and never ``ok``.
UNEXPLAINED_EXCESS = 3.0
#: Forces that were said to be simpler than the real ones are exact in a simulation, and may lack
#: anything in the real world: up to this share of gravity, which is about twice J2's.
INEXACT_COST, MOST_FORCE = 4.0, 3e-3
#: Even there, a force of this many times the usual must not be an easier story than a burn is.
THRUST_LIKE = 1000.0
#: NRLMSISE-00 is off by about this share, for about this long.
DENSITY_ERROR, DENSITY_TIME_S = 0.15, 0.5 * DAY

# ---- The sensors

#: A good sensor has no bias, clock offset or correlated noise, but one in five has each.
PRESENCE_COST = 1.5
#: One file in ten holds the other convention of angles than its format usually does.
CONVENTION_COST = math.log(9.0)
#: Usual sizes of a clock's offset, a range bias, and the time over which errors stay alike.
CLOCK_OFFSET_S, RANGE_BIAS_KM, SENSOR_TIME_S = 0.03, 0.03, 600.0
#: An angle's bias is usually about its noise, and at least that of a star catalogue. One that
#: changes between nights or within them is at most so many times that, or any orbit would fit.
LEAST_BIAS_RAD, MOST_VARYING = 0.3 * ARCSEC, 60.0
#: Nor does a telescope's bias change by over the first of these. A sensor of az/el that states no
#: noise may be a radar or an antenna, whose errors can reach the second.
SKY_ERROR_RAD, MOUNT_ERROR_RAD = 100 * ARCSEC, 1000 * ARCSEC
#: One measurement in 50 is an outlier, of any of five sizes.
OUTLIER_COST = 5.5
#: One track in 150 starts a run of wrong tags, and half of the runs go on to the next track.
FOREIGN_COST, FOREIGN_RUN_COST = 5.0, math.log(2.0)
#: A neighbour is this far away on the sky: from a few km in GEO to across a wide field.
FOREIGN_OFFSETS_RAD = np.geomspace(40, 10_000, 5) * ARCSEC

# ---- The maneuvers

#: Δv is Gaussian with one of these sigmas on every axis, each as likely as the others.
SIZES_KM_S = np.geomspace(1e-6, 3.16, 14)
#: Burns come at a Poisson rate that is unknown, with a gamma prior: as if one burn had been seen
#: in so long a time. Each burn that is found then makes the next one likelier.
PRIOR_BURNS, PRIOR_SPAN_S = 1.0, 1200 * DAY
#: People watch when they expect something, so a short arc is as likely to hold a burn as this.
SHORTEST_SPAN_S = 3 * DAY
#: The share of burns that last long enough to show, half of them steered in RTN.
#: In a simulation with simpler forces, a burn is nearly always an impulse.
FINITE_SHARE, SIMULATED_FINITE_SHARE = 0.2, 1e-6
#: Only a chemical engine is held inertially, and it gives at least this acceleration.
LEAST_CHEMICAL = 1e-5
#: A burn that is shorter than this share of a revolution is an impulse.
SHORTEST = 1 / 200
#: A burn seldom lasts over this share of a revolution. Longer ones have this relative weight.
USUAL_LONGEST, LONG_WEIGHT = 0.25, 0.03
#: The chance that a burn is followed within a few revolutions by its maneuver's second.
FOLLOWED = 0.2
#: Half of those come half a revolution later, as in a Hohmann transfer, to this share of one.
OPPOSITE_WITHIN = 0.04
#: About one arc in a hundred has lasting thrust, and as many have a series of burns.
LASTING_COST = SERIES_COST = 4.6
#: Electric thrust, from a short duty cycle on a heavy satellite to full power on a light one.
THRUST_SIZES_KM_S2 = np.geomspace(1e-9, 1e-6, 7)
#: Steady radial or normal thrust changes an orbit little, so it is mostly along track.
THRUST_SHAPE = np.array([0.1, 1.0, 0.1])
#: Such thrust is as likely to run past each end of an arc as to stop within it.
OPEN_END = 0.5
#: It is usually steady to the first share of its mean, and seldom worse than the second.
THRUST_SCATTER, MOST_THRUST_SCATTER = 0.005, 0.05

Window = tuple[float, float]


def usually_missed(radius_km: Array) -> float:
    """The acceleration that precise dynamics lack at these radii."""
    return MISSED_SUNLIGHT + MISSED_GRAVITY * float(np.mean((EARTH_RADIUS / radius_km) ** 4))


def unsteady_sunlight(radiation_m2_kg: float) -> float:
    """How much a satellite's attitude can change the push of sunlight."""
    share = TUMBLING_SHARE * radiation_m2_kg / (radiation_m2_kg + DEBRIS_M2_KG)
    return share * SUNLIGHT * radiation_m2_kg


def log_duration_density(revolutions: Array, finite_share: float) -> Array:
    """For one kind of steering, in the logarithm of the duration."""
    weight = LONG_WEIGHT + 1 / (1 + (revolutions / USUAL_LONGEST) ** 4)
    return np.log(finite_share / 2 * weight / np.log(USUAL_LONGEST / SHORTEST))


def log_following_density(apart_s: Array, period_s: float) -> Array:
    turns = apart_s / period_s
    off = (turns - 0.5) / OPPOSITE_WITHIN
    opposite = np.exp(-0.5 * off**2) / (OPPOSITE_WITHIN * np.sqrt(TWO_PI))
    return np.log(FOLLOWED / 2 * (1 / (1 + turns) ** 2 + opposite) / period_s)


@dataclass(frozen=True)
class Habits:
    """What has been seen so far of how often a satellite burns."""

    burns: float = PRIOR_BURNS
    span_s: float = PRIOR_SPAN_S

    def after(self, burns: int, span_s: float) -> Habits:
        return Habits(self.burns + burns, self.span_s + span_s)

    def log_rate(self, span_s: float) -> float:
        """Of the first burn of a further span, for each second."""
        watched = max(SHORTEST_SPAN_S / span_s, 1.0)
        return math.log(watched * self.burns / (self.span_s + span_s))

    def log_familiarity(self, count: int) -> float:
        """How much likelier so many burns are than if each came at the rate of the first."""
        return (
            math.lgamma(self.burns + count) - math.lgamma(self.burns) - count * math.log(self.burns)
        )


@dataclass(frozen=True)
class BurnPrior:
    #: Times at which a burn is expected. It then has even odds, and is the only one in its gap.
    known: tuple[Window, ...] = ()
    #: Δv in RTN is Gaussian about the mean, with the sigmas of the shape times one of the sizes.
    mean_km_s: Array = field(default_factory=lambda: np.zeros(3))
    shape: Array = field(default_factory=lambda: np.ones(3))
    sizes: Array = field(default_factory=lambda: SIZES_KM_S)
    #: A textbook case has only impulses, and one at most between any two sightings.
    textbook: bool = False
    habits: Habits = Habits()

    def with_sigmas(self, sigma_km_s: Array) -> BurnPrior:
        return replace(self, shape=sigma_km_s, sizes=np.ones(1))

    def narrowed(self, early: float, late: float) -> Array:
        """The part of a gap that a known time leaves."""
        early, late = sorted((early, late))
        first, last = next((x for x in self.known if x[0] <= late and x[1] >= early), (early, late))
        return np.clip([first, last], early, late)
