"""Gibbs's method: the conic through three positions, with no use of their times."""

import numpy as np

from simharness.arrays import Array, dots, lengths
from simharness.astro.constants import MU
from simharness.measurements.observations import Observations
from simharness.solvers.estimate import Estimate
from simharness.solvers.iod.steps.positions import solve_positions
from simharness.solvers.registry import solver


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
    return np.sqrt(mu / dots(n, d))[:, None] * (np.cross(d, r[:, 1]) / lengths(r[:, 1:2]) + s)


@solver(batch=True, order=2, cost_us=1)
def gibbs(obs: Observations, mu: float = MU, ranges: str | None = None) -> Estimate:
    """Velocity from three well-spread positions: measured ranges, or Gauss's."""
    return solve_positions(obs, gibbs_velocity, mu, ranges)
