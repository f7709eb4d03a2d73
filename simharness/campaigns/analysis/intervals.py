"""Two-sided confidence intervals, and the significance of a count of wins."""

from typing import Any

import numpy as np
from scipy import special

from simharness.arrays import Array
from simharness.campaigns.variables import USUAL_CONFIDENCE


def tail_of(confidence: float) -> float:
    return (1 - confidence) / 2


def sigmas_of(confidence: float) -> float:
    """The half width of a Gaussian's interval."""
    return float(-special.ndtri(tail_of(confidence)))


def rate_interval(hits: Any, count: Any, confidence: float = USUAL_CONFIDENCE) -> tuple[Any, Any]:
    """Wilson's."""
    z = sigmas_of(confidence)
    centre, half = hits + z**2 / 2, z * np.sqrt(hits * (count - hits) / count + z**2 / 4)
    low, high = (centre - half) / (count + z**2), (centre + half) / (count + z**2)
    return np.where(hits == 0, 0 * low, low), np.where(hits == count, 1 + 0 * high, high)


def count_interval(total: Array, trials: Array, confidence: float) -> tuple[Array, Array]:
    """Garwood's, for the mean number of events in a trial."""
    tail = tail_of(confidence)
    low = np.where(total > 0, special.gammaincinv(total, tail), 0.0)
    return low / trials, special.gammaincinv(total + 1, 1 - tail) / trials


def quantile_ranks(
    count: Array, share: float, confidence: float = USUAL_CONFIDENCE
) -> tuple[Array, Array]:
    """The ranks, from 0, of two order statistics that enclose a quantile of any distribution.

    They are -1 and ``count`` where the sample is too small to give that end. No sample gives an
    upper end to the maximum.
    """
    if share == 1:
        return count - 1, count
    counts, which = np.unique(count, return_inverse=True)
    counts, tail = np.maximum(counts, 1).astype(float), tail_of(confidence)

    def below(share: float) -> Array:
        reachable = (1 - share) ** counts <= tail
        return np.where(reachable, np.floor(np.nan_to_num(special.bdtrik(tail, counts, share))), -1)

    low, high = below(share), counts - 1 - below(1 - share)
    return (
        low[which].reshape(count.shape).astype(np.int64),
        high[which].reshape(count.shape).astype(np.int64),
    )


def mean_band(dof: Any, confidence: float = USUAL_CONFIDENCE) -> tuple[Array, Array]:
    """Of a chi-square variable over its degrees of freedom."""
    tail = tail_of(confidence)
    return special.chdtri(dof, 1 - tail) / dof, special.chdtri(dof, tail) / dof


def rms_interval(
    squares: Array, fourths: Array, count: Array, confidence: float = USUAL_CONFIDENCE
) -> tuple[Array, Array]:
    """From sums of powers, with the chi-square that has the sample's own spread."""
    mean = squares / count
    spread = (fourths / count - mean * mean) / (count - 1)
    dof = np.minimum(2 * mean * mean / np.maximum(spread, 1e-300), 1e12)
    low, high = mean_band(dof, confidence)
    return np.where(mean == 0, 0, np.sqrt(mean / high)), np.where(mean == 0, 0, np.sqrt(mean / low))


def area_interval(area: Array, count: Array, confidence: float) -> tuple[Array, Array]:
    """For the area under a ROC curve, from so many trials with burns and as many without.

    It holds each area that is within z of its own standard errors, by Hanley and McNeil's formula
    made symmetric. Unlike the area plus or minus its error, it has a width at an area of 1.
    """
    true = np.linspace(0, 1, 4001)
    n = count[..., None]
    ties = (1 - true) / (2 - true) + true / (1 + true)
    variance = true * (1 - true) * (1 + (n - 1) * ties) / n**2
    inside = (area[..., None] - true) ** 2 <= sigmas_of(confidence) ** 2 * variance
    held = np.where(inside, true, area[..., None])
    return held.min(axis=-1), held.max(axis=-1)


def wins_clearly(wins: Array, losses: Array) -> Array:
    """The two-sided sign test, at 5 %."""
    chance = special.betainc(np.maximum(wins, 1), losses + 1, 0.5)
    return (wins > losses) & (chance <= tail_of(USUAL_CONFIDENCE))
