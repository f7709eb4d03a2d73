"""The textbook SITE-TRACK conversion: a state from range, direction and their rates.

With the slant range rho and the sight line L, r = site + rho L, and v is its derivative. The rates
are by the site's clock, so with light time v is divided by 1 - (rate of rho) / c.
"""

import numpy as np

from simharness.arrays import least, pick
from simharness.astro.constants import MU
from simharness.measurements.observations import MEASUREMENTS, Observations
from simharness.measurements.sightline import slowness
from simharness.solvers.estimate import Estimate
from simharness.solvers.iod.steps.ranking import choose
from simharness.solvers.registry import solver
from simharness.status import DEGENERATE


@solver(name="site-track", batch=True, needs=MEASUREMENTS, sightings=1, cost_us=1)
def site_track(obs: Observations, mu: float = MU) -> Estimate:
    """A state from range, angles and their rates at one instant."""
    complete = np.all([obs.has(name) for name in MEASUREMENTS], axis=0)
    index = least(np.where(complete, np.abs(obs.t_s - obs.middle_s[:, None]), np.nan))
    line, rho, rho_rate, turning = (
        pick(np.atleast_3d(getattr(obs, field)), index) for field in MEASUREMENTS.values()
    )
    delay = slowness(obs.light_time)
    r = pick(obs.site_km, index) + rho * line
    v = (pick(obs.site_km_s, index) + rho_rate * line + rho * turning) / (1 - delay * rho_rate)
    found = np.where(complete.any(axis=1)[:, None], np.hstack([r, v]), np.nan)[:, None]
    emitted = pick(obs.t_s, index) - delay * rho[:, 0]
    return choose(obs, found, emitted, np.full(obs.trials, DEGENERATE), mu, False)[0]
