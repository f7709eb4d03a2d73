"""How well a state fits its track, and how far to trust it."""

from typing import NamedTuple

import numpy as np

from simharness.arrays import STATE, STATE_SIZE, Array
from simharness.astro.constants import ARCSEC
from simharness.astro.propagation.dynamics import Dynamics
from simharness.fitting.least_squares import linearise
from simharness.fitting.parameters import STATE_ONLY
from simharness.measurements.model import PackedSightings, rms_arcsec
from simharness.measurements.observations import Observations

#: A track gives its own sigma if it has this many measurements more than an orbit needs.
SPARE_FOR_SIGMA = 6
#: A stated sigma stands unless the variance of the residuals is this many times as large.
UNDERSTATED_VARIANCE = 4.0


class FitQuality(NamedTuple):
    """One row a track."""

    covariance: Array
    rms_arcsec: Array
    sigma_arcsec: Array  # the noise behind the covariance


def fit_quality(
    tracks: Observations, dynamics: Dynamics, states: Array, use: Array, covariance: Array | None
) -> FitQuality:
    """Of states at the middle sightings. Without a ``covariance``, that of a fit is taken."""
    seen, rows = PackedSightings.of(tracks), np.arange(tracks.trials)
    linear = linearise(
        seen, rows, dynamics, dynamics.orbits(states), tracks.middle_s, STATE_ONLY, use=use
    )
    spare = linear.measurement_count - STATE_SIZE
    variance = linear.chi2 / np.maximum(spare, 1)
    shown = (spare >= SPARE_FOR_SIGMA) & (variance > UNDERSTATED_VARIANCE * tracks.sigma_known)
    factor = np.where(shown, variance, 1.0)
    covariance = linear.covariance[:, STATE, STATE] if covariance is None else covariance
    return FitQuality(
        covariance * factor[:, None, None],
        rms_arcsec(linear.off_rad),
        np.median(tracks.sigma_rad, axis=1) / ARCSEC * np.sqrt(factor),
    )
