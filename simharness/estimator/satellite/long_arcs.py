"""Long arcs, at a cost that is linear in their length and their burns together.

Under process noise, a burn's effect on the evidence is local. So the arc is searched in windows
that overlap, each from its own state. An event is taken from the window in whose middle part it
lies, and the whole arc is then fitted once with all of them.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from simharness.arrays import Array
from simharness.astro.propagation.layout import COEFFICIENTS
from simharness.astro.propagation.trajectory import UNFORCED
from simharness.estimator.arc.events import FoundBurn, Sustained, single_burns
from simharness.estimator.arc.fit import ArcFit, FitSettings, fit_arc
from simharness.estimator.arc.path import Maneuver, ReferencePath
from simharness.estimator.kinds import lasting, series
from simharness.estimator.search.loop import Event
from simharness.estimator.start.segments import Segment
from simharness.measurements.observations import Observations

#: A window owns at most this many tracks, and sees so many more on each side.
OWN_TRACKS, CONTEXT_TRACKS = 32, 9
#: An arc of up to this many tracks is searched whole.
WHOLE_TRACKS = 64
#: Sustained thrust in two windows is the same if its mean agrees to this share.
SAME_THRUST = 0.2

Solver = Callable[[Observations, FitSettings, ReferencePath | None], list[Segment]]


def _boundary(fit: ArcFit, candidates_s: Array) -> float:
    """The time at which the next window takes over: one that is far from any burn."""
    times = np.array([x.t_s for x in fit.explanation.events if not isinstance(x, Sustained)])
    clearance = np.abs(candidates_s[:, None] - times).min(axis=1, initial=np.ptp(candidates_s))
    return float(
        candidates_s[np.argmax(clearance - 0.1 * np.abs(candidates_s - candidates_s.mean()))]
    )


def _clipped(whole: Maneuver, early: float, late: float) -> Maneuver | None:
    """The part of sustained thrust between two times."""
    if whole.every_s:
        (inside,) = np.nonzero((whole.times_s >= early) & (whole.times_s < late))
        if not len(inside):
            return None
        first = whole.burns()[inside[0]]
        return whole._replace(t_s=first.t_s, dv_km_s=first.dv_km_s, count=len(inside))
    start, end = max(whole.start_s, early), min(whole.end_s, late)
    dv = whole.dv_km_s * (end - start) / whole.duration_s
    return Maneuver((start + end) / 2, dv, end - start, True) if end > start else None


def _with(event: FoundBurn, maneuver: Maneuver) -> FoundBurn:
    return replace(event, term=event.term._replace(maneuver=maneuver))


def _owned(fit: ArcFit, early: float, late: float) -> Iterator[Event]:
    for event in fit.explanation.events:
        if not isinstance(event, Sustained):
            if early <= event.t_s < late:
                yield event
        elif part := _clipped(event.maneuver, early, late):
            yield _with(event, part)


def _continued(one: Sustained, two: Sustained) -> Maneuver | None:
    """Both as one, if the second carries on the first."""
    first, second = one.maneuver, two.maneuver
    if type(one) is not type(two) or first.flip_normal != second.flip_normal:
        return None
    if (
        abs(two.mean_km_s2 / one.mean_km_s2 - 1) > SAME_THRUST
        or first.dv_km_s[:2] @ second.dv_km_s[:2] < 0
    ):
        return None
    if first.every_s:
        follows = abs((second.t_s - first.t_s) / first.every_s - first.count) < SAME_THRUST
        return first._replace(count=first.count + second.count) if follows else None
    if not math.isclose(first.end_s, second.start_s):
        return None
    duration_s = first.duration_s + second.duration_s
    return Maneuver(
        first.start_s + duration_s / 2, first.dv_km_s + second.dv_km_s, duration_s, True
    )


def _joined(events: list[Event]) -> list[Event]:
    found = [x for x in events if not isinstance(x, Sustained)]
    for event in (x for x in events if isinstance(x, Sustained)):
        last = found[-1] if found else None
        if isinstance(last, Sustained) and (both := _continued(last, event)):
            found[-1] = _with(last, both)
        else:
            found.append(event)
    return sorted(found, key=lambda x: x.t_s)


def in_windows(
    obs: Observations, settings: FitSettings, hint: ReferencePath | None, solve: Solver
) -> list[Segment]:
    """As ``solve`` would give for the whole arc, which it is given if a window does not hold."""
    t_s = obs.t_s[0]
    starts_s = np.sort(t_s[np.unique(obs.track, return_index=True)[1]])
    if len(starts_s) <= WHOLE_TRACKS or settings.prior.textbook:
        return solve(obs, settings, hint)
    count = math.ceil((len(starts_s) - 2 * CONTEXT_TRACKS) / OWN_TRACKS)
    edges = (
        np.linspace(CONTEXT_TRACKS, len(starts_s) - CONTEXT_TRACKS, count + 1).round().astype(int)
    )
    starts_s = np.append(starts_s, np.inf)
    events: list[Event] = []
    fits: list[ArcFit] = []
    early, own, start = -np.inf, settings, hint
    for number, (first, last) in enumerate(itertools.pairwise(edges), 1):
        settings.progress(f"Searching part {number} of {count}, with {len(events)} events so far")
        inside = (t_s >= starts_s[first - CONTEXT_TRACKS]) & (t_s < starts_s[last + CONTEXT_TRACKS])
        if fits:
            k = int(np.searchsorted(fits[-1].arc.t_s, t_s[inside][0]))
            coast = np.append(fits[-1].states[k], fits[-1].path.coast[COEFFICIENTS])
            start = ReferencePath(settings.model.dynamics, coast, float(fits[-1].arc.t_s[k]))
        segment, *others = solve(obs.sightings(inside), own, start)
        if fits and settings.budget.is_spent:
            events += _owned(fits[-1], early, np.inf)
            break
        if others or not (fit := segment.fit) or not fit.converged:
            return solve(obs, settings, hint)
        reach = CONTEXT_TRACKS // 3
        late = (
            np.inf if number == count else _boundary(fit, starts_s[last - reach : last + reach + 1])
        )
        events += _owned(fit, early, late)
        seen = sum(early <= x.t_s < late for x in single_burns(fit.explanation))
        habits = own.prior.habits.after(seen, starts_s[last] - starts_s[first])
        own, early = replace(own, prior=replace(own.prior, habits=habits), known_orbit=None), late
        fits.append(fit)
    events = _joined(events)
    burns = tuple(x.maneuver for x in events if isinstance(x, FoundBurn))
    settings.progress(f"Fitting the whole arc, with {len(burns)} burns")
    path = replace(fits[0].path, burns=burns, forcing=UNFORCED)
    settings = settings if fits[0].model.errors.known_orbit else replace(settings, known_orbit=None)
    settings.budget.renew_reserve()
    # Single burns keep the times that their windows gave them.
    whole = fit_arc(
        obs, path, replace(settings, kinds=(lasting.KIND, series.KIND)), events, search=False
    )
    runner_up = max(fit.runner_up_log_odds for fit in fits)
    whole = whole and replace(
        whole, searched=all(x.searched for x in fits), runner_up_log_odds=runner_up
    )
    return [Segment(np.arange(obs.count), whole)]
