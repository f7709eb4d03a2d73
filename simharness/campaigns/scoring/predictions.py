"""Where an orbit says that the satellite will be, against where it is."""

import numpy as np

from simharness.arrays import POSITION, Array, dots, lengths, nans
from simharness.astro.constants import ARCSEC
from simharness.astro.earth.time import Epoch
from simharness.astro.propagation.dynamics import Dynamics
from simharness.estimator.growth import grown_covariance, sky_radius_rad
from simharness.solvers.estimate import ArcEstimate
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


def radii_arcsec(found: ArcEstimate, epoch: Epoch | None, t_s: Array, lines: Array) -> Array:
    """The 95 % radii that ``predict`` would state, of an estimate that follows all its burns."""
    is_stated = found.covariance is not None and found.force_errors is not None
    if not (epoch and is_stated and answered(found.status) and np.isfinite(lines).all()):
        return nans(len(t_s))
    dynamics = Dynamics.of(found.dynamics, epoch.shifted(found.t_s))
    covariance = grown_covariance(
        dynamics, dynamics.orbits(found.state[None]), np.asarray(found.covariance),
        found.force_errors or {}, t_s - found.t_s,
    )  # fmt: skip
    return sky_radius_rad(covariance, lines) / ARCSEC
