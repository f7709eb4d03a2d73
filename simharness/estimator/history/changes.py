"""The steps of one burn in one pair of series, and the odds that they are a burn at all."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from simharness.arrays import Array
from simharness.estimator import priors
from simharness.estimator.history.series import MeanElements, Pair
from simharness.estimator.history.steps import Step
from simharness.estimator.history.windows import Findings, jump_scale

#: Steps within this many days are one burn's, as the sets take it in.
SAME_BURN_DAYS = 2.5
#: The sets misjudge a step by about this share of it, and its time by so many days.
SIZE_SHARE, LEAST_SIGMA_DAYS = 0.04, 0.04
#: Two steps are alike if they differ by under this share of their sum. A step's cycle is taken from
#: so many like steps on each side.
ALIKE_SHARE, CYCLE_REACH = 0.35, 3


@dataclass(frozen=True)
class Change:
    """In m and days."""

    day: float
    sigma_days: float
    size: Array  # of the orbit's size alone, or of both parts of a vector
    sigma: float
    log_odds: float
    gap: int
    cycle_days: float = 0.0

    @property
    def length(self) -> float:
        return float(np.linalg.norm(self.size))


def against_jump(length_m: float, scale_m: float) -> float:
    """The log odds that a change is a burn, and not a jump of the catalogue's fit."""
    return priors.JUMP_POWER * math.log(max(length_m, 1e-9) / scale_m)


def _log_keeping(angle: float) -> float:
    """The Bayes factor of a plane change's angle from the one that undoes the tides."""
    sigma, share = priors.KEEPING_ANGLE, priors.KEEPING_SHARE
    density = math.exp(-((angle / sigma) ** 2) / 2) / (math.sqrt(2 * math.pi) * sigma)
    return math.log(1 - share + share * 2 * math.pi * density)


def _added_up(elements: MeanElements, found: Findings, pair: Pair) -> Iterator[Change]:
    groups: list[list[Step]] = []
    for step in found.steps:
        if groups and step.day - groups[-1][0].day < SAME_BURN_DAYS:
            groups[-1].append(step)
        else:
            groups.append([step])
    scale = jump_scale(elements, pair, found.step_sigma)
    usual_scale, tides = np.nanmedian(scale), elements.tides() * (pair == Pair.PLANE)
    for group in groups:
        sizes = np.array([x.weight @ x.size for x in group])[:, : 1 if pair == Pair.SIZE else 2]
        main = group[int(np.argmax(np.linalg.norm(sizes, axis=1)))]
        variance = sum(
            x.weight @ (x.variance[:, 0] + (x.size[:, 0] - own[0]) ** 2)
            for x, own in zip(group, sizes, strict=True)
        )
        spread = main.weight @ ((main.days - main.day) ** 2 + main.sigma_days**2)
        length = float(np.linalg.norm(sizes.sum(axis=0)))
        gap = int(np.clip(np.searchsorted(elements.t_days, main.day) - 1, 0, len(scale) - 1))
        odds = against_jump(length, np.nan_to_num(scale[gap], nan=usual_scale))
        if tides[gap]:
            odds += _log_keeping(cmath.phase(-complex(*sizes.sum(axis=0)) / tides[gap]))
        yield Change(
            main.day,
            math.hypot(math.sqrt(spread), LEAST_SIGMA_DAYS),
            sizes.sum(axis=0),
            math.hypot(math.sqrt(variance), SIZE_SHARE * length),
            min(max(x.log_odds for x in group), odds),
            gap,
        )


def _with_cycle(change: Change, every: Sequence[Change]) -> Change:
    """Operators keep a timetable, and a catalogue's jumps do not.

    A spacing to a like neighbour is as likely to keep the cycle as not. A jump's could be any.
    """
    days = np.array(
        [
            x.day
            for x in every
            if x.log_odds > -priors.JUMP_POWER / 2 or x is change
            if math.dist(x.size, change.size) <= ALIKE_SHARE * (x.length + change.length)
        ]
    )
    own = int(np.searchsorted(days, change.day))
    first = max(own - CYCLE_REACH, 0)
    spacings = np.diff(days[first : own + CYCLE_REACH + 1])
    if len(spacings) < priors.FEWEST_IN_CYCLE - 1:
        return change
    cycle = float(np.median(spacings))
    sigma = math.hypot(priors.CYCLE_DAYS, priors.CYCLE_SHARE * cycle)
    density = np.exp(-(((spacings - cycle) / sigma) ** 2) / 2) / (math.sqrt(2 * math.pi) * sigma)
    support = np.log((1 + cycle * density) / 2)
    beside = support[max(own - first - 1, 0) : own - first + 1].sum()
    if beside <= 0 or (support > 0).sum() < priors.FEWEST_IN_CYCLE - 1:
        return change
    return replace(change, log_odds=change.log_odds + beside, cycle_days=cycle)


def changes_of(elements: MeanElements, found: Findings, pair: Pair) -> list[Change]:
    """In time order."""
    every = list(_added_up(elements, found, pair))
    reach = 4 * CYCLE_REACH  # other kinds of burn may lie between like ones
    return [_with_cycle(x, every[max(k - reach, 0) : k + reach + 1]) for k, x in enumerate(every)]
