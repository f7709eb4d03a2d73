"""Boxes in the inputs that hold a solver's failures.

A shallow decision tree proposes a box from the even-numbered trials. It stands only if the odd
ones, which the tree has not seen, fail there more than chance allows. Its rows are then set aside,
and the search goes on. A handful of failures is too few to halve, so they are also tested as they
are, for all lying at one end of one input.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from simharness.arrays import Array
from simharness.campaigns.diagnosis.sample import Input, Sample

#: The chance of a false region, for each of the two tests.
FALSE_REGION = 0.004
#: A region's odds of a failure are at least this many times those elsewhere.
LEAST_ODDS = 3.0
#: A bound stays only if it adds this much to the log likelihood, and this share of the whole gain.
LEAST_GAIN, LEAST_GAIN_SHARE = 7.0, 0.03
MOST_REGIONS, DEPTH, MOST_FITTED = 4, 4, 30_000


class Bound(NamedTuple):
    input: str
    is_lower: bool
    value: float

    def holds(self, inputs: dict[str, Input]) -> Array:
        values = inputs[self.input].values
        return (
            values >= np.float64(self.value) if self.is_lower else values <= np.float64(self.value)
        )


class Region(NamedTuple):
    bounds: dict[str, list[float]]  # an open side has the sample's own end
    failures: int
    trials: int
    limits: tuple[Bound, ...]  # only the sides that matter


def inside(limits: Any, inputs: dict[str, Input], rows: int) -> Array:
    return np.logical_and.reduce([np.ones(rows, bool), *(x.holds(inputs) for x in limits)])


def features(sample: Sample) -> dict[str, Input]:
    """Each label becomes an input of its own, and an input that repeats another is dropped."""
    out: dict[str, Input] = {}
    for name, x in sample.inputs.items():
        for k, label in enumerate(x.labels):
            out[f"{name} = {label}"] = Input(
                1.0 * (x.values == k), f"{name} = {label}", "label", x.kind
            )
        head = x.values[:500]
        repeats = (np.allclose(head, y.values[:500], 1e-4, 1e-9, True) for y in out.values())
        if not x.labels and not (np.ptp(head) > 0 and any(repeats)):
            out[name] = x
    return out


def _gain(failures: Any, rows: Any, all_failures: int, all_rows: int) -> Any:
    """The log likelihood of two rates of failure, inside and outside, over that of one."""

    def likelihood(k: Any, n: Any) -> Any:
        return special.xlogy(k, k) + special.xlogy(n - k, n - k) - special.xlogy(n, n)

    apart = likelihood(failures, rows) + likelihood(all_failures - failures, all_rows - rows)
    is_richer = failures * float(all_rows) > rows * float(all_failures)
    return np.where(is_richer, apart - likelihood(all_failures, all_rows), 0.0)


def _score(limits: Any, inputs: dict[str, Input], failed: Array) -> float:
    held = inside(limits, inputs, len(failed))
    return float(_gain((failed & held).sum(), held.sum(), int(failed.sum()), len(failed)))


def _rows(inputs: dict[str, Input], index: Array) -> dict[str, Input]:
    return {name: x._replace(values=x.values[index]) for name, x in inputs.items()}


def _boxes(inputs: dict[str, Input], failed: Array) -> Iterator[tuple[Bound, ...]]:
    """The path to each node of a tree."""
    from sklearn.tree import DecisionTreeClassifier  # slow to import

    # The tree is given ranks, as it cannot split values that are under 1e-7 apart.
    names, levels, ranks = list(inputs), [], []
    for x in inputs.values():
        level, rank = np.unique(x.values, return_inverse=True)
        levels.append(level)
        ranks.append(rank)
    model = DecisionTreeClassifier(criterion="entropy", max_depth=DEPTH, random_state=0)
    tree, paths = model.fit(np.column_stack(ranks), failed).tree_, [(0, tuple[Bound, ...]())]
    while paths:
        node, path = paths.pop()
        yield path
        if (k := tree.feature[node]) >= 0:
            under = int(tree.threshold[node])
            ends = levels[k][under], levels[k][under + 1]
            for child, is_lower in ((tree.children_left, False), (tree.children_right, True)):
                paths.append(
                    (child[node], (*path, Bound(names[k], is_lower, float(ends[is_lower]))))
                )


def _pruned(
    limits: tuple[Bound, ...], inputs: dict[str, Input], failed: Array
) -> tuple[Bound, ...]:
    while len(limits) > 1:
        fewer = [limits[:k] + limits[k + 1 :] for k in range(len(limits))]
        scores, whole = [_score(x, inputs, failed) for x in fewer], _score(limits, inputs, failed)
        if whole - max(scores) >= max(LEAST_GAIN, LEAST_GAIN_SHARE * whole):
            break
        limits = fewer[int(np.argmax(scores))]
    return limits


def _proposed(inputs: dict[str, Input], failed: Array) -> tuple[Bound, ...]:
    """From all the failures, as far as there is room, and a sample of the rest."""
    rng = np.random.default_rng(0)
    kept = [rng.permutation(np.flatnonzero(x))[:MOST_FITTED] for x in (failed, ~failed)]
    inputs, failed = _rows(inputs, index := np.concatenate(kept)), failed[index]
    boxes = {_pruned(box, inputs, failed) for box in _boxes(inputs, failed)}
    return max(sorted(boxes), key=lambda x: _score(x, inputs, failed) - LEAST_GAIN * len(x))


def _is_confirmed(held: Array, failed: Array, trial: Array) -> bool:
    from scipy import stats  # slow to import

    (hits, misses), (others, rest) = (
        [(x & failed).sum(), (x & ~failed).sum()] for x in (held, ~held)
    )
    if not hits or hits * float(rest) < LEAST_ODDS * misses * float(others):
        return False
    if len(np.unique(trial)) == len(trial):
        chance = stats.hypergeom.sf(hits - 1, len(held), hits + others, hits + misses)
    else:  # the rows of one trial move together, so each trial counts once
        each = np.bincount(trial, (held - held.mean()) * (failed - failed.mean()))
        chance = special.ndtr(-each.sum() / np.sqrt((each * each).sum()))
    return bool(chance < FALSE_REGION)


def _at_one_end(inputs: dict[str, Input], failed: Array, trial: Array) -> tuple[Bound, ...]:
    """A bound beyond which all the failures lie, if chance would seldom put them there."""
    ends = [
        Bound(name, is_lower, float((np.min if is_lower else np.max)(x.values[failed])))
        for name, x in inputs.items()
        for is_lower in (True, False)
    ]
    shares = [x.holds(inputs).mean() or 1.0 for x in ends]
    chance = len(ends) * min(shares) ** len(np.unique(trial[failed]))
    return (ends[int(np.argmin(shares))],) if chance < FALSE_REGION and min(shares) < 0.5 else ()


def _round_between(low: float, high: float) -> float:
    """The number with the fewest digits that lies strictly between two."""
    middle = (low + high) / 2
    rounded = (0.0, *(float(f"{middle:.{digits}g}") for digits in range(1, 17)))
    return next((x for x in rounded if low < x < high), middle)


def _sharpened(
    limits: tuple[Bound, ...], inputs: dict[str, Input], failed: Array
) -> tuple[Bound, ...]:
    """Each bound moved to where it parts all the rows best."""
    for k, (name, is_lower, _) in enumerate(limits):
        held = inside(limits[:k] + limits[k + 1 :], inputs, len(failed))
        held &= ~np.isnan(inputs[name].values)
        order = np.argsort(inputs[name].values[held])[:: -1 if is_lower else 1]
        values, hits = inputs[name].values[held][order], np.cumsum(failed[held][order])
        if len(cuts := np.flatnonzero(values[1:] != values[:-1])):
            cut = cuts[np.argmax(_gain(hits[cuts], cuts + 1, int(failed.sum()), len(failed)))]
            value = _round_between(*sorted(values[cut : cut + 2].tolist()))
            limits = (*limits[:k], Bound(name, is_lower, value), *limits[k + 1 :])
    return limits


def _region(limits: tuple[Bound, ...], inputs: dict[str, Input], failed: Array) -> Region:
    bounds: dict[str, list[float]] = {}
    for name, is_lower, value in limits:
        values = inputs[name].values[np.isfinite(inputs[name].values)]
        low, high = bounds.get(name, (float(values.min()), float(values.max())))
        bounds[name] = [max(low, value), high] if is_lower else [low, min(high, value)]
    held = inside(limits, inputs, len(failed))
    return Region(bounds, int((failed & held).sum()), int(held.sum()), limits)


def regions(sample: Sample, failed: Array) -> list[Region]:
    """The one with the most failures first. Their counts are over all the rows."""
    everything, found = features(sample), list[Region]()
    left = np.arange(len(failed))
    while everything and len(found) < MOST_REGIONS and 0 < failed[left].sum() < len(left):
        inputs, fails, trial = _rows(everything, left), failed[left], sample.trial[left]
        is_even, limits = trial % 2 == 0, tuple[Bound, ...]()
        if 0 < fails[is_even].sum() < is_even.sum() < len(left):
            limits = _proposed(_rows(inputs, is_even), fails[is_even])
            held = inside(limits, inputs, len(left))
            if not _is_confirmed(held[~is_even], fails[~is_even], trial[~is_even]):
                limits = ()
        if not (limits := limits or _at_one_end(inputs, fails, trial)):
            break
        limits = _pruned(_sharpened(limits, inputs, fails), inputs, fails)
        limits = _sharpened(limits, inputs, fails)
        found.append(_region(limits, everything, failed))
        left = left[~inside(limits, inputs, len(left))]
    return sorted(found, key=lambda region: -region.failures)
