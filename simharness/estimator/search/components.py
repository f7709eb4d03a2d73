"""Variance components: the sizes of a model's errors, chosen by their marginal likelihood.

Each has a weak prior, a Student's t in its logarithm. An error that a good sensor or an exact
model does not have is absent unless the measurements show it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from simharness.estimator.search.evidence import shares

Components = Mapping[str, float]
#: The priors' degrees of freedom. Beyond its natural limit, a density also falls as this power.
TAIL, STEEP_POWER = 3.0, 3.0
#: That costs at most so many nats, because something that has no name does happen at times.
MOST_STEEP = 7.0
#: The search steps by this much in the logarithm, and ends when a round gains under this many nats.
FIRST_STEP, SMALL_GAIN, MOST_SWEEPS, MOST_STEPS = 0.35, 0.1, 5, 12
#: A component that did not move is looked at again only after the others have gained this much.
LARGE_GAIN = 3.0
#: A prior of this width says almost nothing of the size.
WIDE = 2.5
#: A posterior is summed over sizes this far apart in the logarithm. The area under the prior's
#: shape is the second number times its width.
NODE_STEP, T_AREA = 0.7, 2.72
#: It has so many sizes on each side of the best, and ends at one that is so many nats under it.
NODES_BELOW, NODES_ABOVE, NO_MASS = 2, 8, 5.0
#: The share that a stated region leaves out, its dimensions, and the sizes that are tried for it.
OUTSIDE, DIMENSIONS, SIZES_TRIED = 0.05, 6, 40


class ComponentPrior(NamedTuple):
    centre: float
    width: float  # in the logarithm; 0 for a switch, which is either absent or at its centre
    absent: float | None = None  # the value that it has if the error is absent
    bounds: tuple[float, float] = (0.0, math.inf)
    presence_cost: float = 0.0  # the log of the odds against its being there
    goes_with: str | None = None  # the component without which this one means nothing
    natural_limit: float = math.inf  # the most that nature or a sound sensor usually makes

    def log_density(self, value: float) -> float:
        if value == self.absent:
            return 0.0
        if not self.width:
            return -self.presence_cost
        tail = math.log1p((math.log(value / self.centre) / self.width) ** 2 / TAIL)
        steep = STEEP_POWER * math.log(max(value / self.natural_limit, 1.0))
        steep = min(steep, MOST_STEEP)
        return -steep - 0.5 * (TAIL + 1) * tail - self.presence_cost

    @property
    def usual(self) -> float:
        return self.centre if self.absent is None else self.absent


Priors = Mapping[str, ComponentPrior]
Evidence = Callable[[Components], float]


def usual_components(priors: Priors) -> dict[str, float]:
    return {name: prior.usual for name, prior in priors.items()}


def log_prior(priors: Priors, components: Components) -> float:
    return sum(prior.log_density(components[name]) for name, prior in priors.items())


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
    evidence: Evidence,
    priors: Priors,
    start: Components,
    names: Iterable[str] | None = None,
    first_try: Callable[[str, Components], float] | None = None,
    sweeps: int = MOST_SWEEPS,
) -> Components:
    """The components that make the evidence times their prior greatest, one at a time.

    Only ``names`` are moved. ``first_try`` says where to look for one that is absent.
    """
    best, names = dict(start), list(start if names is None else names)

    def score(name: str, others: float, value: float) -> float:
        return evidence(best | {name: value}) + others + priors[name].log_density(value)

    top = evidence(best) + log_prior(priors, best)
    checked = dict.fromkeys(best, -math.inf)  # the score when each was last at its best
    moved = set(best)
    for _ in range(sweeps):
        due = [
            x for x in names if top - checked[x] > (3 * SMALL_GAIN if x in moved else LARGE_GAIN)
        ]
        for name in due:
            prior, before = priors[name], top
            own = partial(score, name, log_prior(priors, best) - prior.log_density(best[name]))
            if not prior.goes_with or best.get(prior.goes_with):
                start_at = first_try(name, best) if first_try else prior.centre
                top, best[name] = _improved(own, prior, best[name], top, start_at)
            elif best[name] != prior.centre:
                top, best[name] = own(prior.centre), prior.centre
            checked[name] = top
            moved = moved | {name} if top > before + SMALL_GAIN else moved - {name}
    return best


def _posterior(
    evidence: Evidence, prior: ComponentPrior, best: Components, name: str
) -> dict[float, float]:
    """The log of the mass at each size of one component, with the others at their best."""
    log_step = math.log(NODE_STEP / (T_AREA * prior.width))
    found = {} if prior.absent is None else {prior.absent: evidence({**best, name: prior.absent})}
    for k in range(-NODES_BELOW, NODES_ABOVE + 1):
        size = (best[name] or prior.centre) * math.exp(NODE_STEP * k)
        if prior.bounds[0] <= size <= prior.bounds[1]:
            found[size] = evidence({**best, name: size}) + prior.log_density(size) + log_step
            if k > 0 and found[size] < max(found.values()) - NO_MASS:
                break
    return found


def covering(
    evidence: Evidence, priors: Priors, best: Components, names: Iterable[str]
) -> Components:
    """Each named component at the size whose 95 % region holds 95 % of the posterior.

    An error that the measurements cannot show has a best size of zero, and sigmas from the best
    sizes would leave it out. Over the posterior of its size, the error is a mixture of Gaussians.
    """
    from scipy.special import chdtrc, chdtri  # slow to import

    found = dict(best)
    for name in names:
        sizes, masses = np.transpose(list(_posterior(evidence, priors[name], best, name).items()))
        if not np.isfinite(masses.max()) or not sizes.any():
            continue
        weights, sizes = shares(masses)[sizes > 0], sizes[sizes > 0]
        tried = np.geomspace(sizes.max(), sizes.min() / 4, SIZES_TRIED)
        edges = chdtri(DIMENSIONS, OUTSIDE) * (tried[:, None] / sizes) ** 2
        outside = chdtrc(DIMENSIONS, edges) @ weights
        found[name] = float(np.interp(OUTSIDE, outside, tried, right=0.0))
    return found
