"""From fitted segments to the orbits, burns and residuals that are reported, each with its status."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from simharness.arrays import POSITION, STATE_SIZE, Array, dots, lengths, nans, units
from simharness.astro.constants import ARCSEC
from simharness.astro.earth.time import Epoch
from simharness.astro.forces.model import PRECISE
from simharness.astro.propagation.trajectory import UNFORCED
from simharness.estimation.arc.burn_report import SURE, BurnReport, burn_report, unexplained_words
from simharness.estimation.arc.fit import ArcFit, FitSettings, fit_arc
from simharness.estimation.arc.jumps import smallest_detectable
from simharness.estimation.parameters import COEFFICIENT_SIGMAS
from simharness.estimation.priors import BurnPrior
from simharness.measurements.model import (
    ALL_CHANNELS,
    ANGLE_CHANNELS,
    ANGLES,
    RANGE,
    RANGE_RATE,
    PackedSightings,
    compare,
    rms_arcsec,
    sky_axes,
)
from simharness.measurements.observations import Observations
from simharness.solvers.arc.segments import USABLE, Segment, sides_of
from simharness.solvers.estimate import ArcEstimate, BurnEstimate
from simharness.solvers.iod.steps.ranking import implausible
from simharness.solvers.maneuver.closest_approach import approach
from simharness.solvers.maneuver.two_impulse import cheapest_pair
from simharness.status import AMBIGUOUS, IMPLAUSIBLE, NO_SOLUTION, OK, answered

#: An orbit misses its sightings if their RMS residual is over this many times their noise, plus
#: what catalogues and rounding leave. With no stated noise, any good sensor's error is allowed.
MISS_FACTOR, MISS_FLOOR_RAD = 5.0, 5 * ARCSEC
UNSTATED_SKY_RAD, UNSTATED_MOUNT_RAD = 60 * ARCSEC, 600 * ARCSEC
#: A fit that leaves out more than this share of its sightings has not explained them.
MOST_OUTLIERS = 0.3
#: Real forces that are this many times as wrong as usual may be burns that were not resolved.
STRANGE_FORCES = 300.0
#: An orbit means little if its state is in doubt by more than this share.
VAGUE = 0.01


class Coast(NamedTuple):
    """The orbit between two burns, at one time."""

    sightings: Array
    status: int
    t_s: float
    state: Array = nans(STATE_SIZE)
    covariance: Array = nans(STATE_SIZE, STATE_SIZE)
    history: ArcFit | None = None
    doubt: str | None = None


class SightingResiduals(NamedTuple):
    """Observed less fitted, for each sighting. NaN where there is no measurement or no orbit."""

    sky_rad: Array  # (n, 2): east and north
    range_km: Array
    range_rate_km_s: Array
    used: Array  # false if any of its measurements is an outlier
    angles_used: Array


def residuals_about(obs: Observations, states: Array) -> SightingResiduals:
    """Of one trial against states (n, 6), with no sighting left out."""
    found = compare(PackedSightings.of(obs), np.zeros(1, np.int64), obs.t_s, states[None])
    missing = ALL_CHANNELS - found.value.shape[2]
    value = np.pad(found.value[0], ((0, 0), (0, missing)), constant_values=np.nan)
    off = (value[:, ANGLES, None] * units(found.partials[0, :, ANGLES, POSITION])).sum(axis=1)
    sky = dots(sky_axes(replace(obs, zenith=None), obs.direction[0]), off[:, None])
    used = np.ones(obs.count, bool)
    return SightingResiduals(sky, value[:, RANGE], value[:, RANGE_RATE], used, used)


def residuals_of(history: ArcFit) -> SightingResiduals:
    obs, rows, held = history.arc.obs, history.arc.rows, history.explanation
    moved = [
        getattr(obs, f"other_{name}") - obs.direction
        for name in rows.other_angles
        if held.components[name]
    ]
    obs = replace(obs, direction=units(obs.direction + sum(moved)))
    out, is_angle = held.outlier_sigmas > 0, rows.channel < ANGLE_CHANNELS
    used, angles_used = (
        np.bincount(rows.sighting, x, obs.count) == 0 for x in (out, out & is_angle)
    )
    return residuals_about(obs, history.states)._replace(used=used, angles_used=angles_used)


def _misfit(history: ArcFit) -> str | None:
    """Why an orbit cannot be said to fit its sightings, if it cannot."""
    obs, rows, found = history.arc.obs, history.arc.rows, residuals_of(history)
    if (share := np.mean(history.explanation.outlier_sigmas > 0)) > MOST_OUTLIERS:
        return f"fits only if {share:.0%} of the measurements are left out"
    # The error of a time tag counts as noise.
    stated = np.zeros(obs.count)
    np.maximum.at(stated, rows.sighting, rows.sigma * (rows.channel < ANGLE_CHANNELS))
    allowed = (
        MISS_FACTOR * np.fmax(stated, history.search.errors.scatter.typical_rad()) + MISS_FLOOR_RAD
    )
    if not obs.sigma_known:
        allowed = np.maximum(
            allowed, UNSTATED_SKY_RAD if obs.zenith is None else UNSTATED_MOUNT_RAD
        )
    off = np.hypot(*found.sky_rad.T)[found.angles_used]
    if rms_arcsec(off / allowed[found.angles_used]) * ARCSEC > 1:
        return f"misses its sightings by {rms_arcsec(off):.3g} arcsec RMS, far over their noise"
    return None


def _judged(segment: Segment, history: ArcFit, state: Array, own: Array) -> tuple[int, str | None]:
    if not history.converged:
        return AMBIGUOUS, "comes from a fit that did not converge"
    if implausible(state[None], history.arc.path.dynamics.mu)[0]:
        return IMPLAUSIBLE, "is unbound, or hits the Earth"
    if words := _misfit(history):
        return IMPLAUSIBLE, words
    if history.arc.path.dynamics.level == PRECISE and history.excess_force > STRANGE_FORCES:
        size = 1000 * history.explanation.components["acceleration"]
        return (
            AMBIGUOUS,
            f"needs an unknown force of {size:.1g} m/s^2, which may be thrust or venting",
        )
    if not history.doubt(own) < VAGUE:
        return AMBIGUOUS, "rests on too short an arc to mean much; observe it for longer"
    return (
        (AMBIGUOUS, "is one of several that fit these sightings")
        if segment.has_alternative
        else (OK, None)
    )


def _coast(segment: Segment, history: ArcFit, early: float, late: float, at_end: bool) -> Coast:
    """Between two times. It is given at the middle sighting of its middle track, or at its last."""
    t_s, track = history.arc.t_s, history.arc.obs.track
    if not len(own := np.flatnonzero((t_s >= early) & (t_s < late))):
        middle = (max(early, t_s[0]) + min(late, t_s[-1])) / 2
        return Coast(
            own, AMBIGUOUS, middle, history.path.states(np.array([middle]))[0], history=history
        )
    tracks = np.unique(track[own])
    in_middle = own[track[own] == tracks[len(tracks) // 2]]
    k = own[-1] if at_end else in_middle[len(in_middle) // 2]
    status, doubt = _judged(segment, history, history.states[k], own)
    return Coast(
        segment.sightings[own],
        status,
        float(t_s[k]),
        history.states[k],
        history.covariances[k],
        history,
        doubt,
    )


def _when(t_s: float, epoch: Epoch | None) -> str:
    return f"{epoch.iso(t_s)[:19]}Z" if epoch else f"{t_s:,.0f} s"


def _between(left: Segment, right: Segment, prior: BurnPrior) -> BurnReport:
    """What can be said of a gap that no path crosses."""
    if not (left.history and right.history and left.is_within(USABLE) and right.is_within(USABLE)):
        return BurnReport(
            np.nan,
            nans(3),
            NO_SOLUTION,
            doubt="cannot be estimated: the tracks part there, but one side has no firm orbit",
        )
    sides, dynamics = sides_of(left.history, right.history, prior), left.history.path.dynamics
    found = approach(sides, dynamics)
    if not answered(found.status[0]):
        return BurnReport(
            np.nan,
            nans(3),
            NO_SOLUTION,
            doubt="cannot be estimated: no impulse joins the orbits on its two sides",
        )
    doubt = f"{unexplained_words(found.miss_km[0])}. Its Δv is their difference in velocity there"
    if pair := cheapest_pair(sides, dynamics):
        first, second = (
            f"{1000 * lengths(x.dv_km_s):,.1f} m/s at {_when(x.t_s, left.history.arc.obs.epoch)}"
            for x in pair
        )
        doubt += f". Two impulses would explain it, the cheapest being {first} and {second}"
    return BurnReport(
        float(found.t_s[0]), found.dv_rtn_km_s[0], IMPLAUSIBLE, float(found.miss_km[0]), doubt=doubt
    )


def _calling_for(burns: tuple[BurnReport, ...], epoch: Epoch | None) -> str:
    if not (found := [x for x in burns if np.isfinite(x.t_s)]):
        return "may not be the orbit of all the tracks, which do not link; use reconstruct"
    largest = max(found, key=lambda x: float(lengths(x.dv_rtn)))
    return (
        f"has no burn, but the sightings call for one of {1000 * lengths(largest.dv_rtn):.3g} m/s "
        f"near {_when(largest.t_s, epoch)}; use reconstruct"
    )


@dataclass(frozen=True)
class ArcOutcome:
    """``burns[k]`` lies between ``coasts[k]`` and ``coasts[k + 1]``."""

    obs: Observations  # one trial, in time order
    settings: FitSettings
    segments: list[Segment]
    at_end: bool = False
    #: Burns that the sightings call for, but that these segments were not allowed.
    ignored: tuple[BurnReport, ...] = ()

    @cached_property
    def _parts(self) -> tuple[list[Coast], list[BurnReport]]:
        coasts: list[Coast] = []
        burns: list[BurnReport] = []
        for k, segment in enumerate(self.segments):
            burns += [_between(self.segments[k - 1], segment, self.settings.prior)] if k else []
            if not (history := segment.history):
                middle = float(self.obs.t_s[0, segment.sightings[len(segment.sightings) // 2]])
                coasts.append(Coast(segment.sightings, NO_SOLUTION, middle))
                continue
            own = [burn_report(history, j) for j in range(len(history.burns))]
            starts = [-np.inf, *(x.t_s + x.duration_s / 2 for x in own)]
            ends = [*(x.t_s - x.duration_s / 2 for x in own), np.inf]
            orbits = [
                _coast(segment, history, *span, self.at_end)
                for span in zip(starts, ends, strict=True)
            ]
            for burn, before, after in zip(own, orbits, orbits[1:], strict=False):
                if burn.status == OK and (doubt := before.doubt or after.doubt):
                    burn = burn._replace(
                        status=AMBIGUOUS, doubt=f"borders on an orbit that {doubt}"
                    )
                burns.append(burn)
            coasts += orbits
        if self.ignored and self.histories:
            status = AMBIGUOUS if all(x.probability < SURE for x in self.ignored) else IMPLAUSIBLE
            doubt = _calling_for(self.ignored, self.obs.epoch)
            coasts = [x._replace(status=max(x.status, status), doubt=doubt) for x in coasts]
        return coasts, burns

    @property
    def coasts(self) -> list[Coast]:
        return self._parts[0]

    @property
    def burns(self) -> list[BurnReport]:
        return self._parts[1]

    @property
    def histories(self) -> list[ArcFit]:
        return [segment.history for segment in self.segments if segment.history]

    @property
    def longest(self) -> ArcFit:
        return max(self.histories, key=lambda history: history.arc.obs.count)

    def dynamics_settings(self, coast: Coast) -> dict[str, Any]:
        """The dynamics of one of the orbits, with its own coefficients."""
        settings = self.settings.model.dynamics.settings()
        for name, (k, _) in COEFFICIENT_SIGMAS.items():
            if coast.history and f"{name}_m2_kg" in settings:
                settings[f"{name}_m2_kg"] = float(coast.history.path.coast[k])
        return settings

    def last_orbit(self) -> Coast:
        """At the last sighting."""
        last = self.coasts[-1]
        if not last.history:
            return last
        state, covariance = last.history.states[-1], last.history.covariances[-1]
        return last._replace(
            t_s=float(last.history.arc.t_s[-1]), state=state, covariance=covariance
        )

    def estimate(self) -> ArcEstimate:
        if not self.histories:
            return ArcEstimate.failed(NO_SOLUTION)
        last = self.last_orbit()
        burns = tuple(
            BurnEstimate(np.asarray(x.t_s), x.dv_rtn, x.miss_km, x.status, None, x.covariance)
            for x in self.burns
        )
        settings = self.dynamics_settings(last)
        return ArcEstimate(last.state, last.t_s, settings, burns, last.status, last.covariance)

    @cached_property
    def residuals(self) -> SightingResiduals:
        count = self.obs.count
        out = SightingResiduals(
            nans(count, 2), nans(count), nans(count), *np.zeros((2, count), bool)
        )
        for segment in self.segments:
            for whole, part in zip(
                out, residuals_of(segment.history) if segment.history else (), strict=False
            ):
                whole[segment.sightings] = part
        return out

    @cached_property
    def gaps(self) -> Array:
        """(gaps, 3): each one's start and end, and its smallest detectable burn in km/s."""
        found = [np.zeros((0, 3))]
        for history in self.histories:
            arc, solution = (
                history.arc,
                history.search.solution(history.explanation, free_times=True),
            )
            if len(arc.gaps):
                found.append(
                    np.column_stack(
                        [arc.t_s[arc.gaps - 1], arc.t_s[arc.gaps], smallest_detectable(solution)]
                    )
                )
        return np.vstack(found)


def without_burns(outcome: ArcOutcome) -> ArcOutcome:
    """One orbit through all the sightings, at the last of them, even if they call for burns."""
    segments = outcome.segments
    if len(segments) > 1 or outcome.burns:
        firmest = min(outcome.histories, key=lambda x: x.doubt())
        path = replace(firmest.path, burns=(), forcing=UNFORCED)
        segments = [
            Segment(
                np.arange(outcome.obs.count),
                fit_arc(outcome.obs, path, outcome.settings, search=False),
            )
        ]
    return ArcOutcome(outcome.obs, outcome.settings, segments, True, tuple(outcome.burns))
