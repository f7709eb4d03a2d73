"""Position fixes, made ready for the estimator: thinned, and cut into a track a revolution."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simharness.astro.constants import MU
from simharness.measurements.observations import Observations

#: So many fixes are kept in all, or else so many in each turn about the Earth.
MOST_FIXES, PER_REVOLUTION = 400, 4.3
#: Around a burn that those do not resolve: from and to so many revolutions, and how many fixes.
NEAR_REVOLUTIONS = (-1.5, 1.5, 60)
#: A track holds at most this many turns, and at least so many fixes.
TRACK_REVOLUTIONS, FEWEST_IN_TRACK = 1.0, 4


def as_tracks(obs: Observations, near_s: Sequence[float] = ()) -> tuple[Observations, str | None]:
    """For one trial in time order, with a note if some fixes are left out.

    More are kept around the times ``near_s``.
    """
    assert obs.range_km is not None
    if len(obs.track_names) > 1:
        return obs, None
    rate = np.sqrt(MU / obs.range_km[0] ** 3) / (2 * np.pi)
    turns = np.append(0.0, np.cumsum(np.diff(obs.t_s[0]) * (rate[1:] + rate[:-1]) / 2))
    wanted, note = max(MOST_FIXES, int(PER_REVOLUTION * turns[-1])), None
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
