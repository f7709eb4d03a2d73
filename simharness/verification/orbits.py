"""The checks of an orbit solver."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from simharness.arrays import POSITION, VELOCITY, Array, dots, lengths, units
from simharness.astro.propagation.dynamics import TWO_BODY
from simharness.measurements.observations import MEASUREMENTS
from simharness.solvers.calling import call
from simharness.solvers.estimate import Estimate
from simharness.solvers.registry import find_solver
from simharness.status import OK, Status, succeeded
from simharness.truth.populations import POPULATIONS
from simharness.verification import common
from simharness.verification.cases import Case, Subject, moved, require, state_errors, turned_states

#: The spacing, as a share of the period, and the relative error allowed there.
EXACT, SERIES = (0.015, 1e-6), (0.002, 1e-2)
_EQUATORIAL = {"a_km": {"uniform": [15000, 40000]}, "e": {"uniform": [0, 0.3]}}
_EQUATORIAL |= {key: {"uniform": [0, 360]} for key in ("argp_deg", "nu_deg")}


def _terms(subject: Subject) -> tuple[float, float]:
    return SERIES if subject.solver.order else EXACT


def _errors(estimate: Estimate, truth: Array) -> tuple[Array, Array]:
    """Of the chosen orbit, and of the nearest candidate."""
    chosen = state_errors(estimate.state, truth)
    if estimate.candidates is None:
        return chosen, chosen
    return chosen, np.minimum(
        chosen, state_errors(estimate.candidates, truth[:, None]).min(axis=1, initial=np.inf)
    )


def recovery(subject: Subject, regime: str) -> str:
    spacing, tolerance = _terms(subject)
    case = subject.orbits(regime, 200, spacing_periods=spacing)
    estimate = subject.solve(case.given)
    hint = "" if subject.solver.order else ". A series method declares its order"
    return common.recovered(estimate.status, *_errors(estimate, case.truth), tolerance, hint)


def root_choice(subject: Subject) -> str:
    """Triplets that a farther orbit fits too, but not a plausible one."""
    spacing, tolerance = _terms(subject)
    case = subject.orbits("molniya", 4000, spacing_periods=spacing)
    roots = call(find_solver("gauss"), case.given, {})[0]
    farther = np.fmax.reduce(lengths(roots.candidates), axis=1) > 1.2 * lengths(case.truth)
    clear = (roots.status == OK) & (state_errors(roots.state, case.truth) < 1e-6)
    case = case.select(np.flatnonzero(farther & clear)[:100])
    right = (_errors(subject.solve(case.given), case.truth)[0] <= tolerance).mean()
    said = (
        f"it chose the true root in {right:.0%} of {len(case.truth)} cases that have a larger one"
    )
    require(right >= common.MOST, f"{said}; rank the roots by how plausible their orbits are")
    return said


def order(subject: Subject) -> str:
    declared, errors = subject.solver.order or 0, []
    for spacing in (0.004, 0.002, 0.001) if declared < 3 else (0.016, 0.008, 0.004):
        case = subject.orbits("meo", spacing_periods=spacing)
        errors.append(float(np.median(_errors(subject.solve(case.given), case.truth)[1])))
    require(np.isfinite(errors).all(), "it answers too few of the cases")
    if errors[0] < 1e-9:
        return f"exact to {errors[0]:.0e}"
    found = np.log2(np.divide(errors[:-1], errors[1:])).min()
    said = f"its error goes as the spacing to the power {found:.2f}, and it declares {declared}"
    require(found >= declared - 0.25, said)
    return said


def invariance(subject: Subject, turn: Array, shift_s: float) -> str:
    given = subject.orbits("meo", spacing_periods=EXACT[0]).given
    before, after = subject.solve(given), subject.solve(moved(given, turn, shift_s))
    change = state_errors(after.state, turned_states(before.state, turn))
    return common.unchanged(before, after, change, EXACT[1])


def independence(subject: Subject) -> str:
    """A campaign's results must not depend on how it is cut into chunks."""
    given = subject.orbits("gto", noisy=True, spacing_periods=EXACT[0]).given
    rows = np.arange(given.trials)[::-3]
    whole, part = subject.solve(given), subject.solve(given.select(rows))
    same = np.isclose(whole.state[rows], part.state, rtol=1e-9, atol=0, equal_nan=True).all(axis=1)
    require(same.all(), f"{(~same).sum()} of {len(rows)} answers change with the rest of the batch")
    return f"{len(rows)} answers are the same in another batch"


def _coplanar(subject: Subject) -> Case:
    """The orbit and the sites in one plane."""
    spacing, sites = _terms(subject)[0], subject.sites(equator=True)
    case = subject.orbits(_EQUATORIAL, 40, sites=sites, spacing_periods=spacing)
    obs, flat = case.given, np.array([1.0, 1.0, 0.0])  # the true equator is tilted in GCRF
    site, site_rate = obs.site_km * flat, obs.site_km_s * flat
    states = TWO_BODY.states(TWO_BODY.orbits(case.truth), obs.middle_s, obs.t_s)
    line, rate = states[..., POSITION] - site, states[..., VELOCITY] - site_rate
    distance, direction = lengths(line), units(line)
    closing = dots(direction, rate)
    measured = {"direction": direction, "range_km": distance, "range_rate_km_s": closing}
    measured["direction_rate_rad_s"] = (rate - closing[..., None] * direction) / distance[..., None]
    kept = {field: measured[field] for kind, field in MEASUREMENTS.items() if obs.has(kind).any()}
    return Case(replace(obs, site_km=site, site_km_s=site_rate, **kept), case.truth)


def _one_instant(subject: Subject) -> Case:
    """One sighting, over and over."""
    case = subject.orbits(
        "meo", 40, sites=subject.sites(apart_deg=0), spacing_periods=_terms(subject)[0]
    )
    return Case(case.given.sightings(np.full(case.given.count, case.given.count // 2)), case.truth)


def honesty(subject: Subject, make: Callable[[Subject], Case]) -> str:
    case = make(subject)
    estimate = subject.solve(case.given)
    chosen, nearest = _errors(estimate, case.truth)
    wrong = succeeded(estimate.status) & (
        np.where(estimate.status == OK, chosen, nearest) > SERIES[1]
    )
    require(
        not wrong.any(),
        f"{wrong.sum()} of {len(wrong)} wrong orbits pass for answers; "
        "return the status degenerate",
    )
    return ", ".join(
        f"{count} {Status(code)}"
        for code, count in zip(*np.unique(estimate.status, return_counts=True), strict=True)
    )


def covariance(subject: Subject, regime: str) -> str:
    case = subject.orbits(regime, 400, noisy=True, count=9, spacing_periods=0.01)
    estimate = subject.solve(case.given)
    return common.consistent(estimate, estimate.state - case.truth)


def gives_covariance(subject: Subject) -> bool:
    given = subject.orbits("meo", 3, noisy=True, count=9, spacing_periods=0.01).given
    return call(subject.solver, given, subject.options)[0].covariance is not None


def named_checks(subject: Subject) -> Iterator[tuple[str, Callable[[Subject], str]]]:
    solver = subject.solver
    yield from ((f"recovery-{name}", partial(recovery, regime=name)) for name in POPULATIONS)
    if set(solver.needs) <= {"angles"} and (solver.sites or 1) == 1:
        yield "root-choice", root_choice
    if solver.order:
        yield "order", order
    yield "rotation", partial(invariance, turn=common.TURN, shift_s=0.0)
    yield "time-shift", partial(invariance, turn=np.eye(3), shift_s=common.SHIFT_S)
    if solver.batch:
        yield "batch-independence", independence
    yield "degenerate-coplanar", partial(honesty, make=_coplanar)
    yield "degenerate-one-instant", partial(honesty, make=_one_instant)
    if solver.covariance or not solver.built_in and gives_covariance(subject):
        yield from (
            (f"covariance-{name}", partial(covariance, regime=name))
            for name in ("leo", "meo", "geo")
        )
