"""An arc solver's orbit and burns against the truth."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from simharness.arrays import (
    BURN_TIME,
    DV,
    POSITION,
    STATE_SIZE,
    VELOCITY,
    Array,
    lengths,
    nans,
    units,
)
from simharness.astro.propagation.layout import DURATION
from simharness.campaigns.scoring.errors import nees
from simharness.campaigns.variables import CLAIMS
from simharness.solvers.estimate import ArcEstimate, BurnEstimate, burn_vectors
from simharness.status import NO_SOLUTION, OK, answered, attempted

#: A found burn can match a true one in another gap if it is within this share of a revolution.
MATCH_TURNS = 0.5
#: The probabilities of a doubtful burn, and how many times the detectable size a large one is.
DOUBTFUL, LARGE = (0.5, 0.9), 3.0
#: The direction of a long thrust is averaged over this many times.
THRUST_NODES = 257
ARC_SEARCH_SCORES = (
    "right_count",
    "false_burns",
    "total_dv_error_m_s",
    "link_precision",
    "link_recall",
    *CLAIMS,
)
ARC_BURN_SCORES = ("arc_dv_error_m_s", "arc_dv_error_share", "arc_burn_time_error_s", "arc_nees")


def matches(
    found_s: Array, true_s: Array, sightings_s: Array, period_s: float, durations_s: Any = 0.0
) -> dict[int, int]:
    """For each true burn that was found, which found burn it is.

    A pair must have no sighting between them, or be within half a revolution of each other, or
    within the true burn's thrust. As many pairs are made as can be, one to one, and of those sets
    the one that is nearest in time.
    """
    from scipy.optimize import linear_sum_assignment  # slow to import

    apart = np.abs(true_s[:, None] - found_s)
    same_gap = np.searchsorted(sightings_s, true_s)[:, None] == np.searchsorted(
        sightings_s, found_s
    )
    reach_s = np.maximum(MATCH_TURNS * period_s, np.reshape(durations_s, (-1, 1)) / 2)
    allowed = np.isfinite(apart) & (same_gap | (apart <= reach_s))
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


def observed(log: Array, sightings_s: Array) -> Array:
    """Burns (n, 5), each cut to its part between the first sighting and the last.

    One that lies outside has no Δv.
    """
    middle, half = log[:, BURN_TIME], log[:, DURATION] / 2
    start, end = (np.clip(middle + side * half, *sightings_s[[0, -1]]) for side in (-1, 1))
    inside = (middle > sightings_s[0]) & (middle < sightings_s[-1])
    share = np.where(half > 0, (end - start) / np.where(half > 0, 2 * half, 1.0), inside)
    return np.column_stack([log[:, DV] * share[:, None], (start + end) / 2, end - start])


def totals_km_s(log: Array, states_at: Callable[[Array], Array]) -> Array:
    """The net along-track Δv, and the speed times the angle by which the plane was turned."""
    if not len(log):
        return np.zeros(2)
    share = (np.arange(THRUST_NODES) + 0.5) / THRUST_NODES - 0.5
    t_s = log[:, BURN_TIME, None] + log[:, DURATION, None] * share
    radial = units(states_at(t_s.ravel())[:, POSITION]).reshape(len(log), -1, 3).mean(axis=1)
    _, along_track, normal = log[:, DV].T
    return np.array([along_track.sum(), lengths(normal @ radial)])


def score_links(groups: Sequence[Any], owner: Array, seen: Array) -> dict[str, float]:
    """Over the pairs of the tracks that were seen. ``owner`` is each track's true object."""

    def pairs(counts: Array) -> int:
        return int((counts * (counts - 1) // 2).sum())

    groups = [np.intersect1d(group, seen).astype(int) for group in groups]
    right = sum(pairs(np.bincount(owner[group])) for group in groups if len(group))
    joined, true = pairs(np.array([len(x) for x in groups], int)), pairs(np.bincount(owner[seen]))
    return {
        "link_precision": right / joined if joined else np.nan,
        "link_recall": right / true if true else np.nan,
    }


def own_object(found: ArcEstimate, owner: Array) -> ArcEstimate:
    """Of the objects that a solver found, the one with the most tracks of the campaign's orbit."""
    if not found.others:
        return found
    return max((found, *found.others), key=lambda x: np.sum(owner[list(x.tracks or ())] == 0))


def _claims(found: ArcEstimate, truth: Array, pairs: dict[int, int]) -> dict[str, float]:
    is_real = np.isin(np.arange(len(found.burns)), list(pairs.values()))
    is_ok = np.array([x.status == OK for x in found.burns], bool)
    chance = np.array(
        [np.nan if x.probability is None else x.probability for x in found.burns], float
    )
    doubtful, large = (chance >= DOUBTFUL[0]) & (chance < DOUBTFUL[1]), np.zeros(len(truth), bool)
    for start_s, end_s, least in () if found.detectable is None else found.detectable:
        inside = (truth[:, BURN_TIME] > start_s) & (truth[:, BURN_TIME] < end_s)
        large |= inside & (np.abs(truth[:, 1]) >= LARGE * least)
    counts = (is_ok, is_ok & is_real, doubtful, doubtful & is_real, chance[doubtful], large)
    return dict(zip(CLAIMS, (x.sum() for x in (*counts, large[list(pairs)])), strict=True))


def score_burn_search(
    found: ArcEstimate, truth: Array, sightings_s: Array, period_s: float
) -> tuple[dict[str, float], dict[int, dict[str, float]]]:
    """One trial's counts, and the scores of each true burn that could show.

    ``truth`` is as ``observed`` gives it. A burn of no size is no burn.
    """
    t_s, real = truth[:, BURN_TIME], np.flatnonzero(lengths(truth) > 0)
    found_s = np.array([burn.t_s for burn in found.burns], dtype=float)
    pairs = matches(found_s, t_s[real], sightings_s, period_s, truth[real, DURATION])
    missed = NO_SOLUTION if answered(found.status) else found.status
    by_burn: dict[int, dict[str, float]] = {int(k): {"arc_burn_status": missed} for k in real}
    for true, k in pairs.items():
        by_burn[int(real[true])] = _matched_scores(found.burns[k], truth[real[true], :DURATION])
    right = len(found_s) == len(real) and (answered(found.status) or bool(pairs))
    counts = {"right_count": right, "false_burns": len(found_s) - len(pairs)}
    return counts | _claims(found, truth[real], pairs), by_burn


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


def detector_scores(found: Sequence[ArcEstimate]) -> Array:
    """A trial with no score detects nothing. One that was not seen counts in no curve."""
    scores = np.array([np.nan if x.score is None else x.score for x in found], float)
    seen = attempted(np.array([x.status for x in found]))
    return np.where(seen & np.isnan(scores), -np.inf, scores)
