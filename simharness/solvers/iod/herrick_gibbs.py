"""Herrick's variant of Gibbs's method: a Taylor series through three timed positions.

Two-body gravity stands in for the second derivative. t21 is the time from the first position to
the second, and t32 and t31 are alike.
"""

from simharness.arrays import Array, lengths
from simharness.astro.constants import MU
from simharness.measurements.observations import Observations
from simharness.solvers.estimate import Estimate
from simharness.solvers.iod.steps.positions import solve_positions
from simharness.solvers.iod.steps.triplet import within_series
from simharness.solvers.registry import solver


def herrick_weights(r: Array, t: Array, mu: float) -> tuple[Array, Array, Array]:
    """What multiplies each position in the middle velocity."""
    t21, t32, t31 = t[:, 1:2] - t[:, 0:1], t[:, 2:3] - t[:, 1:2], t[:, 2:3] - t[:, 0:1]
    radius = lengths(r)
    pull = mu / (12 * radius * radius * radius)
    return (
        -t32 * (1 / (t21 * t31) + pull[:, 0:1]),
        (t32 - t21) * (1 / (t21 * t32) + pull[:, 1:2]),
        t21 * (1 / (t32 * t31) + pull[:, 2:3]),
    )


def herrick_gibbs_velocity(r: Array, t: Array, mu: float) -> Array:
    first, middle, last = herrick_weights(r, t, mu)
    return first * r[:, 0] + middle * r[:, 1] + last * r[:, 2]


@solver(name="herrick-gibbs", batch=True, order=1, cost_us=1)
def herrick_gibbs(obs: Observations, mu: float = MU, ranges: str | None = None) -> Estimate:
    """Velocity from three close positions: measured ranges, or Gauss's."""
    return within_series(obs, solve_positions(obs, herrick_gibbs_velocity, mu, ranges), mu)
