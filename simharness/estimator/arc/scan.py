"""The one scan for a maneuver's timing: its posterior along a line, with everything else held.

A kind of maneuver says which number is scanned, such as its middle, its start or its phase.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from simharness.arrays import Array
from simharness.estimator.arc.events import LEAST_WEIGHT, Posterior, candidates, dv_moments
from simharness.estimator.arc.solution import ArcSolution
from simharness.estimator.priors import BurnPrior
from simharness.estimator.search.evidence import Candidates, Curve, resolved, shares

MOST_NODES = 4000
Weigher = Callable[[Array], Candidates]


class Scan(NamedTuple):
    """The nodes that hold any of the posterior."""

    x: Array
    weight: Array
    mean: Array  # (n, 3), of the Δv at each
    covariance: Array
    best: int
    size: float  # the likeliest size of the prior there
    log_peak: float  # the log-likelihood there, under that size
    log_total: float  # its integral over the line and the sizes

    @property
    def best_x(self) -> float:
        return float(self.x[self.best])

    @property
    def log_prior(self) -> float:
        """The prior mass that fits as the best node does."""
        return self.log_total - self.log_peak

    @property
    def posterior(self) -> Posterior:
        """If a time was scanned."""
        return Posterior(self.x, self.weight, self.mean, self.covariance)


def weighed(solution: ArcSolution, prior: BurnPrior, columns: Array) -> Candidates:
    """Maneuvers with these partials (n, rows, 3), against what a solution leaves."""
    projected = solution.projected(columns.swapaxes(0, 1)).swapaxes(0, 1)
    return candidates(prior, projected, solution.unexplained[None], 0.0)


def summarised(curve: Curve, weigh: Weigher, prior: BurnPrior) -> Scan:
    weight = shares(curve.value + curve.log_mass)
    # A wide posterior is thinned: its light nodes are sampled, and each stands for its neighbours.
    light = np.flatnonzero((weight < 1 / MOST_NODES) & (np.arange(len(weight)) != curve.best))
    if len(weight) > MOST_NODES:
        weight[light] = (
            np.diff(np.floor(MOST_NODES * np.cumsum(weight[light])), prepend=0) / MOST_NODES
        )
    kept = np.union1d(np.flatnonzero(weight > LEAST_WEIGHT * weight.max()), [curve.best])
    found, best = weigh(curve.x[kept]), int(np.searchsorted(kept, curve.best))
    mean, covariance = dv_moments(prior, found)
    by_size = found.by_size[best]
    return Scan(
        curve.x[kept],
        weight[kept] / weight[kept].sum(),
        mean,
        covariance,
        best,
        size=float(prior.sizes[np.argmax(by_size)]),
        log_peak=float(by_size.max()),
        log_total=curve.total,
    )


def scanned(
    weigh: Weigher, prior: BurnPrior, grid: Array, log_density: Callable[[Array], Array]
) -> Scan | None:
    """From a grid that is refined about its peaks. None if the prior rules out all of it."""
    curve = resolved(lambda x: weigh(x).log_likelihood, grid, log_density)
    return summarised(curve, weigh, prior) if np.isfinite(curve.total) else None
