"""The test of whether sightings are of one orbit."""

import numpy as np

from simharness.arrays import Array
from simharness.fitting.parameters import FitModel
from simharness.solvers.maneuver.coast_arcs import fitted
from simharness.solvers.maneuver.gap import Gap, Sides

#: The chance that noise alone parts two tracks of one orbit.
FALSE_ALARM = 1e-5


def chi2_limit(dof: float, chance: float = FALSE_ALARM) -> float:
    from scipy.special import chdtri  # slow to import

    return float(chdtri(max(dof, 1), chance))


def parting_chi2(gap: Gap, model: FitModel) -> Array:
    """How much worse one orbit fits than two: chi-square with six degrees if there was no burn.

    It is infinite where no one orbit fits, and NaN where a side has no orbit.
    """
    with np.errstate(all="ignore"):
        sides = Sides.of(gap, model)
        seeds = sides.before.plus(sides.after)
        seeds = seeds.rows(np.isfinite(sides.chi2)[seeds.trial])
        one = fitted(gap.before.followed_by(gap.after), model, seeds).best(gap.trials)
    return np.nan_to_num(one.chi2, nan=np.inf) - sides.chi2
