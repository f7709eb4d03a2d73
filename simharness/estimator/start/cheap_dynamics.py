"""The analytic motion under which first orbits are looked for, and the way back from it."""

from __future__ import annotations

import numpy as np

from simharness.arrays import POSITION, VELOCITY, Array, dots
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.twobody.elements import apsides, periods
from simharness.estimator.arc.path import ReferencePath

#: The cheap and the real period are matched over this many revolutions.
MATCHED_TURNS = 4


def cheap_dynamics(real: Dynamics) -> Dynamics:
    model = "j2-drift" if real.has("j2") else "two-body"
    return Dynamics(model, mu=real.mu, radius_km=real.radius_km, j2=real.j2)


def handed_over(
    cheap: Dynamics, real: Dynamics, orbit: Array, t0: float, first_s: float
) -> ReferencePath:
    """A path at the first time that keeps pace with a cheap orbit, whose size is a mean one."""
    state = cheap.states(orbit[None], t0, np.array([[first_s]]))[0, 0]
    if cheap.level != real.level:
        dt = MATCHED_TURNS * periods(state, real.mu)
        wanted, found = (
            x.states(x.orbits(state[None]), first_s, np.array([[first_s + dt]]))[0, 0]
            for x in (cheap, real)
        )
        normal = np.cross(found[POSITION], found[VELOCITY])
        lead_s = dots(np.cross(found[POSITION], wanted[POSITION]), normal) / dots(normal, normal)
        perigee, apogee = apsides(state, real.mu)
        squared = dots(state[VELOCITY], state[VELOCITY])
        state[VELOCITY] *= np.sqrt(1 - 4 / 3 * lead_s / dt * real.mu / (perigee + apogee) / squared)
    return ReferencePath.through(real, state, first_s)
