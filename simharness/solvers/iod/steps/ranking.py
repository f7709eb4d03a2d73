"""From every orbit that a method found to one estimate with an honest status."""

from __future__ import annotations

import math

import numpy as np

from simharness.arrays import STATE, Array, Out, nans, spread
from simharness.astro.constants import ARCSEC, EARTH_RADIUS, MU
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.twobody.elements import shape_of, to_elements
from simharness.astro.vectors import NOWHERE, Vec, norm, put_state, state_of, sub
from simharness.fitting.least_squares import LinearSystem, misfits
from simharness.jit import inlined, kernel
from simharness.measurements.model import PackedSightings, rms_arcsec
from simharness.measurements.observations import Observations
from simharness.solvers.estimate import Estimate
from simharness.status import AMBIGUOUS, IMPLAUSIBLE, OK

#: An orbit with its perigee below this height would not last a day.
AIR_KM = 120.0
#: Scores from here up are of orbits that are unbound or hit the Earth.
IMPLAUSIBLE_SCORE = 100.0
#: An orbit fits as well as the best if its chi2 is no more than this above it: 5 sigma.
EQUAL_FIT = 25.0
#: Solutions nearer than this share of their radius and speed are the same one.
SAME = 1e-5
#: An orbit that misses by more than both of these, in RMS, is not the orbit that was seen.
GROSS_RAD, GROSS_SIGMAS = 5e-3, 30.0


@inlined
def unlikeliness(r: Vec, v: Vec, mu: float) -> float:
    """Lower for bound orbits, then for a perigee above the air, then for less eccentricity."""
    p, e = shape_of(r, v, mu)
    if e >= 1.0 or p < EARTH_RADIUS * (1.0 + e):
        return IMPLAUSIBLE_SCORE + min(e, 50.0)
    return e + 10.0 if p < (EARTH_RADIUS + AIR_KM) * (1.0 + e) else e


@inlined
def is_new(found: Out, count: int, r: Vec, v: Vec, tolerance: float) -> bool:
    for slot in range(count):
        r0, v0 = state_of(found[slot])
        if norm(sub(r, r0)) <= tolerance * norm(r) and norm(sub(v, v0)) <= 3.0 * tolerance * norm(
            v
        ):
            return False
    return True


@inlined
def clear(found: Out, first: int) -> None:
    for slot in range(first, len(found)):
        put_state(found[slot], NOWHERE, NOWHERE)


@kernel
def _rank(
    found: Out, penalty: Array, same: Array, mu: float, score: Out, status: Out, first: Out
) -> None:
    """Sort each trial's orbits in place. One whose penalty is NaN is dropped."""
    slots = found.shape[1]
    for k in range(len(found)):
        orbits, left = found[k], 0
        for slot in range(slots):
            score[slot] = math.nan
            if not math.isnan(orbits[slot, 0]):
                r, v = state_of(orbits[slot])
                score[slot] = unlikeliness(r, v, mu) + penalty[k, slot]
                left += not math.isnan(score[slot])
        kept = plausible = 0
        for _ in range(left):
            best = -1
            for slot in range(kept, slots):
                if not math.isnan(score[slot]) and (best < 0 or score[slot] < score[best]):
                    best = slot
            r, v = state_of(orbits[best])
            likely, score[best] = score[best] < IMPLAUSIBLE_SCORE, math.nan
            if not is_new(orbits, kept, r, v, same[k]):
                continue
            if kept == 0:
                first[k] = best
            if best != kept:
                displaced = state_of(orbits[kept])
                put_state(orbits[best], displaced[0], displaced[1])
                put_state(orbits[kept], r, v)
                score[best] = score[kept]
            kept += 1
            plausible += likely
        clear(orbits, kept)
        if kept > 0:
            status[k] = AMBIGUOUS if plausible > 1 else OK if plausible == 1 else IMPLAUSIBLE


def rank(
    found: Array,
    failure: Array,
    penalty: Array | float = 0.0,
    same: Array | float = SAME,
    mu: float = MU,
) -> tuple[Estimate, Array]:
    """Rank candidates (trials, k, 6) in place. Also gives the slot that each winner came from.

    ``failure`` is the status of a trial with none. ``penalty`` adds to each one's unlikeliness.
    """
    trials, slots = found.shape[:2]
    first, status = np.zeros(trials, dtype=np.int64), np.array(failure, dtype=np.int8)
    _rank(
        found,
        spread(penalty, trials, slots),
        spread(same, trials),
        mu,
        np.empty(slots),
        status,
        first,
    )
    return Estimate(found[:, 0], status, found), first


def misses_grossly(fitted: LinearSystem) -> Array:
    is_wide = ~(rms_arcsec(fitted.off_rad) * ARCSEC * 2**0.5 < GROSS_RAD)
    return is_wide & (fitted.chi2 > GROSS_SIGMAS**2 * fitted.measurement_count)


def misfit_penalty(chi2: Array, gate: Array) -> Array:
    """0 for the best fit, 1 for one that is worse by the allowance, and NaN beyond."""
    excess = (chi2 - np.fmin.reduce(chi2, axis=1)[:, None]) / gate[:, None]
    return np.where(excess <= 1.0, excess, np.nan)


def choose(
    obs: Observations, found: Array, t_found: Array, failure: Array, mu: float, spare: bool
) -> tuple[Estimate, Array]:
    """Rank states that were found at ``t_found`` from a part of the data.

    With ``spare`` measurements, those decide first. Also gives each trial's best mean square
    residual, in sigmas, or NaN.
    """
    dynamics, middle = Dynamics(mu=mu), obs.middle_s
    if (elsewhere := t_found != middle).any():
        trial, slot = np.nonzero(elsewhere[:, None] & np.isfinite(found[..., 0]))
        orbits = dynamics.orbits(found[trial, slot])
        found[trial, slot] = dynamics.propagated(orbits, t_found[trial], middle[trial])[:, STATE]
    if not spare:
        return rank(found, failure, mu=mu)[0], nans(len(found))
    chi2, count = misfits(PackedSightings.of(obs), dynamics, found, middle)
    best = np.fmin.reduce(chi2, axis=1)
    # These orbits were not fitted, so the noise in the data that they used inflates them all.
    penalty = misfit_penalty(chi2, EQUAL_FIT + 10.0 * best)
    return rank(found, failure, penalty, mu=mu)[0], best / np.maximum(count, 1)


def implausible(orbits: Array, mu: float) -> Array:
    """Where orbits (..., parameters) are unbound or hit the Earth."""
    a, e, *_ = np.moveaxis(to_elements(orbits[..., STATE], mu), -1, 0)
    return ~((e < 1) & (a * (1 - e) > EARTH_RADIUS))
