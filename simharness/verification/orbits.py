"""The checks of an orbit solver."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from simharness.arrays import POSITION, VELOCITY, Array, dots, lengths, units
from simharness.astro.propagation.dynamics import TWO_BODY
from simharness.campaigns.execution.auditing import Auditor
from simharness.campaigns.execution.solving import Attempt
from simharness.campaigns.scoring.allowance import ORBIT_TOLERANCE
from simharness.campaigns.scoring.audit import SERIES_TOLERANCE, nearest_errors, state_errors
from simharness.measurements.observations import MEASUREMENTS, Observations
from simharness.solvers.iod.gauss import gauss
from simharness.solvers.iod.steps.borrowed_ranges import call_with_ranges
from simharness.status import NOT_VISIBLE, OK, Status, succeeded
from simharness.truth.populations import POPULATIONS
from simharness.verification import laws, ranges
from simharness.verification.audited import audited, no_wrong_answer
from simharness.verification.ranges import log_uniform, mostly, uniform
from simharness.verification.subject import Subject, Unchecked, require

#: The spacing of an ordinary track, as a share of the period, for an exact method and a series.
EXACT_SPACING, SERIES_SPACING = 0.015, 0.002
#: Besides three. An even count has no sighting in the very middle.
COUNTS = (1, 2, 4, 5, 8, 25)
_EQUATORIAL = {"a_km": uniform(15000, 40000), "e": uniform(0, 0.3)}
_EQUATORIAL |= {key: uniform(0, 360) for key in ("argp_deg", "nu_deg")}
_TRACK = {"spacing_periods": ranges.SPACING, "spacing_ratio": ranges.UNEVEN}
Campaign = dict[str, Any]


def ordinary(
    subject: Subject, regime: str = "meo", *, noisy: bool = False, **plan: Any
) -> Campaign:
    """One of the presets, well above the horizon."""
    spacing = SERIES_SPACING if subject.solver.order else EXACT_SPACING
    return subject.campaign(regime, {"spacing_periods": spacing, **plan}, noisy=noisy)


def any_orbit(
    subject: Subject, orbit: Campaign = ranges.ORBIT, sites: int = 1, **plan: Any
) -> Campaign:
    return subject.anywhere(orbit | {"in_view": True}, _TRACK | plan, sites=sites)


def any_count(subject: Subject, count: int) -> Campaign:
    """The track is as long, and its last interval as many times its first, as with three."""
    ratio = 10 ** (1 / max(count - 2, 1))
    spacing = log_uniform(2e-3 / count, 0.2 / count)
    uneven = mostly(log_uniform(1 / ratio, ratio), 1)
    return any_orbit(subject, count=count, spacing_periods=spacing, spacing_ratio=uneven)


def long_arc(subject: Subject) -> Campaign:
    """Up to several revolutions, with half and whole ones between sightings."""
    spacing = mostly(uniform(0.1, 0.5), uniform(0.5, 2), 0.25, 0.5, 1)
    return subject.anywhere(
        ranges.ORBIT, {"spacing_periods": spacing, "spacing_ratio": mostly(log_uniform(0.3, 3), 1)}
    )


def escape_orbit(subject: Subject) -> Campaign:
    plan = {"spacing_s": log_uniform(5, 3000), "spacing_ratio": ranges.UNEVEN}
    return subject.anywhere(ranges.ESCAPING | {"in_view": True}, plan)


def _has_farther_root(attempt: Attempt) -> Array:
    roots, truth = gauss(attempt.obs), attempt.true_states(0)
    assert roots.candidates is not None
    farther = np.fmax.reduce(lengths(roots.candidates), axis=1) > 1.2 * lengths(truth)
    return farther & (roots.status == OK) & (state_errors(roots.state, truth) < ORBIT_TOLERANCE)


def root_choice(subject: Subject) -> str:
    """Triplets that a farther orbit fits too, but not a plausible one."""
    cases = subject.cases(ordinary(subject, "molniya"), 100, _has_farther_root, spare=40)
    return no_wrong_answer(subject, cases, must_answer=True)


def invariance(subject: Subject) -> str:
    turn, shift_s = laws.move_of(subject)
    cases = subject.cases(ordinary(subject, spacing_periods=EXACT_SPACING), 100)
    given = cases.attempt.obs.select(slice(None))
    before, after = subject.solve(given), subject.solve(laws.moved(given, turn, shift_s))
    change = state_errors(after.state, laws.turned_states(before.state, turn))
    allowance = Auditor(cases.bench.job, cases.attempt, cases.bench.entry).orbit_allowance(
        cases.attempt, 0
    )
    return laws.unchanged(before.status, after.status, change, ORBIT_TOLERANCE + allowance)


def independence(subject: Subject) -> str:
    """A campaign's results must not depend on how it is cut into chunks."""
    campaign = ordinary(subject, "gto", noisy=True, spacing_periods=EXACT_SPACING)
    given = subject.cases(campaign, 100).attempt.obs.select(slice(None))
    rows = np.arange(given.trials)[::-3]
    whole, part = subject.solve(given), subject.solve(given.select(rows))
    same = np.isclose(whole.state[rows], part.state, rtol=1e-9, atol=0, equal_nan=True).all(axis=1)
    require(same.all(), f"{(~same).sum()} of {len(rows)} answers change with the rest of the batch")
    return f"{len(rows)} answers are the same in another batch"


def _coplanar(subject: Subject) -> tuple[Observations, Array]:
    """The orbit and the sites in one plane."""
    plan = ordinary(subject)["observations"] | {"min_elevation_deg": -90}
    campaign = subject.campaign(_EQUATORIAL, plan, sites=subject.nearby_sites(equator=True))
    attempt = subject.cases(campaign, 40).attempt
    obs, truth = attempt.obs.select(slice(None)), attempt.true_states(0)
    flat = np.array([1.0, 1.0, 0.0])  # the true equator is tilted in GCRF
    site, site_rate = obs.site_km * flat, obs.site_km_s * flat
    states = TWO_BODY.states(TWO_BODY.orbits(truth), obs.middle_s, obs.t_s)
    line, rate = states[..., POSITION] - site, states[..., VELOCITY] - site_rate
    distance, direction = lengths(line), units(line)
    closing = dots(direction, rate)
    measured = {"direction": direction, "range_km": distance, "range_rate_km_s": closing}
    measured["direction_rate_rad_s"] = (rate - closing[..., None] * direction) / distance[..., None]
    kept: dict[str, Any] = {
        field: measured[field] for kind, field in MEASUREMENTS.items() if obs.has(kind).any()
    }
    return replace(obs, site_km=site, site_km_s=site_rate, **kept), truth


def _one_instant(subject: Subject) -> tuple[Observations, Array]:
    """One sighting, over and over."""
    plan, sites = ordinary(subject)["observations"], subject.nearby_sites(apart_deg=0)
    attempt = subject.cases(subject.campaign("meo", plan, sites=sites), 40).attempt
    obs = attempt.obs
    return obs.sightings(np.full(obs.count, obs.count // 2)), attempt.true_states(0)


def honesty(subject: Subject, make: Callable[[Subject], tuple[Observations, Array]]) -> str:
    if subject.solver.domain.keys() & {"coplanarity", "arc_deg", "span_s"}:
        raise Unchecked
    given, truth = make(subject)
    estimate = subject.solve(given)
    wrong = succeeded(estimate.status) & (nearest_errors(estimate, truth) > SERIES_TOLERANCE)
    require(
        not wrong.any(),
        f"{wrong.sum()} of {len(wrong)} wrong orbits pass for answers, where the sightings fix "
        "none; return the status degenerate",
    )
    codes, counts = np.unique(estimate.status, return_counts=True)
    return ", ".join(f"{count} {Status(code)}" for code, count in zip(codes, counts, strict=True))


def _noisy(subject: Subject, regime: str) -> Campaign:
    return ordinary(subject, regime, noisy=True, count=9, spacing_periods=0.01)


def covariance(subject: Subject, regime: str) -> str:
    return laws.covariance(subject, _noisy(subject, regime), 400)


def gives_covariance(subject: Subject) -> bool:
    anywhere = replace(subject, solver=replace(subject.solver, domain={}), effort=1.0)
    given = anywhere.cases(_noisy(subject, "meo"), 3).attempt.obs.select(slice(None))
    found, _ = call_with_ranges(
        np.ones(3, bool), subject.solver, given, subject.options, NOT_VISIBLE
    )
    return found.covariance is not None


def _wide_campaigns(subject: Subject) -> Iterator[tuple[str, Callable[[Subject], Campaign], int]]:
    """Each one's name, its settings and its number of cases."""
    solver = subject.solver
    yield "any-orbit", any_orbit, 700
    yield "any-elevation", partial(Subject.anywhere, orbit=ranges.BY_ELEVATION, plan=_TRACK), 500
    yield "any-declination", partial(any_orbit, orbit=ranges.BY_DECLINATION), 300
    per_sighting = sum(2 if "angle" in need else 1 for need in subject.needs) * (solver.sites or 1)
    for count in (x for x in COUNTS if x >= solver.sightings and x * per_sighting >= 6):
        yield f"sightings-{count}", partial(any_count, count=count), 120
    yield "long-arc", long_arc, 200
    yield "escape-orbit", escape_orbit, 120
    if solver.sites is None:
        yield "two-sites", partial(any_orbit, sites=2), 120
    if (
        subject.needs == ("angles",)
        and "ranges" not in subject.options
        and (solver.takes_ranges or not solver.needs)
    ):
        yield "ranged-any-orbit", lambda x: any_orbit(x.with_ranges()), 700
        yield "ranged-long-arc", lambda x: long_arc(x.with_ranges()), 200


def named_checks(subject: Subject) -> Iterator[tuple[str, Callable[[Subject], str]]]:
    solver = subject.solver
    for name in POPULATIONS:
        campaign = partial(ordinary, regime=name)
        yield f"recovery-{name}", partial(audited, campaign=campaign, count=100, must_answer=True)
    if subject.needs == ("angles",) and (solver.sites or 1) == 1:
        yield "root-choice", root_choice
    if solver.order:
        uneven = partial(
            ordinary,
            spacing_periods=0.004 if solver.order < 3 else 0.016,
            spacing_ratio=mostly(log_uniform(0.3, 3), 1),
        )
        yield "order", partial(audited, campaign=uneven, count=100, must_answer=True)
    for name, wide, count in _wide_campaigns(subject):
        yield name, partial(audited, campaign=wide, count=count)
    yield from ((name, invariance) for name in laws.MOVES)
    if solver.batch:
        yield "batch-independence", independence
    yield "degenerate-coplanar", partial(honesty, make=_coplanar)
    yield "degenerate-one-instant", partial(honesty, make=_one_instant)
    if solver.covariance or (not solver.built_in and gives_covariance(subject)):
        for name in ("leo", "meo", "geo"):
            yield f"covariance-{name}", partial(covariance, regime=name)
