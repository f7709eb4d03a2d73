"""Position fixes, made ready for the estimator: thinned, and cut into a track a revolution.

Those that SGP4 made need no estimator.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simharness.arrays import Array, nans
from simharness.astro.constants import MU
from simharness.astro.earth.frames import to_gcrf
from simharness.estimator.arc.residuals import SightingResiduals
from simharness.estimator.history.reconstruct import element_set_coast
from simharness.estimator.history.series import MeanElements
from simharness.estimator.mean_elements import NODES, source_elements
from simharness.estimator.satellite.result import ArcResult
from simharness.fitting.parameters import FitModel
from simharness.measurements.observations import Observations

#: So many fixes are kept in all, or else so many in each turn about the Earth.
MOST_FIXES, PER_REVOLUTION = 400, 4.3
#: Without noise to average, more than so many in a turn show only where the source's forces differ
#: from ours. A short file still keeps so many.
MOST_PER_REVOLUTION, FEWEST_FIXES = 12, 50
#: Around a burn that those do not resolve: from and to so many revolutions, and how many fixes.
NEAR_REVOLUTIONS = (-1.5, 1.5, 60)
#: A track holds at most this many turns, and at least so many fixes.
TRACK_REVOLUTIONS, FEWEST_IN_TRACK = 1.0, 4
#: Positions are smooth if differences of this order show a noise of under so many km.
ORDER, SMOOTH_KM = 8, 3e-4


def _is_smooth(radius_km: Array) -> bool:
    gain = math.sqrt(math.comb(2 * ORDER, ORDER))
    differences = np.abs(np.diff(radius_km, ORDER))
    return len(differences) > 0 and bool(np.median(differences) < gain * SMOOTH_KM)


def as_tracks(obs: Observations, near_s: Sequence[float] = ()) -> tuple[Observations, str | None]:
    """For one trial in time order, with a note if some fixes are left out.

    More are kept around the times ``near_s``.
    """
    assert obs.range_km is not None
    if len(obs.track_names) > 1:
        return obs, None
    rate = np.sqrt(MU / obs.range_km[0] ** 3) / (2 * np.pi)
    turns = np.append(0.0, np.cumsum(np.diff(obs.t_s[0]) * (rate[1:] + rate[:-1]) / 2))
    most = MOST_PER_REVOLUTION * turns[-1] if _is_smooth(obs.range_km[0]) else MOST_FIXES
    enough = np.clip(most, FEWEST_FIXES, MOST_FIXES)
    wanted, note = int(max(enough, PER_REVOLUTION * turns[-1])), None
    if obs.count > 1.5 * wanted:
        around = np.interp(near_s, obs.t_s[0], turns)[:, None] + np.linspace(*NEAR_REVOLUTIONS)
        places = np.append(np.linspace(0, turns[-1], wanted), around)
        kept = np.unique(np.searchsorted(turns, places).clip(max=obs.count - 1))
        note = f"{obs.source}: {len(kept):,} of its {obs.count:,} positions are fitted"
        obs, turns = obs.sightings(kept), turns[kept]
    length = max(
        TRACK_REVOLUTIONS,
        FEWEST_IN_TRACK * float(np.median(np.diff(turns))) if obs.count > 1 else 0.0,
    )
    track = np.unique(turns // length, return_inverse=True)[1]
    return replace(
        obs, track=track, track_names=tuple(str(k + 1) for k in range(track[-1] + 1))
    ), note


def made_by_sgp4(obs: Observations) -> ArcResult | None:
    """The answer for an ephemeris that one element set follows.

    SGP4's forces are not nature's, and a search would take the difference for burns.
    """
    if not (obs.are_fixes and obs.epoch and obs.range_km is not None and obs.count > NODES):
        return None
    t_s, positions = obs.t_s[0], obs.site_km[0] + obs.range_km[0, :, None] * obs.direction[0]
    if (np.diff(t_s) <= 0).any() or not (found := source_elements(obs.epoch, t_s, positions)):
        return None
    name = obs.satellites[0] if obs.satellites else ""
    elements = replace(
        found.elements, name=name, number=None, designator=obs.designator, lines=None
    )
    teme = elements.teme(t_s + obs.epoch.since(elements.epoch))
    states, used = to_gcrf("TEME", obs.epoch, t_s, teme), np.ones(obs.count, bool)
    last = element_set_coast(np.arange(obs.count), t_s[-1], states[-1])
    mean = MeanElements.of([elements])
    note = (
        "SGP4 made these positions, with no burn: one element set follows them to "
        f"{1000 * found.max_error_km:.1f} m. They are only as true as that set"
    )
    return ArcResult(
        replace(obs, element_set=elements),
        FitModel.of("precise", (), obs.epoch),
        (last,),
        (),
        last,
        SightingResiduals.missing(obs.count)._replace(used=used, angles_used=used),
        states,
        nans(obs.count),
        burn_log_odds=-np.inf,
        notes=(note,),
        mean_elements=np.tile(np.column_stack([mean.a_m / 1000, mean.e, mean.i]), (obs.count, 1)),
    )
