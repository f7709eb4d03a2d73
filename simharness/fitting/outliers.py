"""Outliers of single tracks, found by their influence on many least-squares fits at once."""

import numpy as np

from simharness.arrays import STATE_SIZE, Array, pick
from simharness.fitting.least_squares import LinearSystem
from simharness.measurements.model import ANGLE_CHANNELS

#: The chance that a clean track loses a sighting.
FALSE_REJECTION = 1e-3
#: At most this share of a track is rejected, and never so much that under five sightings remain.
MOST_REJECTED, FEWEST_KEPT = 0.3, 5
#: The median of a chi-square lies about this far under its degrees of freedom, but above this.
MEDIAN_SHORTFALL, LEAST_MEDIAN = 0.6, 0.4
#: How much each measurement beyond two angles raises the chi-square limit of a sighting.
LIMIT_PER_MEASUREMENT = 2.5
#: A gross outlier drags its neighbours. So a round rejects only sightings with this share of the
#: worst influence, and at most one in this many.
SHARE_OF_WORST, ONE_IN = 0.25, 10


def fewest_kept(made: Array) -> Array:
    return np.maximum(made - (MOST_REJECTED * made).astype(int), FEWEST_KEPT)


def outliers(linear: LinearSystem, use: Array, room: Array) -> Array:
    """The sightings whose removal would lower chi2 by more than the others make likely."""
    kept, influence = use.sum(axis=1), np.where(use, linear.influence, np.nan)
    ordered, worst = np.sort(influence, axis=1), np.fmax.reduce(influence, axis=1)
    each = linear.measurement_count / np.maximum(kept, 1)
    typical = pick(ordered, kept // 2) / np.maximum(each - MEDIAN_SHORTFALL, LEAST_MEDIAN)
    others = (linear.chi2 - worst) / np.maximum(linear.measurement_count - STATE_SIZE - each, 1)
    limit = 2 * np.log(np.maximum(kept, 1) / FALSE_REJECTION)
    limit += LIMIT_PER_MEASUREMENT * (each - ANGLE_CHANNELS).clip(0)
    limit *= np.maximum(np.fmin(typical, others), 1.0)
    batch = np.clip(np.minimum(kept // ONE_IN, room), 1, None)
    limit = np.fmax(
        np.fmax(limit, SHARE_OF_WORST * worst), pick(ordered, np.maximum(kept - batch, 0))
    )
    return (influence >= limit[:, None]) & (room > 0)[:, None]
