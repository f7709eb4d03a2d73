"""From the places where two orbits come near each other to one burn with an honest status."""

import numpy as np

from simharness.arrays import BURN_TIME, DV, Array, pick
from simharness.solvers.estimate import BurnEstimate
from simharness.solvers.iod.steps.ranking import implausible
from simharness.status import AMBIGUOUS, IMPLAUSIBLE, NO_SOLUTION, OK, succeeded

#: Two orbits meet if they pass within this many km, plus this many sigmas of their separation.
MEET_KM, MEET_SIGMAS = 1.0, 5.0
MOST_CANDIDATES = 8


def judged(estimate: BurnEstimate, before: Array, after: Array, mu: float) -> BurnEstimate:
    """A burn is no more plausible than the orbits on its two sides."""
    doubted = implausible(before, mu) | implausible(after, mu)
    estimate.status[succeeded(estimate.status) & doubted] = IMPLAUSIBLE
    return estimate


def nearest(
    burns: Array, miss_km: Array, apart_km: Array, sigma_km: Array, same_s: Array
) -> BurnEstimate:
    """Choose among burns (trials, k, 4) by how far ``apart_km`` the two satellites are then.

    Burns within ``same_s`` of a better one are the same burn.
    """
    order = np.argsort(apart_km, axis=1, kind="stable")[:, :MOST_CANDIDATES]
    burns, miss_km, apart_km, sigma_km = (
        pick(x, order) for x in (burns, miss_km, apart_km, sigma_km)
    )
    close = (
        np.abs(burns[:, :, None, BURN_TIME] - burns[:, None, :, BURN_TIME]) <= same_s[:, None, None]
    )
    found = np.isfinite(apart_km) & ~np.tril(close, -1).any(axis=2)
    meets = found & (apart_km <= MEET_KM + MEET_SIGMAS * np.nan_to_num(sigma_km))
    # A rival must be nearer than the noise can tell from the best, not only within the slack.
    alternatives = meets & (apart_km <= 2 * apart_km[:, :1] + MEET_SIGMAS * sigma_km)
    status = np.select(
        [~found[:, 0], ~meets[:, 0], alternatives[:, 1:].any(axis=1)],
        [NO_SOLUTION, IMPLAUSIBLE, AMBIGUOUS],
        OK,
    )
    alternatives[:, 0] = found[:, 0]
    burns = pick(
        np.where(alternatives[..., None], burns, np.nan),
        np.argsort(~alternatives, axis=1, kind="stable"),
    )
    miss = np.where(found[:, 0], miss_km[:, 0], np.nan)
    return BurnEstimate(
        burns[:, 0, BURN_TIME], burns[:, 0, DV], miss, status.astype(np.int8), burns
    )
