"""Deciding where the burns are, without taking an error of the model for one."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simharness.arrays import lengths
from simharness.astro.constants import ARCSEC, DAY
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.propagation.layout import DRAG
from simharness.astro.twobody.elements import periods
from simharness.estimation.parameters import COEFFICIENT_SIGMAS, FitModel
from simharness.solvers.arc.bridging import Bridge, Bridger
from simharness.solvers.arc.linking import Linker, Run
from simharness.solvers.maneuver.coast_arcs import fitted
from simharness.solvers.maneuver.detection import chi2_limit
from simharness.solvers.maneuver.joint import variance_factor

#: This many burns are taken as a sign of model error, if it could mimic them.
STRING = 3
#: The multiples of the stated variance that are tried in turn to end such a string.
INFLATIONS = (10.0, 100.0)
#: Drag and radiation pressure that one coefficient cannot describe, in km/s^2, apart from air.
UNMODELLED = 1e-10
UNMODELLED_SHARE_OF_DRAG = 0.5
UNMODELLED_S = 3 * DAY
#: How far a whole track may be biased: in sigmas of its residuals, and at least.
BIAS_SIGMAS, LEAST_BIAS_RAD = 3.0, 8 * ARCSEC


class Partition(NamedTuple):
    """Runs, and between each two the bridges that fit best, if any was found."""

    runs: list[Run]
    bridges: list[list[Bridge]]
    #: Why a test other than the plain one chose the gaps, if one did.
    caveat: str = ""


def _merged(linker: Linker, before: Run, after: Run, bridge: Bridge | None) -> Run | None:
    """The two runs as one, if a burn fits all their sightings no better than chance allows."""
    if (
        before.chi2 + after.chi2 == np.inf
        or before.last == before.first == after.first - 1 == after.last - 1
    ):
        return None  # two single tracks have been tested already
    if bridge and not _is_faint(bridge):
        return None
    obs, seeds = linker.obs.tracks(before.first, after.last), before.arcs.plus(after.arcs)
    one = Run(before.first, after.last, fitted(obs, linker.model, seeds))
    rise = one.chi2 - (bridge.chi2 if bridge and bridge.explained else before.chi2 + after.chi2)
    return (
        one
        if linker.fits(one) and rise <= linker.variance * chi2_limit(6) + linker.model_chi2(one)
        else None
    )


def _is_faint(bridge: Bridge) -> bool:
    """Whether the impulse is within a few hundred sigmas of none, or is not known."""
    sigma = np.sqrt(np.diag(bridge.joined.covariance[0, 0])[:3] * bridge.sides.variance[0])
    return not bridge.explained or not (np.abs(bridge.burn[:3]) > 300 * sigma).any()


def _bridged(bridger: Bridger, runs: list[Run], settle: bool = True) -> Partition:
    """Join each run to the next. With ``settle``, use as few burns as explain the data."""
    done: list[Run] = runs[:1]
    bridges: list[list[Bridge]] = []
    for run in runs[1:]:
        if not settle:
            found = list(filter(None, [bridger.across(done[-1], run)]))
        else:
            found = bridger.best(done[-1], run)
            if one := _merged(bridger.linker, done[-1], run, next(iter(found), None)):
                done[-1] = one
                continue
            if bridges and done[-1].last - done[-1].first < 2:  # perhaps one burn, not two
                single = bridger.across(done[-2], run)
                if single and single.explained:
                    found = [single]
                    del done[-1], bridges[-1]
        done[-1:] = [found[0].before, found[0].after] if found else [done[-1], run]
        bridges.append(found)
    return Partition(done, bridges)


def _is_suspect(bridge: Bridge, linker: Linker) -> bool:
    """Whether a sensor's biases, or forces that even "full" lacks, could add up to this burn."""
    arcs, dynamics = bridge.sides.before, linker.model.dynamics
    t_s = arcs.t0 + periods(arcs.orbits)[0] * np.linspace(0, 1, 48)
    states = dynamics.states(arcs.orbits, arcs.t0, t_s[None])[0]
    drag = arcs.orbits[0, DRAG] * dynamics.accelerations(arcs.orbits[0], t_s, states)[1]
    reach = (UNMODELLED + UNMODELLED_SHARE_OF_DRAG * lengths(drag).mean()) * UNMODELLED_S
    noise = np.median(linker.obs.sigma_rad) * bridge.sides.variance[0] ** 0.5
    reach += max(BIAS_SIGMAS * noise, LEAST_BIAS_RAD) * lengths(states[:, 3:]).mean()
    sigma = np.sqrt(np.nan_to_num(np.diag(bridge.joined.covariance[0, 0])[:3]))
    return bool(lengths(np.maximum(np.abs(bridge.burn[:3]) - 3 * sigma, 0)) <= reach) or (
        not bridge.explained
        and bridge.closest.miss_km[0] < reach * UNMODELLED_S
        and lengths(bridge.burn[:3]) < 10 * reach
    )


def _doubted(partition: Partition, linker: Linker) -> bool:
    """Whether suspect burns come in a string, fit badly, or lie between orbits that do."""
    suspects = [found[0] for found in partition.bridges if found and _is_suspect(found[0], linker)]
    return len(suspects) >= STRING or any(
        not bridge.explained or variance_factor(bridge.sides)[0] > 1 for bridge in suspects
    )


def _under_full(bridger: Bridger, most: int | None = None) -> Partition | None:
    if (runs := bridger.linker.runs(most)) is None:
        return None
    best = _bridged(bridger, runs)
    for variance in INFLATIONS:
        if not _doubted(best, bridger.linker):
            break
        lenient = replace(bridger, linker=bridger.linker.with_variance(variance))
        result = _bridged(lenient, lenient.linker.runs() or [])
        if len(result.runs) < len(best.runs) or not _doubted(result, bridger.linker):
            best = result._replace(
                caveat="the stated noise would call for small burns that errors of the model or "
                "the sensor can mimic, so the tracks were linked as if it were "
                f"{variance**0.5:.0f} times larger. A very small burn may be missed"
            )
    return best


def two_body_fits_better(linker: Linker, found: Partition) -> bool:
    """Whether sightings that seem to hold burns were made, with dates, in a two-body world."""
    plain = Linker(linker.obs, FitModel(Dynamics(epoch=linker.obs.epoch)))
    if len(found.runs) == 1 or (runs := plain.runs(len(found.runs))) is None:
        return False
    ours, theirs = (sum(run.chi2 + chi2_limit(6) for run in x) for x in (found.runs, runs))
    return theirs + chi2_limit(1) < ours


def partition(bridger: Bridger) -> Partition:
    """Where simpler dynamics find gaps that "full" dynamics do not, those gaps hold no burn."""
    linker = bridger.linker
    dynamics = linker.model.dynamics
    richest = FitModel(
        Dynamics("full", mu=dynamics.mu, epoch=dynamics.epoch), tuple(COEFFICIENT_SIGMAS)
    )
    if dynamics.model == "full" and not dynamics.without:
        result = _under_full(bridger)
        assert result is not None
        return result
    runs = linker.runs() or []
    if len(runs) > 1 and dynamics.epoch:
        check = replace(bridger, linker=Linker(linker.obs, richest, linker.hint))
        if (real := _under_full(check, len(runs) - 1)) and len(real.runs) < len(runs):
            runs = [
                linker.resized(linker.alone(run.first), run.first, run.last) for run in real.runs
            ]
            return _bridged(bridger, runs, settle=False)._replace(
                caveat=f'"{dynamics.model}" as set leaves out forces that these sightings show, so '
                'the gaps with burns were found under "full" dynamics. Use that for better '
                "estimates"
            )
    return _bridged(bridger, runs)
