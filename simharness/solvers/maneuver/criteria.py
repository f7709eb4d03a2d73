"""How ``joint`` chooses the time of a burn, and what it assumes of the impulse."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from simharness.arrays import Array, least, lengths, pick
from simharness.astro.propagation.dynamics import Dynamics
from simharness.errors import InputError, quoted, suggestion
from simharness.estimator.priors import BurnPrior
from simharness.solvers.maneuver.gap import Sides
from simharness.solvers.maneuver.scan import NO_PRIOR, Scan, grid, scan

CRITERIA = ("min-rms", "min-dv", "min-radial")
#: Times on each side of a minimum, as shares of the scan's step: a large burn's valley is narrow.
_NEAR = np.geomspace(1e-5, 1, 36)


@dataclass(frozen=True)
class BurnCriteria:
    criterion: str = CRITERIA[0]
    rms_cap: float = 3.0
    prior_rtn_m_s: Any = (0.0, 0.0, 0.0)
    prior_sigma_m_s: Any = None

    def __post_init__(self) -> None:
        if self.criterion not in CRITERIA:
            raise InputError(
                f"unknown criterion {quoted(self.criterion)}; "
                f"{suggestion(self.criterion, CRITERIA)}"
            )
        if not (isinstance(self.rms_cap, int | float) and self.rms_cap > 1):
            raise InputError(f"the RMS cap is {quoted(self.rms_cap)}; give a number above 1")
        try:
            sound = np.isfinite(self.prior[0]).all() and (self.prior[1] > 0).all()
        except (TypeError, ValueError):
            sound = False
        if not sound or self.prior_sigma_m_s is None and np.any(self.prior_rtn_m_s):
            raise InputError(
                "a prior needs three RTN numbers and one or three positive sigmas, in m/s"
            )

    @property
    def prior(self) -> Array:
        if self.prior_sigma_m_s is None:
            return NO_PRIOR
        mean = np.asarray(self.prior_rtn_m_s, dtype=float).reshape(3)
        return (
            np.array([mean, np.minimum(np.broadcast_to(self.prior_sigma_m_s, 3), 1e9)], dtype=float)
            / 1000
        )


def burn_prior(choice: BurnCriteria, known: Iterable[Any], textbook: bool) -> BurnPrior:
    """``known`` holds the earliest and latest time of each burn that is expected."""
    mean, sigma = choice.prior
    windows = tuple((float(early), float(late)) for early, late in known)
    prior = BurnPrior(windows, mean, textbook=textbook)
    return prior.with_sigmas(sigma) if np.isfinite(sigma).all() else prior


def normalised_rms(sides: Sides, curve: Scan) -> Array:
    """RMS residual in sigmas, with the sigmas raised to what the two sides alone leave."""
    return np.sqrt(
        (sides.chi2[:, None] + curve.chi2)
        / np.maximum(sides.measurement_count, sides.chi2)[:, None]
    )


def curves(sides: Sides, dynamics: Dynamics, local_minima: Array, prior: Array) -> Scan:
    """A fine scan of the window, finer still about the times (trials, k) in ``local_minima``."""
    even = grid(sides, dynamics.mu, density=4)
    offsets = 4 * np.diff(even[:, :2])[..., None] * np.concatenate([-_NEAR, [0.0], _NEAR])
    near = (local_minima[..., None] + offsets).reshape(len(even), -1)
    times = np.clip(np.hstack([even, near]), sides.window[:, :1], sides.window[:, 1:])
    return scan(sides, dynamics, np.sort(times, axis=1), prior)


def preferred_time(
    sides: Sides, dynamics: Dynamics, local_minima: Array, choice: BurnCriteria
) -> Array:
    """The time of the least Δv, or radial Δv, among those under the cap. NaN if none is."""
    curve = curves(sides, dynamics, local_minima, choice.prior)
    for refining in (True, False):
        size = lengths(curve.dv) if choice.criterion == "min-dv" else np.abs(curve.dv[..., 0])
        size = np.where(normalised_rms(sides, curve) <= choice.rms_cap, size, np.nan)
        best = least(size)
        chosen = np.where(np.isnan(pick(size, best)), np.nan, pick(curve.t_s, best))
        if refining:
            beside = pick(curve.t_s, np.clip(best[:, None] + [-1, 1], 0, size.shape[1] - 1))
            reach = np.nan_to_num(beside - chosen[:, None])[..., None] * np.linspace(0, 1, 16)
            times = np.sort(chosen[:, None] + reach.reshape(len(best), -1), axis=1)
            curve = scan(sides, dynamics, times, choice.prior)
    return chosen
