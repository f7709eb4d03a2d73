"""The checks of a burn solver."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from simharness.arrays import Array
from simharness.solvers.estimate import burn_vectors
from simharness.status import succeeded
from simharness.verification import common
from simharness.verification.cases import Case, Subject, burn_errors, moved, require

TOLERANCE = 1e-3
#: The time between the two tracks, which is about a third of a revolution.
GAP_S = {"leo": 2000.0, "meo": 14000.0, "geo": 28000.0, "gto": 12000.0}
BURNS_M_S = {"tangential": [0, 20, 0], "oblique": [8, 15, -11], "plane-change": [0, 0, 25]}


def _case(
    subject: Subject, regime: str, kind: str, trials: int = 30, *, noisy: bool = False
) -> Case:
    at_s = {"uniform": [0.3 * GAP_S[regime], 0.7 * GAP_S[regime]]}
    burn = {"at_s": at_s, "dv_rtn_m_s": BURNS_M_S[kind]}
    return subject.burns(regime, [burn], GAP_S[regime], trials, noisy=noisy)


def recovery(subject: Subject, regime: str, kind: str) -> str:
    case = _case(subject, regime, kind)
    estimate = subject.solve(case.given)
    chosen = nearest = burn_errors(burn_vectors(estimate), case.truth, GAP_S[regime])
    if estimate.candidates is not None:
        others = burn_errors(estimate.candidates, case.truth[:, None], GAP_S[regime])
        nearest = np.minimum(chosen, others.min(axis=1, initial=np.inf))
    return common.recovered(estimate.status, chosen, nearest, TOLERANCE)


def invariance(subject: Subject, turn: Array, shift_s: float) -> str:
    given = _case(subject, "meo", "oblique").given
    before, after = subject.solve(given), subject.solve(moved(given, turn, shift_s))
    change = burn_errors(
        burn_vectors(after), burn_vectors(before) + [0, 0, 0, shift_s], GAP_S["meo"]
    )
    return common.unchanged(before, after, change, TOLERANCE)


def two_burns(subject: Subject) -> str:
    """Orbits that never meet, which no one impulse joins."""
    gap_s = GAP_S["meo"]
    burns = [
        {"at_s": 0.15 * gap_s, "dv_rtn_m_s": [0, 150, 60]},
        {"at_s": 0.85 * gap_s, "dv_rtn_m_s": [0, 150, -60]},
    ]
    passed = succeeded(subject.solve(subject.burns("meo", burns, gap_s).given).status)
    require(
        not passed.any(),
        f"one impulse passes for two in {passed.sum()} of {len(passed)} cases; "
        "return the status implausible",
    )
    return f"none of {len(passed)} passes for one impulse"


def covariance(subject: Subject, regime: str) -> str:
    case = _case(subject, regime, "oblique", 300, noisy=True)
    estimate = subject.solve(case.given)
    return common.consistent(estimate, burn_vectors(estimate) - case.truth)


def named_checks(subject: Subject) -> Iterator[tuple[str, Callable[[Subject], str]]]:
    for regime in GAP_S:
        for kind in BURNS_M_S:
            yield f"recovery-{regime}-{kind}", partial(recovery, regime=regime, kind=kind)
    yield "rotation", partial(invariance, turn=common.TURN, shift_s=0.0)
    yield "time-shift", partial(invariance, turn=np.eye(3), shift_s=common.SHIFT_S)
    yield "degenerate-two-burns", two_burns
    if subject.solver.covariance:
        yield from (
            (f"covariance-{name}", partial(covariance, regime=name))
            for name in ("leo", "meo", "geo")
        )
