"""Receiver operating characteristics, from the scores of trials with and without their burns."""

import numpy as np

from simharness.arrays import Array

#: The false-alarm rates at which a detection rate is given.
FALSE_ALARMS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9)


def roc(burning: Array, quiet: Array) -> tuple[float, Array]:
    """The area under the curve, and the detection rates. NaN marks a trial that was not run.

    A rate of one in n needs n quiet trials. Where scores tie at a threshold, the curve runs
    straight across them, as it does for a detector that tosses a coin there.
    """
    burning, quiet = (np.sort(x[~np.isnan(x)]) for x in (burning, quiet))
    if not (np.isfinite(burning).any() or np.isposinf(burning).any()) or not len(quiet):
        return np.nan, np.full(len(FALSE_ALARMS), np.nan)
    thresholds = np.unique(np.append(burning, quiet))[::-1]
    detected, alarms = (
        np.append(0.0, 1 - np.searchsorted(x, thresholds) / len(x)) for x in (burning, quiet)
    )
    wanted = np.array(FALSE_ALARMS)
    rates = np.interp(wanted + 1e-12, alarms, detected).round(9)
    area = float(np.diff(alarms) @ (detected[1:] + detected[:-1]) / 2)
    return area, np.where(wanted * len(quiet) >= 1 - 1e-9, rates, np.nan)
