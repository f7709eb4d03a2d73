"""The checks of an arc solver."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from simharness.arrays import Array, nans
from simharness.campaigns.execution.solving import Attempt
from simharness.measurements.observations import Observations
from simharness.solvers.estimate import ArcEstimate, Estimate, burn_vectors
from simharness.status import OK, answered
from simharness.verification import common
from simharness.verification.cases import (
    Subject,
    burn_errors,
    moved,
    require,
    state_errors,
    turned_states,
)

#: The share of the radius and of the speed to which an orbit must be right, and of a burn's Δv.
ORBIT_TOLERANCE, BURN_TOLERANCE = 1e-4, 1e-2
#: The time between the tracks, which is about a third of a revolution.
STEP_S = {"leo": 2000.0, "meo": 14000.0, "geo": 28000.0}
TRACKS, TRIALS, COVARIANCE_TRIALS = 4, 10, 40
BURN_M_S = [2, 8, -3]


class ArcCase(NamedTuple):
    given: Observations
    attempt: Attempt

    def truth(self, t_s: Array) -> Array:
        """(trials, 6), at a time for each."""
        return self.attempt.sim.scene.truth.states(t_s[None, :, None])[0, :, 0]


def _case(subject: Subject, regime: str, trials: int = TRIALS, *, burn: bool = False) -> ArcCase:
    step = STEP_S[regime]
    plan = {"tracks_at_s": [step * k for k in range(TRACKS)], "count": 7, "spacing_s": step / 30}
    maneuvers = [{"at_s": {"uniform": [1.3 * step, 1.7 * step]}, "dv_rtn_m_s": BURN_M_S}] * burn
    attempt = subject.attempt(trials, plan, True, orbit=regime, maneuvers=maneuvers)
    return ArcCase(replace(attempt.obs, dynamics="two-body"), attempt)


def _at_end(found: list[ArcEstimate], obs: Observations) -> Array:
    return np.array([x.states(t[-1:], obs.epoch)[0] for x, t in zip(found, obs.t_s, strict=True)])


def _statuses(found: list[ArcEstimate]) -> Array:
    return np.array([x.status for x in found])


def _orbit_errors(found: list[ArcEstimate], case: ArcCase) -> Array:
    return state_errors(_at_end(found, case.given), case.truth(case.given.t_s[:, -1]))


def recovery(subject: Subject, regime: str) -> str:
    case = _case(subject, regime)
    found = subject.solve(case.given)
    errors = _orbit_errors(found, case)
    return common.recovered(_statuses(found), errors, errors, ORBIT_TOLERANCE)


def false_burns(subject: Subject) -> str:
    counts = [len(x.burns) for x in subject.solve(_case(subject, "geo").given)]
    require(not any(counts), f"it finds {sum(counts)} burns in {len(counts)} arcs that have none")
    return f"no burn in {len(counts)} quiet arcs"


def burn(subject: Subject, regime: str) -> str:
    """A solver need not look for burns. But what it calls ok, and each burn it gives, is right."""
    case = _case(subject, regime, burn=True)
    found, truth = subject.solve(case.given), case.attempt.burns[:, 0]
    right = _orbit_errors(found, case) <= ORBIT_TOLERANCE
    for k, one in enumerate(found):
        errors = [burn_errors(burn_vectors(x), truth[k], STEP_S[regime]) for x in one.burns]
        right[k] &= len(errors) == 1 and errors[0] <= BURN_TOLERANCE
    if any(x.burns for x in found):
        wrong = np.where(right, 0.0, np.inf)
        common.recovered(_statuses(found), wrong, wrong, BURN_TOLERANCE)
        return (
            f"the one burn is right to {BURN_TOLERANCE:.0%} in {right.sum()} of {len(right)} arcs"
        )
    passed = (_statuses(found) == OK).sum()
    require(
        not passed,
        f"{passed} of {len(found)} arcs with a burn pass for one orbit; find the burn, or "
        "return the status implausible",
    )
    return "it finds no burn, and says that its orbit does not fit"


def invariance(subject: Subject, turn: Array, shift_s: float) -> str:
    given = _case(subject, "meo").given
    ends = []
    for obs in (given, moved(given, turn, shift_s)):
        found = subject.solve(obs)
        ends.append(Estimate(_at_end(found, obs), _statuses(found)))
    before, after = ends
    change = state_errors(after.state, turned_states(before.state, turn))
    return common.unchanged(before, after, change, ORBIT_TOLERANCE)


def one_instant(subject: Subject) -> str:
    """One sighting, over and over."""
    given = _case(subject, "meo").given
    status = _statuses(subject.solve(given.sightings(np.zeros(given.count, int))))
    require(
        OK not in status,
        f"{(status == OK).sum()} of {len(status)} orbits from one sighting are ok; return None",
    )
    return f"none of {len(status)} is ok"


def covariance(subject: Subject) -> str:
    case = _case(subject, "meo", COVARIANCE_TRIALS)
    found = subject.solve(case.given)
    given = [x.covariance for x in found if answered(x.status)]
    require(all(x is not None for x in given), "it declares a covariance but returns none")
    states, t_s = np.array([x.state for x in found]), np.array([x.t_s for x in found])
    matrices = np.array([nans(6, 6) if x.covariance is None else x.covariance for x in found])
    return common.consistent(
        Estimate(states, _statuses(found), None, matrices), states - case.truth(t_s)
    )


def named_checks(subject: Subject) -> Iterator[tuple[str, Callable[[Subject], str]]]:
    yield from ((f"recovery-{name}", partial(recovery, regime=name)) for name in STEP_S)
    yield "false-burns", false_burns
    yield from ((f"burn-{name}", partial(burn, regime=name)) for name in ("leo", "geo"))
    yield "rotation", partial(invariance, turn=common.TURN, shift_s=0.0)
    yield "time-shift", partial(invariance, turn=np.eye(3), shift_s=common.SHIFT_S)
    yield "degenerate-one-instant", one_instant
    if subject.solver.covariance:
        yield "covariance-meo", covariance
