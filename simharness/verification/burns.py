"""The checks of a burn solver. Without noise, it starts from the true orbits."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from simharness.arrays import BURN_TIME, DV, lengths
from simharness.campaigns.scoring.gaps import splits
from simharness.solvers.estimate import burn_vectors
from simharness.solvers.maneuver.gap import Gap
from simharness.status import succeeded
from simharness.verification import laws, ranges
from simharness.verification.audited import audited
from simharness.verification.ranges import either_sign, log_uniform, mostly, uniform
from simharness.verification.subject import Cases, Subject, require

#: A move may change a burn by this share of its size, and its time by this share of the gap.
MOVED_TOLERANCE = 1e-3
#: The time between the two tracks, which is about a third of a revolution.
GAP_S = {"leo": 2000.0, "meo": 14000.0, "geo": 28000.0, "gto": 12000.0}
BURNS_M_S = {"tangential": [0, 20, 0], "oblique": [8, 15, -11], "plane-change": [0, 0, 25]}
#: A burn should not take the orbit into the Earth, or out of the Earth's hold.
ORBIT = ranges.ORBIT | {
    "perigee_km": log_uniform(7200, 100_000),
    "e": {"choice": [0, log_uniform(1e-10, 0.01), uniform(0, 0.3), uniform(0, 0.8)]},
}
USUAL_GAP = mostly(uniform(0.05, 1), log_uniform(1e-3, 0.05))
Campaign = dict[str, Any]


def _between_tracks(
    subject: Subject, regime: str, maneuvers: list[Any], noisy: bool = False
) -> Campaign:
    plan = {"tracks_at_s": [0, GAP_S[regime]], "count": 9, "spacing_s": GAP_S[regime] / 40}
    return subject.campaign(regime, plan, noisy=noisy, maneuvers=maneuvers)


def ordinary(
    subject: Subject, regime: str = "meo", kind: str = "oblique", noisy: bool = False
) -> Campaign:
    burn = {"in_gap": uniform(0.25, 0.75), "dv_rtn_m_s": BURNS_M_S[kind]}
    return _between_tracks(subject, regime, [burn], noisy)


def any_burn(subject: Subject, gap: Any, count: int = 9) -> Campaign:
    """In any direction and of any size, anywhere in a gap of so many periods."""
    burn = {"in_gap": ranges.IN_GAP, "dv_rtn_m_s": [either_sign(0.03, 300)] * 3}
    spacing = log_uniform(0.03 / count, 0.2 / count)
    plan = {"gaps_periods": [gap], "count": count, "spacing_periods": spacing}
    return subject.anywhere(ORBIT, plan, maneuvers=[burn])


def _gap(cases: Cases) -> Gap:
    """About the first burn, with the true orbits."""
    attempt = cases.attempt
    split = next(splits(attempt.obs, attempt.visible(), attempt.burns[:, :1, BURN_TIME], 0))
    return split.gap(attempt.obs, np.stack([attempt.true_states(k) for k in range(2)], axis=1))


def invariance(subject: Subject) -> str:
    (turn, shift_s), given = laws.move_of(subject), _gap(subject.cases(ordinary(subject), 30))
    before, after = subject.solve(given), subject.solve(laws.moved(given, turn, shift_s))
    off = burn_vectors(after) - burn_vectors(before) - [0, 0, 0, shift_s]
    shares = (
        lengths(off[:, DV]) / lengths(before.dv_rtn_km_s),
        np.abs(off[:, BURN_TIME]) / GAP_S["meo"],
    )
    return laws.unchanged(before.status, after.status, np.maximum(*shares), MOVED_TOLERANCE)


def two_burns(subject: Subject) -> str:
    """Orbits that never meet, which no one impulse joins."""
    burns = [
        {"at_s": 0.15 * GAP_S["meo"], "dv_rtn_m_s": [0, 150, 60]},
        {"at_s": 0.85 * GAP_S["meo"], "dv_rtn_m_s": [0, 150, -60]},
    ]
    cases = subject.cases(_between_tracks(subject, "meo", burns), 30)
    passed = succeeded(subject.solve(_gap(cases)).status)
    require(
        not passed.any(),
        f"one impulse passes for two in {passed.sum()} of {len(passed)} cases, whose orbits never "
        "meet; return the status implausible",
        cases.bench.campaign(cases.points.rows([passed.argmax()]), "two-burns")
        | {"expect": [{"metric": "burn_success_rate", "max": 0}]},
    )
    return f"none of {len(passed)} passes for one impulse"


def covariance(subject: Subject, regime: str) -> str:
    return laws.covariance(subject, ordinary(subject, regime, noisy=True), 300)


def named_checks(subject: Subject) -> Iterator[tuple[str, Callable[[Subject], str]]]:
    for regime in GAP_S:
        for kind in BURNS_M_S:
            campaign = partial(ordinary, regime=regime, kind=kind)
            yield (
                f"recovery-{regime}-{kind}",
                partial(audited, campaign=campaign, count=30, must_answer=True),
            )
    yield "any-burn", partial(audited, campaign=partial(any_burn, gap=USUAL_GAP), count=1000)
    yield "long-gap", partial(audited, campaign=partial(any_burn, gap=uniform(1, 8)), count=300)
    for count in (3, 4):
        campaign = partial(any_burn, gap=USUAL_GAP, count=count)
        yield f"sightings-{count}", partial(audited, campaign=campaign, count=120)
    yield from ((name, invariance) for name in laws.MOVES)
    yield "degenerate-two-burns", two_burns
    if subject.solver.covariance:
        for name in ("leo", "meo", "geo"):
            yield f"covariance-{name}", partial(covariance, regime=name)
