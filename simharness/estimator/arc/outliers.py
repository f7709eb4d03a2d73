"""Outliers of an arc, judged against the fit of all its other measurements.

They are not events of the search, because thousands can be judged in one pass of the smoother.
"""

import numpy as np

from simharness.arrays import Array
from simharness.estimator.arc.linear_arc import MEASUREMENT_KINDS, Rows
from simharness.estimator.arc.solution import ArcSolution
from simharness.estimator.priors import OUTLIER_COST
from simharness.fitting.outliers import ONE_IN, SHARE_OF_WORST


def _measurement_groups(rows: Rows) -> Array:
    """The two angles of a sighting are wrong together, and so are its two rates."""
    return np.unique(rows.sighting * len(MEASUREMENT_KINDS) + rows.kind, return_inverse=True)[1]


def outlier_cost(rows: Rows, outlier_sigmas: Array) -> float:
    return OUTLIER_COST * len(np.unique(_measurement_groups(rows)[outlier_sigmas > 0]))


def rejudged(solution: ArcSolution) -> Array:
    """The extra noise of each row, judged against the fit of the whole arc without it.

    An outlier is given the noise that makes it likeliest, if that pays for its odds. A gross one
    drags its neighbours, so only the worst few of a track are added at once.
    """
    arc, was = solution.problem.arc, np.asarray(solution.problem.outlier_sigmas) > 0
    (miss, variance), group = solution.deletion_residuals(), _measurement_groups(arc.rows)
    extra = np.maximum(np.bincount(group, miss**2 - variance) / np.bincount(group), 0)[group]
    gain = miss**2 / variance - miss**2 / (variance + extra) - np.log1p(extra / variance)
    gain = np.bincount(group, gain / 2)[group]
    track, worst = arc.obs.track[arc.rows.sighting], np.zeros(arc.obs.track.max() + 1)
    np.maximum.at(worst, track, gain * ~was)
    long_track = np.bincount(track)[track] > 2 * ONE_IN
    new = (gain >= worst[track] * np.where(long_track, 2 * SHARE_OF_WORST, 1)) & (
        gain > SHARE_OF_WORST**2 * worst.max()
    )
    return np.sqrt(extra) * ((gain > OUTLIER_COST) & (was | new))
