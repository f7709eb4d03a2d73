"""Gibbs's method: the conic through three positions, with no use of their times."""

import numpy as np

from simharness.arrays import Array, dots, lengths
from simharness.astro.constants import MU
from simharness.measurements.observations import Observations
from simharness.solvers.estimate import Estimate
from simharness.solvers.iod.steps.positions import solve_positions
from simharness.solvers.iod.steps.triplet import within_series
from simharness.solvers.registry import solver

#: The triangle of the positions must have this area, in squares of the radius. A smaller one, from
#: positions under about 0.06 deg apart, loses the curve of the orbit in rounding.
LEAST_BEND = 1e-9


def gibbs_vectors(r: Array) -> tuple[Array, Array, Array]:
    """Vallado's D, N and S, written in differences from r2, which lose fewer digits."""
    r2, back, ahead = r[:, 1], r[:, 0] - r[:, 1], r[:, 2] - r[:, 1]
    radius = lengths(r)
    rise1, rise3 = radius[:, 0:1] - radius[:, 1:2], radius[:, 2:3] - radius[:, 1:2]
    d = np.cross(ahead, back)
    s = rise1 * ahead - rise3 * back
    return d, radius[:, 1:2] * d + np.cross(r2, s), s


def gibbs_velocity(r: Array, t: Array, mu: float) -> Array:
    d, n, s = gibbs_vectors(r)
    d[lengths(d) < LEAST_BEND * dots(r[:, 1], r[:, 1])] = np.nan
    return np.sqrt(mu / dots(n, d))[:, None] * (np.cross(d, r[:, 1]) / lengths(r[:, 1:2]) + s)


@solver(batch=True, order=1, cost_us=1)
def gibbs(obs: Observations, mu: float = MU, ranges: str | None = None) -> Estimate:
    """Velocity from three well-spread positions: measured ranges, or Gauss's."""
    found = solve_positions(obs, gibbs_velocity, mu, ranges)
    is_from_series = ranges == "series" or (ranges is None and obs.range_km is None)
    return within_series(obs, found, mu) if is_from_series else found
