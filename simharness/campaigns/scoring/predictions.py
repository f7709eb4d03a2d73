"""Where an orbit says that the satellite will be, against where it is."""

import numpy as np

from simharness.arrays import POSITION, Array, dots, lengths
from simharness.astro.constants import ARCSEC
from simharness.status import NO_SOLUTION, NOT_VISIBLE, answered, attempted


def score_predictions(
    states: Array, status: Array, truth: Array, site_km: Array, field_of_view_arcmin: float
) -> dict[str, Array]:
    """Of one later time, with one row a trial. The site need not see the satellite then."""
    pointed, true = (x[:, POSITION] - site_km for x in (states, truth))
    off = np.arctan2(lengths(np.cross(pointed, true)), dots(pointed, true)) / ARCSEC
    status = np.where(answered(status) & np.isnan(states[:, 0]), NO_SOLUTION, status)
    status = np.where(np.isnan(truth[:, 0]), NOT_VISIBLE, status)
    return {
        "prediction_error_km": lengths(states - truth),
        "prediction_error_arcsec": off,
        "in_field": np.where(attempted(status), off <= 60 * field_of_view_arcmin / 2, np.nan),
        "prediction_status": status.astype(np.int8),
    }
