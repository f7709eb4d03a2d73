"""The components of an arc's errors that its sightings make most probable."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

from simharness.estimation.arc.error_model import (
    PRESENCE_COST,
    SENSOR_TIME_S,
    WIDE,
    ComponentPrior,
    Components,
    ErrorModel,
)

#: The search steps by this much in the logarithm, and ends when a round gains under this many nats.
FIRST_STEP, SMALL_GAIN, MOST_SWEEPS, MOST_STEPS = 0.35, 0.1, 5, 12
#: A scale that did not move is looked at again only after the others have gained this much.
LARGE_GAIN = 3.0
#: Correlated noise is also looked for with this many times its usual correlation time.
SLOW_DRIFT = 15.0
#: Forces are as they usually are if their error is under this many times the usual one.
USUAL_FORCES = 10.0
#: In the place of a sensor's errors, the forces' error is tried at these multiples of the usual.
STRONG_FORCES = (30.0, 300.0, 3000.0)


def _best_value(
    score: Callable[[float], float], prior: ComponentPrior, start: float, known: float | None
) -> tuple[float, float]:
    """The best score of one scale, and its value, by parabolas in the logarithm."""
    low, high = prior.bounds
    tried = {} if known is None else {start: known}

    def at(value: float) -> float:
        value = min(max(value, low * (1 + 1e-6)), high)
        if value not in tried:
            tried[value] = score(value)
        return tried[value]

    value, step = start, FIRST_STEP
    for _ in range(MOST_STEPS if prior.width else 0):
        below, here, above = (at(value * math.exp(k * step)) for k in (-1, 0, 1))
        slope, bend = (above - below) / 2, 2 * here - above - below
        if max(below, above) > here and abs(slope) > 2 * bend:  # the top is further on
            value, step = max(tried, key=tried.__getitem__), min(2.5 * step, 3.0)
            continue
        if not bend > 0 or slope**2 < SMALL_GAIN * bend:
            break
        at(value * math.exp(step * slope / bend))
        if bend < 4:  # the parabola spans the peak, and so holds
            break
        value, step = max(tried, key=tried.__getitem__), step / min(math.sqrt(bend), 4)
    at(start)
    return max((found, value) for value, found in tried.items())


def _improved(
    score: Callable[[float], float],
    prior: ComponentPrior,
    value: float,
    top: float,
    first_try: float,
) -> tuple[float, float]:
    """The best score of one scale and its value, present or absent. ``top`` is its score now."""
    if value != prior.absent:
        present = _best_value(score, prior, value, top)
        return (
            present if prior.absent is None else max(present, (score(prior.absent), prior.absent))
        )
    if not prior.absent and 0 < prior.width < WIDE:  # a small one must help, or a larger cannot
        small = first_try / 3
        if score(small) - prior.log_density(small) < top + SMALL_GAIN:
            return top, value
    return max((top, value), _best_value(score, prior, first_try, None))


def most_likely(
    evidence: Callable[[Components], float], errors: ErrorModel, start: Components
) -> Components:
    """The components that make the evidence times their prior greatest.

    Whichever scale is raised first can take the blame for another's errors. So the sensors are
    tried in the place of unusual forces, and the forces in the place of unusual sensors.
    """

    def score(components: Components) -> float:
        return evidence(components) + errors.log_prior(components)

    found, usual = _climbed(evidence, errors, start, list(start)), errors.usual
    if (force := errors.priors.get("acceleration")) is None:
        return found
    if found["acceleration"] > USUAL_FORCES * force.centre:
        sensors = [name for name in start if not name.startswith("acceleration")]
        rival = _climbed(
            evidence, errors, {**usual, **{name: found[name] for name in sensors}}, sensors
        )
    elif errors.log_prior(found) < errors.log_prior(usual) - PRESENCE_COST:
        rival = max(({**usual, "acceleration": force.centre * x} for x in STRONG_FORCES), key=score)
    else:
        return found
    if score(rival) < score(found) - LARGE_GAIN:
        return found
    return max(found, _climbed(evidence, errors, rival, list(start)), key=score)


def _climbed(
    evidence: Callable[[Components], float], errors: ErrorModel, start: Components, names: list[str]
) -> Components:
    """One of the named components at a time, until none gains."""
    best = dict(start)

    def score(name: str, value: float, base: dict[str, float] | None = None) -> float:
        components = (base or best) | {name: value}
        return evidence(components) + errors.log_prior(components)

    top = evidence(best) + errors.log_prior(best)
    checked = dict.fromkeys(best, -math.inf)  # the score when each scale was last at its best
    moved = set(best)
    for _ in range(MOST_SWEEPS):
        due = [
            name
            for name in names
            if top - checked[name] > (3 * SMALL_GAIN if name in moved else LARGE_GAIN)
        ]
        for name in due:
            prior, before = errors.priors[name], top
            if not prior.goes_with or best.get(prior.goes_with):
                top, best[name] = _improved(
                    partial(score, name), prior, best[name], top, errors.first_try(name, best)
                )
            elif best[name] != prior.centre:
                top, best[name] = score(name, prior.centre), prior.centre
            if name == "correlated_noise" and not best[name]:  # it may show only as a slow drift
                slow = best | {"correlation_time": SLOW_DRIFT * SENSOR_TIME_S}
                start_score = evidence(slow) + errors.log_prior(slow)
                found, value = _improved(
                    partial(score, name, base=slow),
                    prior,
                    0.0,
                    start_score,
                    errors.first_try(name, best),
                )
                if found > top:
                    top, best = found, slow | {name: value}
            checked[name] = top
            moved = moved | {name} if top > before + SMALL_GAIN else moved - {name}
    return best
