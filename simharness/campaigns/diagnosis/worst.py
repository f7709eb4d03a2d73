"""The search of a campaign's own ranges for a solver's largest error.

It starts from random trials of each cell. Each of the worst then climbs on its own, since an error
has many peaks. A try is a step of any size, a move to a range's end, other noise, or a mixture of
the steps to earlier tries that were nearly as bad. Those lie along the same narrow ridge, so the
mixture follows it. The climbers that lag are dropped as the search goes on.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from simharness.arrays import Array
from simharness.campaigns.analysis.cells import selected
from simharness.campaigns.diagnosis.cases import Bench, Points, can_draw, span_of
from simharness.campaigns.diagnosis.sample import statuses_of, usual_error
from simharness.campaigns.execution.solving import Log
from simharness.campaigns.scoring.inputs import inputs_by_row
from simharness.campaigns.spec.job import Job
from simharness.campaigns.spec.solver_list import SolverEntry
from simharness.campaigns.storage.layout import coordinates, stored_variables, trial_us
from simharness.campaigns.variables import ERRORS, ITEM_DIM, SOLVER_DIM, STATUS_OF
from simharness.errors import InputError, NoResultError, note, quoted, suggestion, warn
from simharness.sim.scene import lowest_of_population
from simharness.sim.sighting import is_in_view
from simharness.status import answered
from simharness.truth.fields import Fault
from simharness.truth.populations import as_elements

#: Unless told, the search takes about this long by the solver's declared cost, within these counts.
BUDGET_US, EVALUATIONS = 20e6, (200, 20_000)
RANDOM_SHARE, ROUNDS, MOST_CELLS = 0.15, 100, 400
#: A climber remembers this many tries that had this share of its error.
RIDGE, NEARLY = 12, 0.9
#: A simpler case must keep this share of the error.
KEPT = 0.9999


class WorstCase(NamedTuple):
    solver: str
    metric: str
    value: float
    status: int
    inputs: dict[str, Any]
    evaluations: int
    campaign: dict[str, Any]


@dataclass
class Objective:
    """The size of an error, or -1 in a trial that does not count."""

    bench: Bench
    metric: str
    items: list[int]
    statuses: list[int] | None
    is_population: bool
    log: Log
    evaluations: int = 0

    def by_item(self, points: Points) -> tuple[Array, Array]:
        """(items, points) of errors and of statuses."""
        self.evaluations += len(points.trial)
        attempt, item = self.bench.attempt(points, self.log), ERRORS[self.metric].item
        found = {x.number: x.scores for x in self.bench.scores(attempt) if x.family == item}
        nothing = {
            self.metric: np.full(len(points.trial), np.nan),
            STATUS_OF[item]: 0 * points.trial,
        }
        errors, status = (
            np.array([found.get(k, nothing)[name] for k in self.items])
            for name in (self.metric, STATUS_OF[item])
        )
        counts = np.isin(status, self.statuses) if self.statuses else answered(status)
        if self.is_population:
            elevation = inputs_by_row(attempt.trials, attempt.sim, {}, "track", 0)["elevation_deg"]
            counts &= elevation >= np.degrees(lowest_of_population(attempt.trials)).ravel()
        elif attempt.settings.orbit.in_view:
            counts &= is_in_view(attempt.trials)[0]
        return np.where(counts & np.isfinite(errors), np.abs(errors), -1.0), status

    def __call__(self, points: Points) -> Array:
        return self.by_item(points)[0].max(axis=0)


def _cell_bench(job: Job, cell: tuple[int, ...], entry: SolverEntry) -> Bench:
    """With only the solver and its feeder, and with a population written out as its ranges."""
    data, settings = job.sweep.data_of(cell), job.sweep.settings(cell)
    labels = (entry.label, entry.initialiser)
    data["solvers"] = [
        (
            {"name": x.label}
            if x.place is None
            else settings.solvers[x.place].model_dump(exclude_none=True)
        )
        | ({"orbits": x.initialiser} if x.initialiser else {})
        for x in job.solver_list.entries
        if x.label in labels
    ]
    if settings.orbit.population:
        data["orbit"] = as_elements(settings.orbit.population)
    elif settings.orbit.in_view:
        data["orbit"] = settings.orbit.model_dump(exclude_defaults=True)
    kept = {
        key: x for key, x in data.items() if key not in ("expect", "plan", "detection", "audit")
    }
    return Bench(replace(job, data=kept), entry.label)


def _tries(bench: Bench, now: Points, ridge: Array, rng: np.random.Generator) -> Points:
    """One from each point. ``ridge`` (points, kept, draws) has its latest good tries."""
    draws = list(bench.draws.values())
    is_log = np.array(["log_uniform" in draw for draw in draws], bool)
    ends = np.reshape([span_of(draw) for draw in draws], (-1, 2)).T

    def scaled(values: Array) -> Array:
        return np.where(is_log, np.log(np.where(is_log, values, 1.0)), values)

    (low, high), x, count = scaled(ends), scaled(now.values), len(now.trial)
    way = rng.choice(["step", "along", "end", "noise"], (count, 1), p=[0.35, 0.45, 0.08, 0.12])
    is_moved = rng.random(x.shape) < rng.choice([0.2, 1.0], (count, 1))
    step = 10 ** rng.uniform(-5.5, -0.5, (count, 1)) * rng.normal(size=x.shape) * (high - low)
    weights = 10 ** rng.uniform(-0.7, 0.7, (count, 1, 1)) * rng.normal(size=(count, RIDGE, 1))
    along = (weights * (scaled(ridge) - x[:, None])).sum(axis=1) / np.sqrt(RIDGE)
    end = np.where(rng.random(x.shape) < 0.5, low, high)
    is_at_end = (way == "end") & (rng.random(x.shape) < 1.5 / max(len(draws), 1))
    new = np.select(
        [(way == "step") & is_moved, way == "along", is_at_end], [x + step, x + along, end], x
    )
    values = np.where(new == x, now.values, np.where(is_log, np.exp(new * is_log), new)).clip(*ends)
    for k in (k for k, draw in enumerate(draws) if "choice" in draw):
        is_drawable = [can_draw(draws[k], value) for value in values[:, k]]
        values[:, k] = np.where(is_drawable, values[:, k], rng.permutation(now.values[:, k]))
    is_unmoved = (values == now.values).all(axis=1)
    return Points(values, np.where(is_unmoved, rng.integers(1 << 30, size=count), now.trial))


def _climbed(objective: Objective, points: Points, errors: Array, budget: int) -> Points:
    """The worst points first."""
    rng = np.random.default_rng(objective.bench.job.settings.seed)
    ridge = np.repeat(points.values[:, None], RIDGE, axis=1)
    rounds = max(min(ROUNDS, budget // 8), 1)
    each = max(budget // rounds, 1)
    for climbers in np.geomspace(max(each // 4, 2), 2, rounds).astype(int):
        kept = np.argsort(-errors, kind="stable")[: min(climbers, (errors >= 0).sum())]
        points, errors, ridge = points.rows(kept), errors[kept], ridge[kept]
        owner = np.arange(each) % len(kept)
        tries = _tries(objective.bench, points.rows(owner), ridge[owner], rng)
        found = objective(tries)
        for k in np.flatnonzero(found >= NEARLY * errors[owner]):
            own = owner[k]
            ridge[own] = np.vstack([tries.values[k], ridge[own, :-1]])
            if found[k] > errors[own]:
                points.values[own], points.trial[own] = tries.values[k], tries.trial[k]
                errors[own] = found[k]
    return points.rows(np.argsort(-errors, kind="stable"))


def _plain_values(draw: Mapping[str, Any]) -> list[float]:
    low, high = span_of(draw)
    middle = math.sqrt(low * high) if "log_uniform" in draw else (low + high) / 2
    return [0.0, 1.0, float(f"{middle:.1g}"), float(f"{middle:.2g}")]


def _simplest(objective: Objective, points: Points, name: str) -> tuple[Points, dict[str, Any]]:
    """Of the worst point that is a valid campaign. A normal draw can leave a setting's range."""
    bench = objective.bench
    plain = {path: _plain_values(draw) for path, draw in bench.draws.items()}
    for k in range(len(points.trial)):
        enough = KEPT * objective(point := points.rows([k]))[0]
        point = bench.shrunk(point, lambda tries, least=enough: objective(tries) >= least, plain)  # type: ignore[misc]
        for signed in (
            point,
            point._replace(values=np.where(_are_sizes(bench), np.abs(point.values), point.values)),
        ):
            with contextlib.suppress(Fault):
                Job(campaign := bench.campaign(signed, name), {}).sweep.check()
                return signed, campaign
    raise NoResultError("every worst case has a setting out of its range; narrow the normal draws")


def _are_sizes(bench: Bench) -> Array:
    """The draws whose sign is dropped when they are used."""
    words = ("noise", "jitter", "error_m", "spacing", "orbit.e", "_m2_kg", "duration", "night_bias")
    return np.array([any(word in path for word in words) for path in bench.draws], bool)


def _chosen(job: Job, metric: str | None, select: dict[str, Any]) -> tuple[str, xr.Dataset]:
    """The metric, and the index of each chosen value along every dimension."""
    coords = {name: values for name, (values, _) in coordinates(job).items()}
    places = xr.Dataset(
        {f"{dim} place": (dim, np.arange(len(x))) for dim, x in coords.items()}, coords
    )
    names = [name for name in ERRORS if name in stored_variables(job)]
    if (metric := metric or usual_error(places, select)) not in names:
        raise InputError(f"this campaign has no {quoted(metric)}; {suggestion(metric, names)}")
    return metric, selected(places, select, [axis.name for axis in job.sweep.axes])


def worst_case(
    job: Job, metric: str | None, select: Mapping[str, Any], evaluations: int | None
) -> WorstCase:
    select = dict(select)
    statuses = statuses_of(select.pop("status")) if "status" in select else None
    metric, chosen = _chosen(job, metric, select)
    item, axes = ERRORS[metric].item, job.sweep.axes
    label, *others = map(str, chosen[SOLVER_DIM[item]].values)
    if others:
        note(f"this is of {label}; choose another solver with --select solver={others[0]}")
    entry = next(x for x in job.solver_list.entries if x.label == label)
    items = chosen[f"{ITEM_DIM[item]} place"].values.tolist() if ITEM_DIM[item] else [0]
    cells = list(itertools.product(*(chosen[f"{x.name} place"].values.tolist() for x in axes)))
    if len(cells) > MOST_CELLS:
        raise InputError(
            f"{len(cells):,} cells are over the limit of {MOST_CELLS}; choose fewer with --select"
        )
    benches, log = [_cell_bench(job, cell, entry) for cell in cells], Log()
    cost_us = trial_us(benches[0].job, benches[0].job.settings)
    budget = evaluations or int(np.clip(BUDGET_US / cost_us, *EVALUATIONS))

    starts = []
    for cell, bench in zip(cells, benches, strict=True):
        is_population = bool(job.sweep.settings(cell).orbit.population)
        objective = Objective(bench, metric, items, statuses, is_population, log)
        points = bench.drawn(np.arange(math.ceil(RANDOM_SHARE * budget / len(cells))))
        starts.append((objective(points), points, objective, cell))
    errors, points, objective, cell = max(starts, key=lambda start: start[0].max())
    for message in log.notes.values():
        warn(message)
    if errors.max() < 0:
        raise NoResultError(
            f"{job.source}: {label} gives no such answer in any trial that was drawn"
        )
    if not objective.bench.draws:
        note("the campaign draws no setting, so only its cells and its noise are searched")
    spent = sum(start[2].evaluations for start in starts)
    shrinking = (3 * 4 + 5) * len(objective.bench.draws)  # at most, for its three passes
    points = _climbed(objective, points, errors, max(budget - spent - shrinking, budget // 4))
    point, campaign = _simplest(objective, points, f"{job.settings.name[:190]}-worst")

    errors, status = (x[:, 0] for x in objective.by_item(point))
    k, bench = int(errors.argmax()), objective.bench
    attempt = bench.attempt(point)
    inputs = inputs_by_row(attempt.trials, attempt.sim, bench.job.sweep.draws, item, items[k])
    where = {axis.name: axis.coordinate[j].item() for axis, j in zip(axes, cell, strict=True)}
    where |= {str(ITEM_DIM[item]): items[k]} if len(items) > 1 else {}
    if limits := [x for x in job.settings.expect if (x.metric, x.statistic) == (metric, "max")]:
        usable = (x for x in limits if not x.cells and x.solver in (None, label))
        campaign["expect"] = [x.model_dump(exclude_defaults=True) for x in usable]
    return WorstCase(
        label,
        metric,
        float(errors[k]),
        int(status[k]),
        where | {name: float(values[0]) for name, values in inputs.items()},
        sum(start[2].evaluations for start in starts),
        campaign,
    )
