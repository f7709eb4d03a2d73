"""The whole of linking: grow chains, join them across burns, and name the objects."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from simharness.astro.propagation.element_set import ElementSet
from simharness.errors import InputError
from simharness.estimator.arc.fit import FitSettings
from simharness.estimator.satellite.pipeline import searched
from simharness.estimator.tracking.initiate import FARTHEST_S, Growth
from simharness.estimator.tracking.joining import Sorted, joined
from simharness.estimator.tracking.naming import Naming
from simharness.estimator.tracking.pool import TrackPool
from simharness.measurements.observations import Observations
from simharness.status import AMBIGUOUS, OK

MOST_TRACKS = 20_000
#: The estimator is asked of at most so many pairs of objects, with so many tracks between them.
MOST_PAIRS, FEWEST_ACROSS = 10, 3


def check_size(obs: Observations) -> None:
    if len(obs.track_names) > MOST_TRACKS:
        raise InputError(
            f"{obs.source}: it has {len(obs.track_names):,} tracks, and link takes at most "
            f"{MOST_TRACKS:,}; cut the file by night or by part of the sky"
        )


def _across_large_burns(
    pool: TrackPool, objects: list[Sorted], settings: FitSettings
) -> list[Sorted]:
    """Where one object ends and few others could carry it on, the estimator itself is asked.

    It needs no firm orbit and no small burn, but takes seconds for each pair.
    """
    taken = {track for found in objects for track in found.tracks}
    groups = objects + [Sorted([k]) for k in range(len(pool.t_s)) if k not in taken]
    start_s, end_s = (pool.t_s[[group.tracks[k] for group in groups]] for k in (0, -1))
    pairs = np.argwhere((start_s > end_s[:, None]) & (start_s < end_s[:, None] + FARTHEST_S))
    if not 0 < len(pairs) <= MOST_PAIRS:
        return objects
    place = list(range(len(groups)))  # where each group now is
    for first, second in sorted(pairs.tolist(), key=lambda x: start_s[x[1]] - end_s[x[0]]):
        one, two = groups[place[first]], groups[place[second]]
        tracks = one.tracks + two.tracks
        if (
            one is two
            or pool.t_s[one.tracks[-1]] >= pool.t_s[two.tracks[0]]
            or len(tracks) < FEWEST_ACROSS
        ):
            continue
        result = searched(
            pool.obs.sightings(np.isin(pool.obs.track, pool.track[tracks])), [settings]
        ).result()
        statuses = [x.status for x in result.coasts] + [x.status for x in result.burns]
        if max(statuses) <= AMBIGUOUS and not result.foreign_tracks and len(result.burns) <= 2:
            is_ambiguous = one.is_ambiguous or two.is_ambiguous or max(statuses) != OK
            kept, gone = place[first], place[second]
            groups[kept] = Sorted(tracks, is_ambiguous)
            place = [kept if k == gone else k for k in place]
    return sorted(
        (groups[k] for k in set(place) if len(groups[k].tracks) > 1), key=lambda x: x.tracks
    )


def sorted_tracks(
    obs: Observations,
    settings: FitSettings,
    catalogue: Sequence[ElementSet] = (),
    progress: Callable[[str], None] = lambda _: None,
) -> list[Sorted]:
    """For one trial in time order. The tracks are numbered as in ``obs``."""
    check_size(obs)
    if not obs.has("angles").any():
        raise InputError(f"{obs.source}: it has no angles, which link needs; use reconstruct")
    with np.errstate(all="ignore"):
        pool = TrackPool(obs, settings.model.dynamics)
        objects = joined(pool, Growth(pool, progress).chains())
        objects = _across_large_burns(pool, objects, settings)
        if catalogue:
            progress(f"Naming {len(objects):,} objects from {len(catalogue):,} element sets")
            objects = Naming(pool, catalogue).named(objects)
    return [x._replace(tracks=pool.track[x.tracks].tolist()) for x in objects]
