"""Judgements that hold for orbit and burn solvers alike. Each returns what it measured."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from simharness.arrays import Array
from simharness.campaigns.scoring.errors import nees
from simharness.status import AMBIGUOUS, OK, answered, succeeded
from simharness.verification.cases import require

#: The share of cases that must come out right, and the share that may be `ok` and wrong.
MOST, FEW = 0.9, 0.02
#: A proper rotation about no special axis, and a shift of the clock.
TURN = np.array([[2.0, -1.0, 2.0], [2.0, 2.0, -1.0], [-1.0, 2.0, 2.0]]) / 3
SHIFT_S = 12345.678
#: A consistent covariance leaves the mean NEES outside this many sigmas once in 100,000.
NEES_SIGMAS = 4.4


def recovered(
    status: Array, chosen: Array, nearest: Array, tolerance: float, hint: str = ""
) -> str:
    """From the errors of the chosen answers and of the nearest candidates."""
    right = np.where(status == AMBIGUOUS, nearest, chosen) <= tolerance
    found, wrong = (right & succeeded(status)).mean(), (~right & (status == OK)).mean()
    count = len(status)
    said = (
        f"{found * count:.0f} of {count} are right to {tolerance:g} and {wrong * count:.0f} are ok "
        f"but wrong, with a median error of {np.median(chosen):.1e}"
    )
    needed, allowed = math.ceil(MOST * count - 1e-9), math.floor(FEW * count + 1e-9)
    require(found >= MOST, f"{said}; at least {needed} must be right{hint}")
    require(wrong <= FEW, f"{said}; at most {allowed} may be ok but wrong{hint}")
    return said


def unchanged(before: Any, after: Any, change: Array, tolerance: float) -> str:
    solved = answered(before.status)
    require(solved.any(), "it answers none of the cases")
    same = ((change <= tolerance) & (before.status == after.status))[solved].mean()
    said = f"{same * solved.sum():.0f} of {solved.sum()} answers stay within {tolerance:g}"
    require(same >= MOST, f"only {said}")
    return said


def consistent(estimate: Any, errors: Array) -> str:
    require(estimate.covariance is not None, "it declares a covariance but returns none")
    use = estimate.status == OK
    require(use.mean() >= 0.5, f"only {use.sum()} of the {len(use)} noisy cases are ok")
    dof, mean = errors.shape[1], nees(errors[use], estimate.covariance[use]).mean()
    reach = NEES_SIGMAS * np.sqrt(2 * dof / use.sum())
    said = f"mean NEES {mean:.3g}, for a band of {dof - reach:.3g} to {dof + reach:.3g}"
    require(
        abs(mean - dof) <= reach,
        f"{said}; the covariance is too {'large' if mean < dof else 'small'}",
    )
    return said
