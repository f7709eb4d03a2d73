"""Labelled data sets: many trials of every cell of a campaign."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from simharness.api.simulation import Simulation, as_observed
from simharness.api.state import AXES
from simharness.arrays import BURN_TIME, DV, Array
from simharness.astro.propagation.layout import DURATION
from simharness.campaigns.spec.faults import located
from simharness.campaigns.spec.job import Job
from simharness.errors import warn
from simharness.formats.data_set import Batch, Layout, Ragged, write_netcdf, write_tidy
from simharness.formats.saving import output_kind
from simharness.sim.columns import measured_columns
from simharness.sim.sensor import Simulated
from simharness.sim.sighting import placed
from simharness.truth.draws import Trials, flat

#: A batch holds about this many sightings, and at most this many trials.
BATCH_SIGHTINGS, BATCH_TRIALS = 30_000, 8192


def _sightings(sim: Simulated, trials: Trials) -> Ragged:
    scene, shape = sim.scene, trials.shape
    size = (shape[1], len(scene.track_numbers))

    def spread(values: Array) -> Array:
        return np.broadcast_to(flat(values, shape), size)

    t_s = np.nan_to_num(spread(scene.t_s))
    owner = np.broadcast_to(flat(sim.owner, shape), (shape[1], scene.shape[0]))
    owner, states = owner[:, scene.track_numbers], flat(sim.states, shape)
    for k, other in enumerate(sim.neighbours if trials.settings.observations.tagged else (), 1):
        states = np.where((owner == k)[..., None], flat(other.states, shape), states)
    columns = {
        "track": np.broadcast_to(scene.track_numbers + 1, size),
        "time": scene.epoch.datetimes(t_s.ravel()).reshape(size).astype(np.int64),
        "t_s": t_s,
        **measured_columns(sim, shape, trials.settings.observations.angles),
        "true_object": owner,
        "is_outlier": spread(sim.is_outlier).astype(int),
        **{f"true_{name}": states[..., k] for k, name in enumerate(AXES)},
    }
    return Ragged(columns, spread(sim.made))


def _burns(sim: Simulated, trials: Trials, is_quiet: bool) -> Ragged:
    logs = [flat(x.scene.truth.log, trials.shape) for x in (sim, *sim.neighbours)]
    log = np.concatenate(logs, axis=1)
    owner = np.broadcast_to(
        np.repeat(np.arange(len(logs)), [x.shape[1] for x in logs]), log.shape[:2]
    )
    columns = {
        "burn_object": owner,
        "burn_t_s": log[..., BURN_TIME],
        "burn_duration_s": log[..., DURATION],
        **{f"burn_dv_{x}_m_s": 1000 * log[..., DV][..., k] for k, x in enumerate("rtn")},
    }
    return Ragged(columns, owner > 0 if is_quiet else owner >= 0)


def _batch(trials: Trials, labels: dict[str, Any], is_quiet: bool = False) -> Batch:
    trials = placed(trials)
    sim = as_observed(trials.without_burns() if is_quiet else trials)
    told = {"light_time": str(sim.light_time).lower(), "dynamics": sim.dynamics or ""}
    labels = labels | {"trial_in_cell": trials.index, "start": sim.scene.epoch.iso()} | told
    each = {name: np.broadcast_to(np.asarray(x), trials.index.shape) for name, x in labels.items()}
    return Batch(each, _sightings(sim, trials), _burns(sim, trials, is_quiet), sim.scene.epoch)


def _in_turn(first: Any, second: Any) -> Any:
    """The rows of two batches, or of any of their parts, one from each in turn."""
    if isinstance(first, dict):
        return {name: _in_turn(first[name], second[name]) for name in first}
    if isinstance(first, Batch | Ragged):
        return type(first)(*map(_in_turn, first, second))
    if isinstance(first, np.ndarray):
        return np.stack([first, second], axis=1).reshape(2 * len(first), *first.shape[1:])
    return first


@dataclass(frozen=True)
class DataSet:
    """Trials of every cell of a campaign, with their labels. They are made as they are needed."""

    _job: Job = field(repr=False)
    _numbers: range
    _quiet_twins: bool = False

    def _cells(self) -> Iterator[tuple[dict[str, Any], Any]]:
        """Each cell's labels and settings."""
        sweep = self._job.sweep
        coordinates = {f"swept_{axis.name}": axis.coordinate for axis in sweep.axes}
        for number, cell in enumerate(np.ndindex(sweep.shape)):
            swept = {name: x[k] for (name, x), k in zip(coordinates.items(), cell, strict=True)}
            yield {"cell": number, "trial_in_cell": 0, **swept}, sweep.settings(cell)

    def __iter__(self) -> Iterator[Simulation]:
        for _, settings in self._cells():
            for number in self._numbers:
                trial = placed(Trials(settings, np.array([number])))
                for one in (trial, trial.without_burns()) if self._quiet_twins else (trial,):
                    with located(self._job.source, self._job.lines), np.errstate(all="ignore"):
                        sim = as_observed(one)
                    yield Simulation(sim, settings, _is_quiet=one is not trial)

    def _made(self, trials: Trials, labels: dict[str, Any]) -> Batch:
        with located(self._job.source, self._job.lines), np.errstate(all="ignore"):
            if not self._quiet_twins:
                return _batch(trials, labels)
            twins = (_batch(trials, labels | {"is_quiet_twin": k}, bool(k)) for k in (0, 1))
            return _in_turn(*twins)

    def _batches(self, most: int = BATCH_TRIALS) -> Iterator[Batch]:
        for labels, settings in self._cells():
            objects = 1 + len(settings.neighbours)
            step = min(max(BATCH_SIGHTINGS // (settings.sightings * objects), 1), most)
            for start in self._numbers[::step]:
                index = np.arange(start, min(start + step, self._numbers.stop))
                yield self._made(Trials(settings, index), labels)

    def write(self, path: str | Path, *, progress: bool = False) -> list[Path]:
        """As .nc with a trial dimension, or as .csv with a row a sighting and NAME-burns.csv."""
        from simharness.report.terminal import progress_bar

        kind, labels = output_kind(path, "nc", "csv"), next(self._cells())[0]
        first = np.array([self._numbers.start])
        layout = Layout.of([self._made(Trials(x, first), labels) for x in self._job.sweep.kinds()])
        each, empty = 2 if self._quiet_twins else 1, []
        total = each * len(self._numbers) * int(np.prod(self._job.sweep.shape))

        def batches(advance: Any) -> Iterator[Batch]:
            for batch in self._batches():
                yield batch
                empty.append(int((~batch.sightings.exists.any(axis=1)).sum()))
                advance(len(batch.sightings.exists))

        with ExitStack() as stack:
            advance = stack.enter_context(progress_bar(total, 0)) if progress else lambda _: None
            if kind == "csv":
                written = write_tidy(Path(path), batches(advance), layout)
            else:
                written = write_netcdf(Path(path), batches(advance), layout, self._job.resolved)
        if sum(empty):
            warn(f"{sum(empty):,} of {total:,} trials have no sighting")
        return written
