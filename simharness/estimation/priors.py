"""What is assumed of a burn before the sightings are seen."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from simharness.arrays import Array
from simharness.astro.constants import TWO_PI
from simharness.astro.forces.model import PRECISE
from simharness.estimation.arc.linear_arc import LinearArc

#: Δv is Gaussian with one of these sigmas on every axis, each as likely as the others, in km/s.
SIZES_KM_S = np.geomspace(1e-6, 3.16, 14)
#: The log of the odds against one more burn in an arc. ``benchmarks/false_alarms.py`` sets it.
BURN_COST = 7.0
#: The share of burns that last long enough to show, half of them steered in RTN.
#: A world of simpler forces is a simulation's, where a burn is nearly always an impulse.
FINITE_SHARE, SIMULATED_FINITE_SHARE = 0.2, 1e-6
#: Only a chemical engine is held inertially, and it gives at least this acceleration, in km/s^2.
LEAST_CHEMICAL = 1e-5
#: A burn that is shorter than this share of a revolution is an impulse.
SHORTEST = 1 / 200

#: Thrust seldom lasts over this share of a revolution. Longer burns have this relative weight.
USUAL_LONGEST, LONG_WEIGHT = 0.25, 0.03
#: The chance that a burn is followed within a few revolutions by its maneuver's second.
FOLLOWED = 0.2
#: Half of those come half a revolution later, as in a Hohmann transfer, to this share of one.
OPPOSITE_WITHIN = 0.04

Window = tuple[float, float]


def finite_share(arc: LinearArc) -> float:
    return FINITE_SHARE if arc.path.dynamics.level == PRECISE else SIMULATED_FINITE_SHARE


def log_duration_density(arc: LinearArc, duration_s: Array) -> Array:
    """For one kind of steering, in the logarithm of the duration."""
    weight = LONG_WEIGHT + 1 / (1 + (duration_s / arc.path.period_s / USUAL_LONGEST) ** 4)
    return np.log(finite_share(arc) / 2 * weight / np.log(USUAL_LONGEST / SHORTEST))


def log_following_density(apart_s: Array, period_s: float) -> Array:
    turns = apart_s / period_s
    opposite = np.exp(-0.5 * ((turns - 0.5) / OPPOSITE_WITHIN) ** 2) / (
        OPPOSITE_WITHIN * np.sqrt(TWO_PI)
    )
    return np.log(FOLLOWED / 2 * (1 / (1 + turns) ** 2 + opposite) / period_s)


@dataclass(frozen=True)
class BurnPrior:
    #: Times at which a burn is expected. It then has even odds, and is the only one in its gap.
    known: tuple[Window, ...] = ()
    #: A user's Gaussian prior in RTN, in place of the sizes.
    mean_km_s: Array = field(default_factory=lambda: np.zeros(3))
    sigma_km_s: Array | None = None
    #: A textbook case has only impulses, and one at most between any two sightings.
    textbook: bool = False

    @property
    def shape(self) -> Array:
        """The sigmas of the three RTN parts, for a size of 1."""
        return np.ones(3) if self.sigma_km_s is None else self.sigma_km_s

    @property
    def sizes(self) -> Array:
        return SIZES_KM_S if self.sigma_km_s is None else np.ones(1)

    def narrowed(self, early: float, late: float) -> Array:
        """The part of a gap that a known time leaves."""
        early, late = sorted((early, late))
        first, last = next((x for x in self.known if x[0] <= late and x[1] >= early), (early, late))
        return np.clip([first, last], early, late)

    def known_near(self, arc: LinearArc, t_s: float) -> Window | None:
        """The known window that shares a gap with this time."""
        early, late = arc.gap_around(t_s)
        near = [x for x in self.known if x[0] <= late and x[1] >= early]
        return min(near, key=lambda x: abs(t_s - np.clip(t_s, *x)), default=None)

    def log_density(self, arc: LinearArc, t_s: Array, others_s: Array) -> Array:
        """Of a burn that nobody expects, with the odds against it."""
        early, late = arc.gap_around(t_s)
        taken = [*self.known, *((t, t) for t in others_s if self.textbook)]
        free = np.ones(len(t_s), bool)
        for first, last in taken:
            free &= (first > late) | (last < early)
        return np.where(free, -BURN_COST - np.log(np.ptp(arc.t_s)), -np.inf)
