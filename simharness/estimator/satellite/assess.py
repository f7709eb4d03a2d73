"""The last stage: from fitted segments to the plain result, with a status for each of its parts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from simharness.arrays import Array, lengths
from simharness.astro.earth.time import Epoch
from simharness.astro.forces.model import PRECISE
from simharness.estimator.arc.burn_report import BurnReport
from simharness.estimator.arc.error_summary import (
    error_summary,
    fitted_dynamics,
    force_errors_of,
    measured_coefficients,
    noise_rad,
)
from simharness.estimator.arc.events import FoundBurn, Sustained
from simharness.estimator.arc.fit import ArcFit, FitSettings
from simharness.estimator.arc.linear_arc import FINEST_RAD
from simharness.estimator.arc.residuals import is_foreign, residuals_of
from simharness.estimator.arc.sensitivity import (
    Totals,
    burn_log_odds,
    smallest_detectable,
    totals_of,
)
from simharness.estimator.arc.status import (
    SURE,
    Verdict,
    fit_faults,
    judged_burn,
    orbit_faults,
    unexplained_words,
    worst,
)
from simharness.estimator.curvature import curvature_term
from simharness.estimator.growth import CURVED
from simharness.estimator.kinds.foreign import foreign_tracks
from simharness.estimator.priors import BurnPrior
from simharness.estimator.satellite.restart import Restart
from simharness.estimator.satellite.result import ArcResult, Coast
from simharness.estimator.search.loop import probability_of
from simharness.estimator.start.segments import USABLE, Segment, sides_of
from simharness.measurements.observations import Observations
from simharness.solvers.iod.steps.ranking import implausible
from simharness.solvers.maneuver.closest_approach import approach
from simharness.solvers.maneuver.two_impulse import cheapest_pair
from simharness.status import AMBIGUOUS, IMPLAUSIBLE, NO_SOLUTION, OK, answered

#: A stated noise is called understated from this factor.
UNDERSTATED = 1.5
#: Simpler dynamics are said to lack forces from this many times their usual error.
LACKING = 10.0


def _when(t_s: float, epoch: Epoch | None) -> str:
    return f"{epoch.iso(t_s)[:19]}Z" if epoch else f"{t_s:,.0f} s"


def _state_at(fit: ArcFit, at: int) -> dict[str, Any]:
    """The fields of a ``Coast`` that belong to one sighting."""
    state, covariance = fit.states[at], fit.stated_covariances[at]
    errors = force_errors_of(fit, at)
    if (term := curvature_term(state, covariance, fit.arc.path.dynamics.mu)) is not None:
        covariance, errors = covariance + term, errors | {CURVED: 1.0}
    t_s = float(fit.arc.t_s[at])
    return {"t_s": t_s, "state": state, "covariance": covariance, "force_errors": errors}


def _coast(segment: Segment, fit: ArcFit, shared: Sequence[Verdict], own: Array, at: int) -> Coast:
    """The orbit of some of a fit's sightings, given at one of them."""
    faults = [*shared, *orbit_faults(fit, own if len(own) else np.array([at]))]
    if fit.converged and implausible(fit.states[[at]], fit.arc.path.dynamics.mu)[0]:
        faults.insert(0, Verdict(IMPLAUSIBLE, "is unbound, or hits the Earth"))
    if segment.has_alternative:
        faults.append(Verdict(AMBIGUOUS, "is one of several that fit these sightings"))
    status, reason = worst(faults)
    return Coast(
        segment.sightings[own[~is_foreign(fit)[own]]],
        status,
        reason=reason,
        dynamics=fitted_dynamics(fit),
        measured=measured_coefficients(fit),
        **_state_at(fit, at),
    )


def _coast_between(
    segment: Segment,
    fit: ArcFit,
    shared: Sequence[Verdict],
    before: FoundBurn | None,
    after: FoundBurn | None,
) -> Coast:
    """At the middle sighting of its middle track. Tracks under sustained thrust go with the orbit
    after it, which is given at the last of them if the thrust never ends."""
    t_s, track = fit.arc.t_s, fit.arc.obs.track
    early = before.maneuver.end_s if before else -np.inf
    late = after.maneuver.start_s if after else np.inf
    coasting = np.flatnonzero((t_s >= early) & (t_s < late))
    own = coasting
    if isinstance(before, Sustained):
        own = np.flatnonzero((t_s >= before.maneuver.start_s) & (t_s < late))
    if len(coasting):
        tracks = np.unique(track[coasting])
        in_middle = coasting[track[coasting] == tracks[len(tracks) // 2]]
        return _coast(segment, fit, shared, own, in_middle[len(in_middle) // 2])
    if len(own) or before is None:
        return _coast(segment, fit, shared, own, own[-1] if len(own) else 0)
    middle = (max(early, t_s[0]) + min(late, t_s[-1])) / 2
    (state,) = fit.path.states(np.array([middle]))
    return Coast(own, AMBIGUOUS, middle, state, dynamics=fitted_dynamics(fit))


def _parts(
    segment: Segment, fit: ArcFit, least_probability: float
) -> tuple[list[Coast], list[BurnReport], Coast]:
    """The orbits and the listed burns of one segment, and its orbit at the last sighting."""
    shared = list(fit_faults(fit))
    known = (*fit.burns, *fit.runner_up_burns)
    listed = (x for x in known if not probability_of(x.log_odds) < least_probability)
    found = sorted(listed, key=lambda burn: burn.maneuver.start_s)
    sides = zip([None, *found], [*found, None], strict=True)
    coasts, burns = [_coast_between(segment, fit, shared, *side) for side in sides], []
    for burn, before, after in zip(found, coasts, coasts[1:], strict=False):
        report, reason = judged_burn(fit, burn), before.reason or after.reason
        if report.status == OK and reason:
            report = report._replace(status=AMBIGUOUS, reason=f"borders on an orbit that {reason}")
        burns.append(report)
    return coasts, burns, coasts[-1]._replace(**_state_at(fit, fit.arc.obs.count - 1))


def _across(left: Segment, right: Segment, prior: BurnPrior) -> BurnReport:
    """What can be said of a gap that no path crosses."""
    unknown = BurnReport(np.nan, np.full(3, np.nan), NO_SOLUTION)
    if not (left.fit and right.fit and left.is_within(USABLE) and right.is_within(USABLE)):
        words = "the tracks part there, but one side has no firm orbit"
        return unknown._replace(reason=f"cannot be estimated: {words}")
    sides, dynamics = sides_of(left.fit, right.fit, prior), left.fit.path.dynamics
    found = approach(sides, dynamics)
    if not answered(found.status[0]):
        words = "no impulse joins the orbits on its two sides"
        return unknown._replace(reason=f"cannot be estimated: {words}")
    reason = f"{unexplained_words(found.miss_km[0])}. Its Δv is their difference in velocity there"
    if pair := cheapest_pair(sides, dynamics):
        epoch = left.fit.arc.obs.epoch
        first, second = (
            f"{1000 * lengths(x.dv_km_s):,.1f} m/s at {_when(x.t_s, epoch)}" for x in pair
        )
        reason += f". Two impulses would explain it, the cheapest being {first} and {second}"
    return BurnReport(
        float(found.t_s[0]),
        found.dv_rtn_km_s[0],
        IMPLAUSIBLE,
        float(found.miss_km[0]),
        reason=reason,
    )


def _notes(fit: ArcFit, result: ArcResult) -> Iterator[str]:
    obs, summary, components = result.obs, result.error_model, fit.explanation.components
    dynamics, force = fit.arc.path.dynamics, fit.model.errors.priors.get("acceleration")
    if dynamics.level != PRECISE and force:
        size = max(components["acceleration"], components["sun_fixed"])
        if size > LACKING * force.centre:
            yield (
                f'"{dynamics.model}" dynamics lack forces of about {1000 * size:.1g} m/s^2 '
                "here. The sigmas allow for that, but precise dynamics would do better, and "
                "predict far better"
            )
    if components.get("astrometry"):
        yield (
            f"the angles fit better as {summary['astrometry']} positions, and are taken so; "
            "settle it with --astrometry"
        )
    if components.get("refraction"):
        yield (
            "the angles fit better with refraction removed, and are taken so; "
            "settle it with --refracted"
        )
    factor = np.fmax.reduce(result.noise_rad / np.maximum(obs.sigma_rad[0], FINEST_RAD[True]))
    if obs.sigma_known and factor > UNDERSTATED:
        yield f"the noise is up to {factor:.2g} times what is stated, and the sigmas allow for that"
    fitted = np.isfinite(result.states[:, 0]) & ~np.isin(obs.track, result.foreign_tracks)
    if outliers := int((fitted & ~result.residuals.used).sum()):
        yield f"{outliers} of {obs.count} sightings are outliers, and were left out"
    if result.foreign_tracks:
        names = ", ".join(obs.track_names[k] for k in result.foreign_tracks)
        yield f"these tracks are of another object, and were set aside: {names}"
    if (result.last.force_errors or {}).get("thrust_m_s2"):
        yield "the satellite was still under thrust at the last sighting"


def _gaps(fit: ArcFit) -> Array:
    t_s, after = fit.arc.t_s, fit.arc.gaps
    if not len(after):
        return np.zeros((0, 3))
    return np.column_stack([t_s[after - 1], t_s[after], smallest_detectable(fit)])


def assessed(obs: Observations, settings: FitSettings, segments: Sequence[Segment]) -> ArcResult:
    result = ArcResult.failed(obs, settings.model)
    if not (fits := [segment.fit for segment in segments if segment.fit]):
        return result
    coasts: list[Coast] = []
    burns: list[BurnReport] = []
    for k, segment in enumerate(segments):
        burns += [_across(segments[k - 1], segment, settings.prior)] if k else []
        own, fit = segment.sightings, segment.fit
        if fit is None:
            coasts.append(last := Coast(own, NO_SOLUTION, float(obs.t_s[0, own[len(own) // 2]])))
            continue
        own_coasts, own_burns, last = _parts(segment, fit, settings.least_probability)
        coasts, burns = coasts + own_coasts, burns + own_burns
        result.states[own], result.noise_rad[own] = fit.states, noise_rad(fit.solution)
        for whole, part in zip(result.residuals, residuals_of(fit), strict=True):
            whole[own] = part
    longest, is_whole = max(fits, key=lambda fit: fit.arc.obs.count), len(segments) == 1
    result = replace(
        result,
        coasts=tuple(coasts),
        burns=tuple(burns),
        last=last,
        prior=settings.prior,
        gaps=np.vstack([_gaps(fit) for fit in fits]),
        error_model=error_summary(longest.solution),
        restart=Restart.of(longest) if is_whole and longest.converged else None,
        totals=totals_of(longest) if is_whole else Totals(),
        burn_log_odds=burn_log_odds(longest) if is_whole or longest.burns else np.nan,
        foreign_tracks=tuple(sorted(k for fit in fits for k in foreign_tracks(fit.explanation))),
    )
    return replace(result, notes=tuple(_notes(longest, result)))


def calling_for(burns: Sequence[BurnReport], epoch: Epoch | None) -> Verdict:
    """Of an orbit that was not allowed the burns which its sightings call for."""
    status = AMBIGUOUS if all(x.probability < SURE for x in burns) else IMPLAUSIBLE
    if not (found := [x for x in burns if np.isfinite(x.t_s)]):
        words = "may not be the orbit of all the tracks, which do not link; use reconstruct"
        return Verdict(status, words)
    largest = max(found, key=lambda x: float(lengths(x.dv_rtn)))
    return Verdict(
        status,
        f"has no burn, but the sightings call for one of {1000 * lengths(largest.dv_rtn):.3g} m/s "
        f"near {_when(largest.t_s, epoch)}; use reconstruct",
    )


def as_possibly_swapped(result: ArcResult) -> ArcResult:
    """With no part ``ok``, for an object whose tracks may not all be its own."""
    reason = "may hold another object's tracks, or have its name, because a swap fits about as well"

    def doubted(part: Any) -> Any:
        return part._replace(status=AMBIGUOUS, reason=reason) if part.status == OK else part

    coasts, burns = tuple(map(doubted, result.coasts)), tuple(map(doubted, result.burns))
    return replace(result, coasts=coasts, burns=burns, last=doubted(result.last))
