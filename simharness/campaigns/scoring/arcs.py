"""An arc solver's orbit and burns against the truth."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from simharness.arrays import BURN_TIME, STATE_SIZE, VELOCITY, Array, lengths, nans
from simharness.campaigns.scoring.errors import nees
from simharness.solvers.estimate import ArcEstimate, BurnEstimate, burn_vectors
from simharness.status import NO_SOLUTION, answered

#: A found burn can match a true one in another gap if it is within this share of a revolution.
MATCH_TURNS = 0.5
ARC_BURN_SCORES = ("arc_dv_error_m_s", "arc_dv_error_share", "arc_burn_time_error_s", "arc_nees")


def matches(found_s: Array, true_s: Array, sightings_s: Array, period_s: float) -> dict[int, int]:
    """For each true burn that was found, which found burn it is.

    A pair must have no sighting between them, or be within half a revolution of each other. As
    many pairs are made as can be, one to one, and of those sets the one that is nearest in time.
    """
    from scipy.optimize import linear_sum_assignment  # slow to import

    apart = np.abs(true_s[:, None] - found_s)
    same_gap = np.searchsorted(sightings_s, true_s)[:, None] == np.searchsorted(
        sightings_s, found_s
    )
    allowed = np.isfinite(apart) & (same_gap | (apart <= MATCH_TURNS * period_s))
    prohibitive = 1 + 2 * apart[allowed].sum()
    pairs = zip(*linear_sum_assignment(np.where(allowed, apart, prohibitive)), strict=True)
    return {int(true): int(found) for true, found in pairs if allowed[true, found]}


def _matched_scores(burn: BurnEstimate, truth: Array) -> dict[str, Any]:
    covariance = nans(4, 4) if burn.covariance is None else burn.covariance
    off = burn_vectors(burn) - truth
    values = (
        1000 * lengths(off), lengths(off) / lengths(truth), off[BURN_TIME],
        nees(off[None], covariance[None])[0],
    )  # fmt: skip
    return dict(zip(ARC_BURN_SCORES, values, strict=True)) | {"arc_burn_status": burn.status}


def score_burn_search(
    found: ArcEstimate, truth: Array, sightings_s: Array, period_s: float
) -> tuple[dict[str, float], dict[int, dict[str, float]]]:
    """One trial's counts, and the scores of each true burn (R, T, N and time) that could show.

    A burn of no size is no burn, and one outside the span of the sightings cannot show.
    """
    t_s = truth[:, BURN_TIME]
    real = np.flatnonzero((t_s > sightings_s[0]) & (t_s < sightings_s[-1]) & (lengths(truth) > 0))
    found_s = np.array([burn.t_s for burn in found.burns], dtype=float)
    pairs = matches(found_s, t_s[real], sightings_s, period_s)
    missed = NO_SOLUTION if answered(found.status) else found.status
    by_burn: dict[int, dict[str, float]] = {int(k): {"arc_burn_status": missed} for k in real}
    for true, k in pairs.items():
        by_burn[int(real[true])] = _matched_scores(found.burns[k], truth[real[true]])
    right = len(found_s) == len(real) and (answered(found.status) or bool(pairs))
    return {"right_count": right, "false_burns": len(found_s) - len(pairs)}, by_burn


def score_arc_orbits(
    found: Sequence[ArcEstimate], at_end: Array, true_at_end: Array, true_at_own: Array
) -> dict[str, Array]:
    """The errors are at the last sighting. The NEES is at the time that each solver chose."""
    off, unknown = at_end - true_at_end, nans(STATE_SIZE, STATE_SIZE)
    covariance = np.array([unknown if x.covariance is None else x.covariance for x in found])
    return {
        "arc_position_error_km": lengths(off),
        "arc_velocity_error_m_s": 1000 * lengths(off[:, VELOCITY]),
        "arc_orbit_nees": nees(np.array([x.state for x in found]) - true_at_own, covariance),
        "arc_status": np.array([x.status for x in found], np.int8),
    }
