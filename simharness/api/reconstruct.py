"""``fit`` and ``reconstruct``: the orbits in a file of sightings, and the burns between them."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from simharness.api.reconstruction import Burn, Orbit, Reconstruction
from simharness.api.solve import CHECK_SITE, observations_of
from simharness.arguments import public
from simharness.arrays import Array
from simharness.astro.constants import ARCSEC
from simharness.astro.earth.time import Epoch, stamp
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.propagation.element_set import ElementSet
from simharness.astro.propagation.start import Start
from simharness.errors import InputError, NoResultError, quoted, suggestion, warn
from simharness.estimation.arc.burn_report import BurnReport
from simharness.estimation.arc.error_summary import error_summary, noise_rad
from simharness.estimation.arc.linear_arc import FINEST_RAD
from simharness.estimation.arc.path import ReferencePath
from simharness.estimation.parameters import COEFFICIENT_SIGMAS
from simharness.estimation.priors import BurnPrior
from simharness.estimation.search.components import USUAL_FORCES
from simharness.formats.orbits.reading import read_orbit
from simharness.measurements.observations import Observations
from simharness.solvers.arc.assess import ArcOutcome, Coast, residuals_of, without_burns
from simharness.solvers.arc.pipeline import WORLDS, reconstructed, worlds_for
from simharness.solvers.arc.plugin_result import PluginOutcome
from simharness.solvers.arc.two_sided import METHODS, restated
from simharness.solvers.calling import call_arc
from simharness.solvers.maneuver.criteria import CRITERIA, BurnCriteria, burn_prior
from simharness.solvers.registry import Solver, find_solver, solver_names
from simharness.status import Status, answered

#: Work that takes longer than this says what it is doing, about this often.
PROGRESS_S = 4.0
#: A stated noise is called understated from this factor.
UNDERSTATED = 1.5


def _progress() -> Callable[[str], None]:
    last = [time.monotonic()]

    def report(doing: str) -> None:
        if time.monotonic() - last[0] > PROGRESS_S:
            logging.getLogger("simharness").info(f"{doing}...")
            last[0] = time.monotonic()

    return report


def _seconds(when: Any, obs: Observations) -> float:
    try:
        return Epoch.parse(when).since(obs.epoch) if obs.epoch else float(when)
    except (ValueError, TypeError, AttributeError) as error:
        fix = (
            error if obs.epoch and isinstance(when, str) else "give it as the file gives its times"
        )
        raise InputError(f"the burn time {quoted(when)} cannot be read; {fix}") from None


def _known(burn_times: Iterable[Any], obs: Observations) -> list[Array]:
    known = []
    for entry in [burn_times] if isinstance(burn_times, str | int | float) else burn_times:
        ends = entry.split(",") if isinstance(entry, str) else np.ravel(entry).tolist()
        known.append(np.sort([_seconds(end, obs) for end in (ends[0], ends[-1])]))
        if known[-1][1] <= obs.t_s.min() or known[-1][0] >= obs.t_s.max():
            raise InputError(f"the burn time {quoted(entry)} is outside the sightings; check it")
    return known


def _known_orbit(path: str | Path, obs: Observations, first: Epoch | None) -> Start:
    """Of a file that holds several satellites, the one that the sightings name."""
    try:
        return read_orbit(path, None, first)
    except InputError:
        if not obs.satellites:
            raise
        return read_orbit(path, obs.satellites[0], first)


def _with_orbit(obs: Observations, path: str | Path | None) -> tuple[Observations, Start | None]:
    """The orbit to start from: the given file's, or else a TLE among the sightings."""
    first = obs.epoch.shifted(float(obs.t_s.min())) if obs.epoch else None
    if path is None:
        return obs, Start.on(obs.element_set, first) if obs.element_set and first else None
    start = _known_orbit(path, obs, first)
    if (start.epoch is None) != (first is None):
        raise InputError(f"only one of {path} and {obs.source} has dates; leave out --orbit")
    if isinstance(start.path, ElementSet) and first:
        return replace(obs, element_set=start.path), Start.on(start.path, first)
    return obs, start


def _hint(start: Start, obs: Observations, dynamics: Dynamics) -> ReferencePath:
    t_s = start.epoch.since(obs.epoch) if start.epoch and obs.epoch else start.t_s
    return ReferencePath.through(dynamics, start.state, round(t_s, 6))


def _one_satellite(observations: Any, reading: Mapping[str, Any]) -> Observations:
    obs = observations_of(observations, reading)
    if len(obs.satellites) > 1:
        names = ", ".join(quoted(name) for name in obs.satellites[:5])
        raise InputError(
            f"{obs.source}: it names several satellites ({names}); choose one with --satellite"
        )
    if not obs.timed:
        raise InputError(f"{obs.source}: it has no times; add them, or use solve --solver gibbs")
    return obs.in_time_order()


def _outcome(
    obs: Observations, dynamics: Any, estimate: Any, prior: BurnPrior, orbit: str | Path | None
) -> ArcOutcome:
    worlds = worlds_for(obs, dynamics, estimate, prior, _progress())
    obs, start = _with_orbit(obs, orbit)
    hint = _hint(start, obs, worlds[0].model.dynamics) if start else None
    outcome = reconstructed(obs, worlds, hint)
    if not outcome.histories and not start and np.bincount(obs.track).max() < 3:
        raise NoResultError(
            f"{obs.source}: its tracks are too short to start an orbit from; give a TLE or another "
            "orbit "
            "with --orbit, or longer tracks"
        )
    if not outcome.histories:
        last = f"and that {orbit or 'its TLE'} is of this satellite" if start else "or give --orbit"
        raise NoResultError(f"{obs.source}: no orbit fits any of its tracks; {CHECK_SITE}, {last}")
    return outcome


def _choices_made(outcome: ArcOutcome, dynamics: Any) -> Iterator[str]:
    """Where the sightings overruled what was assumed of them."""
    obs, model, history = outcome.obs, outcome.settings.model.dynamics.model, outcome.longest
    if obs.epoch and not (dynamics or obs.dynamics) and model != WORLDS[0]:
        simpler = "two-body motion fits" if model == "two-body" else f'"{model}" dynamics fit'
        yield f"{simpler} these sightings better than real forces do, so that model is used"
    summary, components = error_summary(history.solution), history.explanation.components
    if model != WORLDS[0] and history.excess_force > USUAL_FORCES:
        size = max(summary["acceleration_m_s2"], summary["sun_fixed_m_s2"])
        yield (
            f'"{model}" dynamics lack forces of about {size:.1g} m/s^2 here. The sigmas allow for '
            "that, but precise dynamics would do better, and predict far better"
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
    factor = np.fmax.reduce(
        noise_rad(history.solution) / np.maximum(history.arc.obs.sigma_rad[0], FINEST_RAD[True])
    )
    if obs.sigma_known and factor > UNDERSTATED:
        yield f"the noise is up to {factor:.2g} times what is stated, and the sigmas allow for that"
    if outliers := sum(int((~residuals_of(x).used).sum()) for x in outcome.histories):
        yield f"{outliers} of {obs.count} sightings are outliers, and were left out"


def _result(
    outcome: ArcOutcome, coasts: Sequence[Coast], reports: Sequence[BurnReport], method: str,
    choice: BurnCriteria, words: Iterable[str],
) -> Reconstruction:  # fmt: skip
    doubts: dict[str, list[str]] = {}
    for kind, own in (("orbit", [x.doubt for x in coasts]), ("burn", [x.doubt for x in reports])):
        for k, doubt in enumerate(own, 1):
            if doubt:
                doubts.setdefault(doubt, []).append(f"{kind} {k}")
    warnings = [*words]
    for doubt, (first, *others) in doubts.items():
        warnings.append(
            f"{first} {doubt}" + (f" (and so for {', '.join(others)})" if others else "")
        )
    for text in warnings:
        warn(text)
    noise = noise_rad(outcome.longest.solution) if outcome.histories else outcome.obs.sigma_rad
    return Reconstruction(
        tuple(Orbit.of(coast, outcome) for coast in coasts),
        tuple(Burn.of(report, outcome.obs.epoch) for report in reports),
        method, outcome.settings.model.dynamics.model,
        float(np.nanmedian(noise) / ARCSEC) if np.isfinite(noise).any() else np.nan,
        tuple(warnings), outcome, tuple(reports), choice,
    )  # fmt: skip


def _plugin(method: str | Solver) -> Solver | None:
    """The solver of a method that is not one of ours."""
    if method in METHODS:
        return None
    if isinstance(method, str) and method not in solver_names() and ".py" not in method:
        raise InputError(f"unknown method {quoted(method)}; {suggestion(method, METHODS)}")
    if (found := find_solver(method)).kind == "orbit":
        raise InputError(f"{found.name} finds the orbit of one track; use it with solve")
    return found


def _by_arc_plugin(obs: Observations, plugin: Solver, dynamics: Any) -> Reconstruction:
    options = {"dynamics": dynamics} if dynamics else {}
    plugin.check_options(options)
    found, fault = call_arc(plugin, obs, options)
    if not answered(found.status):
        cause = f"failed with:\n{fault}" if fault else f"gave {Status(found.status)}"
        raise NoResultError(f"{obs.source}: {plugin.name} {cause}")
    outcome = PluginOutcome.of(obs, found)
    return _result(outcome, outcome.coasts, outcome.burns, plugin.name, BurnCriteria(), ())


@public
def fit(
    observations: Any,
    *,
    dynamics: Any = None,
    estimate: Iterable[str] | str = tuple(COEFFICIENT_SIGMAS),
    orbit: str | Path | None = None,
    **reading: Any,
) -> Reconstruction:
    """One orbit through all the tracks of a satellite, with no burn, at the last sighting.

    If the sightings call for a burn, the orbit is not ``ok`` and a warning says so. The arguments
    are those of ``reconstruct``.
    """
    obs = _one_satellite(observations, reading)
    with np.errstate(all="ignore"):
        searched = _outcome(obs, dynamics, estimate, BurnPrior(textbook=not obs.epoch), orbit)
        outcome = without_burns(searched)
        if not outcome.histories:
            raise NoResultError(
                f"{obs.source}: no one orbit fits all of its tracks; look for burns with "
                "reconstruct"
            )
        return _result(
            outcome,
            outcome.coasts,
            (),
            METHODS[0],
            BurnCriteria(),
            _choices_made(outcome, dynamics),
        )


@public
def reconstruct(
    observations: Any,
    method: str | Solver = METHODS[0],
    *,
    dynamics: Any = None,
    estimate: Iterable[str] | str = tuple(COEFFICIENT_SIGMAS),
    criterion: str = CRITERIA[0],
    rms_cap: float = 3.0,
    prior_rtn_m_s: Any = (0.0, 0.0, 0.0),
    prior_sigma_m_s: Any = None,
    burn_times: Iterable[Any] = (),
    orbit: str | Path | None = None,
    **reading: Any,
) -> Reconstruction:
    """Find the orbits of one satellite, and any number of burns between them.

    method: "joint", "closest-approach" or "intersection"; or a plug-in. A burn plug-in restates
        each burn that is found, and an arc plug-in does the whole job.
    dynamics: by default those that a simulated file names, "precise" if it is dated, or else
        "two-body".
    estimate: the coefficients to fit, of "drag" and "radiation".
    criterion, rms_cap, prior_rtn_m_s, prior_sigma_m_s: as for the ``joint`` solver.
    burn_times: known times, or (earliest, latest) pairs, written as the file writes times.
    orbit: an orbit file, such as a TLE, that helps to link short tracks.
    reading: for a file, any keyword of ``read_observations``.
    """
    plugin = _plugin(method)
    choice = BurnCriteria(criterion, rms_cap, prior_rtn_m_s, prior_sigma_m_s)
    obs = _one_satellite(observations, reading)
    if plugin and plugin.kind == "arc":
        with np.errstate(all="ignore"):
            return _by_arc_plugin(obs, plugin, dynamics)
    prior = burn_prior(choice, _known(burn_times, obs), textbook=not obs.epoch)
    with np.errstate(all="ignore"):
        outcome = _outcome(obs, dynamics, estimate, prior, orbit)
        reports = [
            restated(outcome, k, plugin or method, choice) for k in range(len(outcome.burns))
        ]
        unmet = [
            f"no burn was found at the time given, {stamp(obs.epoch, early)}"
            for early, late in prior.known
            if not any(early - 1 <= burn.t_s <= late + 1 for burn in reports)
        ]
        return _result(
            outcome,
            outcome.coasts,
            reports,
            plugin.name if plugin else str(method),
            choice,
            [*_choices_made(outcome, dynamics), *unmet],
        )
