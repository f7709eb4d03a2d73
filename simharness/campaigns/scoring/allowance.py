"""How far an answer may be off in each trial, by that trial's own conditioning."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from simharness.arrays import Array
from simharness.campaigns.scoring.bounds import bounds
from simharness.campaigns.variables import BOUNDED
from simharness.sim.sensor import Simulated
from simharness.truth.draws import Trials, flat

#: An answer may be this many times its bound off.
SIGMAS = 10.0
#: Sightings with no noise have this share of the measurement model's least sigmas, for their
#: rounding. Ten times that is 1.5e-12 rad, and a hundredth of a millimetre.
ROUNDING_SHARE = 1e-3
#: Besides, an exact method may be off by this share of the radius and of the speed. A burn may be
#: off by the second share of its size, and by the third of the orbit's period.
ORBIT_TOLERANCE, DV_TOLERANCE, TIME_TOLERANCE = 1e-6, 1e-4, 1e-5


def noise_allowances(
    trials: Trials, sim: Simulated, measurements: Collection[str]
) -> dict[tuple[str, int], Array]:
    """What noise or rounding excuses in each row, by the name of an error and its track or burn.

    It is infinite where the sightings fix nothing.
    """
    errors = {bound: name for name, (_, bound) in BOUNDED.items()}
    burns = sim.scene.truth.burns.shape[2]
    return {
        (errors[name], k): np.nan_to_num(
            SIGMAS * flat(values, trials.shape), nan=np.inf, posinf=np.inf
        )
        for name, k, values in bounds(trials, sim, burns, measurements, ROUNDING_SHARE)
        if name in errors
    }
