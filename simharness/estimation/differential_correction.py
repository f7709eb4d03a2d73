"""Gauss-Newton on many orbits at once, beneath ``batch``, ``auto``, linking and ``joint``."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simharness.arrays import Array, dots, lengths
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.propagation.trajectory import BURN_TIME, DRAG, FIRST_BURN, PER_BURN, RADIATION
from simharness.astro.twobody.elements import periods
from simharness.estimation.least_squares import (
    ANGLE_SIGMA,
    LinearSystem,
    PackedSightings,
    empty_linear,
    linearise,
)

MAX_ITERATIONS = 40
#: Converged when a step promises to remove less than this share of chi2.
SMALL_GAIN = 1e-6
#: Long arcs have curved valleys, which full steps cross sooner than short ones follow.
UPHILL_STEPS = 2
#: How far rounding and the choice of steps can move a direction, at worst.
ROUNDING_RAD = {False: 1e-11, True: 2e-8}
#: Prior sigmas of the estimated coefficients, in m^2/kg: wide enough for most satellites.
COEFFICIENT_SIGMAS = {"drag": (DRAG, 0.1), "radiation": (RADIATION, 0.1)}
BURN_TIMES = slice(FIRST_BURN + BURN_TIME, None, PER_BURN)


@dataclass
class SolveFor:
    """Which parameters move, their priors, and the bounds on burn times. All are (rows, ...)."""

    free: Array
    mean: Array
    weight: Array  # inverse sigma; 0 for no prior
    window: Array  # (rows, burns, 2)

    @classmethod
    def of(
        cls,
        orbits: Array,
        dynamics: Dynamics,
        estimate: Iterable[str] = (),
        window: Array | None = None,
    ) -> SolveFor:
        """The state and the impulses, any named coefficients, and burn times within windows."""
        free, weight, mean = np.ones(orbits.shape, bool), np.zeros(orbits.shape), orbits.copy()
        free[:, DRAG:FIRST_BURN] = False
        mean[:, DRAG:FIRST_BURN] = dynamics.orbits(np.zeros(6))[DRAG:]
        for name in filter(dynamics.has, estimate):
            column, sigma = COEFFICIENT_SIGMAS[name]
            free[:, column], weight[:, column] = True, 1 / sigma
        if window is None:
            window = np.repeat(orbits[:, BURN_TIMES, None], 2, axis=2)
        width = window[..., 1] - window[..., 0]
        free[:, BURN_TIMES] = width > 0
        # A prior as wide as the window keeps the time of a vanishing burn solvable.
        weight[:, BURN_TIMES] = 1 / np.where(width > 0, width, np.inf)
        return cls(free, mean, weight, window)


class Fit(NamedTuple):
    orbits: Array
    converged: Array
    linear: LinearSystem  # at the solution

    @property
    def chi2(self) -> Array:
        """NaN where the fit did not converge."""
        return np.where(self.converged, self.linear.chi2, np.nan)


def _stepped(orbits: Array, step: Array, long_arc: Array, window: Array, mu: float) -> Array:
    """Take a step, shortened to where the linear model can hold."""
    r, v = orbits[:, :3], orbits[:, 3:6]
    radius = lengths(r)
    reach = np.maximum(lengths(step[:, :3]) / radius, lengths(step[:, 3:6]) / lengths(v)) / 0.5
    if window.shape[1]:
        reach = np.maximum(reach, np.abs(step[:, BURN_TIMES]).max(1) / (0.1 * periods(orbits, mu)))
    step = step / np.maximum(reach, 1.0)[:, None]
    new = orbits + step
    new[:, BURN_TIMES] = np.clip(new[:, BURN_TIMES], window[..., 0], window[..., 1])
    # Over revolutions the period matters most, so give the energy exactly its linear change.
    energy = 0.5 * dots(v, v) - mu / radius
    energy += dots(v, step[:, 3:6]) + mu * dots(r, step[:, :3]) / (radius * radius * radius)
    ratio = 2 * (energy + mu / lengths(new[:, :3])) / dots(new[:, 3:6], new[:, 3:6])
    new[:, 3:6] *= np.sqrt(np.where(long_arc & (ratio > 0.25), ratio, 1.0))[:, None]
    return new


def _pressed(orbits: Array, step: Array, window: Array) -> Array:
    """Burn times that are at an end of their window and would leave it."""
    t, move = orbits[:, BURN_TIMES], step[:, BURN_TIMES]
    return (t <= window[..., 0]) & (move < 0) | (t >= window[..., 1]) & (move > 0)


def fit(
    seen: PackedSightings,
    trial: Array,
    dynamics: Dynamics,
    orbits: Array,
    t0: Array,
    solve_for: SolveFor | None = None,
    use: Array | None = None,
    iterations: int = MAX_ITERATIONS,
) -> Fit:
    """Fit each row's orbit to the sightings of its trial. Arguments are as for ``linearise``."""
    solve_for = solve_for or SolveFor.of(orbits, dynamics)
    rows, free, window = len(trial), solve_for.free.copy(), solve_for.window
    t_s = seen.t_s[trial] if use is None else np.where(use, seen.t_s[trial], np.nan)
    span = np.fmax.reduce(t_s, axis=1) - np.fmin.reduce(t_s, axis=1)
    long_arc = span > 0.5 * periods(orbits, dynamics.mu)
    blur = ROUNDING_RAD[dynamics.numerical] / seen.packed[trial, :, ANGLE_SIGMA]
    rounding = np.where(np.isfinite(t_s + blur), blur * blur, 0.0).sum(axis=1)

    best, kept, current = (
        orbits.copy(),
        empty_linear(len(orbits), orbits.shape[1], t_s.shape[1]),
        orbits.copy(),
    )
    converged, stride, uphill = np.zeros(rows, bool), np.ones(rows), np.zeros(rows, int)
    live = np.flatnonzero(np.isfinite(orbits).all(axis=1))
    for _ in range(iterations):
        if not len(live):
            break
        here = linearise(
            seen, trial[live], dynamics, current[live], t0[live], free[live],
            (solve_for.mean[live], solve_for.weight[live]), None if use is None else use[live],
        )  # fmt: skip
        sound = np.isfinite(here.chi2 + here.step.sum(axis=1))
        better = sound & ~(here.chi2 >= kept.chi2[live])
        best[live[better]] = current[live[better]]
        for whole, part in zip(kept, here, strict=True):
            whole[live[better]] = part[better]
        chi2, predicted_drop = kept.chi2[live], kept.predicted_drop[live]

        leap = ~better & sound & (stride[live] == 1) & (uphill[live] < UPHILL_STEPS)
        uphill[live] = np.where(better, 0, uphill[live] + 1)
        stride[live] = np.where(better | leap, np.minimum(2 * stride[live], 1), stride[live] / 4)
        start = np.where(leap[:, None], current[live], best[live])
        step = np.where(leap[:, None], here.step, stride[live, None] * kept.step[live])
        pressed = _pressed(start, step, window[live])
        free[live, BURN_TIMES] &= ~pressed
        again = pressed.any(axis=1)  # from the same place, with those times held
        step[again], kept.chi2[live[again]] = 0.0, np.inf
        current[live] = _stepped(start, step, long_arc[live], window[live], dynamics.mu)

        settled = better & (predicted_drop <= SMALL_GAIN * chi2 + 1e-6 * rounding[live]) & ~again
        stalled = ~better & (
            predicted_drop <= rounding[live] + 1e-2 * np.maximum(chi2 / t_s.shape[1], 1)
        )
        last_step = live[settled & (stride[live] == 1)]
        best[last_step] = current[last_step]
        converged[live] = settled | stalled & ~again
        live = live[~converged[live] & np.isfinite(chi2) & (stride[live] > 1e-4)]
    return Fit(best, converged, kept)
