"""What is learnt before a run writes anything: whether the site sees the orbit, and the cost."""

from __future__ import annotations

import math
import time
from typing import NamedTuple

import numpy as np

from simharness.campaigns.execution.chunk import BUDGET_TRIALS, compute
from simharness.campaigns.scoring.bounds import BOUND_TRIALS
from simharness.campaigns.scoring.gaps import visible_tracks
from simharness.campaigns.spec.job import Job
from simharness.campaigns.storage.store import Store
from simharness.errors import NoResultError
from simharness.sim.losses import WEATHER, losses
from simharness.sim.passes import passes
from simharness.sim.scene import Scene
from simharness.sim.sensor import simulate
from simharness.sim.sighting import placed
from simharness.truth.draws import Trials

#: Storing and summarising one value, in microseconds.
VALUE_US = 0.04
MOST_CAUSES = 5


def first_trial(job: Job) -> Trials:
    return Trials(job.settings, np.zeros(1, dtype=np.int64))


def next_pass(scene: Scene, track: int, days: float) -> str:
    """In words, for a scene of one trial, from the time of a track on."""
    t_s = scene.t_s[0, 0, scene.middles[track]]
    if np.isnan(t_s):
        return (
            f"no such pass was found in {days:g} days; raise observations.search_days, or ease "
            "the limits on what is seen"
        )
    if np.isnan(scene.truth.states(np.full((1, 1, 1), t_s))).any():
        return (
            "by then the orbit has hit the Earth or decayed, or none can be "
            "in view; check the orbit"
        )
    ends = passes(
        scene.truth,
        scene.epoch,
        scene.sites[..., 0, :],
        scene.limits,
        np.zeros((1, 1)),
        1,
        days,
        t_s,
    )
    start, end = ends[0, 0, 0]
    if np.isnan(start):
        return (
            f"there is no pass in the next {days:g} days either; move the orbit or the site, or "
            "set observations.min_elevation_deg: -90"
        )
    if start == t_s:
        return (
            f"it is in view at the track's middle and for {end - start:.0f} s more, so a shorter "
            "track would fit"
        )
    return (
        f"the next pass is from {scene.epoch.iso(start)[:19]}Z to "
        f"{scene.epoch.iso(end)[:19]}Z; put the track at {(start + end) / 2:.0f} s with "
        "observations.tracks_at_s, or use observations.passes"
    )


def why_unseen(trials: Trials, track: int | None = None) -> str:
    """In words, for one trial: what lost the sightings of a track, or of all tracks."""
    sim, settings = simulate(trials := placed(trials)), trials.settings
    stations, parts = settings.sites or [settings.site], list[str]()
    for (site, cause), lost in losses(trials, sim).items():
        tracks = sim.scene.track_numbers[lost]
        if not len(tracks := tracks if track is None else tracks[tracks == track]):
            continue
        where = f" from {stations[site].name or f'site {site + 1}'}" if len(stations) > 1 else ""
        words = f"for {len(tracks):,} sighting{'s' if tracks[1:].size else ''}{where}, {cause}"
        if site == 0 and not parts and cause not in WEATHER:
            words += f" ({next_pass(sim.scene, int(tracks[0]), settings.observations.search_days)})"
        parts.append(words)
    return "; ".join(parts[:MOST_CAUSES]) or "check its time"


def unseen(job: Job, track: int = 0) -> str:
    return why_unseen(first_trial(job), track)


def check_visible(job: Job, store: Store) -> None:
    """Stops at the first sighting, so it is thorough only when there may be none."""
    if any(x.orbit.in_view for x in job.sweep.kinds()):
        for block in store.blocks():  # placing an orbit that can never be seen is an error
            list(job.sweep.batches(store.cells(block), np.zeros(1, np.int64)))
    for count in (1, min(store.trials, 2000)):
        for start in range(0, count, store.run):
            for block in store.blocks():
                index = np.arange(start, min(start + store.run, count))
                for _, trials in job.sweep.batches(store.cells(block), index):
                    sim = simulate(trials)
                    if visible_tracks(sim.made, sim.scene.shape).any():
                        return
    raise NoResultError(
        f"{job.source}: the site never sees the orbit at the times planned: {unseen(job)}"
    )


class Forecast(NamedTuple):
    cells: int
    trials: int  # in all the cells
    pending: int
    disk_bytes: int
    core_seconds: float


def _seconds_each(job: Job, store: Store, start: int, most: int) -> tuple[float, int]:
    """Timed on a sample of the chunks. Also gives the bytes that a trial stores."""
    blocks, seconds, rows, size = list(store.blocks()), 0.0, 0, 0
    for block in blocks[:: -(-len(blocks) // 4)]:
        cells, index = (
            store.cells(block),
            np.arange(start, start + min(store.run, store.trials, most)),
        )
        compute(job, cells[:1], index[:1])  # to load the kernels
        began = time.perf_counter()
        arrays = compute(job, cells, index)[0]
        seconds, rows = seconds + time.perf_counter() - began, rows + len(cells) * len(index)
        size += sum(int(np.isfinite(x).sum()) * x.itemsize for x in arrays.values())
    return seconds / rows, size // rows


def forecast(job: Job, store: Store, resumed: bool) -> Forecast:
    cells = math.prod(store.shape)
    pending = sum(map(store.size, store.tasks())) if resumed else cells * store.trials
    # A cell's first trials also give its bound and its error budget.
    edges = sorted(
        {
            0,
            store.trials,
            *(
                min(x, store.trials)
                for x in (BOUND_TRIALS, BUDGET_TRIALS * bool(job.error_sources))
            ),
        }
    )
    seconds = size = 0.0
    for start, stop in zip(edges, edges[1:], strict=False):
        each, stored = _seconds_each(job, store, start, stop - start)
        seconds += (stop - start) * (each + 1e-6 * VALUE_US * stored / 4)
        size += (stop - start) * stored
    return Forecast(
        cells, cells * store.trials, pending, int(cells * size), seconds * pending / store.trials
    )
