"""Auditing a block's answers. A series method is also run on the same tracks, made shorter."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from simharness.arrays import BURN_TIME, Array, nans
from simharness.astro.propagation.dynamics import TWO_BODY
from simharness.astro.twobody.elements import periods
from simharness.campaigns.execution.solving import Attempt, Scored
from simharness.campaigns.scoring import audit
from simharness.campaigns.scoring.allowance import noise_allowances
from simharness.campaigns.scoring.audit import Flags
from simharness.campaigns.scoring.inputs import inputs_by_row, track_inputs
from simharness.campaigns.spec.given import used
from simharness.campaigns.spec.job import Job
from simharness.campaigns.spec.solver_list import SolverEntry
from simharness.campaigns.variables import AUDITS, STATUS_OF
from simharness.sim.sensor import simulate
from simharness.status import SOLVER_ERROR, attempted, succeeded
from simharness.truth.draws import flat

#: A track is halved at most this many times, and until its sightings are this close.
MOST_HALVINGS, SHORTEST_SPACING_S = 14, 0.01
#: On an arc this short, a series is well inside its radius of convergence.
SHORT_ARC_DEG = 20.0
#: The orbits on the two sides of a burn are taken this long before it and after it.
BESIDE_S = 1e-3


def inside(domain: Mapping[str, tuple[float, float]], inputs: Mapping[str, Array]) -> Array | bool:
    """An input that these trials do not have is no limit."""
    is_inside: Array | bool = True
    for name in domain.keys() & inputs.keys():
        (low, high), values = domain[name], inputs[name]
        is_inside = is_inside & ~((values < low) | (values > high))
    return is_inside


class Auditor:
    """Of one solver, on one block."""

    def __init__(self, job: Job, attempt: Attempt, entry: SolverEntry) -> None:
        self.job, self.attempt, self.entry = job, attempt, entry
        self.measurements = used(entry, job.solver_list, attempt.settings)
        self.dynamics = attempt.sim.scene.truth.dynamics
        self._allowances = cache(lambda x: noise_allowances(x.trials, x.sim, self.measurements))

    def inputs(self, attempt: Attempt, item: str, k: int) -> dict[str, Array]:
        return inputs_by_row(attempt.trials, attempt.sim, self.job.sweep.draws, item, k)

    def in_domain(self, attempt: Attempt, item: str, k: int) -> Array | bool:
        domain = self.entry.solver.domain
        return inside(domain, self.inputs(attempt, item, k)) if domain else True

    def orbit_allowance(self, attempt: Attempt, k: int) -> Array:
        allowed = self._allowances(attempt)
        position_km, velocity_m_s = (
            allowed["position_error_km", k],
            allowed["velocity_error_m_s", k],
        )
        return audit.as_share(position_km, velocity_m_s, attempt.true_states(k))

    def halved(self, times: int, k: int) -> Attempt:
        """With one track drawn in about its middle sighting."""
        trials, scene = self.attempt.trials, self.attempt.sim.scene
        middle_s = scene.t_s[..., scene.middles[k], None]
        closer = np.round(middle_s + (scene.t_s - middle_s) / 2**times, 6)
        scene = replace(scene, t_s=np.where(scene.track_numbers == k, closer, scene.t_s))
        return Attempt(trials, simulate(trials, scene), self.attempt.log.apart())

    def _series(self, scored: Scored) -> Flags:
        k, attempt, estimate = scored.number, self.attempt, scored.estimate
        truth = attempt.true_states(k)
        errors, allowances, arcs = (nans(MOST_HALVINGS + 1, len(truth)) for _ in range(3))
        for times in range(MOST_HALVINGS + 1):
            obs = attempt.obs.tracks(k).with_only(self.measurements)
            errors[times], allowances[times] = audit.series_errors(
                obs, estimate, truth, self.orbit_allowance(attempt, k), self.dynamics
            )
            arcs[times] = flat(track_inputs(attempt.sim, k)["arc_deg"], attempt.shape)
            steps = np.diff(obs.t_s, axis=1)
            goes_on = (
                (errors[times] > audit.SERIES_FLOOR + allowances[times])
                & (allowances[times] < audit.SERIES_BLUR)
                & (
                    np.where(steps > 0, steps, np.inf).min(axis=1, initial=np.inf)
                    > 2 * SHORTEST_SPACING_S
                )
            )
            if not goes_on.any() or times == MOST_HALVINGS:
                break
            attempt = self.halved(times + 1, k)
            estimate = attempt.orbit(self.entry, k, goes_on & self.in_domain(attempt, "track", k))
        order = self.entry.solver.order or 0
        wrong = audit.fails_to_converge(errors, allowances, order, arcs < SHORT_ARC_DEG)
        is_near = audit.nearest_errors(scored.estimate, truth) <= audit.SERIES_TOLERANCE
        return Flags(wrong, is_near & succeeded(scored.estimate.status) & ~wrong)

    def _track(self, scored: Scored) -> Flags:
        if self.entry.solver.order:
            return self._series(scored)
        k, attempt = scored.number, self.attempt
        obs, allowance = (
            attempt.obs.tracks(k).with_only(self.measurements),
            self.orbit_allowance(attempt, k),
        )
        return audit.audit_exact(
            obs, scored.estimate, attempt.true_states(k), allowance, self.dynamics
        )

    def _burn(self, scored: Scored) -> Flags:
        k, attempt = scored.number, self.attempt
        truth = attempt.burns[:, k]
        at_s = truth[:, BURN_TIME, None]
        before, after = (
            TWO_BODY.states(
                TWO_BODY.orbits(attempt.states_at(at_s + x)[:, 0]), at_s[:, 0] + x, at_s
            )[:, 0]
            for x in (-BESIDE_S, BESIDE_S)
        )
        inputs = self.inputs(attempt, "burn", k)
        start_s = at_s[:, 0] - inputs["burn_place"] * inputs["gap_s"]
        window_s = np.column_stack([start_s, start_s + inputs["gap_s"]])
        unknown = np.full(len(truth), np.inf)  # as where another burn shares the gap
        dv, time = (
            self._allowances(attempt).get((x, k), unknown)
            for x in ("dv_error_m_s", "burn_time_error_s")
        )
        return audit.audit_burns(scored.estimate, truth, (before, after), window_s, (dv, time))

    def _arc(self, arc: Scored, burns: list[Scored]) -> Flags:
        scores, truth = arc.scores, self.attempt.true_states(-1)
        off = audit.as_share(
            scores["arc_position_error_km"], scores["arc_velocity_error_m_s"], truth
        )
        is_true = off <= audit.ARC_TOLERANCE
        for burn in (x.scores for x in burns):
            shares = (
                burn["arc_dv_error_share"],
                np.abs(burn["arc_burn_time_error_s"]) / periods(truth),
            )
            is_found = np.maximum(*shares) <= audit.ARC_BURN_TOLERANCE
            is_true &= is_found | ~attempted(burn["arc_burn_status"])
        offered, has_false = succeeded(scores["arc_status"]), scores["false_burns"] > 0
        wrong = offered & has_false & (scores["ok_burns"] > scores["real_ok_burns"])
        for row in np.flatnonzero(offered & ~is_true & ~wrong).tolist():
            wrong[row] = audit.misses_sightings(arc.estimate[row], self.attempt.obs.select([row]))
        return Flags(wrong, offered & is_true & ~has_false)

    def audited(self) -> Iterator[Scored]:
        """The solver's scores with their flags, which are NaN where a trial does not count."""
        everything = list(self.attempt.scored(self.entry))
        for scored in everything:
            if (item := scored.family) in AUDITS:
                if item == "arc":
                    flags = self._arc(scored, [x for x in everything if x.family == "arc_burn"])
                else:
                    flags = self._track(scored) if item == "track" else self._burn(scored)
                status = scored.scores[STATUS_OF[item]]
                flags = flags._replace(wrong=flags.wrong | (status == SOLVER_ERROR))
                counts = attempted(status) & self.in_domain(self.attempt, item, scored.number)
                for name, flag in zip(AUDITS[item], flags, strict=True):
                    scored.scores[name] = np.where(counts, flag, np.nan)
            yield scored


def scored(job: Job, attempt: Attempt, entry: SolverEntry) -> Iterator[Scored]:
    """A solver's scores, with those of an audit if the campaign asks for one."""
    return (
        Auditor(job, attempt, entry).audited() if attempt.settings.audit else attempt.scored(entry)
    )
