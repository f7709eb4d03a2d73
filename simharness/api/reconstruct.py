"""``reconstruct``: the orbits in a file of sightings, and the burns between them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from simharness.api.reconstruction import Burn, Orbit, Reconstruction
from simharness.api.solve import observations_of
from simharness.api.state import State
from simharness.arrays import Array, nans
from simharness.astro.constants import ARCSEC
from simharness.astro.earth.time import Epoch, stamp
from simharness.errors import InputError, NoResultError, quoted, suggestion, warn
from simharness.estimation.least_squares import linearise
from simharness.estimation.parameters import COEFFICIENT_SIGMAS, FitModel
from simharness.formats.orbits.reading import read_orbit
from simharness.measurements.model import PackedSightings, rms_arcsec
from simharness.measurements.observations import Observations
from simharness.solvers.arc.bridging import Bridger
from simharness.solvers.arc.linking import Linker
from simharness.solvers.arc.noise import prepared
from simharness.solvers.arc.partition import Partition, partition, two_body_fits_better
from simharness.solvers.arc.story import METHODS, Chain, FoundImpulse, story
from simharness.solvers.maneuver.coast_arcs import CoastArcs, implausible, is_loose
from simharness.solvers.maneuver.criteria import CRITERIA, BurnCriteria
from simharness.solvers.maneuver.joint import ALTERNATIVE_CHI2
from simharness.status import Status


def _burn(impulse: FoundImpulse, epoch: Epoch | None) -> Burn:
    t_s, sigma = float(impulse.burn[3]), np.sqrt(np.diag(impulse.covariance))
    return Burn(
        stamp(epoch, t_s) if np.isfinite(t_s) else None,
        1000 * impulse.burn[:3],
        1000 * sigma[:3],
        float(sigma[3]),
        impulse.miss_km,
        Status(impulse.status),
        tuple(_burn(other, epoch) for other in impulse.alternatives),
        t_s,
    )


def _orbit(linker: Linker, parts: Partition, chain: Chain, k: int) -> Orbit:
    run, dynamics = parts.runs[k], linker.model.dynamics
    own, t_s = (
        linker.obs.tracks(run.first, run.last),
        float(linker.obs.tracks((run.first + run.last + 1) // 2).middle_s[0]),
    )
    # A track with a burn inside it is listed with the orbit after the burn.
    names = linker.obs.track_names[parts.runs[k - 1].last + 1 if k else 0 : run.last + 1]
    if run.chi2 == np.inf:
        return Orbit(
            names, Status.NO_SOLUTION, stamp(own.epoch, t_s), None, nans(6, 6), np.nan, {}, t_s
        )
    states, partials = dynamics.partials(chain.orbit[None], chain.t0, np.array([[t_s]]))
    sqrt_covariance = partials[0, 0].T @ chain.sqrt_covariance
    off = linearise(
        PackedSightings.of(own), np.zeros(1, np.int64), dynamics, chain.orbit[None], chain.t0
    ).off_rad
    status = Status.IMPLAUSIBLE if implausible(states[0], dynamics.mu)[0] else Status.OK
    rivals = ~implausible(run.arcs.orbits, dynamics.mu) & (
        run.arcs.chi2 <= run.chi2 + ALTERNATIVE_CHI2
    )
    if status == Status.OK and len(chain.runs) == 1 and rivals.sum() > 1:
        status = Status.AMBIGUOUS
    sigmas = np.sqrt((chain.sqrt_covariance**2).sum(axis=1))
    estimated = {
        f"{name}_m2_kg": float(chain.orbit[j])
        for name, (j, prior) in COEFFICIENT_SIGMAS.items()
        if 0 < sigmas[j] < 0.5 * prior  # or it is little more than its prior
    }
    return Orbit(
        names,
        status,
        stamp(own.epoch, t_s),
        State.of(states[0, 0], dynamics.mu),
        sqrt_covariance @ sqrt_covariance.T,
        float(rms_arcsec(off)[0]),
        estimated,
        t_s,
    )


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


def _hint(path: str | Path, obs: Observations, model: FitModel) -> CoastArcs:
    start = read_orbit(path)
    if (start.epoch is None) != (obs.epoch is None):
        raise InputError(f"only one of {path} and {obs.source} has dates; leave out --orbit")
    t0 = obs.tracks(0).middle_s
    if start.tle and obs.epoch:
        return CoastArcs.rough(start.tle.states(obs.epoch, t0[None]), t0, model.dynamics)
    t_s = start.epoch.since(obs.epoch) if start.epoch and obs.epoch else start.t_s
    return CoastArcs.rough(start.state[None, None], np.array([t_s]), model.dynamics)


def _warn(result: Reconstruction, known: list[Array]) -> None:
    bridger, parts, chains = result._work
    if parts.caveat:
        warn(parts.caveat)
    for k, burn in enumerate(result.burns, 1):
        if burn.status == Status.IMPLAUSIBLE:
            warn(
                f"one impulse does not explain gap {k}: the two orbits miss by "
                f"{burn.miss_km:,.1f} km. Its Δv is the velocity difference at their nearest "
                "point; there may have been several burns"
            )
        elif burn.epoch is None:
            warn(
                f"the tracks part at gap {k}, but one side has no orbit, so "
                "no burn can be estimated"
            )
    worst = max(np.nan_to_num(orbit.rms_arcsec) for orbit in result.orbits)
    if result.burns and worst > 3 * result.sigma_arcsec:
        warn(
            f"residuals of {worst:.3g} arcsec are far over the noise, so the burns can be off by "
            "many times their sigmas; see how much they change with --criterion min-dv"
        )
    for early, late in known:
        if not any(early <= burn.t_s <= late for burn in result.burns):
            warn(f"no burn was found at the time given, {stamp(bridger.linker.obs.epoch, early)}")
    for chain in (chain for chain in chains if len(chain.runs) == 1):
        arcs = parts.runs[chain.runs[0]].arcs
        if len(arcs.chi2) and is_loose(arcs, bridger.linker.model.dynamics.mu)[0]:
            warn(
                f"orbit {chain.runs[0] + 1} rests on too short an arc to mean "
                "much; observe it for longer"
            )


def reconstruct(
    observations: Observations | str | Path,
    method: str = METHODS[0],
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
    """Link the tracks of one satellite into orbits, and estimate the burns between them.

    method: "joint", "closest-approach" or "intersection".
    dynamics: by default those that a simulated file names, "full" if dated, or else "two-body".
    estimate: the coefficients of "full" to fit, of "drag" and "radiation".
    criterion, rms_cap, prior_rtn_m_s, prior_sigma_m_s: as for the ``joint`` solver.
    burn_times: known times, or (earliest, latest) pairs, written as the file writes times.
    orbit: an OPM or TLE file that helps to link short tracks.
    reading: for a file, any keyword of ``read_observations``.
    """
    if method not in METHODS:
        raise InputError(f"unknown method {quoted(method)}; {suggestion(method, METHODS)}")
    choice = BurnCriteria(criterion, rms_cap, prior_rtn_m_s, prior_sigma_m_s)
    obs = observations_of(observations, reading)
    if len(obs.satellites) > 1:
        names = ", ".join(quoted(name) for name in obs.satellites[:5])
        raise InputError(
            f"{obs.source}: it names several satellites ({names}); choose one with --satellite"
        )
    obs = obs.in_time_order()
    usual = obs.dynamics or ("full" if obs.epoch else "two-body")
    model = FitModel.of(dynamics or usual, estimate, obs.epoch)
    known = _known(burn_times, obs)
    with np.errstate(all="ignore"):
        hint = _hint(orbit, obs, model) if orbit else None
        bridger = Bridger(prepared(Linker(obs, model, hint)), choice, known)
        parts = partition(bridger)
        if not dynamics and usual == "full" and two_body_fits_better(bridger.linker, parts):
            warn("two-body motion fits these sightings better than real forces do, so it is used")
            model = FitModel.of("two-body", (), obs.epoch)
            bridger = replace(bridger, linker=prepared(Linker(obs, model)))
            parts = partition(bridger)
        if all(run.chi2 == np.inf for run in parts.runs):
            raise NoResultError(
                f"{obs.source}: no orbit fits any of its tracks; check the site "
                "and times, or give --orbit"
            )
        linker, (chains, impulses) = bridger.linker, story(bridger, parts, method)
        result = Reconstruction(
            tuple(_orbit(linker, parts, chain, k) for chain in chains for k in chain.runs),
            tuple(_burn(impulse, obs.epoch) for impulse in impulses),
            method,
            model.dynamics.model,
            float(np.median(linker.obs.sigma_rad) / ARCSEC),
            (bridger, parts, chains),
        )
        _warn(result, known)
    return result
