"""The burn at the time when the orbits fitted before and after it are nearest.

An impulse leaves the position unchanged, so the two orbits pass through one point at one time.
"""

from typing import Any

import numpy as np

from simharness.astro.propagation.dynamics import Dynamics
from simharness.fitting.parameters import FitModel
from simharness.solvers.estimate import BurnEstimate
from simharness.solvers.maneuver.gap import Gap, Sides
from simharness.solvers.maneuver.nearest import judged, nearest
from simharness.solvers.maneuver.scan import Scan, grid, minima, scan
from simharness.solvers.registry import solver


def approach(sides: Sides, dynamics: Dynamics, coarse: Scan | None = None) -> BurnEstimate:
    coarse = coarse or scan(sides, dynamics, grid(sides, dynamics.mu))
    at = scan(sides, dynamics, minima(sides, dynamics, coarse, "miss_slope"))
    # Model error shows in the residuals, and moves an orbit by up to their whole weight.
    sigma = at.sigma_km * np.sqrt(1 + (sides.variance - 1) * sides.measurement_count / 25)[:, None]
    return nearest(np.dstack([at.jump, at.t_s]), at.miss_km, at.miss_km, sigma, np.ones(len(sigma)))


@solver(name="closest-approach", kind="burn", batch=True, needs=(), sightings=1, cost_us=200)
def closest_approach(
    gap: Gap,
    dynamics: Any = "two-body",
    estimate: Any = (),
    window_s: list[float] | float | None = None,
) -> BurnEstimate:
    """The velocity difference when the orbits fitted to the two sides are nearest."""
    model = FitModel.of(dynamics, estimate, gap.before.epoch)
    with np.errstate(all="ignore"):
        sides = Sides.of(gap, model, window_s)
        found = approach(sides, model.dynamics)
        return judged(found, sides.before.orbits, sides.after.orbits, model.dynamics.mu)
