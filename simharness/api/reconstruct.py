"""``fit`` and ``reconstruct``: the orbits in a file of sightings, and the burns between them."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from simharness.api.reconstruction import Reconstruction
from simharness.api.solve import CHECK_SITE, observations_of
from simharness.arguments import public
from simharness.arrays import Array
from simharness.astro.earth.time import Epoch, stamp
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.propagation.element_set import ElementSet
from simharness.astro.propagation.start import Start
from simharness.errors import InputError, NoResultError, quoted, suggestion, warn
from simharness.estimation.arc.path import ReferencePath
from simharness.estimation.parameters import COEFFICIENT_SIGMAS
from simharness.formats.orbits.reading import read_orbit
from simharness.measurements.observations import Observations
from simharness.solvers.arc.pipeline import Searched, searched, settings_for
from simharness.solvers.arc.plugin_result import result_of
from simharness.solvers.arc.two_sided import METHODS, restated
from simharness.solvers.calling import call_arc
from simharness.solvers.maneuver.criteria import CRITERIA, BurnCriteria, burn_prior
from simharness.solvers.registry import Solver, find_solver, solver_names
from simharness.status import Status, answered

#: Work that takes longer than this says what it is doing, about this often.
PROGRESS_S = 4.0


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


def _searched(
    obs: Observations, dynamics: Any, estimate: Any, orbit: str | Path | None, **settings: Any
) -> Searched:
    choices = settings_for(obs, dynamics, estimate, progress=_progress(), **settings)
    obs, start = _with_orbit(obs, orbit)
    found = searched(obs, choices, _hint(start, obs, choices[0].model.dynamics) if start else None)
    if not found.segments or any(segment.fit for segment in found.segments):
        return found
    if not start and np.bincount(obs.track).max() < 3:
        raise NoResultError(
            f"{obs.source}: its tracks are too short to start an orbit from; give a TLE or "
            "another orbit with --orbit, or longer tracks"
        )
    last = f"and that {orbit or 'its TLE'} is of this satellite" if start else "or give --orbit"
    raise NoResultError(f"{obs.source}: no orbit fits any of its tracks; {CHECK_SITE}, {last}")


def _warned(found: Reconstruction) -> Reconstruction:
    for text in found.warnings:
        warn(text)
    return found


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
    return _warned(Reconstruction.of(result_of(obs, found), plugin.name))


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
    found = _searched(obs, dynamics, estimate, orbit)
    result = found.without_burns()
    if found.segments and not result.solved:
        raise NoResultError(
            f"{obs.source}: no one orbit fits all of its tracks; look for burns with reconstruct"
        )
    return _warned(Reconstruction.of(result, METHODS[0]))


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
    min_probability: float = 0.5,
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
    min_probability: the least probability of a burn that is listed.
    reading: for a file, any keyword of ``read_observations``.
    """
    plugin = _plugin(method)
    if not 0 < min_probability < 1:
        raise InputError(f"--min-probability is {min_probability}; give a number between 0 and 1")
    choice = BurnCriteria(criterion, rms_cap, prior_rtn_m_s, prior_sigma_m_s)
    obs = _one_satellite(observations, reading)
    if plugin and plugin.kind == "arc":
        with np.errstate(all="ignore"):
            return _by_arc_plugin(obs, plugin, dynamics)
    prior = burn_prior(choice, _known(burn_times, obs), textbook=not obs.epoch)
    result = _searched(
        obs, dynamics, estimate, orbit, prior=prior, least_probability=min_probability
    ).result()
    with np.errstate(all="ignore"):
        burns = tuple(
            restated(result, k, plugin or method, choice) for k in range(len(result.burns))
        )
    unmet = [
        f"no burn was found at the time given, {stamp(obs.epoch, early)}"
        for early, late in prior.known
        if not any(early - 1 <= burn.t_s <= late + 1 for burn in burns)
    ]
    result = replace(result, burns=burns, notes=(*result.notes, *unmet))
    return _warned(Reconstruction.of(result, plugin.name if plugin else str(method), choice))
