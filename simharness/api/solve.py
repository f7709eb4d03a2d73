"""``solve``: an orbit for each track of a file."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from simharness.api.solution import Solution, TrackSolution
from simharness.api.state import State
from simharness.arguments import public
from simharness.arrays import Array, lengths, nans, units
from simharness.astro.constants import ARCSEC
from simharness.astro.earth.time import stamp
from simharness.astro.propagation.dynamics import Dynamics
from simharness.errors import InputError, note, quoted, warn
from simharness.fitting.quality import FitQuality, fit_quality
from simharness.formats.observations.reading import read_observations
from simharness.formats.observations.records import ReadOptions
from simharness.measurements.observations import ASSUMED_SIGMA_ARCSEC, Observations
from simharness.solvers.estimate import Estimate, chosen_first, position_sigma_km, rows_of
from simharness.solvers.iod.explain.track import measured_positions, steps_of
from simharness.solvers.iod.lambert import most_revolutions
from simharness.solvers.iod.steps.borrowed_ranges import call_with_ranges
from simharness.solvers.iod.steps.doubt import NAMEABLE_STATE, sampled_doubt, vagueness
from simharness.solvers.iod.steps.orbit_priors import PRIORS
from simharness.solvers.iod.steps.truncation import from_best_fit_km
from simharness.solvers.registry import Solver, find_solver
from simharness.status import AMBIGUOUS, DEGENERATE, OK, Status, answered

#: An orbit means little if its position, or its velocity, is in doubt by more than this share.
VAGUE = 0.01
OPPOSITE_RAD = math.radians(170)
_COLUMNS = {"angles": "az_deg and el_deg, or ra_deg and dec_deg", "range": "range_km"}
_COLUMNS |= {"range_rate": "range_rate_km_s", "angle_rates": "az_rate_deg_s and el_rate_deg_s"}


@public
def _restated(
    given: Observations, sigma_arcsec: float | None = None, light_time: bool | None = None
) -> Observations:
    if sigma_arcsec is not None:
        ReadOptions(sigma_arcsec=sigma_arcsec)  # it checks the value
        sigma = np.full(given.t_s.shape, ARCSEC * sigma_arcsec)
        given = replace(given, sigma_rad=sigma, sigma_known=True)
    return given if light_time is None else replace(given, light_time=light_time)


def observations_of(given: Any, reading: Mapping[str, Any]) -> Observations:
    """Sightings that are read, or given ones with the sigma and light time of ``reading``."""
    if not isinstance(given, Observations):
        return read_observations(given, **reading)
    stated = {name: value for name, value in reading.items() if value is not None}
    for name in stated.keys() - {"sigma_arcsec", "light_time"}:
        raise InputError(f"{name} applies to a file; pass it to read_observations")
    given = given.select(np.newaxis) if given.t_s.ndim == 1 else given
    if given.trials != 1:
        raise InputError(
            f"these observations hold {given.trials} trials; pass one of them, as obs.select(k)"
        )
    # A plug-in may be given one track of several, and sightings that were never made.
    return _restated(given.sightings(given.made()[0]).without_empty_tracks(), **stated).by_track()


def _batches(obs: Observations) -> Iterator[tuple[Array, Observations]]:
    """Tracks of equal length, each set as one batch."""
    sizes = np.bincount(obs.track)
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes):
        tracks = np.flatnonzero(sizes == size)
        yield tracks, obs.stacked(starts[tracks, None] + np.arange(size))


def _estimated(
    solver: Solver, batch: Observations, options: Mapping[str, Any]
) -> tuple[Estimate, str | None]:
    usable = 1 + (np.diff(batch.t_s, axis=1) > 0).sum(axis=1) >= solver.sightings
    usable &= batch.measurement_count() >= 6
    for need in solver.needs_with(options):
        usable &= batch.has(need).any(axis=1)
    return call_with_ranges(usable, solver, batch, options, DEGENERATE)


def _solved(
    obs: Observations,
    tracks: Array,
    batch: Observations,
    estimate: Estimate,
    dynamics: Dynamics,
    prior: str,
    is_series: bool,
) -> Iterator[TrackSolution]:
    rejected = np.zeros(batch.t_s.shape, bool) if estimate.rejected is None else estimate.rejected
    quality = fit_quality(batch, dynamics, estimate.state, ~rejected, estimate.covariance)
    if not obs.timed:  # no residual has a meaning
        quality = FitQuality(*(np.nan * part for part in quality))
    status = estimate.status
    if obs.sigma_known and obs.sigma_rad.any():
        vague = vagueness(estimate.state, quality.covariance, dynamics.mu) > 1
        status = np.where((status == OK) & vague, AMBIGUOUS, status)
    estimate = replace(estimate, status=status, covariance=quality.covariance)
    stated = np.median(batch.sigma_rad, axis=1)
    factor = np.where(stated > 0, quality.sigma_arcsec * ARCSEC / stated, 1.0)
    noisy = replace(batch, sigma_rad=batch.sigma_rad * factor[:, None])
    radius, short, samples = sampled_doubt(noisy, estimate, prior)
    if not obs.sigma_known and obs.timed and obs.site_km.any():
        # The noise is only assumed, but an orbit that it leaves in doubt by its own size is not ok.
        is_lost = position_sigma_km(estimate) > lengths(estimate.state)
        estimate = replace(estimate, status=np.where((status == OK) & is_lost, AMBIGUOUS, status))
    for row in np.flatnonzero(short & (position_sigma_km(estimate) > radius)).tolist():
        off = samples[row] - estimate.state[row]  # a linear covariance means nothing here
        quality.covariance[row] = off.T @ off / len(off)
    if estimate.radius_95_km is not None:
        radius = np.where(np.isclose(factor, 1), estimate.radius_95_km, radius)
    if is_series and obs.timed:
        off_km = from_best_fit_km(batch, estimate.state, ~rejected, dynamics)
        is_far = off_km > NAMEABLE_STATE * lengths(estimate.state)
        radius = np.where(short, radius, radius + np.minimum(off_km, lengths(estimate.state)))
        status = np.where((estimate.status == OK) & is_far, AMBIGUOUS, estimate.status)
        estimate = replace(estimate, status=status)
    for row, k in enumerate(tracks):
        one, t_s = rows_of(estimate, row), float(batch.middle_s[row])
        states = [State.of(x, dynamics.mu) for x in chosen_first(one.state, one.candidates)]
        good = answered(one.status)
        yield TrackSolution(
            obs.track_names[k],
            Status(one.status),
            stamp(obs.epoch, t_s),
            states[0] if good else None,
            tuple(states),
            quality.covariance[row] if good else nans(6, 6),
            float(quality.rms_arcsec[row]),
            float(quality.sigma_arcsec[row]),
            rejected[row],
            t_s,
            float(radius[row]) if good else np.nan,
            samples.get(row),
            bool(short[row]),
        )


def _timing_arcsec(track: Observations) -> float:
    """About how far the stated uncertainty of its times moves a track's sightings on the sky."""
    if track.sigma_time_s is None:
        return 0.0
    turn, elapsed = lengths(np.diff(track.direction[0], axis=0)), np.diff(track.t_s[0])
    rate = np.fmax.reduce(turn[elapsed > 0] / elapsed[elapsed > 0], initial=0.0)
    return float(rate * track.sigma_time_s.max() / ARCSEC)


def _are_opposite(track: Observations) -> bool:
    """Whether it has just two positions, on opposite sides of the centre."""
    r, _ = measured_positions(track)
    return len(r) == 2 and float(units(r[0]) @ units(r[1])) < math.cos(OPPOSITE_RAD)


def _warn_of_revolutions(obs: Observations, most: int, mu: float) -> None:
    for k, name in enumerate(obs.track_names):
        r, t_s = measured_positions(obs.tracks(k))
        possible = most_revolutions(r[None, [0, -1]], np.ptp(t_s)[None], mu)[0] if len(r) > 1 else 0
        if possible > most:
            return warn(
                f"track {quoted(name)} has time for up to {possible} revolutions, and only {most} "
                f"were tried, so its true orbit may be missing; "
                f"set --option max_revolutions={possible}"
            )


def _caveats(track: TrackSolution, own: Observations) -> dict[str, str]:
    """The words of each kind of doubt."""
    found = {}
    if own.measurement_count()[0] < 6:
        found["few"] = "has too few sightings for an orbit; give three, or join it to another track"
    if not track.state or not own.timed:
        return found
    doubt = max(
        track.position_sigma_km / lengths(track.state.r_km),
        1e-3 * track.velocity_sigma_m_s / lengths(track.state.v_km_s),
    )
    if not doubt < VAGUE and _are_opposite(own):
        found["short"] = (
            "has nearly opposite positions, which hardly fix the plane of the orbit: the velocity "
            f"is in doubt by {track.velocity_sigma_m_s:,.0f} m/s. Add a position between them"
        )
    elif not doubt < VAGUE or track.short:
        found["short"] = (
            f"is too short an arc to fix an orbit: over its {np.ptp(own.t_s):.0f} s, "
            f"{track.sigma_arcsec:.2g} arcsec of noise leaves the position in doubt by "
            f"{track.radius_95_km:,.0f} km (95 %). "
            + (
                "Use fit to put one orbit through all the tracks"
                if len(own.track_names) > 1
                else "Observe for longer"
            )
        )
    stated = np.median(own.sigma_rad) / ARCSEC if own.sigma_known else 30 * ASSUMED_SIGMA_ARCSEC
    if track.rms_arcsec > 3 * np.hypot(stated, _timing_arcsec(own)) + 0.01:
        found["misfit"] = (
            f"is missed by its orbit by {track.rms_arcsec:.3g} arcsec RMS; check the site, the "
            "times and the noise, or try the auto solver with --dynamics precise"
        )
    count = len(track.candidates)
    if track.status == Status.AMBIGUOUS and count > 1 and "short" not in found:
        found["alternatives"] = (
            f"fits {count} orbits, and the data cannot decide; see its candidates"
        )
    if track.rejected.any():
        found["outliers"] = f"has {track.rejected.sum()} outliers, which were left out"
    return found


def _warn(obs: Observations, tracks: tuple[TrackSolution, ...]) -> None:
    kinds: dict[str, list[str]] = {}
    for k, track in enumerate(tracks):
        for kind, words in _caveats(track, obs.tracks(k)).items():
            kinds.setdefault(kind, []).append(f"track {quoted(track.track)} {words}")
    for first, *others in kinds.values():
        warn(first + (f" (and so for {len(others)} more)" if others else ""))
    if (
        not obs.sigma_known
        and obs.site_km.any()
        and any(x.rms_arcsec >= 0 and x.sigma_arcsec == ASSUMED_SIGMA_ARCSEC for x in tracks)
    ):
        note(
            f"sigmas assume {ASSUMED_SIGMA_ARCSEC:g} arcsec of noise where a track is too short "
            "to show its own; set it with --sigma-arcsec"
        )


@public
def solve(
    observations: Any,
    solver: str | Solver = "auto",
    *,
    dynamics: Any = None,
    options: Mapping[str, Any] | None = None,
    explain: bool = False,
    **reading: Any,
) -> Solution:
    """An orbit for each track.

    dynamics: for a solver that takes them; two-body by default.
    options: the solver's own.
    explain: give each track the ``steps`` of a classical method.
    reading: for a file, any keyword of ``read_observations``.
    """
    method, options = find_solver(solver), dict(options or {})
    if method.kind != "orbit":
        raise InputError(
            f"{method.name} works on several tracks together; use it with reconstruct --method"
        )
    obs = observations_of(observations, reading)
    if not obs.timed and method.name not in ("gibbs", "auto"):
        raise InputError(f"{obs.source}: {method.name} needs times; add a column t_s, or use gibbs")
    method = method if obs.timed else find_solver("gibbs")
    for need in method.needs_with(options):
        if not obs.has(need).any():
            raise InputError(
                f"{obs.source}: {method.name} needs {_COLUMNS[need]}; add that, or use auto"
            )
    model = Dynamics.of(dynamics or options.get("dynamics", "two-body"), obs.epoch)
    model = replace(model, mu=options.get("mu", model.mu))
    if dynamics and "dynamics" in method.options:
        options["dynamics"] = dynamics
    elif dynamics and model.level:
        raise InputError(
            f"{method.name} is a two-body method; drop --dynamics, or use auto or batch"
        )
    method.check_options(options)
    found: dict[int, TrackSolution] = {}
    faults = []
    prior = options.get("prior", PRIORS[0]) if method.built_in else PRIORS[0]
    is_series = bool(method.order) or options.get("ranges") == "series"
    for rows, batch in _batches(obs):
        estimate, fault = _estimated(method, batch, options)
        with np.errstate(all="ignore"):
            found |= zip(
                rows, _solved(obs, rows, batch, estimate, model, prior, is_series), strict=True
            )
        faults += [fault] if fault else []
    for fault in faults[:1]:
        warn(f"{method.name} failed on some tracks, first with:\n{fault}")
    tracks = tuple(found[k] for k in sorted(found))
    if explain:
        tracks = tuple(
            replace(
                x,
                steps=steps_of(
                    method,
                    obs.tracks(k),
                    x.state.vector if x.state else None,
                    model.mu,
                    options.get("ranges"),
                ),
            )
            for k, x in enumerate(tracks)
        )
    _warn(obs, tracks)
    if method.built_in and (usual := method.options.get("max_revolutions")):
        _warn_of_revolutions(obs, options.get("max_revolutions", usual.default), model.mu)
    return Solution(tracks, method.name, obs, model)
