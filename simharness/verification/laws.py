"""Laws that every kind of solver must keep: invariance, and an honest covariance."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from simharness.arrays import POSITION, VELOCITY, Array
from simharness.campaigns.analysis.tallies import NEES_DOF
from simharness.campaigns.variables import PREFIX, STATUS_OF
from simharness.measurements.observations import Observations
from simharness.solvers.maneuver.gap import Gap
from simharness.status import OK, SOLVER_ERROR, answered
from simharness.verification.audited import MOST
from simharness.verification.subject import FAMILY, Subject, Unchecked, require

#: A proper rotation about no special axis, and a shift of the clock.
TURN = np.array([[2.0, -1.0, 2.0], [2.0, 2.0, -1.0], [-1.0, 2.0, 2.0]]) / 3
SHIFT_S = 12345.678
#: Each move, by the name of its check, with the endings of the inputs that it changes.
MOVES = {
    "rotation": (
        TURN,
        0.0,
        ("i_deg", "raan_deg", "argp_deg", "ra_deg", "dec_deg", "lat_deg", "lon_deg", "azimuth_deg"),
    ),
    "time-shift": (np.eye(3), SHIFT_S, ("middle_s", "at_s", "at_s_0")),
}
#: A consistent covariance leaves the mean NEES outside this many sigmas once in 100,000.
NEES_SIGMAS = 4.4
_VECTORS = ("direction", "site_km", "site_km_s", "direction_rate_rad_s")


def move_of(subject: Subject) -> tuple[Array, float]:
    """The turn and the shift of the subject's check, unless they could leave its domain."""
    turn, shift_s, changed = MOVES[subject.check]
    if any(name.endswith(changed) for name in subject.solver.domain):
        raise Unchecked
    return turn, shift_s


def turned_states(states: Array, turn: Array) -> Array:
    return np.hstack([states[:, POSITION] @ turn.T, states[:, VELOCITY] @ turn.T])


def moved(given: Any, turn: Array, shift_s: float) -> Any:
    """The same ``Observations`` or ``Gap``, in turned axes and on a clock that reads later."""
    if isinstance(given, Observations):
        vectors = {name: x @ turn.T for name in _VECTORS if (x := getattr(given, name)) is not None}
        epoch = given.epoch and given.epoch.shifted(-shift_s)
        return replace(given, t_s=given.t_s + shift_s, epoch=epoch, **vectors).select(slice(None))
    return Gap(
        *(moved(side, turn, shift_s) for side in (given.before, given.after)),
        *(turned_states(states, turn) for states in (given.state_before, given.state_after)),
        *(t_s + shift_s for t_s in (given.t_before_s, given.t_after_s, given.window_s)),
    )


def unchanged(before: Array, after: Array, change: Array, allowed: Array | float) -> str:
    """From the statuses before and after a move, and the change of each answer."""
    solved = answered(before)
    require(solved.any(), "it answers none of the cases")
    changed = (before == OK) & (after == OK) & ~(change <= allowed)
    require(
        not changed.any(),
        f"{changed.sum()} of {solved.sum()} ok answers change with the move, by up to "
        f"{change[changed].max(initial=0):.2g} of their size",
    )
    same = int((solved & (change <= allowed) & (before == after)).sum())
    words = f"{same} of {solved.sum()} answers and their statuses stay as they were"
    require(same >= MOST * solved.sum(), f"only {words}")
    return words


def covariance(subject: Subject, campaign: dict[str, Any], count: int) -> str:
    cases, item = (
        subject.cases(campaign | {"audit": subject.solver.kind == "arc"}, count),
        FAMILY[subject.solver.kind],
    )
    scores = next(x.scores for x in cases.bench.scores(cases.attempt) if x.family == item)
    status, name, dof = scores[STATUS_OF[item]], f"{PREFIX[item]}nees", NEES_DOF[item]
    require(SOLVER_ERROR not in status, "\n".join(cases.attempt.log.notes.values()))
    use = status == OK
    require(use.mean() >= 0.5, f"only {use.sum()} of the {len(use)} noisy cases are ok")
    require(
        name in scores and not np.isnan(scores[name][use]).any(),
        "it declares a covariance but returns none",
    )
    mean, reach = scores[name][use].mean(), NEES_SIGMAS * np.sqrt(2 * dof / use.sum())
    low, high = round(dof - reach, 2), round(dof + reach, 2)
    words = f"mean NEES {mean:.3g}, for a band of {low:.3g} to {high:.3g}"
    band = {"metric": name, "status": "ok", "min": float(low), "max": float(high)}
    require(
        low <= mean <= high,
        f"{words}; the covariance is too {'large' if mean < dof else 'small'}",
        None if cases.outside else cases.bench.job.data | {"expect": [band]},
    )
    return words
