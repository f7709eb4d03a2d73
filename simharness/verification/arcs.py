"""The checks of an arc solver. Its sightings have a little noise, as it may estimate their size."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from simharness.campaigns.scoring.audit import ARC_TOLERANCE, state_errors
from simharness.measurements.observations import Observations
from simharness.status import OK
from simharness.verification import burns, laws, ranges
from simharness.verification.audited import audited, no_wrong_answer
from simharness.verification.ranges import either_sign, log_uniform, uniform
from simharness.verification.subject import Subject, require

#: The time between the tracks, which is about a third of a revolution.
STEP_S = {"leo": 2000.0, "meo": 14000.0, "geo": 28000.0}
TRACKS, TRIALS, WIDE_TRIALS, COVARIANCE_TRIALS = 4, 10, 40, 40
BURN_M_S = [2, 8, -3]
Campaign = dict[str, Any]


def ordinary(subject: Subject, regime: str = "meo", *, burn: bool = False) -> Campaign:
    step = STEP_S[regime]
    plan = {"tracks_at_s": [step * k for k in range(TRACKS)], "count": 7, "spacing_s": step / 30}
    maneuvers = [{"in_gap": uniform(0.25, 0.75), "after_track": 1, "dv_rtn_m_s": BURN_M_S}]
    return subject.campaign(regime, plan, noisy=True, maneuvers=maneuvers if burn else [])


def any_arc(subject: Subject, *, burn: bool = False) -> Campaign:
    plan = {"gaps_periods": [uniform(0.1, 0.9)] * (TRACKS - 1), "count": 6}
    plan |= {
        "spacing_periods": log_uniform(0.005, 0.02),
        "spacing_ratio": ranges.mostly(uniform(0.7, 1.4), 1),
    }
    maneuvers = [
        {"in_gap": ranges.IN_GAP, "after_track": 1, "dv_rtn_m_s": [either_sign(1, 30)] * 3}
    ]
    return subject.anywhere(burns.ORBIT, plan, noisy=True, maneuvers=maneuvers if burn else [])


def _given(subject: Subject) -> Observations:
    return replace(subject.cases(ordinary(subject), TRIALS).attempt.obs, dynamics="two-body")


def burn(subject: Subject, regime: str) -> str:
    """A solver need not look for burns. One that lists any must find most."""
    cases = subject.cases(ordinary(subject, regime, burn=True), TRIALS)
    return no_wrong_answer(subject, cases, must_answer=lambda found: any(x.burns for x in found))


def invariance(subject: Subject) -> str:
    (turn, shift_s), given = laws.move_of(subject), _given(subject)
    ends, statuses = [], []
    for obs in (given, laws.moved(given, turn, shift_s)):
        found = subject.solve(obs)
        ends.append(
            np.array([x.states(t[-1:], obs.epoch)[0] for x, t in zip(found, obs.t_s, strict=True)])
        )
        statuses.append(np.array([x.status for x in found]))
    change = state_errors(ends[1], laws.turned_states(ends[0], turn))
    return laws.unchanged(statuses[0], statuses[1], change, ARC_TOLERANCE)


def one_instant(subject: Subject) -> str:
    """One sighting, over and over."""
    given = _given(subject)
    found = subject.solve(given.sightings(np.zeros(given.count, int)))
    passed = sum(x.status == OK for x in found)
    require(not passed, f"{passed} of {len(found)} orbits from one sighting are ok; return None")
    return f"none of {len(found)} is ok"


def named_checks(subject: Subject) -> Iterator[tuple[str, Callable[[Subject], str]]]:
    solved = partial(audited, count=TRIALS, must_answer=True)
    for name in STEP_S:
        yield f"recovery-{name}", partial(solved, campaign=partial(ordinary, regime=name))
    yield "false-burns", partial(solved, campaign=partial(ordinary, regime="geo"))
    yield from ((f"burn-{name}", partial(burn, regime=name)) for name in ("leo", "geo"))
    yield "any-orbit", partial(audited, campaign=any_arc, count=WIDE_TRIALS)
    yield "any-burn", partial(audited, campaign=partial(any_arc, burn=True), count=WIDE_TRIALS)
    yield from ((name, invariance) for name in laws.MOVES)
    yield "degenerate-one-instant", one_instant
    if subject.solver.covariance:
        yield "covariance-meo", lambda x: laws.covariance(x, ordinary(x), COVARIANCE_TRIALS)
