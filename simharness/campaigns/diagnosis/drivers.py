"""Each input's share of an error: Sobol's first-order index, from the sample as it is.

The index is the variance of the error's mean at a given input, over the error's whole variance.
Rows are binned by the input's quantiles, and the variance between bins loses the part that noise
alone would give. Whole trials are resampled for the interval, since cells share their draws.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from simharness.arrays import Array
from simharness.campaigns.diagnosis.sample import Sample

MOST_ROWS, MOST_BINS, GROUPS, RESAMPLES = 200_000, 60, 100, 200
#: Errors under this, in their unit, are rounding.
ROUNDING = 1e-6


class Driver(NamedTuple):
    input: str
    share: float
    low: float  # the ends of its 95 % interval
    high: float
    kind: str  # "setting" or "derived". Inputs of different kinds overlap, so their shares do too


def _skew(values: Array) -> float:
    centred = values - values.mean()
    return float(abs((centred**3).mean()) / max((centred**2).mean() ** 1.5, 1e-300))


def response(error: Array) -> tuple[Array, str]:
    """The error or its logarithm, whichever is less skewed, and which of them it is.

    A trial with no answer counts as ten times the worst answer.
    """
    error, is_finite = error.astype(float), np.isfinite(error)
    capped = np.where(is_finite, error, 10 * error[is_finite].max(initial=ROUNDING))
    logs = np.log(np.maximum(capped, ROUNDING))
    is_plain = is_finite.all() and _skew(error) < _skew(logs)
    return (error, "error") if is_plain else (logs, "logarithm")


def _bins(values: Array) -> Array:
    """Equal values share a bin, and the missing ones have their own."""
    known = values[~np.isnan(values)]
    count = int(np.clip(np.sqrt(len(values)) / 2, 2, MOST_BINS))
    if len(edges := np.unique(known)) > count:
        edges = np.unique(np.quantile(known, np.linspace(0, 1, count + 1), method="lower"))[:-1]
        return np.where(np.isnan(values), 0, np.searchsorted(edges, values, side="right"))
    return np.searchsorted(edges, values)


def _shares(counts: Array, sums: Array, squares: Array) -> Array:
    """From each sample's counts and sums by bin (samples, bins), and its sum of squares."""
    rows, used = counts.sum(axis=1), (counts > 0).sum(axis=1)
    of_mean = sums.sum(axis=1) ** 2 / rows
    between = (sums**2 / np.maximum(counts, 1)).sum(axis=1) - of_mean
    whole = squares - of_mean
    by_chance = (used - 1) * (whole - between) / np.maximum(rows - used, 1)
    return (between - by_chance) / np.maximum(whole, 1e-300)


def drivers(sample: Sample) -> tuple[list[Driver], str]:
    """The greatest first, and whether they are of the error or of its logarithm."""
    rng = np.random.default_rng(0)
    if len(sample.error) > MOST_ROWS:
        sample = sample.rows(np.sort(rng.choice(len(sample.error), MOST_ROWS, replace=False)))
    y, scale = response(sample.error)
    if np.ptp(y) == 0:
        return [], scale
    y = y - y.mean()
    group = np.unique(sample.trial, return_inverse=True)[1] % GROUPS
    groups = int(group.max()) + 1
    weights = np.vstack(
        [np.ones(groups), rng.multinomial(groups, np.ones(groups) / groups, RESAMPLES)]
    )
    squares, found = weights @ np.bincount(group, y * y), []
    for name, x in sample.inputs.items():
        bins = _bins(x.values)
        size = int(bins.max()) + 1
        counts, sums = (
            weights @ np.bincount(group * size + bins, w, groups * size).reshape(groups, size)
            for w in (None, y)
        )
        share, *resampled = _shares(counts, sums, squares)
        reach = 1.96 * np.std(resampled) if groups > 1 else 1.0
        ends = np.clip([share, share - reach, share + reach], 0, 1).tolist()
        found.append(Driver(name, ends[0], ends[1], ends[2], x.kind))
    return sorted(found, key=lambda driver: -driver.share), scale
