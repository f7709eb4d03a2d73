"""Differential correction: Gauss-Newton steps on many orbits at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from simharness.arrays import POSITION, VELOCITY, Array, dots, lengths
from simharness.astro.propagation.dynamics import Dynamics
from simharness.astro.propagation.layout import OrbitLayout
from simharness.astro.twobody.elements import periods
from simharness.fitting.least_squares import LinearSystem, empty_linear, linearise
from simharness.fitting.parameters import SolveFor
from simharness.measurements.model import PackedSightings

MAX_ITERATIONS = 40
#: Converged when a step promises to remove less than this share of chi2.
SMALL_GAIN = 1e-6
#: Long arcs have curved valleys, which full steps cross sooner than short ones follow.
UPHILL_STEPS = 2
#: How far rounding and the choice of steps can move a direction, at worst.
ROUNDING_RAD = {False: 1e-11, True: 2e-8}
#: The linear model is trusted for a step of this share of the radius or the speed, and for a
#: move of a burn by this share of the period.
LONGEST_STEP, LONGEST_RETIMING = 0.5, 0.1
#: A fit that cannot go downhill is done if a step promises under this much chi2 a sighting.
STALLED_DROP = 1e-2
#: A fit is given up once its steps have been cut to this share.
SHORTEST_STRIDE = 1e-4


def energy_corrected(before: Array, after: Array, mu: float) -> Array:
    """The velocity of ``after``, scaled to give the energy exactly its linear change.

    Over many revolutions the period matters most, and the energy fixes it.
    """
    r, v, step = before[..., POSITION], before[..., VELOCITY], after - before
    radius, new = lengths(r), after[..., VELOCITY]
    energy = 0.5 * dots(v, v) - mu / radius
    energy += dots(v, step[..., VELOCITY]) + mu * dots(r, step[..., POSITION]) / radius**3
    ratio = 2 * (energy + mu / lengths(after[..., POSITION])) / dots(new, new)
    return new * np.sqrt(np.where(ratio > LONGEST_STEP**2, ratio, 1.0))[..., None]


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
    times = OrbitLayout.of(orbits).times
    shares = (lengths(step[:, part]) / lengths(orbits[:, part]) for part in (POSITION, VELOCITY))
    reach = np.maximum(*shares) / LONGEST_STEP
    if window.shape[1]:
        retiming = np.abs(step[:, times]).max(axis=1) / (LONGEST_RETIMING * periods(orbits, mu))
        reach = np.maximum(reach, retiming)
    new = orbits + step / np.maximum(reach, 1.0)[:, None]
    new[:, times] = np.clip(new[:, times], window[..., 0], window[..., 1])
    new[long_arc, VELOCITY] = energy_corrected(orbits[long_arc], new[long_arc], mu)
    return new


def _pressed(orbits: Array, step: Array, window: Array) -> Array:
    """Burn times that are at an end of their window and would leave it."""
    times = OrbitLayout.of(orbits).times
    t, move = orbits[:, times], step[:, times]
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
    blur = ROUNDING_RAD[dynamics.numerical] / seen.sigma_rad[trial]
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
        free[live, OrbitLayout.of(orbits).times] &= ~pressed
        again = pressed.any(axis=1)  # from the same place, with those times held
        step[again], kept.chi2[live[again]] = 0.0, np.inf
        current[live] = _stepped(start, step, long_arc[live], window[live], dynamics.mu)

        settled = (
            better & (predicted_drop <= SMALL_GAIN * chi2 + SMALL_GAIN * rounding[live]) & ~again
        )
        stalled = ~better & (
            predicted_drop <= rounding[live] + STALLED_DROP * np.maximum(chi2 / t_s.shape[1], 1)
        )
        last_step = live[settled & (stride[live] == 1)]
        best[last_step] = current[last_step]
        converged[live] = settled | stalled & ~again
        live = live[~converged[live] & np.isfinite(chi2) & (stride[live] > SHORTEST_STRIDE)]
    return Fit(best, converged, kept)
