"""A case: one trial of a campaign with its draws pinned, made as simple as it can be."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from simharness.arrays import Array
from simharness.campaigns.execution.auditing import scored
from simharness.campaigns.execution.solving import Attempt, Log, Scored
from simharness.campaigns.spec.job import Job
from simharness.campaigns.spec.solver_list import SolverEntry
from simharness.campaigns.spec.sweep import drawn_settings, with_value
from simharness.formats.saving import write_lines
from simharness.formats.yaml_file import dump_yaml
from simharness.sim.sensor import simulate
from simharness.sim.sighting import placed
from simharness.truth.draws import Trials
from simharness.truth.fields import extremes

#: A normal draw is searched this many sigmas each way.
NORMAL_SIGMAS = 5.0
#: A value is rounded to each of these numbers of digits in turn.
DIGITS = (1, 2, 3, 4, 6)


class Points(NamedTuple):
    """Trials whose draws are given."""

    values: Array  # (points, draws)
    trial: Array  # (points,): the number from which each one's noise comes

    def rows(self, index: Any) -> Points:
        return Points(self.values[index], self.trial[index])


def span_of(draw: Mapping[str, Any]) -> tuple[float, float]:
    if "normal" in draw:
        mean, sigma = draw["normal"]
        return mean - NORMAL_SIGMAS * sigma, mean + NORMAL_SIGMAS * sigma
    return min(extremes(draw)), max(extremes(draw))


def can_draw(draw: Any, value: float) -> bool:
    if not isinstance(draw, dict):
        return bool(value == draw)
    if "choice" in draw:
        return any(can_draw(option, value) for option in draw["choice"])
    return span_of(draw)[0] <= value <= span_of(draw)[1]


@dataclass(frozen=True)
class Bench:
    """One solver in a campaign of one cell, which can be tried at any values of its draws."""

    job: Job
    label: str

    @cached_property
    def entry(self) -> SolverEntry:
        return next(x for x in self.job.solver_list.entries if x.label == self.label)

    @cached_property
    def draws(self) -> dict[str, Any]:
        return drawn_settings(self.job.settings)

    def drawn(self, numbers: Array) -> Points:
        """The campaign's own trials."""
        trials = placed(Trials(self.job.settings, numbers))
        values = [np.broadcast_to(trials[path], trials.shape)[0] for path in self.draws]
        return Points(np.reshape(values, (len(values), len(numbers))).T, numbers)

    def attempt(self, points: Points, log: Log | None = None) -> Attempt:
        pinned = dict(zip(self.draws, points.values.T[:, None], strict=True))
        trials = Trials(self.job.settings, points.trial, pinned=pinned)
        with np.errstate(all="ignore"):
            return Attempt(trials, simulate(trials), log or Log())

    def scores(self, attempt: Attempt) -> list[Scored]:
        with np.errstate(all="ignore"):
            for feeder in self.job.solver_list.orbit:
                if feeder.label == self.entry.initialiser:
                    attempt.orbits(feeder)
            return list(scored(self.job, attempt, self.entry))

    def shrunk(
        self, point: Points, holds: Callable[[Points], Array], plain: Mapping[str, Sequence[float]]
    ) -> Points:
        """Move one draw at a time to a plain value or a round one, while ``holds`` is true.

        ``plain`` has each draw's plain values, the plainest first.
        """
        for is_rounding in (False, False, True):
            for k, (path, draw) in enumerate(self.draws.items()):
                now = float(point.values[0, k])
                rounded = [float(f"{now:.{digits}g}") for digits in DIGITS if is_rounding]
                options = [x for x in dict.fromkeys([*plain[path], *rounded]) if can_draw(draw, x)]
                if not (options := options[: options.index(now)] if now in options else options):
                    continue
                tries = point.rows(np.zeros(len(options), int))
                tries.values[:, k] = options
                if (found := holds(tries)).any():
                    point = tries.rows([found.argmax()])
        return point

    def campaign(self, point: Points, name: str) -> dict[str, Any]:
        """Of the one trial."""
        data = {key: x for key, x in self.job.data.items() if key not in ("sweep", "plan")}
        for path, value in zip(self.draws, point.values[0].tolist(), strict=True):
            is_whole = value == int(value) and abs(value) < 1e15
            data = with_value(data, path.split("."), int(value) if is_whole else value)
        if isinstance(data["orbit"], dict):
            data["orbit"] = {key: x for key, x in data["orbit"].items() if key != "in_view"}
        number = self.job.settings.first_trial + int(point.trial[0])
        own = {"name": name, "trials": 1, "first_trial": number, "error_budget": False}
        return {
            key: x
            for key, x in ({"name": name} | data | own).items()
            if x != 0 or key != "first_trial"
        }


def case_text(campaign: Mapping[str, Any], comments: Sequence[str]) -> str:
    lines = (part for comment in comments for part in comment.splitlines())
    head = ("# " + "".join(x if x.isprintable() else "?" for x in line) + "\n" for line in lines)
    return "".join(head) + dump_yaml(dict(campaign))


def write_case(path: str | Path, text: str) -> None:
    write_lines(path, text.splitlines())
