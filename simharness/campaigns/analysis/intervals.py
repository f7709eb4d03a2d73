"""95 % confidence intervals, and the significance of a count of wins."""

from typing import Any

import numpy as np
from scipy import special

from simharness.arrays import Array

TAIL = 0.025
_Z = 1.959964


def rate_interval(hits: Array, count: Array) -> tuple[Array, Array]:
    """Wilson's."""
    centre, half = hits + _Z**2 / 2, _Z * np.sqrt(hits * (count - hits) / count + _Z**2 / 4)
    return np.maximum((centre - half) / (count + _Z**2), 0), np.minimum(
        (centre + half) / (count + _Z**2), 1
    )


def quantile_ranks(count: Array, share: float) -> tuple[Array, Array]:
    """The ranks, from 0, of two order statistics that enclose a quantile of any distribution.

    They are -1 and ``count`` where the sample is too small to give that end.
    """
    counts, which = np.unique(count, return_inverse=True)
    counts = np.maximum(counts, 1).astype(float)

    def below(share: float) -> Array:
        reachable = (1 - share) ** counts <= TAIL
        return np.where(reachable, np.floor(np.nan_to_num(special.bdtrik(TAIL, counts, share))), -1)

    low, high = below(share), counts - 1 - below(1 - share)
    return low[which].reshape(count.shape).astype(np.int64), high[which].reshape(
        count.shape
    ).astype(np.int64)


def mean_band(dof: Any) -> tuple[Array, Array]:
    """Of a chi-square variable over its degrees of freedom."""
    return special.chdtri(dof, 1 - TAIL) / dof, special.chdtri(dof, TAIL) / dof


def rms_interval(squares: Array, fourths: Array, count: Array) -> tuple[Array, Array]:
    """From sums of powers, with the chi-square that has the sample's own spread."""
    mean = squares / count
    spread = (fourths / count - mean * mean) / (count - 1)
    low, high = mean_band(np.minimum(2 * mean * mean / np.maximum(spread, 1e-300), 1e12))
    return np.where(mean == 0, 0, np.sqrt(mean / high)), np.where(mean == 0, 0, np.sqrt(mean / low))


def wins_clearly(wins: Array, losses: Array) -> Array:
    """The two-sided sign test, at 5 %."""
    return (wins > losses) & (special.betainc(np.maximum(wins, 1), losses + 1, 0.5) <= TAIL)
